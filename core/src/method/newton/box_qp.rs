//! The small quadratic program that gives a Newton step, by block principal pivoting (Júdice and
//! Pires, 1994). Every node solves it, and gets the same bits.
//!
//! The method guesses which entries are held at their bounds, and solves the linear equations for
//! the others. It then changes every guess that the result contradicts, until none is left.

use super::hessian::entries;
use crate::matrix::dot;

/// All wrong guesses are changed at once, until so many tries in a row have not reduced their
/// number.
const BLOCK_TRIES: usize = 3;
/// After so many factorizations the last guess stands, moved into its bounds.
const MOST_PIVOTS: usize = 40;

/// Maximize gᵀp − ½ pᵀHp, where each entry of p has at most one bound, and p = 0 is feasible.
pub struct Program {
    /// The lower triangle of H, row after row.
    pub hessian: Vec<f64>,
    pub gradient: Vec<f64>,
    pub bounds: Vec<Bound>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Bound {
    None,
    AtLeast(f64),
    AtMost(f64),
}

impl Bound {
    /// The bound, and the sign of the moves that lead away from it.
    fn parts(self) -> (f64, f64) {
        match self {
            Self::None => (0.0, 0.0),
            Self::AtLeast(bound) => (bound, 1.0),
            Self::AtMost(bound) => (bound, -1.0),
        }
    }
}

impl Program {
    /// The solution, with `None` for an entry at its bound. Gives `None` unless H is
    /// positive definite.
    pub fn solve(&self) -> Option<Vec<Option<f64>>> {
        let order = self.gradient.len();
        // The first guess holds the entries that are at their bounds, and that the gradient pushes
        // outward.
        let mut is_held: Vec<bool> = (0..order)
            .map(|k| {
                let (bound, inward) = self.bounds[k].parts();
                bound == 0.0 && self.gradient[k] * inward < 0.0
            })
            .collect();
        let (mut fewest, mut tries) = (usize::MAX, 0);
        let mut step = Vec::new();
        for _ in 0..MOST_PIVOTS {
            step = self.solve_holding(&is_held)?;
            let mut wrong: Vec<usize> = (0..order)
                .filter(|&k| self.is_wrong(k, is_held[k], &step))
                .collect();
            if wrong.len() < fewest {
                (fewest, tries) = (wrong.len(), 0);
            } else {
                tries += 1;
            }
            // Changing only the last wrong guess is slower, but cannot cycle (Murty's rule).
            if tries > BLOCK_TRIES {
                wrong.drain(..wrong.len() - 1);
            }
            if wrong.is_empty() {
                break;
            }
            for k in wrong {
                is_held[k] ^= true;
            }
        }
        let inside = step.into_iter().zip(&self.bounds).map(|(value, bound)| {
            let (bound, inward) = bound.parts();
            (inward == 0.0 || (value - bound) * inward > 0.0).then_some(value)
        });
        Some(inside.collect())
    }

    fn entry(&self, k: usize, l: usize) -> f64 {
        self.hessian[entries(k.max(l)) + k.min(l)]
    }

    /// Whether a free entry is beyond its bound, or a held one would gain by leaving it.
    fn is_wrong(&self, k: usize, is_held: bool, step: &[f64]) -> bool {
        let (bound, inward) = self.bounds[k].parts();
        if !is_held {
            return (step[k] - bound) * inward < 0.0;
        }
        let product: f64 = (0..step.len()).map(|l| self.entry(k, l) * step[l]).sum();
        (self.gradient[k] - product) * inward > 0.0
    }

    /// The maximizer with the held entries at their bounds, and no limit on the others.
    fn solve_holding(&self, is_held: &[bool]) -> Option<Vec<f64>> {
        let (held, free): (Vec<usize>, Vec<usize>) = (0..is_held.len()).partition(|&k| is_held[k]);
        let mut step: Vec<f64> = self.bounds.iter().map(|bound| bound.parts().0).collect();
        let mut matrix = Vec::with_capacity(entries(free.len()));
        let mut right = Vec::with_capacity(free.len());
        for (index, &k) in free.iter().enumerate() {
            matrix.extend(free[..=index].iter().map(|&l| self.entry(k, l)));
            let product: f64 = held.iter().map(|&l| self.entry(k, l) * step[l]).sum();
            right.push(self.gradient[k] - product);
        }
        solve_definite(&mut matrix, &mut right)?;
        for (k, value) in free.into_iter().zip(right) {
            step[k] = value;
        }
        Some(step)
    }
}

/// Solves H·p = `right` in place, by Cholesky's method on the packed triangle of H. A row's leading
/// zeros are skipped, which makes the banded matrices of schedules cheap.
fn solve_definite(matrix: &mut [f64], right: &mut [f64]) -> Option<()> {
    // Each pass computes one row of the factor L, and one entry of L⁻¹·right.
    for k in 0..right.len() {
        let (above, rest) = matrix.split_at_mut(entries(k));
        let row = &mut rest[..=k];
        let first = row.iter().position(|&entry| entry != 0.0)?;
        for l in first..k {
            let other = &above[entries(l)..][..=l];
            row[l] = (row[l] - dot(&row[first..l], &other[first..l])) / other[l];
        }
        let pivot = row[k] - dot(&row[first..k], &row[first..k]);
        row[k] = (pivot > 0.0).then(|| pivot.sqrt())?;
        right[k] = (right[k] - dot(&row[first..k], &right[first..k])) / row[k];
    }
    // Back substitution with Lᵀ.
    for k in (0..right.len()).rev() {
        let row = &matrix[entries(k)..][..=k];
        right[k] /= row[k];
        for l in 0..k {
            right[l] -= row[l] * right[k];
        }
    }
    Some(())
}
