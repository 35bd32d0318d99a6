//! The TOML tables that topologies and bundles share, each with its keys, reader and writer.

pub(crate) mod coupling;
pub(crate) mod link;
pub(crate) mod node_data;
pub(crate) mod solver;
