//! All that changes while Newton's method runs.

use serde::{Deserialize, Serialize};

use super::line::Line;
use super::progress::Progress;
use super::proximal::Proximal;
use super::secants::Secants;
use super::working::Working;
use crate::method::common::{LocalProblem, NaturalSizes, Point, Sizing};
use crate::status::Status;

/// What the next agreement is for.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Phase {
    /// The natural sizes of the rows.
    Sizing(Sizing),
    /// The natural size of the cost, and whether all costs are smooth.
    CostSize,
    /// An iteration.
    Trial,
    /// The method makes no progress, and another must take over.
    GivenUp,
    /// The solve has ended.
    Done(Status),
}

/// Where the dual function's curvature comes from.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Curvature {
    /// The nodes agree on the Hessian in every trial.
    Hessians,
    /// They estimate it from how the sums have changed.
    Secants(Secants),
}

impl Curvature {
    /// Whether secants are taken of a dual function that is a single quadratic.
    pub fn is_quadratic(&self) -> bool {
        matches!(self, Self::Secants(secants) if secants.is_quadratic)
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Newton {
    pub phase: Phase,
    pub iteration: u64,
    pub natural: NaturalSizes,
    pub proximal: Proximal,
    /// The last trial: its prices, this node's answer to them, and the agreed sums.
    pub latest: Point,
    /// The cost f_i of that answer.
    pub value: f64,
    /// The multipliers of the node's local rows and cones, from which its next step starts.
    pub local_multipliers: Vec<f64>,
    /// The prices of the next trial.
    pub prices: Vec<f64>,
    /// The step that leads to those prices. It is `None` if it need not be judged.
    pub line: Option<Line>,
    pub working: Working,
    pub curvature: Curvature,
    /// Each row's quantization step Δ in the next trial.
    pub deltas: Vec<f64>,
    /// The exponent of the unit in which the next trial sends Σ ‖x − x̄‖²_T.
    pub move_unit: i32,
    pub progress: Progress,
}

impl Newton {
    pub fn new(local: &LocalProblem) -> Self {
        Self {
            phase: Phase::Sizing(Sizing::Extremes),
            iteration: 0,
            natural: NaturalSizes::guess(local),
            proximal: Proximal::default(),
            latest: Point::zero(local),
            value: 0.0,
            local_multipliers: Vec::new(),
            prices: vec![0.0; local.rows.count()],
            line: None,
            working: Working::default(),
            curvature: Curvature::Hessians,
            deltas: Vec::new(),
            move_unit: 0,
            progress: Progress::default(),
        }
    }
}
