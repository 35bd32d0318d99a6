//! Turns a node's φ_i = N A_i x_i − b into integers, and agreed integers back into a sum.

use serde::{Deserialize, Serialize};

use super::SolveError;
use super::level::{exponent, power_of_two};
use crate::limits::INTEGER;

/// The noise that quantizing adds to a step stays this many times below the step.
const CLEARANCE: f64 = 8.0;

/// A fixed step Δ, or a power of two per row that follows the size of the moves.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Quantizer {
    fixed: Option<f64>,
    /// Row r's step is the power of two below grain / √R_r.
    grain: f64,
    /// The exponent of each row's step in the agreement under way; zero for a fixed Δ.
    pub units: Vec<i32>,
}

impl Quantizer {
    pub fn new(fixed: Option<f64>) -> Self {
        Self {
            fixed,
            grain: 0.0,
            units: Vec::new(),
        }
    }

    /// Sets the first grain, far below the size √(Σ T c²) that a solution is guessed to have.
    pub fn begin(&mut self, size: f64, rows: usize) {
        self.grain = 1e-4 * size / (rows as f64).sqrt();
    }

    /// Row `row`'s step in the agreement under way.
    pub fn step(&self, row: usize) -> f64 {
        self.fixed.unwrap_or_else(|| power_of_two(self.units[row]))
    }

    /// How far row `row`'s agreed sum can be from the true one (the paper's Lemma 1).
    pub fn doubt(&self, row: usize) -> f64 {
        2.0 * self.step(row)
    }

    pub fn quantize(
        &mut self,
        values: &[f64],
        row_weights: &[f64],
    ) -> Result<Vec<i64>, SolveError> {
        let unit = |weight: &f64| {
            if self.fixed.is_some() {
                0
            } else {
                exponent(self.grain / weight.sqrt())
            }
        };
        self.units = row_weights.iter().map(unit).collect();
        let quantize = |(row, &value): (usize, &f64)| match self.fixed {
            Some(delta) if (value / delta).abs() >= INTEGER as f64 => {
                Err(SolveError::DeltaTooFine { delta, row, value })
            }
            Some(delta) => Ok((value / delta).floor() as i64),
            None => Ok((value / self.step(row))
                .round()
                .clamp(-INTEGER as f64, INTEGER as f64) as i64),
        };
        values.iter().enumerate().map(quantize).collect()
    }

    /// The agreed Σ A_i x_i − b.
    pub fn restore(&self, means: &[i64], nodes: usize) -> Vec<f64> {
        // The floor of a mean is low by this much on average. An exact zero is kept as it is.
        let lost = if self.fixed.is_some() {
            0.0
        } else {
            0.5 - 0.5 / nodes as f64
        };
        let restore = |(row, &mean): (usize, &i64)| {
            if mean == 0 {
                0.0
            } else {
                (mean as f64 + lost) * self.step(row)
            }
        };
        means[..self.units.len()]
            .iter()
            .enumerate()
            .map(restore)
            .collect()
    }

    /// Whether some node had to cut off a value, given the largest √R_r |φ_r| of all nodes.
    /// If so, the grain is made coarse enough for the same values to be sent again.
    pub fn overflowed(&mut self, magnitude: f64) -> bool {
        let overflowed = self.fixed.is_none() && magnitude > self.grain * (INTEGER / 4) as f64;
        if overflowed {
            self.grain = magnitude * f64::EPSILON;
        }
        overflowed
    }

    /// Follows a step of length `residual`, made of the moves of the variables and the multipliers.
    pub fn follow(
        &mut self,
        residual: f64,
        (variables, multipliers): (f64, f64),
        magnitude: f64,
        span: f64,
    ) {
        // While one side drifts the step stays long, but the other side must still settle.
        let length = residual
            .min(variables.max(1e-9 * residual))
            .min((2.0 * multipliers).max(1e-4 * residual));
        // A slow solve damps little, so the noise of about `span` steps adds up.
        let wanted = length / (CLEARANCE * span.max(1.0).sqrt() * (self.units.len() as f64).sqrt());
        self.grain = wanted
            .max(self.grain / 8.0)
            .max(magnitude * f64::EPSILON)
            .max(1e-150);
    }

    /// A larger ρ shortens the variables' next moves.
    pub fn anticipate(&mut self, rho_factor: f64) {
        self.grain /= rho_factor.max(1.0).sqrt();
    }
}
