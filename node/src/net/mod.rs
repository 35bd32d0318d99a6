//! The node's sockets: counted connections, mutual TLS, the server and the diallers.

pub mod connect;
pub(crate) mod dial;
pub(crate) mod greeting;
pub(crate) mod links;
pub mod pace;
pub(crate) mod serve;
pub mod socket;

/// Large enough that window updates are rare. It takes memory only when it is used.
const WINDOW_BYTES: u32 = 1 << 20;

/// An error's deepest cause, which says most.
pub fn root_cause(error: &(dyn std::error::Error + 'static)) -> String {
    std::iter::successors(Some(error), |error| error.source())
        .last()
        .map(ToString::to_string)
        .unwrap_or_default()
}
