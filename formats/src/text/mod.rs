//! Text as people write it, and errors that say where in it a fault lies.

mod error;
pub mod names;
mod source;
pub(crate) mod units;

pub(crate) use error::Result;
pub use error::{InputError, abridged, quote, suggest};
pub(crate) use source::has_extension;
pub use source::{Source, read_bytes};
