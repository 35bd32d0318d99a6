//! The working set, which holds the rows whose prices the next step may change, and that step's
//! damping.
//!
//! In a power grid, only a few of thousands of line limits bind. Leaving the slack rows out keeps
//! the Hessian small enough to send.

use serde::{Deserialize, Serialize};

use super::proximal::FIRST_TAU;
use crate::method::common::{NaturalSizes, Point, SharedRows};

/// So many violated rows may join at once, or half as many as are in already. More would save a few
/// agreements, but the Hessian grows with their square.
const LEAST_INTAKE: usize = 20;
/// A row stays for this many trials after its price has gone, since it often comes back.
const GRACE: u8 = 2;

/// The damping μ of a cold start. A step solves (H + μ·diag(d))p = s, as Levenberg and Marquardt's
/// does.
const FIRST_DAMPING: f64 = 1e-2;
/// Near the answer, the first Hessian can be trusted more.
const WARM_DAMPING: f64 = 1e-4;
/// The least damping keeps the prices finite where rows depend on each other. Each halving costs
/// the Hessian's entries a bit.
const LEAST_DAMPING: f64 = 1e-12;
const MOST_DAMPING: f64 = 1e3;
/// After a step that was good for this share of its length, the damping falls by this factor.
const GOOD_LENGTH: f64 = 0.7;
const RELIEF: f64 = 0.3;
/// After a step that was good for less than this share, it rises in inverse proportion to that
/// share, up to this factor.
const POOR_LENGTH: f64 = 0.3;
const STEEPEST_RISE: f64 = 100.0;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Working {
    /// The rows of the next Hessian, in rising order.
    pub rows: Vec<usize>,
    /// For every row, the trials since it last had a price.
    ages: Vec<u8>,
    /// For every row, its sensitivity d: how far a unit of its price would move its sum if no
    /// variable were at a bound. Rows are compared, damped and quantized in units of √d.
    pub sensitivity: Vec<f64>,
    /// Whether the next trial agrees on the sensitivities anew.
    pub is_sensitivity_stale: bool,
    /// The damping μ, as a share of the sensitivity.
    pub damping: f64,
}

impl Working {
    /// Starts with the equality rows, and with sensitivities that are guessed from the natural
    /// sizes.
    pub fn new(rows: &SharedRows, natural: &NaturalSizes) -> Self {
        let sizes = natural.multipliers.iter();
        Self {
            rows: (0..rows.count())
                .filter(|&row| rows.is_equality(row))
                .collect(),
            ages: vec![u8::MAX; rows.count()],
            // A price of τ times its natural size, which is size·cost, moves the variables across
            // their widths. That moves the row by its own size, which is about 1/size.
            sensitivity: sizes
                .map(|size| 1.0 / (size * size * FIRST_TAU * natural.cost))
                .collect(),
            is_sensitivity_stale: true,
            damping: FIRST_DAMPING,
        }
    }

    /// Takes in the rows that have a price at a warm start.
    pub fn start_at(&mut self, rows: &SharedRows, prices: &[f64]) {
        self.damping = WARM_DAMPING;
        self.rows = (0..rows.count())
            .filter(|&row| rows.is_equality(row) || prices[row] != 0.0)
            .collect();
    }

    /// Σ (each row's distance from its active bound)²/d.
    pub fn squared_residual(&self, rows: &SharedRows, point: &Point) -> f64 {
        rows.distances(&point.s, &point.w)
            .zip(&self.sensitivity)
            .map(|(distance, sensitivity)| distance * distance / sensitivity)
            .sum()
    }

    /// Adapts the damping to the share of the last step over which the dual function rose.
    pub fn adapt_damping(&mut self, length: f64) {
        let factor = match length {
            GOOD_LENGTH.. => RELIEF,
            POOR_LENGTH.. => 1.0,
            _ => length.recip().min(STEEPEST_RISE),
        };
        self.damping = (self.damping * factor).clamp(LEAST_DAMPING, MOST_DAMPING);
    }

    /// Chooses the rows for the trial of `prices`: the equalities, those that have or just had a
    /// price, and the most violated others at the `last` trial, as far as there is `room`.
    pub fn choose(&mut self, rows: &SharedRows, prices: &[f64], last: &Point, room: usize) {
        self.rows.clear();
        let mut violated = Vec::new();
        for (row, age) in self.ages.iter_mut().enumerate() {
            let is_priced = rows.is_equality(row) || prices[row] != 0.0 || last.w[row] != 0.0;
            *age = if is_priced { 0 } else { age.saturating_add(1) };
            let slack = rows.slack(row, last.s[row]);
            if *age <= GRACE {
                self.rows.push(row);
            } else if slack < 0.0 {
                violated.push((slack / self.sensitivity[row].sqrt(), row));
            }
        }
        // One row is admitted even if there is no room. That makes the method change to secants.
        let room = room.saturating_sub(self.rows.len()).max(1);
        violated.sort_by(|a, b| a.0.total_cmp(&b.0));
        violated.truncate(LEAST_INTAKE.max(self.rows.len() / 2).min(room));
        self.rows.extend(violated.into_iter().map(|(_, row)| row));
        self.rows.sort_unstable();
    }
}
