//! The closed form for one variable.

use super::Terms;

/// Minimizes ½·curvature·x² − pull·x plus variable `j`'s ℓ1, log and piecewise terms, within its
/// bounds. Returns the minimizer and its derivative with respect to `pull`.
pub(super) fn minimize(terms: &Terms, j: usize, curvature: f64, pull: f64) -> (f64, f64) {
    let solve = |slope: f64| smooth_or_shrunk(curvature, pull - slope, terms.l1[j], terms.log[j]);
    let (x, sensitivity) = match &terms.piecewise {
        Some(piecewise) => piecewise.minimize(solve),
        None => solve(0.0),
    };
    match x {
        x if x <= terms.lower[j] => (terms.lower[j], 0.0),
        x if x >= terms.upper[j] => (terms.upper[j], 0.0),
        x => (x, sensitivity),
    }
}

fn smooth_or_shrunk(curvature: f64, pull: f64, l1: f64, log: f64) -> (f64, f64) {
    if log > 0.0 {
        // The positive root of curvature·x² − pull·x − log, in the form that does not cancel.
        let pull = pull - l1;
        let root = (pull * pull + 4.0 * curvature * log).sqrt();
        let x = if pull > 0.0 { (pull + root) / (2.0 * curvature) } else { 2.0 * log / (root - pull) };
        (x, x / root)
    } else if pull.abs() < l1 {
        (0.0, 0.0)
    } else {
        ((pull - l1.copysign(pull)) / curvature, 1.0 / curvature)
    }
}
