//! Carries many byte streams, the *tunnels*, as packets over one channel. The launcher uses it to
//! call nodes through the standard input and output of an agent.
//!
//! The queues need no bound. Each tunnel carries HTTP/2, whose flow control limits the bytes under
//! way.

use std::collections::HashMap;

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD as BASE64;
use serde::{Deserialize, Serialize};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::sync::mpsc::{self, UnboundedReceiver, UnboundedSender};
use tokio::task::JoinSet;

/// A packet arrives only as a whole, so it must be small enough to cross a slow link well within a
/// time-out.
const PACKET_BYTES: usize = 2048;

/// Some bytes of one tunnel. An empty packet closes the tunnel.
#[derive(Debug, Serialize, Deserialize)]
pub struct Packet {
    tunnel: u64,
    base64: String,
}

/// One end of all the tunnels over a channel of messages `M`. Dropping it closes them.
pub struct Tunnels<M> {
    /// For each open tunnel, the queue of the bytes that have arrived for it.
    open: HashMap<u64, UnboundedSender<Vec<u8>>>,
    outgoing: UnboundedSender<M>,
    /// A task for each tunnel, which moves its bytes both ways.
    pumps: JoinSet<()>,
}

impl<M: From<Packet> + Send + 'static> Tunnels<M> {
    /// No tunnels yet. Messages sent to `outgoing` must reach the other end's `deliver`.
    pub fn new(outgoing: UnboundedSender<M>) -> Self {
        Self {
            open: HashMap::new(),
            outgoing,
            pumps: JoinSet::new(),
        }
    }

    /// Opens a tunnel between `stream` and the stream that the other end joins under the same
    /// number.
    pub fn join<S: AsyncRead + AsyncWrite + Send>(
        &mut self,
        tunnel: u64,
        stream: impl Future<Output = std::io::Result<S>> + Send + 'static,
    ) {
        let (sender, incoming) = mpsc::unbounded_channel();
        // This and the loop below forget the tunnels that have ended, so that they do not pile up.
        self.open.retain(|_, sender| !sender.is_closed());
        self.open.insert(tunnel, sender);
        while self.pumps.try_join_next().is_some() {}
        let outgoing = self.outgoing.clone();
        self.pumps.spawn(async move {
            if let Ok(stream) = stream.await {
                let (reader, writer) = tokio::io::split(stream);
                // The tunnel ends as soon as either direction does.
                tokio::select! {
                    () = pack(reader, tunnel, &outgoing) => {}
                    () = unpack(incoming, writer) => {}
                }
            }
            // However the tunnel has ended, the other end must close its side too.
            let base64 = String::new();
            let _ = outgoing.send(Packet { tunnel, base64 }.into());
        });
    }

    /// Takes a packet from the other end.
    pub fn deliver(&mut self, packet: Packet) {
        // A packet that cannot be decoded closes its tunnel too, since the stream would have a gap.
        let bytes = BASE64.decode(packet.base64).unwrap_or_default();
        if bytes.is_empty() {
            // Dropping the sender ends `unpack`, once that has written the bytes that wait.
            self.open.remove(&packet.tunnel);
        } else if let Some(tunnel) = self.open.get(&packet.tunnel) {
            let _ = tunnel.send(bytes);
        }
    }
}

async fn pack<M: From<Packet>>(
    mut reader: impl AsyncRead + Unpin,
    tunnel: u64,
    outgoing: &UnboundedSender<M>,
) {
    let mut bytes = [0; PACKET_BYTES];
    while let Ok(length @ 1..) = reader.read(&mut bytes).await {
        let base64 = BASE64.encode(&bytes[..length]);
        let _ = outgoing.send(Packet { tunnel, base64 }.into());
    }
}

async fn unpack(mut incoming: UnboundedReceiver<Vec<u8>>, mut writer: impl AsyncWrite + Unpin) {
    while let Some(bytes) = incoming.recv().await {
        if writer.write_all(&bytes).await.is_err() {
            return;
        }
    }
}
