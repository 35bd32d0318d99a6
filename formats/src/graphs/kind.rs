//! Graphs that are generated.

use qdpj_core::graph::Graph;
use qdpj_core::limits;
use serde::{Deserialize, Serialize};

/// The most links that leave a node of a ring or a grid.
const LATTICE_DEGREE: usize = 4;

#[derive(Debug, thiserror::Error)]
#[error(
    "the graph would have more than the limit of {} links; choose a sparser one",
    limits::LINKS
)]
pub(crate) struct TooManyLinks;

/// A generated graph.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Kind {
    /// A directed ring plus random links.
    Random,
    /// A directed ring.
    Ring,
    /// All to all.
    Complete,
    /// A near-square grid, linked both ways.
    Grid,
}

impl Kind {
    /// Every kind, by the name that users give it.
    pub const NAMES: [(&str, Self); 4] = [
        ("random", Self::Random),
        ("ring", Self::Ring),
        ("complete", Self::Complete),
        ("grid", Self::Grid),
    ];

    pub(crate) fn generate(
        self,
        nodes: usize,
        out_degree: usize,
        seed: u64,
    ) -> Result<Graph, TooManyLinks> {
        let degree = match self {
            Self::Random => out_degree.min(nodes),
            Self::Complete => nodes,
            Self::Ring | Self::Grid => LATTICE_DEGREE,
        };
        if nodes * degree > limits::LINKS {
            return Err(TooManyLinks);
        }
        Ok(match self {
            Self::Random => Graph::random(nodes, out_degree, seed),
            Self::Ring => Graph::ring(nodes),
            Self::Complete => Graph::complete(nodes),
            Self::Grid => Graph::grid(nodes),
        })
    }
}
