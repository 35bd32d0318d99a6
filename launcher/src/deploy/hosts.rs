//! Which machine each node belongs to.

use std::path::Path;

use anyhow::{Result, bail, ensure};
use qdpj_core::limits;
use qdpj_formats::names::split_address;
use qdpj_formats::problem::Node;
use qdpj_formats::text::{Source, quote};

use crate::plan::Plan;

/// Whether ssh would take this as a host, and never as an option or as shell syntax.
fn is_host(name: &str) -> bool {
    // ssh takes a port only in a URI.
    let has_port = name.matches(':').count() == 1 && !name.contains("://");
    !name.is_empty()
        && !has_port
        && !name.starts_with('-')
        && !name
            .contains(|c: char| c.is_whitespace() || c.is_control() || "'\"`$;&|<>()".contains(c))
}

const REMEDY: &str = "give hosts as ssh takes them, such as lab1, me@10.0.0.5 or ssh://lab1:2222";
const SSH_PORT: u16 = 22;
/// A larger number after a host's name is taken for a port, not for a count of processors.
const MOST_SLOTS: u16 = 1024;

/// Removes the count of processors that MPICH writes after a host, as in `lab1:4`.
fn without_slots(word: &str) -> &str {
    let Some((host, count)) = word.split_once(':') else {
        return word;
    };
    match count.parse() {
        // `lab1:22` surely means ssh's port. It is left whole, so that `is_host` refuses it.
        Ok(count @ 1..=MOST_SLOTS) if count != SSH_PORT => host,
        _ => word,
    }
}

/// The hosts of `--hosts`, which is a comma-separated list or the path of a host file.
fn listed(hosts: &str) -> Result<Vec<String>> {
    // A path is read as one even if it is missing, so that the error names the file.
    let looks_like_path = hosts.contains('/') && !hosts.contains("://");
    if looks_like_path || Path::new(hosts).is_file() {
        return read_host_file(Path::new(hosts));
    }
    let mut names = Vec::new();
    for name in hosts.split(',').map(str::trim).map(without_slots) {
        ensure!(
            is_host(name),
            "--hosts holds {}, which is no host; {REMEDY}",
            quote(name)
        );
        names.push(name.into());
    }
    Ok(names)
}

fn read_host_file(path: &Path) -> Result<Vec<String>> {
    let source = Source::read(path, limits::DOCUMENT_BYTES)?;
    let mut names = Vec::new();
    for (line, text) in source.lines() {
        let uncommented = text.split('#').next().unwrap_or_default();
        let words = uncommented.split(|c: char| c.is_whitespace() || c == ',');
        // An MPI host file has settings such as `slots=4` after each name.
        let hosts = words.filter(|word| !word.is_empty() && !word.contains('='));
        for name in hosts.map(without_slots) {
            if !is_host(name) {
                let message = format!("{} is no host; {REMEDY}", quote(name));
                return Err(source.error(line, message).into());
            }
            names.push(name.into());
        }
    }
    if names.is_empty() {
        Err(source.fault(format!("lists no host; {REMEDY}")).into())
    } else {
        Ok(names)
    }
}

/// Returns each node's host, as `ssh` takes it. With `--hosts`, each host gets a block of
/// consecutive nodes. Otherwise each node's own `ssh` or `address` key names its host.
pub fn of_nodes(plan: &Plan) -> Result<Vec<String>> {
    let nodes = &plan.problem.nodes;
    let Some(hosts) = &plan.launch.nodes.hosts else {
        return nodes.iter().map(own_host).collect();
    };
    if let Some(node) = nodes.iter().find(|node| node.address.is_some()) {
        bail!(
            "--hosts would move node {} away from its `address`; remove the key or the option",
            quote(&node.name)
        );
    }
    let hosts = listed(hosts)?;
    // With more hosts than nodes, the first hosts get one node each.
    let used = hosts.len().min(nodes.len());
    Ok((0..nodes.len())
        .map(|node| hosts[node * used / nodes.len()].clone())
        .collect())
}

/// The hosts to which a node that joins may go.
pub fn choices(plan: &Plan, node: usize) -> Result<Vec<String>> {
    match &plan.launch.nodes.hosts {
        Some(hosts) => listed(hosts),
        None => Ok(vec![own_host(&plan.problem.nodes[node])?]),
    }
}

fn own_host(node: &Node) -> Result<String> {
    let name = quote(&node.name);
    match node.ssh.clone().or_else(|| host_of_address(node)) {
        Some(host) if is_host(&host) => Ok(host),
        Some(host) => bail!(
            "node {name} has ssh = {}, which is no host; give one such as me@lab1",
            quote(&host)
        ),
        None => bail!(
            "node {name} has no machine; give it `ssh` or `address` in the file, or use --hosts"
        ),
    }
}

fn host_of_address(node: &Node) -> Option<String> {
    let (host, _) = split_address(node.address.as_ref()?).ok()?;
    // ssh takes an IPv6 address without its brackets.
    Some(host.trim_matches(['[', ']']).into())
}

pub fn without_user(host: &str) -> &str {
    host.rsplit('@').next().unwrap_or(host)
}

/// A host as it is written before a port: an IPv6 address goes into brackets.
pub fn bracketed(host: &str) -> String {
    if host.parse::<std::net::Ipv6Addr>().is_ok() {
        format!("[{host}]")
    } else {
        host.into()
    }
}
