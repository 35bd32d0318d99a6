//! One in-link. It outlasts the calls that carry it, since a broken call is replaced by a new one.

use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use qdpj_formats::link::format_duration;
use qdpj_formats::text::quote;
use qdpj_proto::v1::{Failure, Frame};
use tokio::time::Instant;
use tokio_stream::Stream;
use tonic::Status;

use super::gate::LinkCall;
use super::socket::ByteCount;

/// The end that dials knows an outage's address and cause, so its error should come first. The
/// receiving end therefore waits twice as long, but at most this much longer.
const LONGEST_EXTRA_WAIT: Duration = Duration::from_secs(30);

pub(super) struct InLink {
    pub name: String,
    call: Option<Box<LinkCall>>,
    /// A frame that was put back.
    held: Option<Frame>,
    /// The byte count of the latest call's socket.
    pub count: ByteCount,
    /// It is `None` while the link is up, or if the link is not needed.
    down_since: Option<Instant>,
}

impl InLink {
    pub fn new(name: String, is_used: bool) -> Self {
        Self {
            name,
            call: None,
            held: None,
            count: ByteCount::default(),
            down_since: is_used.then(Instant::now),
        }
    }

    pub fn is_down(&self) -> bool {
        self.down_since.is_some()
    }

    /// Lets any present outage count from this moment.
    pub fn restart_clock(&mut self) {
        if let Some(since) = &mut self.down_since {
            *since = Instant::now();
        }
    }

    /// Takes a new call in place of any old one.
    pub fn accept(&mut self, call: Box<LinkCall>) {
        tracing::info!("the link from {} is up", quote(&self.name));
        self.count = call.count.clone();
        self.down_since = None;
        self.call = Some(call);
        // The new call's greeting names its own epoch, so an announcement from the old one is
        // stale.
        self.held = None;
    }

    /// Makes this frame the next one again.
    pub fn put_back(&mut self, frame: Frame) {
        self.held = Some(frame);
    }

    /// The next frame. When a call ends, this gives `None` once, and is then pending.
    pub fn poll_frame(&mut self, context: &mut Context) -> Poll<Option<Frame>> {
        if let Some(frame) = self.held.take() {
            return Poll::Ready(Some(frame));
        }
        let Some(call) = &mut self.call else {
            return Poll::Pending;
        };
        match ready!(Pin::new(&mut call.frames).poll_next(context)) {
            Some(Ok(frame)) => return Poll::Ready(Some(frame)),
            Some(Err(status)) => {
                let cause = status.message();
                tracing::info!("the link from {} broke: {cause}", quote(&self.name));
                // The call must end with an error. A normal end tells the sender that nothing was
                // lost.
                let _ = call.replies.try_send(Err(Status::aborted(cause)));
            }
            // The sender has closed the link after its last frame. Dropping the call confirms that.
            None => {}
        }
        self.call = None;
        self.down_since = Some(Instant::now());
        Poll::Ready(None)
    }

    /// The failure, if the link has been down for well over `wait`.
    pub fn overdue(&self, wait: Duration) -> Option<Failure> {
        if self.down_since?.elapsed() <= wait + wait.min(LONGEST_EXTRA_WAIT) {
            return None;
        }
        let message = format!(
            "{} has not connected for more than {}; check that it runs, and that it can reach \
             this node",
            quote(&self.name),
            format_duration(wait)
        );
        Some(Failure {
            message,
            peer: self.name.clone(),
            is_in_link: true,
        })
    }
}
