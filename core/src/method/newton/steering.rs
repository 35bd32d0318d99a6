//! Between two trials: whether to stop, and else the next prices.

use super::direction;
use super::hessian::Hessian;
use super::line::{Line, Verdict};
use super::secants::Secants;
use super::solve::{Curvature, Phase, Solve};
use super::trial::Findings;
use crate::limits;
use crate::method::LocalProblem;
use crate::method::common::rows::SharedRows;
use crate::method::common::stopping::threshold;
use crate::method::qdpj::Point;
use crate::status::Status;

/// The prices suit the centers once the rows' residual is this share of the move from them.
const INNER_ACCURACY: f64 = 1e-2;
/// A warm start's first move is most of the way, so an error in it costs more moves than it saves
/// steps.
const WARM_INNER_ACCURACY: f64 = 1e-3;
/// Up to this many rows, a Hessian takes no more bytes than the quasi-Newton steps that it saves.
const FEW_ROWS: usize = 32;
/// The noise of quantizing the sums, as a share of their residual. A Newton step may gain many
/// digits, and a quasi-Newton step gains about one.
const NEWTON_NOISE: f64 = 1e-4;
const QUASI_NEWTON_NOISE: f64 = 1e-2;
/// A model that gives no rising direction is damped further, or forgotten, so many times.
const RETRIES: usize = 4;

impl Solve {
    /// Secants where there is no room for a Hessian, or where the dual function is one quadratic.
    pub fn first_curvature(&self, local: &LocalProblem, are_all_smooth: bool) -> Curvature {
        let equalities = self.working.rows.len();
        let is_quadratic = are_all_smooth && equalities == local.a.rows();
        if equalities > limits::hessian_rows(local.nodes) || (is_quadratic && equalities > FEW_ROWS)
        {
            Curvature::Secants(Secants::new(is_quadratic))
        } else {
            Curvature::Hessians
        }
    }

    pub fn steer(&mut self, local: &LocalProblem, rows: &SharedRows, findings: &Findings) {
        if let Some(phase) = self.ending(local, findings.residuals.worst()) {
            self.phase = phase;
            return;
        }
        let mut residual = self.working.squared_residual(rows, &self.latest);
        let accuracy = match self.is_warm(local) {
            true => WARM_INNER_ACCURACY,
            false => INNER_ACCURACY,
        };
        // Variables that are as good as stationary gain nothing from new centers.
        let enough = match findings.residuals.dual <= threshold(local) {
            true => 0.0,
            false => accuracy * accuracy * findings.moved,
        };
        let is_blurred = findings.hessian.is_none() && residual < findings.noise;
        match self.judge_line(findings) {
            _ if residual < enough => self.move_centers(local),
            // A step from sums that are mostly noise would spoil the secants. So the same prices
            // are tried again, in finer units.
            _ if is_blurred => {}
            Some((line, verdict)) if self.curvature.is_quadratic() => {
                let best = line.interpolate(&self.latest, verdict.best_length);
                residual = self.working.squared_residual(rows, &best);
                self.take_step(rows, &best, None);
            }
            Some((line, verdict)) if !verdict.is_full_step_good => {
                residual = residual.min(self.working.squared_residual(rows, &line.start));
                self.go_back(line, verdict);
            }
            _ if self.proximal.correct_guess(&self.natural, &self.prices) => self.note_new_tau(),
            _ => self.take_step(rows, &self.latest.clone(), findings.hessian.as_ref()),
        }
        let room = limits::hessian_rows(local.nodes);
        self.working.choose(rows, &self.prices, &self.latest, room);
        self.choose_curvature(residual, room);
        let noise = match self.curvature {
            Curvature::Hessians => NEWTON_NOISE,
            Curvature::Secants(_) => QUASI_NEWTON_NOISE,
        };
        self.choose_units(
            rows,
            noise * noise * residual.max(enough).max(findings.noise),
            findings,
        );
    }

    fn is_warm(&self, local: &LocalProblem) -> bool {
        let warm = local.warm.as_ref();
        warm.is_some_and(|warm| warm.has_prices_within_reach(&self.natural))
    }

    fn ending(&mut self, local: &LocalProblem, residual: f64) -> Option<Phase> {
        let settings = &local.settings;
        let has_converged = residual <= threshold(local);
        let status = match settings.iterations {
            Some(last) => (self.iteration >= last).then_some(Status::IterationsDone),
            None if has_converged => Some(Status::Converged),
            None => (self.iteration >= settings.max_iterations).then_some(Status::IterationLimit),
        };
        self.progress.observe(residual, &self.latest);
        let has_stalled = !has_converged && self.progress.has_stalled();
        status
            .map(Phase::Done)
            .or(has_stalled.then_some(Phase::Stalled))
    }

    /// The line that led to the last trial, if any, and what that has shown of it.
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
        let share = self.proximal.tau;
        self.proximal
            .move_centers(local, &self.natural, &self.latest);
        if self.proximal.tau < share {
            self.note_new_tau();
            self.progress.note_smaller_tau();
        }
    }

    fn note_new_tau(&mut self) {
        self.working.is_sensitivity_stale = true;
        if let Curvature::Secants(secants) = &mut self.curvature {
            secants.forget();
        }
    }

    /// Tries the best length next. If that is only a guess, it is judged in its turn.
    fn go_back(&mut self, line: Line, verdict: Verdict) {
        let line = line.shortened(verdict.best_length);
        self.prices = line.end();
        self.line = (!verdict.is_bracketed).then_some(line);
    }

    /// If only rows outside the Hessian are off, the prices stay, and the next trial takes them in.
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
            if direction
                .as_ref()
                .is_some_and(|steps| steps.iter().all(|&step| step == 0.0))
            {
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

    /// Hessians give way when they no longer fit, and secants when they lag and a Hessian would.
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
