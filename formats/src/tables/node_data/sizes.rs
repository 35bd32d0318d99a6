//! The sizes that a file leaves unsaid, as far as the nodes' arrays imply them.

use crate::arrays::Shape;
use crate::document::Table;
use crate::document::array::Array;
use crate::text::Result;

/// The keys whose length is the number of variables.
const VECTOR_KEYS: [&str; 6] = ["linear", "lower", "upper", "l1", "log", "quadratic"];

/// The number of coupling rows that the nodes' arrays imply, if they imply one. An error is that
/// of a matrix which might have told, but has no single reading.
pub(crate) fn implied_rows(nodes: &[Table]) -> Result<Option<usize>> {
    let mut doubt = None;
    for node in nodes {
        match rows_of_node(node) {
            Ok(Some(rows)) => return Ok(Some(rows)),
            Ok(None) => {}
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
                _ => Ok(None),
            };
        }
    }
    // A_i is a multiple of the identity, so there are as many rows as variables.
    let vector = VECTOR_KEYS.iter().find_map(|key| node.get(key)?.as_list());
    Ok(vector.map(|items| items.len()))
}

/// The number of variables that the cost's arrays imply.
pub(super) fn implied_variables(node: &Table) -> Option<usize> {
    VECTOR_KEYS
        .iter()
        .find_map(|key| Array::length_of(&node.get(key)?, None))
        .or(node.get("piecewise").map(|_| 1))
}
