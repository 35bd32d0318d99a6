//! Drives an engine with real sockets and a real clock.

mod control;
mod metrics;
mod orders;
mod recipient;
mod stalls;

use std::future::poll_fn;
use std::task::{Context, Poll};
use std::time::Duration;

use qdpj_formats::bundle::Bundle;
use qdpj_proto::v1::event::Kind;
use qdpj_proto::v1::{Command, Failure, Outcome};
use tokio::sync::mpsc;
use tokio::time::{Instant, Interval, MissedTickBehavior};

use crate::engine::{Engine, Fault, Need, sealed};
use crate::net::gate::Call;
use crate::net::links::Links;
use crate::os::process;
use crate::storage::results::write_result;
use control::Control;
pub(crate) use metrics::Metrics;
pub(crate) use orders::Follower;
pub(crate) use recipient::Recipient;
use stalls::StallMeter;

/// Links are checked for being down too long twice in each `wait`, within these bounds. A shorter
/// tick notices sooner, and wakes an idle node more often.
const SHORTEST_TICK: Duration = Duration::from_millis(50);
const LONGEST_TICK: Duration = Duration::from_millis(500);
/// How long a launcher that wants the outcome waits for one last checkpoint.
const LAST_CHECKPOINT: Duration = Duration::from_secs(2);
/// A node that never waits for a frame must still serve its sockets this often.
const LONGEST_TURN: Duration = Duration::from_millis(20);
/// How long a node that is leaving tries to get its last frames to the out-neighbours.
const LONGEST_DRAIN: Duration = Duration::from_secs(10);
/// A node gives its launcher up after this many times `wait`. More would outlast longer breaks, and
/// leave the nodes of a dead launcher running for longer.
const LAUNCHER_WAITS: u32 = 4;

impl From<Fault> for Failure {
    fn from(fault: Fault) -> Self {
        Self {
            message: fault.0,
            ..Self::default()
        }
    }
}

/// What the node's other tasks hand to the driver.
pub(crate) struct Inbox {
    /// From the server.
    pub calls: mpsc::Receiver<Call>,
    /// From the writer of checkpoints.
    pub warnings: mpsc::UnboundedReceiver<String>,
}

pub(crate) struct Timeouts {
    /// How long the other end of a connection may be silent: the configuration's `timeout`.
    silence: Duration,
    /// How long a link may be down: its `wait`.
    outage: Duration,
}

impl Timeouts {
    pub fn of(bundle: &Bundle) -> Self {
        Self {
            silence: bundle.timeout,
            outage: bundle.wait,
        }
    }
}

pub(crate) struct Driver {
    links: Links,
    inbox: Inbox,
    control: Control,
    recipient: Recipient,
    metrics: Option<Metrics>,
    ticks: Interval,
    timeouts: Timeouts,
    last_warning: String,
    /// Whether the recipient has the result of the solve as it has ended.
    is_delivered: bool,
    /// When the sockets were last served.
    served_at: Instant,
    stalls: StallMeter,
}

impl Driver {
    pub fn new(
        links: Links,
        inbox: Inbox,
        recipient: Recipient,
        metrics: Option<Metrics>,
        timeouts: Timeouts,
    ) -> Self {
        let tick = (timeouts.outage / 2).clamp(SHORTEST_TICK, LONGEST_TICK);
        let mut ticks = tokio::time::interval(tick);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        Self {
            links,
            inbox,
            control: Control::default(),
            recipient,
            metrics,
            ticks,
            timeouts,
            last_warning: String::new(),
            is_delivered: false,
            served_at: Instant::now(),
            stalls: StallMeter::default(),
        }
    }

    /// Solves. A launcher's node never returns but with a failure, and nor does a live one.
    pub async fn run(&mut self, mut engine: Box<Engine>) -> Result<Outcome, Failure> {
        loop {
            let turn = match self.advance(&mut engine).await {
                Ok(Need::Proposal) => {
                    let proposed;
                    (engine, proposed) = self.propose(engine).await?;
                    match proposed {
                        Ok(()) => self.send_proposal(&mut engine).await,
                        Err(fault) => Err(fault.into()),
                    }
                }
                Ok(Need::Nothing) if !self.is_delivered && self.can_deliver() => {
                    self.deliver(&mut engine).map_err(Failure::from)
                }
                Ok(Need::Nothing | Need::Frames) => match self.next_event(&mut engine).await {
                    Err(failure) if self.recipient.saved().is_some() => {
                        return self.saved_result_despite(failure);
                    }
                    handled => handled,
                },
                Ok(Need::Exit) => {
                    self.drain(&mut engine).await;
                    return Ok(self.outcome(&mut engine)?);
                }
                Err(fault) => Err(fault.into()),
            };
            turn.or_else(|failure| self.outlive(failure, &mut engine))?;
        }
    }

    /// A live node stays after its solve has failed, since the next change may mend that.
    fn outlive(&mut self, failure: Failure, engine: &mut Engine) -> Result<(), Failure> {
        let is_alone = self.is_launcher_gone();
        let Some(follower) = self.recipient.follower().filter(|_| !is_alone) else {
            return Err(failure);
        };
        follower.failure = Some(failure);
        engine.abandon();
        self.is_delivered = false;
        Ok(())
    }

    /// Tells the launcher, if one is listening, why [`run`](Self::run) has failed.
    pub async fn report_failure(&mut self, failure: &Failure) {
        if self.control.is_attached() {
            self.send_failure(failure.clone());
            // The launcher ends the node once it has read this.
            tokio::time::sleep(self.timeouts.silence).await;
        }
    }

    fn send_failure(&self, failure: Failure) {
        tracing::error!("{}", failure.message);
        self.control.send(Kind::Failure(failure));
    }

    /// Lets the engine go as far as it can, and sends what it has to say.
    async fn advance(&mut self, engine: &mut Engine) -> Result<Need, Fault> {
        if !self.recipient.has_begun() {
            return Ok(Need::Frames);
        }
        let need = engine.advance();
        self.links.transmit(engine);
        if let Recipient::Operator(published) = &self.recipient
            && let Some(allocation) = engine.poll_allocation()
        {
            published.send_replace(allocation);
        }
        // After a recovery, or a break of the launcher's call, the result is due again.
        self.is_delivered &= matches!(need, Ok(Need::Nothing)) && self.can_deliver();
        if need.is_err() && !self.recipient.is_launcher() {
            // With its last frames the others find the same fault, and do not wait for this node.
            self.drain(engine).await;
        }
        need
    }

    /// Has the engine make its next proposal, on another thread if the local step may be slow.
    async fn propose(
        &mut self,
        mut engine: Box<Engine>,
    ) -> Result<(Box<Engine>, Result<(), Fault>), Fault> {
        engine.counters.start();
        self.publish_progress(&mut engine);
        self.answer_launcher(&mut engine)?;
        let is_quick = engine.has_quick_steps();
        let step = move || {
            let proposed = engine.propose();
            (engine, proposed)
        };
        if is_quick {
            return Ok(step());
        }
        let stepped = tokio::task::spawn_blocking(step).await;
        stepped.map_err(|error| Fault(format!("the local step failed: {error}")))
    }

    async fn send_proposal(&mut self, engine: &mut Engine) -> Result<(), Failure> {
        self.links.transmit(engine);
        if self.served_at.elapsed() < LONGEST_TURN {
            return Ok(());
        }
        self.serve_sockets(engine).await
    }

    fn publish_progress(&mut self, engine: &mut Engine) {
        self.links.read_meters(engine);
        self.control.report_progress(&engine.counters);
        if let Some(metrics) = &self.metrics {
            metrics.publish(&mut engine.counters);
        }
    }

    fn outcome(&self, engine: &mut Engine) -> Result<Outcome, Fault> {
        self.links.read_meters(engine);
        Ok(Outcome {
            host: process::host_name(),
            peak_memory_bytes: process::peak_memory_bytes(),
            ..engine.outcome()?
        })
    }

    fn can_deliver(&self) -> bool {
        !self.recipient.is_launcher() || self.control.is_attached()
    }

    /// Hands over the result.
    fn deliver(&mut self, engine: &mut Engine) -> Result<(), Fault> {
        self.is_delivered = true;
        self.stalls.rest();
        let follower = self.recipient.follower();
        if let Some(failure) = follower.and_then(|follower| follower.failure.clone()) {
            self.send_failure(failure);
            return Ok(());
        }
        let outcome = Box::new(self.outcome(engine)?);
        // The log of a live node must not grow with its solves.
        if !engine.is_live() {
            let iterations = outcome.iterations;
            tracing::info!(status = %outcome.status, iterations, "the solve has ended");
        }
        match &mut self.recipient {
            Recipient::Launcher { .. } => {
                let warm_start = engine.warm_start().map(|start| sealed::encode(&start));
                self.control
                    .send_with(Kind::Outcome(outcome), warm_start.unwrap_or_default());
            }
            Recipient::File { path, saved } => {
                write_result(path, &outcome).map_err(|error| Fault(error.to_string()))?;
                *saved = Some(outcome);
                engine.part();
            }
            Recipient::Operator(_) => {}
        }
        Ok(())
    }

    /// Losing a neighbour is no failure for a node whose result is safe.
    fn saved_result_despite(&self, failure: Failure) -> Result<Outcome, Failure> {
        let Some(outcome) = self.recipient.saved() else {
            return Err(failure);
        };
        tracing::info!("leaving, since the result is saved and {}", failure.message);
        Ok(outcome.clone())
    }

    /// Sends the outcome as it stands, if the launcher has asked and the last checkpoint is done.
    fn answer_launcher(&mut self, engine: &mut Engine) -> Result<(), Fault> {
        if let Recipient::Launcher { outcome_due, .. } = &mut self.recipient
            && let Some(due) = *outcome_due
            && (!engine.checkpoints().is_requested() || due <= Instant::now())
        {
            *outcome_due = None;
            let outcome = Box::new(self.outcome(engine)?);
            self.control.send(Kind::Outcome(outcome));
        }
        Ok(())
    }

    /// Waits until the out-neighbours have had the last frames.
    async fn drain(&mut self, engine: &mut Engine) {
        self.links.close();
        let drained =
            async { while !self.links.are_drained() && self.next_event(engine).await.is_ok() {} };
        let _ = tokio::time::timeout(LONGEST_DRAIN, drained).await;
    }

    /// Waits until something has happened, and handles it.
    async fn next_event(&mut self, engine: &mut Engine) -> Result<(), Failure> {
        poll_fn(|context| self.poll_events(context, engine)).await
    }

    /// Gives the other tasks a turn, and handles what they bring, without waiting for more.
    async fn serve_sockets(&mut self, engine: &mut Engine) -> Result<(), Failure> {
        tokio::task::yield_now().await;
        poll_fn(|context| match self.poll_events(context, engine) {
            Poll::Pending => Poll::Ready(Ok(())),
            ready => ready,
        })
        .await
    }

    /// Ready once something has happened. Frames come first: they are what a solve waits for.
    fn poll_events(
        &mut self,
        context: &mut Context,
        engine: &mut Engine,
    ) -> Poll<Result<(), Failure>> {
        self.served_at = Instant::now();
        let has_frames = self.links.poll_frames(context, engine)?.is_ready();
        let mut has_changed = false;
        while let Poll::Ready(Some(call)) = self.inbox.calls.poll_recv(context) {
            has_changed = true;
            match call {
                Call::Link(call) => self.links.accept(call, engine),
                Call::Control(call) => {
                    self.control.attach(call);
                    self.is_delivered = false;
                }
                Call::Change(call) => drop(call.answer.send(engine.handle_change(&call.line))),
            }
        }
        while let Poll::Ready(refusal) = self.links.poll_link_events(context, engine) {
            has_changed = true;
            // Under a launcher, a refusal can come from whatever took over a dead neighbour's port.
            if let Some(refusal) = refusal
                && !self.recipient.is_launcher()
            {
                return Poll::Ready(Err(refusal));
            }
        }
        while let Poll::Ready(command) = self.control.poll_command(context) {
            has_changed = true;
            self.obey(command, engine)?;
        }
        if has_changed && self.links.are_all_up() {
            engine.counters.start();
        }
        self.stalls.watch(context, engine);
        while self.ticks.poll_tick(context).is_ready() {
            self.pass_on_warnings();
            self.answer_launcher(engine)?;
            self.check_outages()?;
        }
        if has_frames || has_changed {
            Poll::Ready(Ok(()))
        } else {
            Poll::Pending
        }
    }

    fn obey(&mut self, command: Command, engine: &mut Engine) -> Result<(), Fault> {
        let Recipient::Launcher {
            outcome_due,
            has_begun,
            follower,
        } = &mut self.recipient
        else {
            return Ok(());
        };
        let is_first = !std::mem::replace(has_begun, true);
        let is_new_solve = is_first || command.order.is_some();
        if let Some((order, follower)) = command.order.zip(follower.as_mut()) {
            // Those that a node finds at its start may belong to this very solve.
            if !is_first {
                engine.checkpoints().clear();
            }
            follower.follow(order, engine, &mut self.links)?;
        }
        if is_new_solve {
            self.links.restart_clocks();
            engine.counters.keeps_records = self.control.wants_progress();
        }
        for (name, address) in &command.addresses {
            self.links.set_address(name, address);
        }
        if command.wants_outcome {
            engine.checkpoints().request();
            *outcome_due = Some(Instant::now() + LAST_CHECKPOINT);
        }
        Ok(())
    }

    /// A full disk would warn at every checkpoint, so repeats are dropped.
    fn pass_on_warnings(&mut self) {
        while let Ok(warning) = self.inbox.warnings.try_recv() {
            if warning != self.last_warning {
                tracing::warn!("{warning}");
                self.control.send(Kind::Warning(warning.clone()));
                self.last_warning = warning;
            }
        }
    }

    /// A launcher whose machine has vanished does not close the node's input.
    fn is_launcher_gone(&self) -> bool {
        self.control.absence() > LAUNCHER_WAITS * self.timeouts.outage
    }

    /// Fails if a neighbour or the launcher has been out of reach for too long.
    fn check_outages(&mut self) -> Result<(), Failure> {
        let Timeouts { silence, outage } = self.timeouts;
        if !self.recipient.is_launcher() {
            let wait = match self.recipient.saved() {
                Some(_) => silence.min(outage),
                None => outage,
            };
            let first = self.links.take_overdue(wait).into_iter().next();
            return first.map_or(Ok(()), Err);
        }
        if !self.recipient.has_begun() {
            return Ok(());
        }
        if self.is_launcher_gone() {
            return Err(Fault("the launcher is gone".into()).into());
        }
        // The node stays, so that it can still give the launcher its results so far.
        for failure in self.links.take_overdue(outage) {
            self.send_failure(failure);
        }
        Ok(())
    }
}
