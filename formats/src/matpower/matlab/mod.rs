//! As much of MATLAB as case files use.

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
