//! The files that a node writes into its folder.

pub(crate) mod checkpoints;
pub mod disk;
pub(crate) mod results;
pub(crate) mod standing;
