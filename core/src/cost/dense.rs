//! The local step of a dense quadratic with no other terms: one linear system.
//!
//! The minimizer solves (Q + diag(weights)) x = rhs, where Q includes CᵀC of the least squares. A
//! step has three parts:
//!
//! 1. Factor the matrix by Cholesky's method, unless the weights are those of the last step.
//! 2. Substitute the right-hand side.
//! 3. If the matrix is ill-conditioned, take one step of iterative refinement.
//!
//! An eigendecomposition could be kept across changes of ρ too. But it costs as much as many
//! factors, and it loses the small eigenvalues where the variables' sizes differ widely.

use nalgebra::{Cholesky, DMatrix, DVectorViewMut, Dyn};

use super::{CostError, Step};
use crate::matrix::add_scaled;
use crate::terms::Terms;

/// Curvature below this share of the diagonal is rounding error. A pivot that small would amplify
/// the error, so the diagonal is always raised by this share.
pub(super) const SINGULAR: f64 = 1e-14;
/// The diagonal is raised by each of these shares in turn, until the matrix can be factored. A
/// file's matrix may be as indefinite as its rounding explains.
const MARGINS: [f64; 3] = [SINGULAR, 1e-11, 1e-7];
/// If a pivot is below this share of its diagonal entry, the step is refined.
const WEAK_PIVOT: f64 = 1e-3;

#[derive(Default)]
pub(super) struct Solver {
    last: Option<Factor>,
}

/// The Cholesky factor of Q + diag(weights).
struct Factor {
    weights: Vec<f64>,
    cholesky: Cholesky<f64, Dyn>,
    has_weak_pivot: bool,
}

impl Solver {
    /// Solves (Q + diag(weights)) x = rhs.
    pub fn solve(
        &mut self,
        hessian: &DMatrix<f64>,
        step: Step,
        rhs: &[f64],
        x: &mut [f64],
    ) -> Result<(), CostError> {
        let weights: Vec<f64> = (0..x.len()).map(|j| step.weight(j)).collect();
        // Equal weights give the same factor to the bit, so keeping it cannot change a result.
        let factor = match self.last.take() {
            Some(factor) if factor.weights == weights => factor,
            _ => Factor::new(hessian, weights)?,
        };
        x.copy_from_slice(rhs);
        self.last.insert(factor).substitute(x);
        Ok(())
    }

    /// Corrects the step that was just solved, by one step of iterative refinement.
    ///
    /// The rounding error of CᵀC moves x along the directions in which the least squares are flat,
    /// where only the weights hold it. The residual is computed as Cᵀ(Cx − e), whose rounding error
    /// has no part in those directions.
    pub fn refine(&self, terms: &Terms, center: &[f64], x: &mut [f64]) {
        // Only least squares have a gradient that is more exact than the factored matrix.
        let is_needed = |factor: &&Factor| factor.has_weak_pivot && terms.least_squares.is_some();
        let Some(factor) = self.last.as_ref().filter(is_needed) else {
            return;
        };
        // This is the gradient of the whole step, which would be zero at the exact solution.
        let mut error = terms.smooth_gradient(x);
        for (j, weight) in factor.weights.iter().enumerate() {
            error[j] += weight * (x[j] - center[j]);
        }
        factor.substitute(&mut error);
        add_scaled(x, -1.0, &error);
    }
}

impl Factor {
    fn new(hessian: &DMatrix<f64>, weights: Vec<f64>) -> Result<Self, CostError> {
        let mut margins = MARGINS.into_iter();
        let found = margins.find_map(|margin| stiffened(hessian, &weights, margin).cholesky());
        let cholesky = found.ok_or_else(|| {
            CostError::new("its quadratic term cannot be factored; give a positive semidefinite Q")
        })?;
        // The diagonal of the Cholesky factor holds the square roots of the pivots.
        let roots = cholesky.l_dirty();
        let is_weak = |j| roots[(j, j)] * roots[(j, j)] < WEAK_PIVOT * hessian[(j, j)];
        Ok(Self {
            has_weak_pivot: (0..weights.len()).any(is_weak),
            weights,
            cholesky,
        })
    }

    /// Turns a right-hand side into the solution.
    fn substitute(&self, values: &mut [f64]) {
        let mut column = DVectorViewMut::from_slice(values, self.weights.len());
        self.cholesky.solve_mut(&mut column);
    }
}

/// Q + diag(weights), with Q's diagonal raised by a margin.
fn stiffened(hessian: &DMatrix<f64>, weights: &[f64], margin: f64) -> DMatrix<f64> {
    let mut matrix = hessian.clone();
    for (j, weight) in weights.iter().enumerate() {
        matrix[(j, j)] = (1.0 + margin) * hessian[(j, j)] + weight;
    }
    matrix
}
