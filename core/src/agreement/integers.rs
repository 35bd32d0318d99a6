//! Integer arithmetic that the protocols share.

use super::error::AgreementError;

/// No value from an honest neighbour is this large. Larger ones are rejected, so that adding up all
/// nodes' values cannot overflow 128 bits.
pub(super) const PLAUSIBLE: u128 = 1 << 100;

/// ⌊value / divisor⌋ for a positive divisor. Nearly all values fit the much faster 64-bit division.
#[inline]
pub(super) fn floor_div(value: i128, divisor: i64) -> i128 {
    match i64::try_from(value) {
        Ok(value) => value.div_euclid(divisor).into(),
        Err(_) => value.div_euclid(divisor.into()),
    }
}

/// ⌈value / divisor⌉ for a positive divisor.
pub(super) fn ceil_div(value: i128, divisor: i64) -> i128 {
    -floor_div(-value, divisor)
}

/// `values` − `predicted`, entry by entry.
pub(super) fn differences<C: FromIterator<i128>>(values: &[i128], predicted: &[i128]) -> C {
    values.iter().zip(predicted).map(|(a, b)| a - b).collect()
}

/// A step of max-consensus: raises each of `own` to at least the neighbour's.
pub(super) fn raise_to<T: Ord + Copy>(own: &mut [T], theirs: &[T]) {
    for (own, &theirs) in own.iter_mut().zip(theirs) {
        *own = theirs.max(*own);
    }
}

/// A step of min-consensus: lowers each of `own` to at most the neighbour's.
pub(super) fn lower_to<T: Ord + Copy>(own: &mut [T], theirs: &[T]) {
    for (own, &theirs) in own.iter_mut().zip(theirs) {
        *own = theirs.min(*own);
    }
}

/// Converts values to a smaller type. An honest result always fits.
pub(super) fn narrow<T: TryFrom<i128>>(values: &[i128]) -> Result<Vec<T>, AgreementError> {
    values
        .iter()
        .map(|&value| T::try_from(value).map_err(|_| AgreementError::overflow()))
        .collect()
}
