//! One node's private data in a TOML table: its matrix and the terms of its cost.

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

/// A new key is listed here, read in `read.rs` and written in `write.rs`.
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

/// What only one node knows.
#[derive(Clone, Debug, PartialEq)]
pub struct NodeData {
    /// A_i.
    pub a: Matrix,
    /// The terms of f_i that the file states.
    pub terms: Terms,
    /// A program whose cost is added to them.
    pub program: Option<Program>,
}

/// A program that answers proximal steps.
#[derive(Clone, Debug, PartialEq)]
pub struct Program {
    /// The program and its arguments.
    pub command: Vec<String>,
    /// Where it runs.
    pub folder: PathBuf,
    /// How long one answer may take, if the file says.
    pub timeout: Option<Duration>,
}
