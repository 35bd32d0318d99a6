//! The node's end of the launcher's control call.

use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

use qdpj_proto::v1::event::Kind;
use qdpj_proto::v1::{Command, Event, Progress};
use tokio::sync::mpsc::UnboundedSender;
use tokio::time::Instant;
use tokio_stream::Stream;
use tonic::{Status, Streaming};

use crate::engine::Ledger;

const PROGRESS_INTERVAL: Duration = Duration::from_millis(100);

type Events = UnboundedSender<Result<Event, Status>>;

/// It is idle until a launcher calls, and always for a node that was started by hand.
#[derive(Default)]
pub(crate) struct Control {
    call: Option<(Box<Streaming<Command>>, Events)>,
    /// When progress may next be reported, if the launcher wants it.
    progress_due: Option<Instant>,
    reported_iteration: u64,
    detached_at: Option<Instant>,
}

impl Control {
    pub fn attach(&mut self, commands: Box<Streaming<Command>>, events: Events) {
        (self.call, self.detached_at) = (Some((commands, events)), None);
    }

    pub fn is_attached(&self) -> bool {
        self.call.is_some()
    }

    /// How long it is since the launcher's call broke.
    pub fn absence(&self) -> Duration {
        self.detached_at
            .map_or(Duration::ZERO, |since| since.elapsed())
    }

    pub fn poll_command(&mut self, context: &mut Context) -> Poll<Command> {
        match self
            .call
            .as_mut()
            .map(|(commands, _)| Pin::new(commands).poll_next(context))
        {
            Some(Poll::Ready(Some(Ok(command)))) => {
                self.progress_due = self
                    .progress_due
                    .or(command.wants_progress.then(Instant::now));
                return Poll::Ready(command);
            }
            Some(Poll::Ready(_)) => (self.call, self.detached_at) = (None, Some(Instant::now())),
            _ => {}
        }
        Poll::Pending
    }

    pub fn wants_progress(&self) -> bool {
        self.progress_due.is_some()
    }

    pub fn send(&self, kind: Kind) {
        if let Some((_, events)) = &self.call {
            let _ = events.send(Ok(Event { kind: Some(kind) }));
        }
    }

    /// Reports the last iteration, if it is new and the last report is not.
    pub fn report_progress(&mut self, ledger: &Ledger) {
        if ledger.latest.iteration != self.reported_iteration
            && self.progress_due.is_some_and(|due| due <= Instant::now())
        {
            (self.reported_iteration, self.progress_due) = (
                ledger.latest.iteration,
                Some(Instant::now() + PROGRESS_INTERVAL),
            );
            self.send(Kind::Progress(Progress {
                record: Some(ledger.latest),
                payload_bytes: ledger.payload_bytes(),
            }));
        }
    }
}
