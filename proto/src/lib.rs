//! The gRPC services of qdpj, and the codec of the integers that they carry.
//!
//! The `.proto` files are the stable interface. The Rust items serve the other qdpj crates and
//! may change in any release.

#[doc(hidden)]
pub mod frames;
mod rice;

use std::marker::PhantomData;

use tonic::codec::{BufferSettings, Codec};
use tonic_prost::{ProstCodec, ProstDecoder, ProstEncoder};

#[doc(hidden)]
#[allow(missing_docs, clippy::pedantic, reason = "generated")]
pub mod v1 {
    tonic::include_proto!("qdpj.v1");
}

/// The version of the protocol between nodes.
#[doc(hidden)]
pub const PROTOCOL_VERSION: u32 = 1;

/// The services, for gRPC reflection.
#[doc(hidden)]
pub const DESCRIPTORS: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/descriptors.bin"));

/// Prost's codec with small buffers: messages are tiny, and a node may have hundreds of streams.
struct SmallCodec<Sent, Received>(PhantomData<(Sent, Received)>);

impl<Sent, Received> Default for SmallCodec<Sent, Received> {
    fn default() -> Self {
        Self(PhantomData)
    }
}

impl<Sent, Received> Codec for SmallCodec<Sent, Received>
where
    Sent: prost::Message + Send + 'static,
    Received: prost::Message + Default + Send + 'static,
{
    type Encode = Sent;
    type Decode = Received;
    type Encoder = ProstEncoder<Sent>;
    type Decoder = ProstDecoder<Received>;

    fn encoder(&mut self) -> Self::Encoder {
        ProstCodec::<Sent, Received>::raw_encoder(BufferSettings::new(2048, 32 << 10))
    }

    fn decoder(&mut self) -> Self::Decoder {
        ProstCodec::<Sent, Received>::raw_decoder(BufferSettings::new(2048, 32 << 10))
    }
}
