//! Finds lab machines, through the system's `ssh` and the user's own configuration of it.
//!
//! 1. `--hosts` or the topology names each node's host.
//! 2. `ssh -G` says which address a name stands for. The other nodes will dial that address.
//! 3. A script runs on a host as `ssh OPTIONS HOST SCRIPT`, which must need no password.

use std::time::Duration;

use anyhow::{Context, Result, bail};
use qdpj_formats::names::{is_loopback, is_wildcard, split_address};
use qdpj_formats::text::quote;
use tokio::process::Command;

use super::host::Host;
use crate::deploy::{hosts, tool};
use crate::plan::Plan;

const ADVICE: &str = "check that `ssh HOST true` works there without asking for a password";
/// ssh counts whole seconds, and takes 0 for never, so a very short time-out is raised to this.
const LEAST_TIMEOUT_SECONDS: u64 = 3;
const MOST_CONNECT_SECONDS: u64 = 10;
/// The least pause between keep-alives. ssh gives up after three without an answer, and on a
/// crowded link TCP itself can pause for many seconds.
const LEAST_ALIVE_SECONDS: u64 = 10;
/// How long ssh may take to print its configuration.
const CONFIGURATION_TIMEOUT: Duration = Duration::from_secs(10);

/// Returns the distinct hosts, as `ssh` takes them, and each node's index among them.
fn placement(plan: &Plan) -> Result<(Vec<String>, Vec<usize>)> {
    let mut names: Vec<String> = Vec::new();
    let mut host_of = Vec::new();
    for name in hosts::of_nodes(plan)? {
        let known = names.iter().position(|known| *known == name);
        host_of.push(known.unwrap_or(names.len()));
        if known.is_none() {
            names.push(name);
        }
    }
    Ok((names, host_of))
}

/// Refuses bad `--ssh-args`, and any node's `address` that the other nodes could not dial.
pub fn validate(plan: &Plan) -> Result<()> {
    tool::split_words(plan.launch.ssh_args.as_deref(), "--ssh-args")?;
    let (names, host_of) = placement(plan)?;
    // A loopback address can be dialled only if every node is on this one machine.
    let are_all_local = names
        .iter()
        .all(|name| is_loopback(hosts::without_user(name)));
    for (node, host_index) in plan.problem.nodes.iter().zip(host_of) {
        let Some(Ok((host, port))) = node.address.as_deref().map(split_address) else {
            continue;
        };
        if is_wildcard(host) || port == 0 || (is_loopback(host) && !are_all_local) {
            let name = quote(&node.name);
            let machine = quote(&names[host_index]);
            bail!(
                "node {name} has the address {host}:{port}, which other machines cannot dial; \
                 give the name or address of its host {machine} and a port, and use `listen` for \
                 where it binds"
            );
        }
    }
    Ok(())
}

/// Returns the hosts, and each node's index among them.
pub(super) async fn find_hosts(plan: &Plan) -> Result<(Vec<Host>, Vec<usize>)> {
    let (names, host_of) = placement(plan)?;
    let options = options(plan)?;
    let mut hosts = Vec::new();
    for name in names {
        hosts.push(resolve(name, &options).await?);
    }
    ensure_dialable(plan, &hosts, &host_of)?;
    Ok((hosts, host_of))
}

/// The options of every call of `ssh`.
pub(super) fn options(plan: &Plan) -> Result<Vec<String>> {
    let seconds = plan.timeout().as_secs().max(LEAST_TIMEOUT_SECONDS);
    // ssh takes the first value of an option, so the user's come first.
    let mut options = tool::split_words(plan.launch.ssh_args.as_deref(), "--ssh-args")?;
    options.extend([
        // A pseudo-terminal would alter the bytes of the binary and of the agent's streams.
        "-T".into(),
        // ssh then fails at once where it would otherwise ask for a password.
        "-oBatchMode=yes".into(),
        // A RemoteCommand that the user has set for logins would forbid any other command.
        "-oRemoteCommand=none".into(),
        format!("-oConnectTimeout={}", seconds.min(MOST_CONNECT_SECONDS)),
        format!(
            "-oServerAliveInterval={}",
            LEAST_ALIVE_SECONDS.max(seconds / 2)
        ),
    ]);
    Ok(options)
}

/// Describes the host of this name. The name may be an alias in the user's configuration, so ssh is
/// asked for the address.
pub(super) async fn resolve(name: String, options: &[String]) -> Result<Host> {
    let mut command = Command::new("ssh");
    // `-G` only prints the configuration that applies to the host, and makes no connection.
    command.args(options).args(["-G", "--", &name]);
    let configuration = tool::run(&mut command, &[], CONFIGURATION_TIMEOUT)
        .await
        .with_context(|| format!("cannot use the host {}; {ADVICE}", quote(&name)))?;
    let address = configuration
        .lines()
        .find_map(|line| line.strip_prefix("hostname "));
    Ok(Host {
        address: hosts::bracketed(address.unwrap_or(&name)),
        shell: [&["ssh".into()], options, &["--".into(), name.clone()]].concat(),
        name,
        hidden_variables: Vec::new(),
        has_login_shell: true,
        advice: ADVICE,
    })
}

/// Refuses a host that ssh reaches at localhost, as through a forwarded port, while other hosts are
/// elsewhere. Their nodes would dial their own machine.
fn ensure_dialable(plan: &Plan, hosts: &[Host], host_of: &[usize]) -> Result<()> {
    if hosts.iter().all(|host| is_loopback(&host.address)) {
        return Ok(());
    }
    for (node, &host_index) in plan.problem.nodes.iter().zip(host_of) {
        let host = &hosts[host_index];
        if node.address.is_none() && is_loopback(&host.address) {
            bail!(
                "ssh reaches the host {} at localhost, which other machines cannot dial; give \
                 node {} an `address`",
                quote(&host.name),
                quote(&node.name)
            );
        }
    }
    Ok(())
}
