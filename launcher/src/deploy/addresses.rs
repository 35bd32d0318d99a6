//! The addresses at which nodes reach each other when they are started by hand.

use std::collections::HashMap;
use std::net::TcpListener;

use anyhow::{Result, bail, ensure};
use qdpj_formats::names::{is_loopback, is_wildcard, split_address};
use qdpj_formats::problem::Node;
use qdpj_formats::text::quote;

use super::{PORT, hosts};
use crate::plan::Plan;
use crate::terminal::note;

/// Returns each node's address. A node keeps its own `address`, or else gets a port on its host. If
/// the plan names no machine at all, every node gets a free loopback port.
pub fn of_nodes(plan: &Plan) -> Result<Vec<String>> {
    let nodes = &plan.problem.nodes;
    let has_machines = plan.launch.nodes.hosts.is_some()
        || nodes
            .iter()
            .any(|node| node.address.is_some() || node.ssh.is_some());
    if !has_machines {
        note("No node has an `address`, so all listen on this machine's loopback.");
        return free_on_loopback(nodes.len());
    }
    let mut next_ports = HashMap::new();
    let mut addresses = Vec::new();
    for (node, host) in nodes.iter().zip(hosts::of_nodes(plan)?) {
        let host = hosts::bracketed(hosts::without_user(&host));
        // The nodes of one host take consecutive ports.
        let port = next_ports.entry(host.clone()).or_insert(u32::from(PORT));
        addresses.push(node.address.clone().unwrap_or(format!("{host}:{port}")));
        *port += 1;
    }
    validate(nodes, &addresses)?;
    Ok(addresses)
}

/// Finds free loopback ports. All listeners stay open until the last has its port, so that no port
/// is given twice.
fn free_on_loopback(count: usize) -> Result<Vec<String>> {
    // Each listener is an open file, and there may be thousands of nodes.
    qdpj_node::process::raise_file_limit();
    let mut listeners = Vec::new();
    let mut addresses = Vec::new();
    for _ in 0..count {
        let listener = TcpListener::bind("127.0.0.1:0")?;
        addresses.push(listener.local_addr()?.to_string());
        listeners.push(listener);
    }
    Ok(addresses)
}

fn is_local(address: &str) -> bool {
    split_address(address).is_ok_and(|(host, _)| is_loopback(host) || is_wildcard(host))
}

/// Refuses an address that other nodes could not dial, or that two nodes share.
fn validate(nodes: &[Node], addresses: &[String]) -> Result<()> {
    // A loopback address can be dialled only if every node is on this one machine.
    let are_all_local = addresses.iter().all(|address| is_local(address));
    let mut taken = HashMap::new();
    for (node, address) in nodes.iter().zip(addresses) {
        let name = quote(&node.name);
        let is_dialable =
            split_address(address).is_ok_and(|(host, port)| !is_wildcard(host) && port != 0);
        ensure!(
            is_dialable && (are_all_local || !is_local(address)),
            "node {name} has the address {address}, which other machines cannot dial; give its \
             host's name and a port, and use `listen` for where it binds"
        );
        if let Some(other) = taken.insert(address, name.clone()) {
            bail!(
                "nodes {other} and {name} have the same address {address}; give each its own port"
            );
        }
    }
    Ok(())
}
