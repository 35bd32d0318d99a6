//! How fine each row's Δ must be: as coarse as the next step allows, since each halving costs a
//! bit.

use super::state::{Curvature, Newton};
use super::trial::Findings;
use crate::method::common::LocalProblem;
use crate::method::common::encoding::sum_unit;

/// The first Δ is this share of a row's natural size.
const FIRST_RESOLUTION: f64 = 1e-6;
/// No Δ is below this share of its row's natural size, so that a row without terms has one too.
const FINEST_RESOLUTION: f64 = 1e-30;
/// A row outside the working set only has to show that it is still slack. It is sent to this share
/// of its slack.
const SLACK_RESOLUTION: f64 = 1.0 / 64.0;
/// The noise of quantizing the sums, as a share of their residual. A Newton step may gain many
/// digits, and a quasi-Newton step gains about one.
const NEWTON_NOISE: f64 = 1e-4;
const QUASI_NEWTON_NOISE: f64 = 1e-2;

impl Newton {
    pub(super) fn choose_first_units(&mut self, local: &LocalProblem) {
        let wanted = self.natural.rows.iter().map(|size| FIRST_RESOLUTION * size);
        self.deltas = wanted.map(|delta| local.quantizer.delta(delta)).collect();
        self.move_unit = sum_unit(self.natural.cost);
    }

    /// Chooses the units of the next trial, whose squared residual Σ s²/d is expected to be at most
    /// `residual`. The working rows share the allowed noise Σ Δ²/d evenly.
    pub(super) fn choose_units(
        &mut self,
        local: &LocalProblem,
        residual: f64,
        findings: &Findings,
    ) {
        let share = match self.curvature {
            Curvature::Hessians => NEWTON_NOISE,
            Curvature::Secants(_) => QUASI_NEWTON_NOISE,
        };
        let working = &self.working;
        let resolution = (share * share * residual / working.rows.len().max(1) as f64).sqrt();
        let mut working_rows = working.rows.iter().peekable();
        for (row, delta) in self.deltas.iter_mut().enumerate() {
            let magnitude = findings.magnitudes[row];
            let mut wanted = resolution * working.sensitivity[row].sqrt();
            if working_rows.next_if_eq(&&row).is_none() {
                let slack = local.rows.slack(row, self.latest.s[row]).min(magnitude);
                wanted = wanted.max(SLACK_RESOLUTION * slack);
            }
            // Below the values' own rounding, there is nothing more to send.
            let finest = (f64::EPSILON * magnitude).max(FINEST_RESOLUTION * self.natural.rows[row]);
            *delta = local.quantizer.delta(wanted.max(finest));
        }
        if findings.moved > 0.0 {
            self.move_unit = sum_unit(findings.moved);
        }
    }
}
