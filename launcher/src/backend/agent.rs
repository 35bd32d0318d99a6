//! The launcher's end of the agent on another machine: orders go there, and events come back.

use std::fs::File;
use std::io::Write;
use std::time::Duration;

use qdpj_node::agent::{self, Order};
use qdpj_node::process::Managed;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::process::{ChildStderr, ChildStdin, ChildStdout};
use tokio::sync::mpsc::{self, UnboundedReceiver, UnboundedSender};

use super::site::{EventSender, NodeEvent};

/// A host that reboots is tried again at a pace that gives it time.
const RECONNECT_PAUSE: Duration = Duration::from_secs(2);
const MOST_ERROR_BYTES: u64 = 1 << 20;

/// One of the nodes that an agent runs.
pub struct RemoteNode {
    pub node: usize,
    /// Its own address, if it is not reached at its host's.
    pub address: Option<String>,
    pub log: File,
    pub is_running: bool,
}

pub struct Agent {
    pub host_address: String,
    pub nodes: Vec<RemoteNode>,
    pub events: EventSender,
}

impl Agent {
    pub async fn run(mut self, mut process: Managed, mut orders: UnboundedReceiver<Order>) {
        let child = process.child();
        let (Some(input), Some(output), Some(errors)) =
            (child.stdin.take(), child.stdout.take(), child.stderr.take())
        else {
            return;
        };
        // Writing goes on beside reading, since the agent may wait for either.
        let (line_sender, lines) = mpsc::unbounded_channel();
        let ((), complaint, is_lost) = tokio::join!(
            write_lines(input, lines),
            last_line(errors),
            self.relay(&mut orders, line_sender, output)
        );
        let _ = process.wait().await;
        if is_lost {
            tokio::time::sleep(RECONNECT_PAUSE).await;
            self.report_loss(orders, &complaint);
        }
    }

    /// Relays until the agent's output ends. Returns whether that came before the orders ended.
    async fn relay(
        &mut self,
        orders: &mut UnboundedReceiver<Order>,
        lines: UnboundedSender<String>,
        output: ChildStdout,
    ) -> bool {
        let mut output = BufReader::new(output).split(b'\n');
        // Dropping the sender closes the agent's input, which tells it to end.
        let mut lines = Some(lines);
        loop {
            tokio::select! {
                order = orders.recv(), if lines.is_some() => match order.zip(lines.as_ref()) {
                    Some((order, lines)) => {
                        self.note(&order);
                        let line = serde_json::to_string(&order).unwrap_or_default();
                        let _ = lines.send(line + "\n");
                    }
                    None => lines = None,
                },
                line = output.next_segment() => match line {
                    Ok(Some(line)) => self.handle_line(&line),
                    _ => return lines.is_some(),
                },
            }
        }
    }

    /// All that ran there counts as killed, and so does all that was still to be started.
    fn report_loss(&mut self, mut orders: UnboundedReceiver<Order>, complaint: &str) {
        orders.close();
        while let Ok(order) = orders.try_recv() {
            self.note(&order);
        }
        for remote in self.nodes.iter().filter(|remote| remote.is_running) {
            let ended = NodeEvent::Ended {
                how: format!("the connection to its host ended: {complaint}"),
                was_killed: true,
            };
            let _ = self.events.send((remote.node, ended));
        }
    }

    fn note(&mut self, order: &Order) {
        if let Order::Start { node, .. } = order
            && let Some(remote) = self.nodes.iter_mut().find(|remote| remote.node == *node)
        {
            remote.is_running = true;
        }
    }

    fn handle_line(&mut self, line: &[u8]) {
        // A login script may print anything.
        let Ok(report) = serde_json::from_slice::<agent::Report>(line) else {
            return;
        };
        let (agent::Report::Listening(node, _)
        | agent::Report::Logged(node, _)
        | agent::Report::Ended(node, ..)) = report;
        let Some(remote) = self.nodes.iter_mut().find(|remote| remote.node == node) else {
            return;
        };
        let event = match report {
            agent::Report::Logged(_, line) => {
                let _ = writeln!(remote.log, "{line}");
                return;
            }
            agent::Report::Listening(_, port) => NodeEvent::listening_at(match &remote.address {
                Some(own) => own.clone(),
                None => format!("{}:{port}", self.host_address),
            }),
            agent::Report::Ended(_, how, is_own_choice) => {
                remote.is_running = false;
                NodeEvent::Ended {
                    how,
                    was_killed: !is_own_choice,
                }
            }
        };
        let _ = self.events.send((node, event));
    }
}

async fn write_lines(mut input: ChildStdin, mut lines: UnboundedReceiver<String>) {
    while let Some(line) = lines.recv().await {
        if input.write_all(line.as_bytes()).await.is_err() {
            return;
        }
    }
}

async fn last_line(errors: ChildStderr) -> String {
    let mut bytes = Vec::new();
    let _ = errors.take(MOST_ERROR_BYTES).read_to_end(&mut bytes).await;
    let text = String::from_utf8_lossy(&bytes);
    text.lines().last().unwrap_or_default().into()
}
