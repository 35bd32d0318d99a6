//! A process per node on this machine.

use std::io::{PipeReader, PipeWriter};
use std::path::PathBuf;

use anyhow::{Context as _, Result};
use qdpj_formats::text::quote;
use qdpj_node::process::{Managed, NODE_SUBCOMMAND};
use tokio::process::Command;
use tokio::sync::watch;
use tokio::task::JoinSet;

use super::site::{Context, EventSender, NodeEvent, Site};

pub struct Processes<'a> {
    context: Context<'a>,
    executable: PathBuf,
    /// Every node reads this pipe, and ends when the launcher's end closes, however that comes.
    lifeline: (PipeReader, PipeWriter),
    is_closing: watch::Sender<bool>,
    nodes: JoinSet<()>,
}

pub async fn open(context: Context<'_>) -> Result<Processes<'_>> {
    Ok(Processes {
        context,
        executable: std::env::current_exe()?,
        lifeline: std::io::pipe()?,
        is_closing: watch::Sender::new(false),
        nodes: JoinSet::new(),
    })
}

impl Site for Processes<'_> {
    fn start(&mut self, node: usize) -> Result<()> {
        let Context {
            plan,
            folder,
            events,
            ..
        } = self.context.clone();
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
        let is_closing = self.is_closing.subscribe();
        self.nodes.spawn(follow(node, process, is_closing, events));
        Ok(())
    }

    async fn stop(&mut self) {
        self.is_closing.send_replace(true);
        std::mem::take(&mut self.nodes).join_all().await;
    }
}

/// Tells where a node listens and how it ends, and kills it when the site closes.
async fn follow(
    node: usize,
    mut process: Managed,
    mut is_closing: watch::Receiver<bool>,
    events: EventSender,
) {
    let live = async {
        if let Some(port) = process.port().await {
            let _ = events.send((node, NodeEvent::listening_at(format!("127.0.0.1:{port}"))));
        }
        let _ = process.wait().await;
    };
    tokio::select! {
        () = live => {}
        _ = is_closing.changed() => {}
    }
    process.kill();
    if let Ok(status) = process.wait().await {
        let ended = NodeEvent::Ended {
            how: status.to_string(),
            was_killed: status.code().is_none(),
        };
        let _ = events.send((node, ended));
    }
}
