//! The shared rows, as the iteration measures them.

use super::encoding::largest;
use crate::problem::Coupling;

/// The coupling rows, measured from the point of their ranges nearest to zero. On an equality
/// row that is b, so the agreed sum is the paper's d̂.
#[derive(Clone, Debug)]
pub struct SharedRows {
    pub origin: Vec<f64>,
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

    /// m.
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

    /// The bound that a multiplier says its row is at.
    pub fn active_bound(&self, row: usize, w: f64, sum: f64) -> f64 {
        match w {
            w if w > 0.0 => self.ranges.upper[row],
            w if w < 0.0 => self.ranges.lower[row],
            _ => self.ranges.clip(row, sum),
        }
    }

    /// The distance of a sum, known to within `error`, from where its multiplier says it must be.
    pub fn distance(&self, row: usize, sum: f64, w: f64, error: f64) -> f64 {
        largest([sum - error, sum + error].map(|sum| sum - self.active_bound(row, w, sum)))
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
