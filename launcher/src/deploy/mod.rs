//! What it takes to run real nodes, whether a backend starts them or `qdpj export` writes them out.
//!
//! - `hosts` assigns nodes to machines, and `addresses` gives them ports there.
//! - `authority` issues their TLS certificates.
//! - `binary` is the executable that they run. `image` packs it for Docker, in an `archive`.
//! - `compose` writes the file for Docker Compose.
//! - `tool` runs outside programs, such as ssh and docker.

pub mod addresses;
pub mod archive;
pub mod authority;
pub mod binary;
pub mod compose;
pub mod hosts;
pub mod image;
pub mod tool;

/// The port of a node that has a machine or a container to itself.
pub const PORT: u16 = 7400;
