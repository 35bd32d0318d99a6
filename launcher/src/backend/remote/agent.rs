//! The launcher's end of the connection to an agent, the process that runs one host's nodes.
//!
//! The agent reads orders on its standard input, and writes reports on its standard output, as
//! lines of JSON. A task here turns the site's errands into orders, and the reports into the
//! supervisor's events. The control calls pass through the same two streams, as numbered tunnels.

use std::fs::File;
use std::io::Write;
use std::time::Duration;

use qdpj_node::agent::{NodeReport, Order, Report};
use qdpj_node::net::tunnel::Tunnels;
use qdpj_node::process::Managed;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::process::{ChildStderr, ChildStdin, ChildStdout};
use tokio::sync::mpsc::{self, UnboundedReceiver, UnboundedSender};

use crate::backend::site::{Dials, EventSender, NodeEvent, Route};

/// The pause before a lost connection is reported, and so tried again. It keeps a rebooting host
/// from using up its nodes' restarts at once.
const RECONNECT_PAUSE: Duration = Duration::from_secs(2);
const MOST_ERROR_BYTES: u64 = 1 << 20;

/// One of the nodes that an agent runs.
pub struct RemoteNode {
    pub id: usize,
    /// The node's `address` in the topology. Without one, it is reached at its host's address.
    pub address: Option<String>,
    /// The interface on which the node listens, and to which the agent must connect a tunnel.
    pub bound_to: String,
    pub log: File,
    pub state: State,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum State {
    /// The agent has not been sent the node's bundle yet.
    New,
    Starting,
    /// The node listens on this port, but the supervisor has not been told yet.
    Listening(u16),
    Running,
    Ended,
}

/// What the site hands to an agent's task.
pub enum Errand {
    /// Keep track of this node, which joins the network.
    Adopt(RemoteNode),
    /// Send this order to the agent.
    Send(Order),
}

pub struct Agent {
    pub host_address: String,
    pub nodes: Vec<RemoteNode>,
    pub events: EventSender,
}

impl Agent {
    /// Serves the agent's `process` until the errands end, or the connection does.
    pub async fn run(mut self, mut process: Managed, mut orders: UnboundedReceiver<Errand>) {
        let child = process.child();
        let (Some(input), Some(output), Some(errors)) =
            (child.stdin.take(), child.stdout.take(), child.stderr.take())
        else {
            return;
        };
        // Writing and reading go on side by side, since the agent may block on either.
        let (wire, to_write) = mpsc::unbounded_channel();
        let ((), complaint, is_lost) = tokio::join!(
            write_orders(input, to_write),
            last_line(errors),
            self.relay(&mut orders, wire, output)
        );
        let _ = process.wait().await;
        if is_lost {
            tokio::time::sleep(RECONNECT_PAUSE).await;
            self.report_loss(orders, &complaint);
        }
    }

    /// Passes orders and reports on, until the agent's output ends. Returns true if the output
    /// ended first, which means that the connection is lost.
    async fn relay(
        &mut self,
        orders: &mut UnboundedReceiver<Errand>,
        wire: UnboundedSender<Order>,
        output: ChildStdout,
    ) -> bool {
        let mut output = BufReader::new(output).split(b'\n');
        let mut tunnels = Tunnels::new(wire.clone());
        let (dials, mut to_dial) = mpsc::unbounded_channel();
        let mut tunnel = 0;
        loop {
            tokio::select! {
                order = orders.recv() => match order {
                    Some(errand) => {
                        if let Some(order) = self.note(errand) {
                            let _ = wire.send(order);
                        }
                        // The errand may have dismissed the one node that the others waited for.
                        self.announce(&dials);
                    }
                    // The site has dropped its sender, which asks for an orderly end.
                    None => break,
                },
                // A control call wants a connection. The agent dials the node on its own machine,
                // and the call's bytes are sent as packets with this tunnel's number.
                Some((stream, host, port)) = to_dial.recv() => {
                    tunnel += 1;
                    let _ = wire.send(Order::Dial { tunnel, host, port });
                    tunnels.join(tunnel, async { Ok(stream) });
                }
                line = output.next_segment() => match line {
                    Ok(Some(line)) => self.handle_line(&line, &mut tunnels, &dials),
                    _ => return true,
                },
            }
        }
        // Dropping the last senders closes the agent's input, which tells it to end.
        drop((wire, tunnels));
        // The output is read to its end, so that the nodes' last lines reach their logs.
        while let Ok(Some(line)) = output.next_segment().await {
            if let Ok(Report::Node(node, report)) = serde_json::from_slice(&line) {
                self.handle_report(node, report);
            }
        }
        false
    }

    /// Reports as killed every node that ran on the host, or that an errand was about to start.
    fn report_loss(&mut self, mut orders: UnboundedReceiver<Errand>, complaint: &str) {
        // From here on the site's sends fail, so it starts a new agent for the restarted nodes.
        orders.close();
        while let Ok(order) = orders.try_recv() {
            self.note(order);
        }
        let was_started = |remote: &&RemoteNode| !matches!(remote.state, State::New | State::Ended);
        for remote in self.nodes.iter().filter(was_started) {
            let ended = NodeEvent::Ended {
                how: format!("the connection to its host ended: {complaint}"),
                was_killed: true,
            };
            self.events.tell(remote.id, ended);
        }
    }

    /// Updates the nodes' states for an errand, and returns the order to send, if there is one.
    fn note(&mut self, errand: Errand) -> Option<Order> {
        let mut order = match errand {
            Errand::Send(order) => order,
            Errand::Adopt(remote) => {
                self.nodes.push(remote);
                return None;
            }
        };
        // An agent is sent each bundle only once, since control calls would queue behind it.
        if let Order::Start { node, files, .. } = &mut order
            && let Some(remote) = self.nodes.iter_mut().find(|remote| remote.id == *node)
            && std::mem::replace(&mut remote.state, State::Starting) != State::New
        {
            files.clear();
        }
        if let Order::Dismiss(node) = order {
            self.nodes.retain(|remote| remote.id != node);
        }
        Some(order)
    }

    fn handle_line(&mut self, line: &[u8], tunnels: &mut Tunnels<Order>, dials: &Dials) {
        match serde_json::from_slice(line) {
            Ok(Report::Packet(packet)) => tunnels.deliver(packet),
            Ok(Report::Node(node, report)) => {
                self.handle_report(node, report);
                self.announce(dials);
            }
            // A line that is no report is ignored, since a login script may print anything.
            Ok(Report::Heartbeat) | Err(_) => {}
        }
    }

    fn handle_report(&mut self, node: usize, report: NodeReport) {
        let Some(remote) = self.nodes.iter_mut().find(|remote| remote.id == node) else {
            return;
        };
        match report {
            NodeReport::Logged(line) => drop(writeln!(remote.log, "{line}")),
            NodeReport::Listening(port) => remote.state = State::Listening(port),
            NodeReport::Ended(how, is_own_choice) => {
                remote.state = State::Ended;
                let was_killed = !is_own_choice;
                self.events.tell(node, NodeEvent::Ended { how, was_killed });
            }
        }
    }

    /// Tells the supervisor which nodes listen. It waits until no node here is still starting,
    /// since a control call could otherwise time out behind a large bundle.
    fn announce(&mut self, dials: &Dials) {
        let is_pending = |remote: &RemoteNode| matches!(remote.state, State::New | State::Starting);
        if self.nodes.iter().any(is_pending) {
            return;
        }
        for remote in &mut self.nodes {
            let State::Listening(port) = remote.state else {
                continue;
            };
            remote.state = State::Running;
            let control = Route::Tunnel {
                agent: dials.clone(),
                host: remote.bound_to.clone(),
                port,
            };
            let at_host = format!("{}:{port}", self.host_address);
            // A node's own `address` wins, since its host may be known to the other nodes by
            // another name than to the launcher.
            let link = remote.address.clone().unwrap_or(at_host);
            self.events
                .tell(remote.id, NodeEvent::Listening { control, link });
        }
    }
}

async fn write_orders(mut input: ChildStdin, mut orders: UnboundedReceiver<Order>) {
    while let Some(order) = orders.recv().await {
        let line = serde_json::to_string(&order).unwrap_or_default() + "\n";
        if input.write_all(line.as_bytes()).await.is_err() {
            return;
        }
    }
}

/// The last line of the command's standard error, which usually says why it ended.
async fn last_line(errors: ChildStderr) -> String {
    let mut bytes = Vec::new();
    let _ = errors.take(MOST_ERROR_BYTES).read_to_end(&mut bytes).await;
    let text = String::from_utf8_lossy(&bytes);
    text.lines().last().unwrap_or_default().into()
}
