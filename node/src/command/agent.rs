//! Starts the launcher's nodes on another machine, and passes on their logs.
//!
//! It speaks JSON lines on its standard streams, which `ssh` or `srun` carries. When its input
//! closes, it ends with all its nodes.

use std::collections::BTreeMap;
use std::io::Write;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::process::{ExitStatus, Stdio};

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD as BASE64;
use qdpj_formats::Files;
use qdpj_formats::names::file_name;
use serde::{Deserialize, Serialize};
use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::process::{ChildStderr, Command};
use tokio::task::JoinSet;

use crate::os::process::{Managed, NODE_SUBCOMMAND};
use crate::storage::disk::remove_empty_folders;
use crate::storage::results::remove_leftovers;

/// Bundles hold keys, so their folder is for its owner alone.
const FOLDER_MODE: u32 = 0o700;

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
pub enum Report {
    /// It listens on this port.
    Listening(usize, u16),
    /// It logged this line.
    Logged(usize, String),
    /// It ended: how, and whether by its own choice.
    Ended(usize, String, bool),
}

fn send(report: &Report) {
    if let Ok(line) = serde_json::to_string(report) {
        let _ = writeln!(std::io::stdout(), "{line}");
    }
}

fn decode(encoded: Vec<(String, String)>) -> std::io::Result<Files> {
    let mut files = Vec::new();
    for (name, content) in encoded {
        files.push((name, BASE64.decode(content).map_err(std::io::Error::other)?));
    }
    Ok(Files(files))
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

async fn forward_log(node: usize, log: ChildStderr) {
    let mut lines = BufReader::new(log).split(b'\n');
    while let Ok(Some(line)) = lines.next_segment().await {
        send(&Report::Logged(node, String::from_utf8_lossy(&line).into()));
    }
}

async fn watch(node: usize, process: &mut Managed) -> std::io::Result<ExitStatus> {
    if let Some(port) = process.port().await {
        send(&Report::Listening(node, port));
    }
    process.wait().await
}

async fn run_node(
    node: usize,
    folder: &Path,
    files: &Files,
    arguments: Vec<String>,
) -> std::io::Result<ExitStatus> {
    files.write_to(folder)?;
    let mut command = Command::new(std::env::current_exe()?);
    command
        .args([NODE_SUBCOMMAND, "--managed", "--config"])
        .arg(folder)
        .args(arguments);
    let mut process = Managed::spawn(command.stdin(Stdio::piped()).stderr(Stdio::piped()))?;
    // Waiting for a child closes its input, unless that is held apart, and the node would exit.
    let _input = process.child().stdin.take();
    let log = process.child().stderr.take();
    let log = log.ok_or(std::io::ErrorKind::BrokenPipe)?;
    let ((), status) = tokio::join!(forward_log(node, log), watch(node, &mut process));
    status
}

async fn run_and_report(node: usize, folder: PathBuf, files: Files, arguments: Vec<String>) {
    send(&match run_node(node, &folder, &files, arguments).await {
        Ok(status) => Report::Ended(node, status.to_string(), status.code().is_some()),
        Err(error) => Report::Ended(node, format!("it could not be started: {error}"), true),
    });
}

/// Obeys orders until they end. `folder` holds the run's bundles and checkpoints on this machine.
pub(crate) async fn serve(folder: &Path) -> std::io::Result<()> {
    std::fs::DirBuilder::new()
        .recursive(true)
        .mode(FOLDER_MODE)
        .create(folder)?;
    let mut orders = BufReader::new(tokio::io::stdin()).lines();
    let mut nodes = JoinSet::new();
    let mut bundles = BTreeMap::<PathBuf, Files>::new();
    while let Some(line) = orders.next_line().await? {
        match serde_json::from_str(&line)? {
            Order::Start {
                node,
                name,
                files,
                arguments,
            } => {
                let bundle = folder.join(file_name(&name));
                let files = decode(files)?;
                bundles.insert(bundle.clone(), files.clone());
                nodes.spawn(run_and_report(node, bundle, files, arguments));
            }
            Order::Discard => {
                nodes.shutdown().await;
                for (bundle, files) in &bundles {
                    discard(bundle, files);
                }
                let _ = std::fs::remove_dir(folder);
                return Ok(());
            }
        }
    }
    nodes.shutdown().await;
    Ok(())
}
