//! What deployments share: certificates, hosts, images, and outside tools.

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
