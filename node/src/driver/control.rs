//! The node's end of the launcher's control call: commands come in, and events go out.

use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use qdpj_proto::v1::event::Kind;
use qdpj_proto::v1::{Command, Event, Failure, Progress};
use tokio::time::Instant;
use tokio_stream::Stream;

use crate::engine::Counters;
use crate::net::gate::ControlCall;

/// Progress is reported often enough for a live display, but not after every quick iteration.
const PROGRESS_INTERVAL: Duration = Duration::from_millis(100);

/// The call may break and be made again. Events that are sent while there is none are dropped.
#[derive(Default)]
pub(super) struct Control {
    call: Option<Box<ControlCall>>,
    /// When progress may next be reported. It is `None` if the launcher wants none from this node.
    progress_due: Option<Instant>,
    reported_iteration: u64,
    /// When the call broke, if it has not been made again.
    detached_at: Option<Instant>,
    /// The number of the last order. Every event carries it, so that the launcher can tell which
    /// solve the event belongs to.
    solve: u32,
}

impl Control {
    pub fn attach(&mut self, call: Box<ControlCall>) {
        self.call = Some(call);
        self.detached_at = None;
    }

    pub fn is_attached(&self) -> bool {
        self.call.is_some()
    }

    /// How long the launcher's call has been broken. It is zero before the first call.
    pub fn absence(&self) -> Duration {
        self.detached_at
            .map_or(Duration::ZERO, |since| since.elapsed())
    }

    /// The launcher's next command.
    pub fn poll_command(&mut self, context: &mut Context) -> Poll<Command> {
        let Some(call) = &mut self.call else {
            return Poll::Pending;
        };
        let Some(Ok(mut command)) = ready!(Pin::new(&mut call.commands).poll_next(context)) else {
            // The call has ended or broken. That is no failure yet, since the launcher may call
            // again.
            self.call = None;
            self.detached_at = Some(Instant::now());
            return Poll::Pending;
        };
        // The launcher repeats the order in each command of a solve. The node must obey it once.
        command.order.take_if(|order| order.solve <= self.solve);
        if let Some(order) = &command.order {
            self.solve = order.solve;
            // Each solve may have another node report its progress, so the launcher must ask anew.
            self.progress_due = None;
        }
        if command.wants_progress {
            self.progress_due.get_or_insert_with(Instant::now);
        }
        Poll::Ready(command)
    }

    pub fn wants_progress(&self) -> bool {
        self.progress_due.is_some()
    }

    pub fn send(&self, kind: Kind) {
        self.send_with(kind, Vec::new());
    }

    pub fn send_failure(&self, failure: Failure) {
        tracing::error!("{}", failure.message);
        self.send(Kind::Failure(failure));
    }

    pub fn send_with(&self, kind: Kind, warm_start: Vec<u8>) {
        if let Some(call) = &self.call {
            // This fails only if the call has broken, which `poll_command` notices.
            let _ = call.events.send(Ok(Event {
                kind: Some(kind),
                solve: self.solve,
                warm_start: warm_start.into(),
            }));
        }
    }

    /// Reports the last iteration, unless that was done already or the last report is too recent.
    pub fn report_progress(&mut self, counters: &Counters) {
        if counters.latest.iteration != self.reported_iteration
            && self.progress_due.is_some_and(|due| due <= Instant::now())
        {
            self.reported_iteration = counters.latest.iteration;
            self.progress_due = Some(Instant::now() + PROGRESS_INTERVAL);
            self.send(Kind::Progress(Progress {
                record: Some(counters.latest),
                payload_bytes: counters.payload_bytes(),
            }));
        }
    }
}
