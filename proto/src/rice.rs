//! Rice coding of vectors of small integers. link.proto gives the format.

use prost::encoding::{decode_varint, encode_varint};

/// From this quotient up, an entry is written with its own length.
const ESCAPE: u32 = 12;
const LENGTH_BITS: u32 = 7;

pub(crate) fn encode(values: &[i128]) -> Vec<u8> {
    let mut writer = Writer {
        bytes: Vec::with_capacity(values.len() + 16),
        pending: 0,
        filled: 0,
    };
    if !values.is_empty() {
        encode_varint(values.len() as u64, &mut writer.bytes);
    }
    if values.iter().all(|&value| value == 0) {
        return writer.bytes;
    }
    let zigzags = values
        .iter()
        .map(|&value| ((value << 1) ^ (value >> 127)) as u128);
    let parameter = best_parameter(zigzags.clone());
    writer.put(parameter.into(), LENGTH_BITS);
    for value in zigzags {
        match value >> parameter {
            quotient if quotient < ESCAPE.into() => {
                writer.put((1 << quotient as u32) - 1, quotient as u32 + 1);
                writer.put_wide(value, parameter);
            }
            _ => {
                writer.put((1 << ESCAPE) - 1, ESCAPE);
                writer.put(value.ilog2().into(), LENGTH_BITS);
                writer.put_wide(value, value.ilog2() + 1);
            }
        }
    }
    writer.finish()
}

/// The mean bit length, unlike the mean, is not carried off by a few large entries.
fn best_parameter(values: impl ExactSizeIterator<Item = u128> + Clone) -> u32 {
    let mean_length = (values
        .clone()
        .map(|value| u64::from(128 - value.leading_zeros()))
        .sum::<u64>()
        / values.len() as u64) as u32;
    let cost = |parameter: &u32| -> u64 {
        let bits = |value: u128| match value >> parameter {
            quotient if quotient < ESCAPE.into() => quotient as u32 + 1 + parameter,
            _ => ESCAPE + LENGTH_BITS + value.ilog2() + 1,
        };
        values.clone().map(|value| u64::from(bits(value))).sum()
    };
    (mean_length.saturating_sub(1)..=mean_length.min(127))
        .min_by_key(cost)
        .unwrap_or(0)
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
        reader.refill();
        let quotient = reader.pending.trailing_ones().min(ESCAPE);
        reader.take((quotient + 1).min(ESCAPE))?;
        let zigzag = if quotient < ESCAPE {
            u128::from(quotient) << parameter | reader.take_wide(parameter)?
        } else {
            let length = reader.take(LENGTH_BITS)? as u32 + 1;
            reader.take_wide(length)?
        };
        *value = (zigzag >> 1) as i128 ^ -((zigzag & 1) as i128);
    }
    (reader.bytes.is_empty() && reader.filled < 8).then_some(values)
}

struct Writer {
    bytes: Vec<u8>,
    pending: u64,
    filled: u32,
}

impl Writer {
    /// Writes at most 32 bits.
    fn put(&mut self, value: u64, bits: u32) {
        self.pending |= (value & ((1 << bits) - 1)) << self.filled;
        self.filled += bits;
        if self.filled >= 32 {
            self.bytes
                .extend_from_slice(&(self.pending as u32).to_le_bytes());
            self.pending >>= 32;
            self.filled -= 32;
        }
    }

    fn put_wide(&mut self, mut value: u128, mut bits: u32) {
        while bits > 32 {
            self.put(value as u64, 32);
            (value, bits) = (value >> 32, bits - 32);
        }
        self.put(value as u64, bits);
    }

    fn finish(mut self) -> Vec<u8> {
        self.bytes
            .extend_from_slice(&self.pending.to_le_bytes()[..self.filled.div_ceil(8) as usize]);
        self.bytes
    }
}

struct Reader<'a> {
    bytes: &'a [u8],
    pending: u64,
    filled: u32,
}

impl Reader<'_> {
    fn refill(&mut self) {
        while let (true, Some((&byte, rest))) = (self.filled < 32, self.bytes.split_first()) {
            self.pending |= u64::from(byte) << self.filled;
            (self.filled, self.bytes) = (self.filled + 8, rest);
        }
    }

    /// Reads at most 32 bits.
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
        if bits <= 32 {
            return self.take(bits).map(u128::from);
        }
        let low = self.take(32)?;
        Some(self.take_wide(bits - 32)? << 32 | u128::from(low))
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

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

        #[test]
        fn vectors_come_back_whole(values in vec((any::<i128>(), 0..128u32).prop_map(|(value, shift)| value >> shift), 0..40), shift in 0..128u32) {
            let values: Vec<i128> = values.into_iter().map(|value| value >> shift).collect();
            prop_assert_eq!(decode(&encode(&values), 40), Some(values));
        }

        #[test]
        fn any_bytes_are_refused_or_stay_within_the_limit(bytes in vec(any::<u8>(), 0..40)) {
            prop_assert!(decode(&bytes, 50).is_none_or(|values| values.len() <= 50));
        }
    }
}
