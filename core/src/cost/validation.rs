//! Checks that a file's terms make a convex cost with a point in its domain.
//!
//! The solvers rely on these checks. Each error names the key in the file, and says what to do.

use nalgebra::DMatrix;

use super::augmented;
use super::loosening::{self, Nearest};
use super::sparse::Pattern;
use crate::conic::{Program, Verdict};
use crate::limits::DENSE_VARIABLES;
use crate::matrix::Matrix;
use crate::sizes;
use crate::terms::{Constraints, Curvature, Terms};

/// The two triangles of Q may differ by this share, which is single precision's rounding.
const ASYMMETRY: f64 = 1e-6;
/// With its diagonal scaled to one, Q may have eigenvalues this far below zero.
const ROUND_OFF: f64 = 1e-8;
/// A variable with a zero on the diagonal gets this unit. Any other entry in its row then becomes
/// huge, and shows as a negative eigenvalue.
const NO_CURVATURE: f64 = 1e-30;

/// A term that makes no convex cost.
#[derive(Debug)]
pub struct TermError {
    /// The term's key in a file.
    pub key: &'static str,
    /// What is wrong and what to do, as the rest of a sentence that starts with the key.
    pub problem: String,
}

fn refuse(key: &'static str, problem: impl Into<String>) -> Result<(), TermError> {
    let problem = problem.into();
    Err(TermError { key, problem })
}

impl Terms {
    /// Checks that the terms make a convex cost with a point in its domain.
    pub fn validate(&self) -> Result<(), TermError> {
        for j in 0..self.variables() {
            self.validate_variable(j)?;
        }
        // The size is checked first, since the checks below may form a dense Hessian.
        self.validate_size()?;
        if let Some(quadratic) = &self.quadratic {
            validate_quadratic(quadratic, self.curvature())?;
        }
        if let Some(rows) = &self.constraints {
            self.validate_constraints(rows)?;
        }
        if self.cones.is_some() {
            self.validate_cones()?;
        }
        Ok(())
    }

    fn validate_variable(&self, j: usize) -> Result<(), TermError> {
        let (lower, upper) = (self.lower[j], self.upper[j]);
        let entry = j + 1;
        if is_empty(lower, upper) {
            let problem = format!(
                "is {lower} and `upper` is {upper} in entry {entry}, so no value fits; \
                 swap or correct them"
            );
            return refuse("lower", problem);
        }
        for (key, weight) in [("l1", self.l1[j]), ("log", self.log[j])] {
            if weight < 0.0 {
                let problem = format!(
                    "is {weight} in entry {entry}, so the cost is not convex; \
                     give weights of 0 or more"
                );
                return refuse(key, problem);
            }
        }
        if self.log[j] > 0.0 && upper <= 0.0 {
            let problem = format!(
                "needs a positive variable, but `upper` is {upper} in entry {entry}; \
                 raise the bound"
            );
            return refuse("log", problem);
        }
        Ok(())
    }

    fn validate_size(&self) -> Result<(), TermError> {
        let variables = self.variables();
        if self.piecewise.is_some() && variables != 1 {
            let problem = format!(
                "is for a single variable, but the node has {variables}; make a node of each"
            );
            return refuse("piecewise", problem);
        }
        if !self.is_diagonal() && variables > DENSE_VARIABLES {
            let key = match self.least_squares {
                Some(_) => "least_squares",
                None => "quadratic",
            };
            let problem = format!(
                "couples more than the limit of {DENSE_VARIABLES} variables; split the node"
            );
            return refuse(key, problem);
        }
        Ok(())
    }

    fn validate_constraints(&self, rows: &Constraints) -> Result<(), TermError> {
        for (row, (&lower, &upper)) in rows.lower.iter().zip(&rows.upper).enumerate() {
            if is_empty(lower, upper) {
                let problem = format!(
                    "has `lower` {lower} and `upper` {upper} in row {}, so no value fits; \
                     swap or correct them",
                    row + 1
                );
                return refuse("constraints", problem);
            }
        }
        // The cones are checked afterwards, so that an error names the key that is at fault.
        let domain = Self {
            cones: None,
            ..self.without_cost()
        };
        if Pattern::of(&rows.matrix).is_err() {
            return refuse_as_too_dense("constraints");
        }
        if !has_feasible_point(&domain) {
            let problem = "cannot all hold within the node's bounds; loosen the rows or the bounds";
            return refuse("constraints", problem);
        }
        Ok(())
    }

    fn validate_cones(&self) -> Result<(), TermError> {
        if augmented::Solver::new(self, &self.curvature()).is_err() {
            return refuse_as_too_dense("cones");
        }
        if !has_feasible_point(&self.without_cost()) {
            let problem = "cannot all hold within the node's bounds and `constraints`; loosen them";
            return refuse("cones", problem);
        }
        Ok(())
    }
}

fn refuse_as_too_dense(key: &'static str) -> Result<(), TermError> {
    let problem = format!(
        "tie more together than the limit, which is that of {DENSE_VARIABLES} dense rows; \
         split the node"
    );
    refuse(key, problem)
}

fn is_empty(lower: f64, upper: f64) -> bool {
    lower > upper || lower == f64::INFINITY || upper == f64::NEG_INFINITY
}

fn validate_quadratic(quadratic: &Matrix, curvature: Curvature) -> Result<(), TermError> {
    let Curvature { diagonal, dense } = curvature;
    if let Some(j) = diagonal.iter().position(|&value| value < 0.0) {
        let problem = format!(
            "is {} on the diagonal in entry {}, so the cost is not convex; give 0 or more",
            diagonal[j],
            j + 1
        );
        return refuse("quadratic", problem);
    }
    let Some(dense) = dense else {
        return Ok(());
    };
    if let Some((row, column)) = first_asymmetry(quadratic, &diagonal) {
        let problem = format!(
            "is not symmetric in row {}, column {}; give both triangles of Q",
            row + 1,
            column + 1
        );
        return refuse("quadratic", problem);
    }
    if !is_semidefinite(&dense) {
        let problem = "has a negative eigenvalue, so the cost is not convex; give a positive \
                       semidefinite Q, with more digits if it was rounded";
        return refuse("quadratic", problem);
    }
    Ok(())
}

/// The first entry that differs from its mirror image by more than rounding, as (row, column).
fn first_asymmetry(quadratic: &Matrix, diagonal: &[f64]) -> Option<(usize, usize)> {
    let values = quadratic.to_rows();
    for (i, j, value) in quadratic.entries() {
        let mirrored = values[j * diagonal.len() + i];
        // In a semidefinite matrix no entry exceeds √(Q_ii·Q_jj), so that is the entry's scale.
        let size = (diagonal[i] * diagonal[j]).sqrt().max(value.abs());
        if (value - mirrored).abs() > ASYMMETRY * size {
            return Some((i, j));
        }
    }
    None
}

/// Tries a Cholesky factorization. The matrix is first scaled to a unit diagonal, which makes the
/// test independent of the variables' units.
fn is_semidefinite(hessian: &DMatrix<f64>) -> bool {
    let units = hessian.diagonal().map(|entry| {
        if entry > 0.0 {
            entry.sqrt()
        } else {
            NO_CURVATURE
        }
    });
    let mut scaled = hessian.map_with_location(|i, j, entry| entry / units[i] / units[j]);
    // The shift lets a singular matrix pass, which Cholesky's method alone would refuse.
    scaled.fill_diagonal(1.0 + ROUND_OFF);
    scaled.cholesky().is_some()
}

/// Whether the bounds, local rows and cones have a common point. Our own search works with guessed
/// sizes, so where it finds none nearby, Clarabel decides.
fn has_feasible_point(domain: &Terms) -> bool {
    match loosening::nearest(domain) {
        Nearest::Feasible => true,
        // Clarabel's tolerance might accept these, but no exact step exists before `loosen`.
        Nearest::Near(_) => false,
        Nearest::Far => clarabels_verdict(domain) == Verdict::Solved,
        Nearest::Unknown => clarabels_verdict(domain) != Verdict::Infeasible,
    }
}

fn clarabels_verdict(domain: &Terms) -> Verdict {
    // The program has no cost, so Clarabel only looks for a feasible point.
    let mut program = Program::new(1.0);
    program.add_block(domain, &sizes::of_variables(domain));
    program
        .solve()
        .map_or(Verdict::Undecided, |solution| solution.verdict)
}
