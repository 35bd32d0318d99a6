//! Drives an engine with real sockets and a real clock.

pub(crate) mod control;
pub(crate) mod metrics;

use std::future::poll_fn;
use std::path::PathBuf;
use std::task::{Context, Poll};
use std::time::Duration;

use qdpj_proto::v1::event::Kind;
use qdpj_proto::v1::{Command, Failure, Outcome};
use tokio::sync::mpsc;
use tokio::time::{Instant, Interval};

use crate::engine::{Engine, Fault, Need};
use crate::net::links::Links;
use crate::net::serve::Call;
use control::Control;
use metrics::Metrics;

/// How often links are checked for being down too long.
pub(crate) const TICK: Duration = Duration::from_millis(500);
/// How long a launcher that wants the outcome waits for one last checkpoint.
const LAST_CHECKPOINT: Duration = Duration::from_secs(2);
/// A node that never waits for a frame must still serve its sockets this often.
const LONGEST_TURN: Duration = Duration::from_millis(20);

impl From<Fault> for Failure {
    fn from(fault: Fault) -> Self {
        Self {
            message: fault.0,
            peer: String::new(),
        }
    }
}

/// Who gets the node's result.
pub(crate) enum Owner {
    /// A launcher, which also ends the node.
    Launcher {
        outcome_due: Option<Instant>,
        has_begun: bool,
    },
    /// This file. Once a result is safe there, the node stays only for its neighbours' sake.
    File {
        path: PathBuf,
        saved: Option<Box<Outcome>>,
    },
}

pub(crate) struct Driver {
    pub links: Links,
    pub calls: mpsc::Receiver<Call>,
    pub warnings: mpsc::UnboundedReceiver<String>,
    pub control: Control,
    pub owner: Owner,
    pub metrics: Option<Metrics>,
    pub ticks: Interval,
    pub timeout: Duration,
    pub wait: Duration,
    pub last_warning: String,
}

impl Driver {
    /// Solves. A launcher's node never returns but with a failure.
    pub async fn run(&mut self, mut engine: Box<Engine>) -> Result<Outcome, Failure> {
        while matches!(
            self.owner,
            Owner::Launcher {
                has_begun: false,
                ..
            }
        ) {
            poll_fn(|context| self.poll_events(context, &mut engine)).await?;
        }
        let (mut is_delivered, mut turn) = (false, Instant::now());
        loop {
            let need = engine.advance();
            self.links.transmit(&mut engine);
            if need.is_err() && matches!(self.owner, Owner::File { .. }) {
                // With its last frames, the others find the same fault, and do not wait for this node.
                self.drain(&mut engine).await;
            }
            let need = need?;
            is_delivered &= need == Need::Nothing && self.control.is_attached();
            match need {
                Need::LocalStep => {
                    engine = self.take_local_step(engine).await?;
                    self.links.transmit(&mut engine);
                    if turn.elapsed() < LONGEST_TURN {
                        continue;
                    }
                    tokio::task::yield_now().await;
                    if let Poll::Ready(event) =
                        poll_fn(|context| Poll::Ready(self.poll_events(context, &mut engine))).await
                    {
                        event?;
                    }
                }
                Need::Nothing if !is_delivered && self.deliver(&mut engine)? => is_delivered = true,
                Need::Exit => {
                    self.drain(&mut engine).await;
                    return Ok(self.outcome(&mut engine)?);
                }
                Need::Nothing | Need::Frames => {
                    let event = poll_fn(|context| self.poll_events(context, &mut engine)).await;
                    if let (
                        Err(failure),
                        Owner::File {
                            saved: Some(outcome),
                            ..
                        },
                    ) = (&event, &self.owner)
                    {
                        tracing::info!(
                            "leaving, since the result is saved and {}",
                            failure.message
                        );
                        return Ok(*outcome.clone());
                    }
                    event?;
                }
            }
            turn = Instant::now();
        }
    }

    async fn take_local_step(&mut self, mut engine: Box<Engine>) -> Result<Box<Engine>, Failure> {
        engine.ledger.start();
        self.links.read_meters(&mut engine);
        self.control.report_progress(&engine.ledger);
        self.metrics
            .iter()
            .for_each(|metrics| metrics.publish(&mut engine.ledger));
        self.answer_launcher(&mut engine)?;
        if engine.has_quick_steps() {
            engine.take_local_step()?;
            return Ok(engine);
        }
        let step = tokio::task::spawn_blocking(move || engine.take_local_step().map(|()| engine));
        Ok(step
            .await
            .map_err(|error| Fault(format!("the local step failed: {error}")))??)
    }

    fn outcome(&self, engine: &mut Engine) -> Result<Outcome, Fault> {
        self.links.read_meters(engine);
        Ok(Outcome {
            host: crate::os::process::host_name(),
            peak_memory_bytes: crate::os::process::peak_memory_bytes(),
            ..engine.outcome()?
        })
    }

    /// Hands over the result, if its owner can take it now.
    fn deliver(&mut self, engine: &mut Engine) -> Result<bool, Fault> {
        if matches!(self.owner, Owner::Launcher { .. }) && !self.control.is_attached() {
            return Ok(false);
        }
        let outcome = self.outcome(engine)?;
        tracing::info!(status = %outcome.status, iterations = outcome.iterations, "the solve has ended");
        match &mut self.owner {
            Owner::Launcher { .. } => self.control.send(Kind::Outcome(Box::new(outcome))),
            Owner::File { path, saved } => {
                crate::storage::results::write_result(path, &outcome).map_err(Fault)?;
                *saved = Some(Box::new(outcome));
                engine.part();
            }
        }
        Ok(true)
    }

    /// Sends the outcome as it stands, if the launcher has asked and the last checkpoint is done.
    fn answer_launcher(&mut self, engine: &mut Engine) -> Result<(), Fault> {
        if let Owner::Launcher { outcome_due, .. } = &mut self.owner
            && outcome_due
                .take_if(|due| !engine.checkpoints().is_requested() || *due <= Instant::now())
                .is_some()
        {
            self.control
                .send(Kind::Outcome(Box::new(self.outcome(engine)?)));
        }
        Ok(())
    }

    /// Waits until the out-neighbours have had the last frames.
    async fn drain(&mut self, engine: &mut Engine) {
        self.links.close();
        let drain = async {
            while !self.links.are_drained()
                && poll_fn(|context| self.poll_events(context, engine))
                    .await
                    .is_ok()
            {}
        };
        let _ = tokio::time::timeout(Duration::from_secs(10), drain).await;
    }

    /// Ready once something has happened. Frames come first: they are what a solve waits for.
    fn poll_events(
        &mut self,
        context: &mut Context,
        engine: &mut Engine,
    ) -> Poll<Result<(), Failure>> {
        let has_frames = self.links.poll_frames(context, engine)?.is_ready();
        let mut has_news = false;
        while let Poll::Ready(Some(call)) = self.calls.poll_recv(context) {
            has_news = true;
            match call {
                Call::Link(stream) => self.links.accept(stream, engine),
                Call::Control(commands, events) => self.control.attach(commands, events),
            }
        }
        while let Poll::Ready(refusal) = self.links.poll_changes(context, engine) {
            has_news = true;
            // Under a launcher, a refusal can come from whatever took over a dead neighbour's port.
            if let (Some(refusal), Owner::File { .. }) = (refusal, &self.owner) {
                return Poll::Ready(Err(refusal));
            }
        }
        while let Poll::Ready(command) = self.control.poll_command(context) {
            has_news = true;
            self.obey(command, engine);
        }
        if has_news && self.links.are_all_up() {
            engine.ledger.start();
        }
        while self.ticks.poll_tick(context).is_ready() {
            self.check(engine)?;
        }
        if has_frames || has_news {
            Poll::Ready(Ok(()))
        } else {
            Poll::Pending
        }
    }

    fn obey(&mut self, command: Command, engine: &mut Engine) {
        let Owner::Launcher {
            outcome_due,
            has_begun,
        } = &mut self.owner
        else {
            return;
        };
        if !std::mem::replace(has_begun, true) {
            self.links.restart_clocks();
            engine.ledger.keeps_records = self.control.wants_progress();
        }
        command
            .addresses
            .iter()
            .for_each(|(name, address)| self.links.set_address(name, address));
        if command.wants_outcome {
            engine.checkpoints().request();
            *outcome_due = Some(Instant::now() + LAST_CHECKPOINT);
        }
    }

    fn check(&mut self, engine: &mut Engine) -> Result<(), Failure> {
        while let Ok(warning) = self.warnings.try_recv() {
            if warning != self.last_warning {
                tracing::warn!("{warning}");
                self.control.send(Kind::Warning(warning.clone()));
                self.last_warning = warning;
            }
        }
        self.answer_launcher(engine)?;
        match &self.owner {
            Owner::Launcher {
                has_begun: false, ..
            } => Ok(()),
            // A launcher whose machine has vanished closes no lifeline.
            Owner::Launcher { .. } if self.control.absence() > 4 * self.wait => {
                Err(Fault("the launcher is gone".into()).into())
            }
            // The node stays, so that it can still give the launcher its results so far.
            Owner::Launcher { .. } => {
                if let Some(failure) = self.links.overdue(self.wait) {
                    tracing::error!("{}", failure.message);
                    self.control.send(Kind::Failure(failure));
                    self.links.restart_clocks();
                }
                Ok(())
            }
            Owner::File { saved, .. } => self
                .links
                .overdue(if saved.is_some() {
                    self.timeout.min(self.wait)
                } else {
                    self.wait
                })
                .map_or(Ok(()), Err),
        }
    }
}
