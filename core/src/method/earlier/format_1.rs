//! Format 1. The fields that only steered the solve are read past. The solve finds its sizes and
//! weights anew, and goes on from the stored point.

use serde::Deserialize;

use super::format_3::{Admm, Exchange3};
use crate::method::admm::monitor::Ending;
use crate::method::admm::stall::Stall;
use crate::method::common::{LocalProblem, Point};
use crate::method::tuned::state::{Phase, SelfTuned};
use crate::status::Status;

#[derive(Deserialize)]
pub struct Format1 {
    phase: Phase1,
    agreements: u64,
    iteration: u64,
    metric: Metric1,
    points: [Point; 3],
    lambda_and_rho_d_hat: [Vec<f64>; 2],
    exchange: Exchange3,
    _has_run_away: bool,
    black_box_value: Option<f64>,
    _worst_residual: f64,
    _restarts: (u64, f64, f64, u64, u32, u64, f64),
    _rebalancing: (u64, [f64; 3], [Vec<f64>; 2]),
    _monitor: ([Vec<f64>; 4], f64, Option<u64>, u64, Vec<f64>),
    stall: Option<Stall>,
}

#[derive(Deserialize)]
enum Phase1 {
    Sizes,
    Sum { _sum: u32, _logs: Option<Vec<i32>> },
    Step,
    Resend,
    FinalCheck,
    Done(Ending1),
}

#[derive(Deserialize)]
enum Ending1 {
    Converged,
    ResolutionLimit,
    IterationsDone,
    IterationLimit,
    Infeasible(Vec<usize>),
    Unbounded,
}

impl From<Ending1> for Ending {
    fn from(ending: Ending1) -> Self {
        match ending {
            Ending1::Converged => Status::Converged.into(),
            Ending1::ResolutionLimit => Status::ResolutionLimit.into(),
            Ending1::IterationsDone => Status::IterationsDone.into(),
            Ending1::IterationLimit => Status::IterationLimit.into(),
            Ending1::Unbounded => Status::Unbounded.into(),
            Ending1::Infeasible(conflict) => Self {
                status: Status::Infeasible,
                conflict,
            },
        }
    }
}

#[derive(Deserialize)]
struct Metric1 {
    _rhos: [f64; 2],
    _weights_and_scales: [Vec<f64>; 6],
    _loose: Vec<(usize, f64)>,
    is_costless: bool,
}

impl Format1 {
    pub fn migrate(self, local: &LocalProblem) -> Box<Admm> {
        let mut fresh = SelfTuned::new(local);
        let [mut start, mut end, _] = self.points;
        match self.phase {
            Phase1::Sizes | Phase1::Sum { .. } | Phase1::Step => {}
            // A step that was not yet agreed is taken again.
            Phase1::Resend => end.x.clone_from(&start.x),
            Phase1::FinalCheck => start.clone_from(&end),
            Phase1::Done(ending) => {
                // Format 1 reported no prices where there were no costs.
                if self.metric.is_costless && matches!(ending, Ending1::Converged) {
                    end.w.fill(0.0);
                }
                fresh.phase = Phase::Done(ending.into());
            }
        }
        Box::new(Admm {
            phase: fresh.phase,
            agreements: self.agreements,
            iteration: self.iteration,
            natural: fresh.monitor.natural,
            weights: fresh.step.weights,
            scales: fresh.scales,
            points: [start.clone(), end, start],
            local_multipliers: Vec::new(),
            lambda_and_rho_d_hat: self.lambda_and_rho_d_hat,
            exchange: self.exchange,
            black_box_value: self.black_box_value,
            residuals: fresh.monitor.residuals,
            checked: None,
            restarts: fresh.restarts,
            rebalancing: fresh.rebalancing,
            stall: self.stall,
            runaway: fresh.runaway,
        })
    }
}
