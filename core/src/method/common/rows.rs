//! The shared rows, as the methods measure them.
//!
//! The paper has only equalities, Σ A_i x_i = b. Here a row may be any range, lower ≤ Σ A_i x_i ≤
//! upper. Its b is then the point of that range nearest to zero, and the nodes agree on the *sum*
//! Σ A_i x_i − b. A row's multiplier is positive if its upper bound is active, negative if its
//! lower bound is, and zero if the row is slack.

use crate::matrix::max_norm;
use crate::problem::Coupling;

#[derive(Clone, Debug)]
pub struct SharedRows {
    /// The vector b, from which the sums are measured.
    pub origin: Vec<f64>,
    /// The range that each sum must lie in. For an equality, it is the single point zero.
    pub ranges: Coupling,
}

impl SharedRows {
    pub fn new(coupling: &Coupling) -> Self {
        let origin: Vec<f64> = (0..coupling.rows())
            .map(|row| coupling.clip(row, 0.0))
            .collect();
        let mut ranges = coupling.clone();
        for (row, origin) in origin.iter().enumerate() {
            ranges.lower[row] -= origin;
            ranges.upper[row] -= origin;
        }
        Self { origin, ranges }
    }

    /// The number of rows, m.
    pub fn count(&self) -> usize {
        self.origin.len()
    }

    pub fn is_equality(&self, row: usize) -> bool {
        self.ranges.lower[row] == self.ranges.upper[row]
    }

    /// How far a sum is from the nearer end of its range. Outside the range it is negative.
    pub fn slack(&self, row: usize, sum: f64) -> f64 {
        (self.ranges.upper[row] - sum).min(sum - self.ranges.lower[row])
    }

    /// The multiplier after a step of weight `weight`: w + weight·(sum − z), where z is the point
    /// of the row's range nearest to sum + w/weight. On an equality row z is zero, as in the paper.
    /// On a slack row the result is exactly zero.
    pub fn step_multiplier(&self, row: usize, w: f64, weight: f64, sum: f64) -> f64 {
        let probe = sum + w / weight;
        let bound = self.ranges.clip(row, probe);
        if bound == probe {
            0.0
        } else {
            w + weight * (sum - bound)
        }
    }

    /// The bound at which a row must be if its multiplier is `w`. With a multiplier of zero it may
    /// be anywhere in its range, so this is then the point of the range nearest to `sum`.
    pub fn active_bound(&self, row: usize, w: f64, sum: f64) -> f64 {
        match w {
            w if w > 0.0 => self.ranges.upper[row],
            w if w < 0.0 => self.ranges.lower[row],
            _ => self.ranges.clip(row, sum),
        }
    }

    /// The largest distance from its active bound that a sum can have, if it is known to within
    /// `error`.
    pub fn distance(&self, row: usize, sum: f64, w: f64, error: f64) -> f64 {
        max_norm([sum - error, sum + error].map(|sum| sum - self.active_bound(row, w, sum)))
    }

    /// The same for every row, given exact sums `s` and multipliers `w`.
    pub fn distances(&self, s: &[f64], w: &[f64]) -> impl Iterator<Item = f64> {
        (0..self.count()).map(|row| self.distance(row, s[row], w[row], 0.0))
    }

    /// The distance of a sum from its range.
    pub fn miss(&self, row: usize, sum: f64) -> f64 {
        self.distance(row, sum, 0.0, 0.0)
    }
}
