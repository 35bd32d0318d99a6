//! The cost terms that a file can give, and their validation.

use nalgebra::DMatrix;

use super::sparse::TooDense;
use super::sum::Sum;
use super::{Cost, Piecewise};
use crate::limits;
use crate::matrix::{Matrix, dot};

/// ½‖Cx − e‖².
#[derive(Clone, Debug, PartialEq)]
pub struct LeastSquares {
    /// C.
    pub c: Matrix,
    /// e.
    pub e: Vec<f64>,
}

/// lower ≤ Gx ≤ upper, at one node.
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
    /// Added to the value.
    pub constant: f64,
    /// ½‖Cx − e‖².
    pub least_squares: Option<LeastSquares>,
    /// w of Σ w_j |x_j|.
    pub l1: Vec<f64>,
    /// w of −Σ w_j ln x_j.
    pub log: Vec<f64>,
    /// A function of the single variable.
    pub piecewise: Option<Piecewise>,
    /// Lower bounds.
    pub lower: Vec<f64>,
    /// Upper bounds.
    pub upper: Vec<f64>,
    /// Local rows.
    pub constraints: Option<Constraints>,
}

/// A term that makes no convex cost.
#[derive(Debug)]
pub struct TermError {
    /// The term's key in a file.
    pub key: &'static str,
    /// What is wrong and what to do, as the rest of a sentence that starts with the key.
    pub problem: String,
}

/// The Hessian of the quadratic and least-squares terms.
pub(crate) struct Curvature {
    pub diagonal: Vec<f64>,
    /// The whole matrix, unless it is diagonal.
    pub dense: Option<DMatrix<f64>>,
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
        }
    }

    /// The number of variables.
    pub fn variables(&self) -> usize {
        self.linear.len()
    }

    /// The bounds of variable `j`, with the one that a logarithm implies.
    pub fn domain(&self, j: usize) -> (f64, f64) {
        (
            if self.log[j] > 0.0 {
                self.lower[j].max(0.0)
            } else {
                self.lower[j]
            },
            self.upper[j],
        )
    }

    /// The same bounds and local rows, at no cost.
    pub fn without_cost(&self) -> Self {
        let (lower, upper) = (0..self.variables()).map(|j| self.domain(j)).unzip();
        Self {
            lower,
            upper,
            constraints: self.constraints.clone(),
            ..Self::zero(self.variables())
        }
    }

    /// The cost at `x`, bounds and constraints aside.
    pub fn value(&self, x: &[f64]) -> f64 {
        let mut value = self.constant + dot(&self.linear, x);
        if let Some(quadratic) = &self.quadratic {
            value += 0.5 * dot(x, &quadratic.times(x));
        }
        if let Some(LeastSquares { c, e }) = &self.least_squares {
            value += 0.5
                * c.times(x)
                    .iter()
                    .zip(e)
                    .map(|(fit, e)| (fit - e) * (fit - e))
                    .sum::<f64>();
        }
        for (j, &x) in x.iter().enumerate() {
            value += self.l1[j] * x.abs();
            if self.log[j] > 0.0 {
                value -= self.log[j] * libm::log(x);
            }
        }
        value
            + self
                .piecewise
                .as_ref()
                .map_or(0.0, |piecewise| piecewise.value(x[0]))
    }

    /// Checks that the terms make a convex cost with a point in its domain.
    pub fn validate(&self) -> Result<(), TermError> {
        let fail = |key, problem| Err(TermError { key, problem });
        for j in 0..self.variables() {
            let (lower, upper, entry) = (self.lower[j], self.upper[j], j + 1);
            if lower > upper || lower == f64::INFINITY || upper == f64::NEG_INFINITY {
                return fail(
                    "lower",
                    format!(
                        "is {lower} and `upper` is {upper} in entry {entry}, so no value fits; swap or correct them"
                    ),
                );
            }
            for (key, weight) in [("l1", self.l1[j]), ("log", self.log[j])] {
                if weight < 0.0 {
                    return fail(
                        key,
                        format!(
                            "is {weight} in entry {entry}, so the cost is not convex; give weights of 0 or more"
                        ),
                    );
                }
            }
            if self.log[j] > 0.0 && upper <= 0.0 {
                return fail(
                    "log",
                    format!(
                        "needs a positive variable, but `upper` is {upper} in entry {entry}; raise the bound"
                    ),
                );
            }
        }
        if self.piecewise.is_some() && self.variables() != 1 {
            return fail(
                "piecewise",
                format!(
                    "is for a single variable, but the node has {}; make a node of each",
                    self.variables()
                ),
            );
        }
        if !self.is_diagonal() && self.variables() > limits::DENSE_VARIABLES {
            let key = if self.least_squares.is_some() {
                "least_squares"
            } else {
                "quadratic"
            };
            return fail(
                key,
                format!(
                    "couples more than the limit of {} variables; split the node",
                    limits::DENSE_VARIABLES
                ),
            );
        }
        self.validate_quadratic()
            .or_else(|problem| fail("quadratic", problem))?;
        self.validate_constraints()
            .or_else(|problem| fail("constraints", problem))
    }

    fn validate_quadratic(&self) -> Result<(), String> {
        let Some(quadratic) = &self.quadratic else {
            return Ok(());
        };
        let Curvature { diagonal, dense } = self.curvature();
        if let Some(j) = diagonal.iter().position(|&value| value < 0.0) {
            return Err(format!(
                "is {} on the diagonal in entry {}, so the cost is not convex; give 0 or more",
                diagonal[j],
                j + 1
            ));
        }
        let Some(dense) = dense else { return Ok(()) };
        let (order, values) = (self.variables(), quadratic.to_rows());
        for (i, j, value) in quadratic.entries() {
            if (value - values[j * order + i]).abs()
                > 1e-6 * (diagonal[i] * diagonal[j]).sqrt().max(value.abs())
            {
                return Err(format!(
                    "is not symmetric in row {}, column {}; give both triangles of Q",
                    i + 1,
                    j + 1
                ));
            }
        }
        // A unit diagonal makes the test independent of the variables' units.
        let size = |j: usize| {
            if diagonal[j] > 0.0 {
                diagonal[j].sqrt()
            } else {
                1e-30
            }
        };
        let shifted = DMatrix::from_fn(order, order, |i, j| {
            if i == j {
                1.0 + 1e-8
            } else {
                dense[(i, j)] / size(i) / size(j)
            }
        });
        match shifted.cholesky() {
            Some(_) => Ok(()),
            None => Err("has a negative eigenvalue, so the cost is not convex; give a positive semidefinite Q, \
                with more digits if it was rounded"
                .into()),
        }
    }

    fn validate_constraints(&self) -> Result<(), String> {
        let Some(rows @ Constraints { lower, upper, .. }) = &self.constraints else {
            return Ok(());
        };
        let is_empty = |(&lower, &upper): (&f64, &f64)| {
            lower > upper || lower == f64::INFINITY || upper == f64::NEG_INFINITY
        };
        if let Some(row) = lower.iter().zip(upper).position(is_empty) {
            return Err(format!(
                "has `lower` {} and `upper` {} in row {}, so no value fits; swap or correct them",
                lower[row],
                upper[row],
                row + 1
            ));
        }
        match super::general::has_feasible_point(self, rows) {
            Ok(true) => Ok(()),
            Ok(false) => Err(
                "cannot all hold within the node's bounds; loosen the rows or the bounds".into(),
            ),
            Err(TooDense) => Err(format!(
                "tie more together than the limit, which is that of {} dense rows; split the node",
                limits::DENSE_VARIABLES
            )),
        }
    }

    /// The cost that these terms make. They must have passed [`validate`](Self::validate).
    pub fn into_cost(self) -> Box<dyn Cost> {
        Box::new(Sum::new(self))
    }

    /// The sum of these terms and any other cost.
    pub fn added_to(self, other: Box<dyn Cost>) -> Box<dyn Cost> {
        if self == Self::zero(self.variables()) {
            other
        } else {
            Box::new(super::added::Added::new(self, other))
        }
    }

    /// Whether the terms make a quadratic of free variables.
    pub(crate) fn is_smooth_and_free(&self) -> bool {
        self.constraints.is_none()
            && self.piecewise.is_none()
            && self.l1.iter().chain(&self.log).all(|&weight| weight == 0.0)
            && self
                .lower
                .iter()
                .chain(&self.upper)
                .all(|bound| bound.is_infinite())
    }

    pub(super) fn is_diagonal(&self) -> bool {
        self.quadratic.as_ref().is_none_or(Matrix::is_diagonal)
            && self
                .least_squares
                .as_ref()
                .is_none_or(|term| term.c.has_single_entry_rows())
    }

    pub(crate) fn curvature(&self) -> Curvature {
        let order = self.variables();
        let quadratic = self.quadratic.iter().flat_map(Matrix::entries);
        if self.is_diagonal() {
            let mut diagonal = vec![0.0; order];
            quadratic.for_each(|(j, _, value)| diagonal[j] += value);
            let fits = self.least_squares.iter().flat_map(|term| term.c.entries());
            fits.for_each(|(_, j, value)| diagonal[j] += value * value);
            return Curvature {
                diagonal,
                dense: None,
            };
        }
        let mut dense = self
            .least_squares
            .as_ref()
            .map_or_else(|| DMatrix::zeros(order, order), |term| term.c.gram());
        for (i, j, value) in quadratic {
            dense[(i, j)] += 0.5 * value;
            dense[(j, i)] += 0.5 * value;
        }
        Curvature {
            diagonal: (0..order).map(|j| dense[(j, j)]).collect(),
            dense: Some(dense),
        }
    }

    /// The gradient at zero of the linear and least-squares terms.
    pub(crate) fn slope(&self) -> Vec<f64> {
        let Some(LeastSquares { c, e }) = &self.least_squares else {
            return self.linear.clone();
        };
        self.linear
            .iter()
            .zip(c.transposed_times(e))
            .map(|(linear, pull)| linear - pull)
            .collect()
    }
}
