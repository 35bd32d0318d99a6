//! The *agent*: a process that starts a launcher's nodes on another machine.
//!
//! The launcher runs one agent on each machine, through `ssh` or `srun`. They exchange lines of
//! JSON (`messages.rs`) on the agent's standard input and output. The agent writes each node's
//! bundle to the disk, starts the node, and passes on its port, its log and its end. It also
//! carries the launcher's control calls in tunnels, so the launcher needs no network route to the
//! machine.
//!
//! When the agent's input closes, it ends, and all its nodes end with it.

mod messages;

use std::collections::BTreeMap;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::process::{ExitStatus, Stdio};
use std::time::Duration;

use qdpj_formats::Files;
use qdpj_formats::names::{file_name, is_wildcard};
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader, Stdin};
use tokio::net::TcpStream;
use tokio::process::{ChildStderr, Command};
use tokio::sync::mpsc::{self, UnboundedReceiver, UnboundedSender};
use tokio::task::{AbortHandle, JoinSet};

use crate::net::tunnel::Tunnels;
use crate::os::process::{Managed, NODE_SUBCOMMAND};
use crate::storage::disk::remove_empty_folders;
use crate::storage::results::remove_leftovers;
use messages::decode;
pub use messages::{NodeReport, Order, Report};

/// Bundles hold keys, so their folder is for its owner alone.
const FOLDER_MODE: u32 = 0o700;
/// While a long order arrives, the agent sends a heartbeat this often. ssh's own keep-alives queue
/// behind that order, and ssh may give up on a host after only three seconds of silence.
const HEARTBEAT_PERIOD: Duration = Duration::from_secs(1);

/// The queue of reports. It is unbounded, so that a slow output never holds up the input.
type Reporter = UnboundedSender<Report>;

/// A node that the agent has been told to start.
struct Started {
    bundle: PathBuf,
    files: Files,
    task: AbortHandle,
}

impl Started {
    /// Removes what qdpj put into the node's folder. What a cost's program wrote there stays.
    fn discard(&self) {
        remove_leftovers(&self.bundle);
        for (name, content) in &self.files.0 {
            let path = self.bundle.join(name);
            // A file whose content differs from what the agent wrote is no longer qdpj's to remove.
            if std::fs::read(&path).is_ok_and(|found| found == *content) {
                let _ = std::fs::remove_file(path);
                remove_empty_folders(&self.bundle, name);
            }
        }
        // This fails, as it should, if anything is left in the folder.
        let _ = std::fs::remove_dir(&self.bundle);
    }
}

async fn write_reports(mut reports: UnboundedReceiver<Report>) -> std::io::Result<()> {
    let mut output = tokio::io::stdout();
    // A login script may have printed something without a newline, which would spoil the first
    // report.
    output.write_all(b"\n").await?;
    while let Some(report) = reports.recv().await {
        let line = serde_json::to_string(&report)? + "\n";
        output.write_all(line.as_bytes()).await?;
        output.flush().await?;
    }
    Ok(())
}

async fn forward_log(node: usize, log: ChildStderr, reports: &Reporter) {
    let mut lines = BufReader::new(log).split(b'\n');
    while let Ok(Some(line)) = lines.next_segment().await {
        let line = String::from_utf8_lossy(&line).into();
        let _ = reports.send(Report::Node(node, NodeReport::Logged(line)));
    }
}

/// Writes a node's bundle, and runs the node to its end.
async fn run_node(
    node: usize,
    folder: &Path,
    files: &Files,
    arguments: Vec<String>,
    reports: &Reporter,
) -> std::io::Result<ExitStatus> {
    files.write_to(folder)?;
    // The agent's own program is the node too, so the machine needs nothing else installed.
    let mut command = Command::new(std::env::current_exe()?);
    command
        .args([NODE_SUBCOMMAND, "--managed", "--config"])
        .arg(folder)
        .args(arguments);
    let mut process = Managed::spawn(command.stdin(Stdio::piped()).stderr(Stdio::piped()))?;
    // A managed node exits when its input closes. Waiting for a child closes that input, unless it
    // has been taken out first.
    let _input = process.child().stdin.take();
    let log = process.child().stderr.take();
    let log = log.ok_or(std::io::ErrorKind::BrokenPipe)?;
    let watch = async {
        if let Some(port) = process.port().await {
            let _ = reports.send(Report::Node(node, NodeReport::Listening(port)));
        }
        process.wait().await
    };
    // The end is reported only after the log's last line, which may say why the node ended.
    let ((), status) = tokio::join!(forward_log(node, log, reports), watch);
    status
}

async fn run_and_report(
    node: usize,
    folder: PathBuf,
    files: Files,
    arguments: Vec<String>,
    reports: Reporter,
) {
    let ended = match run_node(node, &folder, &files, arguments, &reports).await {
        // A process that was killed by a signal has no exit code.
        Ok(status) => NodeReport::Ended(status.to_string(), status.code().is_some()),
        Err(error) => NodeReport::Ended(format!("it could not be started: {error}"), true),
    };
    let _ = reports.send(Report::Node(node, ended));
}

/// Connects to a node on this machine.
async fn dial(host: String, port: u16) -> std::io::Result<TcpStream> {
    let loopback: [SocketAddr; 2] = [
        (Ipv4Addr::LOCALHOST, port).into(),
        (Ipv6Addr::LOCALHOST, port).into(),
    ];
    // A wildcard cannot be dialled, but a node that listens on it is also on the loopback.
    let stream = if is_wildcard(&host) {
        TcpStream::connect(&loopback[..]).await?
    } else {
        TcpStream::connect(format!("{host}:{port}")).await?
    };
    // The control call's messages are small, and Nagle's algorithm would delay them.
    stream.set_nodelay(true)?;
    Ok(stream)
}

/// Reads the next order. Returns `None` once the input has closed.
async fn next_order(
    input: &mut BufReader<Stdin>,
    reports: &Reporter,
) -> std::io::Result<Option<Order>> {
    let mut line = Vec::new();
    // A read that times out leaves its bytes in `line`, and the next one goes on from there.
    while tokio::time::timeout(HEARTBEAT_PERIOD, input.read_until(b'\n', &mut line))
        .await
        .is_err()
    {
        // An idle agent stays silent. Only an order that has partly arrived calls for heartbeats.
        if !line.is_empty() {
            let _ = reports.send(Report::Heartbeat);
        }
    }
    // A line without its newline was cut off by the end of the input, and is not obeyed.
    if !line.ends_with(b"\n") {
        return Ok(None);
    }
    Ok(Some(serde_json::from_slice(&line)?))
}

/// Obeys orders until they end. `folder` holds the run's bundles and checkpoints on this machine.
pub(crate) async fn serve(folder: &Path) -> std::io::Result<()> {
    std::fs::DirBuilder::new()
        .recursive(true)
        .mode(FOLDER_MODE)
        .create(folder)?;
    let (reports, to_write) = mpsc::unbounded_channel();
    tokio::select! {
        ended = obey(folder, &reports) => ended,
        ended = write_reports(to_write) => ended,
    }
}

async fn obey(folder: &Path, reports: &Reporter) -> std::io::Result<()> {
    let mut tunnels = Tunnels::new(reports.clone());
    let mut input = BufReader::new(tokio::io::stdin());
    let mut nodes = JoinSet::new();
    let mut started = BTreeMap::<usize, Started>::new();
    while let Some(order) = next_order(&mut input, reports).await? {
        // The tasks of nodes that have ended stay in the set until they are taken out.
        while nodes.try_join_next().is_some() {}
        match order {
            // This fails, as it should, unless that folder is there and this one is empty.
            Order::Inherit(name) => drop(std::fs::rename(folder.with_file_name(name), folder)),
            Order::Start {
                node,
                name,
                files,
                arguments,
            } => {
                let bundle = folder.join(file_name(&name));
                let files = decode(files)?;
                let running = run_and_report(
                    node,
                    bundle.clone(),
                    files.clone(),
                    arguments,
                    reports.clone(),
                );
                let task = nodes.spawn(running);
                // Only a node's first order brings the files. They are kept for `discard`.
                let files = started.remove(&node).map_or(files, |earlier| earlier.files);
                started.insert(
                    node,
                    Started {
                        bundle,
                        files,
                        task,
                    },
                );
            }
            Order::Dismiss(node) => {
                if let Some(dismissed) = started.remove(&node) {
                    // Aborting the task drops its `Managed`, which kills the node.
                    dismissed.task.abort();
                    dismissed.discard();
                }
            }
            Order::Dial { tunnel, host, port } => tunnels.join(tunnel, dial(host, port)),
            Order::Packet(packet) => tunnels.deliver(packet),
            Order::Discard => {
                // The nodes are killed first, so that they write no checkpoint after the removal.
                nodes.shutdown().await;
                started.values().for_each(Started::discard);
                let _ = std::fs::remove_dir(folder);
                return Ok(());
            }
        }
    }
    // The input has closed without a `Discard`, so the bundles and checkpoints stay for a resume.
    nodes.shutdown().await;
    Ok(())
}
