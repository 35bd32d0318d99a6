//! The stable interface: from a configuration file to a running node, and back with its answer.
//!
//! [`Node`] reads a bundle, and builds from it the gRPC server, the links, the engine and the
//! driver. It gives a [`Solution`] or an [`Error`]. `listen.rs` opens its sockets.

mod error;
mod listen;
mod node;
mod solution;

pub use error::Error;
pub use node::Node;
pub use solution::Solution;
