//! Sets one node up from its configuration, and runs it.

use std::net::TcpListener;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use qdpj_core::Cost;
use qdpj_formats::bundle::Bundle;
use qdpj_formats::text::quote;
use qdpj_proto::v1::{Hello, Outcome};
use tokio::sync::{mpsc, watch};
use tokio::task::JoinSet;

use super::error::Error;
use super::listen;
use super::solution::Solution;
use crate::driver::{Driver, Follower, Inbox, Launcher, Metrics, Recipient};
use crate::engine::Engine;
use crate::engine::live::journal::Journal;
use crate::net::gate::{Call, Gate};
use crate::net::links::Links;
use crate::net::{greeting, serve};
use crate::os::process;
use crate::os::program::program_cost;
use crate::storage::checkpoints::{DiskStore, remove_checkpoints};
use crate::storage::journal;
use crate::storage::results::{
    FAILURE_FILE, RESULT_FILE, read_result, remove_failure, write_failure,
};

/// How many accepted calls may wait for the driver, besides one for each in-link. These are the
/// launcher's call, and links that were dialled again. Further calls wait in the server.
const SPARE_CALLS: usize = 4;

/// A node that is ready to run.
pub struct Node {
    bundle: Bundle,
    config: PathBuf,
    cost: Option<Box<dyn Cost>>,
    listener: Option<TcpListener>,
    /// The address at which to serve metrics.
    pub(crate) metrics: Option<String>,
    /// Whether a launcher has started the node. It then gives the graph, and takes the result.
    pub(crate) is_managed: bool,
}

impl Node {
    /// Reads a node's configuration: a bundle's `node.toml`, or its folder.
    pub fn from_config(path: impl AsRef<Path>) -> Result<Self, Error> {
        let config = Bundle::locate(path.as_ref());
        let mut warnings = Vec::new();
        let bundle = Bundle::read_with_warnings(&config, &mut warnings);
        let bundle = bundle.map_err(|error| Error::Input(error.to_string()))?;
        for warning in warnings {
            tracing::warn!("{warning}");
        }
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
    /// `result.json` and its checkpoints beside the configuration. A node with `live = true` goes
    /// on taking changes, and returns only if it fails.
    pub fn run(self) -> Result<Solution, Error> {
        if !self.is_managed {
            self.check_addresses()?;
            self.check_result_file()?;
        }
        let runtime = process::runtime().map_err(|error| {
            Error::Failed(format!(
                "cannot start: {error}; check the limit on open files (ulimit -n)"
            ))
        })?;
        let failure_file = self.config.with_file_name(FAILURE_FILE);
        // The failure of an earlier start must not be taken for this one's.
        remove_failure(&failure_file);
        let outcome = runtime.block_on(self.solve());
        if let Err(error) = &outcome {
            write_failure(&failure_file, error);
        }
        // Dropping the runtime would wait for its blocking tasks, such as a slow look-up of a name.
        runtime.shutdown_background();
        outcome.map(Solution::of)
    }

    /// A launcher sends the out-neighbours' addresses later. Without one, the file must have them.
    fn check_addresses(&self) -> Result<(), Error> {
        let outgoing = &self.bundle.outgoing;
        match outgoing.iter().find(|link| link.address.is_none()) {
            None => Ok(()),
            Some(link) => Err(Error::Input(format!(
                "{}: the out-neighbour {} has no `address`; add its host:port",
                self.config.display(),
                quote(&link.name)
            ))),
        }
    }

    /// Refuses to start if the result would overwrite a file that no node wrote.
    fn check_result_file(&self) -> Result<(), Error> {
        let path = self.config.with_file_name(RESULT_FILE);
        if path.symlink_metadata().is_ok() && read_result(&path).is_err() {
            return Err(Error::Input(format!(
                "{} is not the result of a node, and this node's would replace it; move it away",
                path.display()
            )));
        }
        Ok(())
    }

    fn folder(&self) -> PathBuf {
        self.config.with_file_name(".")
    }

    /// Decides which kind of node this is. Only a live node without a launcher has a journal.
    fn recipient_and_journal(&self) -> Result<(Recipient, Option<Journal>), Error> {
        let folder = self.folder();
        if self.is_managed {
            let bundle = self.bundle.is_live.then(|| self.bundle.clone());
            let launcher = Launcher::new(bundle.map(|bundle| Follower { bundle, folder }));
            return Ok((Recipient::Launcher(Box::new(launcher)), None));
        }
        if self.bundle.is_live {
            let journal = journal::open(&folder, &self.bundle);
            let journal = journal.map_err(|error| Error::Input(error.to_string()))?;
            return Ok((Recipient::Operator(watch::Sender::default()), Some(journal)));
        }
        let path = self.config.with_file_name(RESULT_FILE);
        let saved = self.earlier_result(&path).map(Box::new);
        Ok((Recipient::File { path, saved }, None))
    }

    /// The result that this node saved in this run before it was restarted, if any. With one, the
    /// node may find the others gone, and must neither wait long nor fail.
    fn earlier_result(&self, path: &Path) -> Option<Outcome> {
        let saved = read_result(path).ok()?;
        // A result that is older than the configuration may belong to another problem.
        let is_current = modified(path)? >= modified(&self.config)?;
        (is_current && saved.run == self.bundle.run).then_some(saved)
    }

    fn listen(&mut self) -> Result<tokio::net::TcpListener, Error> {
        match self.listener.take() {
            Some(listener) => listen::adopt(listener),
            None => listen::bind(&self.bundle.listen, "its links"),
        }
    }

    /// Starts the gRPC server, and returns the queue of the calls that it accepts.
    fn serve_calls(
        &self,
        listener: tokio::net::TcpListener,
        hello: Hello,
        links: &Links,
        recipient: &Recipient,
        servers: &mut JoinSet<()>,
    ) -> Result<mpsc::Receiver<Call>, Error> {
        let (calls, accepted) = mpsc::channel(self.bundle.incoming.len() + SPARE_CALLS);
        let gate = Gate {
            own: hello,
            admission: links.admission(),
            published: match recipient {
                Recipient::Operator(published) => Some(published.subscribe()),
                _ => None,
            },
            is_managed: self.is_managed,
            timeout: self.bundle.timeout,
            calls,
        };
        let server = serve::server(listener, gate, self.bundle.tls.as_ref());
        servers.spawn(server.map_err(|error| Error::Input(error.to_string()))?);
        Ok(accepted)
    }

    fn serve_metrics(&self, servers: &mut JoinSet<()>) -> Result<Option<Metrics>, Error> {
        let Some(address) = &self.metrics else {
            return Ok(None);
        };
        let (metrics, server) = Metrics::new(listen::bind(address, "metrics")?, self.name());
        servers.spawn(server);
        Ok(Some(metrics))
    }

    /// Puts the servers, the engine and its links together, and drives them to the end.
    async fn solve(mut self) -> Result<Outcome, Error> {
        // A journal that cannot be used ends the node here, before any neighbour can connect to it.
        let (recipient, journal) = self.recipient_and_journal()?;
        let hello = greeting::hello(&self.bundle, self.is_managed);
        let links = Links::new(&self.bundle, hello.clone());
        let listener = self.listen()?;
        // The configuration may ask for port 0, and then only the socket knows which port it got.
        let port = listener.local_addr().map_or(0, |address| address.port());
        // The servers stop when this set is dropped, at the end of this function.
        let mut servers = JoinSet::new();
        let calls = self.serve_calls(listener, hello, &links, &recipient, &mut servers)?;
        let metrics = self.serve_metrics(&mut servers)?;
        log_listening(&self.bundle, port);

        let folder = self.folder();
        let (warn, warnings) = mpsc::unbounded_channel();
        let store = DiskStore::new(folder.clone(), self.bundle.checkpoint_interval, warn);
        let inbox = Inbox { calls, warnings };
        let mut driver = Driver::new(links, inbox, recipient, metrics, &self.bundle);
        // The bundle may be large, so it moves into the engine and only these lists are copied.
        let neighbours = (self.bundle.incoming.clone(), self.bundle.outgoing.clone());
        // A cost written in Rust takes the place of the bundle's program.
        let cost = self.cost.or_else(|| program_cost(&self.bundle));
        let engine = match journal {
            Some(journal) => Engine::with_journal(self.bundle, cost, journal),
            None => Engine::new(self.bundle, self.is_managed, cost, Some(Box::new(store))),
        };
        driver.links.arrange(0, neighbours, &engine);
        // The launcher calls as soon as it reads the port, so this comes last.
        if self.is_managed {
            process::announce_port(port);
        }
        match driver.run(Box::new(engine)).await {
            Ok(outcome) => {
                // The result is saved, so no checkpoint will be needed again.
                remove_checkpoints(&folder);
                Ok(outcome)
            }
            Err(failure) => {
                driver.report_failure(&failure).await;
                Err(Error::Failed(failure.message))
            }
        }
    }
}

fn modified(path: &Path) -> Option<SystemTime> {
    path.metadata().ok()?.modified().ok()
}

fn log_listening(bundle: &Bundle, port: u16) {
    let pid = std::process::id();
    tracing::info!(node = %bundle.name, port, pid, tls = bundle.tls.is_some(), "listening");
    if bundle.tls.is_none() && bundle.run.is_empty() {
        tracing::warn!(
            "with neither [tls] nor `run`, anyone who can reach {} can pose as a neighbour; give \
             all nodes the same secret as `run`, or use the keys of `qdpj export bundles`",
            bundle.listen
        );
    }
}
