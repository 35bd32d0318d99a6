//! Between two solves of a live network that has no launcher.
//!
//! After each solve, and after any restart, the nodes *convene*. They agree that all have ended the
//! same solve, which only then is shown to anyone, and on whether a change waits at any node. If
//! none does, they rest until one that gets a change wakes the others with a new epoch.
//!
//! A node's cost needs no agreement. Of several new couplings the latest wins, as if the others had
//! come just before it, and its node sends it to all as maxima.
//!
//! A node whose solve fails begins a new epoch, and tells in the roll which problem that was. All
//! nodes then end that solve as failed, and stay up for a change that may mend it. A problem is
//! known by its *version*, the sum of all nodes' changes, so one that has changed meanwhile is
//! still tried.

use qdpj_core::agreement::{Agreed, Proposal};
use qdpj_core::method::WarmStart;
use qdpj_core::problem::Coupling;
use qdpj_core::status::Status;
use qdpj_formats::bundle::Bundle;
use qdpj_proto::v1::{Allocation, Outcome, Receipt};

use super::standing::{Declined, Standing};
use super::{Counters, Engine, Fault, Stage, start_method};

/// What a node proposes for a maximum in which it takes no part.
const ABSTAINS: i32 = i32::MIN;
/// Each row has two bounds, of two halves.
pub(super) const INTEGERS_PER_ROW: usize = 4;
/// Why a solve has failed, for all that the other nodes know, or one that was started again.
const FAILED_ELSEWHERE: &str = "the solve has failed at some node, whose log says why";

/// What the agreement under way is about.
#[derive(Clone, Copy)]
pub(super) enum Agenda {
    /// The solves that the nodes have ended, the changes that wait, and a solve that has failed.
    Roll,
    /// Which of the nodes with the latest coupling sends it.
    Election,
    /// That coupling.
    Coupling,
    /// Whether it is the coupling with which this version has failed. Of couplings that came at
    /// about the same time, another may have won then.
    Verdict,
}

struct Failure {
    solve: u32,
    version: i32,
    coupling: Coupling,
    fault: Fault,
}

/// A node's side of the boundaries.
pub(super) struct Boundary {
    standing: Standing,
    /// The next solve's bundle, and the changes in it. Those that come later wait for another.
    next: Bundle,
    changes: u64,
    /// The version of the next solve's problem, and whether that has failed at any node.
    version: i32,
    has_failed: bool,
    /// The last solve that has failed at this node.
    failure: Option<Failure>,
    /// This node's claim to send the coupling.
    claim: i32,
    /// The newest solve that all have ended, until the driver takes it.
    unpublished: Option<Allocation>,
}

impl Boundary {
    /// The newest solve that this node has ended, as its owner is shown it.
    fn newest(&self) -> Option<Allocation> {
        let mut allocation = self.standing.newest()?.clone();
        if allocation.status == Status::Failed.name() {
            allocation.message = match &self.failure {
                Some(own) if own.solve == allocation.solve => own.fault.to_string(),
                _ => FAILED_ELSEWHERE.into(),
            };
        }
        Some(allocation)
    }
}

impl Engine {
    /// Makes this a node that takes changes by itself.
    pub fn stand(&mut self, standing: Standing) {
        self.boundary = Some(Box::new(Boundary {
            next: standing.next_bundle(),
            standing,
            changes: 0,
            version: 0,
            has_failed: false,
            failure: None,
            claim: ABSTAINS,
            unpublished: None,
        }));
    }

    /// Takes an operator's change.
    pub fn handle_change(&mut self, line: &str) -> Result<Receipt, Declined> {
        let Some(boundary) = &mut self.boundary else {
            return Err(Fault("this node takes no changes".into()).into());
        };
        boundary.standing.accept(line)
    }

    /// A solve that all nodes have ended, once.
    pub fn poll_allocation(&mut self) -> Option<Allocation> {
        self.boundary.as_mut()?.unpublished.take()
    }

    /// Returns whether a resting node had a reason to.
    pub(super) fn wake_for_change(&mut self) -> bool {
        let boundary = self.boundary.as_ref();
        let is_due = boundary.is_some_and(|boundary| boundary.standing.wants_solve());
        if is_due {
            self.enter_next_epoch();
        }
        is_due
    }

    /// Keeps the solve that has just ended, and convenes.
    pub(super) fn settle(&mut self) -> Result<(), Fault> {
        match self.outcome() {
            Ok(outcome) => self.settle_as(outcome, self.warm_start()),
            Err(fault) => self.give_up(fault),
        }
    }

    /// After a fault in the solve itself, which ends any node but one that takes changes by itself.
    /// That has the cause on its disk, and would end again whenever it was started.
    pub(super) fn give_up(&mut self, fault: Fault) -> Result<(), Fault> {
        let Some(boundary) = &mut self.boundary else {
            return Err(fault);
        };
        tracing::error!("{fault}");
        boundary.failure = Some(Failure {
            solve: boundary.standing.solves() + 1,
            version: boundary.version,
            coupling: boundary.next.coupling.clone(),
            fault,
        });
        self.enter_next_epoch();
        Ok(())
    }

    fn settle_as(&mut self, outcome: Outcome, warm: Option<WarmStart>) -> Result<(), Fault> {
        let Some(boundary) = &mut self.boundary else {
            return Ok(());
        };
        let Coupling { lower, upper } = boundary.next.coupling.clone();
        let allocation = Allocation {
            name: outcome.name,
            solve: boundary.standing.solves() + 1,
            changes: boundary.changes,
            status: outcome.status,
            x: outcome.x,
            objective: outcome.objective,
            multipliers: outcome.multipliers,
            lower,
            upper,
            iterations: outcome.iterations,
            agreements: outcome.agreements,
            seconds: outcome.solve_seconds,
            message: String::new(),
        };
        boundary.standing.settle(allocation, warm)?;
        self.retries = 0;
        self.convene();
        Ok(())
    }

    pub(super) fn convene(&mut self) {
        let Some(boundary) = &mut self.boundary else {
            return;
        };
        let standing = &boundary.standing;
        boundary.next = standing.next_bundle();
        boundary.changes = standing.changes();
        // Ages need no common clock, since all nodes tell them at about the same time.
        boundary.claim = standing.coupling_age().map_or(ABSTAINS, |age| {
            -i32::try_from(age.as_millis()).unwrap_or(i32::MAX)
        });
        let solves = standing.solves() as i32;
        let maxima = vec![
            solves,
            -solves,
            standing.wants_solve().into(),
            boundary.claim,
            (boundary.failure.as_ref()).map_or(ABSTAINS, |failure| failure.version),
        ];
        // The mean of these is the sum of the changes.
        let sums = vec![boundary.changes as i64 * self.neighbourhood.nodes as i64];
        let proposal = Proposal {
            sums,
            maxima,
            ..Proposal::default()
        };
        self.start(proposal, Stage::Convening(Agenda::Roll));
    }

    fn put_on_agenda(&mut self, agenda: Agenda, maxima: Vec<i32>) {
        let proposal = Proposal {
            maxima,
            ..Proposal::default()
        };
        self.start(proposal, Stage::Convening(agenda));
    }

    pub(super) fn take_decision(&mut self, agenda: Agenda, agreed: &Agreed) -> Result<(), Fault> {
        let Some(boundary) = &mut self.boundary else {
            return Ok(());
        };
        match agenda {
            Agenda::Roll => return self.take_roll(agreed),
            Agenda::Election => {
                let mut halves = to_halves(&boundary.next.coupling);
                if boundary.claim != agreed.maxima[0] {
                    halves.fill(ABSTAINS);
                }
                self.put_on_agenda(Agenda::Coupling, halves);
            }
            Agenda::Coupling => {
                boundary.next.coupling = from_halves(&agreed.maxima).ok_or_else(|| {
                    Fault("some node sent bounds that leave a row no value".into())
                })?;
                self.begin_unless_failed();
            }
            Agenda::Verdict if agreed.maxima[0] == 0 => self.begin_solve(),
            Agenda::Verdict => {
                let outcome = Outcome {
                    name: boundary.next.name.clone(),
                    status: Status::Failed.name().into(),
                    objective: f64::NAN,
                    ..Outcome::default()
                };
                return self.settle_as(outcome, None);
            }
        }
        Ok(())
    }

    fn take_roll(&mut self, agreed: &Agreed) -> Result<(), Fault> {
        let (Some(boundary), &[newest, oldest, is_wanted, claim, failed], &[changes]) =
            (&mut self.boundary, &agreed.maxima[..], &agreed.means[..])
        else {
            return Ok(());
        };
        let oldest = oldest.saturating_neg();
        let own = boundary.standing.solves() as i32;
        if !(oldest..=newest).contains(&own) {
            // Others may have answered this node's earlier life, before any noticed its restart.
            self.enter_next_epoch();
        } else if newest > oldest {
            let is_mended =
                newest - oldest == 1 && (own == oldest || boundary.standing.unsettle()?);
            if !is_mended {
                return Err(Fault(format!(
                    "one node has ended {newest} solves and another {oldest}, so that one has lost \
                     its live.bin; restore the file, or remove it at all nodes to begin anew"
                )));
            }
            self.convene();
        } else {
            boundary.unpublished = boundary.newest();
            boundary.version = changes as i32 & i32::MAX;
            boundary.has_failed = failed == boundary.version;
            if is_wanted == 0 {
                self.stage = Stage::Resting;
            } else if claim == ABSTAINS {
                self.begin_unless_failed();
            } else {
                // Identities break a tie.
                let claim = match boundary.claim == claim {
                    true => (self.neighbourhood.identity as i32).max(ABSTAINS + 1),
                    false => ABSTAINS,
                };
                boundary.claim = claim;
                self.put_on_agenda(Agenda::Election, vec![claim]);
            }
        }
        Ok(())
    }

    fn begin_unless_failed(&mut self) {
        let Some(boundary) = self.boundary.as_ref().filter(|own| own.has_failed) else {
            return self.begin_solve();
        };
        let is_same = boundary.failure.as_ref().is_some_and(|failure| {
            failure.version == boundary.version && failure.coupling == boundary.next.coupling
        });
        self.put_on_agenda(Agenda::Verdict, vec![is_same.into()]);
    }

    fn begin_solve(&mut self) {
        if let Some(boundary) = &self.boundary {
            let warm = boundary.standing.warm_start();
            self.counters = Counters::new(&boundary.next);
            self.counters.keeps_records = false;
            self.method = start_method(boundary.next.clone(), self.other_cost.clone(), warm);
            self.stage = Stage::Computing;
        }
    }
}

/// The bounds' bits, as integers that a link can carry.
fn to_halves(coupling: &Coupling) -> Vec<i32> {
    let bits = coupling
        .lower
        .iter()
        .chain(&coupling.upper)
        .map(|bound| bound.to_bits());
    bits.flat_map(|bits| [(bits >> u32::BITS) as i32, bits as i32])
        .collect()
}

fn from_halves(halves: &[i32]) -> Option<Coupling> {
    let pairs = halves.as_chunks().0.iter();
    let mut lower: Vec<f64> = pairs
        .map(|&[high, low]| f64::from_bits((high as u64) << u32::BITS | u64::from(low as u32)))
        .collect();
    let upper = lower.split_off(lower.len() / 2);
    let is_sound = lower
        .iter()
        .zip(&upper)
        .all(|(lower, upper)| lower <= upper);
    is_sound.then_some(Coupling { lower, upper })
}
