//! The exact line search: it finds where the slope of the dual function along a direction falls to
//! zero.
//!
//! The slope is piecewise linear in the step's length, or piecewise smooth under logarithms. It has
//! a kink wherever a variable meets or leaves a bound. The search tries Newton's own length first,
//! then bisects over the kinks, and solves within the last piece.

/// The most evaluations between two kinks. A slope that is linear there needs only one step.
const REFINEMENTS: usize = 100;
/// A step may pass the maximum, as long as its slope is within this share of the first slope.
const OVERSHOOT: f64 = 1e-10;
/// A step may stop short of the maximum, once its slope is down to this share of the first.
const NEAR_ENOUGH: f64 = 0.01;

/// A concave function of the step's length, whose slope at zero is positive.
pub(super) trait Line {
    /// The slope at this length, and how fast it falls there.
    fn slope(&self, length: f64) -> (f64, f64);

    /// Adds the lengths at which the slope has kinks.
    fn kinks(&self, lengths: &mut Vec<f64>);
}

/// The best length up to `longest`, given the slope at zero. If the function rises for ever, the
/// result is the last length at which anything changed. `kinks` is working space.
pub(super) fn search(
    line: &impl Line,
    first_slope: f64,
    longest: f64,
    kinks: &mut Vec<f64>,
) -> f64 {
    // Newton's own length is right unless a variable meets or leaves a bound on the way.
    let newton = longest.min(1.0);
    let (slope, steepness) = line.slope(newton);
    if is_root(slope, first_slope) || (slope > 0.0 && newton == longest) {
        return newton;
    }
    // The slope only falls, so its sign at Newton's length tells on which side the maximum is.
    let (mut low, mut high) = if slope > 0.0 {
        (newton, longest)
    } else {
        (0.0, newton)
    };
    kinks.clear();
    line.kinks(kinks);
    let has_kinks = kinks.iter().any(|&kink| kink > 0.0 && kink.is_finite());
    kinks.retain(|&kink| low < kink && kink < high);
    // No variable ever moves along this direction, so a step would only inflate the multipliers.
    if !has_kinks && steepness == 0.0 && high.is_infinite() {
        return 0.0;
    }
    // Selecting the median of the remaining kinks takes linear time in all, unlike sorting them.
    let mut between = &mut kinks[..];
    while !between.is_empty() {
        let (before, &mut kink, after) =
            between.select_nth_unstable_by(between.len() / 2, f64::total_cmp);
        if line.slope(kink).0 > 0.0 {
            (low, between) = (kink, after);
        } else {
            (high, between) = (kink, before);
        }
    }
    // The function still rises where a row is released, so the step ends there.
    if high == longest && high.is_finite() && line.slope(high).0 >= 0.0 {
        return high;
    }
    refine(line, first_slope, low, high)
}

fn is_root(slope: f64, first_slope: f64) -> bool {
    (-OVERSHOOT * first_slope..=NEAR_ENOUGH * first_slope).contains(&slope)
}

/// Newton's method within a bracket that holds no kink.
fn refine(line: &impl Line, first_slope: f64, mut low: f64, mut high: f64) -> f64 {
    let last_kink = low;
    let mut length = middle(low, high);
    for _ in 0..REFINEMENTS {
        let (slope, steepness) = line.slope(length);
        if is_root(slope, first_slope) {
            return length;
        }
        // Beyond the last kink the slope is constant, so the function rises for ever.
        if slope > 0.0 && steepness == 0.0 && high.is_infinite() {
            return last_kink;
        }
        *(if slope > 0.0 { &mut low } else { &mut high }) = length;
        let newton = length + slope / steepness;
        length = if low < newton && newton < high {
            newton
        } else {
            middle(low, high)
        };
        // The bracket has shrunk to neighbouring numbers.
        if length <= low || length >= high {
            break;
        }
    }
    // The slope is positive up to `low`, so a step of that length is sure to gain.
    low
}

/// The middle of a bracket, or twice its lower end if it has no upper one.
fn middle(low: f64, high: f64) -> f64 {
    if high.is_finite() {
        0.5 * (low + high)
    } else {
        2.0 * low
    }
}
