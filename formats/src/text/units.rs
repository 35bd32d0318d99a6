//! Times and rates, in the units in which people write them.

use std::time::Duration;

/// Times are limited to about a year, so that adding one to a clock cannot overflow.
const LONGEST_SECONDS: u64 = 1 << 25;
const RATES_BITS_PER_SECOND: std::ops::Range<f64> = 1.0..1e15;
const RATE_UNITS: [&str; 3] = ["bit/s", "bit", "bps"];
/// The empty prefix fits any text, so it comes last.
const RATE_PREFIXES: [(&str, f64); 4] = [("k", 1e3), ("m", 1e6), ("g", 1e9), ("", 1.0)];

/// Why a text is not the time or the rate that was expected.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum UnitError {
    /// The text is not a time, or the time is too long.
    #[error("give a time below a year, such as 20ms, 1.5s or 10min")]
    Time,
    /// The text is not a rate, or the rate is out of range.
    #[error("give a rate with its unit, such as 9600bit, 250kbit or 10Mbit")]
    Rate,
}

/// Reads a time such as `20ms`, `1.5s` or `10min`. A bare number is seconds.
pub fn parse_duration(text: &str) -> Result<Duration, UnitError> {
    text.parse()
        .ok()
        // Unlike `from_secs_f64`, this does not panic on a negative number or NaN.
        .and_then(|seconds| Duration::try_from_secs_f64(seconds).ok())
        .or_else(|| humantime::parse_duration(text).ok())
        .filter(|time| time.as_secs() < LONGEST_SECONDS)
        .ok_or(UnitError::Time)
}

/// Writes a time so that [`parse_duration`] reads it back.
pub fn format_duration(time: Duration) -> String {
    humantime::format_duration(time).to_string()
}

/// Reads a rate such as `250kbit` or `1.5Mbit/s`, in bits per second.
pub fn parse_rate(text: &str) -> Result<f64, UnitError> {
    // Case is ignored, so `m` is mega and never milli.
    bits_per_second(&text.to_lowercase())
        .filter(|rate| RATES_BITS_PER_SECOND.contains(rate))
        .ok_or(UnitError::Rate)
}

fn bits_per_second(text: &str) -> Option<f64> {
    let prefixed = RATE_UNITS.iter().find_map(|unit| text.strip_suffix(unit))?;
    let (number, factor) = RATE_PREFIXES
        .into_iter()
        .find_map(|(prefix, factor)| Some((prefixed.strip_suffix(prefix)?, factor)))?;
    Some(number.trim().parse::<f64>().ok()? * factor)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn units_are_read_as_written() {
        assert_eq!(parse_duration("20ms"), Ok(Duration::from_millis(20)));
        assert_eq!(parse_duration("1.5"), Ok(Duration::from_millis(1500)));
        assert_eq!(parse_rate("250kbit"), Ok(250e3));
        assert_eq!(parse_rate("1.5 Mbit/s"), Ok(1.5e6));
        assert!(
            parse_rate("250").is_err()
                && parse_rate("0kbit").is_err()
                && parse_duration("-1").is_err()
        );
    }
}
