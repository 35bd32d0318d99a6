//! The launcher's hand on another machine. It starts that machine's nodes and passes on their logs.
//!
//! It speaks JSON lines on its standard streams, which `ssh` or `srun` carries. When its input
//! closes, it ends with all its nodes.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::process::Stdio;

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD as BASE64;
use qdpj_formats::Files;
use qdpj_formats::names::file_name;
use serde::{Deserialize, Serialize};
use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::process::Command;
use tokio::task::JoinSet;

use crate::os::process::{Managed, NODE_SUBCOMMAND};
use crate::storage::disk::remove_empty_folders;
use crate::storage::results::remove_leftovers;

/// What the launcher asks.
#[derive(Debug, Serialize, Deserialize)]
pub enum Order {
    /// Write a node's bundle and start it.
    Start {
        /// The node's number at the launcher.
        node: usize,
        /// Its name.
        name: String,
        /// The bundle's files, in base 64.
        files: Vec<(String, String)>,
        /// Further arguments of the node.
        arguments: Vec<String>,
    },
    /// Stop, and remove the bundles and checkpoints: the run will not be resumed.
    Discard,
}

impl Order {
    /// The order to start a node.
    pub fn start(node: usize, name: &str, files: &Files, arguments: Vec<String>) -> Self {
        let files = files
            .0
            .iter()
            .map(|(name, content)| (name.clone(), BASE64.encode(content)))
            .collect();
        Self::Start {
            node,
            name: name.into(),
            files,
            arguments,
        }
    }
}

/// What becomes of a node, by its number.
#[derive(Debug, Serialize, Deserialize)]
pub enum News {
    /// It listens on this port.
    Listening(usize, u16),
    /// It logged this line.
    Logged(usize, String),
    /// It ended: how, and whether by its own choice.
    Ended(usize, String, bool),
}

fn tell(news: &News) {
    use std::io::Write;
    let _ = serde_json::to_string(news).map(|line| writeln!(std::io::stdout(), "{line}"));
}

fn decode(files: Vec<(String, String)>) -> std::io::Result<Files> {
    let decoded = files
        .into_iter()
        .map(|(name, content)| Ok((name, BASE64.decode(content).map_err(std::io::Error::other)?)));
    decoded.collect::<std::io::Result<_>>().map(Files)
}

/// Removes what qdpj put into a bundle's folder. What a cost's program wrote there stays.
fn discard(bundle: &Path, files: &Files) {
    remove_leftovers(bundle);
    for (name, content) in &files.0 {
        if std::fs::read(bundle.join(name)).is_ok_and(|found| found == *content) {
            let _ = std::fs::remove_file(bundle.join(name));
            remove_empty_folders(bundle, name);
        }
    }
    let _ = std::fs::remove_dir(bundle);
}

async fn run_node(
    node: usize,
    folder: PathBuf,
    files: Files,
    arguments: Vec<String>,
) -> std::io::Result<()> {
    files.write_to(&folder)?;
    let mut command = Command::new(std::env::current_exe()?);
    command
        .args([NODE_SUBCOMMAND, "--managed", "--config"])
        .arg(&folder)
        .args(arguments);
    let mut process = Managed::spawn(command.stdin(Stdio::piped()).stderr(Stdio::piped()))?;
    // Waiting for a child closes its input, unless that is held apart.
    let (_lifeline, log) = (process.child().stdin.take(), process.child().stderr.take());
    let mut lines = BufReader::new(log.ok_or(std::io::ErrorKind::BrokenPipe)?).split(b'\n');
    let forward = async {
        while let Ok(Some(line)) = lines.next_segment().await {
            tell(&News::Logged(
                node,
                String::from_utf8_lossy(&line).into_owned(),
            ));
        }
    };
    let watch = async {
        process
            .port()
            .await
            .into_iter()
            .for_each(|port| tell(&News::Listening(node, port)));
        process.wait().await
    };
    let status = tokio::join!(forward, watch).1?;
    tell(&News::Ended(
        node,
        status.to_string(),
        status.code().is_some(),
    ));
    Ok(())
}

/// Obeys orders until they end. `folder` holds the run's bundles and checkpoints on this machine.
pub(crate) async fn serve(folder: &Path) -> std::io::Result<()> {
    use std::os::unix::fs::DirBuilderExt;
    std::fs::DirBuilder::new()
        .recursive(true)
        .mode(0o700)
        .create(folder)?;
    let mut orders = BufReader::new(tokio::io::stdin()).lines();
    let mut nodes = JoinSet::new();
    let mut bundles = BTreeMap::<PathBuf, Files>::new();
    while let Some(line) = orders.next_line().await? {
        let Order::Start {
            node,
            name,
            files,
            arguments,
        } = serde_json::from_str(&line)?
        else {
            nodes.shutdown().await;
            bundles
                .iter()
                .for_each(|(bundle, files)| discard(bundle, files));
            let _ = std::fs::remove_dir(folder);
            return Ok(());
        };
        let (bundle, files) = (folder.join(file_name(&name)), decode(files)?);
        bundles.insert(bundle.clone(), files.clone());
        let run = run_node(node, bundle, files, arguments);
        nodes.spawn(async move {
            run.await.map_err(|error| {
                tell(&News::Ended(
                    node,
                    format!("it could not be started: {error}"),
                    true,
                ))
            })
        });
    }
    nodes.shutdown().await;
    Ok(())
}
