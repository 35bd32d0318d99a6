//! The solver's settings, which are the same at every node.

use serde::{Deserialize, Serialize};

use super::Algorithm;
use crate::problem::Consensus;

/// Keeps P_i strictly above the bound of the paper's Theorem 1.
const PAPERS_MARGIN: f64 = 0.001;

/// The solver's settings. `None` leaves a parameter to the nodes.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Settings {
    /// The method.
    #[serde(default)]
    pub method: Algorithm,
    /// The agreement protocol.
    pub consensus: Consensus,
    /// The penalty ρ. A number selects the paper's iteration.
    pub rho: Option<f64>,
    /// The quantization step Δ.
    pub delta: Option<f64>,
    /// The damping γ of the multiplier's update.
    pub gamma: f64,
    /// The factor τ of the paper's proximal term. It makes P_i at least τI.
    pub tau: Option<f64>,
    /// The relative residual at which to stop.
    pub tolerance: f64,
    /// The iteration at which to give up.
    pub max_iterations: u64,
    /// Exactly this many iterations, with no stopping test.
    pub iterations: Option<u64>,
    /// The seed of all random choices.
    pub seed: u64,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            method: Algorithm::default(),
            consensus: Consensus::default(),
            rho: None,
            delta: None,
            gamma: 1.0,
            tau: None,
            tolerance: 1e-6,
            max_iterations: 100_000,
            iterations: None,
            seed: 0,
        }
    }
}

/// A setting whose value is not allowed.
#[derive(Clone, Copy, Debug)]
pub struct OutOfRange {
    /// The setting's key in a topology file.
    pub key: &'static str,
    range: Range,
}

#[derive(Clone, Copy, Debug)]
enum Range {
    AutoOrPositive,
    /// The method of this name does not take the parameter.
    AutoUnder(&'static str),
    Fixed(&'static str),
}

impl OutOfRange {
    /// Says what the value must be, given how the user writes the word `auto`.
    pub fn range(self, auto: &str) -> String {
        match self.range {
            Range::AutoOrPositive => format!("{auto} or a number from 1e-60 to 1e60"),
            Range::AutoUnder(method) => {
                format!("{auto} under the method {method}, which chooses its own steps")
            }
            Range::Fixed(range) => range.into(),
        }
    }
}

/// Whether a parameter is left to the nodes, or is a number whose products cannot overflow.
fn is_sound(parameter: Option<f64>) -> bool {
    parameter.is_none_or(|value| (1e-60..=1e60).contains(&value))
}

impl Settings {
    /// The first setting that is out of range.
    pub fn out_of_range(&self) -> Option<OutOfRange> {
        let (key, range) = if !is_sound(self.rho) {
            ("rho", Range::AutoOrPositive)
        } else if !is_sound(self.delta) {
            ("delta", Range::AutoOrPositive)
        } else if !self.method.takes_rho_and_delta && self.rho.is_some() {
            ("rho", Range::AutoUnder(self.method.name))
        } else if !self.method.takes_rho_and_delta && self.delta.is_some() {
            ("delta", Range::AutoUnder(self.method.name))
        } else if !(self.gamma > 0.0 && self.gamma < 2.0) {
            ("gamma", Range::Fixed("above 0 and below 2"))
        } else if !is_sound(self.tau) && self.tau != Some(0.0) {
            ("tau", Range::Fixed("a number from 0 to 1e60"))
        } else if !(self.tolerance > 0.0 && self.tolerance < 1.0) {
            ("tolerance", Range::Fixed("above 0 and below 1"))
        } else if self.max_iterations == 0 {
            ("max_iterations", Range::Fixed("at least 1"))
        } else if self.iterations == Some(0) {
            ("iterations", Range::Fixed("at least 1"))
        } else {
            return None;
        };
        Some(OutOfRange { key, range })
    }

    /// t_i/ρ, given ‖A_i‖₂², for the choice P_i = t_i I − ρA_iᵀA_i in the paper's Algorithm 1.
    ///
    /// A given τ makes P_i at least τI. Without one, t_i is just above the least value for which
    /// P_i keeps the condition of Theorem 1, P_i ≻ ρ(N/(2 − γ) − 1)‖A_i‖².
    pub fn paper_weight(&self, nodes: usize, norm_squared: f64) -> f64 {
        let weight = match self.tau.zip(self.rho) {
            Some((tau, rho)) => tau / rho + norm_squared,
            None => (nodes as f64 / (2.0 - self.gamma) + PAPERS_MARGIN) * norm_squared,
        };
        // A node that is in no shared row still needs a positive weight for its proximal step.
        if weight > 0.0 { weight } else { 1.0 }
    }

    /// The least τ for which the paper proves convergence, given ‖A_i‖₂².
    pub fn tau_bound(&self, nodes: usize, norm_squared: f64) -> Option<f64> {
        Some(self.rho? * (nodes as f64 / (2.0 - self.gamma) - 1.0) * norm_squared)
    }
}
