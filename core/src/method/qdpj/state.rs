//! All that changes during a solve. The order of the fields is that of the checkpoint format.

use serde::{Deserialize, Serialize};

use super::audit::AuditedSizes;
use super::metric::Metric;
use super::quantizer::Quantizer;
use super::rebalancing::Rebalancing;
use super::restarts::{Blend, Restarts};
use super::stall::Stall;
use super::unbounded::RayCheck;
use crate::method::LocalProblem;
use crate::method::common::encoding::largest;
use crate::method::common::natural_sizes::{Equilibration, NaturalSizes};
use crate::method::common::rows::SharedRows;
use crate::method::common::stopping::Residuals;
use crate::status::Status;

/// The paper's iteration knows no sizes yet when it first quantizes, so it guesses low: this share
/// of b. A Δ that is too fine costs only bits.
const PAPERS_FIRST_SIZE: f64 = 1e-6;

/// A point of the iteration.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(in crate::method) struct Point {
    /// This node's variables.
    pub x: Vec<f64>,
    /// The multipliers that a local step sees: the paper's λ + ρd̂. Under a fixed ρ, the latest
    /// point holds the undamped λ + ρd̂⁺ instead, which is the λ⁺ of γ = 1.
    pub w: Vec<f64>,
    /// The agreed Σ A_i x_i − b: the paper's d̂.
    pub s: Vec<f64>,
}

impl Point {
    /// x = 0 and w = 0, with the sums that an agreement would give there.
    pub(in crate::method) fn zero(local: &LocalProblem, rows: &SharedRows) -> Self {
        let sums = rows.origin.iter().map(|origin| match local.settings.delta {
            Some(delta) => delta * (-origin / delta).floor(),
            None => -origin,
        });
        Self {
            x: vec![0.0; local.a.columns()],
            w: vec![0.0; rows.count()],
            s: sums.collect(),
        }
    }

    /// The sums are linear in x, so they are blended with it and need no agreement.
    pub(super) fn blend(&mut self, blend: Blend, latest: &Self, anchor: &Self) {
        blend.apply(&mut self.x, &latest.x, &anchor.x);
        blend.apply(&mut self.w, &latest.w, &anchor.w);
        blend.apply(&mut self.s, &latest.s, &anchor.s);
    }
}

/// Something about Σ T δx², over all nodes.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(super) struct Moves<T> {
    /// For the last step.
    pub step: T,
    /// For all steps since the last restart, taken as one.
    pub since_restart: T,
}

/// The sums over all nodes from which the weights are set.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum WeighingSum {
    /// The rows' loads under the natural sizes.
    FirstLoads,
    /// The same, after a rebalancing.
    Loads,
    /// How far the variables have travelled, relative to their scales.
    Travel,
}

/// What the next agreement is for.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) enum Phase {
    /// The natural sizes, before the first step.
    Equilibration(Equilibration),
    /// The weights, at the start and after a rebalancing.
    /// First the level of the largest term of each sum, then the sums in units that fit.
    Weighing {
        sum: WeighingSum,
        levels: Option<Vec<i32>>,
    },
    /// An iteration. No other phase counts as one.
    Step,
    /// The last step's values again, in coarser units, since one of them did not fit.
    Resend,
    /// Whether the point that looks converged really is.
    Audit,
    /// Whether the direction in which x runs away proves the problem unbounded.
    Ray(RayCheck),
    /// Nothing: the solve has ended.
    Done {
        status: Status,
        /// The rows that cannot all hold, if the problem is infeasible.
        conflict: Vec<usize>,
    },
}

impl Phase {
    pub fn weighing(sum: WeighingSum) -> Self {
        Self::Weighing { sum, levels: None }
    }

    pub fn done(status: Status) -> Self {
        Self::Done {
            status,
            conflict: Vec::new(),
        }
    }
}

/// All that changes during a solve. Between two agreements, it is all that a checkpoint needs.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct State {
    pub(super) phase: Phase,
    pub(in crate::method) agreements: u64,
    pub(super) iteration: u64,
    pub(super) natural: NaturalSizes,
    pub(super) metric: Metric,
    /// Where the next step starts.
    pub(super) current: Point,
    /// Where the last step ended.
    pub(super) latest: Point,
    /// Where the last restart was.
    pub(super) anchor: Point,
    /// Those of the local rows at the last step, from which the next starts.
    pub(super) local_multipliers: Vec<f64>,
    /// The paper's λ; empty when self-tuned.
    pub(super) lambda: Vec<f64>,
    /// The paper's ρd̂, which the augmented Lagrangian adds to λ; empty when self-tuned.
    pub(super) penalty_term: Vec<f64>,
    pub(super) quantizer: Quantizer,
    /// As last agreed, and the exponents of the units in which they are agreed next.
    pub(super) moves: Moves<f64>,
    pub(super) move_units: Moves<i32>,
    /// The largest √R_r |φ_r| of the last step.
    pub(super) magnitude: f64,
    /// A cost that shows no gradient is *opaque*. It may know its value only right after its step.
    pub(super) black_box_value: Option<f64>,
    pub(super) residuals: Residuals,
    pub(super) audit: Option<AuditedSizes>,
    pub(super) restarts: Restarts,
    pub(super) rebalancing: Rebalancing,
    pub(super) stall: Option<Stall>,
    /// Since when the weights have been held, because variables seem to run away.
    pub(super) held_since: Option<u64>,
    pub(super) rays_checked: usize,
    /// Far along a ray of descent, once one is proved. Only a feasible point is then sought.
    pub(super) far_point: Option<Vec<f64>>,
}

impl State {
    /// The paper draws λ at each node, but such differences would never fade. So all start at zero.
    pub(super) fn new(local: &LocalProblem, rows: &SharedRows) -> Self {
        let start = Point::zero(local, rows);
        let mut state = Self {
            phase: Phase::Equilibration(Equilibration::Extremes),
            agreements: 0,
            iteration: 0,
            natural: NaturalSizes::guess(local),
            metric: Metric::uniform(local, 1.0, 1.0),
            current: start.clone(),
            latest: start.clone(),
            anchor: start,
            local_multipliers: Vec::new(),
            lambda: Vec::new(),
            penalty_term: Vec::new(),
            quantizer: Quantizer::new(local.settings.delta),
            moves: Moves::default(),
            move_units: Moves::default(),
            magnitude: 0.0,
            black_box_value: None,
            residuals: Residuals::default(),
            audit: None,
            restarts: Restarts::default(),
            rebalancing: Rebalancing::new(local),
            stall: local.settings.delta.map(|_| Stall::new(local.a.columns())),
            held_since: None,
            rays_checked: 0,
            far_point: None,
        };
        if let Some(rho) = local.settings.rho {
            state.begin_papers_iteration(local, rows, rho);
        }
        state
    }

    /// The state in which a solve begins. The sums at a warm point are not known yet.
    pub(super) fn first(local: &LocalProblem, rows: &SharedRows) -> Self {
        let mut state = Self::new(local, rows);
        if let Some(warm) = &local.warm {
            warm.place(local, &mut state.latest);
            if local.settings.rho.is_some() {
                state.lambda.clone_from(&state.latest.w);
            }
            state.start_from_latest();
        }
        state
    }

    fn begin_papers_iteration(&mut self, local: &LocalProblem, rows: &SharedRows, rho: f64) {
        let weight = local
            .settings
            .paper_weight(local.nodes, local.a.norm_squared());
        self.metric = Metric::uniform(local, rho, weight);
        self.lambda = vec![0.0; rows.count()];
        self.penalty_term = vec![0.0; rows.count()];
        for (row, &sum) in self.current.s.iter().enumerate() {
            self.current.w[row] = rho * (sum - rows.ranges.clip(row, sum));
        }
        let size_of_b = largest(rows.origin.iter().copied()).max(1.0);
        self.quantizer
            .begin(PAPERS_FIRST_SIZE * size_of_b, rows.count());
        // It needs the natural sizes only to stop.
        if local.settings.iterations.is_some() {
            self.phase = Phase::Step;
        }
    }

    /// Completes a warm start, once its sums have been agreed. With them the iteration goes on as
    /// if it had never stopped. Without, its first step would lack the term that damps it, and
    /// solves of a few steps each would swing ever further.
    pub(super) fn take_first_sums(&mut self, rows: &SharedRows, sums: Vec<f64>) {
        // The paper's iteration was started from w = λ + ρd̂.
        for (row, lambda) in self.lambda.iter_mut().enumerate() {
            let excess = sums[row] - rows.pressed_bound(row, *lambda, sums[row]);
            *lambda -= self.metric.rho * excess;
        }
        self.anchor.s.clone_from(&sums);
        self.current.s = sums;
    }

    /// Makes the next step start where the last one ended.
    pub(super) fn start_from_latest(&mut self) {
        self.current.clone_from(&self.latest);
        if self.lambda.is_empty() {
            self.anchor.clone_from(&self.latest);
        } else {
            self.current.w = self.next_prices();
        }
    }

    /// The w of a step that starts where the last one ended. In the paper's iteration, it is not a
    /// variable of its own.
    pub(super) fn next_prices(&self) -> Vec<f64> {
        if self.lambda.is_empty() {
            return self.latest.w.clone();
        }
        let parts = self.lambda.iter().zip(&self.penalty_term);
        parts.map(|(lambda, penalty)| lambda + penalty).collect()
    }
}
