//! Reads vectors and matrices from files.
//!
//! | Format | Reader | Written by |
//! |---|---|---|
//! | text tables | `csv` | spreadsheets, pandas, NumPy, R, MATLAB |
//! | Matrix Market | `market` | SciPy, collections of sparse matrices |
//! | `.npy`, `.npz` | `npy`, `npz` | NumPy, SciPy |
//! | `.mat` | `mat` | MATLAB, Octave, SciPy |
//!
//! The format is recognized by the file's content, not by its extension. A `.npz` or `.mat` file
//! may hold several arrays, and a path such as `data.mat:A` picks one of them (`archive`).
//!
//! Only text tables are ambiguous, because they may have titles, headers and row labels. The caller
//! therefore passes the [`Shape`] that it expects, which helps to tell these from the data. The
//! caller must still check the shape of the result. `cells` reads the single numbers in text.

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

/// Replaces a huge bound by infinity. People write numbers such as 1e30 to mean no bound.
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

/// An array that was read from a file.
#[derive(Debug)]
pub struct ArrayFile {
    /// The numbers. A vector is a matrix of one row or one column.
    pub matrix: Matrix,
    /// What the reader had to assume.
    pub warnings: Vec<String>,
}

/// Reads an array from a file of any format. The path may end in `:NAME`, to pick one array of
/// several.
pub fn read_file(path: &Path, shape: Shape) -> Result<ArrayFile> {
    Content::read(path)?.into_array(shape)
}

/// What a file of arrays holds, before any shape is expected of it.
pub(crate) enum Content {
    /// The file's format leaves no doubt about the matrix.
    Matrix(Matrix),
    /// The file is a text table, in which the numbers have yet to be found.
    Table(Source),
}

impl Content {
    /// Reads a file. The path may end in `:NAME`, to pick one array of several.
    pub fn read(path: &Path) -> Result<Self> {
        let (path, name) = split_name(path);
        Self::of(&path, read_bytes(&path, limits::FILE_BYTES)?, name)
    }

    /// Recognizes the format of a file's bytes, and reads them. `name` picks one array of several.
    pub fn of(path: &Path, content: impl AsRef<[u8]>, name: Option<&str>) -> Result<Self> {
        let matrix = match content.as_ref() {
            bytes if bytes.starts_with(npy::MAGIC) => npy::read(bytes),
            bytes if npz::recognizes(bytes) => npz::read(bytes, name),
            bytes if mat::recognizes(bytes) => mat::read(bytes, name),
            bytes => {
                let source = decode(path, bytes, name)?;
                // The decoded text is a copy, so the bytes of a large file are freed before
                // parsing.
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

    /// Returns the matrix. In a text table, `shape` helps to find it.
    pub fn into_array(self, shape: Shape) -> Result<ArrayFile> {
        let (matrix, warnings) = match self {
            Self::Matrix(matrix) => (matrix, Vec::new()),
            Self::Table(source) => (csv::read(&source, shape)?, source.take_warnings()),
        };
        Ok(ArrayFile { matrix, warnings })
    }
}

/// Decodes a file that is in none of the binary formats. A `.mat` file can be text too: MATLAB's
/// `save -ascii` writes one matrix without a name.
fn decode(path: &Path, bytes: &[u8], name: Option<&str>) -> Result<Source> {
    match Source::decode(path, bytes) {
        // Read as a table, an Octave workspace would give wrong numbers without any error.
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
