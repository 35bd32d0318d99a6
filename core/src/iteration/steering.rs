//! Between two steps: the point from which the next starts, and its ρ and Δ.

use super::level::sum_unit;
use super::restart::{Decision, Progress};
use super::state::{Phase, Point, Sum};
use super::stopping::{Residuals, threshold};
use super::weighing::COSTLESS_RHO;
use super::{Iteration, Status, unbounded};

/// ρ stays within this factor of the natural cost, so that a solve that drifts comes to a steady pace.
const RHO_RANGE: f64 = 1e30;
/// While a ray is suspected, Δ follows this share of the step.
const RUNAWAY_RESOLUTION: f64 = 1e-8;
/// An imbalance of this size doubles or halves ρ at a restart.
const LEAST_PUSH: f64 = 4.0;

impl Iteration {
    /// Chooses the point from which the next step starts.
    pub(super) fn move_on(&mut self) {
        let (settings, state) = (&self.local.settings, &mut self.state);
        if settings.iterations.is_none() && state.iteration >= settings.max_iterations {
            state.phase = Phase::Done(Status::IterationLimit);
            return;
        }
        state.phase = Phase::Step;
        let (rho, [step, since_restart]) = (state.metric.rho, state.moves);
        let Point { w, s, .. } = &state.latest;
        let multiplier_step = state.metric.multiplier_distance(w, &state.current.w) / (rho * rho);
        let plain = step + multiplier_step;
        let cross: f64 = (0..w.len())
            .map(|row| (w[row] - state.current.w[row]) * (s[row] - state.current.s[row]))
            .sum();
        // The sums are known to a fraction of a percent, so the difference is not trusted below that.
        let residual = (plain - 2.0 * cross / rho).max(0.01 * plain).sqrt();
        let span = (state.iteration as f64 / 20.0).max(state.schedule.steps as f64 / 4.0);
        // A runaway's steps stay long, but its rows must settle far below them.
        let length = if state.held_since.is_some() {
            RUNAWAY_RESOLUTION * residual
        } else {
            residual
        };
        state.quantizer.follow(
            length,
            (step.sqrt(), multiplier_step.sqrt()),
            state.magnitude,
            span,
        );
        if step > 0.0 {
            state.move_units = [step, step.max(since_restart)].map(sum_unit);
        }
        if settings.rho.is_some() {
            state.start_from_latest();
        } else {
            self.extrapolate(residual);
        }
    }

    fn extrapolate(&mut self, residual: f64) {
        let imbalance = towards_the_laggard(
            self.imbalance(),
            self.state.residuals,
            threshold(&self.local),
        );
        let is_held = unbounded::holds_weights(&self.frame, &self.state);
        let state = &mut self.state;
        let add_travel = |travel: &mut [f64], new: &[f64], old: &[f64]| {
            (0..new.len()).for_each(|at| travel[at] += (new[at] - old[at]).abs())
        };
        add_travel(
            &mut state.balance.variable_travel,
            &state.latest.x,
            &state.current.x,
        );
        add_travel(
            &mut state.balance.row_travel,
            &state.latest.w,
            &state.current.w,
        );
        state.balance.observe(residual * state.metric.rho.sqrt());
        let is_balance_due = state.balance.is_due(state.iteration) && state.held_since.is_none();
        match state.schedule.decide(Progress {
            iteration: state.iteration,
            residual,
            imbalance,
            is_balance_due,
        }) {
            Decision::Continue(blend) => state.current.blend(blend, &state.latest, &state.anchor),
            Decision::Restart { rho_factor } => {
                let rho_factor = if is_held {
                    rho_factor.max(1.0)
                } else {
                    rho_factor
                };
                if !is_held {
                    state.held_since = None;
                }
                state.start_from_latest();
                let least = if state.far_point.is_some() {
                    COSTLESS_RHO
                } else {
                    1.0 / RHO_RANGE
                };
                state.metric.rho = (state.metric.rho * rho_factor)
                    .clamp(least * state.natural.cost, RHO_RANGE * state.natural.cost);
                state.quantizer.anticipate(rho_factor);
                state.move_units[1] = state.move_units[0];
                if is_balance_due {
                    self.check_balance();
                }
            }
        }
    }

    /// The multipliers' distance from the last restart over the variables', in units of ρ.
    fn imbalance(&self) -> f64 {
        let state = &self.state;
        let variables = state.moves[usize::from(state.schedule.steps > 0)].sqrt();
        let multipliers = state
            .metric
            .multiplier_distance(&state.latest.w, &state.anchor.w)
            .sqrt()
            / state.metric.rho;
        // Moves within the noise of a fixed Δ say nothing about ρ.
        let noise = self.local.settings.delta.map_or(0.0, |delta| {
            4.0 * delta * state.metric.row_weights.iter().sum::<f64>().sqrt()
        });
        if variables.max(multipliers) <= noise * (state.schedule.steps + 1) as f64 {
            1.0
        } else {
            multipliers / variables
        }
    }

    fn check_balance(&mut self) {
        let state = &mut self.state;
        match state.balance.check(
            state.iteration,
            state.residuals.primal.max(state.residuals.dual),
        ) {
            true => {
                state.phase = Phase::Sum {
                    sum: Sum::Travel,
                    levels: None,
                }
            }
            false => state.balance.forget_travel(),
        }
    }
}

/// Once one residual is within the tolerance, its side's moves are mostly noise, which a ρ that favours
/// it would only amplify. So ρ then works for the other side, whatever the distances say.
fn towards_the_laggard(imbalance: f64, residuals: Residuals, threshold: f64) -> f64 {
    match (residuals.primal <= threshold, residuals.dual <= threshold) {
        (false, true) => imbalance.max(LEAST_PUSH),
        (true, false) => imbalance.min(1.0 / LEAST_PUSH),
        _ => imbalance,
    }
}
