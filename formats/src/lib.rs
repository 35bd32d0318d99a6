//! The files of qdpj: topologies, bundles, matrices, graphs and MATPOWER cases.
//!
//! The file formats are the stable interface. The Rust items serve the other qdpj crates and may
//! change in any release.
#![doc(hidden)]

pub mod arrays;
pub mod bundle;
pub mod graphs;
pub mod link;
pub mod matpower;
pub mod names;
pub mod problem;
pub mod text;
pub mod topology;

mod budget;
mod document;
mod exchange;
mod node_data;
mod shared;
mod writer;

pub use node_data::{NodeData, Program};
pub use text::InputError;
pub use writer::Files;
