//! The command line of a node, which `qdpj-node` and `qdpj` share.

use std::path::PathBuf;
use std::process::ExitCode;

use qdpj_core::status::Status;

use crate::os::process;
use crate::setup::{Error, Node};

/// The form of a log's lines.
#[derive(
    Clone,
    Copy,
    Debug,
    Default,
    PartialEq,
    Eq,
    clap::ValueEnum,
    serde::Serialize,
    serde::Deserialize,
)]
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
    /// Log to node.log too, and exit with 0 once a result or failure is written: a restart is then only for a crash
    #[arg(long, hide = true)]
    service: bool,
    /// Start nodes for a launcher, in this folder
    #[arg(long, hide = true)]
    agent: Option<PathBuf>,
}

/// The name of a node's log in its folder, where it keeps one.
pub const LOG_FILE: &str = "node.log";

/// The exit status that belongs to a solve's status.
pub fn exit_status(status: &str) -> u8 {
    Status::named(status)
        .unwrap_or(Status::Failed)
        .exit_status()
}

impl Arguments {
    fn start_log(&self) {
        use tracing_subscriber::fmt::writer::BoxMakeWriter;
        let path = self
            .config
            .as_ref()
            .filter(|_| self.service)
            .map(|folder| folder.join(LOG_FILE));
        let writer = match path.and_then(|path| {
            std::fs::OpenOptions::new()
                .create(true)
                .append(true)
                .open(path)
                .ok()
        }) {
            Some(file) => BoxMakeWriter::new(std::sync::Mutex::new(file)),
            None => BoxMakeWriter::new(std::io::stderr),
        };
        let level = std::env::var("QDPJ_LOG")
            .ok()
            .and_then(|level| level.parse().ok())
            .unwrap_or(tracing::Level::INFO);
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
        process::raise_file_limit();
        let outcome = match &self.agent {
            Some(folder) => run_agent(folder),
            None => self.run_node(),
        };
        let status = outcome.unwrap_or_else(|error| {
            tracing::error!("{error}");
            if matches!(error, Error::Input(_)) {
                2
            } else {
                4
            }
        });
        ExitCode::from(if self.service && status != 2 {
            0
        } else {
            status
        })
    }

    fn run_node(&self) -> Result<u8, Error> {
        if self.managed {
            process::hold_lifeline();
        }
        let mut node = Node::from_config(self.config.clone().unwrap_or_default())?;
        (node.is_managed, node.metrics) = (self.managed, self.metrics.clone());
        let name = node.name().to_string();
        let solution = node.run()?;
        let shown = &solution.x[..solution.x.len().min(8)];
        let more = if shown.len() < solution.x.len() {
            " …"
        } else {
            ""
        };
        let line = format!(
            "{name}: {} after {} iterations, x = {shown:?}{more}\n",
            solution.status, solution.iterations
        );
        let _ = std::io::Write::write_all(&mut std::io::stdout(), line.as_bytes());
        Ok(exit_status(&solution.status))
    }
}

fn run_agent(folder: &std::path::Path) -> Result<u8, Error> {
    let failed =
        |error| Error::Failed(format!("cannot run nodes in {}: {error}", folder.display()));
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()
        .map_err(failed)?;
    let served = runtime.block_on(super::agent::serve(folder));
    runtime.shutdown_background();
    served.map(|()| 0).map_err(failed)
}
