//! The answer of the stable interface.

use qdpj_proto::v1::Outcome;

/// One node's part of an answer.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Solution {
    /// The status as in result.json, such as `converged` or `infeasible`.
    pub status: String,
    /// The node's variables.
    pub x: Vec<f64>,
    /// The node's own cost at `x`.
    pub objective: f64,
    /// The multipliers of the shared rows, which are the same at all nodes.
    pub multipliers: Vec<f64>,
    /// The iterations taken.
    pub iterations: u64,
}

impl Solution {
    pub(super) fn of(outcome: Outcome) -> Self {
        Self {
            status: outcome.status,
            x: outcome.x,
            objective: outcome.objective,
            multipliers: outcome.multipliers,
            iterations: outcome.iterations,
        }
    }
}
