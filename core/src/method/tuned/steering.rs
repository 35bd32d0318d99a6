//! Between two steps: the point from which the next one starts, and its ρ and Δ.

use super::restarts::{Decision, Progress};
use super::state::{COSTLESS_RHO, Phase, SelfTuned, WeighingSum};
use crate::method::admm::step::StepLength;
use crate::method::common::LocalProblem;
use crate::method::common::stopping::threshold;
use crate::status::Status;

/// ρ stays within this factor of the cost's natural size, so that a solve which drifts away comes
/// to a steady pace.
const RHO_RANGE: f64 = 1e30;
/// Warm solves of a few iterations each are parts of one long solve, which would keep swinging if
/// each chose its ρ afresh. So in solves of K iterations, a restart changes ρ by a factor of at
/// most 1 + (K/`DOUBLING_BUDGET`)².
const DOUBLING_BUDGET: f64 = 30.0;
/// An imbalance of this size doubles or halves ρ at a restart.
const LEAST_PUSH: f64 = 4.0;
/// While variables seem to run away, Δ follows only this share of the step. The steps stay long,
/// but the rows must settle far below them before a ray can be proved.
const RUNAWAY_RESOLUTION: f64 = 1e-8;
/// k steps after a restart, the noise of quantizing is taken to have added up over at least k
/// divided by this many steps.
const NOISE_MEMORY_SINCE_RESTART: f64 = 4.0;
/// A fixed Δ moves a multiplier by up to this many steps of Δ, which says nothing about ρ.
const NOISE_IN_DELTAS: f64 = 4.0;

impl SelfTuned {
    /// Prepares the next iteration, unless the limit has been reached.
    pub(super) fn prepare_next_step(&mut self, local: &LocalProblem) {
        if self.monitor.is_at_limit(local) {
            self.phase = Phase::Done(Status::IterationLimit.into());
            return;
        }
        self.phase = Phase::Step;
        let length = self.step.length(self.monitor.exchange.moves.step);
        self.choose_precision(length);
        self.extrapolate_or_restart(local, length.whole);
    }

    fn choose_precision(&mut self, mut length: StepLength) {
        if self.runaway.suspected_since.is_some() {
            length.whole *= RUNAWAY_RESOLUTION;
        }
        let since_restart = self.restarts.steps as f64 / NOISE_MEMORY_SINCE_RESTART;
        let noisy_steps = self.monitor.noisy_steps().max(since_restart);
        self.monitor.exchange.follow(length, noisy_steps);
    }

    fn extrapolate_or_restart(&mut self, local: &LocalProblem, step_length: f64) {
        let iteration = self.monitor.iteration;
        self.rebalancing.observe(&self.step, step_length);
        let progress = Progress {
            iteration,
            step_length,
            imbalance: self.favour_lagging_residual(local, self.imbalance(local)),
            is_rebalancing_due: self.rebalancing.is_due(iteration)
                && self.runaway.suspected_since.is_none(),
        };
        match self.restarts.decide(progress) {
            Decision::Continue(blend) => {
                blend.apply(&mut self.step.start, &self.step.end, &self.anchor)
            }
            Decision::Restart { rho_factor } => {
                self.restart(local, rho_factor);
                // New weights change the iteration itself, so they can come only at a restart.
                let residual = self.monitor.residuals.worst();
                if progress.is_rebalancing_due && self.rebalancing.is_slow(iteration, residual) {
                    self.phase = Phase::weighing(WeighingSum::PathLength);
                }
            }
        }
    }

    fn restart(&mut self, local: &LocalProblem, mut rho_factor: f64) {
        if let Some(budget) = local.warm_budget() {
            let share = budget as f64 / DOUBLING_BUDGET;
            let most = 1.0 + share * share;
            rho_factor = rho_factor.clamp(1.0 / most, most);
        }
        if self.awaits_settled_rows(local) {
            // A smaller ρ would lengthen the steps, and stir the rows up again.
            rho_factor = rho_factor.max(1.0);
        } else {
            self.runaway.suspected_since = None;
        }
        let least = match self.runaway.far_point {
            Some(_) => COSTLESS_RHO,
            None => 1.0 / RHO_RANGE,
        };
        let (rho, cost) = (&mut self.step.weights.rho, self.monitor.natural.cost);
        *rho = (*rho * rho_factor).clamp(least * cost, RHO_RANGE * cost);
        // The move since the restart begins again at the size of one step.
        let units = &mut self.monitor.exchange.move_units;
        units.since_restart = units.step;
        self.restart_at_end();
    }

    /// The distance that the multipliers have covered since the last restart, over ρ times that of
    /// the variables. It is one at the best ρ, as with PDLP's primal weight.
    fn imbalance(&self, local: &LocalProblem) -> f64 {
        let (weights, moves) = (&self.step.weights, self.monitor.exchange.moves);
        let variables = match self.restarts.steps {
            0 => moves.step.sqrt(),
            _ => moves.since_restart.sqrt(),
        };
        let squared = weights.multiplier_distance(&self.step.end.w, &self.anchor.w);
        let multipliers = squared.sqrt() / weights.rho;
        let delta = local.quantizer.fixed_delta().unwrap_or(0.0);
        let noise = NOISE_IN_DELTAS * delta * weights.row_total().sqrt();
        if variables.max(multipliers) <= noise * (self.restarts.steps + 1) as f64 {
            return 1.0;
        }
        multipliers / variables
    }

    /// Once one residual is within the tolerance, the moves on its side are mostly noise. So ρ then
    /// works for the other residual, whatever the distances say. A larger ρ lowers the primal one.
    fn favour_lagging_residual(&self, local: &LocalProblem, imbalance: f64) -> f64 {
        let (residuals, threshold) = (self.monitor.residuals, threshold(local));
        match (residuals.primal <= threshold, residuals.dual <= threshold) {
            (false, true) => imbalance.max(LEAST_PUSH),
            (true, false) => imbalance.min(1.0 / LEAST_PUSH),
            _ => imbalance,
        }
    }
}
