//! All that a node does for the launcher that started it.
//!
//! The launcher gives the word to start, supplies the neighbours' addresses, and takes the result.
//! It also decides what a broken link means, so the node reports one and stays up.

use std::time::Duration;

use qdpj_proto::v1::event::Kind;
use qdpj_proto::v1::{Command, Failure, Outcome};
use tokio::time::Instant;

use super::control::Control;
use super::orders::Follower;
use super::outcome;
use crate::engine::{Engine, Fault, sealed};
use crate::net::links::Links;

/// How long the node waits for one last checkpoint, when the launcher stops a solve early.
const LAST_CHECKPOINT: Duration = Duration::from_secs(2);
/// A node gives up on its launcher after this many times the configuration's `wait`. A larger
/// number would outlast longer breaks, but leave a dead launcher's nodes running for longer.
const LAUNCHER_WAITS: u32 = 4;

#[derive(Default)]
pub(crate) struct Launcher {
    pub(super) control: Control,
    /// Whether the launcher has given the word to start.
    pub(super) has_begun: bool,
    /// If the launcher has asked for the outcome so far: when to send it, checkpoint or not.
    outcome_due: Option<Instant>,
    /// Carries out the orders for further solves. It is `None` unless the node is live.
    follower: Option<Follower>,
    /// Why a live node's present solve has failed. The launcher gets this in place of a result.
    pub(super) failure: Option<Failure>,
}

impl Launcher {
    /// A launcher that has not called yet.
    pub fn new(follower: Option<Follower>) -> Self {
        Self {
            follower,
            ..Self::default()
        }
    }

    pub(super) fn obey(
        &mut self,
        command: Command,
        engine: &mut Engine,
        links: &mut Links,
    ) -> Result<(), Fault> {
        let is_first = !std::mem::replace(&mut self.has_begun, true);
        let is_new_solve = is_first || command.order.is_some();
        if let Some((order, follower)) = command.order.zip(self.follower.as_mut()) {
            // A node that has just restarted keeps the checkpoints that it finds, since they may
            // belong to this very solve.
            if !is_first {
                engine.checkpoints().clear();
            }
            follower.follow(order, self.failure.take().is_some(), engine, links)?;
        }
        if is_new_solve {
            // The time spent waiting for the launcher does not count as an outage of any link.
            links.restart_clocks();
            // An order has replaced the counters, so this must be set for each solve.
            engine.counters.keeps_records = self.control.wants_progress();
        }
        // The addresses come after the order, which may have added the links that they are for.
        for (name, address) in &command.addresses {
            links.set_address(name, address);
        }
        if command.wants_outcome {
            // The solve is being stopped, and a checkpoint lets it be resumed from here. That takes
            // an agreement, which never ends if a node is lost. So the answer has a deadline.
            engine.checkpoints().request();
            self.outcome_due = Some(Instant::now() + LAST_CHECKPOINT);
        }
        Ok(())
    }

    /// Sends the result of a solve that has ended. A live node adds the next solve's warm start.
    pub(super) fn deliver(&self, outcome: Box<Outcome>, engine: &Engine) {
        let warm_start = engine.warm_start().map(|start| sealed::encode(&start));
        self.control
            .send_with(Kind::Outcome(outcome), warm_start.unwrap_or_default());
    }

    /// Sends the outcome so far, if the launcher has asked for it and the last checkpoint is done.
    pub(super) fn answer(&mut self, engine: &mut Engine, links: &Links) -> Result<(), Fault> {
        if let Some(due) = self.outcome_due
            && (!engine.checkpoints().is_requested() || due <= Instant::now())
        {
            self.outcome_due = None;
            let outcome = Box::new(outcome(engine, links)?);
            self.control.send(Kind::Outcome(outcome));
        }
        Ok(())
    }

    /// Whether the node should stay up after a failure, because a later order may correct it.
    pub(super) fn may_send_orders(&self, wait: Duration) -> bool {
        self.follower.is_some() && !self.is_gone(wait)
    }

    /// A node normally learns of its launcher's end when its standard input closes. That does not
    /// happen if the launcher's whole machine vanishes.
    fn is_gone(&self, wait: Duration) -> bool {
        self.control.absence() > LAUNCHER_WAITS * wait
    }

    /// Reports the links that have been down for longer than `wait`. Fails if the launcher is gone.
    pub(super) fn check_outages(&self, links: &mut Links, wait: Duration) -> Result<(), Failure> {
        // Before the first command the node may have no addresses, so its links cannot be up.
        if !self.has_begun {
            return Ok(());
        }
        if self.is_gone(wait) {
            return Err(Fault("the launcher is gone".into()).into());
        }
        // The node stays up, so that it can still give the launcher its results so far.
        for failure in links.take_overdue(wait) {
            self.control.send_failure(failure);
        }
        Ok(())
    }
}
