//! Processes: the node's own, and those that it starts.
//!
//! [`process`] has the contract between a node and whoever starts it, and both sides of that.
//! `program` runs a cost that is given as another program.

pub mod process;
pub(crate) mod program;
