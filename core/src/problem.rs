//! What all nodes know in common: the coupling rows and the solver's settings.

use serde::{Deserialize, Serialize};

/// Keeps P_i strictly above the bound of the paper's Theorem 1.
const PAPERS_MARGIN: f64 = 0.001;

/// The bounds of lower ≤ Σ A_i x_i ≤ upper. They are equal on an equality row.
#[derive(Clone, Debug, PartialEq)]
pub struct Coupling {
    /// One per row; may be −∞.
    pub lower: Vec<f64>,
    /// One per row; may be +∞.
    pub upper: Vec<f64>,
}

impl Coupling {
    /// Σ A_i x_i = b.
    pub fn equals(b: Vec<f64>) -> Self {
        Self {
            lower: b.clone(),
            upper: b,
        }
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.lower.len()
    }

    /// The point of a row's range that is nearest to `value`.
    pub fn clip(&self, row: usize, value: f64) -> f64 {
        value.clamp(self.lower[row], self.upper[row])
    }

    /// The largest distance of a row's sum from its range.
    pub fn violation(&self, sums: &[f64]) -> f64 {
        sums.iter()
            .enumerate()
            .map(|(row, &sum)| (sum - self.clip(row, sum)).abs())
            .fold(0.0, f64::max)
    }
}

/// How nodes agree on a sum. The choice never changes a result.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Consensus {
    /// Finite-time quantized averaging, tuned.
    #[default]
    Dfqac,
    /// Finite-time quantized averaging as the paper lists it.
    DfqacPlain,
    /// An exact sum up one tree, and the result down another.
    Tree,
}

impl Consensus {
    /// Every protocol, by the name that users give it.
    pub const NAMES: [(&str, Self); 3] = [
        ("dfqac", Self::Dfqac),
        ("dfqac-plain", Self::DfqacPlain),
        ("tree", Self::Tree),
    ];

    /// The name that users give it.
    pub fn name(self) -> &'static str {
        Self::NAMES[self as usize].0
    }
}

/// How the nodes move towards the optimum.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Algorithm {
    /// QDPJ-ADMM, the paper's.
    #[default]
    Qdpj,
    /// Newton's method on the prices.
    Newton,
}

impl Algorithm {
    /// Every method, by the name that users give it.
    pub const NAMES: [(&str, Self); 2] = [("qdpj", Self::Qdpj), ("newton", Self::Newton)];

    /// The name that users give it.
    pub fn name(self) -> &'static str {
        Self::NAMES[self as usize].0
    }
}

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
    /// The proximal weight τ.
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

/// A setting that has no meaning.
#[derive(Clone, Copy, Debug)]
pub struct OutOfRange {
    /// Its key in a file.
    pub key: &'static str,
    range: Range,
}

#[derive(Clone, Copy, Debug)]
enum Range {
    AutoOrPositive,
    /// It belongs to the other method.
    Auto,
    Fixed(&'static str),
}

impl OutOfRange {
    /// What it must be, given how the user writes the word `auto`.
    pub fn range(self, auto: &str) -> String {
        match self.range {
            Range::AutoOrPositive => format!("{auto} or a number from 1e-60 to 1e60"),
            Range::Auto => format!("{auto} under the method newton, which chooses its own steps"),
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
        } else if self.method == Algorithm::Newton && self.rho.is_some() {
            ("rho", Range::Auto)
        } else if self.method == Algorithm::Newton && self.delta.is_some() {
            ("delta", Range::Auto)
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

    /// t_i / ρ of the paper's iteration, given ‖A_i‖₂². With P_i = t_i I − ρ A_iᵀA_i, the local
    /// step is a plain proximal one.
    pub fn paper_weight(&self, nodes: usize, norm_squared: f64) -> f64 {
        let weight = match self.tau.zip(self.rho) {
            Some((tau, rho)) => tau / rho + norm_squared,
            None => (nodes as f64 / (2.0 - self.gamma) + PAPERS_MARGIN) * norm_squared,
        };
        if weight > 0.0 { weight } else { 1.0 }
    }

    /// The least τ for which the paper proves convergence, given ‖A_i‖₂².
    pub fn tau_bound(&self, nodes: usize, norm_squared: f64) -> Option<f64> {
        Some(self.rho? * (nodes as f64 / (2.0 - self.gamma) - 1.0) * norm_squared)
    }
}
