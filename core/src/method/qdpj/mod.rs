//! QDPJ-ADMM: the paper's Algorithm 1, and the tuning that makes it need no parameters.
//!
//! A solve opens with a few agreements on sizes (`equilibration`, `weighing`). After those, an
//! iteration is one agreement (`step`), and `steering` chooses where the next starts. When the
//! residuals are small (`stopping`), an `audit` ends the solve.
//!
//! With a fixed ρ the update is the paper's. Otherwise it is *self-tuned*: the same steps with
//! γ = 1, read as the primal-dual hybrid gradient method in x and w = λ + ρd̂. Whether Δ is fixed
//! is a separate choice, that of the `quantizer`. docs/internals/method.md has both updates.

mod audit;
mod format_1;
mod infeasible;
mod metric;
mod quantizer;
mod ray;
mod rebalancing;
mod restarts;
mod stall;
mod state;
mod steering;
mod step;
mod unbounded;
mod weighing;

use super::common::rows::SharedRows;
use super::{Iterate, LocalProblem, Method, Record, Saved, SolveError, WarmStart};
use crate::agreement::{Agreed, Proposal};
pub use format_1::Format1;
use state::Phase;
pub(super) use state::Point;
pub use state::State;

/// No agreement has more than two integers a row, and this many beside them.
const EXTRA_INTEGERS: usize = 16;

/// One node's side of QDPJ-ADMM.
pub struct Qdpj {
    pub(super) local: LocalProblem,
    pub(super) rows: SharedRows,
    pub(super) state: State,
    /// Those that another method took before this one took over.
    pub(super) earlier_iterations: u64,
}

impl Qdpj {
    /// Starts warm, or else from x = 0 and λ = 0, which all nodes share.
    pub fn new(local: LocalProblem) -> Self {
        let rows = SharedRows::new(&local.coupling);
        let state = State::first(&local, &rows);
        Self {
            local,
            rows,
            state,
            earlier_iterations: 0,
        }
    }

    /// Takes over a solve from another method, after so many agreements and iterations. It starts
    /// from that method's point, or else from zero.
    pub(super) fn take_over(&mut self, agreements: u64, iteration: u64, point: Option<Point>) {
        let mut state = State::new(&self.local, &self.rows);
        state.agreements = agreements;
        self.earlier_iterations = iteration;
        if let Some(point) = point {
            state.latest = point;
            state.start_from_latest();
        }
        self.state = state;
    }

    /// The agreed Σ A_i x_i − b of the last iteration: the paper's d̂.
    pub fn agreed_sums(&self) -> &[f64] {
        &self.state.latest.s
    }

    fn all_iterations(&self) -> u64 {
        self.earlier_iterations + self.state.iteration
    }

    /// What an earlier solve has left, until this one has taken its first step.
    fn unused_warm_start(&self) -> Option<&WarmStart> {
        let warm = self.local.warm.as_ref();
        warm.filter(|_| self.all_iterations() == 0)
    }

    fn is_self_tuned(&self) -> bool {
        self.local.settings.rho.is_none()
    }
}

impl Method for Qdpj {
    fn propose(&mut self) -> Result<Option<Proposal>, SolveError> {
        let proposal = match &self.state.phase {
            Phase::Equilibration(stage) => stage.propose(&self.local),
            Phase::Weighing { sum, levels: None } => self.propose_levels(*sum),
            Phase::Weighing {
                sum,
                levels: Some(levels),
            } => self.propose_summands(*sum, levels),
            Phase::Step => {
                self.take_local_step()?;
                self.propose_step()?
            }
            Phase::Resend => self.propose_step()?,
            Phase::Audit => self.propose_audit()?,
            Phase::Ray(check) => check.propose(&self.local, &self.state),
            Phase::Done { .. } => return Ok(None),
        };
        Ok(Some(proposal))
    }

    fn absorb(&mut self, agreed: &Agreed) -> Option<Record> {
        self.state.agreements += 1;
        match self.state.phase.clone() {
            Phase::Equilibration(stage) => self.absorb_equilibration(stage, agreed),
            Phase::Weighing { sum, levels: None } => self.absorb_levels(sum, agreed),
            Phase::Weighing {
                sum,
                levels: Some(levels),
            } => self.absorb_sums(sum, &levels, agreed),
            Phase::Step | Phase::Resend => return self.absorb_step(agreed),
            Phase::Audit => self.absorb_audit(agreed),
            Phase::Ray(check) => self.absorb_ray_check(check, agreed),
            Phase::Done { .. } => {}
        }
        None
    }

    fn save(&self) -> Saved {
        Saved::Qdpj(Box::new(self.state.clone()))
    }

    fn restore(&mut self, saved: Option<Saved>) {
        self.state = match saved {
            Some(Saved::Qdpj(state)) => *state,
            Some(Saved::Format1(state)) => state.migrate(&self.local, &self.rows),
            Some(Saved::Newton(_)) | None => State::first(&self.local, &self.rows),
        };
    }

    fn iterate(&self) -> Iterate<'_> {
        let state = &self.state;
        let (status, conflict) = match &state.phase {
            Phase::Done { status, conflict } => (Some(*status), &conflict[..]),
            _ => (None, &[][..]),
        };
        Iterate {
            iteration: self.all_iterations(),
            agreements: state.agreements,
            handed_over_at: None,
            x: &state.latest.x,
            multipliers: if self.is_self_tuned() {
                &state.latest.w
            } else {
                &state.lambda
            },
            status,
            conflict,
        }
    }

    fn warm_start(&self) -> WarmStart {
        let state = &self.state;
        let mut start = WarmStart::at(&state.latest.x, &state.next_prices());
        if self.is_self_tuned() {
            state.metric.leave_scales(&mut start);
        }
        start
    }

    fn objective(&mut self) -> Result<f64, SolveError> {
        match self.state.black_box_value {
            Some(value) => Ok(value),
            None => Ok(self.local.cost.value(&self.state.latest.x)?),
        }
    }

    fn longest_proposal(&self) -> usize {
        2 * self.rows.count() + EXTRA_INTEGERS
    }

    fn local(&self) -> &LocalProblem {
        &self.local
    }
}
