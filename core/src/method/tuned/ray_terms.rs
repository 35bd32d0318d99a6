//! What one node's own cost and constraints say about a direction that may be a ray of descent.

use crate::cost::Terms;
use crate::matrix::{Matrix, dot};

/// Along a ray, a row may drift by this share of its terms, since the direction is an iterate.
pub(super) const DRIFT: f64 = 1e-8;
/// A curvature dᵀQd below this share of |d|ᵀ|Q||d| is rounding error.
const FLAT: f64 = 1e-14;

/// Whether a row that changes at this rate stays within its bounds for ever. A rate up to `allowed`
/// counts as zero.
pub(super) fn keeps_bounds(rate: f64, allowed: f64, lower: f64, upper: f64) -> bool {
    (rate <= allowed || upper.is_infinite()) && (rate >= -allowed || lower.is_infinite())
}

/// Whether the node can move in this direction for ever, at a cost that has no curvature. The
/// variables' own bounds are not checked, since the direction leaves out every variable that moves
/// towards a bound.
pub(super) fn allow(terms: &Terms, direction: &[f64]) -> bool {
    is_flat(terms, direction) && keeps_local_rows(terms, direction) && keeps_cones(terms, direction)
}

fn keeps_cones(terms: &Terms, direction: &[f64]) -> bool {
    let mut cones = terms.cones.iter();
    cones.all(|cones| cones.relative_drift(direction) <= DRIFT)
}

fn keeps_local_rows(terms: &Terms, direction: &[f64]) -> bool {
    let Some(rows) = &terms.constraints else {
        return true;
    };
    let rates = rows.matrix.times(direction);
    let sizes = rows.matrix.magnitude_times(direction);
    (0..rates.len()).all(|row| {
        keeps_bounds(
            rates[row],
            DRIFT * sizes[row],
            rows.lower[row],
            rows.upper[row],
        )
    })
}

/// Whether the quadratic terms have no curvature in this direction.
fn is_flat(terms: &Terms, direction: &[f64]) -> bool {
    terms
        .quadratic
        .iter()
        .all(|q| has_no_curvature(q, direction))
        && terms
            .least_squares
            .iter()
            .all(|term| is_in_null_space(&term.c, direction))
}

fn has_no_curvature(q: &Matrix, direction: &[f64]) -> bool {
    let lengths: Vec<f64> = direction.iter().map(|step| step.abs()).collect();
    dot(direction, &q.times(direction)) <= FLAT * dot(&lengths, &q.magnitude_times(direction))
}

fn is_in_null_space(c: &Matrix, direction: &[f64]) -> bool {
    let mut rows = c
        .times(direction)
        .into_iter()
        .zip(c.magnitude_times(direction));
    rows.all(|(rate, size)| rate.abs() <= DRIFT * size)
}

/// What variable `j`'s cost changes by over `step`, far out in that direction.
pub(super) fn far_slope(terms: &Terms, j: usize, step: f64) -> f64 {
    let lines = terms
        .piecewise
        .iter()
        .flat_map(|piecewise| piecewise.lines());
    // Far out, a convex piecewise-linear cost follows its steepest line.
    let piecewise = lines.map(|(slope, _)| slope * step).reduce(f64::max);
    terms.linear[j] * step + terms.l1[j] * step.abs() + piecewise.unwrap_or(0.0)
}
