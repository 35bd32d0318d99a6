//! Real numbers as integers that nodes can agree on, using exact operations only.

/// A level is the leading bits of an `f64`: its exponent and two bits of its fraction.
const DROPPED_BITS: u32 = 50;
const HIGHEST: i32 = (f64::MAX.to_bits() >> DROPPED_BITS) as i32 - 1;
/// A sum's unit is this fraction of its expected size.
const SUM_RESOLUTION: f64 = 256.0;
/// Larger shares of a sum are cut off, and the level of the largest stands in for them.
const LARGEST_SHARE: f64 = (1u64 << 40) as f64;

/// An integer that rises with a magnitude, four to the octave. Only zero has level zero.
pub(super) fn level(magnitude: f64) -> i32 {
    if magnitude == 0.0 {
        0
    } else {
        ((magnitude.abs().to_bits() >> DROPPED_BITS) as i32).clamp(4, HIGHEST)
    }
}

/// The least magnitude of a level.
pub(super) fn at_least(level: i32) -> f64 {
    f64::from_bits((level.clamp(0, HIGHEST + 1) as u64) << DROPPED_BITS)
}

/// A bound above the magnitudes of a level.
pub(super) fn at_most(level: i32) -> f64 {
    if level <= 0 {
        0.0
    } else {
        at_least(level.saturating_add(1))
    }
}

/// The exponent of the largest power of two that is at most `magnitude`.
pub(super) fn exponent(magnitude: f64) -> i32 {
    ((magnitude.abs().to_bits() >> 52) as i32 - 1023).clamp(-1000, 1000)
}

/// 2^exponent.
pub(super) fn power_of_two(exponent: i32) -> f64 {
    f64::from_bits(((exponent + 1023) as u64) << 52)
}

/// The exponent of the unit for a sum of about this size.
pub(super) fn sum_unit(expected: f64) -> i32 {
    exponent(expected / SUM_RESOLUTION)
}

/// One node's integer for a sum of nonnegative terms.
pub(super) fn share(term: f64, unit: i32, nodes: usize) -> i64 {
    (term * nodes as f64 / power_of_two(unit))
        .ceil()
        .min(LARGEST_SHARE) as i64
}

/// A sum, rounded up, from the agreed mean of the shares and the level of the largest term.
pub(super) fn total(mean: i64, unit: i32, largest: i32, nodes: usize) -> f64 {
    ((mean as f64 + 1.0) * power_of_two(unit))
        .clamp(at_least(largest), at_most(largest) * nodes as f64)
}

/// The largest of some magnitudes, or zero.
pub(super) fn largest(magnitudes: impl IntoIterator<Item = f64>) -> f64 {
    magnitudes
        .into_iter()
        .fold(0.0, |largest, magnitude| largest.max(magnitude.abs()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_level_brackets_its_magnitude_within_a_quarter() {
        for magnitude in [1e-300, 0.3, 1.0, 1.24, 1.25, 7e11, 1e300] {
            let (low, high) = (at_least(level(magnitude)), at_most(level(magnitude)));
            assert!(low <= magnitude && magnitude < high && high <= 1.25 * low);
        }
        assert_eq!(at_most(level(0.0)), 0.0);
    }

    #[test]
    fn a_sum_is_bounded_even_when_its_unit_is_far_off() {
        for expected in [1e-30, 7.0, 1e30] {
            let unit = sum_unit(expected);
            let mean = (share(3.0, unit, 2) + share(4.0, unit, 2)) / 2;
            let sum = total(mean, unit, level(4.0), 2);
            assert!(
                if expected == 7.0 {
                    (7.0..7.1).contains(&sum)
                } else {
                    (4.0..=10.0).contains(&sum)
                },
                "{sum}"
            );
        }
    }
}
