//! The stable interface: from a configuration file to a running node, and back with its answer.

mod node;

pub use node::{Error, Node, Solution};
