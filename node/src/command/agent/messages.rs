//! The messages between the launcher and an agent. Each is one line of JSON.

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD as BASE64;
use qdpj_formats::Files;
use serde::{Deserialize, Serialize};

use crate::net::tunnel::Packet;

/// What the launcher asks of an agent.
#[derive(Debug, Serialize, Deserialize)]
pub enum Order {
    /// Take over the checkpoints in a folder of this name beside the agent's own, where version
    /// 0.1.0 kept them.
    Inherit(String),
    /// Write a node's bundle and start it.
    Start {
        /// The node's number at the launcher.
        node: usize,
        /// The node's name.
        name: String,
        /// The bundle's files by name, in base 64. It is empty if the agent has had them before.
        files: Vec<(String, String)>,
        /// Further arguments of the node.
        arguments: Vec<String>,
    },
    /// End the node with this number for good, and remove its bundle.
    Dismiss(usize),
    /// Open a tunnel to a node.
    Dial {
        /// The number that the tunnel's packets will carry.
        tunnel: u64,
        /// The host on which the node listens.
        host: String,
        /// The port on which the node listens.
        port: u16,
    },
    /// Pass these bytes on to a node, through its tunnel.
    Packet(Packet),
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

/// What the agent says.
#[derive(Debug, Serialize, Deserialize)]
pub enum Report {
    /// What has become of the node with this number.
    Node(usize, NodeReport),
    /// What a node sends through a tunnel.
    Packet(Packet),
    /// A sign that the agent is alive.
    Heartbeat,
}

/// What becomes of a node.
#[derive(Debug, Serialize, Deserialize)]
pub enum NodeReport {
    /// The node listens on this port.
    Listening(u16),
    /// The node has logged this line.
    Logged(String),
    /// The node has ended. The text says how, and the flag is false if a signal killed it.
    Ended(String, bool),
}

impl From<Packet> for Order {
    fn from(packet: Packet) -> Self {
        Self::Packet(packet)
    }
}

impl From<Packet> for Report {
    fn from(packet: Packet) -> Self {
        Self::Packet(packet)
    }
}

/// Decodes the files of [`Order::Start`].
pub(super) fn decode(encoded: Vec<(String, String)>) -> std::io::Result<Files> {
    let mut files = Vec::new();
    for (name, content) in encoded {
        files.push((name, BASE64.decode(content).map_err(std::io::Error::other)?));
    }
    Ok(Files(files))
}
