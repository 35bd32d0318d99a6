//! What every method is built on.
//!
//! A node's `local` problem has the shared `rows`, a `quantizer`, and perhaps a `warm` start. A
//! solve opens by agreeing on `natural_sizes`, moves from one `point` to the next, and ends by the
//! `stopping` test. Real numbers that only steer it travel in the integer forms of `encoding`.

pub mod encoding;
pub mod error;
pub mod local;
pub mod natural_sizes;
pub mod point;
pub mod quantizer;
pub mod rows;
pub mod stopping;
pub mod warm;
