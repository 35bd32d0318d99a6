//! The files of qdpj: topologies, bundles, matrices, graphs and MATPOWER cases.
//!
//! The file formats are the stable interface. The Rust items serve the other qdpj crates and may
//! change in any release.
//!
//! Each folder imports only from those above it in this table.
//!
//! | Folder | Job |
//! |---|---|
//! | `text` | decoding, errors that name their line, names and units |
//! | `arrays` | the files of matrices |
//! | `graphs` | the files of graphs |
//! | `document` | typed values and arrays, from TOML and to it |
//! | `tables` | the TOML tables that topologies and bundles share |
//! | `matpower` | MATPOWER cases |
//! | `problem` | a whole problem, and the files that store it |
//! | `topology`, `bundle` | the file of a whole problem, and the folder of one node |
//! | `change` | the changes of a live network, and what they make of a problem |
#![doc(hidden)]

pub mod arrays;
pub mod bundle;
pub mod change;
pub mod graphs;
pub mod matpower;
pub mod problem;
pub mod text;
pub mod topology;

mod document;
mod tables;

/// The model of a slow link, and the units in which people write it.
pub mod link {
    pub use crate::tables::link::LinkModel;
    pub use crate::text::units::{UnitError, format_duration, parse_duration, parse_rate};
}

pub use document::writer::Files;
pub use tables::node_data::{NodeData, PROGRAM_FOLDER, Program};
pub use text::{InputError, names};
