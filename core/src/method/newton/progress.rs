//! When Newton's method gives up, and the point that it then hands over.

use serde::{Deserialize, Serialize};

use crate::method::common::Point;

/// It gives up after so many trials in which the residual has not halved, nor τ fallen.
const PATIENCE: u32 = 60;
/// A point is handed over only if its residuals are below this. A worse one, as of an infeasible or
/// unbounded problem, may be far out, and is no better a start than zero.
const WORTH_KEEPING: f64 = 1e-2;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Progress {
    /// The largest relative residual, as it was when it last halved.
    residual: Option<f64>,
    /// The trial that halved it, if that is worth keeping.
    pub best_point: Option<Point>,
    /// The trials since the residual last halved or τ last fell.
    idle_trials: u32,
}

impl Progress {
    pub fn observe(&mut self, residual: f64, point: &Point) {
        self.idle_trials = self.idle_trials.saturating_add(1);
        if self.residual.is_none_or(|best| residual < 0.5 * best) {
            self.residual = Some(residual);
            self.best_point = (residual < WORTH_KEEPING).then(|| point.clone());
            self.idle_trials = 0;
        }
    }

    pub fn note_smaller_tau(&mut self) {
        self.idle_trials = 0;
    }

    pub fn has_stalled(&self) -> bool {
        self.idle_trials >= PATIENCE
    }
}
