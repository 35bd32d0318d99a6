//! How gRPC calls buffer their messages.

use std::marker::PhantomData;

use tonic::codec::{BufferSettings, Codec};
use tonic_prost::{ProstCodec, ProstDecoder, ProstEncoder};

/// The size of the buffer that each end of a stream starts with. It grows for a larger message.
const BUFFER_BYTES: usize = 2048;
/// Messages that are waiting are sent together, up to this size. A larger batch saves system calls,
/// but holds more memory.
const BATCH_BYTES: usize = 32 << 10;

/// Prost's codec with small buffers: messages are tiny, and a node may have hundreds of streams.
pub(crate) struct SmallCodec<Sent, Received>(PhantomData<(Sent, Received)>);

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
        ProstCodec::<Sent, Received>::raw_encoder(BufferSettings::new(BUFFER_BYTES, BATCH_BYTES))
    }

    fn decoder(&mut self) -> Self::Decoder {
        ProstCodec::<Sent, Received>::raw_decoder(BufferSettings::new(BUFFER_BYTES, BATCH_BYTES))
    }
}
