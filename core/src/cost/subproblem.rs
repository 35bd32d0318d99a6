//! A local step, with its proximal term folded into the cost.

use nalgebra::DMatrix;

use crate::matrix::{Matrix, dot};
use crate::terms::Terms;
use crate::terms::separable::{self, Pull};

/// Minimize ½ xᵀHx − pullᵀx plus the nonsmooth terms, within bounds, local rows and cones.
pub(super) struct Subproblem<'a> {
    pub terms: &'a Terms,
    /// H off its diagonal, if anything is there.
    pub dense: Option<&'a DMatrix<f64>>,
    /// H on its diagonal.
    pub diagonal: &'a [f64],
    pub pull: &'a [f64],
}

impl Subproblem<'_> {
    /// Hx.
    pub fn hessian_times(&self, x: &[f64]) -> Vec<f64> {
        let off_diagonal = |j| self.dense.map_or(0.0, |dense| off_diagonal(dense, j, x));
        (0..x.len())
            .map(|j| self.diagonal[j] * x[j] + off_diagonal(j))
            .collect()
    }

    /// Hx − pull.
    pub fn smooth_gradient(&self, x: &[f64]) -> Vec<f64> {
        let products = self.hessian_times(x).into_iter();
        products
            .zip(self.pull)
            .map(|(product, pull)| product - pull)
            .collect()
    }

    /// |H||x| + |pull|.
    pub fn smooth_gradient_size(&self, x: &[f64]) -> Vec<f64> {
        let mut sizes: Vec<f64> = (0..x.len())
            .map(|j| self.diagonal[j] * x[j].abs() + self.pull[j].abs())
            .collect();
        for (size, column) in sizes
            .iter_mut()
            .zip(self.dense.iter().flat_map(|dense| dense.column_iter()))
        {
            *size += column
                .iter()
                .zip(x)
                .map(|(entry, x)| (entry * x).abs())
                .sum::<f64>();
        }
        sizes
    }

    /// Minimizes over each variable alone, which is the solution where nothing ties them together.
    pub fn minimize_each(&self, x: &mut [f64]) {
        for (j, x) in x.iter_mut().enumerate() {
            *x = separable::minimize(self.terms, j, self.diagonal[j], Pull::new(self.pull[j])).0;
        }
    }

    /// See [`Cost::responses`](super::Cost::responses), for that solution.
    pub fn responses_of_each(&self, pulls: &Matrix) -> Matrix {
        let sensitivities: Vec<f64> = (0..pulls.columns())
            .map(|j| {
                separable::minimize(self.terms, j, self.diagonal[j], Pull::new(self.pull[j])).1
            })
            .collect();
        pulls.map(|_, j, pull| pull * sensitivities[j])
    }
}

/// What the other variables add to variable `j`'s slope.
pub(super) fn off_diagonal(hessian: &DMatrix<f64>, j: usize, x: &[f64]) -> f64 {
    let row = &hessian.as_slice()[j * x.len()..][..x.len()];
    dot(&row[..j], &x[..j]) + dot(&row[j + 1..], &x[j + 1..])
}
