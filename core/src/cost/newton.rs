//! Semismooth Newton steps on the optimality conditions of a step with a dense quadratic.
//!
//! Once the active bounds and rows are right, a step lands on the solution to rounding error,
//! which an interior-point method does not reach. From a poor start it may cycle, and gives up.

use nalgebra::{DMatrix, DVector};

use super::Terms;
use super::separable::{self, Pull};
use super::subproblem::Subproblem;
use crate::matrix::dot;

const STEPS: usize = 40;
/// Full steps may jump to and fro over a kink. After this many, each ends at the first that it meets.
const FULL_STEPS: usize = 15;
/// The relative residual that counts as a solution.
const SOLVED: f64 = 1e-13;
/// Keeps the Schur complement definite when active rows depend on each other.
const DAMPING: f64 = 1e-11;
/// More active rows than this make the dense Schur complement too slow.
const ACTIVE_ROWS: usize = 1500;

/// A [`Subproblem`] whose Hessian is dense. Its matrices have at most [`ACTIVE_ROWS`] rows, and as
/// many columns as a dense quadratic may have variables.
pub(super) struct Newton<'a> {
    terms: &'a Terms,
    hessian: &'a DMatrix<f64>,
    diagonal: &'a [f64],
    pull: &'a [f64],
}

/// The optimality conditions, linearized at a point.
struct Linearization {
    /// Each variable's minimizer with the others held, and its sensitivity.
    targets: Vec<(f64, f64)>,
    /// The rows held at a bound, each with that bound.
    active: Vec<(usize, f64)>,
    is_solution: bool,
}

impl<'a> Newton<'a> {
    pub fn new(problem: &Subproblem<'a>, hessian: &'a DMatrix<f64>) -> Self {
        Self {
            terms: problem.terms,
            hessian,
            diagonal: problem.diagonal,
            pull: problem.pull,
        }
    }

    /// Moves `x` and the local rows' `multipliers` towards the solution. Returns whether they reach it.
    pub fn solve(&self, x: &mut [f64], multipliers: &mut [f64]) -> bool {
        for step in 0..STEPS {
            let linearization = self.linearize(x, multipliers);
            if linearization.is_solution {
                for (j, (x, (target, sensitivity))) in
                    x.iter_mut().zip(linearization.targets).enumerate()
                {
                    let (lower, upper) = self.terms.domain(j);
                    let bounded = x.clamp(lower, upper);
                    *x = if sensitivity == 0.0 || bounded == 0.0 {
                        target
                    } else {
                        bounded
                    };
                }
                return true;
            }
            if linearization.active.len() > ACTIVE_ROWS
                || self
                    .take_step(&linearization, step < FULL_STEPS, x, multipliers)
                    .is_none()
            {
                break;
            }
        }
        false
    }

    fn off_diagonal(&self, j: usize, x: &[f64]) -> (f64, f64) {
        let row = &self.hessian.as_slice()[j * x.len()..][..x.len()];
        let size = row.iter().zip(x).map(|(entry, x)| (entry * x).abs()).sum();
        (
            dot(&row[..j], &x[..j]) + dot(&row[j + 1..], &x[j + 1..]),
            size,
        )
    }

    fn linearize(&self, x: &[f64], multipliers: &[f64]) -> Linearization {
        let rows = self.terms.constraints.as_ref();
        let zeros = || vec![0.0; x.len()];
        let pushes = rows.map_or_else(zeros, |rows| rows.matrix.transposed_times(multipliers));
        let push_sizes = rows.map_or_else(zeros, |rows| {
            rows.matrix.transposed_magnitude_times(multipliers)
        });
        let mut found = Linearization {
            targets: Vec::new(),
            active: Vec::new(),
            is_solution: true,
        };
        // Rows that contradict each other get huge multipliers, which must not widen the test.
        let force = |j: usize| {
            (self.pull[j].abs() + self.diagonal[j] * x[j].abs()) / self.diagonal[j].sqrt()
        };
        let credible = 1e3 * (0..x.len()).map(force).fold(0.0, f64::max);
        for j in 0..x.len() {
            let (others, size) = self.off_diagonal(j, x);
            let pull = Pull::new(self.pull[j] - others - pushes[j]);
            let target = separable::minimize(self.terms, j, self.diagonal[j], pull);
            let forces =
                push_sizes[j].min(credible * self.diagonal[j].sqrt()) + size + self.pull[j].abs();
            found.is_solution &=
                (target.0 - x[j]).abs() <= SOLVED * (target.0.abs() + forces * target.1);
            found.targets.push(target);
        }
        let Some(rows) = rows else { return found };
        let sizes = rows.matrix.magnitude_times(x);
        for (row, sum) in rows.matrix.times(x).into_iter().enumerate() {
            let probe = sum + multipliers[row] * self.compliance(row);
            let bound = probe.clamp(rows.lower[row], rows.upper[row]);
            found.is_solution &= (sum - bound).abs() <= SOLVED * (sizes[row] + bound.abs());
            if bound != probe || rows.lower[row] == rows.upper[row] {
                found.active.push((row, bound));
            }
        }
        found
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

    /// The share of its `change` after which variable `j` meets a bound, or the kink of its ℓ1 term.
    fn reach(&self, j: usize, x: f64, change: f64) -> f64 {
        let rest = (self.terms.l1[j] > 0.0).then_some(0.0);
        let kinks = [self.terms.lower[j], self.terms.upper[j]]
            .into_iter()
            .chain(rest);
        kinks
            .map(|kink| (kink - x) / change)
            .filter(|&share| share > 0.0)
            .fold(f64::INFINITY, f64::min)
    }

    fn take_step(
        &self,
        at: &Linearization,
        is_full: bool,
        x: &mut [f64],
        multipliers: &mut [f64],
    ) -> Option<()> {
        let free: Vec<usize> = (0..x.len()).filter(|&j| at.targets[j].1 > 0.0).collect();
        let mut jumps: Vec<f64> = (0..x.len()).map(|j| at.targets[j].0 - x[j]).collect();
        let mut forces =
            DVector::from_iterator(free.len(), free.iter().map(|&j| jumps[j] / at.targets[j].1));
        free.iter().for_each(|&j| jumps[j] = 0.0);
        (0..x.len()).for_each(|j| {
            x[j] = if at.targets[j].1 > 0.0 {
                x[j]
            } else {
                at.targets[j].0
            }
        });
        free.iter()
            .enumerate()
            .for_each(|(place, &j)| forces[place] -= self.off_diagonal(j, &jumps).0);

        let mut normals = DMatrix::zeros(free.len(), at.active.len());
        let mut gaps = DVector::zeros(at.active.len());
        if let Some(rows) = &self.terms.constraints {
            for (row, multiplier) in multipliers.iter_mut().enumerate() {
                let index = at.active.binary_search_by_key(&row, |active| active.0);
                for (j, entry) in rows.matrix.row(row) {
                    match (index, free.binary_search(&j)) {
                        (Ok(index), Ok(place)) => normals[(place, index)] = entry,
                        (Err(_), Ok(place)) => forces[place] += entry * *multiplier,
                        _ => {}
                    }
                }
                match index {
                    Ok(index) => {
                        gaps[index] = at.active[index].1
                            - rows
                                .matrix
                                .row(row)
                                .map(|(j, entry)| entry * x[j])
                                .sum::<f64>()
                    }
                    Err(_) => *multiplier = 0.0,
                }
            }
        }

        let mut responses = normals.clone();
        let entry = |a: usize, b: usize| {
            if a == b {
                1.0 / at.targets[free[a]].1
            } else {
                self.hessian[(free[a], free[b])]
            }
        };
        let factor = DMatrix::from_fn(free.len(), free.len(), entry).cholesky()?;
        factor.solve_mut(&mut forces);
        factor.solve_mut(&mut responses);
        let mut schur = normals.tr_mul(&responses);
        for (index, &(row, _)) in at.active.iter().enumerate() {
            let own = schur[(index, index)];
            schur[(index, index)] += if own > 0.0 {
                DAMPING * own
            } else {
                self.compliance(row).max(f64::MIN_POSITIVE)
            };
        }
        let changes = schur.cholesky()?.solve(&(normals.tr_mul(&forces) - gaps));
        let moves = forces - responses * &changes;
        let reaches = free
            .iter()
            .zip(moves.iter())
            .map(|(&j, &change)| self.reach(j, x[j], change));
        let length = if is_full {
            1.0
        } else {
            reaches.fold(1.0, f64::min)
        };
        free.iter()
            .zip(moves.iter())
            .for_each(|(&j, change)| x[j] += length * change);
        at.active
            .iter()
            .zip(changes.iter())
            .for_each(|(&(row, _), change)| multipliers[row] += length * change);
        x.iter().all(|value| value.is_finite()).then_some(())
    }
}
