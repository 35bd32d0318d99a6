//! The errors that end a solve at one node.

use crate::cost::CostError;

/// Why a node cannot go on.
#[derive(Debug, thiserror::Error)]
pub enum SolveError {
    /// The cost reported a failure.
    #[error("the local step failed: {0}")]
    Cost(#[from] CostError),
    /// The cost returned NaN or infinity.
    #[error("the local step returned {value} for variable {}; check the cost", variable + 1)]
    NotFinite {
        /// Its index, counted from zero.
        variable: usize,
        /// What was returned.
        value: f64,
    },
    /// A quantized value does not fit the integers.
    #[error(
        "delta = {delta:e} is too fine: {value:e} in row {} is more than 2^62 steps; raise delta \
         or use \"auto\", and if tau is given, check that it is above its bound",
        row + 1
    )]
    DeltaTooFine {
        /// The quantization step Δ.
        delta: f64,
        /// Its index, counted from zero.
        row: usize,
        /// The value to be sent.
        value: f64,
    },
    /// The iterates left the range of the arithmetic.
    #[error("the iterates grew beyond 1e140; raise tau, or leave rho and tau to the solver")]
    Diverged,
}
