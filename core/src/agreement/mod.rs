//! Agreement: how the nodes find an average by talking only to their neighbours.
//!
//! Step 2 of the paper's Algorithm 1 needs the mean of one quantized vector q_i from each node. In
//! an *agreement*, every node hands in a [`Proposal`], and every node gets the same [`Agreed`]:
//!
//! ```text
//! means  = ⌊(q_1 + … + q_N) / N⌋     for the proposal's `sums`, entry by entry
//! maxima = max(p_1, …, p_N)          for its `maxima`, which serve stopping tests and votes
//! ```
//!
//! All of this is integer arithmetic, and the result is exact. It depends on neither the protocol,
//! the graph, nor the random choices. So those change a solve's time and bytes, but no bit of its
//! answer. Each protocol's file explains why its result is exact.
//!
//! | `--consensus` | File | How it works |
//! |---|---|---|
//! | `dfqac-plain` | `plain.rs` | The paper's Algorithm 2 as listed. Read this one first. |
//! | `dfqac` | `tuned.rs` | The same idea in far fewer rounds and bytes. It is the default. |
//! | `tree` | `tree.rs` | A sum up one spanning tree, and the result down another. |
//!
//! A protocol is a state machine without I/O, behind the trait [`Protocol`]. It reads and writes
//! [`Message`]s in a [`Mailbox`], and the caller carries those over the links, in order and exactly
//! once. It must be told N, the diameter D and the trees ([`GraphInfo`]). Nodes that were not given
//! D and the trees first find them with a [`Survey`].
//!
//! Successive iterations propose similar values. `dfqac` and `tree` therefore send only differences
//! from a prediction (`prediction.rs`). `windows.rs` and `offsets.rs` are parts of `dfqac`.

mod error;
mod graph_info;
mod integers;
mod mailbox;
mod message;
mod offsets;
mod plain;
mod prediction;
mod proposal;
mod protocol;
mod survey;
#[cfg(test)]
mod tests;
mod tree;
mod tuned;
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

/// Makes one node's state machine for a protocol. All nodes share the `seed`, so each must give its
/// own `stream` of random numbers.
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
        // A lone node has no rounds to wait for. As the root of a tree, it has the result at once.
        _ => Box::new(tree::Tree::new(info)),
    }
}
