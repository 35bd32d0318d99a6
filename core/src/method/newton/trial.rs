//! One iteration's agreement: what a node sends about a trial price, and what all learn of it.
//!
//! The sums are the rows' φ, the objective and the move; then the slopes along the line, the sensitivity
//! and the Hessian, each if it is due. The maxima are [`Maxima`], and each row's largest term.

use super::hessian::{self, Hessian};
use super::line::{self, Line, Verdict};
use super::solve::{Curvature, Phase, Solve};
use crate::agreement::{Agreed, Proposal};
use crate::cost::LastStep;
use crate::method::common::encoding::{
    at_least, at_most, largest, nearest, rounded_log, summand, total, unbiased,
};
use crate::method::common::rows::SharedRows;
use crate::method::common::stopping::{
    self, Evidence, ObjectiveSum, Residuals, Stationarity, TakenStep,
};
use crate::method::{LocalProblem, Record, SolveError};

/// The objective and the move.
const SCALARS: usize = 2;
/// The first sensitivity is agreed to this share of its guess, and later ones to this share of the last.
const FIRST_SENSITIVITY_RESOLUTION: f64 = 1e-7;
const SENSITIVITY_RESOLUTION: f64 = 1.0 / 64.0;

/// The maxima that come before the rows' terms.
#[derive(Default)]
struct Maxima {
    /// Whether a step could not be taken.
    has_failed: i32,
    cost: i32,
    moved: i32,
    stationarity: [i32; 2],
    local_error: i32,
}

impl Maxima {
    fn to_integers(&self) -> Vec<i32> {
        let [residual, gap] = self.stationarity;
        vec![
            self.has_failed,
            self.cost,
            self.moved,
            residual,
            gap,
            self.local_error,
        ]
    }

    /// Gives the rows' terms too.
    fn from_integers(maxima: &[i32]) -> (Self, &[i32]) {
        let head = Self {
            has_failed: maxima[0],
            cost: maxima[1],
            moved: maxima[2],
            stationarity: [maxima[3], maxima[4]],
            local_error: maxima[5],
        };
        (head, &maxima[6..])
    }
}

/// What the nodes have learnt from a trial, beside its sums.
pub(super) struct Findings {
    pub residuals: Residuals,
    /// Σ ‖x − x̄‖²_T.
    pub moved: f64,
    /// The largest |φ| that each row can have had.
    pub magnitudes: Vec<f64>,
    /// Σ Δ²/d over the working rows.
    pub noise: f64,
    /// On the line that led to it.
    pub verdict: Option<Verdict>,
    pub hessian: Option<Hessian>,
}

impl Solve {
    fn searched_line(&self) -> Option<&Line> {
        self.line
            .as_ref()
            .filter(|_| matches!(self.curvature, Curvature::Hessians))
    }

    /// How many integers the slopes, the sensitivity and the Hessian take.
    fn parts(&self) -> [usize; 3] {
        let working = &self.working;
        [
            self.searched_line().map_or(0, |_| line::LENGTHS),
            if working.is_sensitivity_stale {
                working.sensitivity.len()
            } else {
                0
            },
            match self.curvature {
                Curvature::Hessians => hessian::entries(working.rows.len()),
                Curvature::Secants(_) => 0,
            },
        ]
    }

    fn objective_sum(&self, local: &LocalProblem, rows: &SharedRows) -> ObjectiveSum {
        ObjectiveSum::new(local, rows, &self.natural, &self.latest.s, &self.prices)
    }

    fn sensitivity_unit(&self, row: usize) -> f64 {
        let resolution = if self.iteration == 0 {
            FIRST_SENSITIVITY_RESOLUTION
        } else {
            SENSITIVITY_RESOLUTION
        };
        resolution * self.working.sensitivity[row]
    }

    pub fn propose_trial(
        &mut self,
        local: &mut LocalProblem,
        rows: &SharedRows,
    ) -> Result<Proposal, SolveError> {
        match self.try_prices(local, rows) {
            // Weak pulls and far prices ask more of the built-in steps than QDPJ-ADMM does. It
            // takes over, and meets the error again if it was the problem's.
            Err(error)
                if matches!(error, SolveError::Diverged)
                    || local.cost.curvature(&self.latest.x).is_some() =>
            {
                self.latest.x.clone_from(&self.proximal.center);
                let head = Maxima {
                    has_failed: 1,
                    ..Maxima::default()
                };
                Ok(Proposal {
                    sums: vec![0; rows.count() + SCALARS + self.parts().iter().sum::<usize>()],
                    units: Some(self.units.rows.clone()),
                    maxima: [head.to_integers(), vec![0; rows.count()]].concat(),
                })
            }
            proposal => proposal,
        }
    }

    fn try_prices(
        &mut self,
        local: &mut LocalProblem,
        rows: &SharedRows,
    ) -> Result<Proposal, SolveError> {
        // A cost's value and derivative belong to its last step, so the line's steps come first.
        let falls = match self.searched_line() {
            Some(line) => line.own_falls(local, &self.proximal, &self.local_multipliers)?,
            None => Vec::new(),
        };
        let center = self
            .proximal
            .shifted_center(&local.a.transposed_times(&self.prices))?;
        self.proximal.step(
            local,
            &center,
            &mut self.latest.x,
            &mut self.local_multipliers,
        )?;
        self.value = local.cost.value(&self.latest.x)?;

        let mut proposal = self.describe_step(local, rows);
        proposal.sums.extend(falls);
        if self.working.is_sensitivity_stale {
            let sensitivity = self
                .proximal
                .sensitivity(local, &self.latest.x)
                .into_iter()
                .enumerate();
            let steps = sensitivity.map(|(row, sensitivity)| {
                sensitivity * local.nodes as f64 / self.sensitivity_unit(row)
            });
            proposal
                .sums
                .extend(steps.map(|steps| nearest(steps.ceil())));
        }
        if let Curvature::Hessians = self.curvature {
            let last = LastStep {
                center: &center,
                step: self.proximal.weights(),
                x: &self.latest.x,
                multipliers: &self.local_multipliers,
            };
            proposal.sums.extend(hessian::own_part(
                local,
                &self.working,
                &last,
                &self.proximal.probes(&self.natural, &self.latest.x),
            )?);
        }
        Ok(proposal)
    }

    /// The part that every trial has: the rows' sums, and all that the stopping test needs.
    fn describe_step(&self, local: &LocalProblem, rows: &SharedRows) -> Proposal {
        let x = &self.latest.x;
        let phi = rows.phi(local, x).into_iter().enumerate();
        let mut sums: Vec<i64> = phi
            .map(|(row, value)| nearest(value / self.units.delta(row)))
            .collect();
        let (objective, cost) = self.objective_sum(local, rows).part(self.value);
        let moved = self.proximal.distance(x);
        sums.extend([objective, summand(moved, self.units.moved, local.nodes)]);

        let step = TakenStep {
            x,
            center: &self.proximal.center,
            weights: self.proximal.weights(),
            w: &self.prices,
            local_multipliers: &self.local_multipliers,
        };
        let stationarity = Stationarity::measure(local, &self.natural, &step, &self.prices);
        let maxima = Maxima {
            has_failed: 0,
            cost,
            moved: rounded_log(moved),
            stationarity: stationarity.to_logs(),
            local_error: rounded_log(stopping::local_error(
                local,
                &self.natural,
                &step,
                &self.prices,
                stationarity,
            )),
        };
        let mut maxima = maxima.to_integers();
        maxima.extend(local.a.magnitude_times(x).into_iter().map(rounded_log));
        Proposal {
            sums,
            units: Some(self.units.rows.clone()),
            maxima,
        }
    }

    pub fn absorb_trial(
        &mut self,
        local: &LocalProblem,
        rows: &SharedRows,
        agreed: &Agreed,
    ) -> Option<Record> {
        let (head, terms) = Maxima::from_integers(&agreed.maxima);
        if head.has_failed > 0 {
            self.phase = Phase::Stalled;
            return None;
        }
        let magnitudes: Vec<f64> = (0..rows.count())
            .map(|row| local.nodes as f64 * at_most(terms[row]) + rows.origin[row].abs())
            .collect();
        if self.units.coarsen_if_overflowed(&magnitudes) {
            return None;
        }
        let findings = self.take_findings(local, rows, agreed, magnitudes);
        self.iteration += 1;
        let record = Record {
            iteration: self.iteration,
            primal_residual: findings.residuals.primal,
            dual_residual: findings.residuals.dual,
            violation: rows.ranges.violation(&self.latest.s),
            rho: self.proximal.tau,
            delta: largest(self.working.rows.iter().map(|&row| self.units.delta(row))),
        };
        self.steer(local, rows, &findings);
        Some(record)
    }

    fn take_findings(
        &mut self,
        local: &LocalProblem,
        rows: &SharedRows,
        agreed: &Agreed,
        magnitudes: Vec<f64>,
    ) -> Findings {
        let (head, terms) = Maxima::from_integers(&agreed.maxima);
        let [slopes, sensitivity, _] = self.parts();
        let (sums, rest) = agreed.means.split_at(rows.count());
        let (scalars, rest) = rest.split_at(SCALARS);
        let (falls, rest) = rest.split_at(slopes);
        let (sensitivity, entries) = rest.split_at(sensitivity);

        let objective = self.objective_sum(local, rows).size(scalars[0], head.cost);
        let deltas: Vec<f64> = (0..rows.count()).map(|row| self.units.delta(row)).collect();
        self.latest.w.clone_from(&self.prices);
        self.latest.s = sums
            .iter()
            .zip(&deltas)
            .map(|(&mean, delta)| unbiased(mean, local.nodes) * delta)
            .collect();
        let hessian = matches!(self.curvature, Curvature::Hessians)
            .then(|| Hessian::new(&self.working, entries, local.nodes));
        for (row, &mean) in sensitivity.iter().enumerate() {
            // A row that no free variable reaches keeps its guess.
            if mean > 0 {
                self.working.sensitivity[row] = mean as f64 * self.sensitivity_unit(row);
            }
        }
        self.working.is_sensitivity_stale = false;

        let terms: Vec<f64> = terms.iter().copied().map(at_least).collect();
        let evidence = Evidence {
            w: &self.latest.w,
            s: &self.latest.s,
            errors: deltas.iter().map(|delta| 2.0 * delta).collect(),
            row_sizes: stopping::row_sizes(local, rows, &self.natural, &self.latest.s, &terms),
            objective,
            variables: Stationarity::from_logs(head.stationarity),
            local_error: at_most(head.local_error),
        };
        let noise = self
            .working
            .rows
            .iter()
            .map(|&row| deltas[row] * deltas[row] / self.working.sensitivity[row]);
        Findings {
            residuals: Residuals::measure(local, rows, &self.natural, evidence),
            moved: total(scalars[1], self.units.moved, head.moved, local.nodes),
            magnitudes,
            noise: noise.sum(),
            verdict: self
                .searched_line()
                .map(|line| line.verdict(falls, local.nodes)),
            hessian,
        }
    }
}
