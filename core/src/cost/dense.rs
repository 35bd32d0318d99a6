//! A dense quadratic with no bounds: a Cholesky factor serves for as long as the weights stay.
//!
//! An eigendecomposition would serve every ρ too. But it costs as much as some twenty factors, and
//! its small eigenvalues are lost where the variables' sizes differ widely.

use nalgebra::{Cholesky, DMatrix, DVectorViewMut, Dyn};

use super::{CostError, Step};

/// Curvature below this share of the diagonal is rounding error. Dividing by less would amplify it.
pub(super) const SINGULAR: f64 = 1e-14;
/// The shares of the diagonal that the weights are raised to, until there is a factor. A file's
/// matrix may be indefinite by as much as its rounding explains.
const MARGINS: [f64; 3] = [SINGULAR, 1e-11, 1e-7];

#[derive(Default)]
pub(super) struct Solver {
    /// The last step's weights, and its factor.
    last: Option<(Vec<f64>, Cholesky<f64, Dyn>)>,
}

impl Solver {
    /// Solves (Q + diag(weights)) x = pull.
    pub fn solve(
        &mut self,
        hessian: &DMatrix<f64>,
        step: Step,
        pull: &[f64],
        x: &mut [f64],
    ) -> Result<(), CostError> {
        let weights: Vec<f64> = (0..x.len()).map(|j| step.weight(j)).collect();
        let factor = match self.last.take() {
            Some((earlier, factor)) if earlier == weights => factor,
            _ => factor(hessian, &weights)?,
        };
        x.copy_from_slice(pull);
        factor.solve_mut(&mut DVectorViewMut::from_slice(x, pull.len()));
        self.last = Some((weights, factor));
        Ok(())
    }
}

fn factor(hessian: &DMatrix<f64>, weights: &[f64]) -> Result<Cholesky<f64, Dyn>, CostError> {
    let mut attempts = MARGINS.into_iter();
    let found = attempts.find_map(|margin| stiffened(hessian, weights, margin).cholesky());
    found.ok_or_else(|| {
        CostError::new("its quadratic term cannot be factored; give a positive semidefinite Q")
    })
}

/// Q + diag(weights), where no weight is below a margin of Q's diagonal.
fn stiffened(hessian: &DMatrix<f64>, weights: &[f64], margin: f64) -> DMatrix<f64> {
    let mut matrix = hessian.clone();
    for (j, weight) in weights.iter().enumerate() {
        matrix[(j, j)] += weight.max(margin * hessian[(j, j)]);
    }
    matrix
}
