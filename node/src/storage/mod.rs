//! The files that a node writes into its folder.
//!
//! `checkpoints` and `journal` give the engine a disk, behind the traits that it defines. `results`
//! has the result of a node that was started by hand, and the note that says why a node failed. All
//! but that note are written atomically, through `disk`.
//!
//! The folder may also hold the user's own files, and a cost's program may write there. So a node
//! checks that a file is its own before it replaces or removes it.

pub(crate) mod checkpoints;
pub mod disk;
pub(crate) mod journal;
pub(crate) mod results;
