//! Vectors and matrices: inline in TOML, or in CSV, `.npy` and Matrix Market files.

mod cells;
mod csv;
pub(crate) mod market;
pub(crate) mod npy;

use std::path::Path;

use qdpj_core::limits;
use qdpj_core::matrix::Matrix;

use crate::document::Field;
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
    fn admits(self, rows: usize, columns: usize) -> bool {
        let is = |expected: Option<usize>, found| expected.is_none_or(|expected| expected == found);
        match self {
            Self::Vector(length) => rows.min(columns) == 1 && is(length, rows * columns),
            Self::Matrix(height, width) => is(height, rows) && is(width, columns),
            Self::Square(order) => {
                (rows, columns) == (order, order) || Self::Vector(Some(order)).admits(rows, columns)
            }
        }
    }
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

/// What a TOML value gave.
pub(crate) enum Array {
    Number(f64),
    /// A flat list, or a file of one row or column.
    List(Vec<f64>),
    Rows(Matrix),
}

impl Array {
    /// Reads a value. Only a bound may be infinite.
    pub fn read(field: &Field, shape: Shape, is_bound: bool) -> Result<Self> {
        let array = match (field.as_text(), field.as_list()) {
            (Some(_), _) => match read_file(&field.path()?, shape)? {
                matrix
                    if matrix.rows().min(matrix.columns()) == 1
                        && !matches!(shape, Shape::Matrix(..) if shape.admits(matrix.rows(), matrix.columns())) =>
                {
                    Self::List(matrix.to_rows())
                }
                matrix => Self::Rows(matrix),
            },
            (_, Some(items)) if items.is_empty() => {
                return Err(field.error("is empty; give at least one number, or leave the key out"));
            }
            (_, Some(items)) if items[0].as_list().is_some() => Self::Rows(inline_rows(&items)?),
            (_, Some(items)) => Self::List(items.iter().map(Field::number).collect::<Result<_>>()?),
            (None, None) => Self::Number(field.number()?),
        };
        let is_bad = |value: &f64| value.is_nan() || (value.abs() > limits::MAGNITUDE && !is_bound);
        let bad = match &array {
            Self::Number(value) => is_bad(value).then(|| format!("is {value:e}")),
            Self::List(values) => values
                .iter()
                .position(is_bad)
                .map(|at| format!("is {:e} in entry {}", values[at], at + 1)),
            Self::Rows(matrix) => matrix
                .entries()
                .find(|entry| is_bad(&entry.2))
                .map(|(i, j, value)| format!("is {value:e} in row {}, column {}", i + 1, j + 1)),
        };
        match bad {
            Some(place) => Err(field.error(format!(
                "{place}; give a finite number, at most {:e} in size",
                limits::MAGNITUDE
            ))),
            None => Ok(array),
        }
    }

    /// The length that it has as a vector, unless it is one number.
    pub fn length(&self) -> Option<usize> {
        match self {
            Self::Number(_) => None,
            Self::List(values) => Some(values.len()),
            Self::Rows(matrix) => Some(matrix.rows().max(matrix.columns())),
        }
    }

    /// A vector's length, if other arrays can be measured by it. A file's cannot if it starts
    /// with a 0 that may be a header.
    pub fn sure_length(field: &Field) -> Option<usize> {
        let length_read = |expected| {
            Self::read(field, Shape::Vector(expected), true)
                .ok()?
                .length()
        };
        let length = length_read(None)?;
        let shorter = Some(length - 1);
        (length_read(shorter) != shorter).then_some(length)
    }

    /// A vector of `length`, which `reason` explains in an error.
    pub fn into_vector(self, field: &Field, length: usize, reason: &str) -> Result<Vec<f64>> {
        let values = match self {
            Self::Number(value) => vec![value; length],
            Self::List(values) => values,
            Self::Rows(matrix) if matrix.rows().min(matrix.columns()) == 1 => matrix.to_rows(),
            Self::Rows(matrix) => {
                return Err(field.error(format!(
                    "is {} × {}; give one row or one column",
                    matrix.rows(),
                    matrix.columns()
                )));
            }
        };
        if values.len() != length {
            return Err(field.error(format!(
                "has length {}, but {reason}; give {length} numbers, or one for all",
                values.len()
            )));
        }
        // Only bounds get here with such values, and they stand for none.
        Ok(values
            .into_iter()
            .map(|value| {
                if value.abs() > limits::MAGNITUDE {
                    f64::INFINITY.copysign(value)
                } else {
                    value
                }
            })
            .collect())
    }
}

fn inline_rows(rows: &[Field]) -> Result<Matrix> {
    let mut matrix = Matrix::with_columns(rows[0].list()?.len());
    for (index, row) in rows.iter().enumerate() {
        let values: Vec<f64> = row
            .list()?
            .iter()
            .map(Field::number)
            .collect::<Result<_>>()?;
        if values.len() != matrix.columns() || values.is_empty() {
            return Err(row.error(format!(
                "has {} numbers in row {} and {} in row 1; give every row the same, at least one",
                values.len(),
                index + 1,
                matrix.columns()
            )));
        }
        matrix.push_row(values.into_iter().enumerate());
    }
    Ok(matrix)
}
