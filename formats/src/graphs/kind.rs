//! Generates a graph of a given kind, for a problem that brings no graph of its own.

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

/// A kind of generated graph.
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
}

/// How a graph was generated. A live network keeps this, to generate a new graph when its nodes
/// change.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Recipe {
    pub(crate) kind: Kind,
    pub(crate) out_degree: usize,
    pub(crate) seed: u64,
    pub(crate) is_undirected: bool,
}

impl Recipe {
    pub(crate) fn generate(self, nodes: usize) -> Result<Graph, TooManyLinks> {
        // The number of links is bounded first, so that a huge graph is never allocated.
        let degree = match self.kind {
            Kind::Random => self.out_degree.min(nodes),
            Kind::Complete => nodes,
            Kind::Ring | Kind::Grid => LATTICE_DEGREE,
        };
        if nodes * degree > limits::LINKS {
            return Err(TooManyLinks);
        }
        let graph = match self.kind {
            Kind::Random => Graph::random(nodes, self.out_degree, self.seed),
            Kind::Ring => Graph::ring(nodes),
            Kind::Complete => Graph::complete(nodes),
            Kind::Grid => Graph::grid(nodes),
        };
        Ok(match self.is_undirected {
            true => super::both_ways(&graph),
            false => graph,
        })
    }
}
