//! When a solve has converged: the three residuals of optimality, as in PDLP, OSQP and SCS.
//!
//! Each row must hold, and each variable be stationary, to within the tolerance of the terms that
//! make it up. What they miss by must also be worth little beside the objective: that is the gap.
//! So that a quantity which tends to zero can converge, every size has the same [`floor`].

use serde::{Deserialize, Serialize};

use super::LocalProblem;
use super::equilibration::NaturalSizes;
use super::level::{at_least, at_most, largest, level};
use super::rows::SharedRows;
use crate::cost::Step;
use crate::sizes::median;

/// The residuals must fall this far below the tolerance, so that the point is within it too.
const STRICTNESS: f64 = 0.25;
/// A size counts as at least this share of the usual one of its kind.
const SHARE_OF_USUAL: f64 = 1e-4;
/// A cost's terms may cancel, or be a penalty that is never paid. So only this share counts.
const SHARE_OF_SLOPE: f64 = 1e-3;
/// A residual below this share of its natural size is round-off.
const ROUND_OFF: f64 = 1e-13;
/// A cost is known only to this share of its terms. That much is left out of a node's gap, which
/// could otherwise never close where the terms cancel to a least cost of zero.
const COST_NOISE: f64 = 128.0 * f64::EPSILON;
/// Beyond this many natural sizes a variable may have run away. Its noise may hide a true slope,
/// and so is added to the gap instead.
const NEAR: f64 = 1e3;
/// The objective is what people compare, and a row's miss changes it at first order. So the rows'
/// gap is held to this share of the tolerance.
const OBJECTIVE_SHARE: f64 = 0.05;
/// A node's part of the objective is cut off at this many units, so that it fits the integers.
const LARGEST_COST: f64 = (1u64 << 60) as f64;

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
fn least_objective(local: &LocalProblem, natural: &NaturalSizes, worth_of_rows: f64) -> f64 {
    (worth_of_rows + natural.cost) * ROUND_OFF / threshold(local)
}

/// The agreement on |Σ f_i|, in units of the least that it counts as.
pub(super) struct ObjectiveSum {
    unit: f64,
    nodes: f64,
}

impl ObjectiveSum {
    /// Near a point with the sums `s` and the multipliers `w`.
    pub fn new(
        local: &LocalProblem,
        rows: &SharedRows,
        natural: &NaturalSizes,
        s: &[f64],
        w: &[f64],
    ) -> Self {
        let mut worth_of_rows = 0.0;
        for (row, origin) in rows.origin.iter().enumerate() {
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
        (units.round() as i64, level(cost))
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

/// A local step that has been taken: `x` minimizes f_i + `w`ᵀA_i x + ½‖x − `center`‖² in the
/// step's weights.
pub(super) struct TakenStep<'a> {
    pub x: &'a [f64],
    pub center: &'a [f64],
    pub weights: Step<'a>,
    pub w: &'a [f64],
}

/// How far one node's variables are from minimizing the Lagrangian, or the worst over all nodes.
#[derive(Clone, Copy, Debug)]
pub(super) struct Stationarity {
    /// The largest relative residual of a variable.
    pub residual: f64,
    /// Σ |residual|·|x|, allowing for [`COST_NOISE`].
    pub gap: f64,
}

impl Stationarity {
    /// Of a step's result, at the multipliers `w`.
    pub fn measure(
        local: &LocalProblem,
        natural: &NaturalSizes,
        step: &TakenStep,
        w: &[f64],
    ) -> Self {
        let changes: Vec<f64> = step.w.iter().zip(w).map(|(old, new)| old - new).collect();
        let shifts = local.a.transposed_times(&changes);
        let prices = local.a.transposed_magnitude_times(w);
        let slopes = local.slopes(step.x);
        let least_price = price_floor(local, natural, w);

        let mut found = Self {
            residual: 0.0,
            gap: 0.0,
        };
        let mut excused = 0.0;
        for (j, &x) in step.x.iter().enumerate() {
            // The step's own optimality gives a subgradient of the Lagrangian, but for rounding.
            let weight = step.weights.weight(j);
            let rounding = f64::EPSILON * (weight * x.abs() + slopes[j]);
            let residual = (weight * (x - step.center[j]) + shifts[j]).abs() + rounding;
            let size = prices[j] + SHARE_OF_SLOPE * slopes[j] + least_price * natural.prices[j];
            found.residual = found.residual.max(residual / size);
            found.gap += residual * x.abs();
            let noise = COST_NOISE * slopes[j] * x.abs();
            match x.abs() <= NEAR * natural.variables[j] {
                true => excused += noise,
                false => found.gap += noise,
            }
        }
        found.gap -= found.gap.min(excused);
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

/// The size that each row's residual is relative to, given its sum and its largest |A_i||x_i|.
pub(super) fn row_sizes(
    local: &LocalProblem,
    rows: &SharedRows,
    natural: &NaturalSizes,
    s: &[f64],
    terms: &[f64],
) -> Vec<f64> {
    let natural = &natural.rows;
    let sizes: Vec<f64> = (0..rows.count())
        .map(|row| terms[row].max((s[row] + rows.origin[row]).abs()))
        .collect();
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

/// What the nodes have agreed on about a point.
pub(super) struct Evidence<'a> {
    /// The multipliers, the rows' sums, and how far each of those may be from the true one.
    pub w: &'a [f64],
    pub s: &'a [f64],
    pub errors: Vec<f64>,
    /// See [`row_sizes`].
    pub row_sizes: Vec<f64>,
    /// |Σ f_i|.
    pub objective: f64,
    pub variables: Stationarity,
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
    pub fn measure(
        local: &LocalProblem,
        rows: &SharedRows,
        natural: &NaturalSizes,
        evidence: Evidence,
    ) -> Self {
        let Evidence {
            w,
            s,
            errors,
            row_sizes,
            objective,
            variables,
        } = evidence;
        let least_price = price_floor(local, natural, w);
        let mut violation: f64 = 0.0;
        let mut slackness: f64 = 0.0;
        let mut row_gap = 0.0;
        let mut worth_of_rows = 0.0;
        for (row, size) in row_sizes.into_iter().enumerate() {
            let error = errors[row];
            violation = violation.max(rows.distance(row, s[row], 0.0, error) / size);
            // A row is at the bound that its multiplier presses on, or else that multiplier is nil.
            let slack = rows.distance(row, s[row], w[row], error);
            let price = w[row].abs();
            let nil_price = least_price * natural.multipliers[row];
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
