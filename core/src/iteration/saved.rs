//! States as checkpoints hold them, and how a solve goes on from one of format 1.
//!
//! The fields of format 1 are listed in their stored order. Those that only steered the solve are
//! read past: it finds its sizes and weights anew, and goes on from the stored point.

use serde::Deserialize;

use super::frame::Frame;
use super::quantizer::Quantizer;
use super::restart::{Balance, Schedule};
use super::stall::Stall;
use super::state::{Phase, Point, State};
use super::{LocalProblem, Status};

/// The state in a checkpoint.
#[derive(Debug)]
pub enum Saved {
    /// Of the present format.
    Current(Box<State>),
    /// Of format 1.
    Format1(Box<Format1>),
}

impl Saved {
    /// The agreements that it has absorbed.
    pub fn agreements(&self) -> u64 {
        match self {
            Self::Current(state) => state.agreements,
            Self::Format1(state) => state.agreements,
        }
    }

    pub(super) fn into_state(self, local: &LocalProblem, frame: &Frame) -> State {
        match self {
            Self::Current(state) => *state,
            Self::Format1(state) => state.migrate(local, frame),
        }
    }
}

/// A state of format 1.
#[derive(Debug, Deserialize)]
pub struct Format1 {
    phase: Phase1,
    agreements: u64,
    iteration: u64,
    metric: Metric1,
    current: Point,
    latest: Point,
    _anchor: Point,
    lambda: Vec<f64>,
    penalty: Vec<f64>,
    quantizer: Quantizer,
    moves: [f64; 2],
    move_units: [i32; 2],
    magnitude: f64,
    _has_run_away: bool,
    opaque_value: Option<f64>,
    _worst_residual: f64,
    _schedule: Schedule,
    _balance: Balance,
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
    Done(Status),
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
    fn migrate(self, local: &LocalProblem, frame: &Frame) -> State {
        let mut state = State {
            agreements: self.agreements,
            iteration: self.iteration,
            anchor: self.current.clone(),
            current: self.current,
            latest: self.latest,
            lambda: self.lambda,
            penalty: self.penalty,
            quantizer: self.quantizer,
            moves: self.moves,
            move_units: self.move_units,
            magnitude: self.magnitude,
            opaque_value: self.opaque_value,
            stall: self.stall,
            ..State::new(local, frame)
        };
        match self.phase {
            // A step that was not yet agreed is taken again.
            Phase1::Reach | Phase1::Sum { .. } | Phase1::Step | Phase1::Resend => {}
            Phase1::Audit => state.start_from_latest(),
            Phase1::Done(status) => {
                // Format 1 reported no prices where there were no costs.
                if self.metric.is_costless && status == Status::Converged {
                    state.latest.w.fill(0.0);
                }
                state.phase = Phase::Done(status);
            }
        }
        state
    }
}
