//! What a method must be able to do, and what it reports.

use super::common::{LocalProblem, SolveError, WarmStart};
use crate::agreement::{Agreed, Proposal};
use crate::status::Status;

/// The integers that a proposal may have beside two for each shared row.
const EXTRA_INTEGERS: usize = 16;

/// One node's side of a method. Calls of `propose` and `absorb` alternate.
///
/// A value of such a type holds all that changes during a solve, and the problem is lent to each
/// call. A checkpoint is therefore just that value, serialized after an `absorb`.
pub trait Method: Send {
    /// The name of the method that is at work, as a sentence would give it.
    fn title(&self) -> &'static str;

    /// Does the local work, and gives this node's input to the next agreement. Gives `None` once
    /// the solve has ended.
    fn propose(&mut self, local: &mut LocalProblem) -> Result<Option<Proposal>, SolveError>;

    /// Takes the result of the agreement last proposed. Gives a record if it ended an iteration.
    fn absorb(&mut self, local: &LocalProblem, agreed: &Agreed) -> Option<Record>;

    /// The point that the node would report now.
    fn iterate(&self) -> Iterate<'_>;

    /// The cost f_i at that point.
    fn objective(&self, local: &mut LocalProblem) -> Result<f64, SolveError>;

    /// Where the solve of a slightly changed problem should start, now that this one has ended.
    fn warm_start(&self, local: &LocalProblem) -> WarmStart;

    /// A bound on the integers in any one proposal. A node refuses longer messages.
    fn longest_proposal(&self, local: &LocalProblem) -> usize {
        2 * local.rows.count() + EXTRA_INTEGERS
    }
}

/// The point that a node would report now. All but `x` is the same at every node.
#[derive(Clone, Copy, Debug)]
pub struct Iterate<'a> {
    /// The number of iterations done.
    pub iteration: u64,
    /// The last local step's result, which keeps the local constraints.
    pub x: &'a [f64],
    /// The multipliers λ of the Lagrangian Σ f_i + λᵀ(Σ A_i x_i − b).
    pub multipliers: &'a [f64],
    /// The agreed value of Σ A_i x_i − b, which is the paper's d̂.
    pub sums: &'a [f64],
    /// How the solve ended, or `None` while it runs.
    pub status: Option<Status>,
    /// If the problem is infeasible, the rows that cannot hold together, counted from zero.
    pub conflict: &'a [usize],
}

/// What all nodes know about an iteration. It becomes a line of trace.csv.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Record {
    /// The iteration's number, counted from one.
    pub iteration: u64,
    /// The largest relative residual of a row, or the rows' part of the duality gap if larger.
    pub primal_residual: f64,
    /// The same for the variables.
    pub dual_residual: f64,
    /// The largest distance of an agreed sum from its row's range.
    pub violation: f64,
    /// The penalty ρ. Newton's method has none, and gives the factor τ of its proximal term.
    pub rho: f64,
    /// The largest quantization step Δ of any row.
    pub delta: f64,
}
