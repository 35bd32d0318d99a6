//! How far to extrapolate each step, when to restart, and the ρ to restart with.
//!
//! After a step from z to z⁺, the next one starts from z + α(z⁺ − z) + β(z₀ − z), where the
//! *anchor* z₀ is the point of the last restart. There are two kinds of step:
//!
//! - *Over-relaxed* steps have α = 1.8 and β = 0. They are fastest on well-conditioned problems.
//! - *Anchored* steps have α = 2k/(k + 1) and β = 1/(k + 1), k steps after the restart. This is the
//!   reflected Halpern iteration (Lu and Yang, 2024), which damps the oscillations of linear
//!   programs.
//!
//! A solve begins with over-relaxed steps. Each time that they fail to gain, anchored ones take
//! over for twice as many restarts as the time before. A restart moves the anchor to the present
//! point, and is the moment at which ρ is tuned.

use serde::{Deserialize, Serialize};

use crate::method::common::Point;

/// The α of an over-relaxed step. The iteration converges for any α below two, but oscillates near
/// it.
const RELAXATION: f64 = 1.8;
/// Over-relaxed steps restart after this many, which lets ρ move.
const RELAXED_STEPS: u64 = 10;
/// Each over-relaxed step must be this much shorter than the last, or anchored ones take over.
const RELAXED_RATE: f64 = 0.9;
/// Over-relaxation is blamed for slow progress only if the imbalance is within this factor of one.
/// Otherwise a wrong ρ is the likelier cause.
const SETTLED_IMBALANCE: f64 = 10.0;
/// The number of anchored restarts doubles at most so often, so that it fits its integer.
const MOST_FAILURES: u32 = 30;

/// During these first iterations, restarts come quickly so that ρ is found early.
const OPENING: u64 = 12;
/// No restart comes before this many steps, since fewer say little about ρ.
const FEWEST_STEPS: u64 = 3;
/// Anchored steps start slowly, so they get at least this many.
const FEWEST_ANCHORED_STEPS: u64 = 6;
/// The next three are PDLP's reasons to restart. The step has shrunk to this share of the first.
const SUFFICIENT_DECAY: f64 = 0.2;
/// Or it has shrunk to this share of the first, and is growing again.
const NECESSARY_DECAY: f64 = 0.8;
/// Or this share of all iterations has passed since the last restart.
const LONGEST_SHARE: f64 = 0.36;
/// While a rebalancing waits for a restart, this smaller share of all iterations is enough.
const LONGEST_SHARE_BEFORE_REBALANCING: f64 = 0.2;

/// An imbalance counts up to this factor, so one restart changes ρ by at most its square root.
const WIDEST_IMBALANCE: f64 = 1e4;
/// After a change, ρ is held until the iterations have grown by this factor.
const RHO_HOLD: f64 = 1.2;
/// An imbalance beyond this factor is corrected at once.
const FAR_OFF: f64 = 100.0;
/// The record of ρ's drift stays within this factor, so that a drift back can undo it.
const WIDEST_DRIFT: f64 = 1e12;

/// What the nodes agreed about the last step.
#[derive(Clone, Copy, Debug)]
pub(super) struct Progress {
    pub iteration: u64,
    /// The step's length in the method's own norm. It may grow under extrapolation, or after ρ has
    /// changed.
    pub step_length: f64,
    /// The ρ that would balance the distances covered since the last restart, over the present ρ.
    pub imbalance: f64,
    /// Whether the scales wait to be checked, which needs a restart.
    pub is_rebalancing_due: bool,
}

/// The factors α and β of an extrapolation.
#[derive(Clone, Copy, Debug)]
pub(super) struct Blend {
    alpha: f64,
    beta: f64,
}

impl Blend {
    /// z ← z + α(z⁺ − z) + β(z₀ − z).
    pub fn apply(self, z: &mut Point, end: &Point, anchor: &Point) {
        self.apply_to(&mut z.x, &end.x, &anchor.x);
        self.apply_to(&mut z.w, &end.w, &anchor.w);
        // The sums are linear in x, so they extrapolate with it and need no agreement.
        self.apply_to(&mut z.s, &end.s, &anchor.s);
    }

    fn apply_to(self, z: &mut [f64], end: &[f64], anchor: &[f64]) {
        for ((z, end), anchor) in z.iter_mut().zip(end).zip(anchor) {
            // In this form a coordinate that has not moved keeps its bits.
            *z += self.alpha * (end - *z) + self.beta * (anchor - *z);
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Decision {
    Continue(Blend),
    Restart { rho_factor: f64 },
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Restarts {
    /// The number of steps since the last restart.
    pub steps: u64,
    /// The lengths of the first and the last of those steps.
    first_length: f64,
    last_length: f64,
    /// Restarts left before over-relaxation is tried again; zero while it is in use.
    anchored_restarts: u64,
    /// How often over-relaxation has failed to gain.
    relaxation_failures: u32,
    /// The iteration of ρ's last change.
    rho_changed_at: u64,
    /// The product of ρ's changes since the opening. One is subtracted, so that the default is
    /// zero.
    rho_drift: f64,
}

impl Restarts {
    /// Takes a step's progress, and says where the next step starts.
    pub(super) fn decide(&mut self, progress: Progress) -> Decision {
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
                alpha: RELAXATION,
                beta: 0.0,
            };
        }
        // The new point takes k/(k + 1) of the reflection 2z⁺ − z, and the rest from the anchor.
        let weight = self.steps as f64 / (self.steps + 1) as f64;
        Blend {
            alpha: 2.0 * weight,
            beta: 1.0 - weight,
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

    /// Whether ρ is so wrong that it should change at once. The further it has drifted already, the
    /// larger an imbalance this takes.
    fn is_far_off(&self, imbalance: f64) -> bool {
        let drift = 1.0 + self.rho_drift;
        // The fourth root raises the bar slowly: tenfold after a drift by 1e4.
        let bar = (FAR_OFF * drift.max(1.0 / drift).sqrt().sqrt()).min(WIDEST_IMBALANCE);
        !(1.0 / bar..bar).contains(&imbalance)
    }

    /// The factor by which ρ changes at this restart.
    ///
    /// Early in a slow oscillation only x or only w moves, whatever ρ is. That looks like an
    /// imbalance. Correcting it at every restart would slow the moving side each time, and the
    /// oscillation would never get past its beginning. So ρ is held for growing spans.
    fn change_rho(&mut self, progress: Progress) -> f64 {
        let is_held = (progress.iteration as f64) < RHO_HOLD * self.rho_changed_at as f64;
        if is_held && !self.is_far_off(progress.imbalance) {
            return 1.0;
        }
        // The square root takes ρ halfway to the balance, on a logarithmic scale.
        let factor = progress
            .imbalance
            .clamp(1.0 / WIDEST_IMBALANCE, WIDEST_IMBALANCE)
            .sqrt();
        self.rho_changed_at = progress.iteration;
        if progress.iteration > OPENING {
            let drift = (1.0 + self.rho_drift) * factor;
            self.rho_drift = drift.clamp(1.0 / WIDEST_DRIFT, WIDEST_DRIFT) - 1.0;
        }
        factor
    }

    /// Chooses between over-relaxed and anchored steps, until the next restart.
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
