//! The line search along a step of the prices.
//!
//! Trying one length after another would cost an agreement for each. Instead every node computes
//! its answers at the lengths 1, ½, ¼, … of the step, and the nodes agree on the dual function's
//! slope at all of them at once, beside the trial of the full step. A step that is good as it is
//! therefore costs one agreement, and most others cost two.

use serde::{Deserialize, Serialize};

use super::proximal::Proximal;
use crate::method::common::encoding::{nearest, power_of_two, unbiased};
use crate::method::common::{LocalProblem, Point, SharedRows, SolveError};

/// The number of lengths tried. Each costs a local step.
pub const LENGTHS: usize = 11;
/// Slopes are agreed in units of this share of the slope at the start.
const SLOPE_RESOLUTION: f64 = 1.0 / 4096.0;
/// The full step stands if it gains this share of what the best length does. Trying the best one
/// would take another agreement.
const SUFFICIENT_GAIN: f64 = 0.3;

/// A step of the prices.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Line {
    pub start: Point,
    /// The change of each row's price in the full step.
    pub direction: Vec<f64>,
    /// The dual function's slope at the start, which is positive.
    pub first_slope: f64,
}

/// What the slopes along a line have shown.
#[derive(Clone, Copy, Debug)]
pub struct Verdict {
    /// The share of the step at which the dual function is highest. A search looks no further than
    /// the full step.
    pub best_length: f64,
    pub is_full_step_good: bool,
    /// Whether the best length lies within the range of the lengths tried. Otherwise it is only a
    /// guess.
    pub is_bracketed: bool,
}

/// Whether a row's price belongs to its upper bound. A price of zero belongs to the nearer bound.
pub fn is_held_above(rows: &SharedRows, point: &Point, row: usize) -> bool {
    let sum = point.s[row];
    match point.w[row] {
        0.0 => rows.ranges.upper[row] - sum <= sum - rows.ranges.lower[row],
        price => price > 0.0,
    }
}

/// The dual function's slope in a row's price. For a range it has a kink at zero, and this is the
/// slope on the side of the bound that the price belongs to.
pub fn slope(rows: &SharedRows, point: &Point, row: usize) -> f64 {
    match is_held_above(rows, point, row) {
        true => point.s[row] - rows.ranges.upper[row],
        false => point.s[row] - rows.ranges.lower[row],
    }
}

/// The k-th of the lengths tried, from the shortest to the full step.
fn length(k: usize) -> f64 {
    power_of_two(k as i32 + 1 - LENGTHS as i32)
}

impl Line {
    /// Gives `None` unless the dual function rises along the direction.
    pub fn new(rows: &SharedRows, start: &Point, direction: Vec<f64>) -> Option<Self> {
        let moving = direction
            .iter()
            .enumerate()
            .filter(|&(_, &step)| step != 0.0);
        let first_slope: f64 = moving
            .map(|(row, step)| step * slope(rows, start, row))
            .sum();
        (first_slope > 0.0 && first_slope.is_normal()).then(|| Self {
            start: start.clone(),
            direction,
            first_slope,
        })
    }

    /// The line whose full step is this share of the present one.
    pub fn shortened(mut self, length: f64) -> Self {
        for step in &mut self.direction {
            *step *= length;
        }
        self.first_slope *= length;
        self
    }

    /// The prices after the full step.
    pub fn end(&self) -> Vec<f64> {
        let steps = self.start.w.iter().zip(&self.direction);
        steps.map(|(price, step)| price + step).collect()
    }

    /// The prices and the sums at some length, for a dual function that is one quadratic. Its sums
    /// are linear in the length, so they need no trial. The point's `x` is left empty.
    pub fn interpolate(&self, end: &Point, length: f64) -> Point {
        let [w, s] = [(&self.start.w, &end.w), (&self.start.s, &end.s)].map(|(start, end)| {
            let pairs = start.iter().zip(end);
            pairs
                .map(|(start, end)| start + length * (end - start))
                .collect()
        });
        Point {
            x: Vec::new(),
            w,
            s,
        }
    }

    fn unit(&self) -> f64 {
        SLOPE_RESOLUTION * self.first_slope
    }

    /// This node's part in how far the slope has fallen at each length, in integers. It is
    /// pᵀA_i(x_i at the start − x_i at that length), where p is the direction.
    pub fn own_falls(
        &self,
        local: &mut LocalProblem,
        proximal: &Proximal,
        multipliers: &[f64],
    ) -> Result<Vec<i64>, SolveError> {
        let prices = local.a.transposed_times(&self.start.w);
        let changes = local.a.transposed_times(&self.direction);
        let mut x = self.start.x.clone();
        let mut multipliers = multipliers.to_vec();
        let mut falls = vec![0; LENGTHS];
        for k in (0..LENGTHS).rev() {
            let tried: Vec<f64> = (0..x.len())
                .map(|j| prices[j] + length(k) * changes[j])
                .collect();
            let center = proximal.shifted_center(&tried);
            local.prox(&center, proximal.weights(), &mut x, &mut multipliers)?;
            let fall: f64 = (0..x.len())
                .map(|j| changes[j] * (self.start.x[j] - x[j]))
                .sum();
            falls[k] = nearest(fall * local.nodes as f64 / self.unit());
            // The dual function is concave, so the fall is zero at all shorter lengths too.
            if falls[k] == 0 {
                break;
            }
        }
        Ok(falls)
    }

    /// Judges the step from the agreed falls. The slope is taken to be linear between the lengths
    /// tried, and the dual function's gain is its integral.
    pub fn verdict(&self, falls: &[i64], nodes: usize) -> Verdict {
        let (mut last_length, mut last_slope) = (0.0, self.first_slope);
        let mut gain = 0.0;
        let mut best = None;
        for (k, &fall) in falls.iter().enumerate() {
            let width = length(k) - last_length;
            let slope = self.first_slope - unbiased(fall, nodes) * self.unit();
            // The maximum lies where the slope first crosses zero.
            if slope <= 0.0 && best.is_none() {
                let to_zero = width * last_slope / (last_slope - slope);
                best = Some((last_length + to_zero, gain + 0.5 * to_zero * last_slope));
            }
            gain += 0.5 * width * (slope + last_slope);
            (last_length, last_slope) = (length(k), slope);
        }
        let (best_length, best_gain) = best.unwrap_or((1.0, gain));
        Verdict {
            best_length,
            is_full_step_good: gain >= SUFFICIENT_GAIN * best_gain,
            is_bracketed: best_length >= length(0),
        }
    }
}
