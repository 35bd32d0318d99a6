//! The proof that no point keeps the shared rows, after Farkas.
//!
//! Every feasible point has wᵀ(Σ A_i x_i) at most that of the bounds which w presses on. If the
//! nodes' sum is above that by more than they could all lower it, there is no such point.

use super::Qdpj;
use super::state::State;
use crate::matrix::dot;
use crate::method::LocalProblem;
use crate::method::common::encoding::largest;
use crate::method::common::rows::SharedRows;

/// The proof covers the points within this many times each variable's size. A wider one takes
/// more iterations to find.
const SEARCH_RADIUS: f64 = 1e6;
/// Where a cost is opaque, it covers those that cost up to this many times more.
const BLACK_BOX_COST_RISE: f64 = 1e15;
/// Times the number of variables, this covers the Hessian's entries off its diagonal, and the rise
/// of a logarithm.
const COST_MARGIN: f64 = 50.0;
/// A row that is missed by less than this share of its size proves nothing.
const ROUNDING: f64 = 1e-10;
/// A row is named as part of the conflict if its multiplier has this share of the largest.
const NAMED_SHARE: f64 = 1e-3;

/// A bound on how much this node could lower wᵀA_i x_i from the result of its step at w.
///
/// The step minimized that plus the cost and the proximal term. So any other point can be lower
/// only by what those two can differ.
pub(super) fn possible_fall(local: &LocalProblem, rows: &SharedRows, state: &State) -> f64 {
    let radii = search_radii(local, rows, state);
    let mut proximal_rise = 0.0;
    let mut farthest = Vec::new();
    for (j, &x) in state.latest.x.iter().enumerate() {
        // Under a large weight, rounding can hide a move altogether.
        let moved = (x - state.current.x[j]).abs() + f64::EPSILON * x.abs();
        proximal_rise += state.metric.rho * state.metric.variable_weights[j] * moved * radii[j];
        farthest.push(x.abs() + radii[j]);
    }
    let cost_rise = match local.cost.gradient_size(&farthest) {
        Some(slopes) => COST_MARGIN * radii.len() as f64 * dot(&slopes, &radii),
        None => BLACK_BOX_COST_RISE * (1.0 + state.black_box_value.unwrap_or(0.0).abs()),
    };
    proximal_rise + cost_rise
}

/// How far each variable is searched. Its natural size is a guess, so it is also taken to be as
/// large as it would have to be to mend alone the row that it could mend most easily.
fn search_radii(local: &LocalProblem, rows: &SharedRows, state: &State) -> Vec<f64> {
    let mut needed = vec![f64::INFINITY; local.a.columns()];
    for (row, j, entry) in local.a.entries() {
        let miss = rows.miss(row, state.latest.s[row]);
        if miss > 0.0 {
            needed[j] = needed[j].min(miss / entry.abs());
        }
    }
    let mut radii = Vec::new();
    for (j, needed) in needed.into_iter().enumerate() {
        let needed = if needed.is_finite() { needed } else { 0.0 };
        let size = largest([state.latest.x[j], state.natural.variables[j], needed]);
        let (lower, upper) = local.cost.bounds(j);
        radii.push((upper - lower).min(SEARCH_RADIUS * size));
    }
    radii
}

impl Qdpj {
    /// The rows that cannot hold together, if the multipliers of the last step prove that some
    /// cannot. `largest_fall` is the largest [`possible_fall`] of all nodes.
    pub(super) fn conflict(&self, largest_fall: f64) -> Option<Vec<usize>> {
        let Self {
            local, rows, state, ..
        } = self;
        let sizes = self.row_sizes();
        let mut excess = 0.0;
        for (row, &w) in state
            .current
            .w
            .iter()
            .enumerate()
            .filter(|(_, w)| **w != 0.0)
        {
            let sum = state.latest.s[row];
            let error = state.quantizer.error_bound(row) + ROUNDING * sizes[row];
            excess += w * (sum - rows.pressed_bound(row, w, sum)) - w.abs() * error;
        }
        (excess > largest_fall * local.nodes as f64).then(|| rows_with_large_multipliers(state))
    }
}

fn rows_with_large_multipliers(state: &State) -> Vec<usize> {
    let rows = state.current.w.iter().zip(&state.metric.row_weights);
    let sizes: Vec<f64> = rows.map(|(w, weight)| w.abs() / weight.sqrt()).collect();
    let least = NAMED_SHARE * largest(sizes.iter().copied());
    (0..sizes.len())
        .filter(|&row| sizes[row] >= least)
        .collect()
}
