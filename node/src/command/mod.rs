//! The two ways to start the `qdpj-node` program.
//!
//! [`cli`] has the command line, and runs one node. With the hidden flag `--agent`, the program is
//! instead an [`agent`], which starts nodes on this machine for a launcher on another.

pub mod agent;
pub mod cli;
