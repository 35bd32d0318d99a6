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
use super::site::{Context, Site};
use crate::deploy::binary::Binary;
use crate::deploy::tool;

/// Where binaries and unfinished runs are kept on other machines, in shell syntax.
const CACHE: &str = "\"${XDG_CACHE_HOME:-$HOME/.cache}\"/qdpj";
const PARALLEL_COPIES: usize = 8;
const COPY_TIMEOUT: Duration = Duration::from_secs(600);
/// How much longer than the time-out a first command may take, which has to log in.
const LOGIN_ALLOWANCE: Duration = Duration::from_secs(15);
/// How long the agents get to tidy up and end, and then the allocation.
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
    /// Whether the command hands that argument to a login shell, which needs it quoted.
    pub has_login_shell: bool,
    /// What to check if the command fails.
    pub advice: &'static str,
}

impl Host {
    fn command(&self, script: &str) -> Command {
        let mut command = Command::new(&self.shell[0]);
        command.args(&self.shell[1..]);
        match self.has_login_shell {
            true => command.arg(format!("sh -c '{}'", script.replace('\'', "'\\''"))),
            false => command.args(["sh", "-c", script]),
        };
        command
    }

    /// Makes sure that the node's binary is there and runs.
    async fn provide(&self, binary: &Binary, timeout: Duration) -> Result<()> {
        let path = format!("{CACHE}/bin/{}", binary.digest);
        let probe = format!(
            "echo; echo qdpj-system $(uname -sm); {path} --version >/dev/null 2>&1 && echo \
             qdpj-present; true"
        );
        let found = tool::run(&mut self.command(&probe), &[], timeout)
            .await
            .with_context(|| {
                format!(
                    "cannot run a command on the host {}; {}",
                    quote(&self.name),
                    self.advice
                )
            })?;
        if found.contains("qdpj-present") {
            return Ok(());
        }
        let system = found
            .lines()
            .find_map(|line| line.strip_prefix("qdpj-system "))
            .unwrap_or_default();
        let remedy =
            "build qdpj-node for that host, best statically, and give it with --node-binary";
        if let Some(own) = binary.mismatch(system) {
            bail!(
                "the host {} is {system}, but the node binary {} is for {own}; {remedy}",
                quote(&self.name),
                binary.path.display()
            );
        }
        let copy = format!(
            "mkdir -p {CACHE}/bin && t=$(mktemp {path}.XXXXXX) && cat >\"$t\" && chmod 700 \
             \"$t\" && mv -f \"$t\" {path} && {path} --version"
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
    pub allocation: Option<Managed>,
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
            let address = plan.problem.nodes[node]
                .address
                .clone()
                .filter(|_| host.has_login_shell);
            nodes.push(RemoteNode {
                node,
                address,
                log: folder.open_log(plan.name(node))?,
                is_running: false,
            });
        }
        // Hosts may share a home folder, so each has its own place in it.
        let script = format!(
            "exec {CACHE}/bin/{} {NODE_SUBCOMMAND} --agent {CACHE}/runs/{}-{host_index}",
            self.digest, plan.run
        );
        let process = Managed::spawn(
            host.command(&script)
                .stdin(Stdio::piped())
                .stderr(Stdio::piped()),
        )?;
        let (orders, to_send) = mpsc::unbounded_channel();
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
        // A node's own addresses hold under ssh. Slurm picks the machines, so there they cannot.
        let own =
            Some(&plan.problem.nodes[node]).filter(|_| self.hosts[host_index].has_login_shell);
        let port = own
            .and_then(|own| split_address(own.address.as_ref()?).ok())
            .map_or(0, |address| address.1);
        let listen = own
            .and_then(|own| own.listen.clone())
            .unwrap_or_else(|| format!("[::]:{port}"));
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
        if let Some(allocation) = &mut self.allocation {
            let _ = tokio::time::timeout(CLOSE_TIMEOUT, allocation.wait()).await;
        }
    }
}
