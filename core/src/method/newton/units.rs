//! The quantizer: a power of two for each row, as coarse as the next step allows.

use serde::{Deserialize, Serialize};

use super::solve::Solve;
use super::trial::Findings;
use crate::limits::INTEGER;
use crate::method::common::encoding::{exponent, power_of_two, sum_unit};
use crate::method::common::natural_sizes::NaturalSizes;
use crate::method::common::rows::SharedRows;

/// The first Δ is this share of a row's natural size.
const FIRST_RESOLUTION: f64 = 1e-6;
/// No Δ is below this share of it, so that a row without terms has one too.
const FINEST_RESOLUTION: f64 = 1e-30;
/// A row that is not working is sent to this share of its slack.
const SLACK_RESOLUTION: f64 = 1.0 / 64.0;

/// The exponents of the units of the next agreement.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Units {
    /// Of each row's Δ.
    pub rows: Vec<i32>,
    /// Of Σ ‖x − x̄‖²_T.
    pub moved: i32,
}

impl Units {
    pub fn first(natural: &NaturalSizes) -> Self {
        Self {
            rows: natural
                .rows
                .iter()
                .map(|size| exponent(FIRST_RESOLUTION * size))
                .collect(),
            moved: sum_unit(natural.cost),
        }
    }

    pub fn delta(&self, row: usize) -> f64 {
        power_of_two(self.rows[row])
    }

    /// Whether some φ did not fit the integers, given the largest that each can have been. If so,
    /// its Δ is made coarse enough for the same trial to be made again.
    pub fn coarsen_if_overflowed(&mut self, magnitudes: &[f64]) -> bool {
        let mut has_overflowed = false;
        for (unit, magnitude) in self.rows.iter_mut().zip(magnitudes) {
            let finest = exponent(f64::EPSILON * magnitude);
            if *magnitude >= INTEGER as f64 * power_of_two(*unit) && finest > *unit {
                *unit = finest;
                has_overflowed = true;
            }
        }
        has_overflowed
    }
}

impl Solve {
    /// Sets each Δ so that Σ Δ²/d over the working rows is `noise`.
    pub fn choose_units(&mut self, rows: &SharedRows, noise: f64, findings: &Findings) {
        let working = &self.working;
        let resolution = (noise / working.rows.len().max(1) as f64).sqrt();
        let mut working_rows = working.rows.iter().peekable();
        for (row, unit) in self.units.rows.iter_mut().enumerate() {
            let magnitude = findings.magnitudes[row];
            let mut delta = resolution * working.sensitivity[row].sqrt();
            if working_rows.next_if_eq(&&row).is_none() {
                let slack = rows.slack(row, self.latest.s[row]).min(magnitude);
                delta = delta.max(SLACK_RESOLUTION * slack);
            }
            // Below the values' own rounding, there is nothing more to send.
            let finest = (f64::EPSILON * magnitude).max(FINEST_RESOLUTION * self.natural.rows[row]);
            *unit = exponent(delta.max(finest));
        }
        if findings.moved > 0.0 {
            self.units.moved = sum_unit(findings.moved);
        }
    }
}
