//! The paper's Algorithm 2, DFQAC, as it is listed (`--consensus dfqac-plain`).
//!
//! Each node holds ξ *pieces*, whose values add up to its *mass* χ. It starts with ξ = 2 and
//! χ = 2q, where q is its quantized input. Then, in each round t = 1, 2, …, it does this:
//!
//! ```text
//! 1.   if t mod D = 1:  M ← ⌈χ/ξ⌉ and m ← ⌊χ/ξ⌋
//! 2.   send M and m to all out-neighbours; M ← the largest M heard, m ← the smallest m heard
//! 3–4. while more than one piece is left:
//!        (a) c ← ⌊χ/ξ⌋
//!        (b) χ ← χ − c and ξ ← ξ − 1
//!        (c) send c to an out-neighbour or to the node itself, drawn with equal chances
//!      (d) for each piece c that arrives:  χ ← χ + c and ξ ← ξ + 1
//! 5.   if t mod D = 0 and ‖M − m‖∞ ≤ 1:  stop with m
//! ```
//!
//! The method that asked for the agreement quantizes the input, and multiplies m by Δ. Vectors are
//! treated entry by entry.
//!
//! # Why the result is exactly ⌊Σq/N⌋
//!
//! Pieces only move, so Σξ = 2N and Σχ = 2Σq after every round. The mean Σq/N is therefore a
//! weighted average of the nodes' ratios χ/ξ. A *window* of D rounds, from step 1 to step 5,
//! carries the extremes of those ratios to every node. So all nodes have the same M and m, they
//! stop together, and m ≤ Σq/N ≤ M ≤ m + 1. The mean could reach m + 1 only if every ratio were
//! m + 1, and then the smallest would not be m. Hence m = ⌊Σq/N⌋.
//!
//! That the pieces do even out is the convergence theorem which the paper cites for Algorithm 2.
//!
//! # Where the listing needed a decision
//!
//! - "t mod D = 1" would never hold for D = 1. It is read as "t − 1 is a multiple of D".
//! - The paper's text keeps the smallest piece, and its listing the largest. This is the listing.
//! - Steps 2 and 4(c) share one message on each link. The listing's counter τ is not needed.
//! - Pieces arrive in step 4(d) after the splitting is over, also those that a node sends itself.
//! - The proposal's maxima are an addition. They spread in the same way as M.

use rand::RngExt;
use rand::rngs::ChaCha8Rng;

use super::error::AgreementError;
use super::graph_info::GraphInfo;
use super::integers::{ceil_div, floor_div, lower_to, raise_to};
use super::mailbox::Mailbox;
use super::message::Message;
use super::proposal::{Agreed, Proposal};
use super::protocol::Protocol;
use crate::limits;

/// ξ at the start.
const STARTING_PIECES: u64 = 2;

/// A piece c, with one value for each entry of the input.
type Piece = Vec<i64>;

pub(super) struct Plain {
    /// N.
    nodes: u64,
    /// D.
    diameter: u64,
    rng: ChaCha8Rng,
    /// t, the number of rounds that have been sent.
    round: u64,
    /// ξ.
    count: u64,
    /// χ.
    mass: Vec<i128>,
    /// M.
    highest: Vec<i64>,
    /// m.
    lowest: Vec<i64>,
    maxima: Vec<i32>,
    #[cfg(test)]
    sent: Vec<Piece>,
}

impl Protocol for Plain {
    fn start(&mut self, proposal: Proposal, mailbox: &mut Mailbox) {
        // The initialization: ξ = 2 and χ = 2q.
        let doubled = |&q: &i64| i128::from(STARTING_PIECES) * i128::from(q);
        self.count = STARTING_PIECES;
        self.mass = proposal.sums.iter().map(doubled).collect();
        self.maxima = proposal.maxima;
        self.round = 0;
        self.send_round(mailbox);
    }

    fn advance(&mut self, mailbox: &mut Mailbox) -> Result<Option<Agreed>, AgreementError> {
        // A round has two halves, `send_round` and `receive`, with a wait for the links between.
        while mailbox.receive_round(|_, message| self.receive(message))? {
            if self.has_agreed() {
                return Ok(Some(Agreed {
                    means: self.lowest.clone(),
                    maxima: self.maxima.clone(),
                }));
            }
            self.send_round(mailbox);
        }
        Ok(None)
    }

    fn rounds(&self) -> u64 {
        self.round
    }

    #[cfg(test)]
    fn holdings(&self) -> (u64, Vec<i128>) {
        let mut mass = self.mass.clone();
        for piece in &self.sent {
            for (mass, &value) in mass.iter_mut().zip(piece) {
                *mass += i128::from(value);
            }
        }
        (self.count + self.sent.len() as u64, mass)
    }
}

impl Plain {
    pub fn new(info: &GraphInfo, rng: ChaCha8Rng) -> Self {
        Self {
            nodes: info.nodes as u64,
            diameter: info.diameter as u64,
            rng,
            round: 0,
            count: 0,
            mass: Vec::new(),
            highest: Vec::new(),
            lowest: Vec::new(),
            maxima: Vec::new(),
            #[cfg(test)]
            sent: Vec::new(),
        }
    }

    /// The first half of round t: step 1, and the sending in steps 2 to 4.
    fn send_round(&mut self, mailbox: &mut Mailbox) {
        self.round += 1;
        // Step 1.
        if (self.round - 1).is_multiple_of(self.diameter) {
            self.highest = self.mass_per_piece(ceil_div);
            self.lowest = self.mass_per_piece(floor_div);
        }
        // Steps 3 and 4.
        let by_link = self.split_mass(mailbox.out_links());
        // Steps 2 and 4(c). A link that drew no piece still gets M and m.
        for (link, pieces) in by_link.into_iter().enumerate() {
            let message = Message::Plain {
                pieces,
                highest: self.highest.clone(),
                lowest: self.lowest.clone(),
                maxima: self.maxima.clone(),
            };
            mailbox.send(link, message);
        }
    }

    /// The second half of round t, for one in-neighbour's message. Returns `None` if no honest
    /// neighbour could have sent it.
    fn receive(&mut self, message: Message) -> Option<()> {
        let Message::Plain {
            pieces,
            highest,
            lowest,
            maxima,
        } = message
        else {
            return None;
        };
        let mut vectors = pieces.iter().chain([&highest, &lowest]);
        // The whole network has only 2N pieces, so no node can hold more.
        if !vectors.all(|values| self.fits(values))
            || maxima.len() != self.maxima.len()
            || self.count + pieces.len() as u64 > STARTING_PIECES * self.nodes
        {
            return None;
        }
        // Step 2.
        raise_to(&mut self.highest, &highest);
        lower_to(&mut self.lowest, &lowest);
        raise_to(&mut self.maxima, &maxima);
        // Step 4(d).
        for piece in &pieces {
            self.add(piece);
        }
        Some(())
    }

    /// Step 5: t mod D = 0 and ‖M − m‖∞ ≤ 1.
    fn has_agreed(&self) -> bool {
        // M − m itself could overflow.
        let mut ranges = self.highest.iter().zip(&self.lowest);
        self.round.is_multiple_of(self.diameter) && ranges.all(|(high, low)| high - 1 <= *low)
    }

    /// Steps 3 and 4(a) to 4(c). Returns the pieces that leave, by out-link.
    fn split_mass(&mut self, out_links: usize) -> Vec<Vec<Piece>> {
        // The last of these lists is for the node itself.
        let mut by_link = vec![Vec::new(); out_links + 1];
        while self.count > 1 {
            // Step 4(a).
            let piece = self.mass_per_piece(floor_div);
            // Step 4(b).
            self.remove(&piece);
            // Step 4(c), with the probability 1/(1 + out-degree) of the initialization.
            by_link[self.rng.random_range(0..=out_links as u32) as usize].push(piece);
        }
        // The node's own pieces come back only after the loop, which would otherwise split them
        // again.
        for piece in by_link.pop().unwrap_or_default() {
            self.add(&piece);
        }
        #[cfg(test)]
        {
            self.sent = by_link.concat();
        }
        by_link
    }

    /// χ/ξ, rounded by `divide`. It is an average of pieces, so it fits in 64 bits as they do.
    fn mass_per_piece(&self, divide: impl Fn(i128, i64) -> i128) -> Piece {
        let share = |&mass: &i128| divide(mass, self.count as i64) as i64;
        self.mass.iter().map(share).collect()
    }

    /// χ ← χ − c and ξ ← ξ − 1.
    fn remove(&mut self, piece: &[i64]) {
        self.count -= 1;
        for (mass, &value) in self.mass.iter_mut().zip(piece) {
            *mass -= i128::from(value);
        }
    }

    /// χ ← χ + c and ξ ← ξ + 1.
    fn add(&mut self, piece: &[i64]) {
        self.count += 1;
        for (mass, &value) in self.mass.iter_mut().zip(piece) {
            *mass += i128::from(value);
        }
    }

    /// Whether a neighbour's vector has the right length and range.
    fn fits(&self, values: &[i64]) -> bool {
        let is_in_range = |value: &i64| value.unsigned_abs() <= limits::INTEGER as u64;
        values.len() == self.mass.len() && values.iter().all(is_in_range)
    }
}
