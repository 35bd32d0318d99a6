//! The end of a solve whose Δ is fixed, and whose error therefore has a floor (Theorem 1).

use serde::{Deserialize, Serialize};

use super::metric::Metric;
use crate::method::common::encoding::{at_most, rounded_log};

/// x is watched over windows of at least this many iterations, so that a slow drift shows.
const SHORTEST_WINDOW: u64 = 20;
/// A window is also one in this many of the iterations so far, since long solves drift slowly.
const WINDOW_GROWTH: u64 = 8;
/// The rows may be off by this many steps of Δ, as in Lemma 1.
const FIRST_ALLOWANCE: f64 = 2.0;
/// Noise can keep up a small cycle for ever, so the allowance grows by one in so many iterations.
const ITERATIONS_PER_ALLOWANCE: f64 = 200.0;

/// Notices when a fixed Δ allows no better: the rows hold to within it, and x has stopped moving.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Stall {
    /// The window's last iteration.
    due_at: u64,
    /// At the window's start.
    x: Vec<f64>,
    /// The least distance of the rows from their bounds in this window, in steps of Δ.
    nearest: f64,
}

impl Stall {
    pub fn new(variables: usize) -> Self {
        Self::starting_at(0, vec![0.0; variables])
    }

    fn starting_at(iteration: u64, x: Vec<f64>) -> Self {
        let window = SHORTEST_WINDOW.max(iteration / WINDOW_GROWTH);
        Self {
            due_at: iteration + window,
            x,
            nearest: f64::INFINITY,
        }
    }

    /// The level of this node's displacement over the window, if that ends with `iteration`.
    pub fn displacement(&self, metric: &Metric, x: &[f64], iteration: u64) -> i32 {
        if iteration == self.due_at {
            rounded_log(metric.variable_distance(x, &self.x))
        } else {
            0
        }
    }

    /// `noise` is Σ_r R_r Δ².
    pub fn has_stalled(
        &mut self,
        iteration: u64,
        x: &[f64],
        distance_in_steps: f64,
        displacement: i32,
        noise: f64,
    ) -> bool {
        self.nearest = self.nearest.min(distance_in_steps);
        if iteration < self.due_at {
            return false;
        }
        let allowance = FIRST_ALLOWANCE + iteration as f64 / ITERATIONS_PER_ALLOWANCE;
        let has_stalled = self.nearest <= allowance && at_most(displacement) <= allowance * noise;
        *self = Self::starting_at(iteration, x.to_vec());
        has_stalled
    }
}
