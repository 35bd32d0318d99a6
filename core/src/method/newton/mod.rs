//! Newton's method on the multipliers, which spends bytes on curvature to save agreements.
//!
//! Every node holds the multipliers y of the shared rows, here called *prices*. Node i answers them
//! with
//!
//! ```text
//! x_i(y) = argmin f_i(x) + yᵀA_i x + ½‖x − x̄_i‖²_T
//! ```
//!
//! The proximal term makes the answer unique and the dual function smooth, even for a linear
//! program. That function is concave, with
//!
//! ```text
//! gradient   s = Σ A_i x_i(y) − b
//! Hessian   −H = −Σ A_i J_i A_iᵀ,   where −J_i is the derivative of x_i in the prices A_iᵀy
//! ```
//!
//! Both are sums over the nodes, so one agreement gives every node the same Newton step. Once y
//! maximizes the dual function, the centers x̄_i move to x_i(y). That outer loop is the proximal
//! point method (Rockafellar, 1976), and it removes the bias of the proximal term.
//!
//! An iteration is the *trial* of one vector of prices:
//!
//! ```text
//! agree on the natural sizes                                     common/natural_sizes.rs
//! repeat
//!     compute x_i(y), and agree on s, H and the residuals        trial.rs, hessian.rs
//!     stop if the residuals are small                            steering.rs
//!     if s is small beside ‖x − x̄‖: move x̄, and reduce T         proximal.rs
//!     else if the last step went too far: shorten it             line.rs
//!     else: y ← y + (H + damping)⁻¹s, keeping the prices' signs  direction.rs, box_qp.rs
//!     choose the rows of the next H, and the next Δ              working.rs, precision.rs
//! ```
//!
//! Where H would be too large to send, quasi-Newton steps take its place (`secants.rs`).
//!
//! The method proves no status but `converged`. When it makes no more `progress`, it gives up, and
//! the method that it is paired with finishes the solve.

mod box_qp;
mod direction;
mod hessian;
pub mod line;
mod precision;
pub mod progress;
pub mod proximal;
mod secants;
pub mod state;
mod steering;
mod trial;
pub mod working;

use super::common::{LocalProblem, Point, SolveError, WarmStart};
use super::handover::GivesUp;
use super::interface::{Iterate, Method, Record};
use crate::agreement::{Agreed, Proposal};
use crate::limits;
pub use state::Newton;
use state::Phase;

pub const TITLE: &str = "Newton's method";

/// A trial may overshoot by far, and only later ones mend that. So warm solves of fewer iterations
/// than this would never settle, and are left to a method that can be cut off at any step.
const FEWEST_TRIALS: u64 = 10;
/// A trial has at most this many integers beside those of the rows, the line and the Hessian.
const EXTRA_INTEGERS: usize = 16;

fn is_too_short(iterations: Option<u64>) -> bool {
    iterations.is_some_and(|iterations| iterations < FEWEST_TRIALS)
}

impl Method for Newton {
    fn title(&self) -> &'static str {
        TITLE
    }

    fn propose(&mut self, local: &mut LocalProblem) -> Result<Option<Proposal>, SolveError> {
        Ok(Some(match &self.phase {
            Phase::Sizing(stage) => stage.propose(local),
            Phase::CostSize => {
                // The maximum of this flag is zero only if all nodes' costs are smooth.
                let has_kinks = !proximal::is_smooth_quadratic(local);
                self.natural.propose_cost(local, vec![has_kinks.into()])
            }
            Phase::Trial => self.propose_trial(local)?,
            Phase::GivenUp | Phase::Done(_) => return Ok(None),
        }))
    }

    fn absorb(&mut self, local: &LocalProblem, agreed: &Agreed) -> Option<Record> {
        match &mut self.phase {
            Phase::Sizing(stage) => {
                self.natural = stage.absorb(local, agreed)?;
                self.phase = Phase::CostSize;
            }
            Phase::CostSize => {
                self.natural.absorb_cost(local, agreed);
                self.begin(local, agreed.maxima[0] == 0);
            }
            Phase::Trial => {
                let findings = self.absorb_trial(local, agreed)?;
                let record = self.record(local, &findings);
                self.steer(local, &findings);
                return Some(record);
            }
            Phase::GivenUp | Phase::Done(_) => {}
        }
        None
    }

    fn iterate(&self) -> Iterate<'_> {
        Iterate {
            iteration: self.iteration,
            x: &self.latest.x,
            multipliers: &self.latest.w,
            sums: &self.latest.s,
            status: match self.phase {
                Phase::Done(status) => Some(status),
                _ => None,
            },
            conflict: &[],
        }
    }

    fn objective(&self, _local: &mut LocalProblem) -> Result<f64, SolveError> {
        Ok(self.value)
    }

    fn warm_start(&self, local: &LocalProblem) -> WarmStart {
        let zero = Point::zero(local);
        let point = match is_too_short(local.settings.iterations) {
            // The last trial may lie far out, from where the next solves would be long in coming
            // back.
            true => self.best_point().unwrap_or(&zero),
            false => &self.latest,
        };
        WarmStart::at(&point.x, &point.w)
    }

    fn longest_proposal(&self, local: &LocalProblem) -> usize {
        let rows = local.rows.count();
        let hessian = hessian::entries(rows.min(limits::hessian_rows(local.nodes)));
        2 * rows + line::LENGTHS + hessian + EXTRA_INTEGERS
    }
}

impl GivesUp for Newton {
    fn try_start(local: &LocalProblem) -> Option<Self> {
        (!is_too_short(local.warm_budget())).then(|| Self::new(local))
    }

    fn has_given_up(&self) -> bool {
        matches!(self.phase, Phase::GivenUp)
    }

    fn best_point(&self) -> Option<&Point> {
        self.progress.best_point.as_ref()
    }
}
