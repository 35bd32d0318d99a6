//! Agreement: every node learns exactly ⌊Σ q_i / N⌋ and the maxima of some further integers.
//!
//! The result is a pure function of the inputs, so the protocols are interchangeable. Each is a
//! state machine that takes and gives messages and does no I/O.

mod plain;
mod survey;
#[cfg(test)]
mod tests;
mod tree;
mod tuned;
mod warm;

use std::collections::VecDeque;
use std::sync::Arc;

use rand::SeedableRng;
use rand::rngs::ChaCha8Rng;

use crate::problem::Consensus;
pub use survey::{Neighbourhood, Survey, identify};
pub use tree::TreePlace;

/// One node's input to an agreement.
#[derive(Clone, Debug, Default)]
pub struct Proposal {
    /// Integers to average, at most [`INTEGER`](crate::limits::INTEGER) in magnitude.
    pub sums: Vec<i64>,
    /// For a proposal that continues a series, the binary exponent of each sum's unit, the same
    /// at all nodes. It lets a protocol send changes only, and never affects the result.
    pub units: Option<Vec<i32>>,
    /// Integers of which to find the largest.
    pub maxima: Vec<i32>,
}

/// The result of an agreement, the same at all nodes.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Agreed {
    /// ⌊Σ q_i / N⌋, for each of the sums.
    pub means: Vec<i64>,
    /// The largest of each of the maxima.
    pub maxima: Vec<i32>,
}

impl Agreed {
    /// What every protocol must give for these proposals, of which there is at least one.
    pub fn of(proposals: &[Proposal]) -> Self {
        let total = |entry: usize| {
            proposals
                .iter()
                .map(|own| i128::from(own.sums[entry]))
                .sum::<i128>()
        };
        let mean = |entry: usize| total(entry).div_euclid(proposals.len() as i128) as i64;
        let largest = |entry: usize| {
            proposals
                .iter()
                .map(|own| own.maxima[entry])
                .fold(i32::MIN, i32::max)
        };
        Self {
            means: (0..proposals[0].sums.len()).map(mean).collect(),
            maxima: (0..proposals[0].maxima.len()).map(largest).collect(),
        }
    }
}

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

/// Why agreement cannot go on.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum AgreementError {
    /// A neighbour broke the protocol.
    #[error("{problem}")]
    BadMessage {
        /// The in-link that brought the message.
        link: usize,
        /// What is wrong with it.
        problem: &'static str,
    },
    /// The network is not as the configuration says.
    #[error("{0}")]
    Network(String),
}

impl AgreementError {
    fn misfit(link: usize) -> Self {
        Self::BadMessage {
            link,
            problem: "its kind, length or range does not fit this step of the solve",
        }
    }

    fn overflow() -> Self {
        Self::Network("the agreed integers left their range: a neighbour sends wrong values".into())
    }
}

/// What a node must know of the graph in order to agree.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Place {
    /// N.
    pub nodes: usize,
    /// An upper bound on the diameter.
    pub diameter: usize,
    /// The node's links in the two trees.
    pub tree: TreePlace,
}

/// The queues of one node's links. Links are numbered from zero, in and out apart.
#[derive(Debug)]
pub struct Mailbox {
    incoming: Vec<VecDeque<Message>>,
    out_links: usize,
    outgoing: VecDeque<(usize, Message)>,
}

impl Mailbox {
    /// Empty queues.
    pub fn new(in_links: usize, out_links: usize) -> Self {
        Self {
            incoming: vec![VecDeque::new(); in_links],
            out_links,
            outgoing: VecDeque::new(),
        }
    }

    /// Takes a message that arrived. No honest neighbour runs more than `lead` messages ahead.
    pub fn handle_message(
        &mut self,
        link: usize,
        message: Message,
        lead: usize,
    ) -> Result<(), AgreementError> {
        if self.incoming[link].len() >= lead {
            return Err(AgreementError::BadMessage {
                link,
                problem: "it runs further ahead than the protocol allows",
            });
        }
        self.incoming[link].push_back(message);
        Ok(())
    }

    /// The next message to send, with its out-link.
    pub fn poll_transmit(&mut self) -> Option<(usize, Message)> {
        self.outgoing.pop_front()
    }

    /// A message from every in-link, once each has one.
    fn take_round(&mut self) -> Option<impl Iterator<Item = (usize, Message)> + '_> {
        let is_complete = self.incoming.iter().all(|queue| !queue.is_empty());
        is_complete.then(|| {
            self.incoming
                .iter_mut()
                .filter_map(VecDeque::pop_front)
                .enumerate()
        })
    }

    fn send(&mut self, link: usize, message: Message) {
        self.outgoing.push_back((link, message));
    }
}

/// One node's side of an agreement protocol.
pub trait Protocol: Send {
    /// Begins an agreement.
    fn start(&mut self, proposal: Proposal, mailbox: &mut Mailbox);

    /// Goes as far as the mailbox allows. Gives the result once, when it is known.
    fn advance(&mut self, mailbox: &mut Mailbox) -> Result<Option<Agreed>, AgreementError>;

    /// The rounds, or hops along the trees, that the last agreement took.
    fn rounds(&self) -> u64;

    /// The pieces and the mass that the node holds or has just sent.
    #[cfg(test)]
    fn holdings(&self) -> (u64, Vec<i128>) {
        (0, Vec::new())
    }
}

/// The state machine of a protocol. `stream` tells one node's random choices from another's.
pub fn protocol(consensus: Consensus, place: &Place, seed: u64, stream: u64) -> Box<dyn Protocol> {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    rng.set_stream(stream);
    match consensus {
        Consensus::Dfqac if place.nodes > 1 => Box::new(tuned::Tuned::new(place, rng)),
        Consensus::DfqacPlain if place.nodes > 1 => Box::new(plain::Plain::new(place, rng)),
        _ => Box::new(tree::Tree::new(place)),
    }
}

/// ⌊value / divisor⌋ for a positive divisor. Nearly all values fit the much faster 64-bit division.
fn floor_div(value: i128, divisor: i64) -> i128 {
    match i64::try_from(value) {
        Ok(value) => value.div_euclid(divisor).into(),
        Err(_) => value.div_euclid(divisor.into()),
    }
}

/// No honest value reaches this, and the sum of all pieces still fits if each is below it.
const PLAUSIBLE: u128 = 1 << 100;

fn narrow<T: TryFrom<i128>>(
    values: impl IntoIterator<Item = i128>,
) -> Result<Vec<T>, AgreementError> {
    values
        .into_iter()
        .map(|value| T::try_from(value).map_err(|_| AgreementError::overflow()))
        .collect()
}
