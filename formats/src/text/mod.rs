//! Text as people write it, and errors that say where in the text a fault lies.
//!
//! Every reader of text starts from a [`Source`], which is a decoded file that also collects the
//! reader's warnings. The source makes an [`InputError`] for any of its lines. `names` checks the
//! names and addresses of nodes, and `units` reads times and rates.

mod error;
pub mod names;
mod source;
pub(crate) mod units;

pub(crate) use error::Result;
pub use error::{InputError, abridged, quote, suggest};
pub(crate) use source::has_extension;
pub use source::{Source, read_bytes};
