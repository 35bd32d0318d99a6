//! One node of a qdpj solve.
//!
//! [`Node`] is the stable interface: it runs a node from its configuration file, with a cost
//! written in Rust if you give one. `examples/own_cost.rs` runs a whole network that way. The hidden
//! modules serve the launcher and may change in any release.

#[doc(hidden)]
pub mod agent;
#[doc(hidden)]
pub mod cli;
#[doc(hidden)]
pub mod disk;
#[doc(hidden)]
pub mod engine;
#[doc(hidden)]
pub mod net;
#[doc(hidden)]
pub mod pace;
#[doc(hidden)]
pub mod process;

mod control;
mod driver;
mod metrics;
mod node;
mod program;
mod store;

pub use node::{Error, Node, Solution};
#[doc(hidden)]
pub use node::{FAILURE_FILE, RESULT_FILE, read_failure, read_result, remove_leftovers};
pub use qdpj_core::{Cost, CostError, Step};
