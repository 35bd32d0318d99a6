//! The site that runs a process per node on this machine. It is the default backend.
//!
//! 1. The launcher writes the node's bundle into the run folder, and starts its own executable on
//!    it.
//! 2. The node listens on a free loopback port, and prints that port.
//! 3. A task follows the process, and tells the supervisor the port and later how the process
//!    ended.

use std::collections::BTreeMap;
use std::io::{PipeReader, PipeWriter};
use std::path::PathBuf;

use anyhow::{Context as _, Result};
use qdpj_formats::text::quote;
use qdpj_node::process::{Managed, NODE_SUBCOMMAND};
use tokio::process::Command;
use tokio::sync::oneshot;
use tokio::task::JoinHandle;

use super::site::{Context, EventSender, NodeEvent, Route, Site};
use crate::plan::Plan;

pub struct Processes<'a> {
    context: Context<'a>,
    executable: PathBuf,
    /// This pipe is every node's standard input. A node ends when the launcher's end closes, which
    /// happens even if the launcher is killed.
    lifeline: (PipeReader, PipeWriter),
    /// By each node's id: the task that follows it, and a sender whose drop kills the node.
    nodes: BTreeMap<usize, (JoinHandle<()>, oneshot::Sender<()>)>,
}

pub async fn open<'a>(context: Context<'a>, _: &Plan) -> Result<Processes<'a>> {
    Ok(Processes {
        context,
        executable: std::env::current_exe()?,
        lifeline: std::io::pipe()?,
        nodes: BTreeMap::new(),
    })
}

impl Site for Processes<'_> {
    fn start(&mut self, plan: &Plan, node: usize) -> Result<()> {
        let Context { folder, events, .. } = self.context.clone();
        // The node runs on this machine, so its bundle need not include its cost program's files.
        let files = plan.bundle(node, "127.0.0.1:0", None).to_files(false);
        let bundle = folder.write_bundle(plan.name(node), files)?;
        let mut command = Command::new(&self.executable);
        command
            .args([NODE_SUBCOMMAND, "--managed", "--config"])
            .arg(bundle.join(qdpj_formats::bundle::CONFIG_FILE))
            .args(plan.node_arguments(node));
        command
            .stdin(self.lifeline.0.try_clone()?)
            .stderr(folder.open_log(plan.name(node))?);
        let process = Managed::spawn(&mut command).with_context(|| {
            format!(
                "cannot start node {}; check the limits on processes (ulimit -u) and memory, or \
                 use --on sim",
                quote(plan.name(node))
            )
        })?;
        let id = plan.id(node);
        let (leash, is_dropped) = oneshot::channel();
        let task = tokio::spawn(follow(id, process, is_dropped, events));
        self.nodes.insert(id, (task, leash));
        Ok(())
    }

    async fn dismiss(&mut self, id: usize) {
        // The sender is dropped before the wait begins, and that kills the node.
        if let Some(task) = self.nodes.remove(&id).map(|(task, _)| task) {
            let _ = task.await;
        }
    }

    async fn stop(&mut self) {
        let nodes = std::mem::take(&mut self.nodes).into_values();
        // Collecting drops all senders at once, so that the nodes end together.
        let tasks: Vec<_> = nodes.map(|(task, _)| task).collect();
        for task in tasks {
            let _ = task.await;
        }
    }
}

/// Tells the supervisor where a node listens and how it ends. Kills it when `is_dropped` fires.
async fn follow(
    id: usize,
    mut process: Managed,
    is_dropped: oneshot::Receiver<()>,
    events: EventSender,
) {
    let live = async {
        if let Some(port) = process.port().await {
            let link = format!("127.0.0.1:{port}");
            let control = Route::Direct(link.clone());
            events.tell(id, NodeEvent::Listening { control, link });
        }
        let _ = process.wait().await;
    };
    tokio::select! {
        () = live => {}
        _ = is_dropped => {}
    }
    // A node that has ended by itself keeps its exit status, so both cases are handled alike.
    process.kill();
    if let Ok(status) = process.wait().await {
        let ended = NodeEvent::Ended {
            how: status.to_string(),
            // A process has no exit code if a signal ended it.
            was_killed: status.code().is_none(),
        };
        events.tell(id, ended);
    }
}
