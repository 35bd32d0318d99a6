//! After a step: whether the solve ends, or makes a check that may end it.

use super::state::{Phase, SelfTuned};
use crate::agreement::Agreed;
use crate::method::admm::exchange::Signals;
use crate::method::common::LocalProblem;
use crate::method::common::encoding::at_most;
use crate::method::common::stopping::threshold;
use crate::sizes::nearest_to_one;
use crate::status::Status;

/// A solve that ends before this iteration has no need to check the rows' sizes early.
const LONG_SOLVE: u64 = 100;
/// A Δ below this share of its row's natural size is near the finest that it can be.
const EXHAUSTED: f64 = 1e-13;
/// A natural size is wrong if it is this many times what the point shows.
const WRONG_GUESS: f64 = 1e3;

impl SelfTuned {
    /// The phase that follows the last step, or `None` if that is simply the next step.
    pub(super) fn ending_or_check(
        &mut self,
        local: &LocalProblem,
        signals: Signals,
    ) -> Option<Phase> {
        let seeks_proof = self.seeks_proof();
        if let Some(ending) = self.monitor.ending(local, &self.step, signals, seeks_proof) {
            return Some(Phase::Done(ending));
        }
        if local.settings.iterations.is_some() {
            return None;
        }
        if seeks_proof && let Some(check) = self.suspect_ray(at_most(signals.growth)) {
            return Some(Phase::Ray(check));
        }
        (self.is_within_tolerance(local) || self.rests_on_guess(local)).then_some(Phase::FinalCheck)
    }

    pub(super) fn is_within_tolerance(&self, local: &LocalProblem) -> bool {
        match self.runaway.far_point {
            // Once a ray of descent is proved, any feasible point settles the matter.
            Some(_) => self.monitor.residuals.violation <= threshold(local),
            None => self.monitor.is_within_tolerance(local),
        }
    }

    /// Whether a long solve seems to keep its rows, but only by their guessed sizes. ρ is then
    /// tuned for the variables alone, and with a guess that is too large the rows would never be
    /// met. The final check measures the true sizes.
    fn rests_on_guess(&self, local: &LocalProblem) -> bool {
        let monitor = &self.monitor;
        monitor.iteration >= LONG_SOLVE
            && monitor.residuals.primal <= threshold(local)
            && monitor.recent_sizes().is_none()
    }

    pub(super) fn absorb_final_check(&mut self, local: &LocalProblem, agreed: &Agreed) {
        self.monitor.absorb_final_check(local, &self.step, agreed);
        if !self.is_within_tolerance(local) {
            self.prepare_next_step(local);
            if !matches!(self.phase, Phase::Done(_)) {
                self.correct_natural_sizes(local);
            }
        } else if let Some(far_point) = self.runaway.far_point.take() {
            // The far point shows the user which variables run away.
            self.step.end.x = far_point;
            self.phase = Phase::Done(Status::Unbounded.into());
        } else {
            self.phase = Phase::Done(Status::Converged.into());
        }
    }

    /// A row's natural size may be far too large, as when a huge bound stands for none. Its Δ and
    /// its variables' steps are then too coarse to meet it. Such a row takes its size from the
    /// point, and the solve goes on under new weights.
    fn correct_natural_sizes(&mut self, local: &LocalProblem) {
        let (monitor, end) = (&self.monitor, &self.step.end);
        let (sizes, errors) = (monitor.row_sizes(local, &self.step), monitor.sum_errors());
        // A row whose terms are all near zero says nothing of its size, and takes an ordinary one.
        let terms = monitor.checked.iter().flat_map(|checked| &checked.terms);
        let ordinary = nearest_to_one(terms.copied()).max(1.0);
        let mut corrections = Vec::new();
        for (row, &natural) in monitor.natural.rows.iter().enumerate() {
            let distance = local
                .rows
                .distance(row, end.s[row], end.w[row], errors[row]);
            let is_stuck =
                distance > threshold(local) * sizes[row] && errors[row] < EXHAUSTED * natural;
            let size = sizes[row].max(ordinary);
            if is_stuck && natural > WRONG_GUESS * size {
                corrections.push((row, size));
            }
        }
        if !corrections.is_empty() {
            let natural = monitor.natural.corrected(local, &corrections);
            self.restart_at_end();
            self.begin_anew(local, natural);
        }
    }
}
