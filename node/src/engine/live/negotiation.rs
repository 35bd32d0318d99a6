//! How live nodes without a launcher agree on their next solve.
//!
//! Each node takes changes from its own operator. A change to a node's cost concerns no other node.
//! But all must agree on when to solve, and on the *coupling*, the bounds of the shared rows. They
//! use the same protocol as the solve does, in up to four agreements:
//!
//! 1. The *roll call* follows each solve and opens each epoch. It confirms that all nodes have
//!    recorded the same solve, and only then is that solve shown to the operators. It also tells
//!    whether a change waits at any node. If none does, the nodes rest, until one of them gets a
//!    change and wakes the others with a new epoch.
//! 2. If operators have given new couplings, an *election* picks the node that got the latest. The
//!    effect is as if each had overwritten the one before.
//! 3. That node *broadcasts* its coupling, as maxima in which all other nodes abstain.
//! 4. If a solve has failed at some node, the *failure check* tells whether the problem at hand is
//!    the one that failed. If so, all nodes record a failed solve and return to step 1.
//!
//! Otherwise the solve begins. A problem is identified by its coupling and its *version*, the total
//! number of changes that all nodes have accepted. So any further change gets a new attempt.

use qdpj_core::agreement::{Agreed, Proposal, identify};
use qdpj_core::method::WarmStart;
use qdpj_core::problem::Coupling;
use qdpj_core::status::Status;
use qdpj_formats::bundle::Bundle;
use qdpj_proto::v1::{Allocation, Outcome};

use super::journal::Journal;
use crate::engine::Fault;

/// What a node proposes for a maximum in which it takes no part.
const ABSTAINS: i32 = i32::MIN;
/// A row has two bounds, and each is sent as two 32-bit halves.
pub(super) const INTEGERS_PER_ROW: usize = 4;
/// The message of a failed solve at a node that does not know the cause: either the solve failed
/// elsewhere, or this node has restarted since.
const FAILED_ELSEWHERE: &str = "the solve has failed at some node, whose log says why";

/// What the agreement under way is about. These are the four steps above.
#[derive(Clone, Copy)]
enum Topic {
    RollCall,
    Election,
    Broadcast,
    FailureCheck,
}

/// What the negotiation asks the engine to do next.
pub(super) enum Next {
    /// Run this agreement, and hand its result to [`Negotiation::handle_agreed`].
    Agree(Proposal),
    /// Solve the problem in [`Negotiation::next`].
    Solve,
    /// Hold a roll call, since a solve has just been recorded.
    ConfirmSolve,
    /// Start over in a new epoch.
    NewEpoch,
    /// Wait for a change.
    Rest,
}

/// A solve that has failed at this node.
struct Failure {
    solve: u32,
    version: i32,
    coupling: Coupling,
    fault: Fault,
}

/// One node's side of the negotiation.
pub(in crate::engine) struct Negotiation {
    pub(super) journal: Journal,
    /// The bundle of the solve that is being negotiated or solved.
    pub(super) next: Bundle,
    /// The newest solve that all nodes have recorded, until the driver takes it.
    pub(super) confirmed: Option<Allocation>,
    topic: Topic,
    /// How many of this node's changes `next` contains.
    changes: u64,
    /// The version of that problem.
    version: i32,
    /// Whether this version has failed at any node.
    has_failed: bool,
    last_failure: Option<Failure>,
    /// This node's claim to broadcast its coupling. The largest claim wins.
    claim: i32,
}

impl Negotiation {
    pub(super) fn new(journal: Journal) -> Self {
        Self {
            next: journal.next_bundle(),
            journal,
            confirmed: None,
            topic: Topic::RollCall,
            changes: 0,
            version: 0,
            has_failed: false,
            last_failure: None,
            claim: ABSTAINS,
        }
    }

    /// Begins step 1, and returns this node's proposal for it.
    pub(super) fn roll_call(&mut self) -> Proposal {
        self.topic = Topic::RollCall;
        // This fixes the node's part of the next solve. Later changes wait for another solve.
        self.next = self.journal.next_bundle();
        self.changes = self.journal.changes();
        // The youngest coupling has the largest claim. Ages need no common clock, since all nodes
        // report them at about the same time.
        self.claim = self.journal.coupling_age().map_or(ABSTAINS, |age| {
            -i32::try_from(age.as_millis()).unwrap_or(i32::MAX)
        });
        let solves = self.journal.solves() as i32;
        let wants_solve = self.journal.wants_solve().into();
        let failed = (self.last_failure.as_ref()).map_or(ABSTAINS, |failure| failure.version);
        Proposal {
            // An agreement gives the mean, so the factor N makes it give the total.
            sums: vec![self.changes as i64 * self.next.nodes as i64],
            units: None,
            // The maximum of the negatives gives the minimum.
            maxima: vec![solves, -solves, wants_solve, self.claim, failed],
        }
    }

    /// Takes the result of the agreement under way.
    pub(super) fn handle_agreed(&mut self, agreed: &Agreed) -> Result<Next, Fault> {
        match self.topic {
            Topic::RollCall => self.take_roll_call(agreed),
            Topic::Election => Ok(self.broadcast(agreed.maxima[0])),
            Topic::Broadcast => {
                self.next.coupling = from_halves(&agreed.maxima).ok_or_else(|| {
                    Fault("some node sent bounds that leave a row no value".into())
                })?;
                Ok(self.solve_unless_failed())
            }
            // A maximum of zero means that no node has failed on this very problem.
            Topic::FailureCheck if agreed.maxima[0] == 0 => Ok(Next::Solve),
            Topic::FailureCheck => {
                // Every node records the failure, so that all count the same number of solves.
                let outcome = Outcome {
                    name: self.next.name.clone(),
                    status: Status::Failed.name().into(),
                    objective: f64::NAN,
                    ..Outcome::default()
                };
                self.record(outcome, None)
            }
        }
    }

    fn take_roll_call(&mut self, agreed: &Agreed) -> Result<Next, Fault> {
        // These are the maxima of `roll_call`, in its order.
        let [newest, oldest, is_wanted, claim, failed] = std::array::from_fn(|k| agreed.maxima[k]);
        let oldest = oldest.saturating_neg();
        if !(oldest..=newest).contains(&(self.journal.solves() as i32)) {
            // The result leaves out this node's own proposal. The others must have answered what it
            // sent before a restart, which they had not noticed yet.
            return Ok(Next::NewEpoch);
        }
        if newest > oldest {
            self.return_to_common_solve(oldest, newest)?;
            // A solve that was taken back leaves its changes waiting again, so the proposals must
            // be made anew.
            return Ok(Next::Agree(self.roll_call()));
        }
        // All nodes have recorded the same solve, so it can no longer be taken back.
        self.confirmed = self.newest_allocation();
        // Without its sign bit, a version cannot be mistaken for `ABSTAINS`.
        self.version = agreed.means[0] as i32 & i32::MAX;
        // Versions only grow. So if any node has failed on this one, it is the largest reported.
        self.has_failed = failed == self.version;
        // If no node claims a new coupling, all still hold the same one, and skip steps 2 and 3.
        Ok(if is_wanted == 0 {
            Next::Rest
        } else if claim == ABSTAINS {
            self.solve_unless_failed()
        } else {
            self.elect(claim)
        })
    }

    /// A crash can come when only some nodes have recorded a solve. Those nodes take it back, which
    /// no operator notices, since the solve was never confirmed.
    fn return_to_common_solve(&mut self, oldest: i32, newest: i32) -> Result<(), Fault> {
        let is_ahead = self.journal.solves() as i32 != oldest;
        // A crash can leave the nodes only one solve apart, since no solve begins before all have
        // recorded the last.
        if newest - oldest == 1 && (!is_ahead || self.journal.take_back()?) {
            return Ok(());
        }
        Err(Fault(format!(
            "one node has ended {newest} solves and another {oldest}, so that one has lost its \
             live.bin; restore the file, or remove it at all nodes to begin anew"
        )))
    }

    /// Begins step 2. Several couplings may have the same age, so their nodes' identities decide.
    fn elect(&mut self, best_claim: i32) -> Next {
        self.claim = match self.claim == best_claim {
            // A candidate's claim must stay above `ABSTAINS`, whatever its name hashes to.
            true => (identify(&self.next.name) as i32).max(ABSTAINS + 1),
            false => ABSTAINS,
        };
        self.agree_on(Topic::Election, vec![self.claim])
    }

    /// Begins step 3.
    fn broadcast(&mut self, best_claim: i32) -> Next {
        let mut halves = to_halves(&self.next.coupling);
        // No integer is below `ABSTAINS`, so each maximum is exactly what the winner has sent.
        if self.claim != best_claim {
            halves.fill(ABSTAINS);
        }
        self.agree_on(Topic::Broadcast, halves)
    }

    /// Begins the solve, or step 4 if this version has failed before.
    fn solve_unless_failed(&mut self) -> Next {
        if !self.has_failed {
            return Next::Solve;
        }
        // The version alone does not identify the problem. If two couplings came at about the same
        // time, the other one may have won the election for the attempt that failed.
        let is_same = self.last_failure.as_ref().is_some_and(|failure| {
            failure.version == self.version && failure.coupling == self.next.coupling
        });
        self.agree_on(Topic::FailureCheck, vec![is_same.into()])
    }

    fn agree_on(&mut self, topic: Topic, maxima: Vec<i32>) -> Next {
        self.topic = topic;
        Next::Agree(Proposal {
            maxima,
            ..Proposal::default()
        })
    }

    /// Remembers that the present solve has failed here, for the next roll call to report.
    pub(super) fn note_failure(&mut self, fault: Fault) {
        self.last_failure = Some(Failure {
            solve: self.journal.solves() + 1,
            version: self.version,
            coupling: self.next.coupling.clone(),
            fault,
        });
    }

    /// Writes the solve that has just ended into the journal.
    pub(super) fn record(
        &mut self,
        outcome: Outcome,
        warm: Option<WarmStart>,
    ) -> Result<Next, Fault> {
        let Coupling { lower, upper } = self.next.coupling.clone();
        let allocation = Allocation {
            name: outcome.name,
            solve: self.journal.solves() + 1,
            changes: self.changes,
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
        self.journal.record(allocation, warm)?;
        Ok(Next::ConfirmSolve)
    }

    /// The journal's newest solve. The journal does not store why a solve failed, so this adds it.
    fn newest_allocation(&self) -> Option<Allocation> {
        let mut allocation = self.journal.newest()?.clone();
        if allocation.status == Status::Failed.name() {
            allocation.message = match &self.last_failure {
                Some(own) if own.solve == allocation.solve => own.fault.to_string(),
                _ => FAILED_ELSEWHERE.into(),
            };
        }
        Some(allocation)
    }
}

/// The bits of the lower and then the upper bounds, as the 32-bit integers that maxima are.
fn to_halves(coupling: &Coupling) -> Vec<i32> {
    let bits = coupling
        .lower
        .iter()
        .chain(&coupling.upper)
        .map(|bound| bound.to_bits());
    bits.flat_map(|bits| [(bits >> u32::BITS) as i32, bits as i32])
        .collect()
}

/// Undoes [`to_halves`]. Returns `None` if a row's bounds cross or are not numbers.
fn from_halves(halves: &[i32]) -> Option<Coupling> {
    let pairs = halves.as_chunks().0.iter();
    let mut lower: Vec<f64> = pairs
        .map(|&[high, low]| f64::from_bits((high as u64) << u32::BITS | u64::from(low as u32)))
        .collect();
    let upper = lower.split_off(lower.len() / 2);
    // A comparison with NaN is false, so this refuses those too.
    let is_sound = lower
        .iter()
        .zip(&upper)
        .all(|(lower, upper)| lower <= upper);
    is_sound.then_some(Coupling { lower, upper })
}
