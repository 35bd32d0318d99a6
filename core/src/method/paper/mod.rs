//! QDPJ-ADMM as published, which a number for `rho` selects.
//!
//! The source is Du, Han, Notarnicola, Johansson and Rikos, *Affine-coupled Distributed
//! Optimization via Distributed Proximal Jacobian ADMM with Quantized Communication*. The file
//! `algorithm_1.rs` holds its three steps, and is the one to check against the paper. This file
//! runs them, and adds what the paper leaves open, which is when to stop:
//!
//! ```text
//! agree on the natural sizes             only the stopping test needs them
//! repeat
//!     step 1: update x_i                 propose
//!     step 2: agree on d̂                 between propose and absorb
//!     step 3: update λ̂                   absorb
//!     if the residuals are small, make the final check, and stop if it passes
//! ```
//!
//! The stopping test only watches x_i and λ̂. This file affects them in just two cases: it chooses
//! Δ if the user has not, and in a live network it starts them from the last solve's values.

pub mod algorithm_1;

use serde::{Deserialize, Serialize};

use super::admm;
use super::admm::monitor::{Ending, Monitor};
use super::admm::step::{AdmmStep, Weights};
use super::common::{LocalProblem, Point, Sizing, SolveError, WarmStart};
use super::interface::{Iterate, Method, Record};
use crate::agreement::{Agreed, Proposal};
use crate::matrix::max_norm;
use crate::status::Status;
use algorithm_1::Algorithm1;

/// The first automatic Δ follows from the size of a solution, which is guessed to be this share of
/// b. The guess is low on purpose, since a Δ that is too fine costs only bits.
const FIRST_SIZE: f64 = 1e-6;
/// A proof of infeasibility costs local work and bytes, so it is sought once in so many iterations.
const PROOF_INTERVAL: u64 = 16;

/// What the next agreement is for.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Phase {
    /// The natural sizes of the rows.
    Sizing(Sizing),
    /// The natural size of the cost.
    CostSize,
    /// An iteration.
    Step,
    /// Step 2 again with a coarser Δ, since some φ_i did not fit the integers.
    Resend,
    /// Whether the point that looks converged really is.
    FinalCheck,
    /// The solve has ended.
    Done(Ending),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Paper {
    pub phase: Phase,
    pub algorithm: Algorithm1,
    /// A copy of the last step, for the monitor.
    pub step: AdmmStep,
    pub monitor: Monitor,
}

impl Paper {
    pub fn new(local: &LocalProblem, rho: f64) -> Self {
        let mut point = Point::zero(local);
        let mut algorithm = Algorithm1::new(local, rho, &point.s);
        if let Some(warm) = &local.warm {
            // The warm multipliers stand for λ̂ + ρd̂, until `split_warm_prices` can part the two.
            point = Point::warm(local, warm);
            algorithm.x.clone_from(&point.x);
            algorithm.lambda.clone_from(&point.w);
            algorithm.rho_d_hat.fill(0.0);
        }
        let mut monitor = Monitor::new(local);
        let size = FIRST_SIZE * max_norm(&local.rows.origin).max(1.0);
        monitor.exchange.precision.begin(size, local.rows.count());
        Self {
            phase: match local.settings.iterations {
                // With no stopping test, nothing needs the natural sizes.
                Some(_) => Phase::Step,
                None => Phase::Sizing(Sizing::Extremes),
            },
            step: AdmmStep::at(point, Weights::uniform(local, rho, algorithm.t_over_rho)),
            algorithm,
            monitor,
        }
    }

    fn step_1(&mut self, local: &mut LocalProblem) -> Result<(), SolveError> {
        let step = &mut self.step;
        step.start = step.end.clone();
        step.start.w = self.algorithm.prices();
        self.algorithm
            .update_x(local, &mut step.local_multipliers)?;
        step.end.x.clone_from(&self.algorithm.x);
        step.note_black_box_value(local)
    }

    fn step_2(&mut self, local: &LocalProblem) -> Result<Proposal, SolveError> {
        let (phi, seeks_proof) = (self.algorithm.phi(local), self.seeks_proof());
        (self.monitor).propose(local, &self.step, phi, None, seeks_proof)
    }

    fn step_3(&mut self, local: &LocalProblem, d_hat: Vec<f64>) {
        // The stopping test needs multipliers whose signs fit their rows' bounds. A step with γ = 1
        // gives those, so the monitor is shown that one in place of λ̂.
        let Algorithm1 { rho, lambda, .. } = &self.algorithm;
        for (row, w) in self.step.end.w.iter_mut().enumerate() {
            *w = local
                .rows
                .step_multiplier(row, lambda[row], *rho, d_hat[row]);
        }
        self.algorithm.update_lambda(local, &d_hat);
        self.step.end.s = d_hat;
    }

    /// Finishes the iteration whose step 2 has given this result, and chooses the next phase.
    fn absorb_step(&mut self, local: &LocalProblem, agreed: &Agreed) -> Option<Record> {
        let seeks_proof = self.seeks_proof();
        let Some(received) = self.monitor.receive(local, agreed) else {
            self.phase = Phase::Resend;
            return None;
        };
        if let Some(d_hat) = received.warm_sums {
            self.split_warm_prices(local, d_hat);
        }
        self.step_3(local, received.sums);

        let record = self.monitor.record(local, &self.step, received.signals);
        self.phase = match (self.monitor).ending(local, &self.step, received.signals, seeks_proof) {
            Some(ending) => Phase::Done(ending),
            None if self.monitor.is_within_tolerance(local) => Phase::FinalCheck,
            None => self.go_on(local),
        };
        Some(record)
    }

    /// Recovers λ̂ from the λ̂ + ρd̂ of a warm start, now that its d̂ is known. The iteration then
    /// goes on as if it had never stopped. Otherwise solves of a few steps each would swing ever
    /// further.
    fn split_warm_prices(&mut self, local: &LocalProblem, d_hat: Vec<f64>) {
        for (row, lambda) in self.algorithm.lambda.iter_mut().enumerate() {
            let excess = d_hat[row] - local.rows.active_bound(row, *lambda, d_hat[row]);
            *lambda -= self.algorithm.rho * excess;
        }
        self.step.start.s = d_hat;
    }

    /// Prepares the next iteration, unless the limit has been reached.
    fn go_on(&mut self, local: &LocalProblem) -> Phase {
        let monitor = &mut self.monitor;
        if monitor.is_at_limit(local) {
            return Phase::Done(Status::IterationLimit.into());
        }
        let length = self.step.length(monitor.exchange.moves.step);
        monitor.exchange.follow(length, monitor.noisy_steps());
        Phase::Step
    }

    fn seeks_proof(&self) -> bool {
        (self.monitor.iteration + 1).is_multiple_of(PROOF_INTERVAL)
    }
}

impl Method for Paper {
    fn title(&self) -> &'static str {
        admm::TITLE
    }

    fn propose(&mut self, local: &mut LocalProblem) -> Result<Option<Proposal>, SolveError> {
        Ok(Some(match &self.phase {
            Phase::Sizing(stage) => stage.propose(local),
            Phase::CostSize => self.monitor.natural.propose_cost(local, Vec::new()),
            Phase::Step => {
                self.step_1(local)?;
                self.step_2(local)?
            }
            Phase::Resend => self.step_2(local)?,
            Phase::FinalCheck => self.monitor.propose_final_check(local, &self.step)?,
            Phase::Done(_) => return Ok(None),
        }))
    }

    fn absorb(&mut self, local: &LocalProblem, agreed: &Agreed) -> Option<Record> {
        match &mut self.phase {
            Phase::Sizing(stage) => {
                self.monitor.natural = stage.absorb(local, agreed)?;
                self.phase = Phase::CostSize;
            }
            Phase::CostSize => {
                self.monitor.natural.absorb_cost(local, agreed);
                self.phase = Phase::Step;
            }
            Phase::Step | Phase::Resend => return self.absorb_step(local, agreed),
            Phase::FinalCheck => {
                self.monitor.absorb_final_check(local, &self.step, agreed);
                self.phase = match self.monitor.is_within_tolerance(local) {
                    true => Phase::Done(Status::Converged.into()),
                    false => self.go_on(local),
                };
            }
            Phase::Done(_) => {}
        }
        None
    }

    fn iterate(&self) -> Iterate<'_> {
        let ending = match &self.phase {
            Phase::Done(ending) => Some(ending),
            _ => None,
        };
        Iterate {
            multipliers: &self.algorithm.lambda,
            ..self.monitor.iterate(&self.step, ending)
        }
    }

    fn objective(&self, local: &mut LocalProblem) -> Result<f64, SolveError> {
        self.step.objective(local)
    }

    fn warm_start(&self, _local: &LocalProblem) -> WarmStart {
        WarmStart::at(&self.algorithm.x, &self.algorithm.prices())
    }
}
