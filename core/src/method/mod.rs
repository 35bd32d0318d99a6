//! One node's side of a solve, as a state machine: it proposes integers, and absorbs what was
//! agreed. Everything that steers it is computed from agreed integers with + − × ÷ √ alone, so
//! that nodes on different CPUs never part ways.

mod common;
pub mod newton;
pub mod qdpj;
mod settings;

use std::borrow::Cow;

use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::agreement::{Agreed, Proposal};
use crate::cost::{Cost, CostError, Terms};
use crate::matrix::Matrix;
use crate::problem::Coupling;
use crate::status::Status;
pub use common::warm::{CommonStart, OwnStart, WarmStart};
pub use settings::{OutOfRange, Settings};

/// Nodes whose methods are of different revisions would steer apart, so they refuse each other.
pub const REVISION: u32 = 3;

/// A way of solving in which all that the nodes exchange is agreements.
pub trait Method: Send {
    /// Does the local work, and gives this node's input to the next agreement. At the end of the
    /// solve there is none.
    fn propose(&mut self) -> Result<Option<Proposal>, SolveError>;

    /// Takes the result of the agreement last proposed. Gives a record if it ended an iteration.
    fn absorb(&mut self, agreed: &Agreed) -> Option<Record>;

    /// All that is needed to go on from here, between an `absorb` and the next `propose`.
    fn save(&self) -> Saved;

    /// Returns to a saved state of the same problem, or to the start.
    fn restore(&mut self, saved: Option<Saved>);

    /// Where the solve stands.
    fn iterate(&self) -> Iterate<'_>;

    /// Where the solve of a changed problem would start, if this one has found its answer.
    fn warm_start(&self) -> WarmStart;

    /// f_i at the iterate.
    fn objective(&mut self) -> Result<f64, SolveError>;

    /// A bound on the integers in any one of its proposals.
    fn longest_proposal(&self) -> usize;

    /// What it solves.
    fn local(&self) -> &LocalProblem;
}

/// The method for a problem, at its start.
pub fn start(local: LocalProblem) -> Box<dyn Method> {
    (local.settings.method.start)(local)
}

/// Every method that users can choose. The first is the default. The command line and the file
/// readers follow this list, and tests hold the schema and the Python package to it.
pub const METHODS: [Algorithm; 2] = [
    Algorithm {
        name: "qdpj",
        summary: "QDPJ-ADMM, the paper's: distributed, on integers",
        takes_rho_and_delta: true,
        start: |local| Box::new(qdpj::Qdpj::new(local)),
    },
    Algorithm {
        name: "newton",
        summary: "Newton's method on the prices: far fewer agreements, each of more bytes",
        takes_rho_and_delta: false,
        start: |local| Box::new(newton::Newton::new(local)),
    },
];

/// An entry of [`METHODS`]. Files store it by its name.
#[derive(Clone, Copy, Debug)]
pub struct Algorithm {
    /// What users give as `--method`.
    pub name: &'static str,
    /// The line that `--help` shows for it.
    pub summary: &'static str,
    /// Whether users may fix ρ and Δ.
    takes_rho_and_delta: bool,
    start: fn(LocalProblem) -> Box<dyn Method>,
}

impl Algorithm {
    /// The method of this name.
    pub fn named(name: &str) -> Option<Self> {
        METHODS.into_iter().find(|method| method.name == name)
    }
}

impl Default for Algorithm {
    fn default() -> Self {
        METHODS[0]
    }
}

impl PartialEq for Algorithm {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

impl Serialize for Algorithm {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.name)
    }
}

impl<'de> Deserialize<'de> for Algorithm {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let name = String::deserialize(deserializer)?;
        Self::named(&name).ok_or_else(|| D::Error::custom(format!("unknown method `{name}`")))
    }
}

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
    /// What an earlier solve has left. Without it, the solve starts from zero.
    pub warm: Option<WarmStart>,
}

impl LocalProblem {
    /// The number of iterations, if it is fixed and the solve goes on from an earlier one. That is
    /// how a controller runs.
    fn warm_budget(&self) -> Option<u64> {
        self.settings.iterations.filter(|_| self.warm.is_some())
    }

    /// The cost's terms. Of a cost that shows none, only the bounds are known.
    fn known_terms(&self) -> Cow<'_, Terms> {
        if let Some(terms) = self.cost.terms() {
            return Cow::Borrowed(terms);
        }
        let variables = self.a.columns();
        let (lower, upper) = (0..variables).map(|j| self.cost.bounds(j)).unzip();
        Cow::Owned(Terms {
            lower,
            upper,
            ..Terms::zero(variables)
        })
    }

    /// The size of each partial derivative of the cost where the variables have these magnitudes,
    /// or zeros if it shows none.
    fn slopes(&self, magnitudes: &[f64]) -> Vec<f64> {
        self.cost
            .gradient_size(magnitudes)
            .unwrap_or_else(|| vec![0.0; magnitudes.len()])
    }
}

/// A method's state, as a checkpoint holds it.
#[derive(Debug, Serialize, Deserialize)]
pub enum Saved {
    /// Of QDPJ-ADMM.
    Qdpj(Box<qdpj::State>),
    /// Of Newton's method.
    Newton(Box<newton::State>),
    /// Of QDPJ-ADMM in checkpoint format 1, which is only read.
    #[serde(skip)]
    Format1(Box<qdpj::Format1>),
}

impl Saved {
    /// The agreements that it has absorbed, which is the same at every node.
    pub fn agreements(&self) -> u64 {
        match self {
            Self::Qdpj(state) => state.agreements,
            Self::Format1(state) => state.agreements,
            Self::Newton(state) => state.agreements(),
        }
    }
}

/// The point that a node would report now. All but `x` is the same at every node.
#[derive(Clone, Copy, Debug)]
pub struct Iterate<'a> {
    /// The iterations done.
    pub iteration: u64,
    /// The agreements that they took, and those before the first.
    pub agreements: u64,
    /// The iteration after which Newton's method left the solve to QDPJ-ADMM, if it has.
    pub handed_over_at: Option<u64>,
    /// The last local step's result, which keeps the local constraints.
    pub x: &'a [f64],
    /// λ of Σ f_i + λᵀ(Σ A_i x_i − b).
    pub multipliers: &'a [f64],
    /// How the solve ended, once it has.
    pub status: Option<Status>,
    /// Of an infeasible problem: the rows that cannot hold together, counted from zero.
    pub conflict: &'a [usize],
}

/// What all nodes know about an iteration.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Record {
    /// Counted from one.
    pub iteration: u64,
    /// The largest relative residual of a row, or the rows' gap.
    pub primal_residual: f64,
    /// The largest relative residual of a variable, or the variables' gap.
    pub dual_residual: f64,
    /// The largest distance of an agreed sum from its range.
    pub violation: f64,
    /// ρ, or under Newton's method τ.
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
    #[error(
        "delta = {delta:e} is too fine: {value:e} in row {} is more than 2^62 steps; raise delta \
         or use \"auto\", and if tau is given, check that it is above its bound",
        row + 1
    )]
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
