//! MATLAB's values, which are all matrices here.

use super::error::EvalError;

/// A matrix, row after row.
#[derive(Clone, Debug, Default)]
pub struct Value {
    pub rows: usize,
    pub columns: usize,
    pub cells: Vec<f64>,
    /// The file's line for each row of a literal.
    pub lines: Vec<usize>,
}

impl Value {
    pub fn scalar(value: f64) -> Self {
        Self::new(1, 1, vec![value])
    }

    pub fn new(rows: usize, columns: usize, cells: Vec<f64>) -> Self {
        Self {
            rows,
            columns,
            cells,
            lines: Vec::new(),
        }
    }

    pub fn is_scalar(&self) -> bool {
        self.cells.len() == 1
    }

    pub fn is_true(&self) -> bool {
        !self.cells.is_empty() && !self.cells.contains(&0.0)
    }

    pub fn transposed(&self) -> Self {
        let cells = (0..self.cells.len())
            .map(|at| self.cells[at % self.rows * self.columns + at / self.rows]);
        Self::new(self.columns, self.rows, cells.collect())
    }

    pub fn map(mut self, change: impl Fn(f64) -> f64) -> Self {
        self.cells.iter_mut().for_each(|cell| *cell = change(*cell));
        self
    }

    /// Applies an operation entry by entry. One number stands for a matrix of it.
    pub fn combine(self, other: Self, operation: fn(f64, f64) -> f64) -> Result<Self, EvalError> {
        match (&self.cells[..], &other.cells[..]) {
            (_, &[right]) => Ok(self.map(|left| operation(left, right))),
            (&[left], _) => Ok(other.map(|right| operation(left, right))),
            (left, right) if (self.rows, self.columns) == (other.rows, other.columns) => {
                let cells = left.iter().zip(right).map(|(&a, &b)| operation(a, b));
                Ok(Self::new(self.rows, self.columns, cells.collect()))
            }
            _ => Err(EvalError::OperandSizes),
        }
    }
}
