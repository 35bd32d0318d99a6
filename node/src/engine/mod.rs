//! A whole node as a state machine: frames go in, frames come out, and there is no socket.
//!
//! The engine joins a [`Solver`], which does the mathematics, to a [`Protocol`], which agrees with
//! the other nodes. The gRPC driver, the simulator and the fault simulation all run it in the same
//! loop:
//!
//! ```text
//! loop {
//!     match engine.advance()? {
//!         Need::Proposal => engine.propose()?,   // the local step, which may take long
//!         Need::Frames => …,                     // wait, then call engine.handle_frame
//!         Need::Nothing => …,                    // the solve has ended: take engine.outcome()
//!         Need::Exit => break,
//!     }
//!     while let Some((link, frame)) = engine.poll_transmit() { … }   // send it
//! }
//! ```
//!
//! One iteration is `propose`, which starts an agreement; as many rounds as that agreement takes;
//! and `absorb`, which hands the result to the method. Around the iterations, a node goes through
//! these stages:
//!
//! ```text
//! (Surveying) → Choosing → Computing ⇄ Agreeing
//!                          Computing → Finished → (Parting → Parted)
//! ```
//!
//! - `epoch.rs` has the first two stages, to which all nodes return when one has restarted.
//! - [`checkpoint`] saves the state that they return to, in the file format of [`sealed`].
//! - [`sequence`] delivers each frame exactly once, although links break.
//! - [`live`] decides what follows `Finished` at a node that stays up for further solves.
//! - `counters.rs` counts messages, bytes and time.

pub mod checkpoint;
mod counters;
mod epoch;
pub mod live;
pub mod sealed;
pub mod sequence;
mod shared_cost;

use std::collections::VecDeque;
use std::time::Instant;

use qdpj_core::Cost;
use qdpj_core::agreement::{
    Agreed, AgreementError, GraphInfo, Mailbox, Neighbourhood, Proposal, Protocol, Survey, identify,
};
use qdpj_core::method::{LocalProblem, SolveError, Solver, WarmStart};
use qdpj_core::problem::Consensus;
use qdpj_formats::bundle::Bundle;
use qdpj_formats::text::quote;
use qdpj_proto::frames::{self, Encoder};
use qdpj_proto::v1::frame::Kind;
use qdpj_proto::v1::{Frame, Hello, Outcome};

use checkpoint::{Checkpoints, Store};
pub use counters::Counters;
use live::Source;
pub use live::solve_of;
use sequence::Receiver;
use shared_cost::SharedCost;

/// If A_i has fewer entries than this, a product with it takes about a millisecond at most.
const QUICK_ENTRIES: usize = 1_000_000;

/// Why a node cannot go on.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Fault(pub String);

impl From<SolveError> for Fault {
    fn from(error: SolveError) -> Self {
        Self(error.to_string())
    }
}

/// What an engine needs in order to go on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Need {
    /// A frame from a neighbour.
    Frames,
    /// A call of [`Engine::propose`], which may take long.
    Proposal,
    /// Nothing: the solve has ended. A neighbour's restart or a change can still bring new work.
    Nothing,
    /// Only to be stopped, since every node has saved its result.
    Exit,
}

/// What a node is doing. An iteration is one `Computing` and one `Agreeing`.
enum Stage {
    /// Finding the graph's diameter and trees, because no launcher has given them.
    Surveying(Box<Survey>),
    /// Agreeing on the checkpoint to start from.
    Choosing,
    /// Waiting for the method's next proposal.
    Computing,
    /// Agreeing on that proposal.
    Agreeing,
    /// The method has ended.
    Finished,
    /// Agreeing that all nodes have saved their results. Under a launcher, this is not needed.
    Parting,
    /// Free to exit.
    Parted,
    /// A live node's solve has failed, and the node waits for its launcher's next order.
    Abandoned,
    /// Live nodes without a launcher are agreeing on their next solve.
    Negotiating,
    /// Those nodes have found nothing to solve, and wait for a change.
    Resting,
}

fn start_solver(bundle: Bundle, other_cost: Option<SharedCost>, warm: Option<WarmStart>) -> Solver {
    let cost = match other_cost {
        Some(other) => bundle.data.terms.added_to(Box::new(other)),
        None => bundle.data.terms.into_cost(),
    };
    Solver::new(LocalProblem::new(
        bundle.data.a,
        cost,
        bundle.coupling,
        bundle.nodes,
        bundle.settings,
        warm,
    ))
}

/// The state of one node.
pub struct Engine {
    solver: Solver,
    /// A cost beyond the bundle's terms: a program, or a cost written in Rust.
    other_cost: Option<SharedCost>,
    /// Whether a launcher has started the node.
    is_managed: bool,
    source: Source,
    neighbourhood: Neighbourhood,
    /// The configuration's `diameter`, which a survey checks.
    claimed_diameter: Option<usize>,
    /// The diameter and trees, if a launcher has given them. Otherwise each epoch surveys the
    /// graph.
    given_graph: Option<GraphInfo>,
    /// The most messages by which a receiver can be behind its sender.
    max_lag: usize,
    stage: Stage,
    epoch: u64,
    /// True until the method's first agreement of this epoch has ended.
    is_epoch_young: bool,
    /// How many new epochs this node has opened in this solve because of an unexpected message.
    retries: u32,
    /// It is `None` until the diameter and the trees are known.
    protocol: Option<Box<dyn Protocol>>,
    mailbox: Mailbox,
    /// One for each in-link.
    receivers: Vec<Receiver>,
    encoder: Encoder,
    /// The out-links that have yet to be told of the present epoch.
    announcements: VecDeque<usize>,
    checkpoints: Checkpoints,
    /// What the node has counted.
    pub counters: Counters,
}

impl Engine {
    /// A node at the start of its first epoch. `is_managed` says whether a launcher has started it,
    /// so that the bundle's diameter and trees can be trusted.
    ///
    /// `other_cost` is added to the bundle's terms. The engine starts no process, so the caller
    /// must give a bundle's program as `other_cost`.
    pub fn new(
        bundle: Bundle,
        is_managed: bool,
        other_cost: Option<Box<dyn Cost>>,
        store: Option<Box<dyn Store>>,
    ) -> Self {
        let other_cost = other_cost.map(SharedCost::new);
        let mut engine = Self::assemble(0, bundle, None, is_managed, other_cost, store);
        engine.open_epoch();
        engine
    }

    /// An engine for solve number `solve`, which has not opened an epoch yet.
    fn assemble(
        solve: u32,
        bundle: Bundle,
        warm: Option<WarmStart>,
        is_managed: bool,
        other_cost: Option<SharedCost>,
        store: Option<Box<dyn Store>>,
    ) -> Self {
        // Two solves of the same bundle from different warm starts have different iterates. With
        // the solve's number in the fingerprint, neither can load the other's checkpoints.
        let owned_store = store.map(|store| (store, bundle.fingerprint() ^ solve));
        let counters = Counters::new(&bundle);
        let neighbourhood = Neighbourhood {
            nodes: bundle.nodes,
            identity: identify(&bundle.name),
            incoming: bundle.incoming.iter().map(|name| identify(name)).collect(),
            outgoing: bundle
                .outgoing
                .iter()
                .map(|link| identify(&link.name))
                .collect(),
        };
        // The graph counts as given only if a launcher vouches for it. A file that was edited by
        // hand may have a stale diameter or trees, so such a node surveys the graph instead.
        let info = bundle
            .diameter
            .zip(bundle.tree.clone())
            .map(|(diameter, tree)| GraphInfo {
                nodes: bundle.nodes,
                diameter,
                tree,
            });
        Self {
            is_managed,
            source: Source::of(&bundle, is_managed),
            claimed_diameter: bundle.diameter,
            given_graph: info.filter(|_| is_managed),
            // This and the empty mailbox are placeholders, which `open_epoch` replaces.
            max_lag: 0,
            stage: Stage::Choosing,
            epoch: 0,
            is_epoch_young: true,
            retries: 0,
            protocol: None,
            mailbox: Mailbox::new(0, 0),
            receivers: vec![Receiver::default(); neighbourhood.incoming.len()],
            encoder: Encoder::default(),
            announcements: VecDeque::new(),
            neighbourhood,
            checkpoints: Checkpoints::new(owned_store),
            counters,
            solver: start_solver(bundle, other_cost.clone(), warm),
            other_cost,
        }
    }

    /// The graph, if the node needs no links but those of the trees.
    ///
    /// A survey needs all links. A live node also keeps them all up, because they may be in the
    /// next solve's trees, and because they show the launcher how a partition runs.
    fn tree_only(&self) -> Option<&GraphInfo> {
        let is_tree = self.solver.local().settings.consensus == Consensus::Tree;
        self.given_graph
            .as_ref()
            .filter(|_| is_tree && !self.is_live())
    }

    /// Whether anything will ever arrive on an in-link.
    pub fn uses_in_link(&self, link: usize) -> bool {
        self.tree_only()
            .is_none_or(|info| info.tree.uses_in_link(link))
    }

    /// Whether anything will ever leave on an out-link.
    pub fn uses_out_link(&self, link: usize) -> bool {
        self.tree_only()
            .is_none_or(|info| info.tree.uses_out_link(link))
    }

    /// How many sent frames a link must keep, in order to repeat all that a break can lose.
    pub fn max_lag(&self) -> usize {
        self.max_lag
    }

    /// The number of nodes N while a solve is under way, and `None` at other times.
    pub(crate) fn nodes_at_work(&self) -> Option<usize> {
        use Stage::{Agreeing, Choosing, Computing, Surveying};
        matches!(self.stage, Surveying(_) | Choosing | Computing | Agreeing)
            .then_some(self.neighbourhood.nodes)
    }

    /// Whether local steps are short enough to take on the thread that serves the links.
    pub fn has_quick_steps(&self) -> bool {
        self.solver.local().cost.has_steady_pace()
            && self.solver.local().a.nonzeros() < QUICK_ENTRIES
    }

    /// Starts an agreement.
    fn start(&mut self, proposal: Proposal, stage: Stage) {
        if let Some(protocol) = &mut self.protocol {
            protocol.start(proposal, &mut self.mailbox);
        }
        self.stage = stage;
    }

    /// Takes the greeting with which an in-neighbour opens a connection.
    pub fn handle_hello(&mut self, link: usize, hello: &Hello) {
        // A node that has just started gets its first greeting, and then any frames that its
        // neighbour had sent to it before the restart.
        let may_mislead =
            !self.receivers[link].has_been_greeted() && !self.source.can_use_old_frames();
        let is_continuous = self.receivers[link].greet(hello) && !may_mislead;
        // If frames were lost or the sender has restarted, all nodes must go back to a checkpoint.
        // An epoch that is new to both ends makes them do so.
        self.enter_epoch(if is_continuous {
            hello.epoch
        } else {
            self.epoch.max(hello.epoch).saturating_add(1)
        });
    }

    /// Takes any frame that follows the greeting.
    pub fn handle_frame(&mut self, link: usize, frame: Frame) -> Result<(), Fault> {
        // An announcement has no number. It restarts the link's count even if this node is in a
        // later epoch already, since the sender numbers its next frames from zero.
        if let Some(Kind::Epoch(epoch)) = frame.kind {
            self.receivers[link].begin(epoch);
            self.enter_epoch(epoch);
            return Ok(());
        }
        // A frame that was repeated after a break, and has been seen before, is dropped here.
        let Some(epoch) = self.receivers[link].admit() else {
            return Ok(());
        };
        // A frame of an earlier epoch is of no use, but it was still traffic of this solve.
        if solve_of(epoch) == solve_of(self.epoch) {
            self.counters.count_received(link, frames::size(&frame));
        }
        // An abandoned solve reads no messages, so its mailbox would only fill up.
        if epoch < self.epoch || matches!(self.stage, Stage::Abandoned) {
            return Ok(());
        }
        let malformed = AgreementError::BadMessage {
            link,
            problem: "it is malformed or too long",
        };
        let message = frames::decode(frame, self.longest_proposal());
        let message = message.ok_or_else(|| self.explain(malformed))?;
        // A full mailbox is no proof of a fault. A neighbour that has restarted may race through
        // the frames that were repeated to it.
        let queued = self.mailbox.handle_message(link, message, self.max_lag);
        queued.or_else(|error| self.try_again(self.explain(error)))
    }

    /// The most integers that a neighbour's vector may hold.
    fn longest_proposal(&self) -> usize {
        let rows = self.solver.local().a.rows();
        let between_solves = self.source.longest_proposal(rows);
        self.solver.longest_proposal().max(between_solves)
    }

    /// Words a protocol's error for the user, with the neighbour's name in place of a link number.
    fn explain(&self, error: AgreementError) -> Fault {
        Fault(match error {
            AgreementError::BadMessage { link, problem } => {
                format!(
                    "{} sent a wrong message: {problem}; check that it runs the same qdpj \
                     with the same settings",
                    quote(self.counters.in_neighbour(link))
                )
            }
            AgreementError::Network(message) => message,
        })
    }

    /// The next frame to send, with its out-link.
    pub fn poll_transmit(&mut self) -> Option<(usize, Frame)> {
        // The announcement goes first, since the receiver assigns each frame to the last epoch that
        // was announced on its link.
        if let Some(link) = self.announcements.pop_front() {
            let kind = Some(Kind::Epoch(self.epoch));
            return Some((link, Frame { kind }));
        }
        let (link, message) = self.mailbox.poll_transmit()?;
        let frame = self.encoder.encode(message);
        self.counters.count_sent(link, frames::size(&frame));
        Some((link, frame))
    }

    /// Goes as far as the frames so far allow, and says what the engine needs in order to go on.
    pub fn advance(&mut self) -> Result<Need, Fault> {
        loop {
            // One batch of frames can carry the node through several stages, so this loops until a
            // stage has to wait.
            let has_moved = match self.stage {
                Stage::Computing => return Ok(Need::Proposal),
                Stage::Finished | Stage::Abandoned | Stage::Resting => {
                    if !self.look_for_next_solve()? {
                        return Ok(Need::Nothing);
                    }
                    true
                }
                Stage::Parted => return Ok(Need::Exit),
                Stage::Surveying(_) => self.advance_survey()?,
                Stage::Choosing | Stage::Agreeing | Stage::Parting | Stage::Negotiating => {
                    self.advance_agreement()?
                }
            };
            if !has_moved {
                return Ok(Need::Frames);
            }
        }
    }

    /// Runs the agreement under way, and acts on its result. Returns `false` if it needs more
    /// frames.
    fn advance_agreement(&mut self) -> Result<bool, Fault> {
        let Some(protocol) = &mut self.protocol else {
            return Ok(false);
        };
        let agreed = match protocol.advance(&mut self.mailbox) {
            Ok(Some(agreed)) => agreed,
            Ok(None) => return Ok(false),
            // A retry has opened a new epoch, whose first stage may be able to advance at once.
            Err(error) => return self.try_again_or_fail(error).map(|()| true),
        };
        self.counters.count_rounds(protocol.rounds());
        match self.stage {
            Stage::Choosing => self.take_checkpoint_offers(&agreed),
            Stage::Agreeing => self
                .absorb(agreed)
                .or_else(|fault| self.handle_failed_solve(fault))?,
            Stage::Negotiating => self.take_decision(&agreed)?,
            // The only other stage with an agreement is `Parting`.
            _ => self.stage = Stage::Parted,
        }
        Ok(true)
    }

    /// Hands the method its result, and saves a checkpoint if the nodes voted for one.
    fn absorb(&mut self, mut agreed: Agreed) -> Result<(), Fault> {
        self.is_epoch_young = false;
        // The last maximum is the vote that `propose` appended. The method must not see it.
        let is_checkpoint = agreed.maxima.pop().is_some_and(Checkpoints::is_agreed);
        // Only an agreement that ends an iteration gives a record.
        if let Some(record) = self.solver.absorb(&agreed) {
            self.counters.record(record, &mut self.solver)?;
        }
        // The state is saved between absorbing and proposing. No agreement is under way then, so a
        // checkpoint need hold nothing of the protocol or the mailbox.
        if is_checkpoint {
            let started = Instant::now();
            self.checkpoints
                .save(&self.solver, self.counters.snapshot());
            self.counters.count_checkpoint(started.elapsed());
        }
        self.stage = Stage::Computing;
        Ok(())
    }

    /// Lets the method take its local step, and starts the agreement on the result.
    pub fn propose(&mut self) -> Result<(), Fault> {
        let started = Instant::now();
        let proposal = match self.solver.propose() {
            Ok(proposal) => proposal,
            Err(error) => return self.handle_failed_solve(error.into()),
        };
        self.counters.count_local_step(started.elapsed());
        match proposal {
            Some(mut proposal) => {
                // All nodes must save after the same agreement, so they vote, in one more maximum.
                proposal.maxima.push(self.checkpoints.vote());
                self.start(proposal, Stage::Agreeing);
            }
            // The method proposes nothing once it has ended.
            None => {
                self.counters.stop();
                self.stage = Stage::Finished;
            }
        }
        Ok(())
    }

    /// Tells the other nodes that this node's result is saved. Call it after [`Need::Nothing`].
    /// Once all have said so, no node will be needed for a recovery, and all may exit.
    pub fn part(&mut self) {
        // An agreement cannot end before every node has begun it, so an empty one is a barrier.
        self.start(Proposal::default(), Stage::Parting);
    }

    /// The node's checkpoints.
    pub fn checkpoints(&mut self) -> &mut Checkpoints {
        &mut self.checkpoints
    }

    /// The node's result so far.
    pub fn outcome(&mut self) -> Result<Outcome, Fault> {
        Ok(Outcome {
            // The epoch's upper half is the number of the solve.
            recoveries: self.epoch & u64::from(u32::MAX),
            ..self.counters.outcome(&mut self.solver)?
        })
    }
}
