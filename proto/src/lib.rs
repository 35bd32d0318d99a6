//! The gRPC services of qdpj, and the codec of the integers that they carry.
//!
//! | File | Service | Who calls a node |
//! |---|---|---|
//! | `link.proto` | `Link` | an in-neighbour, to send the messages of the agreements |
//! | `control.proto` | `Control` | the launcher, to start the solve and collect its result |
//! | `operator.proto` | `Operator` | the owner of a live node without a launcher, to change it |
//!
//! The `.proto` files are the stable interface. The Rust items serve the other qdpj crates, and may
//! change in any release. `frames.rs` converts the protocols' messages to frames, and `rice.rs`
//! compresses the vectors in them.

mod codec;
#[doc(hidden)]
pub mod frames;
mod rice;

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
