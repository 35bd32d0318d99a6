//! Newton's method on the prices, which spends bytes on curvature to save agreements.
//!
//! Outside, a `proximal` point method makes every node's step unique. Inside, each iteration is
//! one agreement on a trial price (`trial`): on the rows' sums, on the slopes along the `line` that
//! led there, and on the `hessian` of the `working` rows. From those, all nodes find the same next
//! price (`steering`). Where a Hessian is too dear, `secants` stand in for it.
//!
//! It stops by the same test as QDPJ-ADMM. It proves no other status: once it makes no `progress`,
//! QDPJ-ADMM takes over. docs/internals/newton.md has the mathematics.

mod box_qp;
mod direction;
mod hessian;
mod line;
mod progress;
mod proximal;
mod secants;
mod solve;
mod steering;
mod trial;
mod units;
mod working;

use serde::{Deserialize, Serialize};

use super::qdpj::{self, Point, Qdpj};
use super::{Iterate, LocalProblem, Method, Record, Saved, SolveError, WarmStart};
use crate::agreement::{Agreed, Proposal};
use crate::limits;
use solve::{Phase, Solve};

/// A trial may overshoot by far, and only later ones mend that. So warm solves of fewer iterations
/// than this would never settle. They are left to QDPJ-ADMM, which may be cut off at any step.
const FEWEST_TRIALS: u64 = 10;

/// One node's side of Newton's method.
pub struct Newton {
    /// It holds the problem, and waits in case it has to take over.
    admm: Qdpj,
    /// Nothing, once it has.
    solve: Option<Box<Solve>>,
}

/// All that a checkpoint needs.
#[derive(Debug, Serialize, Deserialize)]
pub struct State(Turn);

#[derive(Debug, Serialize, Deserialize)]
enum Turn {
    Newton(Box<Solve>),
    Admm { after: u64, state: Box<qdpj::State> },
}

impl State {
    pub(super) fn agreements(&self) -> u64 {
        match &self.0 {
            Turn::Newton(solve) => solve.agreements,
            Turn::Admm { state, .. } => state.agreements,
        }
    }
}

impl Newton {
    /// Starts warm, or else from prices of zero.
    pub fn new(local: LocalProblem) -> Self {
        let admm = Qdpj::new(local);
        let solve = first_turn(&admm);
        Self { admm, solve }
    }
}

/// Newton's method at its start, or `None` if QDPJ-ADMM is to take the whole solve.
fn first_turn(admm: &Qdpj) -> Option<Box<Solve>> {
    let is_skipped = is_too_short(admm.local.warm_budget());
    (!is_skipped).then(|| Box::new(Solve::new(&admm.local, &admm.rows)))
}

fn is_too_short(iterations: Option<u64>) -> bool {
    iterations.is_some_and(|iterations| iterations < FEWEST_TRIALS)
}

impl Method for Newton {
    fn propose(&mut self) -> Result<Option<Proposal>, SolveError> {
        match &mut self.solve {
            Some(solve) => solve.propose(&mut self.admm.local, &self.admm.rows),
            None => self.admm.propose(),
        }
    }

    fn absorb(&mut self, agreed: &Agreed) -> Option<Record> {
        let Some(solve) = &mut self.solve else {
            return self.admm.absorb(agreed);
        };
        let record = solve.absorb(&self.admm.local, &self.admm.rows, agreed);
        if let Phase::Stalled = solve.phase {
            let point = solve.progress.best_point().cloned();
            self.admm
                .take_over(solve.agreements, solve.iteration, point);
            self.solve = None;
        }
        record
    }

    fn save(&self) -> Saved {
        Saved::Newton(Box::new(State(match &self.solve {
            Some(solve) => Turn::Newton(solve.clone()),
            None => Turn::Admm {
                after: self.admm.earlier_iterations,
                state: Box::new(self.admm.state.clone()),
            },
        })))
    }

    fn restore(&mut self, saved: Option<Saved>) {
        let Some(Saved::Newton(saved)) = saved else {
            self.admm.restore(None);
            self.solve = first_turn(&self.admm);
            return;
        };
        match saved.0 {
            Turn::Newton(solve) => self.solve = Some(solve),
            Turn::Admm { after, state } => {
                self.solve = None;
                self.admm.earlier_iterations = after;
                self.admm.state = *state;
            }
        }
    }

    fn iterate(&self) -> Iterate<'_> {
        match &self.solve {
            Some(solve) => solve.iterate(),
            None => Iterate {
                handed_over_at: Some(self.admm.earlier_iterations),
                ..self.admm.iterate()
            },
        }
    }

    fn warm_start(&self) -> WarmStart {
        match &self.solve {
            // It may have been cut off far out, from where QDPJ-ADMM would be long in coming back.
            Some(solve) if is_too_short(self.local().settings.iterations) => {
                let zero = Point::zero(&self.admm.local, &self.admm.rows);
                let point = solve.progress.best_point().unwrap_or(&zero);
                WarmStart::at(&point.x, &point.w)
            }
            Some(solve) => WarmStart::at(&solve.latest.x, &solve.latest.w),
            None => self.admm.warm_start(),
        }
    }

    fn objective(&mut self) -> Result<f64, SolveError> {
        match &self.solve {
            Some(solve) => Ok(solve.value),
            None => self.admm.objective(),
        }
    }

    fn longest_proposal(&self) -> usize {
        let rows = self
            .admm
            .rows
            .count()
            .min(limits::hessian_rows(self.local().nodes));
        self.admm.longest_proposal() + line::LENGTHS + hessian::entries(rows)
    }

    fn local(&self) -> &LocalProblem {
        &self.admm.local
    }
}
