//! The node's sockets.
//!
//! A frame goes from `links` into an `outbox`, which `dial` streams over a connection from
//! `connect`. At the other node, `serve` takes the call, `gate` admits it by its `greeting`, and
//! `links` hands its frames to the engine. Below TLS, `socket` counts the bytes at both ends,
//! and `liveness` notices when they cease.

mod cause;
pub mod connect;
mod dial;
pub(crate) mod gate;
pub(crate) mod greeting;
mod in_link;
pub(crate) mod links;
pub mod liveness;
pub(crate) mod operator;
mod out_link;
mod outbox;
pub mod pace;
pub(crate) mod serve;
pub mod socket;
#[cfg(test)]
mod tests;
pub mod tunnel;

pub use cause::root_cause;
