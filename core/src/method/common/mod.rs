//! What every method is built on.

pub mod encoding;
pub mod natural_sizes;
pub mod rows;
pub mod stopping;
pub mod warm;
