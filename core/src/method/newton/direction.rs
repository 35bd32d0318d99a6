//! The direction in which the prices move.
//!
//! The price of an upper bound must stay at or above zero, and that of a lower bound at or below.
//! So a step is not just H⁻¹s, but maximizes the dual function's model within those limits.

use super::box_qp::{Bound, Program};
use super::hessian::Hessian;
use super::line::{is_held_above, slope};
use super::secants::Secants;
use super::working::Working;
use crate::method::common::{Point, SharedRows};

/// The limit that keeps a row's price from changing its sign, on `scale` times the price's change.
fn bound(rows: &SharedRows, point: &Point, row: usize, scale: f64) -> Bound {
    let to_zero = -point.w[row] * scale;
    match is_held_above(rows, point, row) {
        _ if rows.is_equality(row) => Bound::None,
        true => Bound::AtLeast(to_zero),
        false => Bound::AtMost(to_zero),
    }
}

/// The maximizer of the dual function's damped quadratic model. A slack row of the Hessian gets a
/// price if the step would violate it. Gives `None` if rounding has left the model indefinite.
pub fn newton(
    rows: &SharedRows,
    point: &Point,
    working: &Working,
    hessian: &Hessian,
) -> Option<Vec<f64>> {
    // The program is stated in the Hessian's units, in which row r is divided by √d_r.
    let scaled_rows = hessian
        .rows()
        .iter()
        .map(|&row| (row, working.sensitivity[row].sqrt()));
    let mut program = Program {
        hessian: hessian.damped(working),
        gradient: Vec::new(),
        bounds: Vec::new(),
    };
    for (row, scale) in scaled_rows.clone() {
        program.gradient.push(slope(rows, point, row) / scale);
        program.bounds.push(bound(rows, point, row, scale));
    }
    let mut direction = vec![0.0; rows.count()];
    for ((row, scale), step) in scaled_rows.zip(program.solve()?) {
        // In this form a price that goes to its bound becomes exactly zero.
        direction[row] = step.map_or(-point.w[row], |step| step / scale);
    }
    Some(direction)
}

/// The quasi-Newton step on all rows that are priced or violated, cut back to the right signs.
pub fn quasi_newton(
    rows: &SharedRows,
    point: &Point,
    working: &Working,
    secants: &Secants,
) -> Vec<f64> {
    let Point { w, s, .. } = point;
    let excess: Vec<f64> = (0..rows.count())
        .map(|row| s[row] - rows.active_bound(row, w[row], s[row]))
        .collect();
    let mut direction = secants.step(&excess, &working.sensitivity);
    for (row, step) in direction.iter_mut().enumerate() {
        *step = match bound(rows, point, row, 1.0) {
            Bound::None => *step,
            // A row that is slack and has no price gets none.
            _ if w[row] == 0.0 && excess[row] == 0.0 => 0.0,
            Bound::AtLeast(least) => step.max(least),
            Bound::AtMost(most) => step.min(most),
        };
    }
    direction
}
