//! The proof that no point keeps the shared rows, after Farkas.
//!
//! Every feasible point has wᵀ(Σ A_i x_i) at most that of the bounds which w presses on. If the
//! nodes' sum is above that by more than they could all lower it, there is no such point.

use super::LocalProblem;
use super::frame::Frame;
use super::level::largest;
use super::state::State;
use super::stopping::row_sizes;
use crate::matrix::dot;

/// The proof covers the points within this many times each variable's size.
const SEARCH_RADIUS: f64 = 1e6;
/// Where a cost is opaque, it covers those that cost up to this many times more.
const OPAQUE_COST_RISE: f64 = 1e15;
/// Times the number of variables, this covers the Hessian's entries off its diagonal, and the rise
/// of a logarithm.
const COST_MARGIN: f64 = 50.0;
/// A row that is missed by less than this share of its size proves nothing.
const ROUNDING: f64 = 1e-10;
/// A row is named as part of the conflict if its multiplier has this share of the heaviest's weight.
const NAMED_SHARE: f64 = 1e-3;

/// A bound on how much this node could lower wᵀA_i x_i from the result of its step at w.
pub(super) fn possible_fall(local: &LocalProblem, frame: &Frame, state: &State) -> f64 {
    let State {
        metric,
        current,
        latest,
        ..
    } = state;
    let radii = search_radii(local, frame, state);
    // Under a large weight, rounding can hide a move altogether.
    let moves = latest
        .x
        .iter()
        .zip(&current.x)
        .map(|(new, old)| (new - old).abs() + f64::EPSILON * new.abs());
    let forces = moves
        .zip(&metric.variable_weights)
        .map(|(length, weight)| metric.rho * weight * length);
    let unsettled: f64 = forces
        .zip(&radii)
        .map(|(force, radius)| force * radius)
        .sum();
    let farthest: Vec<f64> = latest
        .x
        .iter()
        .zip(&radii)
        .map(|(x, radius)| x.abs() + radius)
        .collect();
    let cost_rise = match local.cost.gradient_size(&farthest) {
        Some(slopes) => COST_MARGIN * radii.len() as f64 * dot(&slopes, &radii),
        None => OPAQUE_COST_RISE * (1.0 + state.opaque_value.unwrap_or(0.0).abs()),
    };
    unsettled + cost_rise
}

/// How far each variable is searched. Its natural size is a guess, so it is also taken to be as
/// large as it would have to be to mend alone the row that it could mend most easily.
fn search_radii(local: &LocalProblem, frame: &Frame, state: &State) -> Vec<f64> {
    let mut needed = vec![f64::INFINITY; local.a.columns()];
    for (row, j, entry) in local.a.entries() {
        let miss = frame.distance(row, state.latest.s[row], 0.0, 0.0);
        if miss > 0.0 {
            needed[j] = needed[j].min(miss / entry.abs());
        }
    }
    let radius = |(j, needed): (usize, f64)| {
        let (lower, upper) = local.cost.bounds(j);
        let size = largest([
            state.latest.x[j],
            state.natural.variables[j],
            if needed.is_finite() { needed } else { 0.0 },
        ]);
        (upper - lower).min(SEARCH_RADIUS * size)
    };
    needed.into_iter().enumerate().map(radius).collect()
}

/// The rows that cannot hold together, if the multipliers of the last step prove that some cannot.
/// `possible_fall` bounds the sum of all nodes' [`possible_fall`].
pub(super) fn conflict(
    local: &LocalProblem,
    frame: &Frame,
    state: &State,
    possible_fall: f64,
) -> Option<Vec<usize>> {
    let (w, sums) = (&state.current.w, &state.latest.s);
    let sizes = row_sizes(local, frame, state);
    let mut excess = 0.0;
    for row in (0..w.len()).filter(|&row| w[row] != 0.0) {
        let doubt = state.quantizer.doubt(row) + ROUNDING * sizes[row];
        excess += w[row] * (sums[row] - frame.pressed_bound(row, w[row], sums[row]))
            - w[row].abs() * doubt;
    }
    (excess > possible_fall).then(|| {
        let weights: Vec<f64> = w
            .iter()
            .zip(&state.metric.row_weights)
            .map(|(w, weight)| w.abs() / weight.sqrt())
            .collect();
        let heaviest = largest(weights.iter().copied());
        (0..w.len())
            .filter(|&row| weights[row] >= NAMED_SHARE * heaviest)
            .collect()
    })
}
