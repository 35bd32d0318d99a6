//! How far to extrapolate each step, when to restart, and the ρ to restart with.
//!
//! Over-relaxed steps are fastest where the problem is well conditioned. Where they do not gain,
//! Halpern's anchored steps take over (Lu and Yang, 2024), for twice as long each time.

use serde::{Deserialize, Serialize};

/// How far an over-relaxed step goes. It converges below two, but near that it oscillates.
const RELAXATION: f64 = 1.8;
/// Over-relaxed steps restart after this many, which lets ρ move.
const RELAXED_STEPS: u64 = 10;
/// Each must shorten the step by this factor, or anchored ones take over.
const RELAXED_RATE: f64 = 0.9;
/// They are blamed only if the imbalance is within this factor of one. Otherwise it is ρ's fault.
const SETTLED_IMBALANCE: f64 = 10.0;
/// Bounds the doubling of the anchored spell, so that it fits its integer.
const MOST_FAILURES: u32 = 30;

/// During these first iterations, restarts come quickly so that ρ is found early.
const OPENING: u64 = 12;
/// No restart comes before this many steps, since fewer say little about ρ.
const FEWEST_STEPS: u64 = 3;
/// Anchored steps start slowly, so they get at least this many.
const FEWEST_ANCHORED_STEPS: u64 = 6;
/// PDLP's three reasons to restart: the step has shrunk to this share of the first;
const SUFFICIENT_DECAY: f64 = 0.2;
/// it has shrunk to this share, and grows again;
const NECESSARY_DECAY: f64 = 0.8;
/// or this share of all iterations has passed since the last restart.
const LONGEST_SHARE: f64 = 0.36;
/// While a rebalancing waits for a restart, this share is enough.
const LONGEST_SHARE_BEFORE_REBALANCING: f64 = 0.2;

/// One restart aims at most this far from the present ρ.
const RHO_REACH: f64 = 1e4;
/// After a change, ρ is held until the iterations have grown by this factor.
const RHO_HOLD: f64 = 1.2;
/// An imbalance beyond this factor is corrected at once.
const FAR_OFF: f64 = 100.0;
/// Bounds the record of ρ's drift, so that it can be undone.
const WIDEST_DRIFT: f64 = 1e12;

/// What the nodes agreed about the last step.
#[derive(Clone, Copy, Debug)]
pub(super) struct Progress {
    pub iteration: u64,
    /// In the method's own norm. It may grow under extrapolation, or after ρ has changed.
    pub step_length: f64,
    /// The ρ that would balance the distances covered since the last restart, over the present ρ.
    pub imbalance: f64,
    /// Whether the scales wait to be checked, which needs a restart.
    pub is_rebalancing_due: bool,
}

/// The next point lies these fractions of the way to the step's result, and to the last restart.
#[derive(Clone, Copy, Debug)]
pub(super) struct Blend {
    latest: f64,
    anchor: f64,
}

impl Blend {
    pub fn apply(self, own: &mut [f64], latest: &[f64], anchor: &[f64]) {
        for ((own, latest), anchor) in own.iter_mut().zip(latest).zip(anchor) {
            // In this form a coordinate that has not moved keeps its bits.
            *own += self.latest * (latest - *own) + self.anchor * (anchor - *own);
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Decision {
    Continue(Blend),
    Restart { rho_factor: f64 },
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Restarts {
    /// Steps since the last restart.
    pub steps: u64,
    first_length: f64,
    last_length: f64,
    /// Restarts left before over-relaxation is tried again; zero while it is in use.
    anchored_restarts: u64,
    relaxation_failures: u32,
    rho_changed_at: u64,
    /// The product of ρ's changes since the opening, less one.
    rho_drift: f64,
}

impl Restarts {
    pub fn decide(&mut self, progress: Progress) -> Decision {
        self.steps += 1;
        if self.steps == 1 {
            self.first_length = progress.step_length;
        }
        let is_due = self.is_due(progress);
        self.last_length = progress.step_length;
        if !is_due {
            return Decision::Continue(self.blend());
        }
        self.choose_mode(progress);
        self.steps = 0;
        Decision::Restart {
            rho_factor: self.change_rho(progress),
        }
    }

    fn is_anchored(&self) -> bool {
        self.anchored_restarts > 0
    }

    fn blend(&self) -> Blend {
        if !self.is_anchored() {
            return Blend {
                latest: RELAXATION,
                anchor: 0.0,
            };
        }
        // The reflected Halpern step: k/(k + 1) of 2T(z) − z, and the rest of the anchor.
        let weight = self.steps as f64 / (self.steps + 1) as f64;
        Blend {
            latest: 2.0 * weight,
            anchor: 1.0 - weight,
        }
    }

    fn is_due(&self, progress: Progress) -> bool {
        let length = progress.step_length;
        let has_gained = length < NECESSARY_DECAY * self.first_length;
        let needs_new_rho =
            progress.iteration <= OPENING || (!has_gained && self.is_far_off(progress.imbalance));
        if needs_new_rho && self.steps >= FEWEST_STEPS {
            return true;
        }
        if !self.is_anchored() {
            return self.steps >= RELAXED_STEPS;
        }
        let share = self.steps as f64 / progress.iteration as f64;
        if progress.is_rebalancing_due && share >= LONGEST_SHARE_BEFORE_REBALANCING {
            return true;
        }
        let has_done_its_work = length < SUFFICIENT_DECAY * self.first_length
            || (has_gained && length > self.last_length)
            || share > LONGEST_SHARE;
        has_done_its_work && self.steps >= FEWEST_ANCHORED_STEPS
    }

    /// The further ρ has drifted, the more evidence it takes to hurry it on.
    fn is_far_off(&self, imbalance: f64) -> bool {
        let drift = 1.0 + self.rho_drift;
        let bar = (FAR_OFF * drift.max(1.0 / drift).sqrt().sqrt()).min(RHO_REACH);
        !(1.0 / bar..bar).contains(&imbalance)
    }

    /// Early in a slow oscillation one side moves alone, whatever ρ is. Following that at every
    /// restart would keep the oscillation at its start for ever, so ρ is held for growing spans.
    fn change_rho(&mut self, progress: Progress) -> f64 {
        let is_held = (progress.iteration as f64) < RHO_HOLD * self.rho_changed_at as f64;
        if is_held && !self.is_far_off(progress.imbalance) {
            return 1.0;
        }
        // Halfway there, as a ratio.
        let factor = progress.imbalance.clamp(1.0 / RHO_REACH, RHO_REACH).sqrt();
        self.rho_changed_at = progress.iteration;
        if progress.iteration > OPENING {
            let drift = (1.0 + self.rho_drift) * factor;
            self.rho_drift = drift.clamp(1.0 / WIDEST_DRIFT, WIDEST_DRIFT) - 1.0;
        }
        factor
    }

    fn choose_mode(&mut self, progress: Progress) {
        if self.is_anchored() {
            self.anchored_restarts -= 1;
            return;
        }
        let expected = (1..self.steps).fold(self.first_length, |length, _| length * RELAXED_RATE);
        let is_rho_settled =
            (1.0 / SETTLED_IMBALANCE..SETTLED_IMBALANCE).contains(&progress.imbalance);
        if progress.iteration > OPENING && is_rho_settled && progress.step_length > expected {
            self.relaxation_failures = (self.relaxation_failures + 1).min(MOST_FAILURES);
            self.anchored_restarts = 1 << self.relaxation_failures;
        }
    }
}
