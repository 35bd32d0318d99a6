//! An interpreter for as much of MATLAB as case files use.
//!
//! A case file is a program. Most only assign tables, but some go on to change them, for example to
//! convert units. Skipping such a statement would silently give the wrong problem, so every
//! statement that could change a table is either applied or refused.
//!
//! `statements.rs` cuts the file into statements, and `script.rs` runs them: assignments and `if`
//! blocks, but no loops. `expression.rs` evaluates the right sides, with `literal.rs`,
//! `indexing.rs`, `functions.rs` and `constructors.rs`. Every `Value` is a dense matrix. The
//! `Workspace` holds the variables, and limits the work that a file may cause.

mod constructors;
mod error;
mod expression;
mod functions;
mod indexing;
mod literal;
mod script;
mod statements;
mod value;
mod workspace;

pub(super) use error::LARGEST_VALUE;
pub(super) use script::{Content, Field, Script, run};
pub(super) use value::Value;
pub(super) use workspace::TABLES;
