//! The files of qdpj: topologies, bundles, matrices, graphs and MATPOWER cases.
//!
//! A *topology* is a TOML file that describes a whole problem. [`topology::read`] validates it and
//! returns a [`problem::Problem`]. The launcher splits that problem into one [`bundle::Bundle`] per
//! node, which holds only what that node may know. A [`change::Change`] turns the problem of a live
//! network into the next one.
//!
//! Users bring files from many programs, so all readers follow the same three rules:
//!
//! - A reader accepts whatever has only one sensible reading.
//! - If one reading is far likelier than the others, the reader takes it and gives a warning.
//! - Otherwise the reader refuses the file. Its [`InputError`] names the file, the line and a
//!   remedy.
//!
//! No file is trusted to state its own size. Sizes are checked against [`qdpj_core::limits`] before
//! memory is allocated.
//!
//! The file formats are the stable interface. The Rust items serve the other qdpj crates and may
//! change in any release. Each folder imports only from those above it in this table.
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
//! | `change` | the changes of a live network, and the problem that results from each |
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
