//! The local step of a dense quadratic with bounds, kinks, logarithms or local rows: a primal-dual
//! active-set method.
//!
//! Let y be the multipliers of the local rows l ≤ Gx ≤ u. The pair (x, y) is optimal when
//!
//! ```text
//! x_j    = the minimizer of the Lagrangian over x_j alone, with the rest of x and y held
//! (Gx)_r = clamp((Gx)_r + c_r·y_r, l_r, u_r),   for any c_r > 0
//! ```
//!
//! These equations are piecewise smooth, and semismooth Newton steps on them are an active-set
//! method (Hintermüller, Ito and Kunisch, 2002). Each step does the following:
//!
//! 1. It evaluates the right sides. They tell which variables are at a bound or kink, which are
//!    free, and which rows are active. If the equations hold, the search ends.
//! 2. It moves the variables that are not free to their bounds or kinks, and sets the multipliers
//!    of inactive rows to zero.
//! 3. It solves the KKT equations of the free variables and the active rows, by dense Cholesky
//!    factors of the Hessian and of its Schur complement.
//!
//! Once the active set is right, a step lands on a quadratic's solution to rounding error, which an
//! interior-point method does not reach. There is no line search, so from a poor start the method
//! may cycle, and it then gives up.
//!
//! # Why this exists beside `augmented`
//!
//! The method of multipliers solves all these steps too, and takes over when this one gives up.
//! But it is far slower on them. While the active set stays the same, a quadratic needs one dense
//! factorization here, of the free variables alone. There it needs at least three sparse ones, of
//! all variables. The table gives the ratio of their processor times, on the first warm-started
//! steps of solves with random dense least squares.
//!
//! | Other terms | 10 variables | 50 | 200 |
//! |---|---|---|---|
//! | bounds | 21 | 33 | 97 |
//! | an ℓ1 term | 18 | 57 | 175 |
//! | logarithms | 9 | 10 | 14 |
//! | bounds and one budget row | 13 | 41 | 179 |
//! | dense rows, half as many as variables | 5 | 14 | 45 |
//! | bounds and ramp limits | 9 | 4 | 4 |
//!
//! Cold starts favour this method too, except under many ramp limits. There it gives up, and a
//! step takes two or three times as long as with the method of multipliers alone.

use nalgebra::{Cholesky, DMatrix, DVector, Dyn};

use super::subproblem::{Subproblem, off_diagonal};
use crate::matrix::Matrix;
use crate::terms::Terms;
use crate::terms::separable::{self, Rhs};

/// After this many steps the method is taken to cycle, and gives up.
const STEPS: usize = 40;
/// Full steps may jump to and fro over a kink. So after this many, a step ends at the first bound
/// or kink that it meets.
const FULL_STEPS: usize = 15;
/// The relative residual that counts as a solution.
const SOLVED: f64 = 1e-13;
/// Rows that contradict each other get huge multipliers, which must not loosen the test for a
/// solution. So in that test, |G|ᵀ|y| counts as at most this many times the largest other term of
/// the gradient.
const CREDIBLE_PUSH: f64 = 1e3;
/// This share is added to the diagonal of the Schur complement, which keeps it definite when active
/// rows depend on each other.
const DAMPING: f64 = 1e-11;
/// More active rows than this make the dense Schur complement too slow.
const ACTIVE_ROWS: usize = 1500;

/// A [`Subproblem`] whose Hessian is dense.
pub(super) struct ActiveSet<'a> {
    terms: &'a Terms,
    hessian: &'a DMatrix<f64>,
    diagonal: &'a [f64],
    rhs: &'a [f64],
}

/// The optimality conditions, linearized at a point.
#[derive(Default)]
struct Linearization {
    /// Each variable's minimizer with the others held.
    targets: Vec<f64>,
    /// The derivative of each target with respect to its right-hand side. It is zero at a bound or
    /// kink.
    sensitivities: Vec<f64>,
    /// The variables whose sensitivity is not zero.
    free: Vec<usize>,
    /// The rows that are held at a bound, in rising order, and those bounds.
    active: Vec<usize>,
    bounds: Vec<f64>,
    is_solution: bool,
}

/// The KKT equations, for the moves of the free variables and the changes of the active rows'
/// multipliers: H·moves + normals·changes = descent, and normalsᵀ·moves = gaps.
struct Equations {
    /// The negated gradient of the Lagrangian.
    descent: DVector<f64>,
    /// Gᵀ, for the free variables and the active rows.
    normals: DMatrix<f64>,
    /// Each active row's bound less its sum.
    gaps: DVector<f64>,
}

impl Equations {
    fn zero(at: &Linearization) -> Self {
        Self {
            descent: DVector::zeros(at.free.len()),
            normals: DMatrix::zeros(at.free.len(), at.active.len()),
            gaps: DVector::zeros(at.active.len()),
        }
    }
}

/// The factors that solve the [`Equations`].
struct Factors {
    hessian: Cholesky<f64, Dyn>,
    normals: DMatrix<f64>,
    /// H⁻¹·normals.
    responses: DMatrix<f64>,
    /// The Schur complement, normalsᵀ·H⁻¹·normals.
    schur: Cholesky<f64, Dyn>,
}

impl Factors {
    /// Returns the moves of the free variables and the changes of the multipliers.
    fn solve(&self, descent: &DVector<f64>, gaps: &DVector<f64>) -> (DVector<f64>, DVector<f64>) {
        // Block elimination: first find the moves as if no row held them. The multipliers then
        // change by what closes the gaps that those moves would leave.
        let unheld_moves = self.hessian.solve(descent);
        let changes = self
            .schur
            .solve(&(self.normals.tr_mul(&unheld_moves) - gaps));
        (unheld_moves - &self.responses * &changes, changes)
    }
}

impl<'a> ActiveSet<'a> {
    pub fn new(problem: &Subproblem<'a>, hessian: &'a DMatrix<f64>) -> Self {
        Self {
            terms: problem.terms,
            hessian,
            diagonal: problem.diagonal,
            rhs: problem.rhs,
        }
    }

    /// Moves `x` and the local rows' `multipliers` towards the solution, and returns whether they
    /// reached it.
    pub fn solve(&self, x: &mut [f64], multipliers: &mut [f64]) -> bool {
        for step in 0..STEPS {
            let mut at = self.linearize_variables(x, multipliers);
            self.linearize_rows(&mut at, x, multipliers);
            if at.is_solution {
                self.settle_within_bounds(&at, x);
                return true;
            }
            if at.active.len() > ACTIVE_ROWS
                || !self.take_step(&at, step < FULL_STEPS, x, multipliers)
            {
                break;
            }
        }
        false
    }

    /// [`Cost::responses`](super::Cost::responses), given the solution. The active set is held, so
    /// all directions share one factorization.
    pub fn responses(&self, x: &[f64], multipliers: &[f64], directions: &Matrix) -> Option<Matrix> {
        let mut at = self.linearize_variables(x, multipliers);
        self.linearize_rows(&mut at, x, multipliers);
        if at.active.len() > ACTIVE_ROWS {
            return None;
        }
        let mut equations = Equations::zero(&at);
        // Only the normals are wanted here, so the multipliers are a copy.
        self.enter_rows(&at, &mut equations, x, &mut multipliers.to_vec());
        let factors = self.factor(&at, equations.normals)?;
        // The active rows stay at their bounds, and the variables that are not free do not respond.
        let gaps = DVector::zeros(at.active.len());
        directions.map_dense_rows(|direction, response| {
            let descent =
                DVector::from_iterator(at.free.len(), at.free.iter().map(|&j| direction[j]));
            let (moves, _) = factors.solve(&descent, &gaps);
            for (&j, &change) in at.free.iter().zip(&moves) {
                response[j] = change;
            }
            true
        })
    }

    /// Row `j` of the Hessian.
    fn hessian_row(&self, j: usize) -> &[f64] {
        // The Hessian is symmetric and stored by columns, so column j serves as row j.
        let order = self.diagonal.len();
        &self.hessian.as_slice()[j * order..][..order]
    }

    /// Finds each variable's target, and whether all variables are at theirs.
    fn linearize_variables(&self, x: &[f64], multipliers: &[f64]) -> Linearization {
        // A variable's push is its entry of Gᵀy, which is the local rows' part of its gradient.
        let mut pushes = vec![0.0; x.len()];
        let mut push_sizes = vec![0.0; x.len()];
        if let Some(rows) = &self.terms.constraints {
            pushes = rows.matrix.transposed_times(multipliers);
            push_sizes = rows.matrix.transposed_magnitude_times(multipliers);
        }
        let credible = CREDIBLE_PUSH * self.largest_gradient_term(x);
        let mut at = Linearization {
            is_solution: true,
            ..Linearization::default()
        };
        for j in 0..x.len() {
            // With the other variables and y held, their terms join this variable's right-hand
            // side.
            let rhs = Rhs::new(self.rhs[j] - off_diagonal(self.hessian, j, x) - pushes[j]);
            let (target, sensitivity) = separable::minimize(self.terms, j, self.diagonal[j], rhs);
            let products = self.hessian_row(j).iter().zip(x);
            let own_size: f64 = products.map(|(entry, x)| (entry * x).abs()).sum();
            // The root of the diagonal turns the cap back into this variable's own units.
            let push_size = push_sizes[j].min(credible * self.diagonal[j].sqrt());
            // The target's rounding error is that of the gradient's terms, times its sensitivity.
            let size = target.abs() + (push_size + own_size + self.rhs[j].abs()) * sensitivity;
            at.is_solution &= (target - x[j]).abs() <= SOLVED * size;
            at.targets.push(target);
            at.sensitivities.push(sensitivity);
            if sensitivity > 0.0 {
                at.free.push(j);
            }
        }
        at
    }

    /// The largest |rhs_j| + H_jj·|x_j|, in units that give the Hessian a unit diagonal.
    fn largest_gradient_term(&self, x: &[f64]) -> f64 {
        let terms =
            self.diagonal.iter().enumerate().map(|(j, curvature)| {
                (self.rhs[j].abs() + curvature * x[j].abs()) / curvature.sqrt()
            });
        terms.fold(0.0, f64::max)
    }

    /// Finds the active rows, and whether all rows meet their conditions.
    fn linearize_rows(&self, at: &mut Linearization, x: &[f64], multipliers: &[f64]) {
        let Some(rows) = &self.terms.constraints else {
            return;
        };
        let sizes = rows.matrix.magnitude_times(x);
        for (row, sum) in rows.matrix.times(x).into_iter().enumerate() {
            // This estimates where the row's sum would be without its multiplier. The row is active
            // if that is outside its range.
            let probe = sum + multipliers[row] * self.compliance(row);
            let bound = probe.clamp(rows.lower[row], rows.upper[row]);
            at.is_solution &= (sum - bound).abs() <= SOLVED * (sizes[row] + bound.abs());
            // An equality is active even where the estimate hits its bound exactly.
            if bound != probe || rows.lower[row] == rows.upper[row] {
                at.active.push(row);
                at.bounds.push(bound);
            }
        }
    }

    /// How far a unit multiplier moves its row's sum if all variables are free, judged by the
    /// Hessian's diagonal. It is the c_r of the overview.
    fn compliance(&self, row: usize) -> f64 {
        let entries = self
            .terms
            .constraints
            .iter()
            .flat_map(|rows| rows.matrix.row(row));
        entries
            .map(|(j, entry)| entry * entry / self.diagonal[j])
            .sum()
    }

    /// Removes the last rounding error, so that the solution keeps its bounds exactly and a
    /// logarithm's variable stays above zero.
    fn settle_within_bounds(&self, at: &Linearization, x: &mut [f64]) {
        for (j, x) in x.iter_mut().enumerate() {
            let (lower, upper) = self.terms.domain(j);
            *x = x.clamp(lower, upper);
            if at.sensitivities[j] == 0.0 || *x == 0.0 {
                *x = at.targets[j];
            }
        }
    }

    /// Takes one Newton step. Returns false if a factorization failed or x is no longer finite.
    fn take_step(
        &self,
        at: &Linearization,
        is_full: bool,
        x: &mut [f64],
        multipliers: &mut [f64],
    ) -> bool {
        let mut equations = Equations {
            descent: self.jump_to_bounds(at, x),
            ..Equations::zero(at)
        };
        self.enter_rows(at, &mut equations, x, multipliers);
        let Some(factors) = self.factor(at, equations.normals) else {
            return false;
        };
        let (moves, changes) = factors.solve(&equations.descent, &equations.gaps);
        // The first steps are full, so that many variables can change sides at once. Later ones
        // stop at the first kink, to break a cycle.
        let mut length: f64 = 1.0;
        if !is_full {
            for (&j, &change) in at.free.iter().zip(&moves) {
                length = length.min(self.length_to_kink(j, x[j], change));
            }
        }
        for (&j, change) in at.free.iter().zip(&moves) {
            x[j] += length * change;
        }
        for (&row, change) in at.active.iter().zip(&changes) {
            multipliers[row] += length * change;
        }
        x.iter().all(|value| value.is_finite())
    }

    /// Puts the variables that are not free at their targets, and returns the negated gradient of
    /// the free ones.
    fn jump_to_bounds(&self, at: &Linearization, x: &mut [f64]) -> DVector<f64> {
        let mut jumps = vec![0.0; x.len()];
        for j in (0..x.len()).filter(|j| at.free.binary_search(j).is_err()) {
            jumps[j] = at.targets[j] - x[j];
            x[j] = at.targets[j];
        }
        // A target's distance over its sensitivity is the negated gradient. The targets were found
        // before the jumps, so the gradient is corrected for them.
        let descent = at.free.iter().map(|&j| {
            (at.targets[j] - x[j]) / at.sensitivities[j] - off_diagonal(self.hessian, j, &jumps)
        });
        DVector::from_iterator(at.free.len(), descent)
    }

    /// Enters each active row as an equation. Any other row's multiplier becomes zero, and its part
    /// leaves the gradient.
    fn enter_rows(
        &self,
        at: &Linearization,
        equations: &mut Equations,
        x: &[f64],
        multipliers: &mut [f64],
    ) {
        let Some(rows) = &self.terms.constraints else {
            return;
        };
        for (row, multiplier) in multipliers.iter_mut().enumerate() {
            let entries = rows.matrix.row(row);
            let free_entries =
                entries.filter_map(|(j, entry)| Some((at.free.binary_search(&j).ok()?, entry)));
            if let Ok(index) = at.active.binary_search(&row) {
                for (position, entry) in free_entries {
                    equations.normals[(position, index)] = entry;
                }
                let sum: f64 = rows.matrix.row(row).map(|(j, entry)| entry * x[j]).sum();
                equations.gaps[index] = at.bounds[index] - sum;
            } else {
                for (position, entry) in free_entries {
                    equations.descent[position] += entry * *multiplier;
                }
                *multiplier = 0.0;
            }
        }
    }

    /// Returns None if a matrix is not positive definite.
    fn factor(&self, at: &Linearization, normals: DMatrix<f64>) -> Option<Factors> {
        let mut hessian = self.hessian.select_rows(&at.free).select_columns(&at.free);
        for (position, &j) in at.free.iter().enumerate() {
            // The inverse sensitivity is the whole curvature, with that of a logarithm.
            hessian[(position, position)] = 1.0 / at.sensitivities[j];
        }
        let hessian = hessian.cholesky()?;
        let responses = hessian.solve(&normals);

        let mut schur = normals.tr_mul(&responses);
        for (index, &row) in at.active.iter().enumerate() {
            let own = schur[(index, index)];
            // A row with no free variable would have a zero pivot. It steps as if all its variables
            // were free.
            schur[(index, index)] += if own > 0.0 {
                DAMPING * own
            } else {
                self.compliance(row).max(f64::MIN_POSITIVE)
            };
        }
        Some(Factors {
            hessian,
            normals,
            responses,
            schur: schur.cholesky()?,
        })
    }

    /// The share of its `change` after which variable `j` meets a bound, or its ℓ1 term's kink.
    fn length_to_kink(&self, j: usize, x: f64, change: f64) -> f64 {
        let bounds = [self.terms.lower[j], self.terms.upper[j]];
        let kinks = bounds
            .into_iter()
            .chain((self.terms.l1[j] > 0.0).then_some(0.0));
        let shares = kinks.map(|kink| (kink - x) / change);
        // A kink that lies behind the variable, or that it is leaving, does not stop it.
        shares
            .filter(|&share| share > 0.0)
            .fold(f64::INFINITY, f64::min)
    }
}
