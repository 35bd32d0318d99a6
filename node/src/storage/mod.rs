//! The files that a node writes into its folder.

pub(crate) mod checkpoints;
pub mod disk;
pub(crate) mod journal;
pub(crate) mod results;
