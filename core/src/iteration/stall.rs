//! The end of a solve whose Δ is fixed.

use serde::{Deserialize, Serialize};

use super::level::{at_most, level};
use super::metric::Metric;

/// Notices when a fixed Δ allows no better: the rows hold to within it, and x has stopped moving.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Stall {
    due_at: u64,
    x: Vec<f64>,
    /// The least distance of the rows from their bounds in this window, in steps of Δ.
    nearest: f64,
}

impl Stall {
    pub fn new(variables: usize) -> Self {
        Self {
            due_at: 20,
            x: vec![0.0; variables],
            nearest: f64::INFINITY,
        }
    }

    /// The level of this node's displacement over the window, if that ends with `iteration`.
    pub fn displacement(&self, metric: &Metric, x: &[f64], iteration: u64) -> i32 {
        if iteration == self.due_at {
            level(metric.variable_distance(x, &self.x))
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
        // Noise can keep up a small cycle for ever, so patience wears thin.
        let patience = 2.0 + iteration as f64 / 200.0;
        let has_stalled = self.nearest <= patience && at_most(displacement) <= patience * noise;
        *self = Self {
            due_at: iteration + 20.max(iteration / 8),
            x: x.to_vec(),
            nearest: f64::INFINITY,
        };
        has_stalled
    }
}
