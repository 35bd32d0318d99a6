//! One node of a qdpj solve.
//!
//! [`Node`] is the stable interface. It runs a node from its configuration file, with a cost
//! written in Rust if you give one. `examples/own_cost.rs` runs a whole network that way. The
//! hidden modules serve the launcher, and may change in any release.

// Imports run one way: command → setup → driver → net, storage, os → engine. To read the code,
// start with `engine`, which is the whole node without any I/O.
mod command;
mod driver;
#[doc(hidden)]
pub mod engine;
#[doc(hidden)]
pub mod net;
mod os;
mod setup;
mod storage;

pub use qdpj_core::{Cost, CostError, Step};
pub use setup::{Error, Node, Solution};

#[doc(hidden)]
pub use command::{agent, cli};
#[doc(hidden)]
pub use net::pace;
#[doc(hidden)]
pub use os::{process, program::program_cost};
#[doc(hidden)]
pub use storage::disk;
#[doc(hidden)]
pub use storage::results::{
    FAILURE_FILE, RESULT_FILE, read_failure, read_result, remove_leftovers,
};
