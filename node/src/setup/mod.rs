//! The stable interface: from a configuration file to a running node, and back with its answer.

mod error;
mod listen;
mod node;
mod solution;

pub use error::Error;
pub use node::Node;
pub use solution::Solution;
