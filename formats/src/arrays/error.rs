//! What can be wrong with a file of arrays. The caller adds the file's path.

use qdpj_core::limits;

use crate::text::quote;

/// The most variables that a `.mat` file may hold.
pub(super) const MOST_VARIABLES: usize = 10_000;

pub(super) type Result<T> = std::result::Result<T, ArrayError>;

/// Why a file does not yield the array that is wanted.
#[derive(Debug, thiserror::Error)]
pub(crate) enum ArrayError {
    #[error(
        "is {rows} × {columns}, beyond the limit of {} rows or columns and {} stored numbers",
        limits::ROWS,
        limits::NUMBERS
    )]
    TooLarge { rows: usize, columns: usize },

    // Both `.npz` and `.mat` files can have these faults.
    #[error("holds no array; save one in it")]
    Empty,
    #[error("holds several arrays ({0}); name one after the file, as in \"FILE:NAME\"")]
    Several(String),
    #[error("holds no array {}; {remedy}", quote(.name))]
    Unknown { name: String, remedy: String },
    #[error("is damaged, or cut short; save it again")]
    Damaged,
    #[error(
        "unpacks to more than the limit of {} MiB; save only what is needed, or save it sparse",
        limits::FILE_BYTES >> 20
    )]
    UnpacksTooLarge,

    // These are faults of NumPy's arrays and of SciPy's sparse matrices.
    #[error("has a damaged header; save it again with numpy.save")]
    NpyHeader,
    #[error("holds the type {}; save real numbers, as with astype(float)", quote(.0))]
    NpyType(String),
    #[error("has the shape {0:?}; save a vector or a matrix that is not empty")]
    NpyShape(Vec<usize>),
    #[error("has {found} bytes of data where its header promises {promised}; save it again")]
    NpyLength { found: usize, promised: usize },
    #[error("is sparse in the format {}; save it as CSR, with tocsr()", quote(.0))]
    SparseFormat(String),
    #[error("is sparse, but no matrix with rows and columns; give it two dimensions")]
    SparseShape,
    #[error("holds one sparse matrix, which has no name; give the file alone")]
    SparseNamed,

    // These are faults of MATLAB's files.
    #[error(
        "is no .mat file of versions 5 to 7 (7.3 is HDF5, and Octave has formats of its own); \
         load it in MATLAB or Octave, and write it with save('-v7', FILE, NAME)"
    )]
    MatVersion,
    #[error("holds more than the limit of {MOST_VARIABLES} variables; save only what is needed")]
    TooManyVariables,
    #[error("{} holds no real numbers; save a numeric matrix, or name a field of a structure, as \
             in \"FILE:data.A\"", quote(.0))]
    NoNumbers(String),
    #[error("{} has the size {:?}; save a vector or a matrix that is not empty", quote(.0), .1)]
    MatShape(String, Vec<usize>),
}
