//! Between two steps: the point from which the next starts, and its ρ and Δ.

use super::Qdpj;
use super::quantizer::StepLength;
use super::restarts::{Decision, Progress};
use super::state::{Moves, Phase, WeighingSum};
use super::unbounded::COSTLESS_RHO;
use crate::method::common::encoding::sum_unit;
use crate::method::common::stopping::threshold;
use crate::status::Status;

/// ρ stays within this factor of the natural cost, so that a drifting solve comes to a steady pace.
const RHO_RANGE: f64 = 1e30;
/// Warm solves of a few iterations each are parts of one long solve, which a ρ that is chosen
/// afresh in each would keep swinging. So a restart changes ρ by at most two in solves of this many
/// iterations, and by far less in shorter ones.
const DOUBLING_BUDGET: f64 = 30.0;
/// An imbalance of this size doubles or halves ρ at a restart.
const LEAST_PUSH: f64 = 4.0;
/// The moves are agreed to a fraction of a percent, so a difference of them is not trusted below
/// this share.
const TRUSTED_SHARE: f64 = 0.01;
/// While a ray is suspected, Δ follows this share of the step. The steps stay long, but the rows
/// must settle far below them.
const RUNAWAY_RESOLUTION: f64 = 1e-8;
/// The noise of quantizing is taken to add up over one in so many of all steps, or of those since
/// the last restart. Smaller numbers make Δ finer, for more bits and no fewer iterations.
const NOISE_MEMORY: f64 = 20.0;
const NOISE_MEMORY_SINCE_RESTART: f64 = 4.0;
/// A fixed Δ moves a multiplier by up to this many steps of Δ, which says nothing about ρ.
const NOISE_IN_DELTAS: f64 = 4.0;

impl Qdpj {
    pub(super) fn prepare_next_step(&mut self) {
        let settings = &self.local.settings;
        if settings.iterations.is_none() && self.all_iterations() >= settings.max_iterations {
            self.state.phase = Phase::done(Status::IterationLimit);
            return;
        }
        self.state.phase = Phase::Step;
        let length = self.step_length();
        self.choose_units(length);
        if self.is_self_tuned() {
            self.extrapolate_or_restart(length.whole);
        } else {
            self.state.start_from_latest();
        }
    }

    /// In the norm in which the method contracts: ‖δx‖²_T + ‖δw‖²_R⁻¹/ρ² − 2 δwᵀAδx/ρ.
    fn step_length(&self) -> StepLength {
        let state = &self.state;
        let (old, new) = (&state.current, &state.latest);
        let rho = state.metric.rho;
        let variables = state.moves.step;
        let multipliers = state.metric.multiplier_distance(&new.w, &old.w) / (rho * rho);
        let cross: f64 = (0..new.w.len())
            .map(|row| (new.w[row] - old.w[row]) * (new.s[row] - old.s[row]))
            .sum();
        let squares = variables + multipliers;
        StepLength {
            whole: (squares - 2.0 * cross / rho)
                .max(TRUSTED_SHARE * squares)
                .sqrt(),
            variables: variables.sqrt(),
            multipliers: multipliers.sqrt(),
        }
    }

    /// Sets Δ, and the units of the moves, for the next agreement.
    fn choose_units(&mut self, mut length: StepLength) {
        let state = &mut self.state;
        if state.held_since.is_some() {
            length.whole *= RUNAWAY_RESOLUTION;
        }
        let noisy_steps = f64::max(
            state.iteration as f64 / NOISE_MEMORY,
            state.restarts.steps as f64 / NOISE_MEMORY_SINCE_RESTART,
        );
        state.quantizer.follow(length, state.magnitude, noisy_steps);

        let Moves {
            step,
            since_restart,
        } = state.moves;
        if step > 0.0 {
            state.move_units.step = sum_unit(step);
            state.move_units.since_restart = sum_unit(step.max(since_restart));
        }
    }

    fn extrapolate_or_restart(&mut self, step_length: f64) {
        let imbalance = self.towards_the_laggard(self.imbalance());
        let state = &mut self.state;
        state.rebalancing.add_travel(&state.current, &state.latest);
        state
            .rebalancing
            .observe(step_length * state.metric.rho.sqrt());
        let progress = Progress {
            iteration: state.iteration,
            step_length,
            imbalance,
            is_rebalancing_due: state.rebalancing.is_due(state.iteration)
                && state.held_since.is_none(),
        };
        match state.restarts.decide(progress) {
            Decision::Continue(blend) => state.current.blend(blend, &state.latest, &state.anchor),
            Decision::Restart { rho_factor } => {
                self.restart(rho_factor);
                if progress.is_rebalancing_due {
                    self.rebalance_if_slow();
                }
            }
        }
    }

    fn restart(&mut self, mut rho_factor: f64) {
        if let Some(budget) = self.local.warm_budget() {
            let share = budget as f64 / DOUBLING_BUDGET;
            let reach = 1.0 + share * share;
            rho_factor = rho_factor.clamp(1.0 / reach, reach);
        }
        if self.holds_weights() {
            rho_factor = rho_factor.max(1.0);
        } else {
            self.state.held_since = None;
        }
        let state = &mut self.state;
        let least = if state.far_point.is_some() {
            COSTLESS_RHO
        } else {
            1.0 / RHO_RANGE
        };
        let cost = state.natural.cost;
        state.metric.rho = (state.metric.rho * rho_factor).clamp(least * cost, RHO_RANGE * cost);
        state.move_units.since_restart = state.move_units.step;
        state.start_from_latest();
    }

    /// The multipliers' distance from the last restart over the variables', in units of ρ. It is
    /// one at the best ρ (as PDLP's primal weight).
    fn imbalance(&self) -> f64 {
        let state = &self.state;
        let metric = &state.metric;
        let variables = match state.restarts.steps {
            0 => state.moves.step.sqrt(),
            _ => state.moves.since_restart.sqrt(),
        };
        let multipliers = metric
            .multiplier_distance(&state.latest.w, &state.anchor.w)
            .sqrt()
            / metric.rho;
        let delta = self.local.settings.delta.unwrap_or(0.0);
        let noise = NOISE_IN_DELTAS * delta * metric.total_row_weight().sqrt();
        if variables.max(multipliers) <= noise * (state.restarts.steps + 1) as f64 {
            return 1.0;
        }
        multipliers / variables
    }

    /// Once one residual is within the tolerance, its side's moves are mostly noise, which a ρ that
    /// favours it would only amplify. So ρ then works for the other, whatever the distances say.
    fn towards_the_laggard(&self, imbalance: f64) -> f64 {
        let residuals = self.state.residuals;
        let threshold = threshold(&self.local);
        match (residuals.primal <= threshold, residuals.dual <= threshold) {
            (false, true) => imbalance.max(LEAST_PUSH),
            (true, false) => imbalance.min(1.0 / LEAST_PUSH),
            _ => imbalance,
        }
    }

    fn rebalance_if_slow(&mut self) {
        let state = &mut self.state;
        if state
            .rebalancing
            .is_slow(state.iteration, state.residuals.worst())
        {
            state.phase = Phase::weighing(WeighingSum::Travel);
        } else {
            state.rebalancing.forget_travel();
        }
    }
}
