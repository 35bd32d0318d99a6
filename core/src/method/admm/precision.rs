//! How fine Δ must be, when the user leaves it to the nodes.
//!
//! A fixed Δ puts a floor under the error (the paper's Theorem 1), and is needlessly fine at the
//! start. So Δ follows the length of the last step instead. The noise of quantizing then stays a
//! small share of the progress, and the integers stay a few bits long throughout the solve.

use serde::{Deserialize, Serialize};

use super::step::{StepLength, Weights};
use crate::limits::INTEGER;
use crate::method::common::LocalProblem;

/// The first Δ is this share of the size that a solution is guessed to have. The guess may be far
/// too large, and a Δ that is too fine costs only bits.
const FIRST_SHARE: f64 = 1e-4;
/// The noise that quantizing adds to a step stays this many times below the step. Each doubling
/// costs a bit a row.
const CLEARANCE: f64 = 8.0;
/// Δ falls by at most this factor a step, since one short step may be chance.
const FASTEST_FALL: f64 = 8.0;
/// While the multipliers drift the step stays long, but the variables must still settle, and the
/// other way round. So Δ follows the shorter of the two moves, down to these shares of the step.
const LEAST_VARIABLE_SHARE: f64 = 1e-9;
const LEAST_MULTIPLIER_SHARE: f64 = 1e-4;
/// Δ falls no lower than this share of the largest value sent. That is a little below the rounding
/// of that value, since rows with smaller values can still use the digits.
const FINEST_SHARE: f64 = f64::EPSILON / 16.0;
/// The finest resolution whose square is still a normal number.
const FINEST: f64 = 1e-150;
/// A value beyond this many times the resolution may have been cut off, since Δ is as little as
/// half the resolution.
const SAFE_STEPS: f64 = (INTEGER / 4) as f64;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Precision {
    /// Row r asks for the step resolution/√R_r, so all rows add the same noise in the weighted
    /// norm.
    pub resolution: f64,
    /// Each row's Δ in the last agreement on φ.
    pub deltas: Vec<f64>,
}

impl Precision {
    /// Sets the first resolution, from the weighted norm that a solution is guessed to have.
    pub fn begin(&mut self, size: f64, rows: usize) {
        self.resolution = FIRST_SHARE * size / (rows as f64).sqrt();
    }

    /// Sets each row's Δ for the agreement that is about to begin.
    pub fn choose_deltas(&mut self, local: &LocalProblem, weights: &Weights) {
        let wanted = weights.rows.iter().map(|row| self.resolution / row.sqrt());
        self.deltas = wanted.map(|delta| local.quantizer.delta(delta)).collect();
    }

    /// Whether some node had to cut off a value, given the largest √R_r |φ_r| of all nodes.
    /// If so, Δ is made coarse enough for the same values to be sent again.
    pub fn coarsen_if_overflowed(&mut self, local: &LocalProblem, magnitude: f64) -> bool {
        let is_free = local.quantizer.fixed_delta().is_none();
        let has_overflowed = is_free && magnitude > self.resolution * SAFE_STEPS;
        if has_overflowed {
            self.resolution = magnitude * f64::EPSILON;
        }
        has_overflowed
    }

    /// Sets the resolution after a step. A slow solve damps little, so the noise of `noisy_steps`
    /// steps adds up, as in a random walk.
    pub fn follow(&mut self, step: StepLength, magnitude: f64, noisy_steps: f64) {
        let variables = step.variables.max(LEAST_VARIABLE_SHARE * step.whole);
        // In w⁺ = w + ρR(2s⁺ − s), the new sum s⁺ has the factor two.
        let multipliers = (2.0 * step.multipliers).max(LEAST_MULTIPLIER_SHARE * step.whole);
        let length = step.whole.min(variables).min(multipliers);
        let rows = self.deltas.len() as f64;
        let wanted = length / (CLEARANCE * noisy_steps.max(1.0).sqrt() * rows.sqrt());
        let finest = (magnitude * FINEST_SHARE).max(FINEST);
        self.resolution = wanted.max(self.resolution / FASTEST_FALL).max(finest);
    }
}
