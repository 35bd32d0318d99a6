//! Nodes on other machines, each of which runs one agent. SSH and Slurm differ only in how they
//! run a script there, and in how they learn its address.

use std::io::Write;
use std::process::Stdio;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context as _, Result, bail};
use qdpj_formats::names::split_address;
use qdpj_formats::text::quote;
use qdpj_node::agent::{self, Order};
use qdpj_node::process::{Managed, NODE_SUBCOMMAND};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::process::Command;
use tokio::sync::{Semaphore, mpsc};
use tokio::task::JoinSet;

use super::supervisor::{Context, NodeEvent, Site};
use crate::deploy::binary::Binary;
use crate::deploy::tool;

/// Where binaries and unfinished runs are kept on other machines, in shell syntax.
const CACHE: &str = "\"${XDG_CACHE_HOME:-$HOME/.cache}\"/qdpj";
const PARALLEL_COPIES: usize = 8;
const COPY_TIMEOUT: Duration = Duration::from_secs(600);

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
            "echo; echo qdpj-system $(uname -sm); {path} --version >/dev/null 2>&1 && echo qdpj-present; true"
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
            "mkdir -p {CACHE}/bin && t=$(mktemp {path}.XXXXXX) && cat >\"$t\" && chmod 700 \"$t\" && mv -f \"$t\" {path} && {path} --version"
        );
        let copied = tool::run(&mut self.command(&copy), &binary.content, COPY_TIMEOUT).await;
        copied.map(drop).with_context(|| {
            format!(
                "cannot install and run the node under ~/.cache/qdpj on the host {}; check its free space, or {remedy}",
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
        let (turns, mut copies) = (Arc::new(Semaphore::new(PARALLEL_COPIES)), JoinSet::new());
        for host in hosts.clone() {
            let (binary, turns, timeout) = (
                binary.clone(),
                turns.clone(),
                context.plan.timeout() + Duration::from_secs(15),
            );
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

    fn start_agent(&mut self, home: usize) -> Result<mpsc::UnboundedSender<Order>> {
        let Context {
            plan,
            folder,
            events,
            ..
        } = self.context.clone();
        let (host, mut nodes) = (&self.hosts[home], Vec::new());
        for node in (0..plan.nodes()).filter(|&node| self.host_of[node] == home) {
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
            "exec {CACHE}/bin/{} {NODE_SUBCOMMAND} --agent {CACHE}/runs/{}-{home}",
            self.digest, plan.run
        );
        let process = Managed::spawn(
            host.command(&script)
                .stdin(Stdio::piped())
                .stderr(Stdio::piped()),
        )?;
        let (orders, to_send) = mpsc::unbounded_channel();
        self.tasks.spawn(
            Agent {
                host: host.clone(),
                nodes,
                events,
            }
            .run(process, to_send),
        );
        Ok(orders)
    }
}

impl Site for Remote<'_> {
    fn start(&mut self, node: usize) -> Result<()> {
        let (plan, home) = (self.context.plan, self.host_of[node]);
        let own = Some(&plan.problem.nodes[node]).filter(|_| self.hosts[home].has_login_shell);
        let port = own
            .and_then(|own| split_address(own.address.as_ref()?).ok())
            .map_or(0, |address| address.1);
        let listen = own
            .and_then(|own| own.listen.clone())
            .unwrap_or_else(|| format!("[::]:{port}"));
        let files = plan
            .bundle(node, &listen, self.context.credentials(node)?)
            .to_files(true);
        let orders = match self.agents[home]
            .take()
            .filter(|orders| !orders.is_closed())
        {
            Some(orders) => orders,
            None => self.start_agent(home)?,
        };
        Ok(self.agents[home].insert(orders).send(Order::start(
            node,
            plan.name(node),
            &files,
            plan.node_arguments(node),
        ))?)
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
        let _ = tokio::time::timeout(Duration::from_secs(10), self.tasks.join_all()).await;
        if let Some(allocation) = &mut self.allocation {
            let _ = tokio::time::timeout(Duration::from_secs(10), allocation.wait()).await;
        }
    }
}

struct RemoteNode {
    node: usize,
    address: Option<String>,
    log: std::fs::File,
    is_running: bool,
}

/// The launcher's end of one host's agent.
struct Agent {
    host: Host,
    nodes: Vec<RemoteNode>,
    events: mpsc::UnboundedSender<(usize, NodeEvent)>,
}

impl Agent {
    async fn run(mut self, mut process: Managed, mut orders: mpsc::UnboundedReceiver<Order>) {
        let child = process.child();
        let (Some(mut input), Some(output), Some(errors)) =
            (child.stdin.take(), child.stdout.take(), child.stderr.take())
        else {
            return;
        };
        let (lines_to_write, mut lines) = mpsc::unbounded_channel::<String>();
        // Writing goes on beside reading, since the agent may wait for either.
        let write = async move {
            while let Some(line) = lines.recv().await
                && input.write_all(line.as_bytes()).await.is_ok()
            {}
        };
        let read_errors = async {
            let (mut text, mut errors) = (Vec::new(), errors.take(1 << 20));
            let _ = errors.read_to_end(&mut text).await;
            String::from_utf8_lossy(&text)
                .lines()
                .last()
                .unwrap_or_default()
                .to_string()
        };
        let relay = async {
            let (mut output, mut lines_to_write) =
                (BufReader::new(output).split(b'\n'), Some(lines_to_write));
            loop {
                tokio::select! {
                    order = orders.recv(), if lines_to_write.is_some() => match order.zip(lines_to_write.as_ref()) {
                        Some((order, lines)) => drop(lines.send(self.note(&order))),
                        None => lines_to_write = None,
                    },
                    line = output.next_segment() => match line {
                        // A login script may print anything.
                        Ok(Some(line)) => serde_json::from_slice(&line).into_iter().for_each(|events| self.pass_on(events)),
                        _ => return lines_to_write.is_some(),
                    },
                }
            }
        };
        let (_, complaint, is_lost) = tokio::join!(write, read_errors, relay);
        let _ = process.wait().await;
        if is_lost {
            // A host that reboots is tried again at a pace that gives it time.
            tokio::time::sleep(Duration::from_secs(2)).await;
            orders.close();
            while let Ok(order) = orders.try_recv() {
                self.note(&order);
            }
            for remote_node in self
                .nodes
                .iter()
                .filter(|remote_node| remote_node.is_running)
            {
                let _ = self.events.send((
                    remote_node.node,
                    NodeEvent::Ended {
                        how: format!("the connection to its host ended: {complaint}"),
                        was_killed: true,
                    },
                ));
            }
        }
    }

    fn remote_node(&mut self, node: usize) -> Option<&mut RemoteNode> {
        self.nodes
            .iter_mut()
            .find(|remote_node| remote_node.node == node)
    }

    /// Takes note of an order, and gives its line.
    fn note(&mut self, order: &Order) -> String {
        if let Order::Start { node, .. } = order {
            self.remote_node(*node)
                .into_iter()
                .for_each(|remote_node| remote_node.is_running = true);
        }
        serde_json::to_string(order).unwrap_or_default() + "\n"
    }

    fn pass_on(&mut self, events: agent::News) {
        let (agent::News::Listening(node, _)
        | agent::News::Logged(node, _)
        | agent::News::Ended(node, ..)) = events;
        let host = self.host.address.clone();
        let Some(remote_node) = self.remote_node(node) else {
            return;
        };
        let events = match events {
            agent::News::Logged(_, line) => return drop(writeln!(remote_node.log, "{line}")),
            agent::News::Listening(_, port) => {
                let address = remote_node
                    .address
                    .clone()
                    .unwrap_or_else(|| format!("{host}:{port}"));
                NodeEvent::Listening {
                    control: address.clone(),
                    link: address,
                }
            }
            agent::News::Ended(_, how, is_own_choice) => {
                remote_node.is_running = false;
                NodeEvent::Ended {
                    how,
                    was_killed: !is_own_choice,
                }
            }
        };
        let _ = self.events.send((node, events));
    }
}
