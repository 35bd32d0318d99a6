//! The zero of a rising function, by Newton's method within a bracket.

/// Bisection alone would narrow any bracket down to rounding in this many steps.
const STEPS: usize = 120;
/// A step below this share of the point is rounding.
const SETTLED: f64 = 4.0 * f64::EPSILON;

/// Returns a point from `low` to `high` at which |value| ≤ `tolerance`, or the nearest to such a
/// point that rounding and the bracket allow.
///
/// `sample` gives the function's value and slope. Its last call is at the result, so a caller may
/// keep what that call computed.
pub(crate) fn of_rising(
    mut sample: impl FnMut(f64) -> (f64, f64),
    [mut low, mut high]: [f64; 2],
    start: f64,
    tolerance: f64,
) -> f64 {
    let mut point = start.max(low).min(high);
    let (mut value, mut slope) = sample(point);
    let mut last_steps = [f64::INFINITY; 2];
    for _ in 0..STEPS {
        if value.abs() <= tolerance {
            break;
        }
        // The function rises, so the sign of its value tells on which side the zero is.
        if value > 0.0 {
            high = point;
        } else {
            low = point;
        }
        let newton = point - value / slope;
        // A Newton step must be under half of the step before last, or bisection is quicker (Press
        // et al., Numerical Recipes, `rtsafe`).
        let is_brisk =
            (low..=high).contains(&newton) && (newton - point).abs() < 0.5 * last_steps[0];
        let next = if is_brisk { newton } else { middle(low, high) };
        let step = (next - point).abs();
        if step <= SETTLED * point.abs() {
            break;
        }
        last_steps = [last_steps[1], step];
        point = next;
        (value, slope) = sample(point);
    }
    point
}

/// The point that halves a wide bracket's orders of magnitude, or a narrow bracket's width.
fn middle(low: f64, high: f64) -> f64 {
    if high - low > 2.0 + low.abs().min(high.abs()) {
        // asinh is like a logarithm, but is defined for zero and for both signs.
        libm::sinh(0.5 * (libm::asinh(low) + libm::asinh(high)))
    } else {
        0.5 * (low + high)
    }
}
