//! The description of a cost that a file can give. [`Terms`] stands for
//!
//! ```text
//! minimize    ½ xᵀQx + cᵀx + constant + ½‖Cx − e‖²
//!             + Σ l1_j·|x_j| − Σ log_j·ln x_j + piecewise(x)
//! subject to  lower ≤ x ≤ upper            (bounds)
//!             l ≤ Gx ≤ u                   (local rows)
//!             Mx + offset in some cones    (cones)
//! ```
//!
//! This folder holds what follows from the terms without a search: values and gradients here, the
//! minimizer over one variable in `separable.rs`, projections in `cones/`, and the conditions of
//! optimality in `optimality.rs`. `rounding.rs` repairs a Q that was saved with few digits, and
//! `hessian_size.rs` tells how much memory a Hessian would take.
//!
//! The natural sizes (`sizes`), the form for Clarabel (`conic`) and the solvers of the local step
//! (`cost`) are all built on this description.

mod cones;
mod hessian_size;
mod miss;
mod optimality;
mod piecewise;
mod rounding;
pub(crate) mod separable;

use nalgebra::DMatrix;

use crate::matrix::{Matrix, add_scaled, dot};
pub(crate) use cones::{Balance, Excess};
pub use cones::{Cone, Cones};
pub use hessian_size::HessianSize;
pub(crate) use miss::Miss;
pub use piecewise::{Piecewise, PiecewiseError};
pub use rounding::{Unrounded, unround};

/// ½‖Cx − e‖².
#[derive(Clone, Debug, PartialEq)]
pub struct LeastSquares {
    /// C.
    pub c: Matrix,
    /// e.
    pub e: Vec<f64>,
}

/// A node's local rows: lower ≤ Gx ≤ upper.
#[derive(Clone, Debug, PartialEq)]
pub struct Constraints {
    /// G.
    pub matrix: Matrix,
    /// One per row; may be −∞.
    pub lower: Vec<f64>,
    /// One per row; may be +∞.
    pub upper: Vec<f64>,
}

/// A cost as a sum of terms. Every vector has one entry per variable.
#[derive(Clone, Debug, PartialEq)]
pub struct Terms {
    /// Q of ½ xᵀQx.
    pub quadratic: Option<Matrix>,
    /// c of cᵀx.
    pub linear: Vec<f64>,
    /// A constant that is added to the value.
    pub constant: f64,
    /// ½‖Cx − e‖².
    pub least_squares: Option<LeastSquares>,
    /// w of Σ w_j |x_j|.
    pub l1: Vec<f64>,
    /// w of −Σ w_j ln x_j.
    pub log: Vec<f64>,
    /// A piecewise linear term. Only a node with a single variable may have one.
    pub piecewise: Option<Piecewise>,
    /// Lower bounds.
    pub lower: Vec<f64>,
    /// Upper bounds.
    pub upper: Vec<f64>,
    /// Local rows.
    pub constraints: Option<Constraints>,
    /// Local cones.
    pub cones: Option<Cones>,
}

/// The Hessian of the quadratic and least-squares terms.
pub(crate) struct Curvature {
    pub diagonal: Vec<f64>,
    /// The whole matrix, unless it is diagonal.
    pub dense: Option<DMatrix<f64>>,
}

impl LeastSquares {
    /// Cx − e.
    fn misses(&self, x: &[f64]) -> Vec<f64> {
        let fits = self.c.times(x).into_iter().zip(&self.e);
        fits.map(|(fit, e)| fit - e).collect()
    }
}

impl Curvature {
    /// The variables that have entries off the diagonal.
    pub(crate) fn coupled(&self) -> Vec<usize> {
        let Some(dense) = &self.dense else {
            return Vec::new();
        };
        let order = self.diagonal.len();
        let is_coupled = |&j: &usize| (0..order).any(|i| i != j && dense[(i, j)] != 0.0);
        (0..order).filter(is_coupled).collect()
    }
}

impl Terms {
    /// The zero cost of `variables` free variables.
    pub fn zero(variables: usize) -> Self {
        Self {
            quadratic: None,
            linear: vec![0.0; variables],
            constant: 0.0,
            least_squares: None,
            l1: vec![0.0; variables],
            log: vec![0.0; variables],
            piecewise: None,
            lower: vec![f64::NEG_INFINITY; variables],
            upper: vec![f64::INFINITY; variables],
            constraints: None,
            cones: None,
        }
    }

    /// The number of variables.
    pub fn variables(&self) -> usize {
        self.linear.len()
    }

    /// The bounds of variable `j`, with the one that a logarithm implies.
    pub fn domain(&self, j: usize) -> (f64, f64) {
        let least = if self.log[j] > 0.0 {
            0.0
        } else {
            f64::NEG_INFINITY
        };
        (self.lower[j].max(least), self.upper[j])
    }

    /// The same bounds, local rows and cones, at no cost.
    pub fn without_cost(&self) -> Self {
        let (lower, upper) = (0..self.variables()).map(|j| self.domain(j)).unzip();
        Self {
            lower,
            upper,
            constraints: self.constraints.clone(),
            cones: self.cones.clone(),
            ..Self::zero(self.variables())
        }
    }

    /// The cost at `x`, bounds and constraints aside.
    pub fn value(&self, x: &[f64]) -> f64 {
        let mut value = self.constant + dot(&self.linear, x);
        if let Some(quadratic) = &self.quadratic {
            value += 0.5 * dot(x, &quadratic.times(x));
        }
        if let Some(term) = &self.least_squares {
            let misses = term.misses(x).into_iter();
            value += 0.5 * misses.map(|miss| miss * miss).sum::<f64>();
        }
        for (j, &x) in x.iter().enumerate() {
            value += self.l1[j] * x.abs();
            // Without this test, a variable at or below zero would give NaN even with no logarithm.
            if self.log[j] > 0.0 {
                value -= self.log[j] * libm::log(x);
            }
        }
        if let Some(piecewise) = &self.piecewise {
            value += piecewise.value(x[0]);
        }
        value
    }

    /// Whether the terms make a quadratic of free variables.
    pub(crate) fn is_smooth_and_free(&self) -> bool {
        self.constraints.is_none()
            && self.cones.is_none()
            && (0..self.variables()).all(|j| self.is_plain(j))
    }

    /// Whether variable `j` has no bound, kink or logarithm.
    pub(crate) fn is_plain(&self, j: usize) -> bool {
        self.piecewise.is_none()
            && self.l1[j] == 0.0
            && self.log[j] == 0.0
            && self.lower[j].is_infinite()
            && self.upper[j].is_infinite()
    }

    /// The number of local rows plus the number of the cones' rows. Each has a multiplier.
    pub(crate) fn local_rows(&self) -> usize {
        let linear = self
            .constraints
            .as_ref()
            .map_or(0, |rows| rows.matrix.rows());
        linear + self.cones.as_ref().map_or(0, |cones| cones.matrix.rows())
    }

    /// Whether the Hessian of the quadratic and least-squares terms is diagonal.
    pub(crate) fn is_diagonal(&self) -> bool {
        self.quadratic.as_ref().is_none_or(Matrix::is_diagonal)
            && self
                .least_squares
                .as_ref()
                .is_none_or(|term| term.c.has_single_entry_rows())
    }

    /// The Hessian's diagonal, without forming the rest.
    pub(crate) fn diagonal_curvature(&self) -> Vec<f64> {
        let mut diagonal = vec![0.0; self.variables()];
        for (i, j, value) in self.quadratic.iter().flat_map(Matrix::entries) {
            if i == j {
                diagonal[j] += value;
            }
        }
        for (_, j, value) in self.least_squares.iter().flat_map(|term| term.c.entries()) {
            // A diagonal entry of CᵀC is the squared length of a column of C.
            diagonal[j] += value * value;
        }
        diagonal
    }

    /// Forms Q + CᵀC. That takes n² numbers unless it is diagonal.
    pub(crate) fn curvature(&self) -> Curvature {
        let order = self.variables();
        if self.is_diagonal() {
            return Curvature {
                diagonal: self.diagonal_curvature(),
                dense: None,
            };
        }
        let mut dense = self
            .least_squares
            .as_ref()
            .map_or_else(|| DMatrix::zeros(order, order), |term| term.c.gram());
        for (i, j, value) in self.quadratic.iter().flat_map(Matrix::entries) {
            // Q may be asymmetric by rounding, and only its symmetric part counts in xᵀQx.
            dense[(i, j)] += 0.5 * value;
            dense[(j, i)] += 0.5 * value;
        }
        Curvature {
            diagonal: (0..order).map(|j| dense[(j, j)]).collect(),
            dense: Some(dense),
        }
    }

    /// The gradient of the linear, quadratic and least-squares terms, without forming CᵀC.
    pub(crate) fn smooth_gradient(&self, x: &[f64]) -> Vec<f64> {
        let mut gradient = self.linear.clone();
        for (i, j, value) in self.quadratic.iter().flat_map(Matrix::entries) {
            // As in `curvature`, only the symmetric part of Q counts.
            gradient[i] += 0.5 * value * x[j];
            gradient[j] += 0.5 * value * x[i];
        }
        if let Some(term) = &self.least_squares {
            add_scaled(
                &mut gradient,
                1.0,
                &term.c.transposed_times(&term.misses(x)),
            );
        }
        gradient
    }

    /// The gradient at zero of the linear and least-squares terms.
    pub(crate) fn slope(&self) -> Vec<f64> {
        let mut slope = self.linear.clone();
        if let Some(LeastSquares { c, e }) = &self.least_squares {
            // The gradient of ½‖Cx − e‖² at zero is −Cᵀe.
            add_scaled(&mut slope, -1.0, &c.transposed_times(e));
        }
        slope
    }
}
