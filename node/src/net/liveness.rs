//! Tells a slow peer from a dead one: any byte that arrives is a sign of life.
//!
//! HTTP/2's pings only keep an idle connection talking. Their answers cannot be waited for, since
//! on a thin link they queue behind a message that may take minutes. The receiver of such a
//! message then has nothing to say, so it sends heartbeats.

use std::io::{Error, ErrorKind, IoSlice, Result};
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use qdpj_formats::link::format_duration;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;
use tokio::time::{Instant, Interval, MissedTickBehavior, Sleep};
use tokio_stream::Stream;

/// Pings and heartbeats come this often within the time that an end may be silent. More would
/// leave more room for delays, and cost bytes on an idle link.
const SIGNS_PER_TIMEOUT: u32 = 3;
/// How long HTTP/2 waits for the answer to a ping, which cannot be turned off.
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
    /// The bytes that waited to be read when the alarm last rang.
    unread: u64,
    /// It is moved on only when it rings, which spares each read the work.
    alarm: Pin<Box<Sleep>>,
}

impl Watched {
    pub fn new(stream: TcpStream, timeout: Duration) -> Self {
        // Every round waits for a small message. Failing to say so only costs time.
        let _ = stream.set_nodelay(true);
        Self {
            stream,
            timeout,
            last_heard: Instant::now(),
            unread: 0,
            alarm: Box::pin(tokio::time::sleep(timeout)),
        }
    }

    fn poll_silence<T>(&mut self, context: &mut Context) -> Poll<Result<T>> {
        loop {
            ready!(self.alarm.as_mut().poll(context));
            // HTTP/2 reads nothing while it cannot write, so signs of life may be waiting.
            let unread = rustix::io::ioctl_fionread(&self.stream)?;
            if unread > std::mem::replace(&mut self.unread, unread) {
                self.last_heard = Instant::now();
            }
            if self.last_heard.elapsed() >= self.timeout {
                let message = format!("silent for {}", format_duration(self.timeout));
                return Poll::Ready(Err(Error::new(ErrorKind::TimedOut, message)));
            }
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
        // send() skips the file layer that writev() passes through.
        let written = match slices {
            [only] => stream.poll_write(context, only),
            _ => stream.poll_write_vectored(context, slices),
        };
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

/// A stream with a heartbeat among its items every so often. It ends when they do.
pub struct Beating<S: Stream> {
    items: S,
    ticks: Interval,
    heartbeat: fn() -> S::Item,
}

impl<S: Stream> Beating<S> {
    /// `timeout` is how long this end may be silent.
    pub fn new(items: S, timeout: Duration, heartbeat: fn() -> S::Item) -> Self {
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
