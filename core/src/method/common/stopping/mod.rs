//! When a solve has converged: the three residuals of optimality, as in PDLP, OSQP and SCS.
//!
//! Each row must hold, and each variable be stationary, to within the tolerance of the terms that
//! stand in it at that point. What they miss by must also be worth little beside the objective:
//! that is the gap. No row or variable is judged by another's size, so a huge penalty in one period
//! excuses nothing in the next.
//!
//! Where all the terms tend to zero no relative test can pass, so round-off is excused too: see
//! [`round_off`]. The natural sizes are guesses, and they only ever make this test stricter.

mod variables;

use serde::{Deserialize, Serialize};

use super::encoding::{at_least, at_most, largest, rounded_log};
use super::natural_sizes::NaturalSizes;
use crate::method::common::local::LocalProblem;
use crate::sizes;
pub use variables::{Stationarity, TakenStep, local_error};

/// The residuals must fall this far below the tolerance, so that the point is within it too.
const STRICTNESS: f64 = 0.25;
/// A residual below this share of the numbers that it was computed among is round-off.
const ROUND_OFF: f64 = 1e-13;
/// The objective is what people compare, and a row's miss changes it at first order. So the rows'
/// gap is held to this share of the tolerance.
const OBJECTIVE_SHARE: f64 = 0.05;
/// A node's part of the objective is cut off at this many units, so that it fits the integers.
const LARGEST_COST: f64 = (1u64 << 60) as f64;

/// What a relative residual must not exceed.
pub fn threshold(local: &LocalProblem) -> f64 {
    STRICTNESS * local.settings.tolerance
}

/// What is added to a size, so that a residual passes if it is round-off beside its `natural` size.
///
/// That guess may be too large by any factor. So it is believed only as far as a number that stands
/// `beside` it at the point, or else the number one, bears it out.
fn round_off(local: &LocalProblem, beside: f64, natural: f64) -> f64 {
    natural.min(sizes::most_credible(beside)) * ROUND_OFF / threshold(local)
}

/// The least that the objective counts as, given Σ |multiplier|·(size of the row).
fn least_objective(local: &LocalProblem, natural: &NaturalSizes, worth_of_rows: f64) -> f64 {
    round_off(local, worth_of_rows, worth_of_rows + natural.cost)
}

/// The agreement on |Σ f_i|, in units of the least that it counts as.
pub struct ObjectiveSum {
    unit: f64,
    nodes: f64,
}

impl ObjectiveSum {
    /// Near a point with the sums `s` and the multipliers `w`.
    pub fn new(local: &LocalProblem, natural: &NaturalSizes, s: &[f64], w: &[f64]) -> Self {
        let mut worth_of_rows = 0.0;
        for (row, origin) in local.rows.origin.iter().enumerate() {
            worth_of_rows += (s[row] + origin).abs() * w[row].abs();
        }
        Self {
            unit: least_objective(local, natural, worth_of_rows),
            nodes: local.nodes as f64,
        }
    }

    /// A node's summand, and the level of its cost.
    pub fn part(&self, cost: f64) -> (i64, i32) {
        // A cost that is no number must not pass for a large one, beside which any gap is small.
        let cost = if cost.is_finite() { cost } else { 0.0 };
        let units = (cost * self.nodes / self.unit).clamp(-LARGEST_COST, LARGEST_COST);
        (units.round() as i64, rounded_log(cost))
    }

    /// |Σ f_i|. If a node's part was cut off, the largest |f_i| stands in for it.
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

/// What the nodes have agreed on about a point.
pub struct Evidence<'a> {
    /// The multipliers, the rows' sums, and how far each of those may be from the true one.
    pub w: &'a [f64],
    pub s: &'a [f64],
    pub errors: Vec<f64>,
    /// See [`row_sizes`].
    pub row_sizes: Vec<f64>,
    /// |Σ f_i|.
    pub objective: f64,
    pub variables: Stationarity,
    /// The largest [`local_error`].
    pub local_error: f64,
}

/// The relative residuals of a point, which all nodes share.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Residuals {
    /// Of the shared rows from their ranges, and of each node from its own constraints.
    pub violation: f64,
    /// That, or of the rows from the bounds that their multipliers press on, or the rows' gap.
    pub primal: f64,
    /// Of the variables, or their gap.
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
        let mut worth_of_rows = 0.0;
        for (row, size) in row_sizes.into_iter().enumerate() {
            let error = errors[row];
            violation = violation.max(rows.distance(row, s[row], 0.0, error) / size);
            // A row is at the bound that its multiplier presses on, or else that multiplier is nil.
            let slack = rows.distance(row, s[row], w[row], error);
            let price = w[row].abs();
            let nil_price = round_off(local, 0.0, natural.cost * natural.multipliers[row]);
            slackness = slackness.max((slack / size).min(price / nil_price));
            row_gap += price * slack;
            worth_of_rows += price * size;
        }
        // Only the largest node's gap is agreed. The sum lies between that and N times that.
        let variable_gap = variables.gap * (local.nodes as f64).sqrt();

        let least = least_objective(local, natural, worth_of_rows);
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
