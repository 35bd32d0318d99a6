//! The part of the stopping test that each node makes alone, on its own variables.
//!
//! A proximal step from the center x̄, with the weights T and the multipliers w, ends at an x where
//!
//! ```text
//! 0 ∈ ∂f_i(x) + A_iᵀw + T(x − x̄).
//! ```
//!
//! So −T(x − x̄) − A_iᵀ(w − w′) is a subgradient of the Lagrangian at any multipliers w′. It is
//! known without asking the cost for a gradient, and its size is the residual of stationarity.

use super::{round_off, threshold};
use crate::cost::{Miss, Step};
use crate::matrix::max_norm;
use crate::method::common::encoding::{at_most, rounded_log};
use crate::method::common::local::LocalProblem;
use crate::method::common::natural_sizes::NaturalSizes;
use crate::sizes;

/// A variable's residual is relative to the prices that it sees, plus this share of the terms from
/// its own cost and constraints. Those may cancel, or be a penalty that is never paid.
const SHARE_OF_OWN_TERMS: f64 = 1e-3;
/// A local row that a step cannot meet exactly is met to this share of the node's numbers.
const LOCAL_ROUND_OFF: f64 = 1e-10;
/// A cost is known only to this share of its terms. That much is left out of a node's gap, which
/// could otherwise never close where the terms cancel to a least cost of zero.
const COST_NOISE: f64 = 128.0 * f64::EPSILON;
/// Beyond this many natural sizes a variable may have run away. The noise of its cost may then hide
/// a true slope, and so is added to the gap instead.
const NEAR: f64 = 1e3;

/// A local step that has been taken: `x` minimizes f_i + `w`ᵀA_i x + ½‖x − `center`‖² in the
/// step's weights.
pub struct TakenStep<'a> {
    pub x: &'a [f64],
    pub center: &'a [f64],
    pub weights: Step<'a>,
    pub w: &'a [f64],
    /// The multipliers of the local rows and cones.
    pub local_multipliers: &'a [f64],
}

/// How far one node's variables are from minimizing the Lagrangian, or the worst over all nodes.
#[derive(Clone, Copy, Debug)]
pub struct Stationarity {
    /// The largest relative residual of a variable.
    pub residual: f64,
    /// The variables' part of the duality gap, Σ |residual|·|x|, allowing for [`COST_NOISE`].
    pub gap: f64,
}

impl Stationarity {
    /// Measures a step's result, at the multipliers `w`.
    pub fn measure(
        local: &LocalProblem,
        natural: &NaturalSizes,
        step: &TakenStep,
        w: &[f64],
    ) -> Self {
        let changes: Vec<f64> = step.w.iter().zip(w).map(|(old, new)| old - new).collect();
        let shifts = local.a.transposed_times(&changes);
        let slopes = local.cost.gradient_size_at(step.x);
        let slopes = slopes.unwrap_or_else(|| vec![0.0; step.x.len()]);
        let sizes = gradient_sizes(local, natural, step, w, &slopes);

        let mut found = Self {
            residual: 0.0,
            gap: 0.0,
        };
        let mut excused = 0.0;
        for (j, &x) in step.x.iter().enumerate() {
            // Under a large weight, a true move may be lost in the rounding of x. The residual
            // includes a bound on that, so that such a step does not pass for stationary.
            let weight = step.weights.weight(j);
            let rounding = f64::EPSILON * (weight * x.abs() + slopes[j]);
            let residual = (weight * (x - step.center[j]) + shifts[j]).abs() + rounding;
            found.residual = found.residual.max(residual / sizes[j]);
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

    pub fn to_logs(self) -> [i32; 2] {
        [self.residual, self.gap].map(rounded_log)
    }

    pub fn from_logs(levels: [i32; 2]) -> Self {
        let [residual, gap] = levels.map(at_most);
        Self { residual, gap }
    }
}

/// The size that each variable's residual is relative to: that of the terms which must cancel in
/// its subgradient of the Lagrangian.
fn gradient_sizes(
    local: &LocalProblem,
    natural: &NaturalSizes,
    step: &TakenStep,
    w: &[f64],
    slopes: &[f64],
) -> Vec<f64> {
    let prices = local.a.transposed_magnitude_times(w);
    let totals: Vec<f64> = prices.iter().zip(slopes).map(|(a, b)| a + b).collect();
    let own_costs = local.cost.gradient_size(&vec![0.0; prices.len()]);
    let constraint_terms = match (local.cost.terms(), &own_costs) {
        (Some(terms), Some(_)) => terms.push_sizes(step.local_multipliers),
        // A black box hides its constraints, which may pass a price on from any other variable.
        _ => vec![sizes::least(totals.iter().copied()); prices.len()],
    };
    // Local rows that depend on each other may have huge multipliers which cancel. So their
    // term counts only up to the node's largest other term, in natural sizes.
    let most_constraint_term = max_norm(
        totals
            .iter()
            .zip(&natural.prices)
            .map(|(total, size)| total / size),
    );
    // Round-off is judged beside the term nearest to 1, since the largest may be a penalty and the
    // least may be on its way to zero.
    let ordinary_size = sizes::nearest_to_one(totals);

    let mut sizes = prices;
    for (j, size) in sizes.iter_mut().enumerate() {
        let constraint_term = constraint_terms[j].min(most_constraint_term * natural.prices[j]);
        // A variable with a cost of its own is not compared with the others. If they were all
        // large, its true slope could pass for their round-off.
        let has_own_cost = own_costs.as_ref().is_some_and(|costs| costs[j] > 0.0);
        let beside = if has_own_cost { 0.0 } else { ordinary_size };
        *size += SHARE_OF_OWN_TERMS * (slopes[j] + constraint_term)
            + round_off(local, beside, natural.cost * natural.prices[j]);
    }
    sizes
}

/// Checks the local solver's result against the cost's own terms, since [`Stationarity`] takes for
/// granted that the step was exact. Gives the larger of two relative errors: the violation of a
/// local row or cone, and the imbalance of a variable's optimality condition at the multipliers
/// `w`.
///
/// The imbalance is costly to find. It is left out while `stationary` shows that the solve must go
/// on anyway.
pub fn local_error(
    local: &LocalProblem,
    natural: &NaturalSizes,
    step: &TakenStep,
    w: &[f64],
    stationary: Stationarity,
) -> f64 {
    let Some(terms) = local.cost.terms() else {
        return 0.0;
    };
    let (x, threshold) = (step.x, threshold(local));
    let misses = terms.misses(x);
    let largest_size = max_norm(misses.iter().map(|miss| miss.size)).max(1.0);
    let relative =
        |miss: Miss| miss.distance / (miss.size + largest_size * LOCAL_ROUND_OFF / threshold);
    let violation = max_norm(misses.into_iter().map(relative));
    let is_stationary = stationary.residual <= threshold;
    if !is_stationary {
        return violation;
    }
    // If a black box is part of the cost, the known terms alone need not balance.
    let Some(slopes) = local.cost.gradient_size_at(x) else {
        return violation;
    };
    let multipliers = terms.binding_multipliers(x, step.local_multipliers, |miss| {
        relative(miss) <= threshold
    });
    let mut least_sizes = gradient_sizes(local, natural, step, w, &slopes);
    least_sizes
        .iter_mut()
        .zip(slopes)
        .for_each(|(size, slope)| *size += slope);
    let largest_x = max_norm(x);
    let magnitude = |j: usize| x[j].abs() + round_off(local, largest_x, natural.variables[j]);
    let prices = local.a.transposed_times(w);
    violation.max(terms.imbalance(x, &prices, &multipliers, &least_sizes, magnitude))
}
