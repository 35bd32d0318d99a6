//! The agreement that ends a solve.
//!
//! A step's own residuals belong to the old multipliers, and to guesses of the rows' terms and of
//! the objective. Before a solve is called converged, all are measured at the point to be reported.

use super::Qdpj;
use super::state::Phase;
use super::stopping::{AuditedSizes, Stationarity, least_objective, threshold};
use crate::agreement::{Agreed, Proposal};
use crate::method::level::{at_least, at_most, level};
use crate::method::{Method, SolveError};
use crate::status::Status;

/// A node's part of the objective is cut off at this many units, so that it fits the integers.
const LARGEST_COST: f64 = (1u64 << 60) as f64;

impl Qdpj {
    /// Whether the residuals are small enough for the solve to end.
    pub(super) fn is_within_tolerance(&self) -> bool {
        let residuals = self.state.residuals;
        let worst = match self.state.far_point {
            Some(_) => residuals.violation,
            None => residuals.worst(),
        };
        worst <= threshold(&self.local)
    }

    pub(super) fn propose_audit(&mut self) -> Result<Proposal, SolveError> {
        let cost = self.objective()?;
        // A cost that is no number must not pass for a large one, beside which any gap is small.
        let cost = if cost.is_finite() { cost } else { 0.0 };
        let units = cost * self.local.nodes as f64 / self.objective_unit();
        let sums = vec![units.clamp(-LARGEST_COST, LARGEST_COST).round() as i64];

        let Self { local, state, .. } = self;
        let mut maxima = vec![level(cost)];
        maxima.extend(Stationarity::measure(local, state, &state.latest.w).to_levels());
        maxima.extend(
            local
                .a
                .magnitude_times(&state.latest.x)
                .into_iter()
                .map(level),
        );
        Ok(Proposal {
            sums,
            maxima,
            units: None,
        })
    }

    pub(super) fn absorb_audit(&mut self, agreed: &Agreed) {
        let (own, row_terms) = agreed.maxima.split_at(3);
        let (largest_cost, stationarity) = (own[0], [own[1], own[2]]);
        let objective = self.objective_size(agreed.means[0], largest_cost);
        self.state.audit = Some(AuditedSizes::new(
            row_terms,
            objective,
            self.state.iteration,
        ));
        self.measure_residuals(Stationarity::from_levels(stationarity));
        if !self.is_within_tolerance() {
            return self.prepare_next_step();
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

    /// The unit in which the objective is agreed: the least that it counts as.
    fn objective_unit(&self) -> f64 {
        let latest = &self.state.latest;
        let mut worth_of_rows = 0.0;
        for (row, origin) in self.rows.origin.iter().enumerate() {
            worth_of_rows += (latest.s[row] + origin).abs() * latest.w[row].abs();
        }
        least_objective(&self.local, &self.state.natural, worth_of_rows)
    }

    /// |Σ f_i|. If a node's part was cut off, the largest |f_i| stands in for it.
    fn objective_size(&self, mean: i64, largest_cost: i32) -> f64 {
        let unit = self.objective_unit();
        if at_most(largest_cost) * self.local.nodes as f64 <= LARGEST_COST * unit {
            (mean as f64 * unit).abs()
        } else {
            at_least(largest_cost)
        }
    }
}
