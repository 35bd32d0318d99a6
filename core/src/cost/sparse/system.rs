//! Sparse symmetric equations, solved by an LDLᵀ factorization without pivoting.
//!
//! Sparse libraries factor the whole matrix. This code takes any subset of the unknowns, at a cost
//! in proportion to that subset, and copes with rows that depend on each other.
//!
//! A caller begins each equation and adds the matrix's entries. Then it calls `solve` for one
//! right-hand side and a subset of the unknowns, or `factor` and `substitute` for several
//! right-hand sides and all unknowns.

use super::pattern::Pattern;

/// A pivot below this share of its diagonal entry is rounding error: its row depends on earlier
/// ones.
const DEPENDENT: f64 = 1e-13;

pub(in crate::cost) struct System {
    pattern: Pattern,
    /// The entries below the diagonal, laid out as in the pattern. The factorization overwrites
    /// them with those of L·D.
    below: Vec<f64>,
    /// The diagonal, which the factorization overwrites with D.
    pivots: Vec<f64>,
    /// For each pivot, the size below which it is only rounding error.
    least_pivots: Vec<f64>,
    /// The right-hand side, and after a solve the solution.
    values: Vec<f64>,
    /// How much of each entry of the right-hand side may be round-off.
    doubts: Vec<f64>,
    /// Working space for the column that is being eliminated.
    column: Vec<(usize, f64)>,
}

impl System {
    pub fn new(pattern: Pattern) -> Self {
        let zeros = vec![0.0; pattern.unknowns()];
        Self {
            below: vec![0.0; pattern.below.len()],
            pivots: zeros.clone(),
            least_pivots: zeros.clone(),
            values: zeros.clone(),
            doubts: zeros,
            column: Vec::new(),
            pattern,
        }
    }

    fn span(&self, k: usize) -> std::ops::Range<usize> {
        self.pattern.starts[k]..self.pattern.starts[k + 1]
    }

    /// Starts equation `k` afresh.
    pub fn begin(&mut self, k: usize, diagonal: f64, right: f64, doubt: f64) {
        let span = self.span(k);
        self.below[span].fill(0.0);
        self.pivots[k] = diagonal;
        self.values[k] = right;
        self.doubts[k] = doubt;
    }

    /// Adds to the right-hand side of equation `k`.
    pub fn add_right(&mut self, k: usize, value: f64) {
        self.values[k] += value;
    }

    /// What has been added to the diagonal of equation `k`.
    pub fn diagonal(&self, k: usize) -> f64 {
        self.pivots[k]
    }

    /// Adds weight·v·vᵀ, given the entries of v in rising order.
    pub fn add_product(&mut self, weight: f64, entries: &[(usize, f64)]) {
        for (position, &(k, entry)) in entries.iter().enumerate() {
            self.pivots[k] += weight * entry * entry;
            self.add_below(k, weight * entry, &entries[position + 1..]);
        }
    }

    /// Adds `factor` times the entries, which are in rising order, to column `k`.
    pub fn add_below(&mut self, k: usize, factor: f64, entries: &[(usize, f64)]) {
        let mut slot = self.pattern.starts[k];
        for &(unknown, entry) in entries {
            // The pattern holds every entry that can arise, and both lists rise, so one scan
            // serves.
            while self.pattern.below[slot] as usize != unknown {
                slot += 1;
            }
            self.below[slot] += factor * entry;
        }
    }

    /// Solves for `unknowns`, which are in rising order and have all been begun.
    ///
    /// A row that depends on earlier ones and agrees with them is left out. If it disagrees, its
    /// tiny pivot makes the solution a long step, in a direction that will free some variable.
    pub fn solve(&mut self, unknowns: &[usize]) {
        // The thresholds come from the diagonal as it was given, before any elimination lowers it.
        for &k in unknowns {
            self.least_pivots[k] = DEPENDENT * self.pivots[k].abs();
        }
        for &k in unknowns {
            // The border's pivots are negative, and never small.
            if k < self.pattern.order.len() && self.pivots[k] <= self.least_pivots[k] {
                let agrees = self.values[k].abs() <= self.doubts[k];
                // An infinite pivot makes the unknown zero, and leaves the later equations alone.
                self.pivots[k] = if agrees {
                    f64::INFINITY
                } else {
                    self.least_pivots[k]
                };
            }
            self.eliminate(k);
        }
        let mut values = std::mem::take(&mut self.values);
        self.substitute_back(unknowns.iter().copied(), &mut values);
        self.values = values;
    }

    /// Factors all equations, for any number of calls of [`substitute`](Self::substitute).
    pub fn factor(&mut self) {
        for (least, pivot) in self.least_pivots.iter_mut().zip(&self.pivots) {
            *least = DEPENDENT * pivot.abs();
        }
        for k in 0..self.pattern.unknowns() {
            // The method of multipliers has a definite matrix, so a smaller pivot is rounding error
            // and is raised. The border's pivots may be negative, and stay as they are.
            if k < self.pattern.order.len() {
                self.pivots[k] = self.pivots[k].max(self.least_pivots[k]);
            }
            self.eliminate(k);
        }
    }

    /// An estimate of rᵀK⁻¹r after a factorization of K, for a right-hand side r that is only
    /// round-off.
    pub fn doubtful_energy(&self) -> f64 {
        let unknowns = self.doubts.iter().zip(&self.pivots);
        unknowns
            .map(|(doubt, pivot)| doubt * doubt / pivot.abs())
            .sum()
    }

    /// Turns a right-hand side into the solution.
    pub fn substitute(&self, values: &mut [f64]) {
        // This is the forward substitution. `below` holds L·D, hence the division by the pivot.
        for k in 0..values.len() {
            let multiple = values[k] / self.pivots[k];
            for slot in self.span(k) {
                values[self.pattern.below[slot] as usize] -= self.below[slot] * multiple;
            }
        }
        self.substitute_back(0..values.len(), values);
    }

    fn substitute_back(
        &self,
        unknowns: impl DoubleEndedIterator<Item = usize>,
        values: &mut [f64],
    ) {
        for k in unknowns.rev() {
            let mut value = values[k];
            // Unknowns outside the subset hold stale values, which may be infinite. Their entries
            // are zero, and are skipped.
            for slot in self.span(k).filter(|&slot| self.below[slot] != 0.0) {
                value -= self.below[slot] * values[self.pattern.below[slot] as usize];
            }
            values[k] = value / self.pivots[k];
        }
    }

    /// Subtracts equation `k` from the later ones, on both sides.
    fn eliminate(&mut self, k: usize) {
        let mut column = std::mem::take(&mut self.column);
        column.clear();
        let entries = self
            .span(k)
            .map(|slot| (self.pattern.below[slot] as usize, self.below[slot]));
        // The pattern allows for all rows, so most entries may be zero for one cluster.
        column.extend(entries.filter(|entry| entry.1 != 0.0));
        let inverse = 1.0 / self.pivots[k];
        for &(later, entry) in &column {
            let multiple = entry * inverse;
            self.values[later] -= multiple * self.values[k];
            // What rounding may hide in this equation is now in the later one too.
            self.doubts[later] = self.doubts[later].max(multiple.abs() * self.doubts[k]);
            self.least_pivots[later] =
                self.least_pivots[later].max(multiple * multiple * self.least_pivots[k]);
        }
        // This leaves the Schur complement: the later equations less column·columnᵀ/pivot.
        self.add_product(-inverse, &column);
        self.column = column;
    }

    /// Unknown `k` of the last solve.
    pub fn solution(&self, k: usize) -> f64 {
        self.values[k]
    }
}

#[cfg(test)]
mod tests {
    use rand::rngs::ChaCha8Rng;
    use rand::seq::SliceRandom;
    use rand::{RngExt, SeedableRng};

    use super::*;
    use crate::matrix::{Matrix, dot};

    /// As in a grid whose lines are all over their limits: far more rows than free variables.
    #[test]
    fn rows_that_depend_on_each_other_and_disagree_still_give_a_rising_direction() {
        let (rows, variables) = (60, 20);
        for seed in 0..50 {
            let mut rng = ChaCha8Rng::seed_from_u64(seed);
            let mut touched: Vec<usize> = (0..3 * rows).map(|entry| entry % variables).collect();
            touched.shuffle(&mut rng);
            let positions = touched
                .into_iter()
                .enumerate()
                .map(|(entry, j)| (entry / 3, j, rng.random_range(-2e3..2e3)));
            let matrix = Matrix::from_triplets(rows, variables, positions.collect());
            let pattern = Pattern::of(&matrix).unwrap();
            let mut ordered = Matrix::with_columns(variables);
            pattern
                .order
                .iter()
                .for_each(|&row| ordered.push_row(matrix.row(row)));
            let (columns, unknowns): (Matrix, Vec<usize>) =
                (ordered.transposed(), (0..rows).collect());
            let excess: Vec<f64> = (0..rows).map(|_| rng.random_range(-1.0..1.0)).collect();

            let mut system = System::new(pattern);
            unknowns
                .iter()
                .for_each(|&k| system.begin(k, 0.0, excess[k], 1e-12));
            for j in 0..variables {
                system.add_product(
                    libm::exp10(rng.random_range(-4.0..4.0)),
                    &columns.row(j).collect::<Vec<_>>(),
                );
            }
            system.solve(&unknowns);
            let direction: Vec<f64> = unknowns.iter().map(|&k| system.solution(k)).collect();
            assert!(
                (0.0..1e30).contains(&dot(&direction, &excess)),
                "seed {seed}"
            );
        }
    }
}
