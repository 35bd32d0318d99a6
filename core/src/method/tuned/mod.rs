//! The self-tuned QDPJ-ADMM, which runs when the user gives no ρ.
//!
//! With γ = 1, the paper's Algorithm 1 is the primal-dual hybrid gradient method (Chambolle and
//! Pock, 2011) in the variables x and the multipliers w = λ̂ + ρd̂. In that form it can take a
//! weight T_j for each variable and R_r for each row, and it can be accelerated. From a point z =
//! (x, w, s), where s stands for the paper's d̂, an iteration is
//!
//! ```text
//! x_i⁺ = argmin f_i(y) + wᵀA_i y + ρ/2 ‖y − x_i‖²_T      step.rs, at each node
//! s⁺   ≈ Σ A_i x_i⁺ − b                                  one agreement
//! w⁺   = w + ρR(2s⁺ − s)                                 step.rs
//! z    ← z + α(z⁺ − z) + β(z₀ − z)                       steering.rs; z₀ is the last restart
//! ```
//!
//! Its messages are those of the paper's form, with a few more integers. Around that step, a solve
//! runs as follows:
//!
//! ```text
//! agree on the natural sizes                             common/natural_sizes.rs
//! agree on the weights T and R, and take a first ρ       weighing.rs, scales.rs
//! repeat
//!     take a step                                        step.rs
//!     stop, if a final check or a proof says so          ending.rs, unbounded.rs
//!     extrapolate, or restart with a better ρ            steering.rs, restarts.rs
//!     if convergence is slow, agree on better weights    rebalancing.rs, weighing.rs
//! ```
//!
//! The restarts and the rule for ρ follow PDLP (Applegate and others, 2021).

mod ending;
mod ray_check;
mod ray_terms;
pub mod rebalancing;
pub mod restarts;
pub mod scales;
pub mod state;
mod steering;
mod step;
mod unbounded;
mod weighing;

use super::admm;
use super::common::{LocalProblem, Point, SolveError, WarmStart};
use super::handover::TakesOver;
use super::interface::{Iterate, Method, Record};
use crate::agreement::{Agreed, Proposal};
use state::Phase;
pub use state::SelfTuned;

impl Method for SelfTuned {
    fn title(&self) -> &'static str {
        admm::TITLE
    }

    fn propose(&mut self, local: &mut LocalProblem) -> Result<Option<Proposal>, SolveError> {
        Ok(Some(match &self.phase {
            Phase::Sizing(stage) => stage.propose(local),
            Phase::Weighing { sum, logs: None } => self.propose_largest_terms(local, *sum),
            Phase::Weighing {
                sum,
                logs: Some(logs),
            } => self.propose_summands(local, *sum, logs),
            Phase::Step => {
                self.take_local_step(local)?;
                self.propose_step(local)?
            }
            Phase::Resend => self.propose_step(local)?,
            Phase::FinalCheck => self.monitor.propose_final_check(local, &self.step)?,
            Phase::Ray(check) => self.propose_ray_check(local, check),
            Phase::Done(_) => return Ok(None),
        }))
    }

    fn absorb(&mut self, local: &LocalProblem, agreed: &Agreed) -> Option<Record> {
        match self.phase.clone() {
            Phase::Sizing(mut stage) => match stage.absorb(local, agreed) {
                Some(natural) => self.begin_weighing(local, natural),
                None => self.phase = Phase::Sizing(stage),
            },
            Phase::Weighing { sum, logs: None } => self.absorb_largest_terms(local, sum, agreed),
            Phase::Weighing {
                sum,
                logs: Some(logs),
            } => self.absorb_sums(local, sum, &logs, agreed),
            Phase::Step | Phase::Resend => return self.absorb_step(local, agreed),
            Phase::FinalCheck => self.absorb_final_check(local, agreed),
            Phase::Ray(check) => self.absorb_ray_check(local, check, agreed),
            Phase::Done(_) => {}
        }
        None
    }

    fn iterate(&self) -> Iterate<'_> {
        let ending = match &self.phase {
            Phase::Done(ending) => Some(ending),
            _ => None,
        };
        self.monitor.iterate(&self.step, ending)
    }

    fn objective(&self, local: &mut LocalProblem) -> Result<f64, SolveError> {
        self.step.objective(local)
    }

    fn warm_start(&self, _local: &LocalProblem) -> WarmStart {
        let mut start = WarmStart::at(&self.step.end.x, &self.step.end.w);
        start.common.tuning = Some((self.step.weights.rho, self.scales.rows.clone()));
        start.own.scales.clone_from(&self.scales.variables);
        start
    }
}

impl TakesOver for SelfTuned {
    fn take_over(local: &LocalProblem, iterations: u64, point: Option<&Point>) -> Self {
        let mut method = Self::new(local);
        method.monitor.earlier_iterations = iterations;
        if let Some(point) = point {
            method.restart_at(point.clone());
        }
        method
    }
}
