//! Rice coding of vectors of small integers. link.proto specifies the format.
//!
//! The protocols send differences from a prediction, so most entries are near zero. Protobuf spends
//! at least a byte on each, where a Rice code needs as little as one bit. A vector is coded in
//! three steps:
//!
//! 1. *Zigzag* maps each signed entry to an unsigned v: 0, −1, 1, −2, … become 0, 1, 2, 3, …
//! 2. One parameter k is chosen for the whole vector, near the typical bit length of v.
//! 3. Each v is written as the quotient v >> k in unary, and then its low k bits.
//!
//! With k = 1, the entry −3 has v = 5, the quotient 2 and the low bit 1. It is written as `110 1`.
//!
//! An outlier would have a very long quotient, so it is *escaped*: it is written in full, after its
//! length. A vector of zeros is only its length, and an empty vector takes no bytes.

use prost::encoding::{decode_varint, encode_varint};

/// An entry is escaped from this quotient up. That bounds the cost of an outlier, but makes the
/// entries just above the limit a little dearer.
const ESCAPE: u32 = 12;
/// The width of the parameter k, and of an escaped entry's bit length minus one. Both are below
/// 128.
const LENGTH_BITS: u32 = 7;
/// The most bits that are read or written at once. They fit in 64 wherever in a byte they start.
const WORD_BITS: u32 = 56;
/// A long vector's parameter is chosen from at most this many of its entries, evenly spaced.
const SAMPLE: usize = 512;
/// The output is allocated with one byte for each entry, plus this many for the length, the
/// parameter and a few large entries.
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
    // This also ends an empty vector, which has not even a length.
    if values.iter().all(|&value| value == 0) {
        return writer.bytes;
    }
    let parameter = best_parameter(values);
    writer.put(parameter.into(), LENGTH_BITS);
    for run in values.chunks(WORD_BITS as usize) {
        // With k = 0 a zero is a single zero bit, so a run of zeros can be written at once. Such
        // runs are common: a node's Hessian is mostly zeros when its variables are at their limits.
        if parameter == 0 && run.iter().all(|&value| value == 0) {
            writer.put(0, run.len() as u32);
        } else {
            for &value in run {
                writer.put_entry(zigzag(value), parameter);
            }
        }
    }
    writer.finish()
}

/// Maps 0, −1, 1, −2, … to 0, 1, 2, 3, …
fn zigzag(value: i128) -> u128 {
    // The right shift copies the sign into every bit. So this is 2x for x ≥ 0, and −2x − 1 for x <
    // 0.
    ((value << 1) ^ (value >> (i128::BITS - 1))) as u128
}

fn unzigzag(value: u128) -> i128 {
    // An odd v stands for a negative entry, and the XOR with −1 then flips all bits back.
    (value >> 1) as i128 ^ -((value & 1) as i128)
}

/// Chooses k: the entries' mean bit length, or one less if that is cheaper. Unlike the mean of the
/// values, the mean of their lengths is hardly moved by a few outliers.
fn best_parameter(values: &[i128]) -> u32 {
    // If two kinds of entries alternate, an odd spacing samples both.
    let spacing = values.len().div_ceil(SAMPLE) | 1;
    let sample = values.iter().step_by(spacing).map(|&value| zigzag(value));
    let lengths = sample
        .clone()
        .map(|value| u128::BITS - value.leading_zeros());
    let mean_length = lengths.sum::<u32>() / sample.len() as u32;
    let coded_bits = |parameter| {
        sample
            .clone()
            .map(move |value| entry_bits(value, parameter))
    };
    // k must fit into `LENGTH_BITS`, so it stops at 127 even if all entries take 128 bits.
    (mean_length.saturating_sub(1)..=mean_length.min(u128::BITS - 1))
        .min_by_key(|&parameter| coded_bits(parameter).sum::<u32>())
        .unwrap_or(0)
}

/// How many bits [`Writer::put_entry`] would write.
fn entry_bits(value: u128, parameter: u32) -> u32 {
    match value >> parameter {
        quotient if quotient < ESCAPE.into() => quotient as u32 + 1 + parameter,
        _ => ESCAPE + LENGTH_BITS + value.ilog2() + 1,
    }
}

/// Returns `None` unless the bytes are exactly one vector, of at most `longest` entries.
pub(crate) fn decode(mut bytes: &[u8], longest: usize) -> Option<Vec<i128>> {
    if bytes.is_empty() {
        return Some(Vec::new());
    }
    // A few bytes can claim any length, so it is checked before anything is allocated.
    let length = usize::try_from(decode_varint(&mut bytes).ok()?)
        .ok()
        .filter(|&length| length <= longest)?;
    let mut values = vec![0; length];
    // A length with nothing after it is a vector of zeros.
    if bytes.is_empty() {
        return Some(values);
    }
    let mut reader = Reader { bytes, position: 0 };
    let parameter = reader.take(LENGTH_BITS) as u32;
    let mut next = 0;
    while next < length {
        values[next] = unzigzag(reader.take_entry(parameter));
        next += 1;
        // With k = 0, each zero bit is a zero entry, which `values` holds already.
        if parameter == 0 {
            next += reader.skip_zeros(length - next);
        }
    }
    reader.is_at_end().then_some(values)
}

fn low_bits(word: u64, bits: u32) -> u64 {
    word & ((1 << bits) - 1)
}

/// Writes bits, starting with the lowest of each byte. The last `filled` bits wait in `pending`
/// until they make a whole word.
struct Writer {
    bytes: Vec<u8>,
    pending: u64,
    filled: u32,
}

impl Writer {
    /// Writes the quotient by 2^`parameter` as that many ones and a zero, and then the remainder.
    #[inline]
    fn put_entry(&mut self, value: u128, parameter: u32) {
        let quotient = value >> parameter;
        if quotient < ESCAPE.into() {
            // The mask has `quotient` ones. Writing one more bit than that adds the closing zero.
            self.put((1 << quotient as u32) - 1, quotient as u32 + 1);
            self.put_wide(value, parameter);
        } else {
            // An escaped value is at least `ESCAPE`, so its logarithm exists.
            self.put((1 << ESCAPE) - 1, ESCAPE);
            self.put(value.ilog2().into(), LENGTH_BITS);
            self.put_wide(value, value.ilog2() + 1);
        }
    }

    /// Writes the low `bits` of `value`, which may be at most `WORD_BITS`.
    #[inline]
    fn put(&mut self, value: u64, bits: u32) {
        let value = low_bits(value, bits);
        self.pending |= value << self.filled;
        self.filled += bits;
        if self.filled >= u64::BITS {
            self.bytes.extend_from_slice(&self.pending.to_le_bytes());
            self.filled -= u64::BITS;
            // These are the bits that did not fit into the word.
            self.pending = value >> (bits - self.filled);
        }
    }

    #[inline]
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

/// Reads what a [`Writer`] wrote. Beyond the end it reads zeros, so one test after the last entry
/// is enough.
struct Reader<'a> {
    bytes: &'a [u8],
    /// The number of bits that have been read.
    position: usize,
}

impl Reader<'_> {
    #[inline]
    fn take_entry(&mut self, parameter: u32) -> u128 {
        let quotient = self.peek().trailing_ones().min(ESCAPE);
        // An escape's ones are not followed by a zero.
        self.position += (quotient + 1).min(ESCAPE) as usize;
        if quotient < ESCAPE {
            u128::from(quotient) << parameter | self.take_wide(parameter)
        } else {
            let length = self.take(LENGTH_BITS) as u32 + 1;
            self.take_wide(length)
        }
    }

    /// Skips the zero bits that come next, up to `most` and up to one word. Returns their number.
    #[inline]
    fn skip_zeros(&mut self, most: usize) -> usize {
        let zeros = most.min(self.peek().trailing_zeros().min(WORD_BITS) as usize);
        self.position += zeros;
        zeros
    }

    /// Whether only the last byte's padding is left.
    fn is_at_end(&self) -> bool {
        self.position.div_ceil(8) == self.bytes.len()
    }

    /// The next bits, of which at least `WORD_BITS` are valid.
    #[inline]
    fn peek(&self) -> u64 {
        let rest = self.bytes.get(self.position / 8..).unwrap_or_default();
        // Near the end, fewer than eight bytes are left, and zeros stand in for the others.
        let word = rest.first_chunk().copied().unwrap_or_else(|| {
            let mut padded = [0; 8];
            padded[..rest.len()].copy_from_slice(rest);
            padded
        });
        // The shift drops at most 7 bits that were read already, which leaves at least 57.
        u64::from_le_bytes(word) >> (self.position % 8)
    }

    /// Reads `bits` bits, which may be at most `WORD_BITS`.
    #[inline]
    fn take(&mut self, bits: u32) -> u64 {
        let value = low_bits(self.peek(), bits);
        self.position += bits as usize;
        value
    }

    #[inline]
    fn take_wide(&mut self, bits: u32) -> u128 {
        let mut value = self.take(bits.min(WORD_BITS)).into();
        let mut taken = WORD_BITS;
        while taken < bits {
            value |= u128::from(self.take((bits - taken).min(WORD_BITS))) << taken;
            taken += WORD_BITS;
        }
        value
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
        fn sparse_vectors_come_back_whole(runs in vec((0..200usize, of_any_length()), 1..10)) {
            let mut values = Vec::new();
            for (zeros, value) in runs {
                values.push(value);
                values.resize(values.len() + zeros, 0);
            }
            prop_assert_eq!(decode(&encode(&values), 2000), Some(values));
        }

        #[test]
        fn a_vector_that_is_cut_short_or_goes_on_is_refused(values in vec(1..i128::MAX, 1..2000)) {
            let bytes = encode(&values);
            prop_assert_eq!(decode(&bytes[..bytes.len() - 1], 2000), None);
            prop_assert_eq!(decode(&[&bytes[..], &[0]].concat(), 2000), None);
            prop_assert_eq!(decode(&bytes, 2000), Some(values));
        }

        #[test]
        fn any_bytes_are_refused_or_stay_within_the_limit(bytes in vec(any::<u8>(), 0..40)) {
            prop_assert!(decode(&bytes, 50).is_none_or(|values| values.len() <= 50));
        }
    }
}
