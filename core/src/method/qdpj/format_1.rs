//! How a solve goes on from a checkpoint of format 1.
//!
//! Its fields are listed in their stored order. Those that only steered the solve are read past:
//! it finds its sizes and weights anew, and goes on from the stored point.

use serde::Deserialize;

use super::quantizer::Quantizer;
use super::stall::Stall;
use super::state::{Moves, Phase, Point, State};
use crate::method::LocalProblem;
use crate::method::common::rows::SharedRows;
use crate::status::Status;

/// A state of format 1.
#[derive(Debug, Deserialize)]
pub struct Format1 {
    phase: Phase1,
    pub(in crate::method) agreements: u64,
    iteration: u64,
    metric: Metric1,
    current: Point,
    latest: Point,
    _anchor: Point,
    lambda: Vec<f64>,
    penalty: Vec<f64>,
    quantizer: Quantizer,
    moves: Moves<f64>,
    move_units: Moves<i32>,
    magnitude: f64,
    _has_run_away: bool,
    black_box_value: Option<f64>,
    _worst_residual: f64,
    _restarts: (u64, f64, f64, u64, u32, u64, f64),
    _rebalancing: (u64, [f64; 3], [Vec<f64>; 2]),
    _monitor: Monitor1,
    stall: Option<Stall>,
}

#[derive(Debug, Deserialize)]
enum Phase1 {
    Reach,
    Sum {
        _sum: u32,
        _levels: Option<Vec<i32>>,
    },
    Step,
    Resend,
    Audit,
    Done(Ending1),
}

#[derive(Debug, Deserialize)]
enum Ending1 {
    Converged,
    ResolutionLimit,
    IterationsDone,
    IterationLimit,
    Infeasible(Vec<usize>),
    Unbounded,
}

impl From<Ending1> for Phase {
    fn from(ending: Ending1) -> Self {
        match ending {
            Ending1::Converged => Self::done(Status::Converged),
            Ending1::ResolutionLimit => Self::done(Status::ResolutionLimit),
            Ending1::IterationsDone => Self::done(Status::IterationsDone),
            Ending1::IterationLimit => Self::done(Status::IterationLimit),
            Ending1::Unbounded => Self::done(Status::Unbounded),
            Ending1::Infeasible(conflict) => Self::Done {
                status: Status::Infeasible,
                conflict,
            },
        }
    }
}

#[derive(Debug, Deserialize)]
struct Metric1 {
    _rhos: [f64; 2],
    _weights_and_scales: [Vec<f64>; 6],
    _loose: Vec<(usize, f64)>,
    is_costless: bool,
}

#[derive(Debug, Deserialize)]
struct Monitor1 {
    _peaks_and_sizes: [Vec<f64>; 4],
    _objective_size: f64,
    _audited_at: Option<u64>,
    _iteration: u64,
    _dual_residuals: Vec<f64>,
}

impl Format1 {
    pub(super) fn migrate(self, local: &LocalProblem, rows: &SharedRows) -> State {
        let mut state = State {
            agreements: self.agreements,
            iteration: self.iteration,
            anchor: self.current.clone(),
            current: self.current,
            latest: self.latest,
            lambda: self.lambda,
            penalty_term: self.penalty,
            quantizer: self.quantizer,
            moves: self.moves,
            move_units: self.move_units,
            magnitude: self.magnitude,
            black_box_value: self.black_box_value,
            stall: self.stall,
            ..State::new(local, rows)
        };
        match self.phase {
            // A step that was not yet agreed is taken again.
            Phase1::Reach | Phase1::Sum { .. } | Phase1::Step | Phase1::Resend => {}
            Phase1::Audit => state.start_from_latest(),
            Phase1::Done(ending) => {
                // Format 1 reported no prices where there were no costs.
                if self.metric.is_costless && matches!(ending, Ending1::Converged) {
                    state.latest.w.fill(0.0);
                }
                state.phase = ending.into();
            }
        }
        state
    }
}
