//! The agreement of one iteration: what a node sends about a trial price, and what all learn from
//! it.
//!
//! | Part | Integers | When |
//! |---|---|---|
//! | sums | φ_i, quantized; then f_i and the squared move ‖x − x̄‖²_T | always |
//! | | the fall of the dual function's slope along the last step | if a step is to be judged |
//! | | the rows' sensitivities | if τ has changed |
//! | | the Hessian on the working rows | unless secants stand in for it |
//! | maxima | [`Maxima`], and then each row's largest term | always |
//!
//! So every trial carries all that the stopping test needs, and no final check has to follow.

use super::hessian::{self, Hessian};
use super::line::{self, Line, Verdict};
use super::state::{Curvature, Newton, Phase};
use crate::agreement::{Agreed, Proposal};
use crate::cost::LastStep;
use crate::limits::INTEGER;
use crate::matrix::max_norm;
use crate::method::common::encoding::{at_least, at_most, nearest, rounded_log, summand, total};
use crate::method::common::stopping::{
    self, Evidence, ObjectiveSum, Residuals, Stationarity, TakenStep,
};
use crate::method::common::{LocalProblem, SolveError, error_bound};
use crate::method::interface::Record;

/// The number of sums between the rows and the optional parts: the objective and the move.
const SCALARS: usize = 2;
/// The first sensitivities are agreed to this share of their guess, which may be far too large.
const FIRST_SENSITIVITY_RESOLUTION: f64 = 1e-7;
/// Later ones are agreed to this share of the last.
const SENSITIVITY_RESOLUTION: f64 = 1.0 / 64.0;

/// The maxima that come before the rows' terms. All but the first are rounded logarithms.
#[derive(Default)]
struct Maxima {
    /// One if a node's step could not be taken.
    has_failed: i32,
    cost: i32,
    moved: i32,
    stationarity: [i32; 2],
    local_error: i32,
}

impl Maxima {
    fn to_integers(&self, terms: impl IntoIterator<Item = i32>) -> Vec<i32> {
        let [residual, gap] = self.stationarity;
        let head = [
            self.has_failed,
            self.cost,
            self.moved,
            residual,
            gap,
            self.local_error,
        ];
        head.into_iter().chain(terms).collect()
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
pub struct Findings {
    pub residuals: Residuals,
    /// Σ ‖x − x̄‖²_T over all nodes.
    pub moved: f64,
    /// A bound on any node's |φ_i|, for each row.
    pub magnitudes: Vec<f64>,
    /// The squared noise of quantizing, Σ Δ²/d over the working rows.
    pub noise: f64,
    /// The result of the line search along the step that led to this trial.
    pub verdict: Option<Verdict>,
    pub hessian: Option<Hessian>,
}

impl Newton {
    /// The step along which this trial searches. Quasi-Newton steps are judged by the sums alone.
    fn searched_line(&self) -> Option<&Line> {
        self.line
            .as_ref()
            .filter(|_| matches!(self.curvature, Curvature::Hessians))
    }

    /// How many integers the slopes, the sensitivities and the Hessian take.
    fn part_lengths(&self) -> [usize; 3] {
        let working = &self.working;
        [
            self.searched_line().map_or(0, |_| line::LENGTHS),
            usize::from(working.is_sensitivity_stale) * working.sensitivity.len(),
            match self.curvature {
                Curvature::Hessians => hessian::entries(working.rows.len()),
                Curvature::Secants(_) => 0,
            },
        ]
    }

    fn objective_sum(&self, local: &LocalProblem) -> ObjectiveSum {
        ObjectiveSum::new(local, &self.natural, &self.latest.s, &self.prices)
    }

    fn sensitivity_unit(&self, row: usize) -> f64 {
        let resolution = match self.iteration {
            0 => FIRST_SENSITIVITY_RESOLUTION,
            _ => SENSITIVITY_RESOLUTION,
        };
        resolution * self.working.sensitivity[row]
    }

    pub(super) fn propose_trial(
        &mut self,
        local: &mut LocalProblem,
    ) -> Result<Proposal, SolveError> {
        let error = match self.try_prices(local) {
            Ok(proposal) => return Ok(proposal),
            Err(error) => error,
        };
        // An error of a user's own cost is the user's to see.
        let is_built_in = local.cost.curvature(&self.latest.x).is_some();
        if !is_built_in && !matches!(error, SolveError::Diverged) {
            return Err(error);
        }
        // Small proximal weights and far prices ask more of the built-in steps than QDPJ-ADMM does.
        // So all nodes give up. The next method meets the error again if it was the problem's.
        self.latest.x.clone_from(&self.proximal.center);
        let head = Maxima {
            has_failed: 1,
            ..Maxima::default()
        };
        // The proposal must have the same shape as those of the other nodes.
        let rows = local.rows.count();
        Ok(Proposal {
            sums: vec![0; rows + SCALARS + self.part_lengths().iter().sum::<usize>()],
            units: Some(local.quantizer.units(&self.deltas)),
            maxima: head.to_integers(vec![0; rows]),
        })
    }

    fn try_prices(&mut self, local: &mut LocalProblem) -> Result<Proposal, SolveError> {
        // A cost's value and derivative belong to its last step, so the line search's steps come
        // first.
        let falls = match self.searched_line() {
            Some(line) => line.own_falls(local, &self.proximal, &self.local_multipliers)?,
            None => Vec::new(),
        };
        let center = (self.proximal).shifted_center(&local.a.transposed_times(&self.prices));
        let weights = self.proximal.weights();
        local.prox(
            &center,
            weights,
            &mut self.latest.x,
            &mut self.local_multipliers,
        )?;
        let x = &self.latest.x;
        self.value = local.cost.value(x)?;

        let mut proposal = self.describe_answer(local)?;
        proposal.sums.extend(falls);
        if self.working.is_sensitivity_stale {
            for (row, own) in self.proximal.sensitivity(local, x).into_iter().enumerate() {
                // Rounding up keeps a row that this node can move from seeming immovable.
                let steps = own * local.nodes as f64 / self.sensitivity_unit(row);
                proposal.sums.push(nearest(steps.ceil()));
            }
        }
        if let Curvature::Hessians = self.curvature {
            let last = LastStep {
                center: &center,
                step: weights,
                x,
                multipliers: &self.local_multipliers,
            };
            let probes = self.proximal.probes(&self.natural, x);
            (proposal.sums).extend(hessian::own_part(local, &self.working, &last, &probes)?);
        }
        Ok(proposal)
    }

    /// The part that every trial has: the rows' sums, and all that the stopping test needs.
    fn describe_answer(&self, local: &LocalProblem) -> Result<Proposal, SolveError> {
        let (x, prices) = (&self.latest.x, &self.prices);
        let mut sums = local.quantizer.quantize(&local.phi(x), &self.deltas)?;
        let (objective, cost) = self.objective_sum(local).part(self.value);
        let moved = self.proximal.distance(x);
        sums.extend([objective, summand(moved, self.move_unit, local.nodes)]);

        let step = TakenStep {
            x,
            center: &self.proximal.center,
            weights: self.proximal.weights(),
            w: prices,
            local_multipliers: &self.local_multipliers,
        };
        let stationarity = Stationarity::measure(local, &self.natural, &step, prices);
        let local_error = stopping::local_error(local, &self.natural, &step, prices, stationarity);
        let head = Maxima {
            has_failed: 0,
            cost,
            moved: rounded_log(moved),
            stationarity: stationarity.to_logs(),
            local_error: rounded_log(local_error),
        };
        Ok(Proposal {
            sums,
            units: Some(local.quantizer.units(&self.deltas)),
            maxima: head.to_integers(local.a.magnitude_times(x).into_iter().map(rounded_log)),
        })
    }

    /// Reads a trial's result. Gives `None` if it does not count as an iteration, because some
    /// node's step failed or its values did not fit the integers.
    pub(super) fn absorb_trial(
        &mut self,
        local: &LocalProblem,
        agreed: &Agreed,
    ) -> Option<Findings> {
        let (head, terms) = Maxima::from_integers(&agreed.maxima);
        if head.has_failed > 0 {
            self.phase = Phase::GivenUp;
            return None;
        }
        let magnitudes: Vec<f64> = (terms.iter().zip(&local.rows.origin))
            .map(|(&term, b)| local.nodes as f64 * at_most(term) + b.abs())
            .collect();
        if self.coarsen_if_overflowed(local, &magnitudes) {
            return None;
        }
        let [slopes, sensitivities, _] = self.part_lengths();
        let (sums, rest) = agreed.means.split_at(local.rows.count());
        let (scalars, rest) = rest.split_at(SCALARS);
        let (falls, rest) = rest.split_at(slopes);
        let (sensitivities, entries) = rest.split_at(sensitivities);

        // These two were sent in units that depend on the old sums and the old sensitivities, so
        // they are read before those change.
        let objective = self.objective_sum(local).size(scalars[0], head.cost);
        let hessian = matches!(self.curvature, Curvature::Hessians)
            .then(|| Hessian::new(&self.working, entries, local.nodes));
        self.latest.w.clone_from(&self.prices);
        self.latest.s = local.quantizer.restore(sums, &self.deltas, local.nodes);
        self.take_sensitivities(sensitivities);
        self.iteration += 1;

        let terms: Vec<f64> = terms.iter().copied().map(at_least).collect();
        let evidence = Evidence {
            w: &self.latest.w,
            s: &self.latest.s,
            errors: self.deltas.iter().copied().map(error_bound).collect(),
            row_sizes: stopping::row_sizes(local, &self.natural, &self.latest.s, &terms),
            objective,
            variables: Stationarity::from_logs(head.stationarity),
            local_error: at_most(head.local_error),
        };
        let noise =
            |&row: &usize| self.deltas[row] * self.deltas[row] / self.working.sensitivity[row];
        Some(Findings {
            residuals: Residuals::measure(local, &self.natural, evidence),
            moved: total(scalars[1], self.move_unit, head.moved, local.nodes),
            magnitudes,
            noise: self.working.rows.iter().map(noise).sum(),
            verdict: (self.searched_line()).map(|line| line.verdict(falls, local.nodes)),
            hessian,
        })
    }

    /// Whether some φ_i did not fit the integers, given a bound on each row's. If so, that row's Δ
    /// is made coarse enough for the same trial to be made again.
    fn coarsen_if_overflowed(&mut self, local: &LocalProblem, magnitudes: &[f64]) -> bool {
        let mut has_overflowed = false;
        for (delta, &magnitude) in self.deltas.iter_mut().zip(magnitudes) {
            let finest = local.quantizer.delta(f64::EPSILON * magnitude);
            if magnitude >= INTEGER as f64 * *delta && finest > *delta {
                *delta = finest;
                has_overflowed = true;
            }
        }
        has_overflowed
    }

    fn take_sensitivities(&mut self, means: &[i64]) {
        for (row, &mean) in means.iter().enumerate() {
            // A row that no variable can move keeps its guess.
            if mean > 0 {
                self.working.sensitivity[row] = mean as f64 * self.sensitivity_unit(row);
            }
        }
        self.working.is_sensitivity_stale = false;
    }

    pub(super) fn record(&self, local: &LocalProblem, findings: &Findings) -> Record {
        Record {
            iteration: self.iteration,
            primal_residual: findings.residuals.primal,
            dual_residual: findings.residuals.dual,
            violation: local.rows.ranges.violation(&self.latest.s),
            rho: self.proximal.tau,
            delta: max_norm(self.working.rows.iter().map(|&row| self.deltas[row])),
        }
    }
}
