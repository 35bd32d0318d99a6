//! Processes: the node's own, and those that it starts.

pub mod process;
pub(crate) mod program;
