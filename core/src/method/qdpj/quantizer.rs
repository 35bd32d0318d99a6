//! The paper's quantizer q_Δ: turns a node's φ_i into integers, and agreed integers into d̂.

use serde::{Deserialize, Serialize};

use crate::limits::INTEGER;
use crate::method::SolveError;
use crate::method::common::encoding::{exponent, nearest, power_of_two, unbiased};

/// The first Δ is this share of the size that a solution is guessed to have. The guess may be far
/// too large, and a Δ that is too fine costs only bits.
const FIRST_SHARE: f64 = 1e-4;
/// The noise that quantizing adds to a step stays this many times below the step. Each doubling
/// costs a bit a row.
const CLEARANCE: f64 = 8.0;
/// Δ falls by at most this factor a step, since one short step may be chance.
const FASTEST_FALL: f64 = 8.0;
/// While one side drifts the step stays long, but the other side must still settle. So Δ follows
/// the shorter move, down to these shares of the whole step.
const LEAST_VARIABLE_SHARE: f64 = 1e-9;
const LEAST_MULTIPLIER_SHARE: f64 = 1e-4;
/// Δ falls to this share of the largest value. That is a little below its rounding, since rows with
/// smaller values can still use it.
const FINEST_SHARE: f64 = f64::EPSILON / 16.0;
/// The finest resolution whose square is still a normal number.
const FINEST: f64 = 1e-150;
/// A value beyond this many steps may have been cut off, since Δ is as little as half the
/// resolution.
const SAFE_STEPS: f64 = (INTEGER / 4) as f64;

/// The length of a step in the method's norm, and those of its two parts.
#[derive(Clone, Copy, Debug)]
pub(super) struct StepLength {
    pub whole: f64,
    pub variables: f64,
    pub multipliers: f64,
}

/// A fixed step Δ, or a power of two per row that follows the size of the moves.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Quantizer {
    fixed: Option<f64>,
    /// Row r's Δ is the power of two below resolution / √R_r.
    resolution: f64,
    /// The exponent of each row's Δ in the agreement under way; zero for a fixed Δ.
    pub units: Vec<i32>,
}

impl Quantizer {
    pub fn new(fixed: Option<f64>) -> Self {
        Self {
            fixed,
            resolution: 0.0,
            units: Vec::new(),
        }
    }

    /// Sets the first Δ from the size √(Σ T c²) that a solution is guessed to have.
    pub fn begin(&mut self, size: f64, rows: usize) {
        self.resolution = FIRST_SHARE * size / (rows as f64).sqrt();
    }

    /// Row `row`'s Δ in the agreement under way.
    pub fn delta(&self, row: usize) -> f64 {
        self.fixed.unwrap_or_else(|| power_of_two(self.units[row]))
    }

    /// How far row `row`'s agreed sum can be from the true one (the paper's Lemma 1).
    pub fn error_bound(&self, row: usize) -> f64 {
        2.0 * self.delta(row)
    }

    pub fn quantize(&mut self, phi: &[f64], row_weights: &[f64]) -> Result<Vec<i64>, SolveError> {
        if let Some(delta) = self.fixed {
            self.units = vec![0; phi.len()];
            return round_down(phi, delta);
        }
        self.units = row_weights
            .iter()
            .map(|weight| exponent(self.resolution / weight.sqrt()))
            .collect();
        // Rounding to the nearest has no bias. What is cut off here is sent again.
        let values = phi.iter().enumerate();
        Ok(values
            .map(|(row, value)| nearest(value / self.delta(row)))
            .collect())
    }

    /// d̂, from the agreed ⌊Σ q_i / N⌋.
    pub fn restore(&self, means: &[i64], nodes: usize) -> Vec<f64> {
        let sums = means
            .iter()
            .enumerate()
            .map(|(row, &mean)| match self.fixed {
                // The paper's d̂ leaves the floor's bias in.
                Some(delta) => mean as f64 * delta,
                None => unbiased(mean, nodes) * self.delta(row),
            });
        sums.collect()
    }

    /// Whether some node had to cut off a value, given the largest √R_r |φ_r| of all nodes.
    /// If so, Δ is made coarse enough for the same values to be sent again.
    pub fn coarsen_if_overflowed(&mut self, magnitude: f64) -> bool {
        let has_overflowed = self.fixed.is_none() && magnitude > self.resolution * SAFE_STEPS;
        if has_overflowed {
            self.resolution = magnitude * f64::EPSILON;
        }
        has_overflowed
    }

    /// Follows a step. A slow solve damps little, so the noise of `noisy_steps` steps adds up.
    pub fn follow(&mut self, step: StepLength, magnitude: f64, noisy_steps: f64) {
        let variables = step.variables.max(LEAST_VARIABLE_SHARE * step.whole);
        // The multipliers' step counts the new sum twice.
        let multipliers = (2.0 * step.multipliers).max(LEAST_MULTIPLIER_SHARE * step.whole);
        let length = step.whole.min(variables).min(multipliers);
        let rows = self.units.len() as f64;
        let wanted = length / (CLEARANCE * noisy_steps.max(1.0).sqrt() * rows.sqrt());
        let finest = (magnitude * FINEST_SHARE).max(FINEST);
        self.resolution = wanted.max(self.resolution / FASTEST_FALL).max(finest);
    }
}

/// ⌊φ/Δ⌋, as in the paper.
fn round_down(phi: &[f64], delta: f64) -> Result<Vec<i64>, SolveError> {
    if let Some(row) = phi
        .iter()
        .position(|value| (value / delta).abs() >= INTEGER as f64)
    {
        let value = phi[row];
        return Err(SolveError::DeltaTooFine { delta, row, value });
    }
    Ok(phi
        .iter()
        .map(|value| (value / delta).floor() as i64)
        .collect())
}
