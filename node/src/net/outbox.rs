//! The frames that wait for an out-link, and the stream in which a connection takes them.

use std::pin::Pin;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll, Waker, ready};

use qdpj_proto::v1::frame::Kind;
use qdpj_proto::v1::{Frame, Hello};
use tokio::time::{Instant, Sleep};
use tokio_stream::Stream;

use crate::engine::sequence::Sender;

#[derive(Default)]
struct Queue {
    /// Each frame's note is the time before which it must not leave.
    sender: Sender<Option<Instant>>,
    /// The number of the newest connection. Only its stream may take frames.
    connection: u64,
    waker: Option<Waker>,
    is_closed: bool,
}

/// A handle on an out-link's queue. The driver fills the queue, and the dialler's stream empties
/// it.
#[derive(Clone, Default)]
pub(super) struct Outbox(Arc<Mutex<Queue>>);

impl Outbox {
    fn lock(&self) -> MutexGuard<'_, Queue> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Changes the queue, and wakes the stream that waits on it.
    fn change(&self, change: impl FnOnce(&mut Queue)) {
        let mut queue = self.lock();
        change(&mut queue);
        if let Some(waker) = queue.waker.take() {
            waker.wake();
        }
    }

    /// Queues a frame, which must not leave before `due`. The last `max_lag` frames are kept after
    /// they were sent, to be repeated after a break.
    pub fn push(&self, frame: Frame, due: Option<Instant>, max_lag: usize) {
        self.change(|queue| queue.sender.push(frame, due, max_lag));
    }

    /// Ends the stream after the frames that wait.
    pub fn close(&self) {
        self.change(|queue| queue.is_closed = true);
    }

    pub fn is_closed(&self) -> bool {
        self.lock().is_closed
    }

    /// The stream for a new connection: the greeting, and then all kept frames. Any older stream
    /// ends.
    pub fn stream(&self, hello: Hello) -> Frames {
        // This also wakes the older stream, which then sees that it has been replaced.
        self.change(|queue| queue.connection += 1);
        let mut queue = self.lock();
        Frames {
            hello: Some(queue.sender.reconnect(hello)),
            connection: queue.connection,
            outbox: self.clone(),
            timer: None,
        }
    }
}

pub(super) struct Frames {
    hello: Option<Hello>,
    connection: u64,
    outbox: Outbox,
    timer: Option<Pin<Box<Sleep>>>,
}

impl Stream for Frames {
    type Item = Frame;

    fn poll_next(self: Pin<&mut Self>, context: &mut Context) -> Poll<Option<Frame>> {
        let this = self.get_mut();
        if let Some(hello) = this.hello.take() {
            let kind = Some(Kind::Hello(hello));
            return Poll::Ready(Some(Frame { kind }));
        }
        let mut queue = this.outbox.lock();
        // HTTP/2 may still poll the stream of a broken connection. It must not take frames that the
        // new connection's receiver is counting on.
        if queue.connection != this.connection {
            return Poll::Ready(None);
        }
        // The waker is set even if the timer below is, since a new epoch can replace the frames.
        queue.waker = Some(context.waker().clone());
        if let Some(&Some(due)) = queue.sender.next_note()
            && due > Instant::now()
        {
            // The timer is stored, since dropping it would cancel the wake-up.
            let timer = this.timer.insert(Box::pin(tokio::time::sleep_until(due)));
            ready!(timer.as_mut().poll(context));
        }
        match queue.sender.pop() {
            None if !queue.is_closed => Poll::Pending,
            frame => Poll::Ready(frame),
        }
    }
}
