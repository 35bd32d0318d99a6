//! All that changes during a solve.

use serde::{Deserialize, Serialize};

use super::equilibration::{Equilibration, Natural};
use super::frame::Frame;
use super::level::largest;
use super::metric::Metric;
use super::quantizer::Quantizer;
use super::restart::{Balance, Blend, Schedule};
use super::stall::Stall;
use super::stopping::{Audit, Residuals};
use super::unbounded::RayCheck;
use super::{LocalProblem, Status};

/// Variables, multipliers, and the agreed sums of the rows.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Point {
    pub x: Vec<f64>,
    pub w: Vec<f64>,
    pub s: Vec<f64>,
}

impl Point {
    pub fn zero(local: &LocalProblem, frame: &Frame) -> Self {
        let agreed = |sum: f64| {
            local
                .settings
                .delta
                .map_or(sum, |delta| delta * (sum / delta).floor())
        };
        let s = frame.origin.iter().map(|origin| agreed(-origin)).collect();
        Self {
            x: vec![0.0; local.a.columns()],
            w: vec![0.0; local.a.rows()],
            s,
        }
    }

    pub fn blend(&mut self, blend: Blend, latest: &Self, anchor: &Self) {
        for (own, latest, anchor) in [
            (&mut self.x, &latest.x, &anchor.x),
            (&mut self.w, &latest.w, &anchor.w),
            (&mut self.s, &latest.s, &anchor.s),
        ] {
            for ((own, latest), anchor) in own.iter_mut().zip(latest).zip(anchor) {
                // In this form a coordinate that has not moved keeps its bits.
                *own += blend.latest * (latest - *own) + blend.anchor * (anchor - *own);
            }
        }
    }
}

/// The real sums that the nodes need besides those of a step.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Sum {
    /// The rows' loads under the natural sizes.
    FirstLoads,
    Loads,
    Travel,
}

/// What the next agreement is for.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) enum Phase {
    Equilibration(Equilibration),
    /// First the level of the largest term of each sum, then the sums in units that fit.
    Sum {
        sum: Sum,
        levels: Option<Vec<i32>>,
    },
    Step,
    /// The last step's values again, in coarser units.
    Resend,
    Audit,
    Ray(RayCheck),
    Done(Status),
}

/// All that changes during a solve. Between two agreements, it is all that a checkpoint needs.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct State {
    pub(super) phase: Phase,
    pub(super) agreements: u64,
    pub(super) iteration: u64,
    pub(super) natural: Natural,
    pub(super) metric: Metric,
    /// Where the next step starts.
    pub(super) current: Point,
    /// Where the last step ended.
    pub(super) latest: Point,
    /// Where the last restart was.
    pub(super) anchor: Point,
    /// Those of the local rows at the last step, from which the next starts.
    pub(super) local_multipliers: Vec<f64>,
    /// λ and ρd̂ of the paper's iteration; empty when self-tuned.
    pub(super) lambda: Vec<f64>,
    pub(super) penalty: Vec<f64>,
    pub(super) quantizer: Quantizer,
    /// The agreed Σ T δx² of the last step, and of all steps since the last restart.
    pub(super) moves: [f64; 2],
    pub(super) move_units: [i32; 2],
    /// The largest √R_r |φ_r| of the last step.
    pub(super) magnitude: f64,
    /// A cost that shows no gradient may know its value only right after its step.
    pub(super) opaque_value: Option<f64>,
    pub(super) residuals: Residuals,
    pub(super) audit: Option<Audit>,
    pub(super) schedule: Schedule,
    pub(super) balance: Balance,
    pub(super) stall: Option<Stall>,
    /// Since when the weights have been held, because variables seem to run away.
    pub(super) held_since: Option<u64>,
    pub(super) rays_checked: usize,
    /// Far along a ray of descent, once one is proved. All that is then sought is a feasible point.
    pub(super) far_point: Option<Vec<f64>>,
}

impl State {
    /// The start: x = 0 and λ = 0, which all nodes share.
    pub(super) fn new(local: &LocalProblem, frame: &Frame) -> Self {
        let (rows, variables, settings) = (local.a.rows(), local.a.columns(), &local.settings);
        let (start, natural) = (Point::zero(local, frame), Natural::guess(local));
        let mut state = Self {
            phase: Phase::Equilibration(Equilibration::Extremes),
            agreements: 0,
            iteration: 0,
            metric: Metric::uniform(local, 1.0, 1.0),
            current: start.clone(),
            latest: start.clone(),
            anchor: start,
            local_multipliers: Vec::new(),
            lambda: Vec::new(),
            penalty: Vec::new(),
            quantizer: Quantizer::new(settings.delta),
            moves: [0.0; 2],
            move_units: [0; 2],
            magnitude: 0.0,
            opaque_value: None,
            residuals: Residuals::default(),
            audit: None,
            natural,
            schedule: Schedule::default(),
            balance: Balance::new(variables, rows),
            stall: settings.delta.map(|_| Stall::new(variables)),
            held_since: None,
            rays_checked: 0,
            far_point: None,
        };
        if let Some(rho) = settings.rho {
            state.metric = Metric::uniform(
                local,
                rho,
                settings.paper_weight(local.nodes, local.a.norm_squared()),
            );
            state.lambda = vec![0.0; rows];
            state.penalty = vec![0.0; rows];
            state.current.w = state
                .current
                .s
                .iter()
                .enumerate()
                .map(|(row, &sum)| rho * (sum - frame.ranges.clip(row, sum)))
                .collect();
            state
                .quantizer
                .begin(1e-6 * largest(frame.origin.iter().copied()).max(1.0), rows);
            // The paper's iteration needs the natural sizes only to stop.
            if settings.iterations.is_some() {
                state.phase = Phase::Step;
            }
        }
        state
    }

    /// Makes the next step start where the last one ended. In the paper's iteration, w is λ + ρd̂.
    pub(super) fn start_from_latest(&mut self) {
        self.current.clone_from(&self.latest);
        if self.lambda.is_empty() {
            self.anchor.clone_from(&self.latest);
        } else {
            self.current.w = self
                .lambda
                .iter()
                .zip(&self.penalty)
                .map(|(lambda, penalty)| lambda + penalty)
                .collect();
        }
    }

    /// The agreements absorbed so far, which is the same for the same state at every node.
    pub fn agreements(&self) -> u64 {
        self.agreements
    }

    /// The iterations done.
    pub fn iteration(&self) -> u64 {
        self.iteration
    }

    /// How the solve ended, once it has.
    pub fn status(&self) -> Option<&Status> {
        if let Phase::Done(status) = &self.phase {
            Some(status)
        } else {
            None
        }
    }

    /// The point that the last local step returned, which keeps the local constraints.
    pub fn x(&self) -> &[f64] {
        &self.latest.x
    }

    /// λ of Σ f_i + λᵀ(Σ A_i x_i − b).
    pub fn multipliers(&self) -> Vec<f64> {
        if self.lambda.is_empty() {
            self.latest.w.clone()
        } else {
            self.lambda.clone()
        }
    }

    /// The agreed Σ A_i x_i − b of the last iteration: the paper's d̂.
    pub fn agreed_sums(&self) -> &[f64] {
        &self.latest.s
    }
}
