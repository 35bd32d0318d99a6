//! Vectors and matrices: in CSV, `.npy` and Matrix Market files.

mod cells;
mod csv;
pub(crate) mod market;
pub(crate) mod npy;
mod shape;

use std::path::Path;

use qdpj_core::limits;
use qdpj_core::matrix::Matrix;

use crate::text::{InputError, Result, Source, read_bytes};
pub use shape::Shape;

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

/// An array as a file gives it.
#[derive(Debug)]
pub struct ArrayFile {
    /// A vector is one row or one column.
    pub matrix: Matrix,
    /// What was assumed in reading it.
    pub warnings: Vec<String>,
}

/// Reads an array from a file of any kind, which is told by its content.
pub fn read_file(path: &Path, shape: Shape) -> Result<ArrayFile> {
    let bytes = read_bytes(path, limits::FILE_BYTES)?;
    if bytes.starts_with(npy::MAGIC) {
        let matrix = npy::read(&bytes).map_err(|error| InputError::in_file(path, error))?;
        let warnings = Vec::new();
        return Ok(ArrayFile { matrix, warnings });
    }
    let source = Source::decode(path, &bytes)?;
    drop(bytes);
    let matrix = if market::recognizes(&source) {
        market::read(&source)?
    } else {
        csv::read(&source, shape)?
    };
    let warnings = source.take_warnings();
    Ok(ArrayFile { matrix, warnings })
}
