//! Vectors and matrices: in CSV, `.npy` and Matrix Market files.

mod cells;
mod csv;
pub(crate) mod market;
pub(crate) mod npy;

use std::path::Path;

use qdpj_core::limits;
use qdpj_core::matrix::Matrix;

use crate::text::{Result, Source, read_bytes};

/// What is known of an array's shape before it is read. It tells headers from data.
#[derive(Clone, Copy, Debug)]
pub enum Shape {
    /// One row or one column, of this length if known.
    Vector(Option<usize>),
    /// These rows and columns, where known.
    Matrix(Option<usize>, Option<usize>),
    /// A square matrix of this order, or its diagonal.
    Square(usize),
}

impl Shape {
    pub(crate) fn admits(self, rows: usize, columns: usize) -> bool {
        match self {
            Self::Vector(length) => rows.min(columns) == 1 && fits(length, rows * columns),
            Self::Matrix(height, width) => fits(height, rows) && fits(width, columns),
            Self::Square(order) => {
                (rows, columns) == (order, order) || Self::Vector(Some(order)).admits(rows, columns)
            }
        }
    }
}

fn fits(expected: Option<usize>, found: usize) -> bool {
    expected.is_none_or(|expected| expected == found)
}

/// People write a huge bound, such as 1e30, for none.
pub(crate) fn infinite_if_huge(bound: f64) -> f64 {
    if bound.abs() > limits::MAGNITUDE {
        f64::INFINITY.copysign(bound)
    } else {
        bound
    }
}

/// Whether no finite number lies from `lower` to `upper`.
pub(crate) fn is_empty_range(lower: f64, upper: f64) -> bool {
    lower > upper || lower == f64::INFINITY || upper == f64::NEG_INFINITY
}

/// Reads an array from a file of any kind, which is told by its content.
pub fn read_file(path: &Path, shape: Shape) -> Result<Matrix> {
    let bytes = read_bytes(path, limits::FILE_BYTES)?;
    if bytes.starts_with(npy::MAGIC) {
        return npy::read(path, &bytes);
    }
    let source = Source::decode(path, &bytes)?;
    drop(bytes);
    if market::is_one(&source) {
        market::read(&source)
    } else {
        csv::read(&source, shape)
    }
}

fn size_fault(rows: usize, columns: usize, stored: usize) -> Option<String> {
    let is_too_large =
        rows > limits::ROWS || columns > limits::VARIABLES || stored > limits::NUMBERS;
    is_too_large.then(|| {
        format!(
            "is {rows} × {columns}, beyond the limit of {} rows or columns and {} stored numbers",
            limits::ROWS,
            limits::NUMBERS
        )
    })
}
