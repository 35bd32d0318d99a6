//! Rice coding of vectors of small integers. link.proto gives the format.

use prost::encoding::{decode_varint, encode_varint};

/// From this quotient up, an entry is written with its own length. That bounds what an outlier
/// costs, and makes the entries just above it a little dearer.
const ESCAPE: u32 = 12;
/// Enough for the Rice parameter, or for a bit length less one, of 128-bit integers.
const LENGTH_BITS: u32 = 7;
/// The most bits that are moved at once, so that they fit in 64 beside those that wait.
const WORD_BITS: u32 = 32;
/// Room for the length, the parameter and a few large entries, beside a byte for each entry.
const SPARE_BYTES: usize = 16;

pub(crate) fn encode(values: &[i128]) -> Vec<u8> {
    let mut writer = Writer {
        bytes: Vec::with_capacity(values.len() + SPARE_BYTES),
        pending: 0,
        filled: 0,
    };
    if !values.is_empty() {
        encode_varint(values.len() as u64, &mut writer.bytes);
    }
    if values.iter().all(|&value| value == 0) {
        return writer.bytes;
    }
    let parameter = best_parameter(values);
    writer.put(parameter.into(), LENGTH_BITS);
    for &value in values {
        writer.put_entry(zigzag(value), parameter);
    }
    writer.finish()
}

/// Maps 0, −1, 1, −2, … to 0, 1, 2, 3, …
fn zigzag(value: i128) -> u128 {
    ((value << 1) ^ (value >> (i128::BITS - 1))) as u128
}

fn unzigzag(value: u128) -> i128 {
    (value >> 1) as i128 ^ -((value & 1) as i128)
}

/// The cheaper of the mean bit length and one less. Unlike the mean, that is not carried off by a
/// few large entries.
fn best_parameter(values: &[i128]) -> u32 {
    let lengths = values
        .iter()
        .map(|&value| u64::from(u128::BITS - zigzag(value).leading_zeros()));
    let mean_length = (lengths.sum::<u64>() / values.len() as u64) as u32;
    (mean_length.saturating_sub(1)..=mean_length.min(u128::BITS - 1))
        .min_by_key(|&parameter| coded_bits(values, parameter))
        .unwrap_or(0)
}

fn coded_bits(values: &[i128], parameter: u32) -> u64 {
    values
        .iter()
        .map(|&value| u64::from(entry_bits(zigzag(value), parameter)))
        .sum()
}

/// What [`Writer::put_entry`] would write.
fn entry_bits(value: u128, parameter: u32) -> u32 {
    match value >> parameter {
        quotient if quotient < ESCAPE.into() => quotient as u32 + 1 + parameter,
        _ => ESCAPE + LENGTH_BITS + value.ilog2() + 1,
    }
}

/// `None` unless the bytes are a whole vector of at most `longest` entries.
pub(crate) fn decode(mut bytes: &[u8], longest: usize) -> Option<Vec<i128>> {
    if bytes.is_empty() {
        return Some(Vec::new());
    }
    let length = usize::try_from(decode_varint(&mut bytes).ok()?)
        .ok()
        .filter(|&length| length <= longest)?;
    let mut values = vec![0; length];
    if bytes.is_empty() {
        return Some(values);
    }
    let mut reader = Reader {
        bytes,
        pending: 0,
        filled: 0,
    };
    let parameter = reader.take(LENGTH_BITS)? as u32;
    for value in &mut values {
        *value = unzigzag(reader.take_entry(parameter)?);
    }
    reader.is_at_end().then_some(values)
}

/// Writes bits, the lowest of each byte first. `filled` of them wait in `pending`.
struct Writer {
    bytes: Vec<u8>,
    pending: u64,
    filled: u32,
}

impl Writer {
    /// The quotient by 2^`parameter` in ones and a zero, then the remainder.
    fn put_entry(&mut self, value: u128, parameter: u32) {
        let quotient = value >> parameter;
        if quotient < ESCAPE.into() {
            self.put((1 << quotient as u32) - 1, quotient as u32 + 1);
            self.put_wide(value, parameter);
        } else {
            self.put((1 << ESCAPE) - 1, ESCAPE);
            self.put(value.ilog2().into(), LENGTH_BITS);
            self.put_wide(value, value.ilog2() + 1);
        }
    }

    /// Writes at most `WORD_BITS`.
    fn put(&mut self, value: u64, bits: u32) {
        self.pending |= (value & ((1 << bits) - 1)) << self.filled;
        self.filled += bits;
        if self.filled >= WORD_BITS {
            self.bytes
                .extend_from_slice(&(self.pending as u32).to_le_bytes());
            self.pending >>= WORD_BITS;
            self.filled -= WORD_BITS;
        }
    }

    fn put_wide(&mut self, mut value: u128, mut bits: u32) {
        while bits > WORD_BITS {
            self.put(value as u64, WORD_BITS);
            value >>= WORD_BITS;
            bits -= WORD_BITS;
        }
        self.put(value as u64, bits);
    }

    fn finish(mut self) -> Vec<u8> {
        self.bytes
            .extend_from_slice(&self.pending.to_le_bytes()[..self.filled.div_ceil(8) as usize]);
        self.bytes
    }
}

/// Reads what a [`Writer`] wrote. `filled` bits wait in `pending`.
struct Reader<'a> {
    bytes: &'a [u8],
    pending: u64,
    filled: u32,
}

impl Reader<'_> {
    fn take_entry(&mut self, parameter: u32) -> Option<u128> {
        self.refill();
        let quotient = self.pending.trailing_ones().min(ESCAPE);
        self.take((quotient + 1).min(ESCAPE))?;
        if quotient < ESCAPE {
            Some(u128::from(quotient) << parameter | self.take_wide(parameter)?)
        } else {
            let length = self.take(LENGTH_BITS)? as u32 + 1;
            self.take_wide(length)
        }
    }

    /// Whether only the last byte's padding is left.
    fn is_at_end(&self) -> bool {
        self.bytes.is_empty() && self.filled < u8::BITS
    }

    fn refill(&mut self) {
        while self.filled < WORD_BITS
            && let Some((&byte, rest)) = self.bytes.split_first()
        {
            self.pending |= u64::from(byte) << self.filled;
            self.filled += u8::BITS;
            self.bytes = rest;
        }
    }

    /// Reads at most `WORD_BITS`.
    fn take(&mut self, bits: u32) -> Option<u64> {
        if self.filled < bits {
            self.refill();
        }
        self.filled = self.filled.checked_sub(bits)?;
        let value = self.pending & ((1 << bits) - 1);
        self.pending >>= bits;
        Some(value)
    }

    fn take_wide(&mut self, bits: u32) -> Option<u128> {
        if bits <= WORD_BITS {
            return self.take(bits).map(u128::from);
        }
        let low = self.take(WORD_BITS)?;
        Some(self.take_wide(bits - WORD_BITS)? << WORD_BITS | u128::from(low))
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn the_format_is_as_documented() {
        // Zigzag 2, 1, 0 with k = 0: seven zeros, then 110, 10, 0, the lowest bit first.
        assert_eq!(encode(&[1, -1, 0]), [3, 0b1000_0000, 0b0000_0101]);
        assert_eq!(encode(&[0; 300]), [0xac, 0x02]);
    }

    fn of_any_length() -> impl Strategy<Value = i128> {
        (any::<i128>(), 0..128u32).prop_map(|(value, shift)| value >> shift)
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: proptest::test_runner::RngSeed::Fixed(1),
            failure_persistence: None,
            ..ProptestConfig::default()
        })]

        #[test]
        fn vectors_come_back_whole(values in vec(of_any_length(), 0..40), shift in 0..128u32) {
            let values: Vec<i128> = values.into_iter().map(|value| value >> shift).collect();
            prop_assert_eq!(decode(&encode(&values), 40), Some(values));
        }

        #[test]
        fn any_bytes_are_refused_or_stay_within_the_limit(bytes in vec(any::<u8>(), 0..40)) {
            prop_assert!(decode(&bytes, 50).is_none_or(|values| values.len() <= 50));
        }
    }
}
