//! Watches the steps of QDPJ-ADMM: it sends them, measures their residuals, and ends the solve.
//!
//! The paper has no rule for stopping. This one rests on agreed values alone, so all nodes stop
//! after the same iteration.

use serde::{Deserialize, Serialize};

use super::exchange::{Exchange, Received, Report, Signals};
use super::infeasible;
use super::stall::Stall;
use super::step::AdmmStep;
use crate::agreement::{Agreed, Proposal};
use crate::matrix::max_norm;
use crate::method::common::encoding::{at_most, rounded_log};
use crate::method::common::stopping::{self, Evidence, Residuals, Stationarity};
use crate::method::common::{LocalProblem, NaturalSizes, SolveError, WarmStart, error_bound};
use crate::method::interface::{Iterate, Record};
use crate::status::Status;

/// After k iterations, the noise of quantizing is taken to add up over k/`NOISE_MEMORY` steps. A
/// smaller number makes Δ finer, for more bits and no fewer iterations.
const NOISE_MEMORY: f64 = 20.0;

/// How a solve has ended.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Ending {
    pub status: Status,
    /// The rows that cannot all hold, if the problem is infeasible.
    pub conflict: Vec<usize>,
}

impl From<Status> for Ending {
    fn from(status: Status) -> Self {
        let conflict = Vec::new();
        Self { status, conflict }
    }
}

/// The sizes that a final check has agreed on. An ordinary iteration does not send them.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct CheckedSizes {
    /// The largest |A_i||x_i| of any node, for each row.
    pub terms: Vec<f64>,
    /// |Σ f_i|.
    pub objective: f64,
    /// The last iteration in which these sizes are trusted.
    pub holds_until: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Monitor {
    /// The iterations that another method did before this one took over.
    pub earlier_iterations: u64,
    /// The iterations of this method.
    pub iteration: u64,
    pub natural: NaturalSizes,
    pub exchange: Exchange,
    pub residuals: Residuals,
    pub checked: Option<CheckedSizes>,
    /// It is `None` unless Δ is fixed.
    pub stall: Option<Stall>,
}

impl Monitor {
    pub fn new(local: &LocalProblem) -> Self {
        let fixed_delta = local.quantizer.fixed_delta();
        Self {
            earlier_iterations: 0,
            iteration: 0,
            natural: NaturalSizes::guess(local),
            exchange: Exchange::default(),
            residuals: Residuals::default(),
            checked: None,
            stall: fixed_delta.map(|_| Stall::new(local.a.columns())),
        }
    }

    fn all_iterations(&self) -> u64 {
        self.earlier_iterations + self.iteration
    }

    /// The problem's warm start, until the first iteration has ended.
    pub fn unused_warm_start<'a>(&self, local: &'a LocalProblem) -> Option<&'a WarmStart> {
        local.warm.as_ref().filter(|_| self.all_iterations() == 0)
    }

    /// Gives this node's input to the iteration's agreement: `phi`, and what steers the solve.
    /// With `seeks_proof`, that includes what could prove the problem infeasible or unbounded.
    pub fn propose(
        &mut self,
        local: &LocalProblem,
        step: &AdmmStep,
        phi: Vec<f64>,
        moved_since_restart: Option<f64>,
        seeks_proof: bool,
    ) -> Result<Proposal, SolveError> {
        let (natural, x) = (&self.natural, &step.end.x);
        let stationarity = Stationarity::measure(local, natural, &step.taken(), &step.start.w);
        let mut signals = Signals {
            stationarity: stationarity.to_logs(),
            ..Signals::default()
        };
        // A solve with a given number of iterations runs them all, whatever could be proved.
        if seeks_proof && local.settings.iterations.is_none() {
            signals.possible_fall = rounded_log(infeasible::possible_fall(local, natural, step));
            signals.growth = rounded_log(max_norm(natural.growth(local, x)));
        }
        if let Some(stall) = &self.stall {
            signals.displacement = stall.displacement(step, self.iteration + 1);
        }
        let warm = self.unused_warm_start(local);
        let report = Report {
            phi,
            warm_phi: warm.map(|_| local.phi(&step.start.x)),
            moved: step.weights.variable_distance(x, &step.start.x),
            moved_since_restart,
            signals,
        };
        self.exchange.propose(local, &step.weights, report)
    }

    /// Reads that agreement's result. Gives `None` if the same step must be proposed again.
    pub fn receive(&mut self, local: &LocalProblem, agreed: &Agreed) -> Option<Received> {
        let starts_warm = self.unused_warm_start(local).is_some();
        self.exchange.receive(local, agreed, starts_warm)
    }

    /// Counts the iteration and measures its residuals, once the multipliers have been updated.
    pub fn record(&mut self, local: &LocalProblem, step: &AdmmStep, signals: Signals) -> Record {
        self.iteration += 1;
        // Only the final check measures whether the local constraints hold.
        let local_error = 0.0;
        self.measure(local, step, signals.stationarity, local_error);
        Record {
            iteration: self.all_iterations(),
            primal_residual: self.residuals.primal,
            dual_residual: self.residuals.dual,
            violation: local.rows.ranges.violation(&step.end.s),
            rho: step.weights.rho,
            delta: max_norm(&self.exchange.precision.deltas),
        }
    }

    /// The end that the iteration just recorded calls for, other than convergence.
    pub fn ending(
        &mut self,
        local: &LocalProblem,
        step: &AdmmStep,
        signals: Signals,
        seeks_proof: bool,
    ) -> Option<Ending> {
        if let Some(last) = local.settings.iterations {
            return (self.all_iterations() >= last).then(|| Status::IterationsDone.into());
        }
        if seeks_proof {
            let (errors, sizes) = (self.sum_errors(), self.row_sizes(local, step));
            let fall = at_most(signals.possible_fall);
            if let Some(conflict) = infeasible::conflict(local, step, &errors, &sizes, fall) {
                let status = Status::Infeasible;
                return Some(Ending { status, conflict });
            }
        }
        let (stall, delta) = self.stall.as_mut().zip(local.quantizer.fixed_delta())?;
        stall
            .observe(local, step, self.iteration, delta, signals.displacement)
            .then(|| Status::ResolutionLimit.into())
    }

    /// Whether the residuals are small enough for a final check.
    pub fn is_within_tolerance(&self, local: &LocalProblem) -> bool {
        local.settings.iterations.is_none() && self.residuals.worst() <= stopping::threshold(local)
    }

    /// Whether a solve that has not converged must give up now.
    pub fn is_at_limit(&self, local: &LocalProblem) -> bool {
        let settings = &local.settings;
        settings.iterations.is_none() && self.all_iterations() >= settings.max_iterations
    }

    /// The number of steps over which the noise of quantizing is taken to add up.
    pub fn noisy_steps(&self) -> f64 {
        self.iteration as f64 / NOISE_MEMORY
    }

    /// The point to report, with the multipliers at which the step was judged.
    pub fn iterate<'a>(&self, step: &'a AdmmStep, ending: Option<&'a Ending>) -> Iterate<'a> {
        Iterate {
            iteration: self.all_iterations(),
            x: &step.end.x,
            multipliers: &step.end.w,
            sums: &step.end.s,
            status: ending.map(|ending| ending.status),
            conflict: ending.map_or(&[], |ending| &ending.conflict),
        }
    }

    /// How far each row's agreed sum can be from the true one.
    pub fn sum_errors(&self) -> Vec<f64> {
        let deltas = self.exchange.precision.deltas.iter();
        deltas.copied().map(error_bound).collect()
    }

    /// The sizes from the last final check, unless they have grown stale.
    pub fn recent_sizes(&self) -> Option<&CheckedSizes> {
        let checked = self.checked.as_ref();
        checked.filter(|sizes| self.iteration <= sizes.holds_until)
    }

    /// The size that each row's residual is relative to.
    pub fn row_sizes(&self, local: &LocalProblem, step: &AdmmStep) -> Vec<f64> {
        let terms = match self.recent_sizes() {
            Some(sizes) => sizes.terms.clone(),
            // A generous guess is safe, since it can only bring on the final check too early.
            None => (self.natural.rows.iter().zip(&step.weights.rows))
                .map(|(natural, weight)| {
                    natural.max(self.exchange.magnitude / (local.nodes as f64 * weight.sqrt()))
                })
                .collect(),
        };
        stopping::row_sizes(local, &self.natural, &step.end.s, &terms)
    }

    /// Sets the residuals of the step's end, from the worst node's `stationarity` and
    /// `local_error`.
    pub(super) fn measure(
        &mut self,
        local: &LocalProblem,
        step: &AdmmStep,
        stationarity: [i32; 2],
        local_error: f64,
    ) {
        let evidence = Evidence {
            w: &step.end.w,
            s: &step.end.s,
            errors: self.sum_errors(),
            row_sizes: self.row_sizes(local, step),
            // While the objective is not known, the duality gap holds nothing back.
            objective: (self.recent_sizes()).map_or(f64::INFINITY, |sizes| sizes.objective),
            variables: Stationarity::from_logs(stationarity),
            local_error,
        };
        self.residuals = Residuals::measure(local, &self.natural, evidence);
    }
}
