//! All that changes while the self-tuned method runs.

use serde::{Deserialize, Serialize};

use super::ray_check::RayCheck;
use super::rebalancing::Rebalancing;
use super::restarts::Restarts;
use super::scales::Scales;
use crate::method::admm::monitor::{Ending, Monitor};
use crate::method::admm::step::{AdmmStep, Weights};
use crate::method::common::{LocalProblem, Point, Sizing};

/// Under this ρ, in units of the cost's natural size, the costs are as good as zero. The solve then
/// only seeks a feasible point.
pub const COSTLESS_RHO: f64 = 1e24;

/// The sums over all nodes from which the weights are set.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum WeighingSum {
    /// The norms of the shared rows, with the variables in their first scales.
    FirstRowNorms,
    /// The same, after the scales have changed.
    RowNorms,
    /// How far the variables have moved, relative to their scales.
    PathLength,
}

/// What the next agreement is for.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Phase {
    /// The natural sizes of the rows.
    Sizing(Sizing),
    /// The weights. It takes two agreements, of which the first gives `logs`: the rounded logarithm
    /// of the largest term in each sum.
    Weighing {
        sum: WeighingSum,
        logs: Option<Vec<i32>>,
    },
    /// An iteration. No other phase counts as one.
    Step,
    /// The last step's values again with a coarser Δ, since one of them did not fit the integers.
    Resend,
    /// Whether the point that looks converged really is.
    FinalCheck,
    /// Whether the direction in which x runs away proves the problem unbounded.
    Ray(RayCheck),
    /// The solve has ended.
    Done(Ending),
}

impl Phase {
    pub fn weighing(sum: WeighingSum) -> Self {
        Self::Weighing { sum, logs: None }
    }
}

/// What is known of variables that grow without end, as they do if the problem is unbounded.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Runaway {
    /// The iteration since which they have seemed to. The weights are held fixed meanwhile.
    pub suspected_since: Option<u64>,
    pub rays_checked: usize,
    /// A point far along a ray of descent, once such a ray is proved. From then on the solve only
    /// seeks a feasible point.
    pub far_point: Option<Vec<f64>>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SelfTuned {
    pub phase: Phase,
    /// The step from z to z⁺. Between two iterations, its `start` is that of the next step.
    pub step: AdmmStep,
    /// The point z₀ of the last restart.
    pub anchor: Point,
    pub scales: Scales,
    pub restarts: Restarts,
    pub rebalancing: Rebalancing,
    pub runaway: Runaway,
    pub monitor: Monitor,
}

impl SelfTuned {
    /// Starts from zero. A warm start takes its place once the natural sizes have shown it to be
    /// near.
    pub fn new(local: &LocalProblem) -> Self {
        let zero = Point::zero(local);
        Self {
            phase: Phase::Sizing(Sizing::Extremes),
            step: AdmmStep::at(zero.clone(), Weights::uniform(local, 1.0, 1.0)),
            anchor: zero,
            scales: Scales::default(),
            restarts: Restarts::default(),
            rebalancing: Rebalancing::new(local),
            runaway: Runaway::default(),
            monitor: Monitor::new(local),
        }
    }

    /// Makes the next step start where the last one ended, with no extrapolation.
    pub fn restart_at_end(&mut self) {
        self.step.start.clone_from(&self.step.end);
        self.anchor.clone_from(&self.step.end);
    }

    /// Makes the next step start at another point.
    pub fn restart_at(&mut self, point: Point) {
        self.step.end = point;
        self.restart_at_end();
    }
}
