//! Agreement: every node learns exactly ⌊Σ q_i / N⌋ and the maxima of some further integers.
//!
//! The result is a pure function of the inputs, so the protocols are interchangeable. Each is a
//! state machine that takes and gives messages and does no I/O.
//!
//! This is step 2 of the paper's Algorithm 1. `plain` is its Algorithm 2 to the letter, `tuned` the
//! same idea in far fewer bytes, and `tree` an exact sum along spanning trees.

mod error;
mod graph_info;
mod integers;
mod mailbox;
mod message;
mod plain;
mod proposal;
mod protocol;
mod survey;
#[cfg(test)]
mod tests;
mod tree;
mod tuned;
mod warm;
mod windows;

use rand::SeedableRng;
use rand::rngs::ChaCha8Rng;

use crate::problem::Consensus;
pub use error::AgreementError;
pub use graph_info::{GraphInfo, TreeLinks};
pub use mailbox::Mailbox;
pub use message::Message;
pub use proposal::{Agreed, Proposal};
pub use protocol::Protocol;
pub use survey::{Neighbourhood, Survey, identify};

/// The state machine of a protocol. `stream` tells one node's random choices from another's.
pub fn protocol(
    consensus: Consensus,
    info: &GraphInfo,
    seed: u64,
    stream: u64,
) -> Box<dyn Protocol> {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    rng.set_stream(stream);
    match consensus {
        Consensus::Dfqac if info.nodes > 1 => Box::new(tuned::Tuned::new(info, rng)),
        Consensus::DfqacPlain if info.nodes > 1 => Box::new(plain::Plain::new(info, rng)),
        _ => Box::new(tree::Tree::new(info)),
    }
}
