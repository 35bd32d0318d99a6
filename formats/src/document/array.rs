//! Reads a TOML value as an array.
//!
//! Wherever a vector or a matrix is expected, the value may take four forms:
//!
//! ```text
//! lower = 0                  # one number for all entries
//! lower = [0, 10]            # a list
//! a = [[1, 0], [0, 1]]       # a list of rows
//! a = "data/a.csv"           # a file of any format that `arrays` reads
//! ```
//!
//! [`Array`] keeps the form that was given, because its meaning depends on the key. For example,
//! one number as `lower` fills a vector, but one number as `quadratic` is a multiple of the
//! identity.

use qdpj_core::limits;
use qdpj_core::matrix::Matrix;

use super::Field;
use crate::arrays::{Content, Shape, infinite_if_huge};
use crate::text::Result;

/// An array in the form in which it was given.
pub(crate) enum Array {
    Number(f64),
    /// A flat list, or a file of one row or column.
    List(Vec<f64>),
    Rows(Matrix),
}

impl Array {
    /// Reads a value whose numbers must be finite.
    pub fn read(field: &Field, shape: Shape) -> Result<Self> {
        Self::read_up_to(field, shape, limits::MAGNITUDE)
    }

    /// Reads a vector of bounds, which may be infinite.
    pub fn read_bounds(field: &Field, length: Option<usize>) -> Result<Self> {
        Self::read_up_to(field, Shape::Vector(length), f64::INFINITY)
    }

    /// Reads a value only to learn its size. The numbers are not checked, and warnings are dropped,
    /// since the value will be read again.
    pub fn peek(field: &Field, shape: Shape) -> Result<Self> {
        Self::parse(field, shape, &mut Vec::new())
    }

    /// Reads a value, and refuses NaN and any number whose magnitude is above `largest`.
    fn read_up_to(field: &Field, shape: Shape, largest: f64) -> Result<Self> {
        let mut warnings = Vec::new();
        let array = Self::parse(field, shape, &mut warnings)?;
        for warning in warnings {
            field.source.warn(warning);
        }
        match array.describe_first(|value| value.is_nan() || value.abs() > largest) {
            Some(entry) => Err(field.error(format!(
                "is {entry}; give a finite number, at most {:e} in size",
                limits::MAGNITUDE
            ))),
            None => Ok(array),
        }
    }

    fn parse(field: &Field, shape: Shape, warnings: &mut Vec<String>) -> Result<Self> {
        Ok(match (field.as_text(), field.as_list()) {
            (Some(name), _) => {
                // A document that came in a message or a change has its files in memory.
                let content = match field.source.attached.get(name) {
                    Some(bytes) => Content::of(name.as_ref(), bytes, None)?,
                    None => Content::read(&field.path()?)?,
                };
                let file = content.into_array(shape)?;
                warnings.extend(file.warnings);
                Self::from_file(file.matrix, shape)
            }
            (_, Some(items)) if items.is_empty() => {
                return Err(field.error("is empty; give at least one number, or leave the key out"));
            }
            (_, Some(items)) if items[0].as_list().is_some() => Self::Rows(inline_rows(&items)?),
            (_, Some(items)) => Self::List(numbers(&items)?),
            (None, None) => Self::Number(field.number()?),
        })
    }

    /// Wraps a file's matrix. A single row or column becomes a list, unless it is a matrix of the
    /// expected shape.
    fn from_file(matrix: Matrix, shape: Shape) -> Self {
        let is_wanted_as_matrix =
            matches!(shape, Shape::Matrix(..)) && shape.admits(matrix.rows(), matrix.columns());
        if matrix.rows().min(matrix.columns()) == 1 && !is_wanted_as_matrix {
            Self::List(matrix.to_rows())
        } else {
            Self::Rows(matrix)
        }
    }

    /// Describes the value and the position of the first bad entry, for a message.
    fn describe_first(&self, is_bad: impl Fn(f64) -> bool) -> Option<String> {
        match self {
            Self::Number(value) => is_bad(*value).then(|| format!("{value:e}")),
            Self::List(values) => {
                let at = values.iter().position(|&value| is_bad(value))?;
                Some(format!("{:e} in entry {}", values[at], at + 1))
            }
            Self::Rows(matrix) => {
                let (i, j, value) = matrix.entries().find(|&(_, _, value)| is_bad(value))?;
                Some(format!("{value:e} in row {}, column {}", i + 1, j + 1))
            }
        }
    }

    /// Returns the array's length as a vector. One number has no length, since it fits any.
    pub fn length(&self) -> Option<usize> {
        match self {
            Self::Number(_) => None,
            Self::List(values) => Some(values.len()),
            // A square matrix gives its order, so `quadratic` tells the number of variables too.
            Self::Rows(matrix) => Some(matrix.rows().max(matrix.columns())),
        }
    }

    /// Returns a vector's length, if that is certain enough to infer other sizes from it.
    pub fn sure_length(field: &Field) -> Option<usize> {
        let length = Self::length_of(field, None)?;
        // If the file can also be read as one entry shorter, its first number may be a header.
        let shorter = Some(length - 1);
        (Self::length_of(field, shorter) != shorter).then_some(length)
    }

    /// Returns the length of a value that can be read as a vector. `expected` helps to tell a
    /// file's header from its data.
    pub fn length_of(field: &Field, expected: Option<usize>) -> Option<usize> {
        Self::peek(field, Shape::Vector(expected)).ok()?.length()
    }

    /// Converts the array to a vector of `length`. If it has another length, the error gives the
    /// `reason` why this one is needed.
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
        // Only bounds get here with huge values.
        Ok(values.into_iter().map(infinite_if_huge).collect())
    }
}

fn numbers(items: &[Field]) -> Result<Vec<f64>> {
    items.iter().map(Field::number).collect()
}

fn inline_rows(rows: &[Field]) -> Result<Matrix> {
    let mut matrix = Matrix::with_columns(rows[0].list()?.len());
    for (index, row) in rows.iter().enumerate() {
        let values = numbers(&row.list()?)?;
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
