//! Semismooth Newton steps on the optimality conditions of a step with a dense quadratic.
//!
//! Once the active bounds and rows are right, a step lands on the solution to rounding error,
//! which an interior-point method does not reach. From a poor start it may cycle, and gives up.

use nalgebra::{Cholesky, DMatrix, DVector, Dyn};

use super::subproblem::{Subproblem, off_diagonal};
use crate::matrix::Matrix;
use crate::terms::Terms;
use crate::terms::separable::{self, Rhs};

/// After this many steps, Clarabel is likely to be quicker.
const STEPS: usize = 40;
/// Full steps may jump to and fro over a kink. After this many, each ends at the first it meets.
const FULL_STEPS: usize = 15;
/// The relative residual that counts as a solution.
const SOLVED: f64 = 1e-13;
/// Rows that contradict each other get huge multipliers, which must not widen that test. So they
/// count as at most this many times the largest other force.
const CREDIBLE_PUSH: f64 = 1e3;
/// Keeps the Schur complement definite when active rows depend on each other.
const DAMPING: f64 = 1e-11;
/// More active rows than this make the dense Schur complement too slow.
const ACTIVE_ROWS: usize = 1500;

/// A [`Subproblem`] whose Hessian is dense. Its matrices have at most [`ACTIVE_ROWS`] rows, and as
/// many columns as a dense quadratic may have variables.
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
    /// Its derivative with respect to the pull, which is zero at a bound or kink.
    sensitivities: Vec<f64>,
    /// The variables whose sensitivity is not zero.
    free: Vec<usize>,
    /// The rows held at a bound, and those bounds.
    active: Vec<usize>,
    bounds: Vec<f64>,
    is_solution: bool,
}

/// H·moves + normals·changes = forces, and normalsᵀ·moves = gaps, for the moves of the free
/// variables and the changes of the active rows' multipliers.
struct Equations {
    descent: DVector<f64>,
    normals: DMatrix<f64>,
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

/// The matrices of [`Equations`], with the moves eliminated.
struct Factors {
    hessian: Cholesky<f64, Dyn>,
    normals: DMatrix<f64>,
    /// H⁻¹·normals.
    responses: DMatrix<f64>,
    schur: Cholesky<f64, Dyn>,
}

impl Factors {
    /// The moves and the changes.
    fn solve(&self, descent: &DVector<f64>, gaps: &DVector<f64>) -> (DVector<f64>, DVector<f64>) {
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

    /// Moves `x` and the local rows' `multipliers` towards the solution, and says if they reach it.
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

    /// See [`Cost::responses`](super::Cost::responses), at the solution.
    pub fn responses(&self, x: &[f64], multipliers: &[f64], directions: &Matrix) -> Option<Matrix> {
        let mut at = self.linearize_variables(x, multipliers);
        self.linearize_rows(&mut at, x, multipliers);
        if at.active.len() > ACTIVE_ROWS {
            return None;
        }
        let mut equations = Equations::zero(&at);
        self.enter_rows(&at, &mut equations, x, &mut multipliers.to_vec());
        let factors = self.factor(&at, equations.normals)?;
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
        let order = self.diagonal.len();
        &self.hessian.as_slice()[j * order..][..order]
    }

    fn linearize_variables(&self, x: &[f64], multipliers: &[f64]) -> Linearization {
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
            let rhs = Rhs::new(self.rhs[j] - off_diagonal(self.hessian, j, x) - pushes[j]);
            let (target, sensitivity) = separable::minimize(self.terms, j, self.diagonal[j], rhs);
            let products = self.hessian_row(j).iter().zip(x);
            let own_size: f64 = products.map(|(entry, x)| (entry * x).abs()).sum();
            let push_size = push_sizes[j].min(credible * self.diagonal[j].sqrt());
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

    /// In units that give the Hessian a unit diagonal.
    fn largest_gradient_term(&self, x: &[f64]) -> f64 {
        let terms =
            self.diagonal.iter().enumerate().map(|(j, curvature)| {
                (self.rhs[j].abs() + curvature * x[j].abs()) / curvature.sqrt()
            });
        terms.fold(0.0, f64::max)
    }

    fn linearize_rows(&self, at: &mut Linearization, x: &[f64], multipliers: &[f64]) {
        let Some(rows) = &self.terms.constraints else {
            return;
        };
        let sizes = rows.matrix.magnitude_times(x);
        for (row, sum) in rows.matrix.times(x).into_iter().enumerate() {
            // Where the row would be without its multiplier.
            let probe = sum + multipliers[row] * self.compliance(row);
            let bound = probe.clamp(rows.lower[row], rows.upper[row]);
            at.is_solution &= (sum - bound).abs() <= SOLVED * (sizes[row] + bound.abs());
            if bound != probe || rows.lower[row] == rows.upper[row] {
                at.active.push(row);
                at.bounds.push(bound);
            }
        }
    }

    /// How far a unit multiplier moves its row when nothing else holds the variables.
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

    /// The solution keeps its bounds exactly, and a logarithm's variable stays above zero.
    fn settle_within_bounds(&self, at: &Linearization, x: &mut [f64]) {
        for (j, x) in x.iter_mut().enumerate() {
            let (lower, upper) = self.terms.domain(j);
            *x = x.clamp(lower, upper);
            if at.sensitivities[j] == 0.0 || *x == 0.0 {
                *x = at.targets[j];
            }
        }
    }

    /// Returns whether the step could be taken.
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

    /// Puts the variables that are not free at their targets. Gives the forces on the free ones.
    fn jump_to_bounds(&self, at: &Linearization, x: &mut [f64]) -> DVector<f64> {
        let mut jumps = vec![0.0; x.len()];
        for j in (0..x.len()).filter(|j| at.free.binary_search(j).is_err()) {
            jumps[j] = at.targets[j] - x[j];
            x[j] = at.targets[j];
        }
        let descent = at.free.iter().map(|&j| {
            (at.targets[j] - x[j]) / at.sensitivities[j] - off_diagonal(self.hessian, j, &jumps)
        });
        DVector::from_iterator(at.free.len(), descent)
    }

    /// An active row becomes an equation. Any other lets go of its variables.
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

    /// Gives nothing if a factor is not definite.
    fn factor(&self, at: &Linearization, normals: DMatrix<f64>) -> Option<Factors> {
        let mut hessian = self.hessian.select_rows(&at.free).select_columns(&at.free);
        for (position, &j) in at.free.iter().enumerate() {
            hessian[(position, position)] = 1.0 / at.sensitivities[j];
        }
        let hessian = hessian.cholesky()?;
        let responses = hessian.solve(&normals);

        let mut schur = normals.tr_mul(&responses);
        for (index, &row) in at.active.iter().enumerate() {
            let own = schur[(index, index)];
            // A row with no free variable steps as if all were free.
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
        shares
            .filter(|&share| share > 0.0)
            .fold(f64::INFINITY, f64::min)
    }
}
