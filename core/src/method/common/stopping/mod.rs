//! When a solve has converged. The test is the same for every method, and follows PDLP, OSQP and
//! SCS.
//!
//! A point is optimal if it meets these conditions. Each is measured as a relative residual, and
//! all must be within the [`threshold`].
//!
//! | Condition | Residual | Relative to |
//! |---|---|---|
//! | the rows hold | a row's distance from its range | the row's largest term |
//! | complementary slackness | a row's distance from the bound that its multiplier makes active | the same |
//! | stationarity (`variables.rs`) | a variable's subgradient of the Lagrangian | the terms of that subgradient |
//! | no duality gap | those residuals, times their multipliers and variables | the objective |
//!
//! No row or variable is judged by another's size, so a huge penalty in one period excuses nothing
//! in the next.
//!
//! Where all the terms tend to zero no relative test can pass, so round-off is excused too: see
//! [`round_off`]. A wrong natural size can make this test stricter, but hardly any looser.

mod variables;

use serde::{Deserialize, Serialize};

use super::encoding::{at_least, at_most, rounded_log};
use super::natural_sizes::NaturalSizes;
use crate::matrix::max_norm;
use crate::method::common::local::LocalProblem;
use crate::sizes;
pub use variables::{Stationarity, TakenStep, local_error};

/// The residuals must fall to this share of the tolerance, so that the error of the point is
/// usually within the tolerance too.
const STRICTNESS: f64 = 0.25;
/// A residual below this share of the numbers that it was computed among is round-off.
const ROUND_OFF: f64 = 1e-13;
/// The objective is what people compare, and a row's miss changes it at first order. So the rows'
/// gap is held to this share of the other residuals' threshold.
const OBJECTIVE_SHARE: f64 = 0.05;
/// A node's part of the objective is cut off at this many units, so that it fits the integers.
const LARGEST_COST: f64 = (1u64 << 60) as f64;

/// What a relative residual must not exceed.
pub fn threshold(local: &LocalProblem) -> f64 {
    STRICTNESS * local.settings.tolerance
}

/// What is added to the size that a residual is relative to, so that the residual passes if it is
/// mere round-off of its `natural` size.
///
/// The natural size is a guess, and may be too large by any factor. So it is capped at a modest
/// multiple of `beside`, a comparable number at the present point, or of 1 if that is larger.
fn round_off(local: &LocalProblem, beside: f64, natural: f64) -> f64 {
    natural.min(sizes::most_credible(beside)) * ROUND_OFF / threshold(local)
}

/// What is added to |Σ f_i| in the test of the gap, so that an optimal cost of zero can pass.
/// `value_of_rows` is Σ |multiplier|·(size of the row).
fn least_objective(local: &LocalProblem, natural: &NaturalSizes, value_of_rows: f64) -> f64 {
    round_off(local, value_of_rows, value_of_rows + natural.cost)
}

/// The agreement on |Σ f_i|. Its unit is [`least_objective`], since finer digits cannot matter.
pub struct ObjectiveSum {
    unit: f64,
    nodes: f64,
}

impl ObjectiveSum {
    /// Chooses the unit for a point whose sums and multipliers are near `s` and `w`.
    pub fn new(local: &LocalProblem, natural: &NaturalSizes, s: &[f64], w: &[f64]) -> Self {
        let mut value_of_rows = 0.0;
        for (row, origin) in local.rows.origin.iter().enumerate() {
            value_of_rows += (s[row] + origin).abs() * w[row].abs();
        }
        Self {
            unit: least_objective(local, natural, value_of_rows),
            nodes: local.nodes as f64,
        }
    }

    /// A node's summand, and the rounded logarithm of its cost.
    pub fn part(&self, cost: f64) -> (i64, i32) {
        // A cost that is no number must not pass for a large one, beside which any gap is small.
        let cost = if cost.is_finite() { cost } else { 0.0 };
        let units = (cost * self.nodes / self.unit).clamp(-LARGEST_COST, LARGEST_COST);
        (units.round() as i64, rounded_log(cost))
    }

    /// |Σ f_i|, from the agreed mean of the summands. If a node's part was cut off, the largest |f_i| stands in for it.
    pub fn size(&self, mean: i64, largest_cost: i32) -> f64 {
        if at_most(largest_cost) * self.nodes <= LARGEST_COST * self.unit {
            (mean as f64 * self.unit).abs()
        } else {
            at_least(largest_cost)
        }
    }
}

/// The size that each row's residual is relative to, given its sum and its largest |A_i||x_i|.
pub fn row_sizes(
    local: &LocalProblem,
    natural: &NaturalSizes,
    s: &[f64],
    terms: &[f64],
) -> Vec<f64> {
    let rows = &local.rows;
    let sizes = (0..rows.count()).map(|row| terms[row].max((s[row] + rows.origin[row]).abs()));
    let ordinary_size = sizes::nearest_to_one(sizes.clone());
    sizes
        .zip(&natural.rows)
        .map(|(size, &natural)| size + round_off(local, ordinary_size, natural))
        .collect()
}

/// The agreed values from which a point's residuals follow.
pub struct Evidence<'a> {
    /// The multipliers, the rows' sums, and how far each of those may be from the true one.
    pub w: &'a [f64],
    pub s: &'a [f64],
    pub errors: Vec<f64>,
    /// See [`row_sizes`].
    pub row_sizes: Vec<f64>,
    /// |Σ f_i|.
    pub objective: f64,
    /// The stationarity of the worst node.
    pub variables: Stationarity,
    /// The largest [`local_error`] of any node.
    pub local_error: f64,
}

/// The relative residuals of a point, which all nodes share.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Residuals {
    /// The largest violation of a shared row or of a node's own constraints.
    pub violation: f64,
    /// The largest of the violation, the complementary slackness, and the rows' part of the gap.
    pub primal: f64,
    /// The larger of the stationarity and the variables' part of the gap.
    pub dual: f64,
}

impl Residuals {
    pub fn measure(local: &LocalProblem, natural: &NaturalSizes, evidence: Evidence) -> Self {
        let Evidence {
            w,
            s,
            errors,
            row_sizes,
            objective,
            variables,
            local_error,
        } = evidence;
        let rows = &local.rows;
        let mut violation = local_error;
        let mut slackness: f64 = 0.0;
        let mut row_gap = 0.0;
        let mut value_of_rows = 0.0;
        for (row, size) in row_sizes.into_iter().enumerate() {
            let error = errors[row];
            violation = violation.max(rows.distance(row, s[row], 0.0, error) / size);
            // Complementary slackness: either the row is at its active bound, or its multiplier is
            // as good as zero.
            let slack = rows.distance(row, s[row], w[row], error);
            let price = w[row].abs();
            let nil_price = round_off(local, 0.0, natural.cost * natural.multipliers[row]);
            slackness = slackness.max((slack / size).min(price / nil_price));
            row_gap += price * slack;
            value_of_rows += price * size;
        }
        // Only the largest node's gap is agreed. The sum lies between that and N times that,
        // so the geometric mean of the two stands for it.
        let variable_gap = variables.gap * (local.nodes as f64).sqrt();

        let least = least_objective(local, natural, value_of_rows);
        Self {
            violation,
            primal: max_norm([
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
