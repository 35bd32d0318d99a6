//! MATLAB's values, which are all matrices here.

use super::error::EvalError;

/// A matrix, row after row.
#[derive(Clone, Debug, Default)]
pub struct Value {
    pub rows: usize,
    pub columns: usize,
    pub cells: Vec<f64>,
    /// The file's line for each row, where it is known. Errors name it.
    pub lines: Vec<usize>,
    /// Whether it is a logical matrix. As a subscript, that is a mask and not a list of indices.
    pub is_logical: bool,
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
            is_logical: false,
        }
    }

    pub fn truth(holds: bool) -> Self {
        Self::scalar(holds.into()).logical()
    }

    pub fn logical(self) -> Self {
        Self {
            is_logical: true,
            ..self
        }
    }

    /// Gives this line to the rows that have none.
    pub fn with_new_rows_from(mut self, line: usize) -> Self {
        self.lines.resize(self.rows, line);
        self
    }

    pub fn is_vector(&self) -> bool {
        self.rows == 1 || self.columns == 1
    }

    /// The cells column after column, which is MATLAB's order.
    pub fn by_columns(&self) -> Vec<f64> {
        self.transposed().cells
    }

    pub fn is_scalar(&self) -> bool {
        self.cells.len() == 1
    }

    /// As in MATLAB's `if`: a matrix is true if it has entries and none of them is zero.
    pub fn is_true(&self) -> bool {
        !self.cells.is_empty() && !self.cells.contains(&0.0)
    }

    pub fn transposed(&self) -> Self {
        let cells = (0..self.cells.len())
            // Entry `at` of the transpose is in row at % rows and column at / rows of this matrix.
            .map(|at| self.cells[at % self.rows * self.columns + at / self.rows]);
        Self {
            is_logical: self.is_logical,
            ..Self::new(self.columns, self.rows, cells.collect())
        }
    }

    pub fn map(mut self, change: impl Fn(f64) -> f64) -> Self {
        self.cells.iter_mut().for_each(|cell| *cell = change(*cell));
        self.is_logical = false;
        self
    }

    /// Puts `right` beside this matrix. An empty one adds nothing, whatever its shape.
    pub fn join_right(&mut self, right: Self) -> Result<(), EvalError> {
        if self.cells.is_empty() {
            *self = right;
        } else if !right.cells.is_empty() {
            if self.rows != right.rows {
                return Err(EvalError::OperandSizes);
            }
            // A single row is extended without a copy, so that a long row takes linear time.
            if self.rows == 1 {
                self.cells.extend(right.cells);
            } else {
                let rows = self
                    .cells
                    .chunks(self.columns)
                    .zip(right.cells.chunks(right.columns));
                self.cells = rows
                    .flat_map(|(left, right)| [left, right].concat())
                    .collect();
            }
            self.columns += right.columns;
            self.is_logical &= right.is_logical;
        }
        Ok(())
    }

    /// Puts `below` under this matrix. Its rows that have no line of their own get `line`.
    pub fn join_below(&mut self, mut below: Self, line: usize) -> Result<(), EvalError> {
        if below.cells.is_empty() {
            return Ok(());
        }
        if self.rows > 0 && below.columns != self.columns {
            return Err(EvalError::RaggedRow {
                found: below.columns,
                above: self.columns,
            });
        }
        below.lines.resize(below.rows, line);
        self.is_logical = below.is_logical && (self.is_logical || self.rows == 0);
        self.rows += below.rows;
        self.columns = below.columns;
        self.cells.extend(below.cells);
        self.lines.extend(below.lines);
        Ok(())
    }

    /// Applies an operation entry by entry. A single number is combined with every entry.
    pub fn combine(
        self,
        other: Self,
        operation: impl Fn(f64, f64) -> f64,
    ) -> Result<Self, EvalError> {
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
