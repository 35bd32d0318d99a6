//! The agreement that confirms convergence.
//!
//! To save bytes, an iteration measures its residuals only roughly. It takes the variables' at the
//! old multipliers, and it guesses the sizes of the rows and of the objective. Before a solve is
//! called converged, one more agreement measures all of these at the point to be reported.

use super::monitor::{CheckedSizes, Monitor};
use super::step::AdmmStep;
use crate::agreement::{Agreed, Proposal};
use crate::method::common::encoding::{at_least, at_most, rounded_log};
use crate::method::common::stopping::{self, ObjectiveSum, Stationarity};
use crate::method::common::{LocalProblem, SolveError};

/// The sizes from a check that failed are trusted for this many iterations, and for one more in
/// every `AGEING` that came before it. Longer spans save agreements, but a stale size delays the
/// stop.
const SPAN: u64 = 20;
const AGEING: u64 = 4;

impl Monitor {
    pub fn propose_final_check(
        &self,
        local: &mut LocalProblem,
        step: &AdmmStep,
    ) -> Result<Proposal, SolveError> {
        let cost = step.objective(local)?;
        let (end, taken) = (&step.end, step.taken());
        let (summand, cost) = ObjectiveSum::new(local, &self.natural, &end.s, &end.w).part(cost);
        let stationarity = Stationarity::measure(local, &self.natural, &taken, &end.w);
        let local_error = stopping::local_error(local, &self.natural, &taken, &end.w, stationarity);

        let mut maxima = vec![cost, rounded_log(local_error)];
        maxima.extend(stationarity.to_logs());
        maxima.extend(local.a.magnitude_times(&end.x).into_iter().map(rounded_log));
        Ok(Proposal {
            sums: vec![summand],
            maxima,
            units: None,
        })
    }

    /// Replaces the rough residuals by the measured ones.
    pub fn absorb_final_check(&mut self, local: &LocalProblem, step: &AdmmStep, agreed: &Agreed) {
        let (head, row_terms) = agreed.maxima.split_at(4);
        let (largest_cost, local_error, stationarity) = (head[0], head[1], [head[2], head[3]]);
        let objective = ObjectiveSum::new(local, &self.natural, &step.end.s, &step.end.w);
        // Sizes are rounded down and errors up, so that rounding cannot make the test pass.
        self.checked = Some(CheckedSizes {
            terms: row_terms.iter().copied().map(at_least).collect(),
            objective: objective.size(agreed.means[0], largest_cost),
            holds_until: self.iteration + SPAN + self.iteration / AGEING,
        });
        self.measure(local, step, stationarity, at_most(local_error));
    }
}
