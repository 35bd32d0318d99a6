//! One node's private data in a TOML table: its matrix A_i and the terms of its cost f_i.
//!
//! ```text
//! a = [[1, 1]]                                      # A_i; the default is the identity
//! quadratic = [0.086, 0.5]                          # the diagonal of Q in ½ xᵀQx
//! linear = 20                                       # one number stands for all entries
//! lower = 0
//! constraints = { matrix = [[1, -1]], upper = 50 }  # a local row
//! ```
//!
//! `read` and `write` handle the keys, and leave the key `cones` to the module of that name. A file
//! never states the number of variables: it is the number of columns of A_i. `sizes` infers the
//! sizes where A_i leaves them open, and reads arrays that must have a given size. `budget` limits
//! the memory and the work that all nodes of a problem take together.

mod budget;
mod cones;
mod read;
mod sizes;
mod write;

use std::path::PathBuf;
use std::time::Duration;

use qdpj_core::cost::Terms;
use qdpj_core::matrix::Matrix;

pub(crate) use budget::Budget;
pub(crate) use sizes::implied_rows;
pub use write::PROGRAM_FOLDER;

/// The keys of a node's data. A new key is listed here, read in `read.rs` and written in
/// `write.rs`.
pub(crate) const KEYS: &[&str] = &[
    "a",
    "quadratic",
    "linear",
    "constant",
    "least_squares",
    "l1",
    "log",
    "piecewise",
    "lower",
    "upper",
    "constraints",
    "cones",
    "command",
    "command_folder",
    "command_timeout",
];

/// The part of the problem that only one node knows.
#[derive(Clone, Debug, PartialEq)]
pub struct NodeData {
    /// The matrix A_i, with a row for each shared row and a column for each variable.
    pub a: Matrix,
    /// The terms of f_i that the file states.
    pub terms: Terms,
    /// An external program, whose cost is added to the terms.
    pub program: Option<Program>,
}

/// An external program that computes the proximal steps of a black-box cost.
#[derive(Clone, Debug, PartialEq)]
pub struct Program {
    /// The program and its arguments.
    pub command: Vec<String>,
    /// The program's working directory.
    pub folder: PathBuf,
    /// How long one answer may take, if the file says.
    pub timeout: Option<Duration>,
}
