//! The symbolic factorization: where the factor of G W Gᵀ can have entries, and the order of rows
//! that keeps those few.
//!
//! It is computed once, as if all rows were working and all variables free. Every cluster's matrix
//! fits within that pattern. The order is the approximate minimum degree ordering (Amestoy, Davis
//! and Duff, 1996).

use crate::limits;
use crate::matrix::Matrix;

/// A variable in at most this many rows is not put into the border for its length.
const SHORT_COLUMN: usize = 16;
/// The most multiplications in one factorization: as many as the largest dense quadratic takes.
const WORK: usize = limits::DENSE_VARIABLES * limits::DENSE_VARIABLES / 6 * limits::DENSE_VARIABLES;

/// The local rows tie so many variables together that their factor is beyond the limits.
#[derive(Debug)]
pub(crate) struct TooDense;

/// The unknowns of a Newton step: a multiplier per row, and after those the *border*.
///
/// A variable in very many rows, such as the peak over all periods, would make G W Gᵀ dense. It
/// stays out of that product, and is an unknown in the border instead.
pub(in crate::cost) struct Pattern {
    /// The rows, in the order in which they are eliminated.
    pub order: Vec<usize>,
    /// Each row's position in `order`.
    pub positions: Vec<usize>,
    /// The variables of the border, in rising order.
    pub border: Vec<usize>,
    /// Column k of the factor has its entries below the diagonal in the rows
    /// `below[starts[k]..starts[k + 1]]`.
    pub starts: Vec<usize>,
    pub below: Vec<u32>,
}

impl Pattern {
    /// The pattern of G W Gᵀ, given G.
    pub fn of(rows: &Matrix) -> Result<Self, TooDense> {
        let columns = rows.transposed();
        // Very many rows over few variables fit only with all of those in the border.
        Self::with_border(rows, &columns, long_columns(&columns))
            .or_else(|TooDense| Self::with_border(rows, &columns, (0..rows.columns()).collect()))
    }

    /// The pattern of H + Σ w·v·vᵀ, which the method of multipliers factors. Each row of `products`
    /// is a v, and H is dense among the unknowns of `clique`.
    ///
    /// Here the roles are swapped: the columns of `products` are what this type calls rows.
    pub fn with_clique(mut products: Matrix, clique: &[usize]) -> Result<Self, TooDense> {
        // The clique is no outer product and cannot go into the border, so it is added afterwards.
        let border = long_columns(&products);
        products.push_row(clique.iter().map(|&unknown| (unknown, 1.0)));
        Self::with_border(&products.transposed(), &products, border)
    }

    fn with_border(rows: &Matrix, columns: &Matrix, border: Vec<usize>) -> Result<Self, TooDense> {
        let (starts, neighbours) = neighbours(rows, columns, &border)?;
        let order = match amd::order(rows.rows(), &starts, &neighbours, &amd::Control::default()) {
            Ok((order, ..)) => order,
            // Any order gives the right solution. A poor one only fills in more.
            Err(_) => (0..rows.rows()).collect(),
        };
        let mut positions = vec![0; order.len()];
        for (position, &row) in order.iter().enumerate() {
            positions[row] = position;
        }

        // This lists the entries in one column of the reordered matrix. The border comes last, and
        // has no entries below its own diagonal.
        let entries_of = |position: usize| -> Vec<usize> {
            let Some(&row) = order.get(position) else {
                return Vec::new();
            };
            let rows_met = neighbours[starts[row]..starts[row + 1]]
                .iter()
                .map(|&other| positions[other]);
            let border_met = rows
                .row(row)
                .filter_map(|(j, _)| border.binary_search(&j).ok());
            rows_met
                .chain(border_met.map(|index| order.len() + index))
                .collect()
        };
        let (starts, below) = fill_in(order.len() + border.len(), entries_of)?;
        Ok(Self {
            order,
            positions,
            border,
            starts,
            below,
        })
    }

    pub fn unknowns(&self) -> usize {
        self.starts.len() - 1
    }
}

/// The variables for the border: those in more rows than the square root of the rows' number. If
/// they are more than half as many as the rows, a border would save nothing, and there is none.
fn long_columns(columns: &Matrix) -> Vec<usize> {
    let rows = columns.columns();
    let longest = SHORT_COLUMN.max(rows.isqrt());
    let long: Vec<usize> = (0..columns.rows())
        .filter(|&j| columns.row(j).len() > longest)
        .collect();
    if 2 * long.len() <= rows {
        long
    } else {
        Vec::new()
    }
}

/// For each row, the rows with which it shares a variable outside the border, itself included.
/// Returns where each row's list starts, and the lists run together.
fn neighbours(
    rows: &Matrix,
    columns: &Matrix,
    border: &[usize],
) -> Result<(Vec<usize>, Vec<usize>), TooDense> {
    let is_inside = |j: &usize| border.binary_search(j).is_err();
    // The work is counted first, since listing the neighbours would itself take that long.
    let products: usize = (0..columns.rows())
        .filter(is_inside)
        .map(|j| columns.row(j).len().pow(2) / 2)
        .sum();
    if products > WORK {
        return Err(TooDense);
    }
    let (mut starts, mut neighbours) = (vec![0], Vec::new());
    let mut seen_by = vec![usize::MAX; rows.rows()];
    for row in 0..rows.rows() {
        let shared = rows
            .row(row)
            .map(|(j, _)| j)
            .filter(is_inside)
            .flat_map(|j| columns.row(j));
        for other in shared.map(|(other, _)| other).chain([row]) {
            // Marking a neighbour with the present row drops repeats, with no marks to clear.
            if std::mem::replace(&mut seen_by[other], row) != row {
                neighbours.push(other);
            }
        }
        if neighbours.len() > limits::NUMBERS {
            return Err(TooDense);
        }
        neighbours[starts[row]..].sort_unstable();
        starts.push(neighbours.len());
    }
    Ok((starts, neighbours))
}

/// The pattern of the factor's columns. Each has the matrix's own entries, and those of its
/// children in the elimination tree.
fn fill_in(
    order: usize,
    entries_of: impl Fn(usize) -> Vec<usize>,
) -> Result<(Vec<usize>, Vec<u32>), TooDense> {
    let (mut starts, mut below) = (vec![0], Vec::<u32>::new());
    let mut children: Vec<Vec<usize>> = vec![Vec::new(); order];
    let mut work = 0;
    for k in 0..order {
        let mut column = entries_of(k);
        for child in std::mem::take(&mut children[k]) {
            column.extend(
                below[starts[child]..starts[child + 1]]
                    .iter()
                    .map(|&entry| entry as usize),
            );
        }
        column.retain(|&entry| entry > k);
        column.sort_unstable();
        column.dedup();
        // Eliminating this column adds its outer product to one triangle of the later columns.
        work += column.len() * column.len() / 2;
        if work > WORK || below.len() + column.len() > limits::NUMBERS {
            return Err(TooDense);
        }
        // A column's parent in that tree is its first entry below the diagonal.
        if let Some(&parent) = column.first() {
            children[parent].push(k);
        }
        below.extend(column.into_iter().map(|entry| entry as u32));
        starts.push(below.len());
    }
    Ok((starts, below))
}
