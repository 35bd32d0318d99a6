//! Recovery: a solve passes through *epochs*.
//!
//! Whenever a node finds that a neighbour has lost its memory, it begins a new one and tells its
//! out-neighbours, who do the same. Each epoch opens by finding the node's place in the graph, and
//! agreeing on the last checkpoint that all hold. The solve goes on from there.

use qdpj_core::agreement::{self, Agreed, AgreementError, GraphInfo, Mailbox, Proposal, Survey};

use super::{Engine, Fault, Stage};

/// How often a node opens a new epoch over a message out of turn, before it blames the sender.
const RETRIES: u32 = 3;
/// Lock-step keeps a node within D messages of any other. This many more cover an agreement's ends.
const SPARE_LAG: usize = 4;

impl Engine {
    /// Joins an epoch, if it is later than the present one.
    pub(super) fn enter_epoch(&mut self, epoch: u64) {
        if epoch <= self.epoch || matches!(self.stage, Stage::Abandoned) {
            return;
        }
        self.source.log_new_epoch(epoch);
        self.begin_epoch(epoch);
    }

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

    pub(super) fn open_epoch(&mut self) {
        let neighbourhood = self.neighbourhood.clone();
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

    /// Returns whether the survey has ended.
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
        if let Some(claimed) = self.claimed_diameter
            && claimed < diameter
        {
            return Err(Fault(format!(
                "`diameter` is {claimed}, but the graph's is {diameter}; raise it or remove the key"
            )));
        }
        if !self.is_live() {
            tracing::info!(diameter, "surveyed the graph");
        }
        self.start_protocol(&info);
        Ok(true)
    }

    fn start_protocol(&mut self, info: &GraphInfo) {
        let settings = &self.method.local().settings;
        let identity = self.neighbourhood.identity;
        let protocol = agreement::protocol(settings.consensus, info, settings.seed, identity);
        self.protocol = Some(protocol);
        self.max_lag = info.diameter + SPARE_LAG;
        self.resume();
    }

    /// The largest of k and of −k tell all nodes whether their offers were the same, and the least.
    pub(super) fn offer_checkpoint(&mut self, at_most: i32) {
        let offer = self.checkpoints.newest(at_most);
        let proposal = Proposal {
            maxima: vec![offer, -offer],
            ..Proposal::default()
        };
        self.start(proposal, Stage::Choosing);
    }

    pub(super) fn take_checkpoint_offers(&mut self, agreed: &Agreed) {
        let newest = agreed.maxima[0];
        let oldest = agreed.maxima[1].saturating_neg();
        if newest != oldest {
            self.offer_checkpoint(oldest);
        } else if newest != self.checkpoints.offered() {
            // Frames from both lives of a restarted node can meet in an epoch's first agreement,
            // before any neighbour has noticed the restart.
            self.enter_next_epoch();
        } else {
            let (saved, counters) = self.checkpoints.take_offered().unzip();
            self.method.restore(saved);
            self.counters
                .return_to(self.method.iterate().iteration, counters);
            self.stage = Stage::Computing;
        }
    }

    /// A node that restarts early in an epoch is sent all of the epoch's frames again, and they
    /// answer what its earlier life had said. So a message out of turn is then no proof of a fault.
    pub(super) fn try_again_or_fail(&mut self, error: AgreementError) -> Result<(), Fault> {
        let is_out_of_turn = matches!(error, AgreementError::BadMessage { .. });
        let fault = self.explain(error);
        match is_out_of_turn && self.is_epoch_young {
            true => self.try_again(fault),
            false => Err(fault),
        }
    }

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
