//! Vectors and matrices: in CSV, `.npy`, `.npz`, `.mat` and Matrix Market files.

mod archive;
pub(crate) mod cells;
pub(crate) mod csv;
mod error;
pub(crate) mod market;
pub(crate) mod mat;
pub(crate) mod npy;
mod npz;
mod shape;

use std::path::Path;

use qdpj_core::limits;
use qdpj_core::matrix::Matrix;

use crate::text::{InputError, Result, Source, has_extension, read_bytes};
pub use archive::split_name;
pub(crate) use error::ArrayError;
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

/// Reads an array from a file of any kind, which is told by its content. The path may end in the
/// name of one array of several.
pub fn read_file(path: &Path, shape: Shape) -> Result<ArrayFile> {
    Content::read(path)?.into_array(shape)
}

/// What a file of arrays holds.
pub(crate) enum Content {
    /// Numbers alone.
    Matrix(Matrix),
    /// Text, in which the numbers have yet to be found.
    Table(Source),
}

impl Content {
    /// Reads a file, whose path may end in the name of one array of several.
    pub fn read(path: &Path) -> Result<Self> {
        let (path, name) = split_name(path);
        Self::of(&path, read_bytes(&path, limits::FILE_BYTES)?, name)
    }

    pub fn of(path: &Path, content: impl AsRef<[u8]>, name: Option<&str>) -> Result<Self> {
        let matrix = match content.as_ref() {
            bytes if bytes.starts_with(npy::MAGIC) => npy::read(bytes),
            bytes if npz::recognizes(bytes) => npz::read(bytes, name),
            bytes if mat::recognizes(bytes) => mat::read(bytes, name),
            bytes => {
                let source = decode(path, bytes, name)?;
                drop(content);
                return match market::recognizes(&source) {
                    true => market::read(&source).map(Self::Matrix),
                    false => Ok(Self::Table(source)),
                };
            }
        };
        let matrix = matrix.map_err(|error| InputError::in_file(path, error))?;
        Ok(Self::Matrix(matrix))
    }

    pub fn into_array(self, shape: Shape) -> Result<ArrayFile> {
        let (matrix, warnings) = match self {
            Self::Matrix(matrix) => (matrix, Vec::new()),
            Self::Table(source) => (csv::read(&source, shape)?, source.take_warnings()),
        };
        Ok(ArrayFile { matrix, warnings })
    }
}

/// A `.mat` file may be text too, as `save -ascii` writes it. It then holds one nameless matrix.
fn decode(path: &Path, bytes: &[u8], name: Option<&str>) -> Result<Source> {
    match Source::decode(path, bytes) {
        Ok(source) if mat::is_octave_workspace(&source.text) => {
            Err(source.fault(ArrayError::MatVersion))
        }
        Ok(source) if name.is_some() => {
            Err(source.fault("is text, whose array has no name; give the file alone"))
        }
        Err(_) if has_extension(path, "mat") => {
            Err(InputError::in_file(path, ArrayError::MatVersion))
        }
        outcome => outcome,
    }
}
