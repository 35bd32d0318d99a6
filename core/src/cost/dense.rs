//! A dense quadratic with no bounds: one eigendecomposition serves every scale of step.

use nalgebra::DMatrix;

use super::Step;
use crate::matrix::dot;

/// Beyond this condition number, a solve is refined against the matrix itself.
const REFINE_ABOVE: f64 = 1e5;

/// Curvature below this share of the largest is rounding error. Dividing by less would amplify it.
pub(super) const SINGULAR: f64 = 1e-14;

/// Q scaled by a step's shape S and decomposed: S^-½ Q S^-½ = U Λ Uᵀ.
pub(super) struct Spectrum {
    /// Relative to its first entry, so that all uniform shapes are one.
    shape: Vec<f64>,
    /// S^-½ U.
    vectors: DMatrix<f64>,
    values: Vec<f64>,
}

impl Spectrum {
    pub fn new(hessian: &DMatrix<f64>, shape: &[f64]) -> Self {
        let shape: Vec<f64> = shape.iter().map(|factor| factor / shape[0]).collect();
        let roots: Vec<f64> = shape.iter().map(|factor| factor.sqrt()).collect();
        let eigen = hessian.map_with_location(|i, j, value| value / roots[i] / roots[j]).symmetric_eigen();
        let vectors = eigen.eigenvectors.map_with_location(|i, _, value| value / roots[i]);
        let least = SINGULAR * eigen.eigenvalues.max();
        Self { shape, vectors, values: eigen.eigenvalues.iter().map(|value| value.max(least)).collect() }
    }

    pub fn fits(&self, shape: &[f64]) -> bool {
        self.shape.iter().zip(shape).all(|(&own, factor)| own == factor / shape[0])
    }

    /// Solves (Q + diag(weights)) x = pull.
    pub fn solve(&self, hessian: &DMatrix<f64>, step: Step, pull: &[f64], x: &mut [f64]) {
        let shift = step.weight(0);
        x.fill(0.0);
        self.add_solution(shift, pull, x);
        let least = self.values.iter().copied().fold(f64::INFINITY, f64::min);
        if self.values.iter().any(|&value| value > REFINE_ABOVE * (least + shift)) {
            let rows = hessian.as_slice().chunks(x.len()).enumerate();
            let residual: Vec<f64> = rows.map(|(j, row)| pull[j] - dot(row, x) - step.weight(j) * x[j]).collect();
            self.add_solution(shift, &residual, x);
        }
    }

    fn add_solution(&self, shift: f64, pull: &[f64], x: &mut [f64]) {
        for (vector, value) in self.vectors.as_slice().chunks(x.len()).zip(&self.values) {
            let amount = dot(vector, pull) / (value + shift);
            x.iter_mut().zip(vector).for_each(|(x, entry)| *x += amount * entry);
        }
    }
}
