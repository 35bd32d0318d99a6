//! When a solve has converged: the three residuals of optimality, as in PDLP, OSQP and SCS.
//!
//! Each row must hold, and each variable be stationary, to within the tolerance of the terms that
//! make it up. What they miss by must also be worth little beside the objective: that is the gap.
//! So that a quantity which tends to zero can converge, every size has the same [`floor`].

use serde::{Deserialize, Serialize};

use super::equilibration::NaturalSizes;
use super::rows::SharedRows;
use super::state::{Point, State};
use crate::method::LocalProblem;
use crate::method::level::{at_least, at_most, largest, level};
use crate::sizes::median;

/// The residuals must fall this far below the tolerance, so that the point is within it too.
const STRICTNESS: f64 = 0.25;
/// A size counts as at least this share of the usual one of its kind.
const SHARE_OF_USUAL: f64 = 1e-4;
/// A cost's terms may cancel, or be a penalty that is never paid. So only this share counts.
const SHARE_OF_SLOPE: f64 = 1e-3;
/// A residual below this share of its natural size is round-off.
const ROUND_OFF: f64 = 1e-13;
/// The objective is what people compare, and a row's miss changes it at first order. So the rows'
/// gap is held to this share of the tolerance.
const OBJECTIVE_SHARE: f64 = 0.05;
/// An audit's sizes hold for this many iterations, and one more for each `AUDIT_AGEING` before it.
/// Longer spans save agreements, but a size that has gone stale delays the stop.
const AUDIT_SPAN: u64 = 20;
const AUDIT_AGEING: u64 = 4;

/// What a relative residual must not exceed.
pub(super) fn threshold(local: &LocalProblem) -> f64 {
    STRICTNESS * local.settings.tolerance
}

/// The least that a size counts as, given the usual one of its kind. Both are in natural units.
fn floor(local: &LocalProblem, usual: f64) -> f64 {
    SHARE_OF_USUAL * usual + ROUND_OFF / threshold(local)
}

/// The least that a multiplier or a price counts as, over its natural size per unit of cost.
/// The usual one is their mean, since most of them may be zero.
fn price_floor(local: &LocalProblem, natural: &NaturalSizes, w: &[f64]) -> f64 {
    let total: f64 = w
        .iter()
        .zip(&natural.multipliers)
        .map(|(w, size)| w.abs() / size)
        .sum();
    natural.cost * floor(local, total / (natural.cost * w.len() as f64))
}

/// The least that the objective counts as, given Σ |multiplier|·(size of the row).
pub(super) fn least_objective(
    local: &LocalProblem,
    natural: &NaturalSizes,
    worth_of_rows: f64,
) -> f64 {
    (worth_of_rows + natural.cost) * ROUND_OFF / threshold(local)
}

/// How far one node's variables are from minimizing the Lagrangian, or the worst over all nodes.
#[derive(Clone, Copy, Debug)]
pub(super) struct Stationarity {
    /// The largest relative residual of a variable.
    pub residual: f64,
    /// Σ |residual|·|x|.
    pub gap: f64,
}

impl Stationarity {
    /// Of the last local step's result, at the multipliers `w`.
    pub fn measure(local: &LocalProblem, state: &State, w: &[f64]) -> Self {
        let State {
            metric,
            natural,
            current,
            latest,
            ..
        } = state;
        let changes: Vec<f64> = current
            .w
            .iter()
            .zip(w)
            .map(|(old, new)| old - new)
            .collect();
        let shifts = local.a.transposed_times(&changes);
        let prices = local.a.transposed_magnitude_times(w);
        let slopes = local.slopes(&latest.x);
        let least_price = price_floor(local, natural, w);

        let mut found = Self {
            residual: 0.0,
            gap: 0.0,
        };
        for (j, &x) in latest.x.iter().enumerate() {
            // The step's own optimality gives a subgradient of the Lagrangian, but for rounding.
            let weight = metric.rho * metric.variable_weights[j];
            let rounding = f64::EPSILON * (weight * x.abs() + slopes[j]);
            let residual = (weight * (x - current.x[j]) + shifts[j]).abs() + rounding;
            let size = prices[j] + SHARE_OF_SLOPE * slopes[j] + least_price * natural.prices[j];
            found.residual = found.residual.max(residual / size);
            found.gap += residual * x.abs();
        }
        found
    }

    pub fn to_levels(self) -> [i32; 2] {
        [self.residual, self.gap].map(level)
    }

    pub fn from_levels(levels: [i32; 2]) -> Self {
        let [residual, gap] = levels.map(at_most);
        Self { residual, gap }
    }
}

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

/// The size that each row's residual is relative to. Without a recent audit it is a generous guess,
/// which can only bring the next audit on early.
pub(super) fn row_sizes(local: &LocalProblem, rows: &SharedRows, state: &State) -> Vec<f64> {
    let natural = &state.natural.rows;
    let mut sizes = Vec::with_capacity(rows.count());
    for (row, sum) in state.latest.s.iter().enumerate() {
        let terms = match AuditedSizes::recent(state) {
            Some(audit) => audit.terms[row],
            None => {
                let weight = local.nodes as f64 * state.metric.row_weights[row].sqrt();
                natural[row].max(state.magnitude / weight)
            }
        };
        sizes.push(terms.max((sum + rows.origin[row]).abs()));
    }
    let usual = median(
        sizes
            .iter()
            .zip(natural)
            .map(|(size, natural)| size / natural),
    );
    let least = floor(local, usual);
    sizes
        .iter()
        .zip(natural)
        .map(|(size, natural)| size + least * natural)
        .collect()
}

/// The relative residuals of a point, which all nodes share.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(super) struct Residuals {
    /// Of the rows from their ranges.
    pub violation: f64,
    /// That, or of the rows from the bounds that their multipliers press on, or the rows' gap.
    pub primal: f64,
    /// Of the variables, or their gap.
    pub dual: f64,
}

impl Residuals {
    /// Of the last step's result.
    pub fn measure(
        local: &LocalProblem,
        rows: &SharedRows,
        state: &State,
        variables: Stationarity,
    ) -> Self {
        let Point { w, s, .. } = &state.latest;
        let least_price = price_floor(local, &state.natural, w);
        let mut violation: f64 = 0.0;
        let mut slackness: f64 = 0.0;
        let mut row_gap = 0.0;
        let mut worth_of_rows = 0.0;
        for (row, size) in row_sizes(local, rows, state).into_iter().enumerate() {
            let error = state.quantizer.error_bound(row);
            violation = violation.max(rows.distance(row, s[row], 0.0, error) / size);
            // A row is at the bound that its multiplier presses on, or else that multiplier is nil.
            let slack = rows.distance(row, s[row], w[row], error);
            let price = w[row].abs();
            let nil_price = least_price * state.natural.multipliers[row];
            slackness = slackness.max((slack / size).min(price / nil_price));
            row_gap += price * slack;
            worth_of_rows += price * size;
        }
        // Only the largest node's gap is agreed. The sum lies between that and N times that.
        let variable_gap = variables.gap * (local.nodes as f64).sqrt();

        let objective = AuditedSizes::recent(state).map_or(f64::INFINITY, |audit| audit.objective);
        let least = least_objective(local, &state.natural, worth_of_rows);
        Self {
            violation,
            primal: largest([
                violation,
                slackness,
                row_gap / (OBJECTIVE_SHARE * objective + least),
            ]),
            dual: variables.residual.max(variable_gap / (objective + least)),
        }
    }

    pub fn worst(self) -> f64 {
        self.primal.max(self.dual)
    }
}
