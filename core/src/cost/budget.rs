//! A separable cost under local rows that share no variable, such as a car's need of energy.
//! Each row is a search for one multiplier.

use super::{Constraints, Terms, separable};

const SEARCH_STEPS: usize = 300;

/// Whether no variable appears in two rows.
pub(super) fn applies(constraints: &Constraints) -> bool {
    let mut used = vec![false; constraints.matrix.columns()];
    constraints.matrix.entries().all(|(_, column, _)| !std::mem::replace(&mut used[column], true))
}

/// Moves `x`, the minimizer without the rows, to the minimizer with them.
pub(super) fn enforce(terms: &Terms, constraints: &Constraints, curvature: &[f64], pull: &[f64], x: &mut [f64]) {
    for row in 0..constraints.matrix.rows() {
        let entries = constraints.matrix.row(row);
        let free: f64 = entries.clone().map(|(j, entry)| entry * x[j]).sum();
        let target = free.clamp(constraints.lower[row], constraints.upper[row]);
        if free == target {
            continue;
        }
        let side = (free - target).signum();
        let widest: f64 = entries.clone().map(|(j, entry)| entry * entry / curvature[j]).sum();
        let evaluate = |multiplier: f64, x: &mut [f64]| {
            let (mut sum, mut size, mut slope) = (0.0, 0.0, 0.0);
            for (j, entry) in entries.clone() {
                let (value, sensitivity) =
                    separable::minimize(terms, j, curvature[j], pull[j] - side * multiplier * entry);
                x[j] = value;
                sum += entry * value;
                size += (entry * value).abs();
                slope += entry * entry * sensitivity;
            }
            let excess = side * (sum - target);
            (if excess.abs() <= 4.0 * f64::EPSILON * size { 0.0 } else { excess }, slope)
        };
        let Some((low, high)) = search((free - target).abs() / widest, |multiplier| evaluate(multiplier, x)) else {
            continue;
        };
        // A nearly linear cost jumps past the row's bound between two neighbouring multipliers.
        let above = evaluate(low, x).0;
        let before: Vec<f64> = entries.clone().map(|(j, _)| x[j]).collect();
        let below = evaluate(high, x).0;
        for ((j, _), before) in entries.zip(before).filter(|_| above > below) {
            let between = (above * x[j] - below * before) / (above - below);
            x[j] = between.clamp(before.min(x[j]), before.max(x[j]));
        }
    }
}

/// Seeks the root of a falling function that is positive at zero, by Newton's method within a
/// bracket. `evaluate` gives the value and the steepness. Either its last call is at the root, or
/// the narrowest bracket is returned.
fn search(first: f64, mut evaluate: impl FnMut(f64) -> (f64, f64)) -> Option<(f64, f64)> {
    let (mut low, mut high, mut at) = (0.0, f64::INFINITY, first);
    for step in 0..SEARCH_STEPS {
        let (excess, steepness) = evaluate(at);
        if excess == 0.0 {
            return None;
        }
        *(if excess > 0.0 { &mut low } else { &mut high }) = at;
        let newton = at + excess / steepness;
        at = match () {
            _ if newton == at && step % 4 != 3 => {
                if excess > 0.0 {
                    at.next_up()
                } else {
                    at.next_down()
                }
            }
            _ if newton > low && newton < high && step % 4 != 3 => newton,
            _ if high.is_finite() => 0.5 * (low + high),
            _ => 4.0 * at,
        };
        if at <= low || at >= high {
            break;
        }
    }
    high.is_finite().then_some((low, high))
}
