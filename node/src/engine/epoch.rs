//! Recovery from a restart, by *epochs*.
//!
//! A node that has restarted has lost its memory, so the others cannot just go on. The first
//! neighbour to notice opens a new epoch, with a higher number, and announces it on its out-links.
//! Every node that hears of a higher epoch joins it and announces it too. The graph is strongly
//! connected, so the news reaches all nodes, and they drop the frames of earlier epochs.
//!
//! Every epoch, also the first, opens with the same steps:
//!
//! 1. The node learns the diameter and the trees, from its launcher or from a survey.
//! 2. The nodes agree on the newest checkpoint that all of them hold. Each offers its newest. If
//!    the offers differ, each offers its newest that is no later than the oldest offer, and so on.
//!    This ends, because every node holds number zero, the start.
//! 3. The method returns to that checkpoint, and the iterations go on.
//!
//! The iterations are deterministic, so the solve ends with the same bits as an undisturbed one.
//! Live nodes without a launcher keep no checkpoints, and hold a roll call in place of steps 2 and
//! 3 (`live/negotiation.rs`).

use qdpj_core::agreement::{self, Agreed, AgreementError, GraphInfo, Mailbox, Proposal, Survey};

use super::{Engine, Fault, Stage};

/// How often a node opens a new epoch because of an unexpected message, before it blames the
/// sender.
const RETRIES: u32 = 3;
/// Lock-step keeps every node within D rounds of every other. This many more messages allow for the
/// end of one agreement and the start of the next.
const SPARE_LAG: usize = 4;

impl Engine {
    /// Joins an epoch, if it is later than the present one.
    pub(super) fn enter_epoch(&mut self, epoch: u64) {
        // Each node announces an epoch only once, which is what ends the flood of announcements. An
        // abandoned solve stays so until the launcher's next order.
        if epoch <= self.epoch || matches!(self.stage, Stage::Abandoned) {
            return;
        }
        self.source.log_new_epoch(epoch);
        self.begin_epoch(epoch);
    }

    /// Announces an epoch to the out-neighbours, and opens it.
    pub(super) fn begin_epoch(&mut self, epoch: u64) {
        self.epoch = epoch;
        self.is_epoch_young = true;
        let links = 0..self.neighbourhood.outgoing.len();
        self.announcements = links.filter(|&link| self.uses_out_link(link)).collect();
        self.open_epoch();
    }

    pub(super) fn enter_next_epoch(&mut self) {
        self.enter_epoch(self.epoch.saturating_add(1));
    }

    /// Step 1.
    pub(super) fn open_epoch(&mut self) {
        let neighbourhood = self.neighbourhood.clone();
        // This also drops the old epoch's messages that wait to be read or sent.
        self.mailbox = Mailbox::new(neighbourhood.incoming.len(), neighbourhood.outgoing.len());
        // Until the diameter is known, N bounds it.
        self.max_lag = neighbourhood.nodes + SPARE_LAG;
        match self.given_graph.clone() {
            Some(info) => self.start_protocol(&info),
            None => {
                let survey = Survey::start(neighbourhood, &mut self.mailbox);
                self.stage = Stage::Surveying(Box::new(survey));
            }
        }
    }

    /// Runs the survey. Returns `false` if it needs more frames.
    pub(super) fn advance_survey(&mut self) -> Result<bool, Fault> {
        let Stage::Surveying(survey) = &mut self.stage else {
            return Ok(true);
        };
        let info = match survey.advance(&mut self.mailbox) {
            Ok(Some(info)) => info,
            Ok(None) => return Ok(false),
            Err(error) => return Err(self.explain(error)),
        };
        self.counters.count_rounds(survey.rounds());
        let diameter = info.diameter;
        // The protocols use the surveyed diameter. The configuration's is only an upper bound, so a
        // larger one is no error.
        if let Some(claimed) = self.claimed_diameter
            && claimed < diameter
        {
            return Err(Fault(format!(
                "`diameter` is {claimed}, but the graph's is {diameter}; raise it or remove the key"
            )));
        }
        // A live node may survey at every change, and its log must not grow with them.
        if !self.is_live() {
            tracing::info!(diameter, "surveyed the graph");
        }
        self.start_protocol(&info);
        Ok(true)
    }

    fn start_protocol(&mut self, info: &GraphInfo) {
        let settings = &self.solver.local().settings;
        let identity = self.neighbourhood.identity;
        // A protocol predicts messages from earlier ones, which a restarted node has forgotten. So
        // every node starts each epoch with a fresh one.
        let protocol = agreement::protocol(settings.consensus, info, settings.seed, identity);
        self.protocol = Some(protocol);
        self.max_lag = info.diameter + SPARE_LAG;
        self.resume();
    }

    /// Step 2: offers the newest checkpoint k up to `at_most`. The maxima of k and of −k tell every
    /// node the newest offer and the oldest.
    pub(super) fn offer_checkpoint(&mut self, at_most: i32) {
        let offer = self.checkpoints.newest(&self.solver, at_most);
        let proposal = Proposal {
            maxima: vec![offer, -offer],
            ..Proposal::default()
        };
        self.start(proposal, Stage::Choosing);
    }

    /// Repeats step 2 if the offers differ, and otherwise takes step 3.
    pub(super) fn take_checkpoint_offers(&mut self, agreed: &Agreed) {
        let newest = agreed.maxima[0];
        let oldest = agreed.maxima[1].saturating_neg();
        // The node with the oldest offer has nothing later, so no later checkpoint is common to
        // all.
        if newest != oldest {
            self.offer_checkpoint(oldest);
        } else if newest != self.checkpoints.offered() {
            // All offers seem equal, yet differ from this node's. So the agreement has mixed frames
            // from before and after some node's restart, which no neighbour had noticed yet.
            self.enter_next_epoch();
        } else {
            // Number zero has no file. Both are `None` then, and the solve returns to its start.
            let (saved, counters) = self.checkpoints.take_offered().unzip();
            self.solver.restore(saved);
            self.counters
                .return_to(self.solver.iterate().iteration, counters);
            self.stage = Stage::Computing;
        }
    }

    /// Handles a protocol's error. Early in an epoch, an unexpected message is no proof of a fault.
    /// A node that restarts then is sent all of the epoch's frames again, and they answer what it
    /// had sent before the restart.
    pub(super) fn try_again_or_fail(&mut self, error: AgreementError) -> Result<(), Fault> {
        let is_out_of_turn = matches!(error, AgreementError::BadMessage { .. });
        let fault = self.explain(error);
        match is_out_of_turn && self.is_epoch_young {
            true => self.try_again(fault),
            false => Err(fault),
        }
    }

    /// Opens a new epoch in place of failing, up to `RETRIES` times.
    pub(super) fn try_again(&mut self, fault: Fault) -> Result<(), Fault> {
        if self.retries >= RETRIES {
            return Err(fault);
        }
        tracing::warn!("{fault}; trying again");
        self.retries += 1;
        self.enter_next_epoch();
        Ok(())
    }
}
