//! DFQAC as the paper's Algorithm 2 lists it.

use rand::RngExt;
use rand::rngs::ChaCha8Rng;

use super::{Agreed, AgreementError, Mailbox, Message, Place, Proposal, Protocol, floor_div};
use crate::limits;

pub(super) struct Plain {
    nodes: u64,
    diameter: u64,
    rng: ChaCha8Rng,
    round: u64,
    /// ξ.
    count: u64,
    /// χ.
    mass: Vec<i128>,
    highest: Vec<i64>,
    lowest: Vec<i64>,
    maxima: Vec<i32>,
    #[cfg(test)]
    sent: Vec<Vec<i64>>,
}

impl Plain {
    pub fn new(place: &Place, rng: ChaCha8Rng) -> Self {
        Self {
            nodes: place.nodes as u64,
            diameter: place.diameter as u64,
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

    fn add(&mut self, piece: &[i64]) {
        self.count += 1;
        self.mass
            .iter_mut()
            .zip(piece)
            .for_each(|(mass, &value)| *mass += i128::from(value));
    }

    fn send_round(&mut self, mailbox: &mut Mailbox) {
        if self.round.is_multiple_of(self.diameter) {
            self.lowest = self.piece();
            self.highest = self
                .mass
                .iter()
                .map(|&mass| -floor_div(-mass, self.count as i64) as i64)
                .collect();
        }
        self.round += 1;
        // The last lot is the node itself.
        let mut lots = vec![Vec::new(); mailbox.out_links + 1];
        while self.count > 1 {
            let piece = self.piece();
            self.mass
                .iter_mut()
                .zip(&piece)
                .for_each(|(mass, &value)| *mass -= i128::from(value));
            self.count -= 1;
            lots[self.rng.random_range(0..=mailbox.out_links as u32) as usize].push(piece);
        }
        lots.pop()
            .iter()
            .flatten()
            .for_each(|piece| self.add(piece));
        #[cfg(test)]
        {
            self.sent = lots.concat();
        }
        for (link, pieces) in lots.into_iter().enumerate() {
            let (highest, lowest, maxima) = (
                self.highest.clone(),
                self.lowest.clone(),
                self.maxima.clone(),
            );
            mailbox.send(
                link,
                Message::Plain {
                    pieces,
                    highest,
                    lowest,
                    maxima,
                },
            );
        }
    }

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
        let fits = |values: &Vec<i64>| {
            values.len() == self.mass.len()
                && values
                    .iter()
                    .all(|value| value.unsigned_abs() <= limits::INTEGER as u64)
        };
        if !pieces.iter().chain([&highest, &lowest]).all(fits)
            || maxima.len() != self.maxima.len()
            || self.count + pieces.len() as u64 > 2 * self.nodes
        {
            return None;
        }
        pieces.iter().for_each(|piece| self.add(piece));
        self.highest
            .iter_mut()
            .zip(highest)
            .for_each(|(own, theirs)| *own = theirs.max(*own));
        self.lowest
            .iter_mut()
            .zip(lowest)
            .for_each(|(own, theirs)| *own = theirs.min(*own));
        self.maxima
            .iter_mut()
            .zip(maxima)
            .for_each(|(own, theirs)| *own = theirs.max(*own));
        Some(())
    }
}

impl Protocol for Plain {
    fn start(&mut self, proposal: Proposal, mailbox: &mut Mailbox) {
        self.round = 0;
        self.count = 2;
        self.mass = proposal
            .sums
            .iter()
            .map(|&value| 2 * i128::from(value))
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
            let is_settled = || {
                self.highest
                    .iter()
                    .zip(&self.lowest)
                    .all(|(high, low)| high - 1 <= *low)
            };
            if self.round.is_multiple_of(self.diameter) && is_settled() {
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
        let sent = |entry: usize| {
            self.sent
                .iter()
                .map(|piece| i128::from(piece[entry]))
                .sum::<i128>()
        };
        let mass = self
            .mass
            .iter()
            .enumerate()
            .map(|(entry, held)| held + sent(entry));
        (self.count + self.sent.len() as u64, mass.collect())
    }
}
