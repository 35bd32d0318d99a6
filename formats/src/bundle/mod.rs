//! A bundle is a folder with all that one node needs, and none of the other nodes' data.
//!
//! The folder holds `node.toml`, any large arrays, and the node's TLS files. The launcher writes a
//! bundle for each node (`write`), and a person can write one by hand. The node reads it (`read`).
//!
//! ```text
//! name = "coal"
//! nodes = 3
//! listen = "127.0.0.1:7400"
//! in = ["wind"]
//! out = [{ name = "gas", address = "127.0.0.1:7401" }]
//!
//! [coupling]
//! equals = [259.0]
//!
//! [cost]
//! quadratic = 0.086
//! linear = 20
//! ```
//!
//! `[coupling]` and `[solver]` are the same as in a topology, and `[cost]` has the terms of a
//! topology's `[[node]]`.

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
    /// The name of the neighbour at the other end.
    pub name: String,
    /// The neighbour's `host:port`. It is `None` if a launcher will send the address later.
    pub address: Option<String>,
    /// The delay and the rate limit to add to the real link.
    pub model: LinkModel,
}

/// A node's credentials, as PEM text.
#[derive(Clone, Debug, PartialEq)]
pub struct Credentials {
    /// The certificate of the run's authority.
    pub authority: String,
    /// The certificate that names the node.
    pub certificate: String,
    /// The node's private key.
    pub key: String,
}

/// One node's configuration.
#[derive(Clone, Debug, PartialEq)]
pub struct Bundle {
    /// The run's name, which is the same at all its nodes.
    pub run: String,
    /// The node's name.
    pub name: String,
    /// The node's position in the topology file, counted from zero. Results are ordered by it.
    pub index: u64,
    /// The number of nodes, N.
    pub nodes: usize,
    /// The `host:port` on which the node listens.
    pub listen: String,
    /// The names of the nodes that send to this one.
    pub incoming: Vec<String>,
    /// The links on which this node sends.
    pub outgoing: Vec<OutLink>,
    /// An upper bound on the graph's diameter, if one is known.
    pub diameter: Option<usize>,
    /// The node's links in the trees that the protocol `tree` uses, if they are known.
    pub tree: Option<TreeLinks>,
    /// The credentials for mutual TLS.
    pub tls: Option<Credentials>,
    /// Whether the node may listen beyond loopback without TLS.
    pub is_insecure: bool,
    /// Whether the node stays up for further solves, of a problem that may have changed.
    pub is_live: bool,
    /// How long a peer may be silent before its link counts as broken.
    pub timeout: Duration,
    /// How long a link may be down before the node gives up.
    pub wait: Duration,
    /// The least time between checkpoints.
    pub checkpoint_interval: Duration,
    /// A value of the node's variables, such as the central solution. The node records its distance
    /// from this point at every iteration.
    pub reference: Option<Vec<f64>>,
    /// The solver's settings.
    pub settings: Settings,
    /// The bounds of the shared rows.
    pub coupling: Coupling,
    /// The node's own part of the problem.
    pub data: NodeData,
}

impl Bundle {
    /// Returns the configuration file for a path, which may be that file or the bundle's folder.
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
