//! What every method is built on.
//!
//! | File | Content |
//! |---|---|
//! | `local.rs` | all that one node knows of the problem, and its proximal step |
//! | `rows.rs` | the shared rows, which may be ranges |
//! | `quantizer.rs` | how φ_i becomes integers |
//! | `encoding.rs` | how the numbers that only steer a solve become integers |
//! | `natural_sizes.rs` | the opening agreements, which guess how large everything is |
//! | `point.rs`, `warm.rs` | the points from which a solve starts |
//! | `stopping/` | the test for convergence |

pub mod encoding;
mod error;
mod local;
mod natural_sizes;
mod point;
mod quantizer;
mod rows;
pub mod stopping;
mod warm;

pub use error::SolveError;
pub use local::{LocalProblem, shifted_center};
pub use natural_sizes::{NaturalSizes, Sizing};
pub use point::{Point, near_warm_start};
pub use quantizer::error_bound;
pub use rows::SharedRows;
pub use warm::{CommonStart, OwnStart, WarmStart};
