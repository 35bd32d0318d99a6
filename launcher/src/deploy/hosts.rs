//! Which machine each node belongs to.

use std::path::Path;

use anyhow::{Result, anyhow, bail};
use qdpj_core::limits;
use qdpj_formats::names::split_address;
use qdpj_formats::text::{Source, quote};

use crate::plan::Plan;

fn is_host(name: &str) -> bool {
    !name.is_empty()
        && !name.starts_with('-')
        && !name
            .contains(|c: char| c.is_whitespace() || c.is_control() || "'\"`$;&|<>()".contains(c))
}

/// The hosts of `--hosts`: a comma-separated list, or a file with one a line.
fn listed(hosts: &str) -> Result<Vec<String>> {
    let remedy = "give hosts as ssh takes them, such as lab1 or me@10.0.0.5";
    if !Path::new(hosts).is_file() && (!hosts.contains('/') || hosts.contains("://")) {
        let host = |name: &str| {
            is_host(name)
                .then(|| name.to_string())
                .ok_or_else(|| anyhow!("--hosts holds {}, which is no host; {remedy}", quote(name)))
        };
        return hosts.split(',').map(str::trim).map(host).collect();
    }
    let source = Source::read(Path::new(hosts), limits::DOCUMENT_BYTES)?;
    let mut names = Vec::new();
    for (line, text) in source.lines() {
        // An MPI host file says more after each name.
        let words = text
            .split('#')
            .next()
            .unwrap_or_default()
            .split(|c: char| c.is_whitespace() || c == ',');
        for name in words.filter(|word| !word.is_empty() && !word.contains('=')) {
            names.push(is_host(name).then(|| name.to_string()).ok_or_else(|| {
                source.error(line, format!("{} is no host; {remedy}", quote(name)))
            })?);
        }
    }
    if names.is_empty() {
        Err(source.fault(format!("lists no host; {remedy}")).into())
    } else {
        Ok(names)
    }
}

/// Each node's host as `ssh` takes it: from `--hosts` in equal runs, else from its own keys.
pub fn of_nodes(plan: &Plan) -> Result<Vec<String>> {
    if let Some(hosts) = &plan.launch.nodes.hosts {
        if let Some(node) = plan
            .problem
            .nodes
            .iter()
            .find(|node| node.address.is_some())
        {
            bail!(
                "--hosts would move node {} away from its `address`; remove the key or the option",
                quote(&node.name)
            );
        }
        let hosts = listed(hosts)?;
        return Ok((0..plan.nodes())
            .map(|node| hosts[node * hosts.len().min(plan.nodes()) / plan.nodes()].clone())
            .collect());
    }
    let host = |node: &qdpj_formats::problem::Node| {
        let of_address = || {
            Some(
                split_address(node.address.as_ref()?)
                    .ok()?
                    .0
                    .trim_matches(['[', ']'])
                    .to_string(),
            )
        };
        match node.ssh.clone().or_else(of_address) {
            Some(host) if is_host(&host) => Ok(host),
            Some(host) => bail!(
                "node {} has ssh = {}, which is no host; give one such as me@lab1",
                quote(&node.name),
                quote(&host)
            ),
            None => bail!(
                "node {} has no machine; give it `ssh` or `address` in the file, or use --hosts",
                quote(&node.name)
            ),
        }
    };
    plan.problem.nodes.iter().map(host).collect()
}

pub fn without_user(host: &str) -> &str {
    host.rsplit('@').next().unwrap_or(host)
}

/// A host as it stands before a port.
pub fn bracketed(host: &str) -> String {
    if host.parse::<std::net::Ipv6Addr>().is_ok() {
        format!("[{host}]")
    } else {
        host.into()
    }
}
