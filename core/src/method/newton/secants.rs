//! Quasi-Newton steps, by limited-memory BFGS (Nocedal, 1980).
//!
//! The curvature is estimated from pairs of a step in the prices and the change that it caused in
//! the agreed sums. The estimate starts from the diagonal of the rows' sensitivities. It costs no
//! bytes beyond the sums, and its memory grows only in proportion to the rows.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use super::line::{Line, Verdict};
use crate::matrix::{add_scaled, dot};

/// The number of pairs that are kept. A smooth problem is typically solved in fewer steps than
/// this.
const MEMORY: usize = 20;
/// A step stands unless the slope falls by this many times its first value. At two, a quadratic is
/// back at the height where it started.
const MOST_FALL: f64 = 1.9;
/// A step is shortened to no less than this share, since one slope says little of a far one.
const SHORTEST: f64 = 0.01;
/// Quasi-Newton steps do well as long as each trial after the opening ones shrinks the squared
/// residual by `GOOD_RATE`.
const OPENING_TRIALS: u32 = 5;
const GOOD_RATE: f64 = 0.4;

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Pair {
    /// How the prices moved, and how far the sums fell for it.
    moved: Vec<f64>,
    fell: Vec<f64>,
    /// The inner product of the two, which is positive.
    product: f64,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Secants {
    /// The pairs, from the newest to the oldest.
    pairs: VecDeque<Pair>,
    /// Whether the dual function is one quadratic, so that the sums are linear along any line.
    pub is_quadratic: bool,
    trials: u32,
    /// The squared residual that the steps should have reached by now.
    pace: f64,
}

impl Secants {
    pub fn new(is_quadratic: bool) -> Self {
        Self {
            is_quadratic,
            ..Self::default()
        }
    }

    /// Learns from the sums at the end of a line, and judges the step by them.
    pub fn learn(&mut self, line: &Line, sums: &[f64]) -> Verdict {
        let moved = line.direction.clone();
        // A row whose price did not move is slack, and stays out of the model.
        let fell: Vec<f64> = (0..sums.len())
            .map(|row| {
                if moved[row] == 0.0 {
                    0.0
                } else {
                    line.start.s[row] - sums[row]
                }
            })
            .collect();
        let product = dot(&moved, &fell);
        // Only a pair with positive curvature keeps the estimate positive definite.
        if product > 0.0 && product.is_normal() {
            self.pairs.push_front(Pair {
                moved,
                fell,
                product,
            });
            self.pairs.truncate(MEMORY);
        }
        Verdict {
            // The slope falls by `product` over the step, so a parabola has its maximum here.
            best_length: match product > 0.0 {
                true => (line.first_slope / product).max(SHORTEST),
                false => 1.0,
            },
            is_full_step_good: product <= MOST_FALL * line.first_slope,
            is_bracketed: false,
        }
    }

    /// Counts a trial. Returns whether its squared residual is behind the pace.
    pub fn lags(&mut self, residual: f64) -> bool {
        self.trials = self.trials.saturating_add(1);
        match self.trials {
            1 => self.pace = residual,
            ..=OPENING_TRIALS => {}
            _ => self.pace *= GOOD_RATE,
        }
        self.trials > OPENING_TRIALS && residual > self.pace
    }

    pub fn forget(&mut self) {
        self.pairs.clear();
    }

    /// The estimate of H⁻¹·excess, by the two-loop recursion.
    pub fn step(&self, excess: &[f64], sensitivity: &[f64]) -> Vec<f64> {
        let mut step = excess.to_vec();
        let mut shares = Vec::new();
        for pair in &self.pairs {
            let share = dot(&pair.moved, &step) / pair.product;
            add_scaled(&mut step, -share, &pair.fell);
            shares.push(share);
        }
        let scale = self.scale(sensitivity);
        for (step, sensitivity) in step.iter_mut().zip(sensitivity) {
            *step *= scale / sensitivity;
        }
        for (pair, share) in self.pairs.iter().zip(shares).rev() {
            let correction = share - dot(&pair.fell, &step) / pair.product;
            add_scaled(&mut step, correction, &pair.moved);
        }
        step
    }

    /// The factor by which the sensitivities overstate the curvature, judged by the newest pair.
    fn scale(&self, sensitivity: &[f64]) -> f64 {
        let Some(pair) = self.pairs.front() else {
            return 1.0;
        };
        let squares = pair
            .fell
            .iter()
            .zip(sensitivity)
            .map(|(fell, sensitivity)| fell * fell / sensitivity);
        pair.product / squares.sum::<f64>()
    }
}
