//! Semismooth Newton steps on a local step's optimality conditions.
//!
//! Once the active bounds and rows are right, a step lands on the solution to rounding error,
//! which an interior-point method does not reach. From a poor start it may cycle, and gives up.

use nalgebra::{DMatrix, DVector};

use super::{Terms, separable};
use crate::matrix::dot;

const STEPS: usize = 25;
/// The relative residual that counts as a solution.
const SOLVED: f64 = 1e-13;
/// Keeps the Schur complement definite when active rows depend on each other.
const DAMPING: f64 = 1e-11;
/// More active rows than this make the dense Schur complement too slow.
const ACTIVE_ROWS: usize = 1500;

/// Minimize ½ xᵀHx − pullᵀx plus the nonsmooth terms, within bounds and local rows.
pub(super) struct Subproblem<'a> {
    pub terms: &'a Terms,
    /// H off its diagonal, if anything is there.
    pub dense: Option<&'a DMatrix<f64>>,
    /// H on its diagonal.
    pub diagonal: &'a [f64],
    pub pull: &'a [f64],
}

/// The optimality conditions, linearized at a point.
struct Linearization {
    /// Each variable's minimizer with the others held, and its sensitivity.
    targets: Vec<(f64, f64)>,
    /// The rows held at a bound, each with that bound.
    active: Vec<(usize, f64)>,
    is_solution: bool,
}

impl Subproblem<'_> {
    /// The solution, if it is found from `x` and the local rows' `multipliers`.
    pub fn polish(&self, mut x: Vec<f64>, mut multipliers: Vec<f64>) -> Option<Vec<f64>> {
        for _ in 0..STEPS {
            let linearization = self.linearize(&x, &multipliers);
            if linearization.is_solution {
                let bounded = x.iter().enumerate().map(|(j, x)| x.clamp(self.terms.lower[j], self.terms.upper[j]));
                return Some(
                    bounded
                        .zip(&linearization.targets)
                        .map(|(x, target)| if target.1 == 0.0 || x == 0.0 { target.0 } else { x })
                        .collect(),
                );
            }
            if linearization.active.len() > ACTIVE_ROWS {
                return None;
            }
            self.take_step(&linearization, &mut x, &mut multipliers)?;
        }
        None
    }

    fn off_diagonal(&self, j: usize, x: &[f64]) -> (f64, f64) {
        let Some(dense) = self.dense else { return (0.0, 0.0) };
        let row = &dense.as_slice()[j * x.len()..][..x.len()];
        let size = row.iter().zip(x).map(|(entry, x)| (entry * x).abs()).sum();
        (dot(&row[..j], &x[..j]) + dot(&row[j + 1..], &x[j + 1..]), size)
    }

    fn linearize(&self, x: &[f64], multipliers: &[f64]) -> Linearization {
        let rows = self.terms.constraints.as_ref();
        let zeros = || vec![0.0; x.len()];
        let pushes = rows.map_or_else(zeros, |rows| rows.matrix.transposed_times(multipliers));
        let push_sizes = rows.map_or_else(zeros, |rows| rows.matrix.transposed_magnitude_times(multipliers));
        let mut found = Linearization { targets: Vec::new(), active: Vec::new(), is_solution: true };
        // Rows that contradict each other get huge multipliers, which must not widen the test.
        let force = |j: usize| (self.pull[j].abs() + self.diagonal[j] * x[j].abs()) / self.diagonal[j].sqrt();
        let credible = 1e3 * (0..x.len()).map(force).fold(0.0, f64::max);
        for j in 0..x.len() {
            let (others, size) = self.off_diagonal(j, x);
            let target = separable::minimize(self.terms, j, self.diagonal[j], self.pull[j] - others - pushes[j]);
            let forces = push_sizes[j].min(credible * self.diagonal[j].sqrt()) + size + self.pull[j].abs();
            found.is_solution &= (target.0 - x[j]).abs() <= SOLVED * (target.0.abs() + forces * target.1);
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
        let entries = self.terms.constraints.iter().flat_map(|rows| rows.matrix.row(row));
        entries.map(|(j, entry)| entry * entry / self.diagonal[j]).sum()
    }

    fn take_step(&self, at: &Linearization, x: &mut [f64], multipliers: &mut [f64]) -> Option<()> {
        let free: Vec<usize> = (0..x.len()).filter(|&j| at.targets[j].1 > 0.0).collect();
        let mut jumps: Vec<f64> = (0..x.len()).map(|j| at.targets[j].0 - x[j]).collect();
        let mut forces = DVector::from_iterator(free.len(), free.iter().map(|&j| jumps[j] / at.targets[j].1));
        free.iter().for_each(|&j| jumps[j] = 0.0);
        (0..x.len()).for_each(|j| x[j] = if at.targets[j].1 > 0.0 { x[j] } else { at.targets[j].0 });
        free.iter().enumerate().for_each(|(place, &j)| forces[place] -= self.off_diagonal(j, &jumps).0);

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
                        gaps[index] =
                            at.active[index].1 - rows.matrix.row(row).map(|(j, entry)| entry * x[j]).sum::<f64>()
                    }
                    Err(_) => *multiplier = 0.0,
                }
            }
        }

        let mut responses = normals.clone();
        if let Some(dense) = self.dense {
            let entry =
                |a: usize, b: usize| if a == b { 1.0 / at.targets[free[a]].1 } else { dense[(free[a], free[b])] };
            let factor = DMatrix::from_fn(free.len(), free.len(), entry).cholesky()?;
            factor.solve_mut(&mut forces);
            factor.solve_mut(&mut responses);
        } else {
            for (place, &j) in free.iter().enumerate() {
                forces[place] *= at.targets[j].1;
                responses.row_mut(place).scale_mut(at.targets[j].1);
            }
        }
        let mut schur = normals.tr_mul(&responses);
        for (index, &(row, _)) in at.active.iter().enumerate() {
            let own = schur[(index, index)];
            schur[(index, index)] +=
                if own > 0.0 { DAMPING * own } else { self.compliance(row).max(f64::MIN_POSITIVE) };
        }
        let changes = schur.cholesky()?.solve(&(normals.tr_mul(&forces) - gaps));
        let moves = forces - responses * &changes;
        free.iter().zip(moves.iter()).for_each(|(&j, change)| x[j] += change);
        at.active.iter().zip(changes.iter()).for_each(|(&(row, _), change)| multipliers[row] += change);
        x.iter().all(|value| value.is_finite()).then_some(())
    }
}
