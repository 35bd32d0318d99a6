//! The local step of one variable, in closed form.
//!
//! The step minimizes ½·curvature·x² − rhs·x + l1·|x| − log·ln x + piecewise(x) within the bounds.
//! Without a logarithm that is soft thresholding, and with one it is the positive root of a
//! quadratic. In one dimension, the minimizer within bounds is the free minimizer, clamped.
//!
//! The *sensitivity* is the derivative dx/d(rhs). It is zero at a bound or kink. All the iterative
//! solvers build their Newton equations from it.

use super::Terms;

/// A variable's right-hand side, as a sum of two doubles, which has twice the usual precision.
///
/// Under a slight curvature, a variable crosses its whole range while its right-hand side changes
/// in the last digit. The fine part keeps what the local rows' multipliers add below that digit.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Rhs {
    coarse: f64,
    fine: f64,
}

impl Rhs {
    pub fn new(rhs: f64) -> Self {
        Self {
            coarse: rhs,
            fine: 0.0,
        }
    }

    /// The sum, with its rounding error kept (Knuth's two-sum).
    pub fn plus(self, change: f64) -> Self {
        let change = change + self.fine;
        let coarse = self.coarse + change;
        let taken = coarse - self.coarse;
        Self {
            coarse,
            fine: (self.coarse - (coarse - taken)) + (change - taken),
        }
    }

    /// The right-hand side less a slope of the cost. Where the two nearly cancel, the fine part
    /// shows.
    pub fn beyond(self, slope: f64) -> f64 {
        (self.coarse - slope) + self.fine
    }
}

/// Minimizes ½·curvature·x² − rhs·x plus variable `j`'s ℓ1, log and piecewise terms, within its
/// bounds. Returns the minimizer and its sensitivity.
#[inline]
pub(crate) fn minimize(terms: &Terms, j: usize, curvature: f64, rhs: Rhs) -> (f64, f64) {
    let solve = |slope: f64| smooth_or_shrunk(curvature, rhs, slope, terms.l1[j], terms.log[j]);
    let (x, sensitivity) = match &terms.piecewise {
        Some(piecewise) => piecewise.minimize(solve),
        None => solve(0.0),
    };
    // A variable that is exactly at its bound counts as held.
    match x {
        x if x <= terms.lower[j] => (terms.lower[j], 0.0),
        x if x >= terms.upper[j] => (terms.upper[j], 0.0),
        x => (x, sensitivity),
    }
}

/// The same without bounds, and with a line of this `slope` for the piecewise term.
#[inline]
fn smooth_or_shrunk(curvature: f64, rhs: Rhs, slope: f64, l1: f64, log: f64) -> (f64, f64) {
    // The ℓ1 term has the slope +l1 for x > 0, and −l1 for x < 0.
    let (upward, downward) = (rhs.beyond(slope + l1), rhs.beyond(slope - l1));
    if log > 0.0 {
        // The positive root of curvature·x² − upward·x − log, in the form that does not cancel.
        let root = (upward * upward + 4.0 * curvature * log).sqrt();
        let x = if upward > 0.0 {
            (upward + root) / (2.0 * curvature)
        } else {
            2.0 * log / (root - upward)
        };
        // The sensitivity is 1/(curvature + log/x²), which equals x/root.
        (x, x / root)
    } else if upward < 0.0 && downward > 0.0 {
        // Neither side has a minimizer, so x rests at the kink.
        (0.0, 0.0)
    } else {
        (
            (if upward < 0.0 { downward } else { upward }) / curvature,
            1.0 / curvature,
        )
    }
}

/// The changes of the right-hand side at which variable `j` meets its lower bound, its upper bound,
/// and each end of the interval in which the ℓ1 term holds it at zero. A kink that it lacks gives a
/// value that is not finite. The piecewise term is not counted.
pub(crate) fn kinks(terms: &Terms, j: usize, curvature: f64, rhs: Rhs) -> [f64; 4] {
    let (l1, log) = (terms.l1[j], terms.log[j]);
    let distance_to = |x: f64| {
        // The minimizer is x when the right-hand side equals the slope of all terms at x.
        let barrier = if log > 0.0 { log / x.max(0.0) } else { 0.0 };
        curvature * x - barrier - rhs.beyond(l1.copysign(x))
    };
    let rest = if l1 > 0.0 {
        [-rhs.beyond(l1), -rhs.beyond(-l1)]
    } else {
        [f64::INFINITY; 2]
    };
    [
        distance_to(terms.lower[j]),
        distance_to(terms.upper[j]),
        rest[0],
        rest[1],
    ]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_l1_term_shrinks_and_a_bound_holds() {
        let terms = Terms {
            l1: vec![1.0],
            upper: vec![3.0],
            ..Terms::zero(1)
        };
        for (rhs, expected) in [
            (-5.0, (-2.0, 0.5)),
            (0.9, (0.0, 0.0)),
            (5.0, (2.0, 0.5)),
            (9.0, (3.0, 0.0)),
        ] {
            assert_eq!(minimize(&terms, 0, 2.0, Rhs::new(rhs)), expected);
        }
        assert_eq!(kinks(&terms, 0, 2.0, Rhs::new(0.0))[1..], [7.0, 1.0, -1.0]);
    }

    #[test]
    fn a_logarithm_keeps_its_digits_under_a_steep_price() {
        let terms = Terms {
            log: vec![6.0],
            ..Terms::zero(1)
        };
        assert_eq!(minimize(&terms, 0, 1.0, Rhs::new(1.0)), (3.0, 0.6));
        let (x, _) = minimize(&terms, 0, 1.0, Rhs::new(-1e12));
        assert!((x / 6e-12 - 1.0).abs() < 1e-15);
    }

    #[test]
    fn a_right_hand_side_keeps_what_is_below_its_last_digit() {
        assert_eq!(Rhs::new(1e4).plus(1e-20).beyond(1e4), 1e-20);
    }
}
