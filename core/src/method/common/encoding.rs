//! Real numbers as integers that nodes can agree on, using exact operations only.
//!
//! These forms serve the numbers that only steer a solve, and so need few digits:
//!
//! - To agree on a maximum cheaply, nodes send a rounded logarithm of the value ([`rounded_log`]).
//!   The largest logarithm brackets the largest value to within 25% ([`at_least`], [`at_most`]).
//! - To agree on a sum of nonnegative terms, nodes send multiples of a unit that all have chosen
//!   alike ([`sum_unit`], [`summand`], [`total`]).
//!
//! Logarithms and powers are read from the bits of an `f64`, since the `ln` and `powf` of two
//! machines may differ.

use crate::limits::INTEGER;

/// A rounded logarithm is the leading bits of an `f64`: its exponent and two bits of its fraction.
const DROPPED_BITS: u32 = 50;
/// The rounded logarithm of the least normal number. Smaller numbers get it too, so that they are
/// not taken for zero.
const LOWEST: i32 = (f64::MIN_POSITIVE.to_bits() >> DROPPED_BITS) as i32;
/// The largest rounded logarithm whose upper bound is still finite.
const HIGHEST: i32 = (f64::MAX.to_bits() >> DROPPED_BITS) as i32 - 1;

const FRACTION_BITS: u32 = f64::MANTISSA_DIGITS - 1;
const EXPONENT_BIAS: i32 = f64::MAX_EXP - 1;
/// Exponents stay within this of zero, so that their powers are normal numbers.
pub const WIDEST_EXPONENT: i32 = 1000;

/// A sum's expected size is about this many of its units. A finer unit would cost more bits.
const SUM_RESOLUTION: f64 = 256.0;
/// Larger summands are cut off, and the largest term's logarithm then stands in for the sum.
const LARGEST_SUMMAND: f64 = (1u64 << 40) as f64;

/// An integer that rises with a magnitude, by four for each doubling. Only zero gives zero.
pub fn rounded_log(magnitude: f64) -> i32 {
    if magnitude == 0.0 {
        return 0;
    }
    let leading_bits = (magnitude.abs().to_bits() >> DROPPED_BITS) as i32;
    leading_bits.clamp(LOWEST, HIGHEST)
}

/// The least magnitude that has this rounded logarithm.
pub fn at_least(log: i32) -> f64 {
    f64::from_bits((log.clamp(0, HIGHEST + 1) as u64) << DROPPED_BITS)
}

/// A bound above all magnitudes that have this rounded logarithm.
pub fn at_most(log: i32) -> f64 {
    if log <= 0 {
        0.0
    } else {
        at_least(log.saturating_add(1))
    }
}

/// The exponent of the largest power of two that is at most `magnitude`.
pub fn exponent(magnitude: f64) -> i32 {
    let biased = (magnitude.abs().to_bits() >> FRACTION_BITS) as i32;
    (biased - EXPONENT_BIAS).clamp(-WIDEST_EXPONENT, WIDEST_EXPONENT)
}

/// 2^exponent.
pub fn power_of_two(exponent: i32) -> f64 {
    f64::from_bits(((exponent + EXPONENT_BIAS) as u64) << FRACTION_BITS)
}

/// The exponent of the unit for a sum of about this size.
pub fn sum_unit(expected: f64) -> i32 {
    exponent(expected / SUM_RESOLUTION)
}

/// One node's integer for a sum of nonnegative terms. The term is multiplied by N, since an
/// agreement gives a mean.
pub fn summand(term: f64, unit: i32, nodes: usize) -> i64 {
    let steps = term * nodes as f64 / power_of_two(unit);
    steps.ceil().min(LARGEST_SUMMAND) as i64
}

/// A sum, rounded up, from the agreed mean of the summands and the rounded logarithm of the
/// largest term.
pub fn total(mean: i64, unit: i32, largest: i32, nodes: usize) -> f64 {
    let sum = (mean as f64 + 1.0) * power_of_two(unit);
    // Where the unit was a bad guess, the largest term still brackets the sum.
    sum.clamp(at_least(largest), at_most(largest) * nodes as f64)
}

/// The nearest integer to a number of steps, cut off where the integers end.
pub fn nearest(steps: f64) -> i64 {
    steps.round().clamp(-INTEGER as f64, INTEGER as f64) as i64
}

/// An estimate of the mean of N integers, from its floor, which is low by ½ − 1/(2N) on average.
/// A floor of zero stays zero, since a row that holds exactly must not move its multiplier.
pub fn unbiased(floor: i64, nodes: usize) -> f64 {
    match floor {
        0 => 0.0,
        _ => floor as f64 + (0.5 - 0.5 / nodes as f64),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_rounded_logarithm_brackets_its_magnitude_within_a_quarter() {
        for magnitude in [1e-300, 0.3, 1.0, 1.24, 1.25, 7e11, 1e300] {
            let (low, high) = (
                at_least(rounded_log(magnitude)),
                at_most(rounded_log(magnitude)),
            );
            assert!(low <= magnitude && magnitude < high && high <= 1.25 * low);
        }
        assert_eq!(at_most(rounded_log(0.0)), 0.0);
    }

    #[test]
    fn a_sum_is_bounded_even_when_its_unit_is_far_off() {
        for (expected, range) in [(1e-30, 4.0..=10.0), (7.0, 7.0..=7.09), (1e30, 4.0..=10.0)] {
            let unit = sum_unit(expected);
            let mean = (summand(3.0, unit, 2) + summand(4.0, unit, 2)) / 2;
            let sum = total(mean, unit, rounded_log(4.0), 2);
            assert!(range.contains(&sum), "{sum}");
        }
    }
}
