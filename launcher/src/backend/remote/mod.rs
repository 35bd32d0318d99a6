//! The site that runs nodes on other machines, for `--on ssh` and `--on slurm`.
//!
//! 1. `ssh.rs` or `slurm.rs` finds the machines, and assigns the nodes to them. The two differ only
//!    in how they run a script on a machine, and in how they learn its address. Either describes a
//!    machine as a `Host` (`host.rs`).
//! 2. The node's binary is copied into a cache on each host, unless it is there already.
//! 3. One agent is started on each host. It is the same binary, and starts that host's nodes.
//! 4. Everything else passes through the agent's standard input and output (`agent.rs`): the
//!    bundles, the logs, and the control calls. Only the nodes' own links use the network directly.
//! 5. If the connection to a host breaks, its nodes count as killed. Restarting the first of them
//!    starts a new agent.

mod agent;
mod host;
mod salloc;
mod slurm;
pub mod ssh;

use std::collections::BTreeMap;
use std::process::Stdio;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context as _, Result, ensure};
use qdpj_formats::names::split_address;
use qdpj_formats::text::quote;
use qdpj_node::agent::Order;
use qdpj_node::process::{Managed, NODE_SUBCOMMAND};
use tokio::sync::{Semaphore, mpsc};
use tokio::task::JoinSet;

use self::agent::{Agent, Errand, RemoteNode, State};
use self::host::{CACHE, Host};
use self::salloc::Salloc;
use super::site::{Context, Site};
use crate::deploy::binary::Binary;
use crate::deploy::hosts;
use crate::plan::Plan;
use crate::settings::Backend;

const PARALLEL_COPIES: usize = 8;
/// The first command on a host has to log in, and so may exceed the time-out by this much.
const LOGIN_ALLOWANCE: Duration = Duration::from_secs(15);
/// How long the agents get to tidy up and end.
const CLOSE_TIMEOUT: Duration = Duration::from_secs(10);

pub struct Remote<'a> {
    context: Context<'a>,
    hosts: Vec<Host>,
    /// The index of each node's host, by the node's id.
    host_of: BTreeMap<usize, usize>,
    /// The digest of the binary that the hosts have, which is also its file name there.
    digest: String,
    /// For each host, the channel to its agent's task. It is `None` until an agent is started.
    agents: Vec<Option<mpsc::UnboundedSender<Errand>>>,
    tasks: JoinSet<()>,
    /// The Slurm allocation that the launcher asked for, if any. Dropping it gives it back.
    _allocation: Option<Salloc>,
}

/// Finds the hosts, and makes sure that each has the node's binary.
pub async fn open<'a>(context: Context<'a>, plan: &Plan) -> Result<Remote<'a>> {
    let (allocation, (hosts, host_of)) = match plan.launch.on {
        Backend::Ssh => (None, ssh::find_hosts(plan).await?),
        _ => {
            let (allocation, environment) = slurm::allocate(plan).await?;
            (allocation, slurm::find_hosts(plan, &environment).await?)
        }
    };
    let binary = Arc::new(Binary::read(plan.launch.node_binary.as_deref())?);
    let timeout = plan.timeout() + LOGIN_ALLOWANCE;
    let turns = Arc::new(Semaphore::new(PARALLEL_COPIES));
    let mut copies = JoinSet::new();
    for host in hosts.clone() {
        let (binary, turns) = (binary.clone(), turns.clone());
        copies.spawn(async move {
            let _turn = turns.acquire().await;
            host.provide(&binary, timeout).await
        });
    }
    while let Some(copied) = copies.join_next().await {
        // The outer error is a panic of the task, and the inner one is a failed copy.
        copied??;
    }
    let ids = (0..plan.nodes()).map(|node| plan.id(node));
    Ok(Remote {
        context,
        agents: vec![None; hosts.len()],
        hosts,
        host_of: ids.zip(host_of).collect(),
        digest: binary.digest.clone(),
        tasks: JoinSet::new(),
        _allocation: allocation,
    })
}

impl Remote<'_> {
    /// Ranks a host for a node that joins: lower is better. Hosts with fewer nodes come first, but
    /// a host whose agent has died comes last, however empty it is.
    fn rank(&self, host_index: usize) -> (bool, usize) {
        let agent = self.agents[host_index].as_ref();
        let has_died = agent.is_some_and(mpsc::UnboundedSender::is_closed);
        let nodes = self.host_of.values().filter(|&&index| index == host_index);
        (has_died, nodes.count())
    }

    fn find(&self, name: &str) -> Option<usize> {
        self.hosts.iter().position(|host| host.name == name)
    }

    /// Chooses the host of a node that joins: the one that it names, or else the emptiest.
    async fn choose_host(&mut self, plan: &Plan, node: usize) -> Result<usize> {
        // A Slurm allocation cannot grow, so the choice is among the machines that it has.
        if plan.launch.on != Backend::Ssh {
            let emptiest = (0..self.hosts.len()).min_by_key(|&index| self.rank(index));
            return emptiest.context("the allocation has no machines");
        }
        let choices = hosts::choices(plan, node)?.into_iter();
        // A host that has had no node yet counts as empty and alive.
        let name = choices
            .min_by_key(|name| self.find(name).map_or((false, 0), |index| self.rank(index)))
            .unwrap_or_default();
        if let Some(index) = self.find(&name) {
            return Ok(index);
        }
        // This host has had no node yet, so it is prepared as the first hosts were.
        let host = ssh::resolve(name, &ssh::options(plan)?).await?;
        let binary = Binary::read(plan.launch.node_binary.as_deref())?;
        ensure!(
            binary.digest == self.digest,
            "{} has changed since the network started, so a new host cannot get the same; stop \
             the network, and use `qdpj resume`",
            binary.path.display()
        );
        host.provide(&binary, plan.timeout() + LOGIN_ALLOWANCE)
            .await?;
        self.hosts.push(host);
        self.agents.push(None);
        Ok(self.hosts.len() - 1)
    }

    /// Returns the `address` that the topology gives a node, if any, and the address to listen on.
    fn addresses(plan: &Plan, node: usize) -> (Option<String>, String) {
        let own = &plan.problem.nodes[node];
        // Slurm picks the machines, so a topology's addresses can hold only under ssh.
        let own = Some(own).filter(|_| plan.launch.on == Backend::Ssh);
        let address = own.and_then(|own| own.address.clone());
        let port = address.as_deref().and_then(|own| split_address(own).ok());
        // Port 0 lets the system pick a free port, which the agent then reports.
        let everywhere = format!("[::]:{}", port.map_or(0, |(_, port)| port));
        let listen = own.and_then(|own| own.listen.clone());
        (address, listen.unwrap_or(everywhere))
    }

    fn remote_node(&self, plan: &Plan, node: usize) -> Result<RemoteNode> {
        let (address, listen) = Self::addresses(plan, node);
        Ok(RemoteNode {
            id: plan.id(node),
            address,
            bound_to: split_address(&listen)?.0.into(),
            log: self.context.folder.open_log(plan.name(node))?,
            state: State::New,
        })
    }

    /// Hands an errand to a host's agent. If no agent runs there, the error returns the errand.
    fn send(&self, host_index: usize, errand: Errand) -> Result<(), Box<Errand>> {
        match &self.agents[host_index] {
            Some(errands) => errands.send(errand).map_err(|unsent| Box::new(unsent.0)),
            None => Err(Box::new(errand)),
        }
    }

    /// Starts an agent for all of the plan's nodes on a host, and hands it its `first` errand.
    fn start_agent(&mut self, plan: &Plan, host_index: usize, first: Errand) -> Result<()> {
        let host = &self.hosts[host_index];
        let nodes = (0..plan.nodes())
            .filter(|&node| self.host_of.get(&plan.id(node)) == Some(&host_index))
            .map(|node| self.remote_node(plan, node))
            .collect::<Result<_>>()?;
        // Hosts may share a home folder, so the name of the run's folder includes the host's index.
        let script = format!(
            "exec {CACHE}/bin/{} {NODE_SUBCOMMAND} --agent {CACHE}/runs/{}-{host_index}",
            self.digest,
            plan.public_name()
        );
        let process = Managed::spawn(
            host.command(&script)
                .stdin(Stdio::piped())
                .stderr(Stdio::piped()),
        )?;
        let (errands, to_send) = mpsc::unbounded_channel();
        // Earlier releases named that folder after the run's secret name. The agent takes over any
        // checkpoints that it finds there.
        let inherit = Order::Inherit(format!("{}-{host_index}", plan.run));
        for errand in [Errand::Send(inherit), first] {
            let _ = errands.send(errand);
        }
        let agent = Agent {
            host_address: host.address.clone(),
            nodes,
            events: self.context.events.clone(),
        };
        self.tasks.spawn(agent.run(process, to_send));
        self.agents[host_index] = Some(errands);
        Ok(())
    }
}

impl Site for Remote<'_> {
    async fn make_room(&mut self, plan: &Plan, newcomers: &[usize]) -> Result<()> {
        for &node in newcomers {
            let host_index = self.choose_host(plan, node).await?;
            self.host_of.insert(plan.id(node), host_index);
            // If no agent runs there yet, `start_agent` will find this node in the plan.
            let _ = self.send(host_index, Errand::Adopt(self.remote_node(plan, node)?));
        }
        Ok(())
    }

    fn start(&mut self, plan: &Plan, node: usize) -> Result<()> {
        let (name, id) = (plan.name(node), plan.id(node));
        let host_index = self.host_of[&id];
        let (_, listen) = Self::addresses(plan, node);
        let tls = self.context.authority.for_node(name)?;
        let files = plan.bundle(node, &listen, tls).to_files(true);
        let order = Order::start(id, name, &files, plan.node_arguments(node));
        // The send fails if the host has no agent yet, or if its connection has broken. A new agent
        // then gets the same order.
        self.send(host_index, Errand::Send(order))
            .or_else(|errand| self.start_agent(plan, host_index, *errand))
    }

    async fn dismiss(&mut self, id: usize) {
        if let Some(host_index) = self.host_of.remove(&id) {
            // No agent is started just to dismiss a node.
            let _ = self.send(host_index, Errand::Send(Order::Dismiss(id)));
        }
    }

    fn locate(&self, id: usize) -> String {
        let host = self.host_of.get(&id).map(|&index| &self.hosts[index]);
        host.map_or(String::new(), |host| {
            format!(" on the host {}", quote(&host.name))
        })
    }

    async fn close(mut self, is_final: bool) {
        // Dropping its channel ends an agent. Without `Discard`, it leaves the checkpoints.
        for errands in self.agents.drain(..).flatten().filter(|_| is_final) {
            let _ = errands.send(Errand::Send(Order::Discard));
        }
        // A host that no longer answers must not keep the launcher from ending.
        let _ = tokio::time::timeout(CLOSE_TIMEOUT, self.tasks.join_all()).await;
    }
}
