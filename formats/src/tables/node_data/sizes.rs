//! The sizes of a node's arrays.
//!
//! A file states neither the number of shared rows nor that of a node's variables. The first half
//! of this module infers them from the arrays that are given. The second half reads vectors and
//! matrices once their [`Size`] is known.

use qdpj_core::matrix::Matrix;

use crate::arrays::Shape;
use crate::document::array::Array;
use crate::document::{Field, Table};
use crate::text::Result;

/// The keys whose length is the number of variables.
const VECTOR_KEYS: [&str; 6] = ["linear", "lower", "upper", "l1", "log", "quadratic"];

/// Returns the number of shared rows, from the first node whose arrays imply one. If none does, but
/// some node's matrix is ambiguous, that matrix's error is returned.
pub(crate) fn implied_rows(nodes: &[Table]) -> Result<Option<usize>> {
    let mut doubt = None;
    for node in nodes {
        match rows_of_node(node) {
            Ok(Some(rows)) => return Ok(Some(rows)),
            Ok(None) => {}
            // A later node may still give the number, with which this matrix can then be read.
            Err(error) => doubt = doubt.or(Some(error)),
        }
    }
    doubt.map_or(Ok(None), Err)
}

fn rows_of_node(node: &Table) -> Result<Option<usize>> {
    if let Some(a) = node.get("a") {
        if let Some(items) = a.as_list() {
            // A flat list may be one row or one column, so it tells nothing.
            let is_nested = items.first().is_some_and(|row| row.as_list().is_some());
            return Ok(is_nested.then_some(items.len()));
        }
        if a.as_text().is_some() {
            return match Array::peek(&a, Shape::Matrix(None, implied_variables(node)))? {
                Array::Rows(matrix) => Ok(Some(matrix.rows())),
                // A file of one row or column tells as little as a flat list.
                _ => Ok(None),
            };
        }
    }
    // A_i is a multiple of the identity, so there are as many rows as variables.
    let vector = VECTOR_KEYS.iter().find_map(|key| node.get(key)?.as_list());
    Ok(vector.map(|items| items.len()))
}

/// Returns the number of variables that the cost's arrays imply.
pub(super) fn implied_variables(node: &Table) -> Option<usize> {
    VECTOR_KEYS
        .iter()
        .find_map(|key| Array::length_of(&node.get(key)?, None))
        // A piecewise linear cost is a function of one variable.
        .or(node.get("piecewise").map(|_| 1))
}

/// A size that arrays must have, and the reason that an error gives for it.
pub(super) struct Size {
    pub count: usize,
    pub reason: String,
}

impl Size {
    pub fn rows_of(key: &str, matrix: &Matrix) -> Self {
        let count = matrix.rows();
        let reason = format!("`{key}` has {count} rows");
        Self { count, reason }
    }
}

/// Reads a vector of a known length. If the key is missing, every entry is `absent`. An infinite
/// `absent` marks the vector as a bound, whose entries may be infinite too.
pub(super) fn vector(table: &Table, key: &str, length: &Size, absent: f64) -> Result<Vec<f64>> {
    let Some(field) = table.get(key) else {
        return Ok(vec![absent; length.count]);
    };
    let array = if absent.is_infinite() {
        Array::read_bounds(&field, Some(length.count))?
    } else {
        Array::read(&field, Shape::Vector(Some(length.count)))?
    };
    array.into_vector(&field, length.count, &length.reason)
}

/// Reads a matrix with a column for each variable. `beside` are the vectors that have an entry for
/// each of its rows.
pub(super) fn matrix(field: &Field, variables: &Size, beside: &[Option<Field>]) -> Result<Matrix> {
    let columns = variables.count;
    // If a file's first row may be a header or data, the length of those vectors decides.
    let array = Array::read(field, Shape::Matrix(None, Some(columns))).or_else(|doubt| {
        let rows = beside
            .iter()
            .flatten()
            .find_map(Array::sure_length)
            .ok_or(doubt)?;
        Array::read(field, Shape::Matrix(Some(rows), Some(columns)))
    })?;
    // A number or a flat list is one row, unless there is only one variable.
    let matrix = match array {
        Array::Number(value) => Matrix::from_rows(1, columns, &vec![value; columns]),
        Array::List(values) if columns == 1 => Matrix::from_rows(values.len(), 1, &values),
        Array::List(values) => Matrix::from_rows(1, values.len(), &values),
        Array::Rows(matrix) => matrix,
    };
    if matrix.columns() != columns {
        return Err(field.error(format!(
            "has {} columns, but {}; give one column for each",
            matrix.columns(),
            variables.reason
        )));
    }
    Ok(matrix)
}
