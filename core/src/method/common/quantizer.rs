//! How a node's φ_i becomes integers, and how the agreed integers become d̂ again.
//!
//! ```text
//! q_i = round(φ_i/Δ)        at each node
//! m   = ⌊Σ q_i/N⌋           by an agreement
//! d̂   = Δ·mean(m)           at each node
//! ```
//!
//! A [`Quantizer`] is the choice of `round` and `mean`. How fine Δ should be is the method's
//! concern: it asks for a step for each row, and gets it unless the user has fixed Δ.

use super::encoding::{exponent, power_of_two, unbiased};
use super::error::SolveError;
use crate::limits::INTEGER;

/// A rule for rounding. It has no state.
pub trait Quantizer: Send {
    /// The step Δ, if the user has fixed it.
    fn fixed_delta(&self) -> Option<f64>;

    /// Rounds a value, measured in steps of Δ, to a whole number.
    fn round(&self, steps: f64) -> f64;

    /// The estimate of the nodes' mean, in steps of Δ, from the floor of their integers' mean.
    fn mean(&self, floor: i64, nodes: usize) -> f64;
}

/// The quantizer for the setting `delta`.
pub fn chosen(delta: Option<f64>) -> Box<dyn Quantizer> {
    match delta {
        Some(delta) => Box::new(Floor { delta }),
        None => Box::new(Nearest),
    }
}

/// The paper's quantizer: q_i = ⌊φ_i/Δ⌋ and d̂ = Δ·m. Both floors bias d̂ downwards.
struct Floor {
    delta: f64,
}

impl Quantizer for Floor {
    fn fixed_delta(&self) -> Option<f64> {
        Some(self.delta)
    }

    fn round(&self, steps: f64) -> f64 {
        steps.floor()
    }

    fn mean(&self, floor: i64, _nodes: usize) -> f64 {
        floor as f64
    }
}

/// Rounding without bias, at whatever step the method asks for.
struct Nearest;

impl Quantizer for Nearest {
    fn fixed_delta(&self) -> Option<f64> {
        None
    }

    fn round(&self, steps: f64) -> f64 {
        steps.round()
    }

    fn mean(&self, floor: i64, nodes: usize) -> f64 {
        unbiased(floor, nodes)
    }
}

impl dyn Quantizer {
    /// The step Δ of a row for which the method wants this one. A power of two divides exactly, and
    /// lets a protocol compare the integers of two agreements by shifting them.
    pub fn delta(&self, wanted: f64) -> f64 {
        self.fixed_delta()
            .unwrap_or_else(|| power_of_two(exponent(wanted)))
    }

    /// The binary exponents of the steps, for [`Proposal::units`](crate::agreement::Proposal).
    /// Only their changes matter there, so those of a fixed Δ are zero.
    pub fn units(&self, deltas: &[f64]) -> Vec<i32> {
        let unit = |&delta| self.fixed_delta().map_or(exponent(delta), |_| 0);
        deltas.iter().map(unit).collect()
    }

    /// A value rounded to a multiple of Δ if that is fixed, and else the value itself.
    pub fn on_fixed_grid(&self, value: f64) -> f64 {
        self.fixed_delta()
            .map_or(value, |delta| delta * self.round(value / delta))
    }

    /// The integers q_i, given each row's Δ.
    pub fn quantize(&self, phi: &[f64], deltas: &[f64]) -> Result<Vec<i64>, SolveError> {
        let limit = INTEGER as f64;
        let rows = phi.iter().zip(deltas).enumerate();
        rows.map(|(row, (&value, &delta))| {
            let steps = self.round(value / delta);
            if self.fixed_delta().is_some() && steps.abs() >= limit {
                return Err(SolveError::DeltaTooFine { delta, row, value });
            }
            // Where a value is cut off here, the method sends it again with a coarser Δ.
            Ok(steps.clamp(-limit, limit) as i64)
        })
        .collect()
    }

    /// The sums d̂, from the agreed ⌊Σ q_i/N⌋.
    pub fn restore(&self, means: &[i64], deltas: &[f64], nodes: usize) -> Vec<f64> {
        let rows = means.iter().zip(deltas);
        rows.map(|(&floor, delta)| self.mean(floor, nodes) * delta)
            .collect()
    }
}

/// How far an agreed sum can be from the true one. Rounding and the floor of the mean each lose
/// less than one step (the paper's Lemma 1).
pub fn error_bound(delta: f64) -> f64 {
    2.0 * delta
}
