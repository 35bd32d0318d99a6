//! What the command line says in place of a topology file.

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
    /// Generated.
    Kind(Kind),
    /// Read.
    File(PathBuf),
}

/// What the command line says in place of the file.
#[derive(Clone, Debug, Default)]
#[allow(missing_docs, reason = "each is the file's key of the same name")]
pub struct Overrides {
    pub graph: Option<GraphChoice>,
    /// The key `directed`.
    pub edges: Edges,
    pub model: Option<Model>,
    pub ignore_angle_limits: bool,
    pub method: Option<Algorithm>,
    pub consensus: Option<Consensus>,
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
    /// The settings, with these in place of theirs.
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
