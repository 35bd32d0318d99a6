//! A dense quadratic with no bounds: one eigendecomposition serves every scale of step.

use nalgebra::{Cholesky, DMatrix, DVectorViewMut, Dyn};

use super::{CostError, Step};
use crate::matrix::dot;

/// Beyond this condition number, a solve is refined against the matrix itself.
const REFINE_ABOVE: f64 = 1e5;
/// Beyond this one, the small eigenvalues are mostly rounding error.
const FACTOR_ABOVE: f64 = 1e9;

/// Curvature below this share of the diagonal is rounding error. Dividing by less would amplify it.
pub(super) const SINGULAR: f64 = 1e-14;
/// The shares of the diagonal that are added until there is a factor. A file's matrix may be
/// indefinite by as much as its rounding explains.
const MARGINS: [f64; 3] = [SINGULAR, 1e-11, 1e-7];

/// Q scaled by a step's shape S and decomposed: S^-½ Q S^-½ = U Λ Uᵀ.
pub(super) struct Spectrum {
    /// Relative to its first entry, so that all uniform shapes are one.
    shape: Vec<f64>,
    /// S^-½ U.
    vectors: DMatrix<f64>,
    values: Vec<f64>,
    /// The factor of an ill-conditioned step, with that step's first weight.
    factor: Option<(f64, Cholesky<f64, Dyn>)>,
}

impl Spectrum {
    pub fn new(hessian: &DMatrix<f64>, shape: &[f64]) -> Self {
        let shape: Vec<f64> = shape.iter().map(|factor| factor / shape[0]).collect();
        let roots: Vec<f64> = shape.iter().map(|factor| factor.sqrt()).collect();
        let eigen = hessian
            .map_with_location(|i, j, value| value / roots[i] / roots[j])
            .symmetric_eigen();
        let vectors = eigen
            .eigenvectors
            .map_with_location(|i, _, value| value / roots[i]);
        Self {
            shape,
            vectors,
            values: eigen
                .eigenvalues
                .iter()
                .map(|value| value.max(0.0))
                .collect(),
            factor: None,
        }
    }

    pub fn fits(&self, shape: &[f64]) -> bool {
        self.shape
            .iter()
            .zip(shape)
            .all(|(&own, factor)| own == factor / shape[0])
    }

    /// Solves (Q + diag(weights)) x = pull.
    pub fn solve(
        &mut self,
        hessian: &DMatrix<f64>,
        step: Step,
        pull: &[f64],
        x: &mut [f64],
    ) -> Result<(), CostError> {
        let shift = step.weight(0);
        let least = self.values.iter().copied().fold(f64::INFINITY, f64::min);
        let condition = self.values.iter().copied().fold(0.0, f64::max) / (least + shift);
        if condition > FACTOR_ABOVE {
            x.copy_from_slice(pull);
            self.factor(hessian, step)?
                .solve_mut(&mut DVectorViewMut::from_slice(x, pull.len()));
            return Ok(());
        }
        x.fill(0.0);
        self.add_solution(shift, pull, x);
        if condition > REFINE_ABOVE {
            let rows = hessian.as_slice().chunks(x.len()).enumerate();
            let residual: Vec<f64> = rows
                .map(|(j, row)| pull[j] - dot(row, x) - step.weight(j) * x[j])
                .collect();
            self.add_solution(shift, &residual, x);
        }
        Ok(())
    }

    /// Unlike eigenvalues, a Cholesky factor does not suffer where the variables' sizes differ
    /// widely.
    fn factor(
        &mut self,
        hessian: &DMatrix<f64>,
        step: Step,
    ) -> Result<&Cholesky<f64, Dyn>, CostError> {
        let factor = match self.factor.take() {
            Some((weight, factor)) if weight == step.weight(0) => Some(factor),
            _ => MARGINS
                .into_iter()
                .find_map(|margin| stiffened(hessian, step, margin).cholesky()),
        };
        let Some(factor) = factor else {
            let message = "its quadratic term cannot be factored; give a positive semidefinite Q";
            return Err(CostError::new(message));
        };
        Ok(&self.factor.insert((step.weight(0), factor)).1)
    }

    fn add_solution(&self, shift: f64, pull: &[f64], x: &mut [f64]) {
        for (vector, value) in self.vectors.as_slice().chunks(x.len()).zip(&self.values) {
            let amount = dot(vector, pull) / (value + shift);
            x.iter_mut()
                .zip(vector)
                .for_each(|(x, entry)| *x += amount * entry);
        }
    }
}

/// Q + diag(weights), with Q's diagonal raised by a margin.
fn stiffened(hessian: &DMatrix<f64>, step: Step, margin: f64) -> DMatrix<f64> {
    let mut matrix = hessian.clone();
    for j in 0..matrix.nrows() {
        matrix[(j, j)] = (1.0 + margin) * hessian[(j, j)] + step.weight(j);
    }
    matrix
}
