//! What begins a node's next solve.
//!
//! A *live* node stays up after a solve, and solves again whenever the problem changes. Its next
//! solve has one of two sources, and in the engine only this file tells them apart.
//!
//! | | A launcher (`orders.rs`) | The nodes themselves (`negotiation.rs`) |
//! |---|---|---|
//! | A change is given to | the launcher | any node, by that node's operator |
//! | It may alter | the graph too | that node's cost, and the shared rows' bounds |
//! | It is stored by | the launcher | that node, in its [`journal`] |
//! | The next solve begins | when the node's order arrives | when all nodes have agreed on it |
//! | After a restart, a solve | goes on from a checkpoint | starts over |
//! | After a failed solve | the node waits for an order | all nodes record the failure |
//!
//! The rest of the engine runs one solve. It calls this file at three moments: when an epoch has
//! opened (`resume`), when it has nothing to do (`look_for_next_solve`), and when a solve fails
//! (`handle_failed_solve`). It also hands over the result of each agreement between two solves
//! (`take_decision`).

pub mod journal;
mod negotiation;
mod orders;

use qdpj_core::Cost;
use qdpj_core::agreement::Agreed;
use qdpj_core::method::WarmStart;
use qdpj_formats::bundle::Bundle;
use qdpj_proto::v1::frame::Kind;
use qdpj_proto::v1::{Allocation, Frame, Receipt};

use super::{Counters, Engine, Fault, Stage, start_solver};
use journal::{Declined, Journal};
use negotiation::{Negotiation, Next};
pub use orders::solve_of;

/// Where a node's next solve comes from.
pub(super) enum Source {
    /// The node is not live, so there is no next solve.
    None,
    /// A launcher orders it, through [`Engine::follow`].
    Launcher,
    /// The nodes agree on it among themselves.
    Peers(Box<Negotiation>),
}

impl Source {
    /// The source of a node that has no journal.
    pub fn of(bundle: &Bundle, is_managed: bool) -> Self {
        match bundle.is_live && is_managed {
            true => Self::Launcher,
            false => Self::None,
        }
    }

    /// Whether a node that has restarted may use the frames that its neighbours repeat to it.
    ///
    /// Those frames answer what the node sent before its restart. That is harmless if it would send
    /// the same again. But a node that takes changes itself may have accepted one meanwhile.
    pub fn can_use_old_frames(&self) -> bool {
        !matches!(self, Self::Peers(_))
    }

    /// The most integers in a vector of the agreements between two solves.
    pub fn longest_proposal(&self, rows: usize) -> usize {
        match self {
            Self::Peers(_) => negotiation::INTEGERS_PER_ROW * rows,
            _ => 0,
        }
    }

    /// Logs a recovery. Peers also open an epoch for every change, which would fill the log.
    pub fn log_new_epoch(&self, epoch: u64) {
        if !matches!(self, Self::Peers(_)) {
            tracing::info!(
                epoch,
                "a node has restarted; returning to the last checkpoint that all hold"
            );
        }
    }
}

impl Engine {
    /// A live node without a launcher. `other_cost` is as in [`Engine::new`].
    ///
    /// Such a node keeps no checkpoints. It repeats an interrupted solve from the start, with any
    /// changes that have come since.
    pub fn with_journal(
        bundle: Bundle,
        other_cost: Option<Box<dyn Cost>>,
        journal: Journal,
    ) -> Self {
        // The source can be set after the first epoch has opened, because a node without a launcher
        // opens it with a survey. Only the survey's end calls `resume`.
        let mut engine = Self::new(bundle, false, other_cost, None);
        engine.source = Source::Peers(Box::new(Negotiation::new(journal)));
        engine
    }

    /// Whether the node stays up for further solves.
    pub fn is_live(&self) -> bool {
        !matches!(self.source, Source::None)
    }

    /// The point from which the next solve should start. It is `None` if the node is not live, or
    /// if the solve has not ended with an answer.
    pub fn warm_start(&self) -> Option<WarmStart> {
        let status = self.solver.iterate().status?;
        // The iterates of an infeasible, unbounded or unfinished solve would be a poor start.
        (self.is_live() && status.exit_status() == 0).then(|| self.solver.warm_start())
    }

    /// Whether a frame opens a solve whose order has not reached this node yet. The caller must
    /// hold back that frame, and all behind it, until the order has come.
    pub fn is_early(&self, frame: &Frame) -> bool {
        let solve = solve_of(self.epoch);
        let is_later = matches!(frame.kind, Some(Kind::Epoch(epoch)) if solve_of(epoch) > solve);
        // Only a launcher's orders put a solve's number into the epochs.
        is_later && matches!(self.source, Source::Launcher)
    }

    /// Takes an operator's change, as a line of JSON, and returns once it is in the journal.
    pub fn handle_change(&mut self, line: &str) -> Result<Receipt, Declined> {
        match &mut self.source {
            Source::Peers(negotiation) => negotiation.journal.accept(line),
            _ => Err(Fault("this node takes no changes".into()).into()),
        }
    }

    /// The result to show the operator, if the nodes have confirmed one since the last call.
    pub fn poll_allocation(&mut self) -> Option<Allocation> {
        match &mut self.source {
            Source::Peers(negotiation) => negotiation.confirmed.take(),
            _ => None,
        }
    }

    /// Starts the agreement that settles from where the nodes go on.
    pub(super) fn resume(&mut self) {
        if let Source::Peers(negotiation) = &mut self.source {
            let proposal = negotiation.roll_call();
            self.start(proposal, Stage::Negotiating);
        } else {
            self.offer_checkpoint(i32::MAX);
        }
    }

    /// Gives an idle node something to do, if it can. Returns whether it did.
    pub(super) fn look_for_next_solve(&mut self) -> Result<bool, Fault> {
        // A launcher's order comes from outside, so there is nothing to look for.
        let Source::Peers(negotiation) = &self.source else {
            return Ok(false);
        };
        match self.stage {
            // A solve that has ended is recorded at once, and the roll call that follows confirms
            // it. Making the outcome evaluates the cost, which can fail as a local step can.
            Stage::Finished => match self.outcome() {
                Ok(outcome) => {
                    let warm = self.warm_start();
                    self.negotiate(|negotiation| negotiation.record(outcome, warm))?;
                }
                Err(fault) => self.handle_failed_solve(fault)?,
            },
            // The other nodes are resting too. A new epoch wakes them for a roll call.
            _ if negotiation.journal.wants_solve() => self.enter_next_epoch(),
            _ => return Ok(false),
        }
        Ok(true)
    }

    /// Passes a fault of the method or the cost on to the caller, unless the node has a journal.
    ///
    /// Such a node must stay up. The change that caused the fault is in its journal, so it would
    /// fail again at every start, before an operator could send a correction.
    pub(super) fn handle_failed_solve(&mut self, fault: Fault) -> Result<(), Fault> {
        let Source::Peers(negotiation) = &mut self.source else {
            return Err(fault);
        };
        tracing::error!("{fault}");
        negotiation.note_failure(fault);
        // The other nodes wait in the middle of an agreement. A new epoch calls them out of it.
        self.enter_next_epoch();
        Ok(())
    }

    /// Takes the result of an agreement between two solves.
    pub(super) fn take_decision(&mut self, agreed: &Agreed) -> Result<(), Fault> {
        self.negotiate(|negotiation| negotiation.handle_agreed(agreed))
    }

    /// Lets the negotiation take a step, and does what it asks for next.
    fn negotiate(
        &mut self,
        step: impl FnOnce(&mut Negotiation) -> Result<Next, Fault>,
    ) -> Result<(), Fault> {
        let Source::Peers(negotiation) = &mut self.source else {
            return Ok(());
        };
        match step(negotiation)? {
            Next::Agree(proposal) => self.start(proposal, Stage::Negotiating),
            Next::Solve => {
                // The epoch and the protocol carry on. Only the solver and the counters are new.
                let bundle = negotiation.next.clone();
                let warm = negotiation.journal.warm_start();
                self.counters = Counters::new(&bundle);
                // An allocation has no room for a record of each iteration.
                self.counters.keeps_records = false;
                self.solver = start_solver(bundle, self.other_cost.clone(), warm);
                self.stage = Stage::Computing;
            }
            Next::ConfirmSolve => {
                // The limit on retries is for one solve. Otherwise a node that stays up for long
                // would use it up on harmless restarts.
                self.retries = 0;
                self.resume();
            }
            Next::NewEpoch => self.enter_next_epoch(),
            Next::Rest => self.stage = Stage::Resting,
        }
        Ok(())
    }
}
