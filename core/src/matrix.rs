//! A sparse matrix, stored by rows, and a few operations on vectors.
//!
//! Every sum is taken in a fixed order, so that a result has the same bits on every machine.

use std::borrow::Borrow;

use nalgebra::DMatrix;

/// Above this order, the spectral norm comes from power iteration instead of a factorization.
const EXACT_NORM_ORDER: usize = 400;
/// The number of steps of power iteration. More would allow a smaller margin, at two products each.
const POWER_STEPS: usize = 200;
/// Power iteration approaches ‖A‖₂² from below, but the paper's Theorem 1 needs an upper bound. So
/// the estimate is raised by this factor. A wider margin would be safer, but would shorten every
/// step of the solve.
const POWER_MARGIN: f64 = 1.03;
/// The number of running sums in a dot product. Another number would change its bits.
const LANES: usize = 8;

/// A matrix in compressed sparse row form. Zeros are never stored.
#[derive(Clone, Debug, PartialEq)]
pub struct Matrix {
    columns: usize,
    /// Row r has its columns in `indices[starts[r]..starts[r + 1]]`, and its `values` likewise.
    starts: Vec<usize>,
    indices: Vec<u32>,
    values: Vec<f64>,
}

impl Matrix {
    /// A matrix with no rows yet.
    pub fn with_columns(columns: usize) -> Self {
        Self {
            columns,
            starts: vec![0],
            indices: Vec::new(),
            values: Vec::new(),
        }
    }

    /// Appends a row, given as (column, value) in rising order of column.
    pub fn push_row(&mut self, entries: impl IntoIterator<Item = (usize, f64)>) {
        for (column, value) in entries.into_iter().filter(|entry| entry.1 != 0.0) {
            assert!(column < self.columns, "an entry lies outside the matrix");
            self.indices.push(column as u32);
            self.values.push(value);
        }
        self.starts.push(self.values.len());
    }

    /// The matrix with `values` on its diagonal.
    pub fn diagonal(values: &[f64]) -> Self {
        let mut matrix = Self::with_columns(values.len());
        for (index, &value) in values.iter().enumerate() {
            matrix.push_row([(index, value)]);
        }
        matrix
    }

    /// The identity.
    pub fn identity(order: usize) -> Self {
        Self::diagonal(&vec![1.0; order])
    }

    /// The matrix with these dense values, given row after row.
    pub fn from_rows(rows: usize, columns: usize, values: &[f64]) -> Self {
        assert_eq!(rows * columns, values.len());
        let mut matrix = Self::with_columns(columns);
        for row in 0..rows {
            let dense = &values[row * columns..][..columns];
            matrix.push_row(dense.iter().copied().enumerate());
        }
        matrix
    }

    /// The matrix with these (row, column, value), in any order. Values for the same entry add up.
    pub fn from_triplets(
        rows: usize,
        columns: usize,
        mut triplets: Vec<(usize, usize, f64)>,
    ) -> Self {
        // The sort is stable, so repeated entries are added in the order in which they were given.
        triplets.sort_by_key(|&(row, column, _)| (row, column));
        let mut groups = triplets
            .chunk_by(|a, b| (a.0, a.1) == (b.0, b.1))
            .peekable();
        let mut matrix = Self::with_columns(columns);
        for row in 0..rows {
            let in_row = std::iter::from_fn(|| groups.next_if(|group| group[0].0 == row));
            matrix.push_row(
                in_row.map(|group| (group[0].1, group.iter().map(|entry| entry.2).sum())),
            );
        }
        matrix
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.starts.len() - 1
    }

    /// The number of columns.
    pub fn columns(&self) -> usize {
        self.columns
    }

    /// The number of stored entries.
    pub fn nonzeros(&self) -> usize {
        self.values.len()
    }

    /// One row's entries, as (column, value).
    pub fn row(&self, row: usize) -> impl ExactSizeIterator<Item = (usize, f64)> + Clone + '_ {
        let span = self.starts[row]..self.starts[row + 1];
        let columns = self.indices[span.clone()]
            .iter()
            .map(|&column| column as usize);
        columns.zip(self.values[span].iter().copied())
    }

    /// All entries, as (row, column, value).
    pub fn entries(&self) -> impl Iterator<Item = (usize, usize, f64)> + '_ {
        (0..self.rows()).flat_map(|row| {
            self.row(row)
                .map(move |(column, value)| (row, column, value))
        })
    }

    /// Whether no entry lies off the diagonal.
    pub fn is_diagonal(&self) -> bool {
        self.entries().all(|(row, column, _)| row == column)
    }

    /// A x.
    pub fn times(&self, x: &[f64]) -> Vec<f64> {
        self.sum_rows(|column, value| value * x[column])
    }

    /// |A| |x|.
    pub fn magnitude_times(&self, x: &[f64]) -> Vec<f64> {
        self.sum_rows(|column, value| (value * x[column]).abs())
    }

    /// Aᵀ y.
    pub fn transposed_times(&self, y: &[f64]) -> Vec<f64> {
        self.sum_columns(|row, value| value * y[row])
    }

    /// |A|ᵀ |y|.
    pub fn transposed_magnitude_times(&self, y: &[f64]) -> Vec<f64> {
        self.sum_columns(|row, value| (value * y[row]).abs())
    }

    fn sum_rows(&self, term: impl Fn(usize, f64) -> f64) -> Vec<f64> {
        (0..self.rows())
            .map(|row| {
                self.row(row)
                    .fold(0.0, |sum, (column, value)| sum + term(column, value))
            })
            .collect()
    }

    fn sum_columns(&self, term: impl Fn(usize, f64) -> f64) -> Vec<f64> {
        let mut sums = vec![0.0; self.columns];
        for row in 0..self.rows() {
            self.row(row)
                .for_each(|(column, value)| sums[column] += term(row, value));
        }
        sums
    }

    /// The matrix with each stored entry replaced by `change(row, column, value)`.
    pub fn map(&self, change: impl Fn(usize, usize, f64) -> f64) -> Self {
        let mut mapped = Self::with_columns(self.columns);
        for row in 0..self.rows() {
            mapped.push_row(
                self.row(row)
                    .map(|(column, value)| (column, change(row, column, value))),
            );
        }
        mapped
    }

    /// Makes a new matrix row by row. `change` gets one of this matrix's rows as a dense vector,
    /// and writes the new row over zeros. An empty row stays empty, without a call. Returns None as
    /// soon as `change` returns false.
    pub fn map_dense_rows(
        &self,
        mut change: impl FnMut(&[f64], &mut [f64]) -> bool,
    ) -> Option<Self> {
        let mut changed = Self::with_columns(self.columns);
        let [mut old, mut new] = [(); 2].map(|()| vec![0.0; self.columns]);
        for row in 0..self.rows() {
            for (j, entry) in self.row(row) {
                old[j] = entry;
            }
            if self.row(row).len() > 0 && !change(&old, &mut new) {
                return None;
            }
            changed.push_row(new.iter().copied().enumerate());
            old.fill(0.0);
            new.fill(0.0);
        }
        Some(changed)
    }

    /// Writes to `sum` the entries of Σ factor·row, by rising column. An entry that cancels to zero
    /// is kept, so the pattern does not depend on the values.
    pub(crate) fn combine_rows(
        &self,
        rows: impl IntoIterator<Item = (usize, f64)>,
        sum: &mut Vec<(usize, f64)>,
    ) {
        sum.clear();
        for (row, factor) in rows.into_iter().filter(|&(_, factor)| factor != 0.0) {
            sum.extend(self.row(row).map(|(j, entry)| (j, factor * entry)));
        }
        // The sort is stable, so the terms of a column are added in the order of `rows`.
        sum.sort_by_key(|&(j, _)| j);
        sum.dedup_by(|later, kept| {
            let is_repeat = later.0 == kept.0;
            if is_repeat {
                kept.1 += later.1;
            }
            is_repeat
        });
    }

    /// The matrix of these rows, in this order.
    pub fn select_rows(&self, rows: &[usize]) -> Self {
        let mut selected = Self::with_columns(self.columns);
        for &row in rows {
            selected.push_row(self.row(row));
        }
        selected
    }

    /// Aᵀ.
    pub fn transposed(&self) -> Self {
        let swapped = self
            .entries()
            .map(|(row, column, value)| (column, row, value));
        Self::from_triplets(self.columns, self.rows(), swapped.collect())
    }

    /// All values, zeros too, row after row.
    pub fn to_rows(&self) -> Vec<f64> {
        let mut values = vec![0.0; self.rows() * self.columns];
        for (row, column, value) in self.entries() {
            values[row * self.columns + column] = value;
        }
        values
    }

    /// AᵀA.
    pub(crate) fn gram(&self) -> DMatrix<f64> {
        let order = self.columns;
        let mut gram = DMatrix::zeros(order, order);
        for row in 0..self.rows() {
            // AᵀA is the sum of each row's outer product with itself.
            let full = &self.values[self.starts[row]..self.starts[row + 1]];
            for (j, a) in self.row(row) {
                let column = &mut gram.as_mut_slice()[j * order..][..order];
                // A row without zeros needs no indices, and so takes vector instructions.
                if full.len() == order {
                    column
                        .iter_mut()
                        .zip(full)
                        .for_each(|(sum, b)| *sum += a * b);
                } else {
                    self.row(row).for_each(|(i, b)| column[i] += a * b);
                }
            }
        }
        gram
    }

    /// Whether AᵀA is diagonal because no row holds two entries.
    pub(crate) fn has_single_entry_rows(&self) -> bool {
        (0..self.rows()).all(|row| self.row(row).len() <= 1)
    }

    /// ‖A‖₂². For a large matrix it is an estimate that errs on the high side.
    pub fn norm_squared(&self) -> f64 {
        if self.has_single_entry_rows() {
            // AᵀA is diagonal, so its eigenvalues are its entries.
            return max_norm(self.sum_columns(|_, value| value * value));
        }
        // AAᵀ has the same largest eigenvalue as AᵀA, and here it is the smaller matrix.
        if self.rows() < self.columns {
            return self.transposed().norm_squared();
        }
        if self.columns <= EXACT_NORM_ORDER {
            let eigenvalues = self.gram().symmetric_eigenvalues();
            return eigenvalues.iter().copied().fold(0.0, f64::max);
        }
        POWER_MARGIN * self.norm_squared_from_below()
    }

    /// Power iteration on AᵀA.
    fn norm_squared_from_below(&self) -> f64 {
        // The start is irregular so that no structured matrix is orthogonal to it.
        let mut x: Vec<f64> = (0..self.columns)
            .map(|j| 1.0 + (j * 7919 % 1009) as f64 / 97.0)
            .collect();
        let mut estimate = 0.0;
        for _ in 0..POWER_STEPS {
            x = self.transposed_times(&self.times(&x));
            // From the second step on, x had length one, so this is ‖AᵀAx‖ ≤ ‖A‖₂².
            estimate = norm(&x);
            x.iter_mut().for_each(|value| *value /= estimate);
        }
        estimate
    }
}

/// aᵀb. Several running sums in a fixed order let it use vector instructions and keep its bits.
pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    let (a_blocks, a_rest) = a.as_chunks::<LANES>();
    let (b_blocks, b_rest) = b.as_chunks::<LANES>();
    let mut lanes = [0.0; LANES];
    for (a, b) in a_blocks.iter().zip(b_blocks) {
        (0..LANES).for_each(|lane| lanes[lane] += a[lane] * b[lane]);
    }
    let rest = a_rest.iter().zip(b_rest).map(|(a, b)| a * b);
    lanes
        .into_iter()
        .chain(rest)
        .fold(0.0, |sum, term| sum + term)
}

/// ‖v‖₂.
pub(crate) fn norm(vector: &[f64]) -> f64 {
    dot(vector, vector).sqrt()
}

/// ‖v‖∞, which is zero for no values. A NaN is passed over.
pub fn max_norm(values: impl IntoIterator<Item = impl Borrow<f64>>) -> f64 {
    let magnitudes = values.into_iter().map(|value| value.borrow().abs());
    magnitudes.fold(0.0, f64::max)
}

/// sum ← sum + factor · values.
pub fn add_scaled(sum: &mut [f64], factor: f64, values: &[f64]) {
    for (sum, value) in sum.iter_mut().zip(values) {
        *sum += factor * value;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn repeated_triplets_add_up() {
        let matrix = Matrix::from_triplets(3, 2, vec![(2, 1, 1.0), (0, 0, 2.0), (2, 1, 4.0)]);
        assert_eq!(matrix.to_rows(), [2.0, 0.0, 0.0, 0.0, 0.0, 5.0]);
    }

    #[test]
    fn the_norm_of_a_small_matrix_is_exact() {
        // The eigenvalues of [[10, 14], [14, 20]] are 15 ± √221.
        let norm = Matrix::from_rows(2, 2, &[1.0, 2.0, 3.0, 4.0]).norm_squared();
        assert!((norm - (15.0 + 221f64.sqrt())).abs() < 1e-12);
    }

    #[test]
    fn the_norm_of_a_large_matrix_errs_high() {
        // A cyclic difference operator of even order has norm 2.
        let order = 1000;
        let entries = (0..order).flat_map(|i| [(i, i, 1.0), (i, (i + 1) % order, -1.0)]);
        let norm = Matrix::from_triplets(order, order, entries.collect()).norm_squared();
        assert!((4.0..4.2).contains(&norm), "{norm}");
    }
}
