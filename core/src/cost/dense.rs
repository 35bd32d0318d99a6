//! A dense quadratic with no bounds: a Cholesky factor serves for as long as the weights stay.
//!
//! An eigendecomposition would serve every ρ too. But it costs as much as many factors, and its
//! small eigenvalues are lost where the variables' sizes differ widely.

use nalgebra::{Cholesky, DMatrix, DVectorViewMut, Dyn};

use super::{CostError, Step};
use crate::matrix::add_scaled;
use crate::terms::Terms;

/// Curvature below this share of the diagonal is rounding error. Dividing by less would amplify it.
pub(super) const SINGULAR: f64 = 1e-14;
/// The shares of the diagonal that are added until there is a factor. A file's matrix may be
/// indefinite by as much as its rounding explains.
const MARGINS: [f64; 3] = [SINGULAR, 1e-11, 1e-7];
/// Where a pivot is below this share of its diagonal entry, a step's rounding error shows.
const WEAK_PIVOT: f64 = 1e-3;

#[derive(Default)]
pub(super) struct Solver {
    last: Option<Factor>,
}

/// Of Q + diag(weights).
struct Factor {
    weights: Vec<f64>,
    cholesky: Cholesky<f64, Dyn>,
    has_weak_pivot: bool,
}

impl Solver {
    /// Solves (Q + diag(weights)) x = pull.
    pub fn solve(
        &mut self,
        hessian: &DMatrix<f64>,
        step: Step,
        rhs: &[f64],
        x: &mut [f64],
    ) -> Result<(), CostError> {
        let weights: Vec<f64> = (0..x.len()).map(|j| step.weight(j)).collect();
        let factor = match self.last.take() {
            Some(factor) if factor.weights == weights => factor,
            _ => Factor::new(hessian, weights)?,
        };
        x.copy_from_slice(rhs);
        self.last.insert(factor).substitute(x);
        Ok(())
    }

    /// Corrects the step that was just solved. The rounding of CᵀC pushes x along the directions in
    /// which least squares are flat, and only the weights hold it. That of Cᵀ(Cx − e) does not.
    pub fn refine(&self, terms: &Terms, center: &[f64], x: &mut [f64]) {
        let is_needed = |factor: &&Factor| factor.has_weak_pivot && terms.least_squares.is_some();
        let Some(factor) = self.last.as_ref().filter(is_needed) else {
            return;
        };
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
