//! A whole node as a state machine: frames in, frames out, and no socket.
//!
//! The gRPC driver, the simulator and the fault simulation all run this same code.
//!
//! A solve passes through *epochs*. Whenever a node finds that a neighbour has lost its memory, it
//! begins a new one and tells its out-neighbours, who do the same. Each epoch opens by agreeing on
//! the last checkpoint that all hold, and goes on from there.

pub mod checkpoint;
mod ledger;
pub mod sequence;

use std::collections::VecDeque;
use std::time::Instant;

use qdpj_core::Cost;
use qdpj_core::agreement::{
    self, Agreed, AgreementError, Mailbox, Neighbourhood, Place, Proposal, Protocol, Survey,
    identify,
};
use qdpj_core::method::{self, LocalProblem, Method, SolveError};
use qdpj_core::problem::Consensus;
use qdpj_formats::bundle::Bundle;
use qdpj_formats::text::quote;
use qdpj_proto::frames::{self, Encoder};
use qdpj_proto::v1::frame::Kind;
use qdpj_proto::v1::{Frame, Hello, Outcome};

use crate::program::ProgramCost;
use checkpoint::{Checkpoints, Store};
pub use ledger::Ledger;
use sequence::Receiver;

/// How often a node opens a new epoch over a misfit message, before it blames the sender.
const MISFITS_FORGIVEN: u32 = 3;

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
    /// A call of [`Engine::take_local_step`], which may take long.
    LocalStep,
    /// Nothing: the solve has ended, unless a neighbour is restarted.
    Nothing,
    /// To stop: every node has saved its result.
    Exit,
}

enum Stage {
    Surveying(Box<Survey>),
    /// Agreeing on a checkpoint.
    Choosing,
    Computing,
    Agreeing,
    Finished,
    /// Agreeing that all have saved their results.
    Parting,
    Parted,
}

/// One node.
pub struct Engine {
    method: Box<dyn Method>,
    neighbourhood: Neighbourhood,
    /// What the configuration claims of the diameter.
    claimed_diameter: Option<usize>,
    /// The node's place, where a launcher vouches for it. Otherwise each epoch surveys the graph.
    trusted_place: Option<Place>,
    /// The most messages by which one node can be ahead of another.
    lead: usize,
    stage: Stage,
    epoch: u64,
    /// Whether this epoch has yet to conclude an agreement of the solve itself.
    is_epoch_young: bool,
    misfits: u32,
    protocol: Option<Box<dyn Protocol>>,
    mailbox: Mailbox,
    receivers: Vec<Receiver>,
    encoder: Encoder,
    /// Announcements of an epoch, which go out before anything in the mailbox.
    announcements: VecDeque<usize>,
    checkpoints: Checkpoints,
    /// What the node has counted.
    pub ledger: Ledger,
}

impl Engine {
    /// A node at the start of its first epoch. `own_cost` is added to the bundle's.
    pub fn new(
        bundle: Bundle,
        is_trusted: bool,
        own_cost: Option<Box<dyn Cost>>,
        store: Option<Box<dyn Store>>,
    ) -> Self {
        let checkpoints = Checkpoints::new(store.map(|store| (store, bundle.fingerprint())));
        let ledger = Ledger::new(&bundle);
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
        let place = bundle
            .diameter
            .zip(bundle.tree)
            .map(|(diameter, tree)| Place {
                nodes: bundle.nodes,
                diameter,
                tree,
            });
        let program = bundle
            .data
            .program
            .map(|program| Box::new(ProgramCost::new(program)) as Box<dyn Cost>);
        let cost = match own_cost.or(program) {
            Some(other) => bundle.data.terms.added_to(other),
            None => bundle.data.terms.into_cost(),
        };
        let mut engine = Self {
            method: method::start(LocalProblem {
                a: bundle.data.a,
                cost,
                coupling: bundle.coupling,
                nodes: bundle.nodes,
                settings: bundle.settings,
            }),
            claimed_diameter: bundle.diameter,
            trusted_place: place.filter(|_| is_trusted),
            lead: 0,
            stage: Stage::Choosing,
            epoch: 0,
            is_epoch_young: true,
            misfits: 0,
            protocol: None,
            mailbox: Mailbox::new(0, 0),
            receivers: vec![Receiver::default(); neighbourhood.incoming.len()],
            encoder: Encoder::default(),
            announcements: VecDeque::new(),
            neighbourhood,
            checkpoints,
            ledger,
        };
        engine.open_epoch();
        engine
    }

    fn tree_only(&self) -> Option<&Place> {
        self.trusted_place
            .as_ref()
            .filter(|_| self.method.local().settings.consensus == Consensus::Tree)
    }

    /// Whether anything will ever arrive on an in-link.
    pub fn uses_in_link(&self, link: usize) -> bool {
        self.tree_only()
            .is_none_or(|place| place.tree.uses_in_link(link))
    }

    /// Whether anything will ever leave on an out-link.
    pub fn uses_out_link(&self, link: usize) -> bool {
        self.tree_only()
            .is_none_or(|place| place.tree.uses_out_link(link))
    }

    /// How many of its last frames a link must keep in order to repeat all that can be lost.
    pub fn lead(&self) -> usize {
        self.lead
    }

    /// Whether local steps are short enough to take on the thread that serves the links.
    pub fn has_quick_steps(&self) -> bool {
        self.method.local().cost.has_steady_pace() && self.method.local().a.nonzeros() < 1_000_000
    }

    fn open_epoch(&mut self) {
        self.mailbox = Mailbox::new(
            self.neighbourhood.incoming.len(),
            self.neighbourhood.outgoing.len(),
        );
        self.lead = self.neighbourhood.nodes + 4;
        match self.trusted_place.clone() {
            Some(place) => self.take_place(&place),
            None => {
                self.stage = Stage::Surveying(Box::new(Survey::start(
                    self.neighbourhood.clone(),
                    &mut self.mailbox,
                )))
            }
        }
    }

    fn enter_epoch(&mut self, epoch: u64) {
        if epoch > self.epoch {
            tracing::info!(
                epoch,
                "a node has restarted; returning to the last checkpoint that all hold"
            );
            (self.epoch, self.is_epoch_young) = (epoch, true);
            self.announcements = (0..self.neighbourhood.outgoing.len())
                .filter(|&link| self.uses_out_link(link))
                .collect();
            self.open_epoch();
        }
    }

    fn take_place(&mut self, place: &Place) {
        let settings = &self.method.local().settings;
        self.lead = place.diameter + 4;
        self.protocol = Some(agreement::protocol(
            settings.consensus,
            place,
            settings.seed,
            self.neighbourhood.identity,
        ));
        self.offer_checkpoint(i32::MAX);
    }

    fn start(&mut self, proposal: Proposal, stage: Stage) {
        self.protocol
            .iter_mut()
            .zip([proposal])
            .for_each(|(protocol, proposal)| protocol.start(proposal, &mut self.mailbox));
        self.stage = stage;
    }

    /// The largest of k and of −k tell all nodes whether their offers were the same, and the least.
    fn offer_checkpoint(&mut self, at_most: i32) {
        let offer = self.checkpoints.newest(at_most);
        self.start(
            Proposal {
                maxima: vec![offer, -offer],
                ..Proposal::default()
            },
            Stage::Choosing,
        );
    }

    /// Takes the greeting with which an in-neighbour opens a connection.
    pub fn handle_hello(&mut self, link: usize, hello: &Hello) {
        let is_continuous = self.receivers[link].greet(hello);
        self.enter_epoch(if is_continuous {
            hello.epoch
        } else {
            self.epoch.max(hello.epoch).saturating_add(1)
        });
    }

    /// Takes any later frame of that connection.
    pub fn handle_frame(&mut self, link: usize, frame: Frame) -> Result<(), Fault> {
        if let Some(Kind::Epoch(epoch)) = frame.kind {
            self.receivers[link].begin(epoch);
            self.enter_epoch(epoch);
            return Ok(());
        }
        let Some(epoch) = self.receivers[link].admit() else {
            return Ok(());
        };
        self.ledger.count_received(link, frames::size(&frame));
        if epoch < self.epoch {
            return Ok(());
        }
        let malformed = AgreementError::BadMessage {
            link,
            problem: "it is malformed or too long",
        };
        // No agreement has more than two integers a row, and a few beside them.
        let message = frames::decode(frame, 2 * self.method.local().a.rows() + 16).ok_or(malformed);
        message
            .and_then(|message| self.mailbox.handle_message(link, message, self.lead))
            .map_err(|error| self.explain(error))
    }

    fn explain(&self, error: AgreementError) -> Fault {
        Fault(match error {
            AgreementError::BadMessage { link, problem } => {
                format!(
                    "{} sent a wrong message: {problem}; check that it runs the same qdpj with the same settings",
                    quote(self.ledger.in_neighbour(link))
                )
            }
            AgreementError::Network(message) => message,
        })
    }

    /// The next frame to send, with its out-link.
    pub fn poll_transmit(&mut self) -> Option<(usize, Frame)> {
        if let Some(link) = self.announcements.pop_front() {
            return Some((
                link,
                Frame {
                    kind: Some(Kind::Epoch(self.epoch)),
                },
            ));
        }
        let (link, message) = self.mailbox.poll_transmit()?;
        let frame = self.encoder.encode(message);
        self.ledger.count_sent(link, frames::size(&frame));
        Some((link, frame))
    }

    /// Goes as far as the frames so far allow.
    pub fn advance(&mut self) -> Result<Need, Fault> {
        loop {
            let agreed = match (&mut self.stage, &mut self.protocol) {
                (Stage::Computing, _) => return Ok(Need::LocalStep),
                (Stage::Finished, _) => return Ok(Need::Nothing),
                (Stage::Parted, _) => return Ok(Need::Exit),
                (Stage::Surveying(survey), _) => {
                    let (found, rounds) = (survey.advance(&mut self.mailbox), survey.rounds());
                    let Some(place) = found.map_err(|error| self.explain(error))? else {
                        return Ok(Need::Frames);
                    };
                    self.ledger.count_rounds(rounds);
                    self.end_survey(&place)?;
                    continue;
                }
                (_, Some(protocol)) => protocol
                    .advance(&mut self.mailbox)
                    .map(|agreed| agreed.inspect(|_| self.ledger.count_rounds(protocol.rounds()))),
                (_, None) => Ok(None),
            };
            match agreed {
                Ok(Some(agreed)) => self.conclude(agreed)?,
                Ok(None) => return Ok(Need::Frames),
                // A node that restarts early in an epoch is sent all of the epoch's frames again,
                // and they answer what its earlier life had said.
                Err(error @ AgreementError::BadMessage { .. })
                    if self.is_epoch_young && self.misfits < MISFITS_FORGIVEN =>
                {
                    tracing::warn!("{}; trying again", self.explain(error));
                    self.misfits += 1;
                    self.enter_epoch(self.epoch.saturating_add(1));
                }
                Err(error) => return Err(self.explain(error)),
            }
        }
    }

    fn end_survey(&mut self, place: &Place) -> Result<(), Fault> {
        if let Some(claimed) = self
            .claimed_diameter
            .filter(|&claimed| claimed < place.diameter)
        {
            return Err(Fault(format!(
                "`diameter` is {claimed}, but the graph's is {}; raise it or remove the key",
                place.diameter
            )));
        }
        tracing::info!(diameter = place.diameter, "surveyed the graph");
        self.take_place(place);
        Ok(())
    }

    fn conclude(&mut self, mut agreed: Agreed) -> Result<(), Fault> {
        match self.stage {
            Stage::Choosing if agreed.maxima[0] != agreed.maxima[1].saturating_neg() => {
                self.offer_checkpoint(agreed.maxima[1].saturating_neg())
            }
            // Frames from both lives of a restarted node can meet in an epoch's first agreement,
            // before any neighbour has noticed the restart.
            Stage::Choosing if agreed.maxima[0] != self.checkpoints.offered() => {
                self.enter_epoch(self.epoch.saturating_add(1))
            }
            Stage::Choosing => {
                let (state, ledger) = self.checkpoints.take_offered().unzip();
                self.method.restore(state);
                self.ledger
                    .return_to(self.method.iterate().iteration, ledger);
                self.stage = Stage::Computing;
            }
            Stage::Agreeing => {
                self.is_epoch_young = false;
                let is_checkpoint = agreed.maxima.pop().is_some_and(Checkpoints::is_agreed);
                if let Some(record) = self.method.absorb(&agreed) {
                    self.ledger.record(record, &mut *self.method)?;
                }
                if is_checkpoint {
                    let started = Instant::now();
                    self.checkpoints
                        .save(&self.method.save(), self.ledger.snapshot());
                    self.ledger.count_checkpoint(started.elapsed());
                }
                self.stage = Stage::Computing;
            }
            _ => self.stage = Stage::Parted,
        }
        Ok(())
    }

    /// Does the local work that [`Need::LocalStep`] asks for.
    pub fn take_local_step(&mut self) -> Result<(), Fault> {
        let started = Instant::now();
        let proposal = self.method.propose()?;
        self.ledger.count_local_step(started.elapsed());
        match proposal {
            Some(mut proposal) => {
                proposal.maxima.push(self.checkpoints.vote());
                self.start(proposal, Stage::Agreeing);
            }
            None => {
                self.ledger.stop();
                self.stage = Stage::Finished;
            }
        }
        Ok(())
    }

    /// After [`Need::Nothing`]: tells the others that this node's result is safe. When all have
    /// said so, none will be needed for a recovery, and they may exit.
    pub fn part(&mut self) {
        self.start(Proposal::default(), Stage::Parting);
    }

    /// The checkpoints.
    pub fn checkpoints(&mut self) -> &mut Checkpoints {
        &mut self.checkpoints
    }

    /// The node's result as it stands.
    pub fn outcome(&mut self) -> Result<Outcome, Fault> {
        Ok(Outcome {
            recoveries: self.epoch,
            ..self.ledger.outcome(&mut *self.method)?
        })
    }
}
