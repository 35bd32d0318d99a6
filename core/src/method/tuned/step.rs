//! One primal-dual step from z = (x, w, s) to z⁺.

use super::state::{Phase, SelfTuned};
use crate::agreement::{Agreed, Proposal};
use crate::method::common::{LocalProblem, SolveError, shifted_center};
use crate::method::interface::Record;

impl SelfTuned {
    /// x_i⁺ = argmin f_i(y) + wᵀA_i y + ρ/2 ‖y − x_i‖²_T.
    pub(super) fn take_local_step(&mut self, local: &mut LocalProblem) -> Result<(), SolveError> {
        let step = &mut self.step;
        let weights = step.weights.proximal();
        let gradient = local.a.transposed_times(&step.start.w);
        let center = shifted_center(&step.start.x, &gradient, weights);
        local.prox(
            &center,
            weights,
            &mut step.end.x,
            &mut step.local_multipliers,
        )?;
        step.note_black_box_value(local)
    }

    /// This node's input to the agreement on s⁺.
    pub(super) fn propose_step(&mut self, local: &LocalProblem) -> Result<Proposal, SolveError> {
        let (step, seeks_proof) = (&self.step, self.seeks_proof());
        // In the first step after a restart this would repeat the step's own move, and a zero is
        // cheaper to send.
        let since_restart = match self.restarts.steps {
            0 => 0.0,
            _ => step.weights.variable_distance(&step.end.x, &self.anchor.x),
        };
        let phi = local.phi(&step.end.x);
        (self.monitor).propose(local, step, phi, Some(since_restart), seeks_proof)
    }

    /// Finishes the iteration, once the agreement has given s⁺.
    pub(super) fn absorb_step(&mut self, local: &LocalProblem, agreed: &Agreed) -> Option<Record> {
        let Some(received) = self.monitor.receive(local, agreed) else {
            self.phase = Phase::Resend;
            return None;
        };
        // With the true s of a warm start, the iteration goes on as if it had never stopped.
        // Without it the first step would be undamped, and solves of a few steps each would swing
        // ever further.
        if let Some(sums) = received.warm_sums {
            self.anchor.s.clone_from(&sums);
            self.step.start.s = sums;
        }
        self.step.end.s = received.sums;
        self.step_multipliers(local);

        let record = self.monitor.record(local, &self.step, received.signals);
        match self.ending_or_check(local, received.signals) {
            Some(phase) => self.phase = phase,
            None => self.prepare_next_step(local),
        }
        Some(record)
    }

    /// w⁺ = w + ρR(2s⁺ − s). This is the paper's λ̂⁺ = λ̂ + ρd̂⁺, written in w = λ̂ + ρd̂.
    fn step_multipliers(&mut self, local: &LocalProblem) {
        let step = &mut self.step;
        for (row, w) in step.end.w.iter_mut().enumerate() {
            let weight = step.weights.rho * step.weights.rows[row];
            let reflected = 2.0 * step.end.s[row] - step.start.s[row];
            *w = (local.rows).step_multiplier(row, step.start.w[row], weight, reflected);
        }
    }

    /// Whether this step may prove the problem infeasible or unbounded. That needs multipliers of
    /// the right signs. Extrapolation can flip a sign, so only the first step after a restart will
    /// do.
    pub(super) fn seeks_proof(&self) -> bool {
        self.restarts.steps == 0
    }
}
