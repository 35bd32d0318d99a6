//! The exact line search: where the slope of the dual function along a direction falls to zero.

/// Evaluations between two kinks. Only logarithms need more than one.
const REFINEMENTS: usize = 100;
/// A slope within this share of the first counts as zero.
const OVERSHOOT: f64 = 1e-10;
/// Where the slope is curved, a step that leaves this share of it is near enough.
const NEAR_ENOUGH: f64 = 0.01;

/// A concave function of the step's length, whose slope at zero is positive.
pub(super) trait Line {
    /// The slope, and how fast it falls.
    fn slope(&self, length: f64) -> (f64, f64);

    /// Adds the lengths at which the slope has kinks.
    fn kinks(&self, lengths: &mut Vec<f64>);
}

/// The best length up to `longest`, given the slope at zero. If the function rises for ever, it is
/// the last length at which anything changed.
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
    let (mut low, mut high) = if slope > 0.0 {
        (newton, longest)
    } else {
        (0.0, newton)
    };
    kinks.clear();
    line.kinks(kinks);
    let has_kinks = kinks.iter().any(|&kink| kink > 0.0 && kink.is_finite());
    kinks.retain(|&kink| low < kink && kink < high);
    if !has_kinks && steepness == 0.0 && high.is_infinite() {
        return 0.0;
    }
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
        if length <= low || length >= high {
            break;
        }
    }
    low
}

fn middle(low: f64, high: f64) -> f64 {
    if high.is_finite() {
        0.5 * (low + high)
    } else {
        2.0 * low
    }
}
