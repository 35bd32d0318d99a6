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
pub use point::Point;
pub use quantizer::error_bound;
pub use rows::SharedRows;
pub use warm::{CommonStart, OwnStart, WarmStart};
