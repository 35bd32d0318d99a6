//! One node's side of the iteration, as a state machine: it proposes integers, and absorbs what
//! was agreed. Everything that steers it is computed from agreed integers with + − × ÷ √ alone,
//! so that nodes on different CPUs never part ways.

mod equilibration;
mod frame;
mod infeasible;
mod level;
mod metric;
mod quantizer;
mod restart;
mod saved;
mod stall;
mod state;
mod steering;
mod step;
mod stopping;
mod unbounded;
mod weighing;

use serde::{Deserialize, Serialize};

use crate::agreement::{Agreed, Proposal};
use crate::cost::{Cost, CostError};
use crate::matrix::Matrix;
use crate::problem::{Coupling, Settings};
use frame::Frame;
pub use saved::{Format1, Saved};
use state::Phase;
pub use state::State;

/// Nodes whose iterations are of different revisions would steer apart, so they refuse each other.
pub const REVISION: u32 = 2;

/// All that one node knows of the problem.
pub struct LocalProblem {
    /// A_i.
    pub a: Matrix,
    /// f_i.
    pub cost: Box<dyn Cost>,
    /// The shared rows.
    pub coupling: Coupling,
    /// N.
    pub nodes: usize,
    /// The shared settings.
    pub settings: Settings,
}

/// How a solve ended.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Status {
    /// Both residuals are within the tolerance.
    Converged,
    /// A fixed Δ allows no better.
    ResolutionLimit,
    /// The requested number of iterations is done.
    IterationsDone,
    /// The limit came first.
    IterationLimit,
    /// No point satisfies the rows.
    Infeasible {
        /// The rows that cannot hold together, counted from zero.
        rows: Vec<usize>,
    },
    /// The cost falls without end.
    Unbounded,
}

/// What all nodes know about an iteration.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Record {
    /// Counted from one.
    pub iteration: u64,
    /// The largest relative residual of a row.
    pub primal_residual: f64,
    /// The largest relative residual of a variable, rounded up to a quarter of an octave.
    pub dual_residual: f64,
    /// The largest distance of an agreed sum from its range.
    pub violation: f64,
    /// ρ.
    pub rho: f64,
    /// The largest step Δ of any row.
    pub delta: f64,
}

/// Why a node cannot go on.
#[derive(Debug, thiserror::Error)]
pub enum SolveError {
    /// The cost reported a failure.
    #[error("the local step failed: {0}")]
    Cost(#[from] CostError),
    /// The cost returned NaN or infinity.
    #[error("the local step returned {value} for variable {}; check the cost", variable + 1)]
    NotFinite {
        /// Counted from zero.
        variable: usize,
        /// What was returned.
        value: f64,
    },
    /// A quantized value does not fit the integers.
    #[error("delta = {delta:e} is too fine: {value:e} in row {} is more than 2^62 steps; raise delta or use \"auto\", and if tau is given, check that it is above its bound", row + 1)]
    DeltaTooFine {
        /// Δ.
        delta: f64,
        /// Counted from zero.
        row: usize,
        /// The value to be sent.
        value: f64,
    },
    /// The iterates left the range of the arithmetic.
    #[error("the iterates grew beyond 1e140; raise tau, or leave rho and tau to the solver")]
    Diverged,
}

/// One node's iteration.
pub struct Iteration {
    local: LocalProblem,
    frame: Frame,
    state: State,
}

impl Iteration {
    /// Starts from x = 0 and λ = 0, which all nodes share.
    pub fn new(local: LocalProblem) -> Self {
        let frame = Frame::new(&local.coupling);
        Self {
            state: State::new(&local, &frame),
            local,
            frame,
        }
    }

    /// The state.
    pub fn state(&self) -> &State {
        &self.state
    }

    /// Returns to a state of the same problem, or to the start.
    pub fn restore(&mut self, saved: Option<Saved>) {
        self.state = match saved {
            Some(saved) => saved.into_state(&self.local, &self.frame),
            None => State::new(&self.local, &self.frame),
        };
    }

    /// The node's part of the problem.
    pub fn local(&self) -> &LocalProblem {
        &self.local
    }

    /// f_i at the reported point.
    pub fn objective(&mut self) -> Result<f64, SolveError> {
        self.state
            .opaque_value
            .map_or_else(|| Ok(self.local.cost.value(&self.state.latest.x)?), Ok)
    }

    /// Does the local work, and gives this node's input to the next agreement, or `None` at the end.
    pub fn propose(&mut self) -> Result<Option<Proposal>, SolveError> {
        Ok(Some(match &self.state.phase {
            Phase::Equilibration(stage) => stage.propose(&self.local),
            Phase::Sum { sum, levels } => self.propose_sum(*sum, levels.as_deref()),
            Phase::Step => {
                self.take_local_step()?;
                self.propose_step()?
            }
            Phase::Resend => self.propose_step()?,
            Phase::Audit => self.propose_audit()?,
            Phase::Ray(check) => check.propose(&self.local, &self.state),
            Phase::Done(_) => return Ok(None),
        }))
    }

    /// Takes the result of the agreement last proposed. Gives a record if it ended an iteration.
    pub fn absorb(&mut self, agreed: &Agreed) -> Option<Record> {
        self.state.agreements += 1;
        match self.state.phase.clone() {
            Phase::Equilibration(mut stage) => match stage.absorb(&self.local, agreed) {
                Some(natural) => self.take_natural_sizes(natural),
                None => self.state.phase = Phase::Equilibration(stage),
            },
            Phase::Sum { sum, levels } => self.absorb_sum(sum, levels, agreed),
            Phase::Step | Phase::Resend => return self.absorb_step(agreed),
            Phase::Audit => self.absorb_audit(agreed),
            Phase::Ray(mut check) => match check.absorb(&self.local, agreed) {
                Some(true) => self.seek_feasible_point(),
                Some(false) if self.is_within_tolerance() => self.state.phase = Phase::Audit,
                Some(false) => self.move_on(),
                None => self.state.phase = Phase::Ray(check),
            },
            Phase::Done(_) => {}
        }
        None
    }
}
