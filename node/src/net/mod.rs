//! The node's sockets: its links to other nodes, and the calls of a launcher or an operator.
//!
//! A *link* is one directed edge of the graph. It is one long-lived gRPC call, which the sender
//! makes and the receiver serves. Frames flow only from the caller. If the call breaks, the sender
//! dials again and repeats its last frames, so the engine sees no gap.
//!
//! A frame takes this way from one engine to the next:
//!
//! 1. `links` takes it from the engine, and gives it to the `out_link`, which queues it in its
//!    `outbox`. If a slow link is being modelled, `pace` says when it may leave.
//! 2. The link's task in `dial` streams the outbox over a connection from `connect`.
//! 3. At the other node, `serve` has taken the call, and `gate` has checked the caller's
//!    certificate and `greeting`.
//! 4. `links` reads the frame from the `in_link`, and hands it to the engine.
//!
//! Below TLS, `socket` counts the bytes at both ends, and `liveness` notices when none arrive.
//! `operator` serves the changes of a live node without a launcher. `tunnel` carries a launcher's
//! calls through an agent, to machines that the launcher cannot dial.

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
