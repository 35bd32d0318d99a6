//! The closed form for one variable.

use super::Terms;

/// The linear coefficient that draws a variable up, in twice the usual precision.
///
/// Under a slight curvature, a variable crosses its whole range while the pull changes in its last
/// digit. The fine part keeps what the local rows' multipliers add below that digit.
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

    /// What is left of it against a slope of the cost.
    pub fn beyond(self, slope: f64) -> f64 {
        (self.coarse - slope) + self.fine
    }
}

/// Minimizes ½·curvature·x² − pull·x plus variable `j`'s ℓ1, log and piecewise terms, within its
/// bounds. Returns the minimizer and its derivative with respect to `pull`.
#[inline]
pub(crate) fn minimize(terms: &Terms, j: usize, curvature: f64, rhs: Rhs) -> (f64, f64) {
    let solve = |slope: f64| smooth_or_shrunk(curvature, rhs, slope, terms.l1[j], terms.log[j]);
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

#[inline]
fn smooth_or_shrunk(curvature: f64, rhs: Rhs, slope: f64, l1: f64, log: f64) -> (f64, f64) {
    let (upward, downward) = (rhs.beyond(slope + l1), rhs.beyond(slope - l1));
    if log > 0.0 {
        // The positive root of curvature·x² − upward·x − log, in the form that does not cancel.
        let root = (upward * upward + 4.0 * curvature * log).sqrt();
        let x = if upward > 0.0 {
            (upward + root) / (2.0 * curvature)
        } else {
            2.0 * log / (root - upward)
        };
        (x, x / root)
    } else if upward < 0.0 && downward > 0.0 {
        (0.0, 0.0)
    } else {
        (
            (if upward < 0.0 { downward } else { upward }) / curvature,
            1.0 / curvature,
        )
    }
}

/// How much more pull would bring variable `j` to each bound, and to each end of its rest at zero.
/// Those that it does not have are not finite.
pub(crate) fn kinks(terms: &Terms, j: usize, curvature: f64, rhs: Rhs) -> [f64; 4] {
    let (l1, log) = (terms.l1[j], terms.log[j]);
    let distance_to = |x: f64| {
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
