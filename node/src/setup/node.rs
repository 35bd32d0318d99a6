//! Sets one node up from its configuration, and runs it.

use std::net::TcpListener;
use std::path::{Path, PathBuf};

use qdpj_core::Cost;
use qdpj_formats::bundle::Bundle;
use qdpj_formats::text::quote;
use qdpj_proto::v1::Outcome;
use qdpj_proto::v1::event::Kind;
use tokio::sync::mpsc;
use tokio::task::JoinSet;

use crate::driver::control::Control;
use crate::driver::metrics::Metrics;
use crate::driver::{Driver, Owner, TICK};
use crate::engine::Engine;
use crate::net::connect::Connector;
use crate::net::links::Links;
use crate::net::{greeting, serve};
use crate::storage::checkpoints::{self, DiskStore};
use crate::storage::results::{
    FAILURE_FILE, RESULT_FILE, read_result, remove_failure, write_failure,
};

/// Why a node gave no result.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The configuration is wrong, and nothing was started.
    #[error("{0}")]
    Input(String),
    /// The node, a neighbour or a link failed for good.
    #[error("{0}")]
    Failed(String),
}

/// One node's part of an answer.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Solution {
    /// As in result.json, such as `converged` or `infeasible`.
    pub status: String,
    /// The node's variables.
    pub x: Vec<f64>,
    /// The node's own cost at `x`.
    pub objective: f64,
    /// The multipliers of the coupling rows, the same at all nodes.
    pub multipliers: Vec<f64>,
    /// The iterations taken.
    pub iterations: u64,
}

/// A node that is ready to run.
pub struct Node {
    bundle: Bundle,
    config: PathBuf,
    cost: Option<Box<dyn Cost>>,
    listener: Option<TcpListener>,
    pub(crate) metrics: Option<String>,
    /// Whether a launcher started it, and so vouches for its graph and takes its result.
    pub(crate) is_managed: bool,
}

fn bind(address: &str, purpose: &str) -> Result<TcpListener, Error> {
    let unusable = |error| {
        format!(
            "cannot listen on {address} for {purpose}: {error}; check that the port is free and the address is this machine's"
        )
    };
    let listener =
        TcpListener::bind(address).or_else(|error| match address.strip_prefix("[::]:") {
            // The wildcard of both families, on a machine without IPv6.
            Some(port) if error.kind() != std::io::ErrorKind::AddrInUse => {
                TcpListener::bind(format!("0.0.0.0:{port}"))
            }
            _ => Err(error),
        });
    listener.map_err(|error| Error::Failed(unusable(error)))
}

fn adopt(listener: TcpListener) -> Result<tokio::net::TcpListener, Error> {
    listener
        .set_nonblocking(true)
        .and_then(|()| listener.try_into())
        .map_err(|error| Error::Failed(format!("cannot listen: {error}")))
}

impl Node {
    /// Reads a node's configuration: a bundle's `node.toml`, or its folder.
    pub fn from_config(path: impl AsRef<Path>) -> Result<Self, Error> {
        let config = Bundle::locate(path.as_ref());
        let mut warnings = Vec::new();
        let bundle = Bundle::read_with_warnings(&config, &mut warnings);
        let bundle = bundle.map_err(|error| Error::Input(error.to_string()))?;
        warnings
            .iter()
            .for_each(|warning| tracing::warn!("{warning}"));
        Ok(Self {
            bundle,
            config,
            cost: None,
            listener: None,
            metrics: None,
            is_managed: false,
        })
    }

    /// Adds a cost to the terms of the configuration, in place of its `command` if it has one.
    pub fn with_cost(self, cost: impl Cost + 'static) -> Self {
        Self {
            cost: Some(Box::new(cost)),
            ..self
        }
    }

    /// Serves on this socket, and not on the configuration's `listen`.
    pub fn with_listener(self, listener: TcpListener) -> Self {
        Self {
            listener: Some(listener),
            ..self
        }
    }

    /// The node's name.
    pub fn name(&self) -> &str {
        &self.bundle.name
    }

    /// Solves with the other nodes, and blocks until all have their results. It also writes
    /// `result.json` and its checkpoints beside the configuration.
    pub fn run(self) -> Result<Solution, Error> {
        if let Some(link) = self
            .bundle
            .outgoing
            .iter()
            .find(|link| link.address.is_none() && !self.is_managed)
        {
            return Err(Error::Input(format!(
                "{}: the out-neighbour {} has no `address`; add its host:port",
                self.config.display(),
                quote(&link.name)
            )));
        }
        let result_file = self.config.with_file_name(RESULT_FILE);
        if !self.is_managed
            && result_file.symlink_metadata().is_ok()
            && read_result(&result_file).is_err()
        {
            return Err(Error::Input(format!(
                "{} is not the result of a node, and this node's would replace it; move it away",
                result_file.display()
            )));
        }
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build();
        let runtime = runtime.map_err(|error| {
            Error::Failed(format!(
                "cannot start: {error}; check the limit on open files (ulimit -n)"
            ))
        })?;
        let failure_file = self.config.with_file_name(FAILURE_FILE);
        remove_failure(&failure_file);
        let outcome = runtime
            .block_on(self.solve())
            .inspect_err(|error| write_failure(&failure_file, error));
        runtime.shutdown_background();
        outcome.map(
            |Outcome {
                 status,
                 x,
                 objective,
                 multipliers,
                 iterations,
                 ..
             }| Solution {
                status,
                x,
                objective,
                multipliers,
                iterations,
            },
        )
    }

    fn owner(&self) -> Owner {
        let path = self.config.with_file_name(RESULT_FILE);
        // A node that was cut off after its result may find the others gone, and must not wait long.
        let is_current = |file: &Path| {
            Some(
                file.metadata().ok()?.modified().ok()?
                    >= self.config.metadata().ok()?.modified().ok()?,
            )
        };
        let saved = read_result(&path)
            .ok()
            .filter(|saved| saved.run == self.bundle.run && is_current(&path) == Some(true));
        match self.is_managed {
            true => Owner::Launcher {
                outcome_due: None,
                has_begun: false,
            },
            false => Owner::File {
                path,
                saved: saved.map(Box::new),
            },
        }
    }

    async fn solve(self) -> Result<Outcome, Error> {
        let owner = self.owner();
        let Self {
            bundle,
            config,
            cost,
            listener,
            metrics,
            is_managed,
        } = self;
        let listener = adopt(listener.map_or_else(|| bind(&bundle.listen, "its links"), Ok)?)?;
        let port = listener.local_addr().map_or(0, |address| address.port());
        let (hello, (calls, accepted)) = (
            greeting::hello(&bundle),
            mpsc::channel(bundle.incoming.len() + 4),
        );
        let gate = serve::Gate {
            own: hello.clone(),
            in_neighbours: bundle.incoming.clone(),
            is_managed,
            timeout: bundle.timeout,
            calls,
        };
        let mut servers = JoinSet::new();
        servers.spawn(serve::server(listener, gate, bundle.tls.as_ref()).map_err(Error::Input)?);
        let metrics = metrics
            .map(|address| adopt(bind(&address, "metrics")?))
            .transpose()?
            .map(|listener| {
                let (metrics, server) = Metrics::new(listener, &bundle.name);
                servers.spawn(server);
                metrics
            });
        tracing::info!(node = %bundle.name, port, pid = std::process::id(), tls = bundle.tls.is_some(), "listening");

        let (folder, (warn, warnings)) = (config.with_file_name("."), mpsc::unbounded_channel());
        let store = DiskStore::new(folder.clone(), bundle.checkpoint_interval, warn);
        let (incoming, outgoing, timeout, wait) = (
            bundle.incoming.clone(),
            bundle.outgoing.clone(),
            bundle.timeout,
            bundle.wait,
        );
        let connector = Connector {
            credentials: bundle.tls.clone(),
            timeout,
        };
        let engine = Box::new(Engine::new(bundle, is_managed, cost, Some(Box::new(store))));
        let links = Links::open(&engine, &hello, (&incoming, &outgoing), connector);
        let mut ticks = tokio::time::interval(TICK.min(wait / 2).max(TICK / 10));
        ticks.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
        let mut driver = Driver {
            links,
            calls: accepted,
            warnings,
            control: Control::default(),
            owner,
            metrics,
            ticks,
            timeout,
            wait,
            last_warning: String::new(),
        };
        if is_managed {
            crate::os::process::announce_port(port);
        }
        let failure = match driver.run(engine).await {
            Ok(outcome) => {
                checkpoints::remove_checkpoints(&folder);
                return Ok(outcome);
            }
            Err(failure) => failure,
        };
        if driver.control.is_attached() {
            // The launcher ends the node once it has read this.
            tracing::error!("{}", failure.message);
            driver.control.send(Kind::Failure(failure.clone()));
            tokio::time::sleep(timeout).await;
        }
        Err(Error::Failed(failure.message))
    }
}
