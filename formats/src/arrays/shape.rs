//! The shapes that arrays are expected to have, and the limits on their size.

use qdpj_core::limits;

use super::error::{ArrayError, Result};

/// A sparse file's entries are sorted before they are stored. While that is done, each entry counts
/// as this many numbers against the limit on memory.
pub(super) const SORTING_ROOM: usize = 4;

/// What is known of an array's shape before it is read. It helps to tell headers from data.
#[derive(Clone, Copy, Debug)]
pub enum Shape {
    /// One row or one column, of this length if known.
    Vector(Option<usize>),
    /// A matrix with these numbers of rows and of columns, where they are known.
    Matrix(Option<usize>, Option<usize>),
    /// A square matrix of this order, or its diagonal.
    Square(usize),
}

impl Shape {
    /// Whether an array of this size has the expected shape.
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

/// Refuses an array that exceeds the limits. Readers call this before they allocate the array.
pub(super) fn check_size(rows: usize, columns: usize, stored: usize) -> Result<()> {
    if rows > limits::ROWS || columns > limits::VARIABLES || stored > limits::NUMBERS {
        return Err(ArrayError::TooLarge { rows, columns });
    }
    Ok(())
}
