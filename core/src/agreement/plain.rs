//! DFQAC as the paper's Algorithm 2 lists it. The steps are numbered as there.
//!
//! A node holds ξ pieces of total mass χ. Pieces move, but the totals stay 2N and 2Σq, so once all
//! pieces are within 1 of each other, the least is ⌊Σq/N⌋.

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

pub(super) struct Plain {
    nodes: u64,
    diameter: u64,
    rng: ChaCha8Rng,
    /// t.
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
    sent: Vec<Vec<i64>>,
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

    /// ⌊χ/ξ⌋. It lies between pieces, so it fits where they do.
    fn piece(&self) -> Vec<i64> {
        self.mass
            .iter()
            .map(|&mass| floor_div(mass, self.count as i64) as i64)
            .collect()
    }

    /// Step 4(d).
    fn add(&mut self, piece: &[i64]) {
        self.count += 1;
        for (mass, &value) in self.mass.iter_mut().zip(piece) {
            *mass += i128::from(value);
        }
    }

    /// Steps 4(a) and 4(b).
    fn split_off(&mut self) -> Vec<i64> {
        let piece = self.piece();
        self.count -= 1;
        for (mass, &value) in self.mass.iter_mut().zip(&piece) {
            *mass -= i128::from(value);
        }
        piece
    }

    /// A window is D rounds, in which M and m reach every node.
    fn is_between_windows(&self) -> bool {
        self.round.is_multiple_of(self.diameter)
    }

    /// Step 1: M = ⌈χ/ξ⌉ and m = ⌊χ/ξ⌋.
    fn open_window(&mut self) {
        self.lowest = self.piece();
        self.highest = self
            .mass
            .iter()
            .map(|&mass| ceil_div(mass, self.count as i64) as i64)
            .collect();
    }

    /// Steps 3 and 4: all pieces but one draw an out-link, or the node itself, with equal chances.
    /// Gives those that leave, by out-link.
    fn deal_pieces(&mut self, out_links: usize) -> Vec<Vec<Vec<i64>>> {
        let mut lots = vec![Vec::new(); out_links + 1];
        while self.count > 1 {
            let piece = self.split_off();
            lots[self.rng.random_range(0..=out_links as u32) as usize].push(piece);
        }
        // The last lot is the node's own.
        for piece in lots.pop().unwrap_or_default() {
            self.add(&piece);
        }
        #[cfg(test)]
        {
            self.sent = lots.concat();
        }
        lots
    }

    fn send_round(&mut self, mailbox: &mut Mailbox) {
        // The paper's "t mod D = 1" would never hold for D = 1.
        if self.is_between_windows() {
            self.open_window();
        }
        self.round += 1;
        let lots = self.deal_pieces(mailbox.out_links());
        // Step 2's broadcast and step 4(c)'s pieces share a message.
        for (link, pieces) in lots.into_iter().enumerate() {
            let message = Message::Plain {
                pieces,
                highest: self.highest.clone(),
                lowest: self.lowest.clone(),
                maxima: self.maxima.clone(),
            };
            mailbox.send(link, message);
        }
    }

    /// Whether a neighbour's vector has the right length and range.
    fn fits(&self, values: &[i64]) -> bool {
        values.len() == self.mass.len()
            && values
                .iter()
                .all(|value| value.unsigned_abs() <= limits::INTEGER as u64)
    }

    /// The receiving halves of steps 2 and 4. `None` if no honest neighbour sends this message.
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
        if !vectors.all(|values| self.fits(values))
            || maxima.len() != self.maxima.len()
            || self.count + pieces.len() as u64 > STARTING_PIECES * self.nodes
        {
            return None;
        }
        for piece in &pieces {
            self.add(piece);
        }
        raise_to(&mut self.highest, &highest);
        lower_to(&mut self.lowest, &lowest);
        raise_to(&mut self.maxima, &maxima);
        Some(())
    }

    /// Step 5: t mod D = 0 and ‖M − m‖∞ ≤ 1.
    fn has_agreed(&self) -> bool {
        let mut ranges = self.highest.iter().zip(&self.lowest);
        self.is_between_windows() && ranges.all(|(high, low)| high - 1 <= *low)
    }
}

impl Protocol for Plain {
    /// The initialization: ξ = 2 and χ = 2q.
    fn start(&mut self, proposal: Proposal, mailbox: &mut Mailbox) {
        self.round = 0;
        self.count = STARTING_PIECES;
        self.mass = proposal
            .sums
            .iter()
            .map(|&value| i128::from(STARTING_PIECES) * i128::from(value))
            .collect();
        self.maxima = proposal.maxima;
        self.send_round(mailbox);
    }

    fn advance(&mut self, mailbox: &mut Mailbox) -> Result<Option<Agreed>, AgreementError> {
        loop {
            let Some(round) = mailbox.take_round() else {
                return Ok(None);
            };
            for (link, message) in round {
                self.receive(message).ok_or(AgreementError::misfit(link))?;
            }
            if self.has_agreed() {
                return Ok(Some(Agreed {
                    means: self.lowest.clone(),
                    maxima: self.maxima.clone(),
                }));
            }
            self.send_round(mailbox);
        }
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
