//! MATLAB's functions that make a matrix, which cases use for their user constraints.

use super::value::Value;

/// The names of those functions.
pub(super) const NAMES: [&str; 4] = ["sparse", "zeros", "ones", "size"];
/// No function takes more arguments than `sparse(i, j, s, m, n, nzmax)`.
pub(super) const MOST_ARGUMENTS: usize = 6;

/// A matrix as a call describes it. Its size can be checked before any memory is allocated.
pub(super) enum Blueprint<'a> {
    Copy(&'a Value),
    Filled {
        shape: (usize, usize),
        value: f64,
    },
    Entries {
        shape: (usize, usize),
        rows: &'a Value,
        columns: &'a Value,
        values: &'a Value,
    },
}

impl<'a> Blueprint<'a> {
    /// Returns None for any other function, and for arguments that are not supported.
    pub fn of(name: &str, arguments: &'a [Value]) -> Option<Self> {
        match (name, arguments) {
            ("sparse", [matrix]) => Some(Self::Copy(matrix)),
            ("sparse" | "zeros", [rows, columns]) => Self::filled(rows, columns, 0.0),
            ("ones", [rows, columns]) => Self::filled(rows, columns, 1.0),
            ("sparse", [rows, columns, values]) => Some(Self::Entries {
                // Without a given size, the matrix is just large enough for its entries.
                shape: (largest_index(rows), largest_index(columns)),
                rows,
                columns,
                values,
            }),
            (
                "sparse",
                [rows, columns, values, height, width] | [rows, columns, values, height, width, _],
            ) => Some(Self::Entries {
                shape: (count(height)?, count(width)?),
                rows,
                columns,
                values,
            }),
            ("size", [matrix, dimension]) => {
                let size = *[matrix.rows, matrix.columns].get(count(dimension)?.checked_sub(1)?)?;
                Some(Self::Filled {
                    shape: (1, 1),
                    value: size as f64,
                })
            }
            _ => None,
        }
    }

    fn filled(rows: &Value, columns: &Value, value: f64) -> Option<Self> {
        let shape = (count(rows)?, count(columns)?);
        Some(Self::Filled { shape, value })
    }

    /// The matrix's size, as work to be charged. An empty matrix counts by its longer side, since
    /// later steps loop over that.
    pub fn numbers(&self) -> usize {
        match *self {
            Self::Copy(matrix) => matrix.cells.len(),
            Self::Filled { shape, .. } | Self::Entries { shape, .. } => {
                shape.0.max(1).saturating_mul(shape.1.max(1))
            }
        }
    }

    /// Returns None if the lists of entries differ in length, or name an entry outside the matrix.
    pub fn build(&self) -> Option<Value> {
        match *self {
            Self::Copy(matrix) => Some(matrix.clone()),
            Self::Filled { shape, value } => {
                Some(Value::new(shape.0, shape.1, vec![value; shape.0 * shape.1]))
            }
            Self::Entries {
                shape: (height, width),
                rows,
                columns,
                values,
            } => {
                // A single number stands for a list of copies. Values for the same entry add up.
                let mut lengths = [rows, columns, values]
                    .map(|list| list.cells.len())
                    .to_vec();
                lengths.retain(|&length| length != 1);
                let length = lengths.first().copied().unwrap_or(1);
                if lengths.iter().any(|&other| other != length) {
                    return None;
                }
                let mut cells = vec![0.0; height * width];
                for at in 0..length {
                    let [row, column, value] =
                        [rows, columns, values].map(|list| list.cells[at % list.cells.len()]);
                    cells[position(row, height)? * width + position(column, width)?] += value;
                }
                Some(Value::new(height, width, cells))
            }
        }
    }
}

/// The value as a size, if it is one whole number that is not negative.
fn count(value: &Value) -> Option<usize> {
    match value.cells[..] {
        [count] if count >= 0.0 && count.fract() == 0.0 => Some(count as usize),
        _ => None,
    }
}

fn largest_index(indices: &Value) -> usize {
    indices.cells.iter().copied().fold(0.0, f64::max) as usize
}

/// Turns MATLAB's index, which counts from one, into ours. Returns None unless it is a whole number
/// from 1 to `size`.
pub(super) fn position(index: f64, size: usize) -> Option<usize> {
    (index.fract() == 0.0 && (1.0..=size as f64).contains(&index)).then(|| index as usize - 1)
}
