//! Nodes on other machines, each of which runs one agent. SSH and Slurm differ only in how they
//! run a script there, and in how they learn its address.

use std::process::Stdio;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context as _, Result, bail};
use qdpj_formats::names::split_address;
use qdpj_formats::text::quote;
use qdpj_node::agent::Order;
use qdpj_node::process::{Managed, NODE_SUBCOMMAND};
use tokio::process::Command;
use tokio::sync::{Semaphore, mpsc};
use tokio::task::JoinSet;

use super::agent::{Agent, RemoteNode};
use super::salloc::Salloc;
use super::site::{Context, Site};
use crate::deploy::binary::Binary;
use crate::deploy::tool;

/// Where binaries and unfinished runs are kept on other machines, in shell syntax.
const CACHE: &str = "\"${XDG_CACHE_HOME:-$HOME/.cache}\"/qdpj";
const PARALLEL_COPIES: usize = 8;
/// Enough for the program to cross a link of 50 kbit/s.
const COPY_TIMEOUT: Duration = Duration::from_secs(3600);
/// How much longer than the time-out a first command may take, which has to log in.
const LOGIN_ALLOWANCE: Duration = Duration::from_secs(15);
/// How long the agents get to tidy up and end.
const CLOSE_TIMEOUT: Duration = Duration::from_secs(10);

/// Another machine.
#[derive(Clone)]
pub struct Host {
    /// As the user knows it.
    pub name: String,
    /// The name or address at which its nodes are reached, unless they have their own.
    pub address: String,
    /// The command that runs a script there, which is its last argument.
    pub shell: Vec<String>,
    /// The launcher's environment variables that would mislead the command.
    pub hidden_variables: Vec<String>,
    /// Whether the command hands that argument to a login shell, which needs it quoted.
    pub has_login_shell: bool,
    /// What to check if the command fails.
    pub advice: &'static str,
}

impl Host {
    fn command(&self, script: &str) -> Command {
        let mut command = Command::new(&self.shell[0]);
        command.args(&self.shell[1..]);
        for name in &self.hidden_variables {
            command.env_remove(name);
        }
        match self.has_login_shell {
            true => command.arg(format!("sh -c '{}'", script.replace('\'', "'\\''"))),
            false => command.args(["sh", "-c", script]),
        };
        command
    }

    /// Runs a script there, for its output.
    pub async fn run(&self, script: &str, timeout: Duration) -> Result<String> {
        let output = tool::run(&mut self.command(script), &[], timeout).await;
        let name = quote(&self.name);
        output.with_context(|| format!("cannot run a command on the host {name}; {}", self.advice))
    }

    /// Makes sure that the node's binary is there and runs.
    async fn provide(&self, binary: &Binary, timeout: Duration) -> Result<()> {
        let path = format!("{CACHE}/bin/{}", binary.digest);
        let probe = format!(
            "echo; echo qdpj-system $(uname -sm); {path} --version >/dev/null 2>&1 && echo \
             qdpj-present; true"
        );
        let found = self.run(&probe, timeout).await?;
        if found.contains("qdpj-present") {
            return Ok(());
        }
        let system = found
            .lines()
            .find_map(|line| line.strip_prefix("qdpj-system "))
            .unwrap_or_default();
        let machine = system.split(' ').nth(1).unwrap_or("x86_64");
        let remedy = format!(
            "build a node that needs no library of that host's, with `scripts/static-node \
             {machine}` in qdpj's sources, and give it with --node-binary"
        );
        if let Some(own) = binary.mismatch(system) {
            bail!(
                "the host {} is {system}, but the node binary {} is for {own}; {remedy}",
                quote(&self.name),
                binary.path.display()
            );
        }
        // The blank lines keep ssh from giving up, whose keep-alives queue behind the binary.
        let copy = format!(
            "(while sleep 1 >/dev/null 2>&1 && echo; do :; done) </dev/null & \
             mkdir -p {CACHE}/bin && t=$(mktemp {path}.XXXXXX) && cat >\"$t\" && chmod 700 \
             \"$t\" && mv -f \"$t\" {path} && {path} --version; s=$?; kill $!; exit $s"
        );
        let copied = tool::run(&mut self.command(&copy), &binary.content, COPY_TIMEOUT).await;
        copied.map(drop).with_context(|| {
            format!(
                "cannot install and run the node under ~/.cache/qdpj on the host {}; check its \
                 free space, or {remedy}",
                quote(&self.name)
            )
        })
    }
}

pub struct Remote<'a> {
    context: Context<'a>,
    hosts: Vec<Host>,
    /// The host of each node.
    host_of: Vec<usize>,
    digest: String,
    /// The orders to each host's agent, while it runs.
    agents: Vec<Option<mpsc::UnboundedSender<Order>>>,
    tasks: JoinSet<()>,
    /// What must last as long as the nodes do.
    pub allocation: Option<Salloc>,
}

impl<'a> Remote<'a> {
    pub async fn open(context: Context<'a>, hosts: Vec<Host>, host_of: Vec<usize>) -> Result<Self> {
        let binary = Arc::new(Binary::read(context.plan.launch.node_binary.as_deref())?);
        let timeout = context.plan.timeout() + LOGIN_ALLOWANCE;
        let turns = Arc::new(Semaphore::new(PARALLEL_COPIES));
        let mut copies = JoinSet::new();
        for host in hosts.clone() {
            let binary = binary.clone();
            let turns = turns.clone();
            copies.spawn(async move {
                let _turn = turns.acquire().await;
                host.provide(&binary, timeout).await
            });
        }
        while let Some(copied) = copies.join_next().await {
            copied??;
        }
        Ok(Self {
            context,
            agents: vec![None; hosts.len()],
            hosts,
            host_of,
            digest: binary.digest.clone(),
            tasks: JoinSet::new(),
            allocation: None,
        })
    }

    /// The address that a node has of its own, if any, and where it listens.
    fn place(&self, node: usize) -> (Option<String>, String) {
        let own = &self.context.plan.problem.nodes[node];
        // A node's own addresses hold under ssh. Slurm picks the machines, so there they cannot.
        let own = Some(own).filter(|_| self.hosts[self.host_of[node]].has_login_shell);
        let address = own.and_then(|own| own.address.clone());
        let port = address
            .as_deref()
            .and_then(|address| split_address(address).ok());
        let everywhere = format!("[::]:{}", port.map_or(0, |(_, port)| port));
        (
            address,
            own.and_then(|own| own.listen.clone()).unwrap_or(everywhere),
        )
    }

    fn start_agent(&mut self, host_index: usize) -> Result<mpsc::UnboundedSender<Order>> {
        let Context {
            plan,
            folder,
            events,
            ..
        } = self.context.clone();
        let host = &self.hosts[host_index];
        let mut nodes = Vec::new();
        for node in (0..plan.nodes()).filter(|&node| self.host_of[node] == host_index) {
            let (address, listen) = self.place(node);
            let bound_to = split_address(&listen)?.0.into();
            let log = folder.open_log(plan.name(node))?;
            nodes.push(RemoteNode::new(node, address, bound_to, log));
        }
        // Hosts may share a home folder, so each has its own place in it.
        let script = format!(
            "exec {CACHE}/bin/{} {NODE_SUBCOMMAND} --agent {CACHE}/runs/{}-{host_index}",
            self.digest,
            plan.label()
        );
        let process = Managed::spawn(
            host.command(&script)
                .stdin(Stdio::piped())
                .stderr(Stdio::piped()),
        )?;
        let (orders, to_send) = mpsc::unbounded_channel();
        orders.send(Order::Inherit(format!("{}-{host_index}", plan.run)))?;
        let agent = Agent {
            host_address: host.address.clone(),
            nodes,
            events,
        };
        self.tasks.spawn(agent.run(process, to_send));
        Ok(orders)
    }
}

impl Site for Remote<'_> {
    fn start(&mut self, node: usize) -> Result<()> {
        let plan = self.context.plan;
        let host_index = self.host_of[node];
        let (_, listen) = self.place(node);
        let files = plan
            .bundle(node, &listen, self.context.credentials(node)?)
            .to_files(true);
        let orders = match self.agents[host_index]
            .take()
            .filter(|orders| !orders.is_closed())
        {
            Some(orders) => orders,
            None => self.start_agent(host_index)?,
        };
        let order = Order::start(node, plan.name(node), &files, plan.node_arguments(node));
        Ok(self.agents[host_index].insert(orders).send(order)?)
    }

    fn locate(&self, node: usize) -> String {
        format!(
            " on the host {}",
            quote(&self.hosts[self.host_of[node]].name)
        )
    }

    async fn close(mut self, is_final: bool) {
        for orders in self.agents.drain(..).flatten().filter(|_| is_final) {
            let _ = orders.send(Order::Discard);
        }
        let _ = tokio::time::timeout(CLOSE_TIMEOUT, self.tasks.join_all()).await;
    }
}
