//! When the scales are worth changing.
//!
//! A *rebalancing* sets each scale anew from the length of the path that its variable or multiplier
//! has covered lately. It costs four agreements, and makes dense costs factor anew. So it is done
//! only while convergence is slow.

use serde::{Deserialize, Serialize};

use crate::method::admm::step::AdmmStep;
use crate::method::common::LocalProblem;

/// Checks are at least this many iterations apart, so that the paths between them mean something.
const SHORTEST_SPAN: u64 = 25;
/// They are also one in this many of the iterations so far apart, so that the weights settle.
const SPAN_GROWTH: u64 = 4;
/// A solve is slow unless each iteration shrinks the residual by this factor.
const GOOD_RATE: f64 = 0.87;
/// Up to this iteration, steps that shrink fast excuse a residual that does not.
const GRACE: u64 = 100;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Rebalancing {
    /// The iteration of the last check for slowness, and the worst residual then.
    last_iteration: u64,
    last_residual: f64,
    /// The length of the last step, and of the longest since the last check.
    step: f64,
    longest_step: f64,
    /// Σ |δx_j| over the steps since the last check, for each variable.
    pub variable_paths: Vec<f64>,
    /// Σ |δw_r| over the same steps, for each row.
    pub row_paths: Vec<f64>,
}

impl Rebalancing {
    pub fn new(local: &LocalProblem) -> Self {
        Self {
            last_iteration: 0,
            last_residual: 1.0,
            step: 0.0,
            longest_step: 0.0,
            variable_paths: vec![0.0; local.a.columns()],
            row_paths: vec![0.0; local.a.rows()],
        }
    }

    /// Whether it is time for a check.
    pub fn is_due(&self, iteration: u64) -> bool {
        iteration >= self.last_iteration + SHORTEST_SPAN.max(self.last_iteration / SPAN_GROWTH)
    }

    /// Adds a step of this length to the paths.
    pub fn observe(&mut self, step: &AdmmStep, length: f64) {
        add_distances(&mut self.variable_paths, &step.start.x, &step.end.x);
        add_distances(&mut self.row_paths, &step.start.w, &step.end.w);
        // Times √ρ, lengths can be compared across changes of ρ.
        self.step = length * step.weights.rho.sqrt();
        self.longest_step = self.longest_step.max(self.step);
    }

    pub fn forget_paths(&mut self) {
        self.variable_paths.fill(0.0);
        self.row_paths.fill(0.0);
    }

    /// Makes the check, given the worst relative residual. The paths are kept only if the solve is
    /// slow, for the rebalancing that then follows.
    pub fn is_slow(&mut self, iteration: u64, residual: f64) -> bool {
        // This is a power, but `powi` may differ between machines.
        let good_gain = (self.last_iteration..iteration).fold(1.0, |gain, _| gain * GOOD_RATE);
        let residual_lags = residual > good_gain * self.last_residual;
        // To excuse the residual, the steps must have shrunk faster still, by that gain to the
        // power 1.5.
        let steps_lag = self.step >= good_gain * good_gain.sqrt() * self.longest_step;
        self.last_iteration = iteration;
        self.last_residual = residual;
        self.longest_step = self.step;
        // Steps can shrink fast while a badly scaled variable lags, so they are no excuse for long.
        let is_slow = residual_lags && (steps_lag || iteration > GRACE);
        if !is_slow {
            self.forget_paths();
        }
        is_slow
    }
}

fn add_distances(paths: &mut [f64], from: &[f64], to: &[f64]) {
    for ((path, from), to) in paths.iter_mut().zip(from).zip(to) {
        *path += (to - from).abs();
    }
}
