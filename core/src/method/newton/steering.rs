//! The prices of the first trial, and after each trial whether to stop and which prices to try
//! next.

use super::direction;
use super::hessian::Hessian;
use super::line::{Line, Verdict};
use super::proximal::Proximal;
use super::secants::Secants;
use super::state::{Curvature, Newton, Phase};
use super::trial::Findings;
use super::working::Working;
use crate::limits;
use crate::method::common::stopping::threshold;
use crate::method::common::{LocalProblem, Point, SharedRows, near_warm_start};
use crate::status::Status;

/// The dual function counts as maximized, and the centers move, once the rows' residual is this
/// share of the distance ‖x − x̄‖_T.
const INNER_ACCURACY: f64 = 1e-2;
/// From a warm start, the centers' first move is most of the way. An error in it would cost more
/// moves than a rough maximum saves steps.
const WARM_INNER_ACCURACY: f64 = 1e-3;
/// Up to this many rows, a Hessian takes no more bytes than the quasi-Newton steps that it saves.
const FEW_ROWS: usize = 32;
/// If a direction does not raise the dual function, it is computed again at most so many times,
/// with more damping or without the secants.
const RETRIES: usize = 4;

impl Newton {
    /// Prepares the first trial, once the natural sizes are known.
    pub(super) fn begin(&mut self, local: &LocalProblem, are_all_smooth: bool) {
        self.proximal = Proximal::new(local, &self.natural, are_all_smooth);
        self.working = Working::new(&local.rows, &self.natural);
        if let Some(point) = Point::warm_if_near(local, &self.natural) {
            self.prices.clone_from(&point.w);
            self.proximal.start_at(&point.x);
            self.working.start_at(&local.rows, &point.w);
            self.latest = point;
        }
        // With smooth quadratic costs and only working rows, the dual function is one quadratic. On
        // that, quasi-Newton steps converge almost as fast as Newton's, and send far less.
        let rows = self.working.rows.len();
        let is_quadratic = are_all_smooth && rows == local.rows.count();
        if rows > limits::hessian_rows(local.nodes) || (is_quadratic && rows > FEW_ROWS) {
            self.curvature = Curvature::Secants(Secants::new(is_quadratic));
        }
        self.choose_first_units(local);
        self.phase = Phase::Trial;
    }

    /// Ends the solve, or prepares the next trial.
    pub(super) fn steer(&mut self, local: &LocalProblem, findings: &Findings) {
        if let Some(phase) = self.ending(local, findings.residuals.worst()) {
            self.phase = phase;
            return;
        }
        let rows = &local.rows;
        let mut residual = self.working.squared_residual(rows, &self.latest);
        let enough = self.residual_that_moves_centers(local, findings);
        let is_mostly_noise = findings.hessian.is_none() && residual < findings.noise;
        match self.judge_line(findings) {
            // The outer loop: these prices are good enough for the present centers.
            _ if residual < enough => self.move_centers(local),
            // A step from sums that are mostly noise would spoil the secants. So the same prices
            // are tried again, with a finer Δ.
            _ if is_mostly_noise => {}
            // On a quadratic the sums at the best length can be interpolated, which saves a trial.
            Some((line, verdict)) if self.curvature.is_quadratic() => {
                let best = line.interpolate(&self.latest, verdict.best_length);
                residual = self.working.squared_residual(rows, &best);
                self.take_step(rows, &best, None);
            }
            Some((line, verdict)) if !verdict.is_full_step_good => {
                // The shorter step should be no worse than either end, and Δ must suit that.
                residual = residual.min(self.working.squared_residual(rows, &line.start));
                self.shorten_step(line, verdict);
            }
            // A new τ makes a new dual function, so the same prices are tried again on that.
            _ if self.proximal.correct_guess(&self.natural, &self.prices) => self.note_new_tau(),
            _ => self.take_step(rows, &self.latest.clone(), findings.hessian.as_ref()),
        }
        let room = limits::hessian_rows(local.nodes);
        self.working.choose(rows, &self.prices, &self.latest, room);
        self.choose_curvature(residual, room);
        self.choose_units(local, residual.max(enough).max(findings.noise), findings);
    }

    /// The phase that ends this method's work, if a trial with this relative `residual` calls for
    /// it.
    fn ending(&mut self, local: &LocalProblem, residual: f64) -> Option<Phase> {
        let settings = &local.settings;
        let has_converged = residual <= threshold(local);
        let status = match settings.iterations {
            Some(last) => (self.iteration >= last).then_some(Status::IterationsDone),
            None if has_converged => Some(Status::Converged),
            None => (self.iteration >= settings.max_iterations).then_some(Status::IterationLimit),
        };
        self.progress.observe(residual, &self.latest);
        // With a given number of iterations a solve runs on after converging, which is no stall.
        let has_stalled = !has_converged && self.progress.has_stalled();
        status
            .map(Phase::Done)
            .or(has_stalled.then_some(Phase::GivenUp))
    }

    /// The squared residual of the rows below which the centers move.
    fn residual_that_moves_centers(&self, local: &LocalProblem, findings: &Findings) -> f64 {
        // Variables that are as good as stationary gain nothing from new centers.
        if findings.residuals.dual <= threshold(local) {
            return 0.0;
        }
        let accuracy = match near_warm_start(local, &self.natural) {
            Some(_) => WARM_INNER_ACCURACY,
            None => INNER_ACCURACY,
        };
        accuracy * accuracy * findings.moved
    }

    /// The step that led to the last trial, if any, and what the trial has shown of it.
    fn judge_line(&mut self, findings: &Findings) -> Option<(Line, Verdict)> {
        let line = self.line.take()?;
        let verdict = match &mut self.curvature {
            Curvature::Secants(secants) => secants.learn(&line, &self.latest.s),
            Curvature::Hessians => {
                let verdict = findings.verdict?;
                self.working.adapt_damping(verdict.best_length);
                verdict
            }
        };
        Some((line, verdict))
    }

    fn move_centers(&mut self, local: &LocalProblem) {
        let tau = self.proximal.tau;
        (self.proximal).move_centers(local, &self.natural, &self.latest);
        if self.proximal.tau < tau {
            self.note_new_tau();
            self.progress.note_smaller_tau();
        }
    }

    /// Drops what is known of the dual function's curvature, which depends on τ.
    fn note_new_tau(&mut self) {
        self.working.is_sensitivity_stale = true;
        if let Curvature::Secants(secants) = &mut self.curvature {
            secants.forget();
        }
    }

    /// Makes the next trial that of the best length. If that length is only a guess, the shorter
    /// step is judged in its turn.
    fn shorten_step(&mut self, line: Line, verdict: Verdict) {
        let line = line.shortened(verdict.best_length);
        self.prices = line.end();
        self.line = (!verdict.is_bracketed).then_some(line);
    }

    /// Sets the next prices by a Newton or quasi-Newton step.
    fn take_step(&mut self, rows: &SharedRows, from: &Point, hessian: Option<&Hessian>) {
        self.proximal.steps += 1;
        for _ in 0..RETRIES {
            let direction = match &self.curvature {
                Curvature::Hessians => hessian
                    .and_then(|hessian| direction::newton(rows, from, &self.working, hessian)),
                Curvature::Secants(secants) => {
                    Some(direction::quasi_newton(rows, from, &self.working, secants))
                }
            };
            // If only rows outside the working set are off, the prices stay, and those rows join
            // it.
            let is_zero = |steps: &Vec<f64>| steps.iter().all(|&step| step == 0.0);
            if direction.as_ref().is_some_and(is_zero) {
                return;
            }
            self.line = direction.and_then(|direction| Line::new(rows, from, direction));
            match (&self.line, &mut self.curvature) {
                (Some(line), _) => {
                    self.prices = line.end();
                    return;
                }
                (None, Curvature::Hessians) => self.working.adapt_damping(0.0),
                (None, Curvature::Secants(secants)) => secants.forget(),
            }
        }
    }

    /// Changes to secants when the Hessian no longer fits, and back when they converge slowly and a
    /// Hessian would fit.
    fn choose_curvature(&mut self, residual: f64, room: usize) {
        let fits = self.working.rows.len() <= room;
        let other = match &mut self.curvature {
            Curvature::Hessians => (!fits).then(|| Curvature::Secants(Secants::new(false))),
            Curvature::Secants(secants) => {
                (secants.lags(residual) && fits).then_some(Curvature::Hessians)
            }
        };
        if let Some(other) = other {
            self.curvature = other;
            self.line = None;
        }
    }
}
