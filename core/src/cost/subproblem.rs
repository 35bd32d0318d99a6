//! The form in which the solvers take a local step.

use nalgebra::DMatrix;

use crate::matrix::{Matrix, add_scaled, dot};
use crate::terms::Terms;
use crate::terms::separable::{self, Rhs};

/// Minimize ½ xᵀHx − rhsᵀx plus the ℓ1, log and piecewise terms, within the bounds, local rows and
/// cones.
///
/// The proximal term is folded in: H = Q + CᵀC + diag(weights), and rhs_j = weight_j·center_j −
/// slope_j, where slope is the smooth terms' gradient at zero. H is positive definite, so the
/// solution is unique. Without other terms it solves Hx = rhs, whence the name.
pub(super) struct Subproblem<'a> {
    pub terms: &'a Terms,
    /// The entries of H off its diagonal, or None if H is diagonal. This matrix's own diagonal
    /// lacks the weights.
    pub dense: Option<&'a DMatrix<f64>>,
    /// The diagonal of H.
    pub diagonal: &'a [f64],
    pub rhs: &'a [f64],
}

impl Subproblem<'_> {
    /// Hx.
    pub fn hessian_times(&self, x: &[f64]) -> Vec<f64> {
        let off_diagonal = |j| self.dense.map_or(0.0, |dense| off_diagonal(dense, j, x));
        (0..x.len())
            .map(|j| self.diagonal[j] * x[j] + off_diagonal(j))
            .collect()
    }

    /// Hx − rhs.
    pub fn smooth_gradient(&self, x: &[f64]) -> Vec<f64> {
        let mut gradient = self.hessian_times(x);
        add_scaled(&mut gradient, -1.0, self.rhs);
        gradient
    }

    /// |H||x| + |rhs|, to which the rounding error of the gradient is proportional.
    pub fn smooth_gradient_size(&self, x: &[f64]) -> Vec<f64> {
        let mut sizes: Vec<f64> = (0..x.len())
            .map(|j| self.diagonal[j] * x[j].abs() + self.rhs[j].abs())
            .collect();
        let columns = self.dense.iter().flat_map(|dense| dense.column_iter());
        for (size, column) in sizes.iter_mut().zip(columns) {
            let terms = column.iter().zip(x).map(|(entry, x)| (entry * x).abs());
            *size += terms.sum::<f64>();
        }
        sizes
    }

    /// Minimizes over each variable alone, which is the solution where nothing ties them together.
    pub fn minimize_each(&self, x: &mut [f64]) {
        for (j, x) in x.iter_mut().enumerate() {
            *x = self.minimize(j).0;
        }
    }

    /// [`Cost::responses`](super::Cost::responses) for the solution of `minimize_each`.
    pub fn responses_of_each(&self, directions: &Matrix) -> Matrix {
        let sensitivities: Vec<f64> = (0..directions.columns())
            .map(|j| self.minimize(j).1)
            .collect();
        directions.map(|_, j, entry| entry * sensitivities[j])
    }

    /// The minimizer of variable `j` alone, and its sensitivity.
    fn minimize(&self, j: usize) -> (f64, f64) {
        separable::minimize(self.terms, j, self.diagonal[j], Rhs::new(self.rhs[j]))
    }
}

/// Σ H_jk·x_k over k ≠ j.
pub(super) fn off_diagonal(hessian: &DMatrix<f64>, j: usize, x: &[f64]) -> f64 {
    // The matrix is symmetric and stored by columns, so column j serves as row j.
    let row = &hessian.as_slice()[j * x.len()..][..x.len()];
    dot(&row[..j], &x[..j]) + dot(&row[j + 1..], &x[j + 1..])
}
