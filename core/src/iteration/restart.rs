//! How far to extrapolate each step, when to restart, and the ρ to restart with.
//!
//! Over-relaxed steps are fastest where the problem is well conditioned. Where they do not gain,
//! Halpern's anchored steps take over (Lu and Yang, 2024), for twice as long each time.

use serde::{Deserialize, Serialize};

const RELAXATION: f64 = 1.8;
/// During these first iterations, restarts come quickly so that ρ is found early.
const OPENING: u64 = 12;
/// Over-relaxed steps must shrink the residual by this factor each.
const RELAXED_RATE: f64 = 0.9;
/// One restart aims at most this far from the present ρ.
const RHO_REACH: f64 = 1e4;

/// What the nodes agreed about the last step.
#[derive(Clone, Copy, Debug)]
pub(super) struct Progress {
    pub iteration: u64,
    /// The length of the step in the method's own norm.
    pub residual: f64,
    /// The ρ that would balance the distances covered since the last restart, over the present ρ.
    pub imbalance: f64,
    /// Whether the scales wait to be checked, which needs a restart.
    pub is_balance_due: bool,
}

/// The next point lies these fractions of the way to the step's result, and to the last restart.
#[derive(Clone, Copy, Debug)]
pub(super) struct Blend {
    pub latest: f64,
    pub anchor: f64,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Decision {
    Continue(Blend),
    Restart { rho_factor: f64 },
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Schedule {
    /// Steps since the last restart.
    pub steps: u64,
    first_residual: f64,
    last_residual: f64,
    /// Restarts left before over-relaxation is tried again; zero while it is in use.
    anchored_restarts: u64,
    relaxation_failures: u32,
    rho_changed_at: u64,
    /// The product of ρ's changes since the opening, less one.
    rho_drift: f64,
}

impl Schedule {
    pub fn decide(&mut self, progress: Progress) -> Decision {
        self.steps += 1;
        if self.steps == 1 {
            self.first_residual = progress.residual;
        }
        let is_due = self.is_restart_due(progress);
        self.last_residual = progress.residual;
        if is_due {
            self.choose_mode(progress);
            self.steps = 0;
            return Decision::Restart {
                rho_factor: self.change_rho(progress),
            };
        }
        let weight = self.steps as f64 / (self.steps + 1) as f64;
        Decision::Continue(match self.anchored_restarts {
            0 => Blend {
                latest: RELAXATION,
                anchor: 0.0,
            },
            _ => Blend {
                latest: 2.0 * weight,
                anchor: 1.0 - weight,
            },
        })
    }

    fn is_restart_due(&self, progress: Progress) -> bool {
        let Progress {
            iteration,
            residual,
            imbalance,
            is_balance_due,
        } = progress;
        let has_gained = residual < 0.8 * self.first_residual;
        if self.steps >= 3 && (iteration <= OPENING || (!has_gained && self.is_far_off(imbalance)))
        {
            return true;
        }
        if self.anchored_restarts == 0 {
            return self.steps >= 10;
        }
        let share = self.steps as f64 / iteration as f64;
        let has_done_its_work =
            residual < 0.2 * self.first_residual || (has_gained && residual > self.last_residual);
        (self.steps >= 6 && (has_done_its_work || share > 0.36)) || (is_balance_due && share >= 0.2)
    }

    /// The further ρ has drifted, the more evidence it takes to hurry it on.
    fn is_far_off(&self, imbalance: f64) -> bool {
        let drift = 1.0 + self.rho_drift;
        let bar = (100.0 * drift.max(1.0 / drift).sqrt().sqrt()).min(RHO_REACH);
        !(1.0 / bar..bar).contains(&imbalance)
    }

    /// Early in a slow oscillation one side moves alone, whatever ρ is. Following that at every
    /// restart would keep the oscillation at its start for ever, so ρ is held for growing spans.
    fn change_rho(&mut self, progress: Progress) -> f64 {
        let is_held = (progress.iteration as f64) < 1.2 * self.rho_changed_at as f64;
        if is_held && !self.is_far_off(progress.imbalance) {
            return 1.0;
        }
        let factor = progress.imbalance.clamp(1.0 / RHO_REACH, RHO_REACH).sqrt();
        self.rho_changed_at = progress.iteration;
        if progress.iteration > OPENING {
            self.rho_drift = ((1.0 + self.rho_drift) * factor).clamp(1e-12, 1e12) - 1.0;
        }
        factor
    }

    fn choose_mode(&mut self, progress: Progress) {
        if self.anchored_restarts > 0 {
            self.anchored_restarts -= 1;
            return;
        }
        let expected =
            (1..self.steps).fold(self.first_residual, |residual, _| residual * RELAXED_RATE);
        let is_rho_settled = (0.1..10.0).contains(&progress.imbalance);
        if progress.iteration > OPENING && is_rho_settled && progress.residual > expected {
            self.relaxation_failures = (self.relaxation_failures + 1).min(30);
            self.anchored_restarts = 1 << self.relaxation_failures;
        }
    }
}

/// Decides when the scales are worth changing: only while convergence is slow.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Balance {
    last_iteration: u64,
    last_residual: f64,
    step: f64,
    longest_step: f64,
    /// Σ |δx| since the last check.
    pub variable_travel: Vec<f64>,
    /// Σ |δw| since the last check.
    pub row_travel: Vec<f64>,
}

impl Balance {
    pub fn new(variables: usize, rows: usize) -> Self {
        Self {
            last_iteration: 0,
            last_residual: 1.0,
            step: 0.0,
            longest_step: 0.0,
            variable_travel: vec![0.0; variables],
            row_travel: vec![0.0; rows],
        }
    }

    pub fn is_due(&self, iteration: u64) -> bool {
        iteration >= self.last_iteration + 25.max(self.last_iteration / 4)
    }

    /// Notes the length of a step, in a norm that does not depend on ρ where that is balanced.
    pub fn observe(&mut self, step: f64) {
        self.step = step;
        self.longest_step = self.longest_step.max(step);
    }

    /// Makes the check, given the worst relative residual. Returns whether to rebalance, which
    /// costs four agreements and makes dense costs factor anew.
    pub fn check(&mut self, iteration: u64, residual: f64) -> bool {
        let gain = (self.last_iteration..iteration).fold(1.0, |gain, _| gain * 0.87);
        let is_slow = residual > gain * self.last_residual
            && self.step >= gain * gain.sqrt() * self.longest_step;
        // Steps can shrink fast while a badly scaled variable lags, but not for long unnoticed.
        let is_hidden = residual > gain * self.last_residual && iteration > 100;
        (self.last_iteration, self.last_residual, self.longest_step) =
            (iteration, residual, self.step);
        is_slow || is_hidden
    }

    pub fn forget_travel(&mut self) {
        self.variable_travel.fill(0.0);
        self.row_travel.fill(0.0);
    }
}
