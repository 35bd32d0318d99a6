//! Runs an engine with real sockets and a real clock.
//!
//! [`Driver::run`] is the node's main loop. It asks the engine what it needs, and then either runs
//! a local step, hands over the result, or waits for an event. The events are frames from
//! in-neighbours, calls that the server has accepted, links that go up or down, the launcher's
//! commands, and a periodic tick that checks the time-outs.
//!
//! One thread runs this loop and all sockets. Only a local step that may be slow moves to another
//! thread, so that heartbeats go on and the neighbours do not take the node for dead.
//!
//! - `recipient.rs` hands the result to a launcher, a file or an operator.
//! - `launcher.rs` obeys a launcher, over the call in `control.rs`. `orders.rs` carries out its
//!   orders for further solves.
//! - `metrics.rs` serves the counters to Prometheus, and `stalls.rs` measures time that the node
//!   lost.

mod control;
mod launcher;
mod metrics;
mod orders;
mod recipient;
mod stalls;

use std::future::poll_fn;
use std::task::{Context, Poll};
use std::time::Duration;

use qdpj_formats::bundle::Bundle;
use qdpj_proto::v1::event::Kind;
use qdpj_proto::v1::{Failure, Outcome};
use tokio::sync::mpsc;
use tokio::time::{Instant, Interval, MissedTickBehavior};

use crate::engine::{Engine, Fault, Need};
use crate::net::gate::Call;
use crate::net::links::Links;
use crate::os::process;
pub(crate) use launcher::Launcher;
pub(crate) use metrics::Metrics;
pub(crate) use orders::Follower;
pub(crate) use recipient::Recipient;
use stalls::StallMeter;

/// The driver checks twice in each `wait` whether a link has been down too long, within these
/// bounds. A shorter tick notices sooner, but wakes an idle node more often.
const SHORTEST_TICK: Duration = Duration::from_millis(50);
const LONGEST_TICK: Duration = Duration::from_millis(500);
/// A node that never has to wait for a frame must still serve its sockets this often.
const LONGEST_TURN: Duration = Duration::from_millis(20);
/// How long a node that is leaving tries to get its last frames to the out-neighbours.
const LONGEST_DRAIN: Duration = Duration::from_secs(10);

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
    /// The calls that the gRPC server has accepted.
    pub calls: mpsc::Receiver<Call>,
    /// Warnings from the thread that writes checkpoints.
    pub warnings: mpsc::UnboundedReceiver<String>,
}

pub(crate) struct Driver {
    pub links: Links,
    inbox: Inbox,
    recipient: Recipient,
    metrics: Option<Metrics>,
    ticks: Interval,
    /// The configuration's `timeout`: how long the other end of a connection may be silent.
    timeout: Duration,
    /// The configuration's `wait`: how long a link may be down.
    wait: Duration,
    last_warning: String,
    /// Whether the recipient has the result of the solve that has ended.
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
        bundle: &Bundle,
    ) -> Self {
        let tick = (bundle.wait / 2).clamp(SHORTEST_TICK, LONGEST_TICK);
        let mut ticks = tokio::time::interval(tick);
        // After a long local step, one check of the time-outs is enough. By default, all missed
        // ticks would come in a burst.
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        Self {
            links,
            inbox,
            recipient,
            metrics,
            ticks,
            timeout: bundle.timeout,
            wait: bundle.wait,
            last_warning: String::new(),
            is_delivered: false,
            served_at: Instant::now(),
            stalls: StallMeter::default(),
        }
    }

    /// Runs the node. Only a node that was started by hand for one solve returns with a result. A
    /// live node, or one that a launcher will end, returns only if it fails.
    pub async fn run(&mut self, mut engine: Box<Engine>) -> Result<Outcome, Failure> {
        loop {
            let turn = match self.advance(&mut engine).await {
                Ok(Need::Proposal) => {
                    // The engine may move to another thread for this step, and is handed back.
                    let proposed;
                    (engine, proposed) = self.propose(engine).await?;
                    match proposed {
                        Ok(()) => self.send_proposal(&mut engine).await,
                        Err(fault) => Err(fault.into()),
                    }
                }
                Ok(Need::Nothing) if !self.is_delivered && self.recipient.is_ready() => {
                    self.is_delivered = true;
                    self.stalls.rest();
                    let delivered = self.recipient.deliver(&mut engine, &self.links);
                    delivered.map_err(Failure::from)
                }
                Ok(Need::Nothing | Need::Frames) => {
                    let handled = self.next_event(&mut engine).await;
                    // Losing a neighbour is no failure for a node whose result is saved.
                    if let (Err(failure), Some(saved)) = (&handled, self.recipient.saved()) {
                        let cause = &failure.message;
                        tracing::info!("leaving, since the result is saved and {cause}");
                        return Ok(saved.clone());
                    }
                    handled
                }
                Ok(Need::Exit) => {
                    // This node's last frames may still be queued, and its neighbours need them to
                    // end the parting agreement too.
                    self.drain(&mut engine).await;
                    return Ok(outcome(&mut engine, &self.links)?);
                }
                Err(fault) => Err(fault.into()),
            };
            turn.or_else(|failure| self.outlive(failure, &mut engine))?;
        }
    }

    /// Passes a failure on, unless the node is live and its launcher may yet send a correction.
    fn outlive(&mut self, failure: Failure, engine: &mut Engine) -> Result<(), Failure> {
        match self.recipient.launcher() {
            Some(launcher) if launcher.may_send_orders(self.wait) => {
                // The main loop finds the engine idle next, and delivers this failure as its
                // result.
                launcher.failure = Some(failure);
                engine.abandon();
                self.is_delivered = false;
                Ok(())
            }
            _ => Err(failure),
        }
    }

    /// Tells the launcher, if one is listening, why [`run`](Self::run) has failed.
    pub async fn report_failure(&mut self, failure: &Failure) {
        if let Some(launcher) = self.recipient.launcher()
            && launcher.control.is_attached()
        {
            launcher.control.send_failure(failure.clone());
            // The launcher ends the node once it has read this.
            tokio::time::sleep(self.timeout).await;
        }
    }

    /// Lets the engine go as far as it can, and sends what it has to say.
    async fn advance(&mut self, engine: &mut Engine) -> Result<Need, Fault> {
        // The launcher's first command starts the solve, and may replace it with an order.
        if self.recipient.launcher().is_some_and(|own| !own.has_begun) {
            return Ok(Need::Frames);
        }
        // The frames are sent even if the engine has failed, so its result is returned only below.
        let need = engine.advance();
        self.links.transmit(engine);
        self.recipient.publish(engine);
        // The result must be delivered again after a recovery, or after the launcher's call broke.
        self.is_delivered &= matches!(need, Ok(Need::Nothing)) && self.recipient.is_ready();
        if need.is_err() && self.recipient.launcher().is_none() {
            // With this node's last frames the others can find the same fault, and need not wait
            // for a time-out.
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
        self.publish_progress(&mut engine)?;
        let is_quick = engine.has_quick_steps();
        let step = move || {
            let proposed = engine.propose();
            (engine, proposed)
        };
        // A move to another thread and back would delay every iteration, so a quick step stays
        // here.
        if is_quick {
            return Ok(step());
        }
        let stepped = tokio::task::spawn_blocking(step).await;
        stepped.map_err(|error| Fault(format!("the local step failed: {error}")))
    }

    /// Sends an agreement's first frames, and serves the sockets if they are due. A node that never
    /// has to wait for a frame would otherwise never yield to them.
    async fn send_proposal(&mut self, engine: &mut Engine) -> Result<(), Failure> {
        self.links.transmit(engine);
        if self.served_at.elapsed() < LONGEST_TURN {
            return Ok(());
        }
        self.serve_sockets(engine).await
    }

    fn publish_progress(&mut self, engine: &mut Engine) -> Result<(), Fault> {
        self.links.read_meters(engine);
        if let Some(metrics) = &self.metrics {
            metrics.publish(&mut engine.counters);
        }
        if let Some(launcher) = self.recipient.launcher() {
            launcher.control.report_progress(&engine.counters);
            launcher.answer(engine, &self.links)?;
        }
        Ok(())
    }

    /// Waits until the out-neighbours have had the last frames.
    async fn drain(&mut self, engine: &mut Engine) {
        self.links.close();
        // The link events tell when a link is drained, so they must still be handled. A failure or
        // a time-out only ends the wait, since the node is leaving anyway.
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
            // The engine has work to do, so finding no event is no reason to wait.
            Poll::Pending => Poll::Ready(Ok(())),
            ready => ready,
        })
        .await
    }

    /// Handles all events that are waiting. It is ready if any of them may let the engine go on.
    fn poll_events(
        &mut self,
        context: &mut Context,
        engine: &mut Engine,
    ) -> Poll<Result<(), Failure>> {
        self.served_at = Instant::now();
        // Frames come first, since they are what a solve waits for.
        let has_frames = self.links.poll_frames(context, engine)?.is_ready();
        // Each source below is polled until it is pending, since only then will it wake this task.
        let mut has_changed = false;
        while let Poll::Ready(Some(call)) = self.inbox.calls.poll_recv(context) {
            has_changed = true;
            self.accept(call, engine);
        }
        while let Poll::Ready(refusal) = self.links.poll_link_events(context, engine) {
            has_changed = true;
            // By hand, a refusal means a wrong configuration, and ends the node. Under a launcher,
            // it can come from whatever took over a dead neighbour's port, so dialling goes on.
            if let Some(refusal) = refusal
                && self.recipient.launcher().is_none()
            {
                return Poll::Ready(Err(refusal));
            }
        }
        while let Some(launcher) = self.recipient.launcher()
            && let Poll::Ready(command) = launcher.control.poll_command(context)
        {
            has_changed = true;
            launcher.obey(command, engine, &mut self.links)?;
        }
        // The solve's time does not include the wait for the neighbours to start.
        if has_changed && self.links.are_all_up() {
            engine.counters.start();
        }
        self.stalls.watch(context, engine);
        // A tick gives the engine nothing new, so it does not count as a change.
        while self.ticks.poll_tick(context).is_ready() {
            self.pass_on_warnings();
            self.check_timeouts(engine)?;
        }
        if has_frames || has_changed {
            Poll::Ready(Ok(()))
        } else {
            Poll::Pending
        }
    }

    fn accept(&mut self, call: Call, engine: &mut Engine) {
        match call {
            Call::Link(call) => self.links.accept(call, engine),
            Call::Control(call) => {
                if let Some(launcher) = self.recipient.launcher() {
                    launcher.control.attach(call);
                }
                // A result that was sent on an earlier call may not have arrived.
                self.is_delivered = false;
            }
            // The operator may have hung up. The change stands all the same, once it is stored.
            Call::Change(call) => drop(call.answer.send(engine.handle_change(&call.line))),
        }
    }

    /// Logs the checkpoint writer's warnings, and passes them to the launcher. A full disk would
    /// warn at every checkpoint, so repeats are dropped.
    fn pass_on_warnings(&mut self) {
        while let Ok(warning) = self.inbox.warnings.try_recv() {
            if warning != self.last_warning {
                tracing::warn!("{warning}");
                if let Some(launcher) = self.recipient.launcher() {
                    launcher.control.send(Kind::Warning(warning.clone()));
                }
                self.last_warning = warning;
            }
        }
    }

    /// Acts on every deadline that has passed. Fails if a neighbour or the launcher has been
    /// unreachable for too long.
    fn check_timeouts(&mut self, engine: &mut Engine) -> Result<(), Failure> {
        if let Some(launcher) = self.recipient.launcher() {
            launcher.answer(engine, &self.links)?;
            return launcher.check_outages(&mut self.links, self.wait);
        }
        // Once the result is saved, a missing neighbour has most likely finished and left.
        let wait = match self.recipient.saved() {
            Some(_) => self.timeout.min(self.wait),
            None => self.wait,
        };
        let first = self.links.take_overdue(wait).into_iter().next();
        first.map_or(Ok(()), Err)
    }
}

/// The engine's outcome, with what only the sockets and the operating system know.
fn outcome(engine: &mut Engine, links: &Links) -> Result<Outcome, Fault> {
    links.read_meters(engine);
    Ok(Outcome {
        host: process::host_name(),
        peak_memory_bytes: process::peak_memory_bytes(),
        ..engine.outcome()?
    })
}
