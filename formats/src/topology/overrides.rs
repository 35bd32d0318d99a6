//! The command line's options that override keys of a topology file.

use std::path::PathBuf;

use qdpj_core::method::{Algorithm, Settings};
use qdpj_core::problem::Consensus;
use serde::{Deserialize, Serialize};

use crate::graphs::{Edges, Kind};
use crate::matpower::Model;
use crate::tables::link::LinkModel;

/// A graph, by its kind or its file.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum GraphChoice {
    /// A generated graph of this kind.
    Kind(Kind),
    /// The graph in this file.
    File(PathBuf),
}

/// The values that the command line gives in place of the file's. `None` keeps the file's value.
#[derive(Clone, Debug, Default)]
#[allow(missing_docs, reason = "each is the file's key of the same name")]
pub struct Overrides {
    pub graph: Option<GraphChoice>,
    /// `Undirected` overrides the key `directed`.
    pub edges: Edges,
    pub model: Option<Model>,
    pub ignore_angle_limits: bool,
    pub method: Option<Algorithm>,
    pub consensus: Option<Consensus>,
    /// `Some(None)` stands for `auto`, here and in `delta`.
    pub rho: Option<Option<f64>>,
    pub delta: Option<Option<f64>>,
    pub gamma: Option<f64>,
    pub tau: Option<f64>,
    pub tolerance: Option<f64>,
    pub max_iterations: Option<u64>,
    pub iterations: Option<u64>,
    pub seed: Option<u64>,
    pub link_model: LinkModel,
}

impl Overrides {
    /// Returns the file's settings, with the overridden ones replaced.
    pub fn apply(&self, file: Settings) -> Settings {
        Settings {
            method: self.method.unwrap_or(file.method),
            consensus: self.consensus.unwrap_or(file.consensus),
            rho: self.rho.unwrap_or(file.rho),
            delta: self.delta.unwrap_or(file.delta),
            gamma: self.gamma.unwrap_or(file.gamma),
            tau: self.tau.or(file.tau),
            tolerance: self.tolerance.unwrap_or(file.tolerance),
            max_iterations: self.max_iterations.unwrap_or(file.max_iterations),
            iterations: self.iterations.or(file.iterations),
            seed: self.seed.unwrap_or(file.seed),
        }
    }
}
