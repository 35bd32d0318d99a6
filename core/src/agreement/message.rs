//! The messages of all protocols.

use std::sync::Arc;

/// What crosses a link.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Message {
    /// A round of the paper's Algorithm 2.
    Plain {
        /// The pieces c that were dealt to this link.
        pieces: Vec<Vec<i64>>,
        /// M, the largest value that the sender has seen in this window.
        highest: Vec<i64>,
        /// m, the smallest value that the sender has seen in this window.
        lowest: Vec<i64>,
        /// The largest of the proposals' maxima that the sender has seen.
        maxima: Vec<i32>,
    },
    /// A round of the tuned protocol.
    Pieces {
        /// How many pieces this link gets.
        count: u32,
        /// If the sender holds no piece: its distance from a node that does.
        hops: u32,
        /// The value of each of these pieces, minus that of the last round, in units of 2^`shift`.
        change: Arc<[i128]>,
        /// How many low bits were rounded off `change`.
        shift: u32,
        /// A bit for each open window. It is set while the sender knows of no two nodes whose
        /// candidates for the result differ.
        votes: u64,
        /// The maxima minus their predictions. It is empty if they are as in the last round.
        maxima: Arc<[i128]>,
    },
    /// A partial sum or the result on a tree, minus its prediction.
    Tree {
        /// The sums.
        sums: Arc<[i128]>,
        /// The maxima.
        maxima: Arc<[i128]>,
    },
    /// The nodes that the sender has just heard of. Each list holds a node's identity, and then the
    /// identities of its in-neighbours.
    Survey(Vec<Vec<u64>>),
}
