//! The model of a slow link, which a table gives as in `latency = "20ms"` and `rate = "250kbit"`.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::document::writer::Put;
use crate::document::{Field, Table};
use crate::text::Result;
use crate::text::units::{format_duration, parse_rate};

pub(crate) const KEYS: &[&str] = &["latency", "jitter", "rate"];

/// The delay and the rate limit that qdpj adds to a real link. Each part is optional.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct LinkModel {
    /// The one-way delay.
    pub latency: Option<Duration>,
    /// Each message's delay differs from the latency by up to this much, uniformly.
    pub jitter: Option<Duration>,
    /// The limit on the rate, in bits per second.
    pub rate: Option<f64>,
}

impl LinkModel {
    /// Returns this model, with its missing parts taken from `other`.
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
        table.put_some("latency", self.latency.map(format_duration));
        table.put_some("jitter", self.jitter.map(format_duration));
        table.put_some("rate", self.rate.map(|rate| format!("{rate}bit")));
    }
}
