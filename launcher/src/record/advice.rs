//! What a result says about the choice of method and protocol.

use qdpj_core::limits;
use qdpj_core::problem::Consensus;
use qdpj_core::status::Status;

use super::RunResult;
use crate::settings::Method;

/// A run counts as long if it took this many seconds.
const LONG_SECONDS: f64 = 5.0;
/// It also counts as long after this many agreements, which would be slow on a real network.
const LONG_AGREEMENTS: u64 = 300;
/// Newton's method needs about this many agreements unless the costs are smooth, so it is not
/// suggested for a run that took fewer.
const FEW_AGREEMENTS: u64 = 50;

impl RunResult {
    pub fn handover_note(&self) -> Option<String> {
        let iteration = self.handed_over_at?;
        // A handover at iteration 0 means that Newton's method was not tried at all.
        if let (0, Some(budget)) = (iteration, self.setup.solver.iterations) {
            return Some(format!(
                "with only {budget} iteration(s) a solve, Newton's method cannot settle, and left \
                 this one to QDPJ-ADMM"
            ));
        }
        Some(format!(
            "Newton's method made no more progress after {iteration} iterations, and handed the \
             solve to QDPJ-ADMM"
        ))
    }

    /// The options that would shorten a long run of the self-tuned QDPJ-ADMM.
    pub(super) fn quicker_options(&self) -> Option<String> {
        let solver = &self.setup.solver;
        let agreements = self.agreements?;
        // A run counts as long if either its simulation or its predicted time is.
        let seconds = self.seconds.solve.max(self.network_seconds());
        let is_self_tuned = self.setup.method == Method::default().name() && solver.rho.is_none();
        if !is_self_tuned || (seconds < LONG_SECONDS && agreements < LONG_AGREEMENTS) {
            return None;
        }
        // Newton's Hessian needs about one row for each shared row that has a price.
        let priced_rows = self.multipliers.iter().filter(|&&price| price != 0.0);
        let suits_newton = agreements > FEW_AGREEMENTS
            && solver.delta.is_none()
            && priced_rows.count() <= limits::hessian_rows(self.nodes.len())
            && !matches!(self.status, Status::Infeasible | Status::Unbounded);
        let options = [
            suits_newton.then_some("--method newton"),
            (solver.consensus != Consensus::Tree).then_some("--consensus tree"),
        ];
        let options: Vec<&str> = options.into_iter().flatten().collect();
        (!options.is_empty()).then(|| options.join(" "))
    }
}
