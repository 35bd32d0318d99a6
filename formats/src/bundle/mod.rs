//! A bundle: one node's configuration, in a folder with that node's data and nothing of another's.

mod read;
mod write;

use std::path::{Path, PathBuf};
use std::time::Duration;

use qdpj_core::agreement::TreeLinks;
use qdpj_core::method::Settings;
use qdpj_core::problem::Coupling;

use crate::tables::link::LinkModel;
use crate::tables::node_data::NodeData;

/// The name of the configuration in a bundle's folder.
pub const CONFIG_FILE: &str = "node.toml";
/// How long a peer may be silent, unless the configuration says.
pub const DEFAULT_TIMEOUT: Duration = Duration::from_secs(30);
/// How long a node that was started by hand waits for a neighbour to start, or to start again.
pub const DEFAULT_WAIT: Duration = Duration::from_secs(3600);
/// The least time between checkpoints, unless the configuration says.
pub const DEFAULT_CHECKPOINT_INTERVAL: Duration = Duration::from_secs(1);

/// The keys of the `[tls]` table, each with the file that a written bundle gives it.
const TLS_FILES: [(&str, &str); 3] = [
    ("authority", "authority.pem"),
    ("certificate", "node.pem"),
    ("key", "node.key"),
];

/// A link that this node dials.
#[derive(Clone, Debug, PartialEq)]
pub struct OutLink {
    /// The neighbour.
    pub name: String,
    /// Its host:port, unless a launcher will tell it.
    pub address: Option<String>,
    /// What to add to the real network.
    pub model: LinkModel,
}

/// A node's credentials, as PEM text.
#[derive(Clone, Debug, PartialEq)]
pub struct Credentials {
    /// The run's authority.
    pub authority: String,
    /// The certificate that names the node.
    pub certificate: String,
    /// Its private key.
    pub key: String,
}

/// One node's configuration.
#[derive(Clone, Debug, PartialEq)]
pub struct Bundle {
    /// The same at all nodes of a run.
    pub run: String,
    /// The node's name.
    pub name: String,
    /// Its place in the topology file, from zero, by which results are ordered.
    pub index: u64,
    /// N.
    pub nodes: usize,
    /// Where it listens, as host:port.
    pub listen: String,
    /// Its in-neighbours.
    pub incoming: Vec<String>,
    /// Its out-neighbours.
    pub outgoing: Vec<OutLink>,
    /// A bound on the graph's diameter.
    pub diameter: Option<usize>,
    /// Its place in the trees.
    pub tree: Option<TreeLinks>,
    /// For mutual TLS.
    pub tls: Option<Credentials>,
    /// Whether it may listen beyond loopback without TLS.
    pub is_insecure: bool,
    /// Whether the node stays up for further solves, of a problem that may have changed.
    pub is_live: bool,
    /// How long a peer may be silent before its link counts as broken.
    pub timeout: Duration,
    /// How long a link may be down before the node gives up.
    pub wait: Duration,
    /// The least time between checkpoints.
    pub checkpoint_interval: Duration,
    /// A point from which to record the distance at every iteration.
    pub reference: Option<Vec<f64>>,
    /// The solver's settings.
    pub settings: Settings,
    /// The shared rows.
    pub coupling: Coupling,
    /// Its own part of the problem.
    pub data: NodeData,
}

impl Bundle {
    /// The configuration file that a path means: itself, or the one in that folder.
    pub fn locate(path: &Path) -> PathBuf {
        if path.is_dir() {
            path.join(CONFIG_FILE)
        } else {
            path.into()
        }
    }

    fn out_names(&self) -> Vec<&str> {
        self.outgoing.iter().map(|link| &link.name[..]).collect()
    }
}
