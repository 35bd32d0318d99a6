//! DFQAC, tuned for few rounds and few bytes. docs/internals/method.md explains each device.
//!
//! As in the paper's Algorithm 2, a node holds ξ pieces of total mass χ and deals them out in each
//! round. Here all that leave in a round have one value, so a message is a count and a change.

use std::sync::Arc;

use rand::RngExt;
use rand::rngs::ChaCha8Rng;

use super::error::AgreementError;
use super::graph_info::GraphInfo;
use super::integers::{PLAUSIBLE, differences, floor_div};
use super::mailbox::Mailbox;
use super::message::Message;
use super::proposal::{Agreed, Proposal};
use super::protocol::Protocol;
use super::warm::{Offsets, Predictor, Values};
use super::windows::Windows;

/// The pieces that a node starts with. With many, they spread evenly and averaging is geometric.
const PIECES: u32 = 256;
/// A piece starts at S·q + `MARGIN`, with S = 2N·`MARGIN`. The mean then lies at least `MARGIN`
/// from every multiple of S, so values near enough to it all give the same ⌊value/S⌋.
const MARGIN: i64 = 32;
/// A typical change is sent to this many bits. The sender keeps what rounding leaves.
const CHANGE_BITS: u32 = 1;
/// A mass may be this many bits longer than a plausible value, since it is that of many pieces.
/// One bit more, and adding to it could overflow.
const MASS_EXTRA_BITS: u32 = 26;

/// The value of one piece at some node.
#[derive(Clone)]
struct Piece {
    value: Vec<i128>,
    /// If that node holds no piece: its distance from the one whose value this is.
    hops: u32,
}

/// A change of value, in units of 2^`shift`.
struct Change {
    steps: Arc<[i128]>,
    shift: u32,
}

/// Values and masses are relative to the prediction of the result, which keeps them small.
pub(super) struct Tuned {
    /// S.
    scale: i64,
    all_pieces: u64,
    rng: ChaCha8Rng,
    results: Predictor,
    offsets: Offsets,
    proposal: Proposal,
    predicted: Values,
    starting_mass: Vec<i128>,
    /// t.
    round: u64,
    /// ξ.
    count: u32,
    /// χ.
    mass: Vec<i128>,
    /// The value of a piece as the out-neighbours know it.
    told: Vec<i128>,
    /// What each in-neighbour last told.
    heard: Vec<Piece>,
    maxima: Vec<i128>,
    maxima_changed: bool,
    windows: Windows,
    #[cfg(test)]
    sent: u32,
}

impl Tuned {
    pub fn new(info: &GraphInfo, rng: ChaCha8Rng) -> Self {
        let scale = 2 * MARGIN * info.nodes as i64;
        Self {
            scale,
            all_pieces: u64::from(PIECES) * info.nodes as u64,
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
            windows: Windows::new(scale, info.diameter as u64),
            #[cfg(test)]
            sent: 0,
        }
    }

    fn predict(&self, proposal: &Proposal) -> Values {
        let mut predicted = self.results.predict(proposal);
        // A prediction beyond the range of all inputs would only cost bits.
        for sum in &mut predicted.sums {
            *sum = i64::try_from(*sum).unwrap_or(0).into();
        }
        predicted
    }

    /// χ at the start: `PIECES` pieces of S·q + `MARGIN`, and the warm start's offset.
    fn initial_mass(&mut self, sums: &[i128], units: Option<&[i32]>) -> Vec<i128> {
        let mut mass = match units {
            Some(units) => self.offsets.rescale(units),
            None => Vec::new(),
        };
        mass.resize(sums.len(), 0);
        for ((mass, sum), predicted) in mass.iter_mut().zip(sums).zip(&self.predicted.sums) {
            let piece = (sum - predicted) * i128::from(self.scale) + i128::from(MARGIN);
            *mass += piece * i128::from(PIECES);
        }
        mass
    }

    fn send_round(&mut self, mailbox: &mut Mailbox) {
        self.round += 1;
        let piece = self.piece();
        let change = self.tell(&piece.value);
        self.windows.open(self.round, &piece.value, &self.told);
        let maxima = self.changed_maxima();
        let counts = self.deal_pieces(mailbox.out_links());
        for (link, count) in counts.into_iter().enumerate() {
            let message = Message::Pieces {
                count,
                hops: piece.hops,
                change: change.steps.clone(),
                shift: change.shift,
                votes: self.windows.votes(),
                maxima: maxima.clone(),
            };
            mailbox.send(link, message);
        }
    }

    /// ⌊χ/ξ⌋, as in step 4(a). A node with no piece passes on the value of the nearest holder.
    fn piece(&self) -> Piece {
        if self.count == 0
            && let Some(nearest) = self.heard.iter().min_by_key(|heard| heard.hops)
        {
            return Piece {
                value: nearest.value.clone(),
                hops: nearest.hops.saturating_add(1),
            };
        }
        let count = self.count.max(1).into();
        Piece {
            value: self
                .mass
                .iter()
                .map(|&mass| floor_div(mass, count))
                .collect(),
            hops: 0,
        }
    }

    /// Moves the value told towards the true one, by a change that is rounded to a few bits.
    fn tell(&mut self, value: &[i128]) -> Change {
        let shift = self.bits_to_drop(value);
        let half = (1 << shift) >> 1;
        let steps: Arc<[i128]> = value
            .iter()
            .zip(&self.told)
            .map(|(value, told)| (value - told + half) >> shift)
            .collect();
        for (told, step) in self.told.iter_mut().zip(steps.iter()) {
            *told += step << shift;
        }
        Change { steps, shift }
    }

    fn bits_to_drop(&self, value: &[i128]) -> u32 {
        // Rounding leaves mass behind, which needs a piece to belong to. So a lone piece travels
        // exactly.
        if self.count <= 1 {
            return 0;
        }
        let distance: u128 = value
            .iter()
            .zip(&self.told)
            .map(|(value, told)| value.abs_diff(*told))
            .sum();
        let typical = (distance / value.len().max(1) as u128).max(1);
        typical.ilog2().saturating_sub(CHANGE_BITS).max(1)
    }

    /// The maxima, or nothing if the out-neighbours have them already.
    fn changed_maxima(&mut self) -> Arc<[i128]> {
        if std::mem::take(&mut self.maxima_changed) {
            self.maxima.as_slice().into()
        } else {
            Arc::default()
        }
    }

    /// Steps 4(b) and 4(c): gives up pieces at the value told. Returns how many each out-link gets.
    fn deal_pieces(&mut self, out_links: usize) -> Vec<u32> {
        let mut counts = self.even_lots(out_links);
        let kept = counts.pop().unwrap_or(0);
        let sent = self.count - kept;
        self.count = kept;
        for (mass, told) in self.mass.iter_mut().zip(&self.told) {
            *mass -= i128::from(sent) * told;
        }
        #[cfg(test)]
        {
            self.sent = sent;
        }
        counts
    }

    /// A lot for each out-link, and a last for the node. Chance only places the spare pieces.
    fn even_lots(&mut self, out_links: usize) -> Vec<u32> {
        let lots = out_links as u32 + 1;
        let each = self.count / lots;
        let spare = self.count % lots;
        let first = self.rng.random_range(0..lots);
        let mut counts: Vec<u32> = (0..lots)
            .map(|lot| each + u32::from((lot + lots - first) % lots < spare))
            .collect();
        // A node that has rounded keeps a piece, for the mass that this left behind.
        if self.count > 1 && counts[out_links] == 0 {
            counts.swap(first as usize, out_links);
        }
        counts
    }

    /// `None` if no honest neighbour sends this message.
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
        let fits = change.len() == self.mass.len()
            && (maxima.is_empty() || maxima.len() == self.maxima.len())
            && u64::from(self.count) + u64::from(count) <= self.all_pieces
            && shift <= PLAUSIBLE.ilog2();
        if !fits {
            return None;
        }
        self.add_pieces(link, count, &change, shift)?;
        self.heard[link].hops = hops;
        self.raise_maxima(&maxima);
        self.windows
            .hear(self.round, votes, &self.heard[link].value);
        Some(())
    }

    /// Step 4(d). `None` if an integer is implausibly large, and the state must then be given up.
    fn add_pieces(&mut self, link: usize, count: u32, change: &[i128], shift: u32) -> Option<()> {
        // One test of all their bits at the end keeps branches out of the loop. Nothing has wrapped
        // unless it fails.
        let mut all_bits = 0;
        let values = self.heard[link].value.iter_mut();
        for ((value, mass), &change) in values.zip(&mut self.mass).zip(change) {
            *value = value.wrapping_add(change.wrapping_shl(shift));
            *mass = mass.wrapping_add(value.wrapping_mul(count.into()));
            all_bits |= value.unsigned_abs()
                | change.unsigned_abs().min(PLAUSIBLE >> shift) << shift
                | mass.unsigned_abs() >> MASS_EXTRA_BITS;
        }
        (all_bits < PLAUSIBLE).then(|| self.count += count)
    }

    fn raise_maxima(&mut self, theirs: &[i128]) {
        for (own, &theirs) in self.maxima.iter_mut().zip(theirs) {
            self.maxima_changed |= theirs > *own;
            *own = theirs.max(*own);
        }
    }

    fn check_mass(&self) -> Result<(), AgreementError> {
        let most = PLAUSIBLE * u128::from(self.count.max(1));
        if self.mass.iter().any(|mass| mass.unsigned_abs() >= most) {
            return Err(AgreementError::overflow());
        }
        Ok(())
    }

    fn conclude(&mut self, candidate: &[i128]) -> Result<Agreed, AgreementError> {
        if self.proposal.units.is_some() {
            self.carry_over(candidate)?;
        }
        let result = Values {
            sums: restore(candidate, &self.predicted.sums),
            maxima: restore(&self.maxima, &self.predicted.maxima),
        };
        let agreed = result.to_agreed()?;
        self.results.remember(&self.proposal, result);
        Ok(agreed)
    }

    /// The warm start: the mass that this node has gained is added to its next input. All nodes
    /// value their surplus pieces alike, so the gains add up to zero.
    fn carry_over(&mut self, candidate: &[i128]) -> Result<(), AgreementError> {
        let scale = i128::from(self.scale);
        let surplus = i128::from(self.count) - i128::from(PIECES);
        let series = self.proposal.units.as_ref().map_or(0, Vec::len);
        for (entry, floor) in candidate.iter().enumerate().take(series) {
            let piece = floor * scale + scale / 2;
            let gained = self.mass[entry] - surplus * piece - self.starting_mass[entry];
            self.offsets
                .shift(entry, gained)
                .ok_or_else(AgreementError::overflow)?;
        }
        Ok(())
    }
}

/// Adds the prediction back.
fn restore(values: &[i128], predicted: &[i128]) -> Vec<i128> {
    values
        .iter()
        .zip(predicted)
        .map(|(a, b)| a.saturating_add(*b))
        .collect()
}

impl Protocol for Tuned {
    fn start(&mut self, proposal: Proposal, mailbox: &mut Mailbox) {
        let own = Values::of(&proposal);
        self.predicted = self.predict(&proposal);
        self.round = 0;
        self.count = PIECES;
        self.mass = self.initial_mass(&own.sums, proposal.units.as_deref());
        self.starting_mass.clone_from(&self.mass);
        self.maxima = differences(&own.maxima, &self.predicted.maxima);
        self.maxima_changed = true;
        self.told = vec![0; own.sums.len()];
        let nothing = Piece {
            value: self.told.clone(),
            hops: 0,
        };
        self.heard = vec![nothing; mailbox.in_links()];
        self.windows.clear();
        self.proposal = proposal;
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
            if let Some(candidate) = self.windows.close(self.round) {
                return self.conclude(&candidate).map(Some);
            }
            self.check_mass()?;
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
