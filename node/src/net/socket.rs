//! A socket that counts the bytes that cross it. It lies below TLS, so all overhead is counted.

use std::io::{IoSlice, Result};
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::task::{Context, Poll};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

/// HTTP/2's flow-control window, at both ends. It is large, so that window updates are rare. It
/// takes memory only when it fills.
pub(super) const WINDOW_BYTES: u32 = 1 << 20;

/// The number of bytes read and written, on all sockets that share this counter.
#[derive(Clone, Debug, Default)]
pub struct ByteCount(Arc<AtomicU64>);

impl ByteCount {
    /// Returns the count and resets it to zero.
    pub fn take(&self) -> u64 {
        self.0.swap(0, Ordering::Relaxed)
    }

    fn add(&self, bytes: usize) {
        self.0.fetch_add(bytes as u64, Ordering::Relaxed);
    }
}

/// A socket that adds to a [`ByteCount`].
pub(super) struct Counted<S> {
    stream: S,
    count: ByteCount,
}

impl<S> Counted<S> {
    pub fn new(stream: S, count: ByteCount) -> Self {
        Self { stream, count }
    }
}

// This makes tonic attach the count to each request, where the gate finds it.
impl<S> tonic::transport::server::Connected for Counted<S> {
    type ConnectInfo = ByteCount;

    fn connect_info(&self) -> ByteCount {
        self.count.clone()
    }
}

impl<S: AsyncRead + Unpin> AsyncRead for Counted<S> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context,
        buffer: &mut ReadBuf,
    ) -> Poll<Result<()>> {
        // The buffer may hold bytes from earlier reads, which have been counted already.
        let before = buffer.filled().len();
        Pin::new(&mut self.stream)
            .poll_read(context, buffer)
            .map_ok(|()| self.count.add(buffer.filled().len() - before))
    }
}

impl<S: AsyncWrite + Unpin> AsyncWrite for Counted<S> {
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
        let written = Pin::new(&mut self.stream).poll_write_vectored(context, slices);
        written.map(|written| written.inspect(|&bytes| self.count.add(bytes)))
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
