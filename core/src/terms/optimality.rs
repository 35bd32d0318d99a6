//! A node's own conditions of optimality at a point, computed from its terms alone.
//!
//! A local step is meant to meet these conditions. But its tolerances and its fallback work with
//! guessed sizes, so the final check of a solve tests them anew. They are feasibility (`misses`),
//! complementarity (`binding_multipliers`) and stationarity (`imbalance`).

use super::separable::{self, Rhs};
use super::{Miss, Terms};
use crate::matrix::Matrix;

impl Terms {
    /// The distance of each local row from its range, and then of each cone's rows from the cone.
    pub(crate) fn misses(&self, x: &[f64]) -> Vec<Miss> {
        let mut misses = Vec::new();
        if let Some(rows) = &self.constraints {
            let sizes = rows.matrix.magnitude_times(x);
            for (row, sum) in rows.matrix.times(x).into_iter().enumerate() {
                misses.push(Miss {
                    distance: (sum - sum.clamp(rows.lower[row], rows.upper[row])).abs(),
                    size: sizes[row],
                });
            }
        }
        misses.extend(self.cones.iter().flat_map(|cones| cones.misses(x, x)));
        misses
    }

    /// The `multipliers` of the local rows and cones, but with zero for each row that is not at the
    /// bound on which its multiplier presses. `is_small` judges the row's distance from that bound.
    pub(crate) fn binding_multipliers(
        &self,
        x: &[f64],
        multipliers: &[f64],
        is_small: impl Fn(Miss) -> bool,
    ) -> Vec<f64> {
        let mut binding = multipliers.to_vec();
        if let Some(rows) = &self.constraints {
            let sums = rows.matrix.times(x).into_iter();
            let sums_and_sizes = sums.zip(rows.matrix.magnitude_times(x)).enumerate();
            // The cones' multipliers come after those of the rows, so `zip` leaves them as they
            // are.
            for ((row, (sum, size)), multiplier) in sums_and_sizes.zip(&mut binding) {
                let pressed = match *multiplier > 0.0 {
                    true => rows.upper[row],
                    false => rows.lower[row],
                };
                let distance = (sum - pressed).abs();
                if !is_small(Miss { distance, size }) {
                    *multiplier = 0.0;
                }
            }
        }
        binding
    }

    /// The terms that the local rows and cones add to the Lagrangian's gradient, as (variable,
    /// entry·multiplier). Before the first step `multipliers` may be empty.
    fn pushes<'a>(&'a self, multipliers: &'a [f64]) -> impl Iterator<Item = (usize, f64)> + 'a {
        let rows = self.constraints.iter().map(|rows| &rows.matrix);
        let matrices = rows.chain(self.cones.iter().map(|cones| &cones.matrix));
        let all_rows = matrices.flat_map(|matrix| (0..matrix.rows()).map(|row| matrix.row(row)));
        all_rows
            .zip(multipliers)
            .flat_map(|(row, multiplier)| row.map(move |(j, entry)| (j, entry * multiplier)))
    }

    /// For each variable, the sum of the magnitudes of those terms: |G|ᵀ|y|, with the cones' rows.
    pub(crate) fn push_sizes(&self, multipliers: &[f64]) -> Vec<f64> {
        let mut sizes = vec![0.0; self.variables()];
        self.pushes(multipliers)
            .for_each(|(j, push)| sizes[j] += push.abs());
        sizes
    }

    /// The largest relative error of stationarity at any variable, under the shared rows' `prices`
    /// and the local `multipliers`. It is relative to the sum of the magnitudes of the gradient's
    /// terms, plus `least_sizes`.
    ///
    /// At a bound or a kink the cost has many subgradients. So the error is measured as the move of
    /// a proximal gradient step in that one variable, which is zero if any subgradient fits. The
    /// step is so long that a gradient of that whole size would move the variable by its
    /// `magnitude`.
    pub(crate) fn imbalance(
        &self,
        x: &[f64],
        prices: &[f64],
        multipliers: &[f64],
        least_sizes: &[f64],
        magnitude: impl Fn(usize) -> f64,
    ) -> f64 {
        let mut slopes = self.smooth_gradient(x);
        let mut sizes = self.smooth_gradient_size(x);
        for (j, push) in self.pushes(multipliers) {
            slopes[j] += push;
            sizes[j] += push.abs();
        }
        let shares = (0..x.len()).map(|j| {
            let stiffness = (sizes[j] + least_sizes[j]) / magnitude(j);
            // The gradient goes in through `plus`, so that it is not lost beside a large
            // stiffness·x.
            let rhs = Rhs::new(stiffness * x[j]).plus(-slopes[j] - prices[j]);
            (separable::minimize(self, j, stiffness, rhs).0 - x[j]).abs() / magnitude(j)
        });
        shares.fold(0.0, f64::max)
    }

    /// The sum of the magnitudes of the terms of [`smooth_gradient`](Self::smooth_gradient).
    fn smooth_gradient_size(&self, x: &[f64]) -> Vec<f64> {
        let mut sizes: Vec<f64> = self.linear.iter().map(|slope| slope.abs()).collect();
        for (i, j, entry) in self.quadratic.iter().flat_map(Matrix::entries) {
            sizes[i] += (entry * x[j]).abs();
        }
        if let Some(term) = &self.least_squares {
            let fits = term.c.magnitude_times(x);
            for (row, j, entry) in term.c.entries() {
                sizes[j] += entry.abs() * (fits[row] + term.e[row].abs());
            }
        }
        sizes
    }
}
