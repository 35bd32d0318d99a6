//! Nodes on other machines, each of which runs one agent. SSH and Slurm differ only in how they
//! run a script there, and in how they learn its address.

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
/// How much longer than the time-out a first command may take, which has to log in.
const LOGIN_ALLOWANCE: Duration = Duration::from_secs(15);
/// How long the agents get to tidy up and end.
const CLOSE_TIMEOUT: Duration = Duration::from_secs(10);

pub struct Remote<'a> {
    context: Context<'a>,
    hosts: Vec<Host>,
    /// The host of each node, by its id.
    host_of: BTreeMap<usize, usize>,
    digest: String,
    /// The errands to each host's agent, while it runs.
    agents: Vec<Option<mpsc::UnboundedSender<Errand>>>,
    tasks: JoinSet<()>,
    /// What must last as long as the nodes do.
    _allocation: Option<Salloc>,
}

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
    /// The lower, the better for a newcomer. A host that has died has no nodes, yet comes last.
    fn rank(&self, host_index: usize) -> (bool, usize) {
        let agent = self.agents[host_index].as_ref();
        let has_died = agent.is_some_and(mpsc::UnboundedSender::is_closed);
        let nodes = self.host_of.values().filter(|&&index| index == host_index);
        (has_died, nodes.count())
    }

    fn find(&self, name: &str) -> Option<usize> {
        self.hosts.iter().position(|host| host.name == name)
    }

    /// The host of a node that joins: the one that it names, or else the one with the fewest nodes.
    async fn choose_host(&mut self, plan: &Plan, node: usize) -> Result<usize> {
        if plan.launch.on != Backend::Ssh {
            let emptiest = (0..self.hosts.len()).min_by_key(|&index| self.rank(index));
            return emptiest.context("the allocation has no machines");
        }
        let choices = hosts::choices(plan, node)?.into_iter();
        let name = choices
            .min_by_key(|name| self.find(name).map_or((false, 0), |index| self.rank(index)))
            .unwrap_or_default();
        if let Some(index) = self.find(&name) {
            return Ok(index);
        }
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

    /// The address that a node has of its own, if any, and where it listens.
    fn addresses(plan: &Plan, node: usize) -> (Option<String>, String) {
        let own = &plan.problem.nodes[node];
        // A node's own addresses hold under ssh. Slurm picks the machines, so there they cannot.
        let own = Some(own).filter(|_| plan.launch.on == Backend::Ssh);
        let address = own.and_then(|own| own.address.clone());
        let port = address.as_deref().and_then(|own| split_address(own).ok());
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

    /// Hands an errand to a host's agent. Gives it back if none runs.
    fn send(&self, host_index: usize, errand: Errand) -> Result<(), Box<Errand>> {
        match &self.agents[host_index] {
            Some(errands) => errands.send(errand).map_err(|unsent| Box::new(unsent.0)),
            None => Err(Box::new(errand)),
        }
    }

    fn start_agent(&mut self, plan: &Plan, host_index: usize, first: Errand) -> Result<()> {
        let host = &self.hosts[host_index];
        let nodes = (0..plan.nodes())
            .filter(|&node| self.host_of.get(&plan.id(node)) == Some(&host_index))
            .map(|node| self.remote_node(plan, node))
            .collect::<Result<_>>()?;
        // Hosts may share a home folder, so each has its own place in it.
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
            // An agent that has yet to start finds its nodes by itself.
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
        self.send(host_index, Errand::Send(order))
            .or_else(|errand| self.start_agent(plan, host_index, *errand))
    }

    async fn dismiss(&mut self, id: usize) {
        if let Some(host_index) = self.host_of.remove(&id) {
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
        for errands in self.agents.drain(..).flatten().filter(|_| is_final) {
            let _ = errands.send(Errand::Send(Order::Discard));
        }
        let _ = tokio::time::timeout(CLOSE_TIMEOUT, self.tasks.join_all()).await;
    }
}
