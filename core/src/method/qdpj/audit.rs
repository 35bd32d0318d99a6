//! The agreement that ends a solve.
//!
//! A step's own residuals belong to the old multipliers, and to guesses of the rows' terms and of
//! the objective. Before a solve is called converged, all are measured at the point to be reported.

use serde::{Deserialize, Serialize};

use super::Qdpj;
use super::state::{Phase, State};
use crate::agreement::{Agreed, Proposal};
use crate::cost::Step;
use crate::method::common::encoding::{at_least, at_most, rounded_log};
use crate::method::common::stopping::{
    self, Evidence, ObjectiveSum, Residuals, Stationarity, TakenStep, threshold,
};
use crate::method::{Method, SolveError};
use crate::sizes::nearest_to_one;
use crate::status::Status;

/// An audit's sizes hold for this many iterations, and one more for each `AUDIT_AGEING` before it.
/// Longer spans save agreements, but a size that has gone stale delays the stop.
const AUDIT_SPAN: u64 = 20;
const AUDIT_AGEING: u64 = 4;
/// A solve that ends before this iteration has no need of an early audit.
const LONG_SOLVE: u64 = 100;
/// A Δ below this share of its row's natural size is near the finest that it can be.
const EXHAUSTED: f64 = 1e-13;
/// A natural size is wrong if it is this many times what the point shows.
const WRONG_GUESS: f64 = 1e3;

/// The sizes that only an agreement of their own can give.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct AuditedSizes {
    /// The largest |A_i||x_i| of each row.
    terms: Vec<f64>,
    /// |Σ f_i|.
    objective: f64,
    /// The last iteration in which they may stand against another audit.
    holds_until: u64,
}

impl AuditedSizes {
    /// From the levels of the rows' largest terms.
    pub fn new(terms: &[i32], objective: f64, iteration: u64) -> Self {
        Self {
            terms: terms.iter().copied().map(at_least).collect(),
            objective,
            holds_until: iteration + AUDIT_SPAN + iteration / AUDIT_AGEING,
        }
    }

    fn recent(state: &State) -> Option<&Self> {
        state
            .audit
            .as_ref()
            .filter(|audit| state.iteration <= audit.holds_until)
    }
}

impl Qdpj {
    /// Of the last local step's result, at the multipliers `w`.
    pub(super) fn stationarity(&self, w: &[f64]) -> Stationarity {
        Stationarity::measure(&self.local, &self.state.natural, &self.last_step(), w)
    }

    fn last_step(&self) -> TakenStep<'_> {
        let state = &self.state;
        TakenStep {
            x: &state.latest.x,
            center: &state.current.x,
            weights: Step::new(state.metric.rho, &state.metric.variable_weights),
            w: &state.current.w,
            local_multipliers: &state.local_multipliers,
        }
    }

    /// Without a recent audit they are a generous guess, which can only bring the next on early.
    pub(super) fn row_sizes(&self) -> Vec<f64> {
        let Self {
            local, rows, state, ..
        } = self;
        let terms = match AuditedSizes::recent(state) {
            Some(audit) => audit.terms.clone(),
            None => (0..rows.count())
                .map(|row| {
                    let weight = local.nodes as f64 * state.metric.row_weights[row].sqrt();
                    state.natural.rows[row].max(state.magnitude / weight)
                })
                .collect(),
        };
        stopping::row_sizes(local, rows, &state.natural, &state.latest.s, &terms)
    }

    pub(super) fn measure_residuals(&mut self, variables: Stationarity, local_error: f64) {
        let Self {
            local, rows, state, ..
        } = &*self;
        let evidence = Evidence {
            w: &state.latest.w,
            s: &state.latest.s,
            errors: (0..rows.count())
                .map(|row| state.quantizer.error_bound(row))
                .collect(),
            row_sizes: self.row_sizes(),
            objective: AuditedSizes::recent(state).map_or(f64::INFINITY, |audit| audit.objective),
            variables,
            local_error,
        };
        self.state.residuals = Residuals::measure(local, rows, &state.natural, evidence);
    }

    /// Whether the residuals are small enough for the solve to end.
    pub(super) fn is_within_tolerance(&self) -> bool {
        let residuals = self.state.residuals;
        let worst = match self.state.far_point {
            Some(_) => residuals.violation,
            None => residuals.worst(),
        };
        worst <= threshold(&self.local)
    }

    /// An audit is due before a solve ends. It is also due when a long solve seems to keep its
    /// rows, but only by their guessed sizes. ρ is then tuned for the variables alone, and with a
    /// guess that is too large the rows would never be met.
    pub(super) fn is_audit_due(&self) -> bool {
        let state = &self.state;
        let rests_on_guess = state.iteration >= LONG_SOLVE
            && state.residuals.primal <= threshold(&self.local)
            && AuditedSizes::recent(state).is_none();
        self.is_within_tolerance() || (rests_on_guess && self.is_self_tuned())
    }

    pub(super) fn propose_audit(&mut self) -> Result<Proposal, SolveError> {
        let cost = self.objective()?;
        let (summand, cost_level) = self.objective_sum().part(cost);
        let sums = vec![summand];

        let Self { local, state, .. } = &*self;
        let w = &state.latest.w;
        let stationarity = self.stationarity(w);
        let local_error =
            stopping::local_error(local, &state.natural, &self.last_step(), w, stationarity);
        let mut maxima = vec![cost_level, rounded_log(local_error)];
        maxima.extend(stationarity.to_logs());
        maxima.extend(
            local
                .a
                .magnitude_times(&state.latest.x)
                .into_iter()
                .map(rounded_log),
        );
        Ok(Proposal {
            sums,
            maxima,
            units: None,
        })
    }

    pub(super) fn absorb_audit(&mut self, agreed: &Agreed) {
        let (own, row_terms) = agreed.maxima.split_at(4);
        let (largest_cost, local_error, stationarity) = (own[0], own[1], [own[2], own[3]]);
        let objective = self.objective_sum().size(agreed.means[0], largest_cost);
        self.state.audit = Some(AuditedSizes::new(
            row_terms,
            objective,
            self.state.iteration,
        ));
        self.measure_residuals(Stationarity::from_logs(stationarity), at_most(local_error));
        if !self.is_within_tolerance() {
            self.prepare_next_step();
            return self.correct_natural_sizes();
        }
        let state = &mut self.state;
        match state.far_point.take() {
            // The far point shows the user which variables run away.
            Some(far_point) => {
                state.latest.x = far_point;
                state.phase = Phase::done(Status::Unbounded);
            }
            None => state.phase = Phase::done(Status::Converged),
        }
    }

    /// A row whose natural size is far too large, as from a huge bound that stands for none, may be
    /// beyond the reach of any Δ and of its variables' steps. It then takes its size from the
    /// point, and the solve goes on under new weights.
    fn correct_natural_sizes(&mut self) {
        let state = &self.state;
        if !self.is_self_tuned() || matches!(state.phase, Phase::Done { .. }) {
            return;
        }
        let sizes = self.row_sizes();
        let terms = state.audit.iter().flat_map(|audit| &audit.terms);
        let ordinary = nearest_to_one(terms.copied()).max(1.0);
        let mut corrections = Vec::new();
        for (row, &natural) in state.natural.rows.iter().enumerate() {
            let (sum, error) = (state.latest.s[row], state.quantizer.error_bound(row));
            let distance = self.rows.distance(row, sum, state.latest.w[row], error);
            let is_stuck =
                distance > threshold(&self.local) * sizes[row] && error < EXHAUSTED * natural;
            let size = sizes[row].max(ordinary);
            if is_stuck && natural > WRONG_GUESS * size {
                corrections.push((row, size));
            }
        }
        if !corrections.is_empty() {
            self.state.start_from_latest();
            self.begin_anew(self.state.natural.corrected(&self.local, &corrections));
        }
    }

    fn objective_sum(&self) -> ObjectiveSum {
        let Self {
            local, rows, state, ..
        } = self;
        ObjectiveSum::new(
            local,
            rows,
            &state.natural,
            &state.latest.s,
            &state.latest.w,
        )
    }
}
