//! Lab machines, through the system's `ssh` and the user's own configuration.

use std::time::Duration;

use anyhow::{Context as _, Result, bail};
use qdpj_formats::names::{is_loopback, is_wildcard, split_address};
use qdpj_formats::text::quote;
use tokio::process::Command;

use super::remote::{Host, Remote};
use super::supervisor::Context;
use crate::deploy::{hosts, tool};
use crate::plan::Plan;

const ADVICE: &str = "check that `ssh HOST true` works there without asking for a password";

/// The hosts as `ssh` takes them, and each node's.
fn placement(plan: &Plan) -> Result<(Vec<String>, Vec<usize>)> {
    let mut names: Vec<String> = Vec::new();
    let place = |name: String| {
        names
            .iter()
            .position(|known| *known == name)
            .unwrap_or_else(|| {
                names.push(name);
                names.len() - 1
            })
    };
    let host_of = hosts::of_nodes(plan)?.into_iter().map(place).collect();
    Ok((names, host_of))
}

pub fn validate(plan: &Plan) -> Result<()> {
    tool::split_words(plan.launch.ssh_args.as_deref(), "--ssh-args")?;
    let (names, host_of) = placement(plan)?;
    let is_here = |name: &String| is_loopback(hosts::without_user(name));
    for (node, home) in plan.problem.nodes.iter().zip(host_of) {
        let Some(Ok((host, port))) = node.address.as_deref().map(split_address) else {
            continue;
        };
        if is_wildcard(host) || port == 0 || (is_loopback(host) && !names.iter().all(is_here)) {
            let (name, home) = (quote(&node.name), quote(&names[home]));
            bail!(
                "node {name} has the address {host}:{port}, which other machines cannot dial; give the name or address of its host {home} and a port, and use `listen` for where it binds"
            );
        }
    }
    Ok(())
}

pub async fn open(context: Context<'_>) -> Result<Remote<'_>> {
    let plan = context.plan;
    let (names, host_of) = placement(plan)?;
    let seconds = plan.timeout().as_secs().max(3);
    // ssh takes the first value of an option, so the user's come first.
    let mut options = tool::split_words(plan.launch.ssh_args.as_deref(), "--ssh-args")?;
    options.extend([
        "-T".into(),
        "-oBatchMode=yes".into(),
        format!("-oConnectTimeout={}", seconds.min(10)),
        format!("-oServerAliveInterval={}", seconds / 2),
    ]);
    let mut hosts = Vec::new();
    for name in names {
        let configuration = tool::run(
            Command::new("ssh").args(&options).args(["-G", "--", &name]),
            &[],
            Duration::from_secs(10),
        )
        .await;
        let configuration = configuration
            .with_context(|| format!("cannot use the host {}; {ADVICE}", quote(&name)))?;
        let address = hosts::bracketed(
            configuration
                .lines()
                .find_map(|line| line.strip_prefix("hostname "))
                .unwrap_or(&name),
        );
        let shell = [&["ssh".into()], &options[..], &["--".into(), name.clone()]].concat();
        hosts.push(Host {
            name,
            address,
            shell,
            has_login_shell: true,
            advice: ADVICE,
        });
    }
    let needs_address = |node: &usize| {
        plan.problem.nodes[*node].address.is_none() && is_loopback(&hosts[host_of[*node]].address)
    };
    if let Some(node) = (0..plan.nodes())
        .find(needs_address)
        .filter(|_| !hosts.iter().all(|host| is_loopback(&host.address)))
    {
        bail!(
            "ssh reaches the host {} at localhost, which other machines cannot dial; give node {} an `address`",
            quote(&hosts[host_of[node]].name),
            quote(plan.name(node))
        );
    }
    Remote::open(context, hosts, host_of).await
}
