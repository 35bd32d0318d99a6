//! Carries many byte streams as packets over one channel, such as an agent's standard streams.
//!
//! The queues are unbounded, since HTTP/2's windows bound what each stream has under way.

use std::collections::HashMap;

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD as BASE64;
use serde::{Deserialize, Serialize};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::sync::mpsc::{self, UnboundedReceiver, UnboundedSender};
use tokio::task::JoinSet;

/// A packet arrives only as a whole, so it must cross a thin link well within a time-out.
const PACKET_BYTES: usize = 2048;

/// Some bytes of one tunnel. None at all close it.
#[derive(Debug, Serialize, Deserialize)]
pub struct Packet {
    tunnel: u64,
    base64: String,
}

/// One end of all the tunnels over a channel of messages `M`. Dropping it closes them.
pub struct Tunnels<M> {
    /// Where each open tunnel takes the bytes that arrive for it.
    open: HashMap<u64, UnboundedSender<Vec<u8>>>,
    outgoing: UnboundedSender<M>,
    pumps: JoinSet<()>,
}

impl<M: From<Packet> + Send + 'static> Tunnels<M> {
    /// `outgoing` leads to the other end.
    pub fn new(outgoing: UnboundedSender<M>) -> Self {
        Self {
            open: HashMap::new(),
            outgoing,
            pumps: JoinSet::new(),
        }
    }

    /// Joins a stream to the one that the other end gives the same number.
    pub fn join<S: AsyncRead + AsyncWrite + Send>(
        &mut self,
        tunnel: u64,
        stream: impl Future<Output = std::io::Result<S>> + Send + 'static,
    ) {
        let (sender, incoming) = mpsc::unbounded_channel();
        self.open.retain(|_, sender| !sender.is_closed());
        self.open.insert(tunnel, sender);
        while self.pumps.try_join_next().is_some() {}
        let outgoing = self.outgoing.clone();
        self.pumps.spawn(async move {
            if let Ok(stream) = stream.await {
                let (reader, writer) = tokio::io::split(stream);
                tokio::select! {
                    () = pack(reader, tunnel, &outgoing) => {}
                    () = unpack(incoming, writer) => {}
                }
            }
            let base64 = String::new();
            let _ = outgoing.send(Packet { tunnel, base64 }.into());
        });
    }

    /// Takes a packet from the other end.
    pub fn deliver(&mut self, packet: Packet) {
        let bytes = BASE64.decode(packet.base64).unwrap_or_default();
        if bytes.is_empty() {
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
