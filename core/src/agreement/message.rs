//! The messages of all protocols.

use std::sync::Arc;

/// What crosses a link.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Message {
    /// A round of the paper's protocol.
    Plain {
        /// The pieces that drew this link.
        pieces: Vec<Vec<i64>>,
        /// The largest value seen in this window.
        highest: Vec<i64>,
        /// The smallest value seen in this window.
        lowest: Vec<i64>,
        /// The maxima so far.
        maxima: Vec<i32>,
    },
    /// A round of the tuned protocol.
    Pieces {
        /// How many pieces this link gets.
        count: u32,
        /// If the sender holds no piece: its distance from a node that does.
        hops: u32,
        /// The pieces' value, less that of the last round, in units of 2^`shift`.
        change: Arc<[i128]>,
        /// See `change`.
        shift: u32,
        /// A bit for each open stop window in which no two candidates were seen to differ.
        votes: u64,
        /// The maxima, less their predictions; empty if they are as in the last round.
        maxima: Arc<[i128]>,
    },
    /// A partial sum or a result on a tree, less its prediction.
    Tree {
        /// The sums.
        sums: Arc<[i128]>,
        /// The maxima.
        maxima: Arc<[i128]>,
    },
    /// Newly heard-of nodes: each one's identity, then those of its in-neighbours.
    Survey(Vec<Vec<u64>>),
}
