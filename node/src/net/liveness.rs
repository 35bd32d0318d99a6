//! Tells a slow peer from a dead one: any byte that arrives is a sign of life.
//!
//! The usual test, a ping that must be answered in time, fails on a slow link. There the ping or
//! its answer queues behind a message that may take minutes. So HTTP/2's pings serve only to keep
//! bytes flowing on an idle connection, and `Watched` fails a socket on which nothing at all
//! arrives. The receiver of a long message would have nothing to send meanwhile, so it sends
//! heartbeats ([`Beating`]).

use std::io::{Error, ErrorKind, IoSlice, Result};
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use qdpj_formats::link::format_duration;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;
use tokio::time::{Instant, Interval, MissedTickBehavior, Sleep};
use tokio_stream::Stream;

/// How many pings or heartbeats are sent within one time-out. More would leave more room for
/// delays, but cost bytes on an idle link.
const SIGNS_PER_TIMEOUT: u32 = 3;
/// How long HTTP/2 waits for the answer to a ping. That time-out cannot be turned off, so it is set
/// to a year.
pub(super) const ANSWER_TIMEOUT: Duration = Duration::from_secs(365 * 24 * 3600);

/// The time between pings, and between heartbeats.
pub(super) fn period(timeout: Duration) -> Duration {
    timeout / SIGNS_PER_TIMEOUT
}

/// A socket that fails once nothing has arrived on it for the time-out.
pub(super) struct Watched {
    stream: TcpStream,
    timeout: Duration,
    last_heard: Instant,
    /// How many bytes were waiting in the socket when the alarm last rang.
    unread: u64,
    /// Rings when the time-out may have passed. It is reset only then, which is cheaper than
    /// resetting it at every read.
    alarm: Pin<Box<Sleep>>,
}

impl Watched {
    pub fn new(stream: TcpStream, timeout: Duration) -> Self {
        // Every round waits for a small message, which Nagle's algorithm would delay. If this call
        // fails, the link is only slower.
        let _ = stream.set_nodelay(true);
        Self {
            stream,
            timeout,
            last_heard: Instant::now(),
            unread: 0,
            alarm: Box::pin(tokio::time::sleep(timeout)),
        }
    }

    /// Stays pending until the peer has been silent for the time-out, and then fails.
    fn poll_silence<T>(&mut self, context: &mut Context) -> Poll<Result<T>> {
        loop {
            ready!(self.alarm.as_mut().poll(context));
            // HTTP/2 reads nothing while it cannot write, so signs of life may wait in the socket.
            let unread = rustix::io::ioctl_fionread(&self.stream)?;
            if unread > std::mem::replace(&mut self.unread, unread) {
                self.last_heard = Instant::now();
            }
            if self.last_heard.elapsed() >= self.timeout {
                let message = format!("silent for {}", format_duration(self.timeout));
                return Poll::Ready(Err(Error::new(ErrorKind::TimedOut, message)));
            }
            // The loop polls the alarm again after this, so that it will wake the task.
            self.alarm.as_mut().reset(self.last_heard + self.timeout);
        }
    }
}

impl AsyncRead for Watched {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context,
        buffer: &mut ReadBuf,
    ) -> Poll<Result<()>> {
        let read = Pin::new(&mut self.stream).poll_read(context, buffer);
        if read.is_pending() {
            return self.poll_silence(context);
        }
        self.last_heard = Instant::now();
        self.unread = 0;
        read
    }
}

impl AsyncWrite for Watched {
    fn poll_write(
        self: Pin<&mut Self>,
        context: &mut Context,
        bytes: &[u8],
    ) -> Poll<Result<usize>> {
        self.poll_write_vectored(context, &[IoSlice::new(bytes)])
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context,
        slices: &[IoSlice],
    ) -> Poll<Result<usize>> {
        let stream = Pin::new(&mut self.stream);
        // A single slice goes through send(), which is quicker than writev().
        let written = match slices {
            [only] => stream.poll_write(context, only),
            _ => stream.poll_write_vectored(context, slices),
        };
        // A write that succeeds is no sign of life, since it only fills this machine's buffer. One
        // that is blocked must be able to time out, as a read does.
        if written.is_pending() {
            return self.poll_silence(context);
        }
        written
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<Result<()>> {
        Pin::new(&mut self.stream).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}

/// A stream that adds a periodic heartbeat to the items of another. It ends when that one does.
pub struct Beating<S: Stream> {
    items: S,
    ticks: Interval,
    heartbeat: fn() -> S::Item,
}

impl<S: Stream> Beating<S> {
    /// `timeout` is how long this end may be silent.
    pub fn new(items: S, timeout: Duration, heartbeat: fn() -> S::Item) -> Self {
        // A plain interval would tick at once, and send a needless heartbeat on every new call.
        let mut ticks = tokio::time::interval_at(Instant::now() + period(timeout), period(timeout));
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        Self {
            items,
            ticks,
            heartbeat,
        }
    }
}

impl<S: Stream + Unpin> Stream for Beating<S> {
    type Item = S::Item;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<Option<S::Item>> {
        if let Poll::Ready(item) = Pin::new(&mut self.items).poll_next(context) {
            return Poll::Ready(item);
        }
        ready!(self.ticks.poll_tick(context));
        Poll::Ready(Some((self.heartbeat)()))
    }
}
