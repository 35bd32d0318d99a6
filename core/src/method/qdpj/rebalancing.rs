//! When the scales are worth changing: only while convergence is slow.
//!
//! A rebalancing costs four agreements, and makes dense costs factor anew.

use serde::{Deserialize, Serialize};

use super::state::Point;
use crate::method::LocalProblem;

/// Checks are at least this many iterations apart, so that the travel between them means something.
const SHORTEST_SPAN: u64 = 25;
/// They are also one in this many of the iterations so far apart, so that the weights settle.
const SPAN_GROWTH: u64 = 4;
/// A solve is slow unless each iteration shrinks the residual by this factor.
const GOOD_RATE: f64 = 0.87;
/// Up to this iteration, steps that shrink fast excuse a residual that does not.
const GRACE: u64 = 100;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Rebalancing {
    /// Of the last check.
    last_iteration: u64,
    last_residual: f64,
    /// The length of the last step, and of the longest since the last check.
    step: f64,
    longest_step: f64,
    /// Σ |δx| since the last check.
    pub variable_travel: Vec<f64>,
    /// Σ |δw| since the last check.
    pub row_travel: Vec<f64>,
}

impl Rebalancing {
    pub fn new(local: &LocalProblem) -> Self {
        Self {
            last_iteration: 0,
            last_residual: 1.0,
            step: 0.0,
            longest_step: 0.0,
            variable_travel: vec![0.0; local.a.columns()],
            row_travel: vec![0.0; local.a.rows()],
        }
    }

    /// Whether it is time for a check.
    pub fn is_due(&self, iteration: u64) -> bool {
        iteration >= self.last_iteration + SHORTEST_SPAN.max(self.last_iteration / SPAN_GROWTH)
    }

    pub fn add_travel(&mut self, from: &Point, to: &Point) {
        add_distances(&mut self.variable_travel, &from.x, &to.x);
        add_distances(&mut self.row_travel, &from.w, &to.w);
    }

    pub fn forget_travel(&mut self) {
        self.variable_travel.fill(0.0);
        self.row_travel.fill(0.0);
    }

    /// Notes the length of a step, in a norm that does not depend on ρ where that is balanced.
    pub fn observe(&mut self, step: f64) {
        self.step = step;
        self.longest_step = self.longest_step.max(step);
    }

    /// Makes the check, given the worst relative residual.
    pub fn is_slow(&mut self, iteration: u64, residual: f64) -> bool {
        // `powi` may differ between machines.
        let good_gain = (self.last_iteration..iteration).fold(1.0, |gain, _| gain * GOOD_RATE);
        let residual_lags = residual > good_gain * self.last_residual;
        let steps_lag = self.step >= good_gain * good_gain.sqrt() * self.longest_step;
        self.last_iteration = iteration;
        self.last_residual = residual;
        self.longest_step = self.step;
        // Steps can shrink fast while a badly scaled variable lags, but not for long unnoticed.
        residual_lags && (steps_lag || iteration > GRACE)
    }
}

fn add_distances(travel: &mut [f64], from: &[f64], to: &[f64]) {
    for ((travel, from), to) in travel.iter_mut().zip(from).zip(to) {
        *travel += (to - from).abs();
    }
}
