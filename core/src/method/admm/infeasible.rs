//! The proof that no point keeps the shared rows, by Farkas' lemma.
//!
//! Take multipliers w, and let z_r be row r's upper bound where w_r > 0 and its lower bound where
//! w_r < 0. Every feasible point has wᵀ(Σ A_i x_i − z) ≤ 0. So if the nodes' present value is
//! above zero by more than they could all lower it together, there is no feasible point. On an
//! infeasible problem the multipliers grow without end in just such a direction.

use super::step::AdmmStep;
use crate::matrix::{dot, max_norm};
use crate::method::common::{LocalProblem, NaturalSizes};

/// The proof covers the points within this many times each variable's size. A wider one takes
/// more iterations to find.
const SEARCH_RADIUS: f64 = 1e6;
/// For a black-box cost, it covers the points that cost up to this many times more.
const BLACK_BOX_COST_RISE: f64 = 1e15;
/// The cost's rise is estimated from its slopes. This factor, times the number of variables, covers
/// what they leave out: the Hessian's entries off its diagonal, and the rise of a logarithm.
const COST_MARGIN: f64 = 50.0;
/// A row that is missed by less than this share of its size proves nothing.
const ROUNDING: f64 = 1e-10;
/// A row is named as part of the conflict if its multiplier has this share of the largest.
const NAMED_SHARE: f64 = 1e-3;

/// A bound on how much this node could lower wᵀA_i x_i from the result of its step at w.
///
/// The step minimized the sum of wᵀA_i x_i, the cost and the proximal term. So at any other point
/// the first can be lower only by as much as the other two are higher.
pub fn possible_fall(local: &LocalProblem, natural: &NaturalSizes, step: &AdmmStep) -> f64 {
    let radii = search_radii(local, natural, step);
    let mut proximal_rise = 0.0;
    let mut farthest = Vec::new();
    for (j, &x) in step.end.x.iter().enumerate() {
        // Under a large weight, rounding can hide a move altogether.
        let moved = (x - step.start.x[j]).abs() + f64::EPSILON * x.abs();
        proximal_rise += step.weights.proximal().weight(j) * moved * radii[j];
        farthest.push(x.abs() + radii[j]);
    }
    let cost_rise = match local.cost.gradient_size(&farthest) {
        Some(slopes) => COST_MARGIN * radii.len() as f64 * dot(&slopes, &radii),
        None => BLACK_BOX_COST_RISE * (1.0 + step.black_box_value.unwrap_or(0.0).abs()),
    };
    proximal_rise + cost_rise
}

/// How far from its present value each variable is searched.
fn search_radii(local: &LocalProblem, natural: &NaturalSizes, step: &AdmmStep) -> Vec<f64> {
    // A natural size is only a guess. So a variable's size is at least the change with which it
    // alone could mend one of its violated rows.
    let mut needed = vec![f64::INFINITY; local.a.columns()];
    for (row, j, entry) in local.a.entries() {
        let miss = local.rows.miss(row, step.end.s[row]);
        if miss > 0.0 {
            needed[j] = needed[j].min(miss / entry.abs());
        }
    }
    let mut radii = Vec::new();
    for (j, needed) in needed.into_iter().enumerate() {
        let needed = if needed.is_finite() { needed } else { 0.0 };
        let size = max_norm([step.end.x[j], natural.variables[j], needed]);
        let (lower, upper) = local.cost.bounds(j);
        radii.push((upper - lower).min(SEARCH_RADIUS * size));
    }
    radii
}

/// The rows that cannot hold together, if the multipliers that the step saw prove that some cannot.
///
/// The rows have these `sizes`, and their sums are known to within `errors`. `largest_fall` is the
/// largest [`possible_fall`] of all nodes.
pub fn conflict(
    local: &LocalProblem,
    step: &AdmmStep,
    errors: &[f64],
    sizes: &[f64],
    largest_fall: f64,
) -> Option<Vec<usize>> {
    let mut excess = 0.0;
    for (row, &w) in step.start.w.iter().enumerate().filter(|(_, w)| **w != 0.0) {
        let sum = step.end.s[row];
        let error = errors[row] + ROUNDING * sizes[row];
        excess += w * (sum - local.rows.active_bound(row, w, sum)) - w.abs() * error;
    }
    (excess > largest_fall * local.nodes as f64).then(|| rows_with_large_multipliers(step))
}

fn rows_with_large_multipliers(step: &AdmmStep) -> Vec<usize> {
    // Dividing by √R_r makes multipliers in different units comparable.
    let rows = step.start.w.iter().zip(&step.weights.rows);
    let sizes: Vec<f64> = rows.map(|(w, weight)| w.abs() / weight.sqrt()).collect();
    let least = NAMED_SHARE * max_norm(&sizes);
    (0..sizes.len())
        .filter(|&row| sizes[row] >= least)
        .collect()
}
