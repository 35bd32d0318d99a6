//! What all nodes know in common: the shared rows, and the protocol by which they agree.

use serde::{Deserialize, Serialize};

/// The bounds of lower ≤ Σ A_i x_i ≤ upper. They are equal on an equality row.
#[derive(Clone, Debug, PartialEq)]
pub struct Coupling {
    /// The lower bound of each row, which may be −∞.
    pub lower: Vec<f64>,
    /// The upper bound of each row, which may be +∞.
    pub upper: Vec<f64>,
}

impl Coupling {
    /// The rows Σ A_i x_i = b.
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
    /// Finite-time quantized average consensus, changed to need fewer rounds and bytes.
    #[default]
    Dfqac,
    /// Finite-time quantized average consensus, exactly as the paper's Algorithm 2 lists it.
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
        // `NAMES` lists the variants in the order of their declaration.
        Self::NAMES[self as usize].0
    }
}
