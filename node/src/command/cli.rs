//! The command line of a node, which `qdpj-node` and `qdpj` share.

use std::fs::File;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use qdpj_core::status::Status;
use serde::{Deserialize, Serialize};
use tracing_subscriber::fmt::writer::BoxMakeWriter;

use super::agent;
use crate::os::process;
use crate::setup::{Error, Node, Solution};

/// How many of its variables a node prints at the end. Its result file has them all.
const VARIABLES_SHOWN: usize = 8;

/// The form of a log's lines.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum LogFormat {
    /// Plain lines.
    #[default]
    Text,
    /// One JSON object a line.
    Json,
}

/// Runs one node of a qdpj solve, from its bundle.
#[derive(Debug, clap::Parser)]
#[command(name = "qdpj-node", version)]
pub struct Arguments {
    /// The node's configuration: a bundle's node.toml, or its folder
    #[arg(long, value_name = "FILE", required_unless_present = "agent")]
    config: Option<PathBuf>,
    /// Serve Prometheus metrics at this address, as in 127.0.0.1:9400
    #[arg(long, value_name = "ADDRESS")]
    metrics: Option<String>,
    /// The form of the log, which goes to standard error
    #[arg(long, value_enum, default_value_t)]
    log_format: LogFormat,
    /// A launcher has started this node
    #[arg(long, hide = true)]
    managed: bool,
    /// Log to node.log, and exit with 0 once a result or failure is written, so that only a crash
    /// causes a restart
    #[arg(long, hide = true)]
    service: bool,
    /// Start nodes for a launcher, in this folder
    #[arg(long, hide = true)]
    agent: Option<PathBuf>,
}

/// The name of the log that a node under `--service` keeps in its folder.
pub const LOG_FILE: &str = "node.log";

impl Arguments {
    /// The log file of a node under `--service`. It is `None` if the file cannot be opened.
    fn log_file(&self) -> Option<File> {
        let folder = self.config.as_ref().filter(|_| self.service)?;
        let path = folder.join(LOG_FILE);
        File::options().create(true).append(true).open(path).ok()
    }

    fn start_log(&self) {
        let writer = match self.log_file() {
            Some(file) => BoxMakeWriter::new(std::sync::Mutex::new(file)),
            None => BoxMakeWriter::new(std::io::stderr),
        };
        let level = std::env::var("QDPJ_LOG")
            .ok()
            .and_then(|level| level.parse().ok())
            .unwrap_or(tracing::Level::INFO);
        // A log that cannot be written must not cause a complaint on standard error at each line,
        // so internal errors are off.
        let log = tracing_subscriber::fmt()
            .with_writer(writer)
            .with_max_level(level)
            .with_target(false)
            .log_internal_errors(false);
        match self.log_format {
            LogFormat::Text => log.init(),
            LogFormat::Json => log.json().flatten_event(true).init(),
        }
    }

    /// Runs the node to its end.
    pub fn run(self) -> ExitCode {
        self.start_log();
        // Each link takes a socket, and an agent holds several pipes for each of its nodes.
        process::raise_file_limit();
        let ended = match &self.agent {
            Some(folder) => run_agent(folder).map(|()| ExitCode::SUCCESS),
            None => self.run_node().map(|status| self.exit_code(status)),
        };
        ended.unwrap_or_else(|error| {
            tracing::error!("{error}");
            self.exit_code(error.status())
        })
    }

    fn exit_code(&self, status: Status) -> ExitCode {
        // Compose restarts a service that exits with an error. A solve that has ended, however
        // badly, would only end the same way again.
        if self.service && status != Status::BadInput {
            return ExitCode::SUCCESS;
        }
        status.exit_status().into()
    }

    fn run_node(&self) -> Result<Status, Error> {
        // The watch on the input starts first, so that even a node that is still reading a large
        // bundle ends with its launcher.
        if self.managed {
            process::exit_when_input_closes();
        }
        let mut node = Node::from_config(self.config.clone().unwrap_or_default())?;
        node.is_managed = self.managed;
        node.metrics = self.metrics.clone();
        let name = node.name().to_string();
        let solution = node.run()?;
        match std::io::stdout().write_all(summary(&name, &solution).as_bytes()) {
            // A broken pipe is no failure: the reader has closed its end because it wanted no more.
            Err(error) if error.kind() != std::io::ErrorKind::BrokenPipe => Err(Error::Failed(
                format!("cannot write to standard output: {error}; the result is saved"),
            )),
            _ => Ok(Status::named(&solution.status).unwrap_or(Status::Failed)),
        }
    }
}

fn summary(name: &str, solution: &Solution) -> String {
    let Solution {
        status,
        iterations,
        x,
        ..
    } = solution;
    let shown = &x[..x.len().min(VARIABLES_SHOWN)];
    let more = if shown.len() < x.len() { " …" } else { "" };
    format!("{name}: {status} after {iterations} iterations, x = {shown:?}{more}\n")
}

fn run_agent(folder: &Path) -> Result<(), Error> {
    let served = process::runtime().and_then(|runtime| {
        let served = runtime.block_on(agent::serve(folder));
        // A read of the standard input cannot be cancelled, so the runtime must not wait for it.
        runtime.shutdown_background();
        served
    });
    let folder = folder.display();
    served.map_err(|error| Error::Failed(format!("cannot run nodes in {folder}: {error}")))
}
