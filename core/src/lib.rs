//! The mathematics of QDPJ-ADMM, with no socket, clock or file.
//!
//! The stable interface is the [`Cost`] trait, through which a program gives a node any convex
//! cost. The hidden modules serve the other qdpj crates and may change in any release.

#[doc(hidden)]
pub mod agreement;
#[doc(hidden)]
pub mod baseline;
#[doc(hidden)]
pub mod central;
#[doc(hidden)]
pub mod cost;
#[doc(hidden)]
pub mod graph;
#[doc(hidden)]
pub mod limits;
#[doc(hidden)]
pub mod matrix;
#[doc(hidden)]
pub mod method;
#[doc(hidden)]
pub mod problem;
#[doc(hidden)]
pub mod status;

mod conic;
mod root;
mod sizes;
mod terms;

pub use cost::{Cost, CostError, Step};
