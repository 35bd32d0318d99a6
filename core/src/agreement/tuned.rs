//! DFQAC, tuned for few rounds and few bytes. docs/method.md explains each device.

use std::collections::VecDeque;
use std::sync::Arc;

use rand::RngExt;
use rand::rngs::ChaCha8Rng;

use super::warm::{Offsets, Predictor, Values};
use super::{
    Agreed, AgreementError, Mailbox, Message, PLAUSIBLE, Place, Proposal, Protocol, floor_div,
    narrow,
};

/// The pieces that a node starts with. With many, they spread evenly and averaging is geometric.
const PIECES: u32 = 256;
/// A piece starts at S·q + `MARGIN`, with S = 2N·`MARGIN`. The mean then lies at least `MARGIN`
/// from every multiple of S, so values near enough to it all give the same ⌊value/S⌋.
const MARGIN: i64 = 32;
/// A typical change is sent to this many bits. The sender keeps what rounding leaves.
const CHANGE_BITS: u32 = 1;
/// The stop windows that may be open at once; each has one bit of the votes.
const WINDOWS: u64 = 62;

/// What an in-neighbour last said.
#[derive(Clone, Default)]
struct Heard {
    value: Vec<i128>,
    hops: u32,
}

/// Values and masses are relative to the prediction of the result, which keeps them small.
pub(super) struct Tuned {
    /// S.
    scale: i64,
    all_pieces: u64,
    diameter: u64,
    /// The rounds between the starts of two stop windows.
    stride: u64,
    rng: ChaCha8Rng,
    results: Predictor,
    offsets: Offsets,
    proposal: Proposal,
    predicted: Values,
    starting_mass: Vec<i128>,
    round: u64,
    count: u32,
    mass: Vec<i128>,
    /// The value of a piece as the out-neighbours know it.
    told: Vec<i128>,
    heard: Vec<Heard>,
    maxima: Vec<i128>,
    maxima_changed: bool,
    votes: u64,
    /// The candidate of each open window, the newest first; `None` once it is known to fail.
    candidates: VecDeque<Option<Vec<i128>>>,
    #[cfg(test)]
    sent: u32,
}

impl Tuned {
    pub fn new(place: &Place, rng: ChaCha8Rng) -> Self {
        Self {
            scale: 2 * MARGIN * place.nodes as i64,
            all_pieces: u64::from(PIECES) * place.nodes as u64,
            diameter: place.diameter as u64,
            stride: (place.diameter as u64).div_ceil(WINDOWS),
            rng,
            results: Predictor::default(),
            offsets: Offsets::default(),
            proposal: Proposal::default(),
            predicted: Values::default(),
            starting_mass: Vec::new(),
            round: 0,
            count: 0,
            mass: Vec::new(),
            told: Vec::new(),
            heard: Vec::new(),
            maxima: Vec::new(),
            maxima_changed: false,
            votes: 0,
            candidates: VecDeque::new(),
            #[cfg(test)]
            sent: 0,
        }
    }

    /// The value of this node's pieces. A node with none passes on that of the nearest holder.
    fn value(&self) -> (Vec<i128>, u32) {
        match self.heard.iter().min_by_key(|heard| heard.hops) {
            Some(nearest) if self.count == 0 => {
                (nearest.value.clone(), nearest.hops.saturating_add(1))
            }
            _ => (
                self.mass
                    .iter()
                    .map(|&mass| floor_div(mass, self.count.max(1).into()))
                    .collect(),
                0,
            ),
        }
    }

    /// How many pieces each out-link gets; the last entry is what the node keeps.
    fn shares(&mut self, out_links: usize) -> Vec<u32> {
        let lots = out_links as u32 + 1;
        let (each, spare, first) = (
            self.count / lots,
            self.count % lots,
            self.rng.random_range(0..lots),
        );
        let mut shares: Vec<u32> = (0..lots)
            .map(|lot| each + u32::from((lot + lots - first) % lots < spare))
            .collect();
        // Rounding leaves mass behind, which needs a piece to belong to. A lone piece travels exactly.
        if self.count > 1 && shares[out_links] == 0 {
            shares.swap(first as usize, out_links);
        }
        shares
    }

    fn send_round(&mut self, mailbox: &mut Mailbox) {
        let (value, hops) = self.value();
        let distance: u128 = value
            .iter()
            .zip(&self.told)
            .map(|(value, told)| value.abs_diff(*told))
            .sum();
        let typical = (distance / value.len().max(1) as u128).max(1);
        let shift = if self.count > 1 {
            typical.ilog2().saturating_sub(CHANGE_BITS).max(1)
        } else {
            0
        };
        let half = (1 << shift) >> 1;
        let change: Arc<[i128]> = value
            .iter()
            .zip(&self.told)
            .map(|(value, told)| (value - told + half) >> shift)
            .collect();
        self.told
            .iter_mut()
            .zip(change.iter())
            .for_each(|(told, change)| *told += change << shift);

        if self.round.is_multiple_of(self.stride) {
            self.open_window(&value);
        }
        self.round += 1;
        let maxima: Arc<[i128]> = match std::mem::take(&mut self.maxima_changed) {
            true => self.maxima.iter().copied().collect(),
            false => Arc::default(),
        };
        let shares = self.shares(mailbox.out_links);
        let sent = self.count - shares[mailbox.out_links];
        self.count -= sent;
        self.mass
            .iter_mut()
            .zip(&self.told)
            .for_each(|(mass, told)| *mass -= i128::from(sent) * told);
        #[cfg(test)]
        {
            self.sent = sent;
        }
        for (link, &count) in shares[..mailbox.out_links].iter().enumerate() {
            let (change, maxima) = (change.clone(), maxima.clone());
            mailbox.send(
                link,
                Message::Pieces {
                    count,
                    hops,
                    change,
                    shift,
                    votes: self.votes,
                    maxima,
                },
            );
        }
    }

    /// Neighbours judge this node's candidate by the value told, so the true one must match it.
    fn open_window(&mut self, value: &[i128]) {
        let agreeing = |(&value, &told): (&i128, &i128)| {
            Some(floor_div(value, self.scale)).filter(|&whole| self.lies_in(whole, told))
        };
        let candidate: Option<Vec<i128>> = value.iter().zip(&self.told).map(agreeing).collect();
        self.votes = self.votes << 1 | u64::from(candidate.is_some());
        self.candidates.push_front(candidate);
    }

    fn lies_in(&self, candidate: i128, value: i128) -> bool {
        (0..self.scale.into()).contains(&(value - candidate * i128::from(self.scale)))
    }

    fn receive(&mut self, link: usize, message: Message) -> Option<()> {
        let Message::Pieces {
            count,
            hops,
            change,
            shift,
            votes,
            maxima,
        } = message
        else {
            return None;
        };
        if change.len() != self.mass.len()
            || !(maxima.is_empty() || maxima.len() == self.maxima.len())
            || u64::from(self.count) + u64::from(count) > self.all_pieces
            || shift > PLAUSIBLE.ilog2()
        {
            return None;
        }
        let heard = &mut self.heard[link];
        let mut reach = 0;
        for ((value, mass), &change) in heard
            .value
            .iter_mut()
            .zip(&mut self.mass)
            .zip(change.iter())
        {
            *value = value.wrapping_add(change.wrapping_shl(shift));
            *mass = mass.wrapping_add(value.wrapping_mul(count.into()));
            reach |= value.unsigned_abs()
                | change.unsigned_abs().min(PLAUSIBLE >> shift) << shift
                | mass.unsigned_abs() >> 26;
        }
        // Nothing above has wrapped unless this fails, and then the state is given up.
        if reach >= PLAUSIBLE {
            return None;
        }
        heard.hops = hops;
        self.count += count;
        self.votes &= votes;
        for (own, &theirs) in self.maxima.iter_mut().zip(maxima.iter()) {
            self.maxima_changed |= theirs > *own;
            *own = theirs.max(*own);
        }
        if let (true, Some(Some(candidate))) = (
            (self.round - 1).is_multiple_of(self.stride),
            self.candidates.front(),
        ) && (self.votes & 1 == 0
            || !candidate
                .iter()
                .zip(&self.heard[link].value)
                .all(|(&whole, &value)| self.lies_in(whole, value)))
        {
            self.votes &= !1;
            self.candidates[0] = None;
        }
        Some(())
    }

    /// The candidate of the window that ends in this round, if every node had it.
    ///
    /// If some node had another, then the ends of a link on its path here differed. That link's
    /// head saw so in the window's first round, and is at most D − 1 hops away.
    fn close_window(&mut self) -> Option<Vec<i128>> {
        if self.round < self.diameter || !(self.round - self.diameter).is_multiple_of(self.stride) {
            return None;
        }
        let bit = 1 << (self.candidates.len() - 1);
        let is_unanimous = self.votes & bit != 0;
        self.votes &= !bit;
        self.candidates
            .pop_back()
            .flatten()
            .filter(|_| is_unanimous)
    }

    fn conclude(&mut self, candidate: &[i128]) -> Result<Agreed, AgreementError> {
        if self.proposal.units.is_some() {
            let (scale, surplus) = (
                i128::from(self.scale),
                i128::from(self.count) - i128::from(PIECES),
            );
            for (entry, whole) in candidate.iter().enumerate() {
                let gained = self.mass[entry]
                    - surplus * (whole * scale + scale / 2)
                    - self.starting_mass[entry];
                self.offsets
                    .shift(entry, gained)
                    .ok_or_else(AgreementError::overflow)?;
            }
        }
        let add = |values: &[i128], predicted: &[i128]| {
            values
                .iter()
                .zip(predicted)
                .map(|(a, b)| a.saturating_add(*b))
                .collect()
        };
        let result = Values {
            sums: add(candidate, &self.predicted.sums),
            maxima: add(&self.maxima, &self.predicted.maxima),
        };
        let agreed = Agreed {
            means: narrow(result.sums.iter().copied())?,
            maxima: narrow(result.maxima.iter().copied())?,
        };
        self.results.remember(&self.proposal, result);
        Ok(agreed)
    }
}

impl Protocol for Tuned {
    fn start(&mut self, proposal: Proposal, mailbox: &mut Mailbox) {
        let entries = proposal.sums.len();
        self.predicted = self.results.predict(&proposal);
        // A prediction beyond the range of all inputs would only cost bits.
        self.predicted
            .sums
            .iter_mut()
            .for_each(|sum| *sum = i64::try_from(*sum).unwrap_or(0).into());
        let own = Values::of(&proposal);
        let offsets = proposal
            .units
            .as_ref()
            .map_or_else(|| vec![0; entries], |units| self.offsets.rescale(units));
        let piece = |entry: usize| {
            (own.sums[entry] - self.predicted.sums[entry]) * i128::from(self.scale)
                + i128::from(MARGIN)
        };
        self.mass = (0..entries)
            .map(|entry| piece(entry) * i128::from(PIECES) + offsets[entry])
            .collect();
        self.starting_mass.clone_from(&self.mass);
        self.maxima = own
            .maxima
            .iter()
            .zip(&self.predicted.maxima)
            .map(|(own, predicted)| own - predicted)
            .collect();
        self.told = vec![0; entries];
        self.heard = vec![
            Heard {
                value: vec![0; entries],
                hops: 0
            };
            mailbox.incoming.len()
        ];
        self.candidates.clear();
        (
            self.proposal,
            self.round,
            self.count,
            self.votes,
            self.maxima_changed,
        ) = (proposal, 0, PIECES, 0, true);
        self.send_round(mailbox);
    }

    fn advance(&mut self, mailbox: &mut Mailbox) -> Result<Option<Agreed>, AgreementError> {
        loop {
            let Some(round) = mailbox.take_round() else {
                return Ok(None);
            };
            for (link, message) in round {
                self.receive(link, message)
                    .ok_or(AgreementError::misfit(link))?;
            }
            if let Some(candidate) = self.close_window() {
                return self.conclude(&candidate).map(Some);
            }
            let most = PLAUSIBLE * u128::from(self.count.max(1));
            if self.mass.iter().any(|mass| mass.unsigned_abs() >= most) {
                return Err(AgreementError::overflow());
            }
            self.send_round(mailbox);
        }
    }

    fn rounds(&self) -> u64 {
        self.round
    }

    #[cfg(test)]
    fn holdings(&self) -> (u64, Vec<i128>) {
        let mass = self
            .mass
            .iter()
            .zip(&self.told)
            .map(|(held, told)| held + i128::from(self.sent) * told);
        ((self.count + self.sent).into(), mass.collect())
    }
}
