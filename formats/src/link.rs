//! The model of a slow link, and the units in which people write it.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::document::{Field, Table};
use crate::text::Result;

pub(crate) const KEYS: &[&str] = &["latency", "jitter", "rate"];

/// What a link adds to the real network. Each part may be left unsaid.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct LinkModel {
    /// The one-way delay.
    pub latency: Option<Duration>,
    /// Each message's delay differs from the latency by up to this much, uniformly.
    pub jitter: Option<Duration>,
    /// In bits per second.
    pub rate: Option<f64>,
}

impl LinkModel {
    /// This model, with `other`'s parts where it has none.
    pub fn or(self, other: Self) -> Self {
        Self {
            latency: self.latency.or(other.latency),
            jitter: self.jitter.or(other.jitter),
            rate: self.rate.or(other.rate),
        }
    }

    pub(crate) fn read(table: &Table) -> Result<Self> {
        Ok(Self {
            latency: table.optional("latency", Field::duration)?,
            jitter: table.optional("jitter", Field::duration)?,
            rate: table.optional("rate", |field| field.parsed(parse_rate))?,
        })
    }

    pub(crate) fn write(&self, table: &mut toml::Table) {
        let times = [("latency", self.latency), ("jitter", self.jitter)];
        table.extend(
            times
                .into_iter()
                .filter_map(|(key, time)| Some((key.into(), format_duration(time?).into()))),
        );
        table.extend(
            self.rate
                .map(|rate| ("rate".into(), format!("{rate}bit").into())),
        );
    }
}

/// Reads a time such as `20ms`, `1.5s` or `10min`. A bare number is seconds.
pub fn parse_duration(text: &str) -> std::result::Result<Duration, String> {
    let seconds = text
        .parse()
        .ok()
        .and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    let time = seconds
        .or_else(|| humantime::parse_duration(text).ok())
        .filter(|time| time.as_secs() < 1 << 25);
    time.ok_or_else(|| "give a time below a year, such as 20ms, 1.5s or 10min".into())
}

/// Writes a time so that [`parse_duration`] reads it back.
pub fn format_duration(time: Duration) -> String {
    humantime::format_duration(time).to_string()
}

/// Reads a rate such as `250kbit` or `1.5Mbit/s`, in bits per second.
pub fn parse_rate(text: &str) -> std::result::Result<f64, String> {
    let lower = text.to_lowercase();
    let number = ["bit/s", "bit", "bps"]
        .iter()
        .find_map(|unit| lower.strip_suffix(unit))
        .unwrap_or_default();
    let prefixed = [("k", 1e3), ("m", 1e6), ("g", 1e9), ("", 1.0)]
        .into_iter()
        .find_map(|(prefix, factor)| Some((number.strip_suffix(prefix)?, factor)));
    let rate =
        prefixed.and_then(|(number, factor)| Some(number.trim().parse::<f64>().ok()? * factor));
    rate.filter(|rate| (1.0..1e15).contains(rate))
        .ok_or_else(|| "give a rate with its unit, such as 9600bit, 250kbit or 10Mbit".into())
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
