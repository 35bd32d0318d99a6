//! The end of a solve whose Δ is fixed.
//!
//! Its error has a floor in proportion to Δ (the paper's Theorem 1), so it may never meet the
//! tolerance. It ends with the status `resolution_limit` once the rows hold to a few Δ, and x has
//! moved over a whole window of iterations by no more than noise explains.

use serde::{Deserialize, Serialize};

use super::step::AdmmStep;
use crate::matrix::max_norm;
use crate::method::common::LocalProblem;
use crate::method::common::encoding::{at_most, rounded_log};

/// x is watched over windows of at least this many iterations, so that a slow drift shows.
const SHORTEST_WINDOW: u64 = 20;
/// A window is also one in this many of the iterations so far, since long solves drift slowly.
const WINDOW_GROWTH: u64 = 8;
/// The rows may be off by this many steps of Δ, as in Lemma 1.
const FIRST_ALLOWANCE: f64 = 2.0;
/// Noise can keep up a small cycle for ever, so the allowance grows by one in so many iterations.
const ITERATIONS_PER_ALLOWANCE: f64 = 200.0;

/// The window that is being watched.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Stall {
    /// The window's last iteration.
    due_at: u64,
    /// The variables at the window's start.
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

    /// The rounded logarithm of this node's squared move over the window, if the window ends with
    /// `iteration`. In other iterations it is zero, which is cheap to send.
    pub fn displacement(&self, step: &AdmmStep, iteration: u64) -> i32 {
        match iteration == self.due_at {
            true => rounded_log(step.weights.variable_distance(&step.end.x, &self.x)),
            false => 0,
        }
    }

    /// Takes an iteration, and the largest `displacement` of all nodes. Returns whether the solve
    /// has stalled.
    pub fn observe(
        &mut self,
        local: &LocalProblem,
        step: &AdmmStep,
        iteration: u64,
        delta: f64,
        displacement: i32,
    ) -> bool {
        let distance = max_norm(local.rows.distances(&step.end.s, &step.end.w));
        self.nearest = self.nearest.min(distance / delta);
        if iteration < self.due_at {
            return false;
        }
        let allowance = FIRST_ALLOWANCE + iteration as f64 / ITERATIONS_PER_ALLOWANCE;
        // An error of Δ in every row has this squared length in the step's norm.
        let noise = delta * delta * step.weights.row_total();
        let has_stalled = self.nearest <= allowance && at_most(displacement) <= allowance * noise;
        *self = Self::starting_at(iteration, step.end.x.clone());
        has_stalled
    }
}
