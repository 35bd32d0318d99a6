//! The paper's Algorithm 2, tuned for few rounds and few bytes (`--consensus dfqac`, the default).
//!
//! As in `plain.rs`, a node holds ξ pieces of total mass χ, and deals them out in every round. It
//! differs in six ways:
//!
//! - *Guard digits.* A piece starts at S·q + 32, with S = 64N. The nodes then need not come within
//!   1 of each other. They can stop once all have the same ⌊value/S⌋.
//! - *Many pieces, dealt evenly.* A node starts with 256 pieces, and gives equal shares to its
//!   out-links and to itself. The differences between nodes then shrink geometrically, without the
//!   wait for a lucky random walk.
//! - *Coarse differences.* All pieces that leave a node in one round have the same value. A message
//!   holds only their number, and the change of that value since the last round, rounded to a few
//!   bits. The sender keeps the mass that the rounding leaves over.
//! - *Votes in place of M and m.* A neighbour's value already shows whether it would stop with the
//!   same result. One bit for each window then spreads the verdict (`windows.rs`).
//! - *Warm start.* Values are relative to the last agreement's result (`prediction.rs`), and each
//!   node starts near where it ended then (`offsets.rs`).
//! - *Relays.* A node may be left without a piece, and so without a value. It then repeats the
//!   value of the nearest node that has one, so that the votes still compare all nodes.
//!
//! `send_round` and `receive` are the two halves of a round, and `advance` is the loop.
//!
//! # Why the result is exactly ⌊Σq/N⌋
//!
//! No piece and no mass is ever lost, so the mean value of all pieces stays
//!
//! ```text
//! S·Σq/N + 32 = 64·Σq + 32.
//! ```
//!
//! The protocol stops when every node with a piece has ⌊(χ/ξ)/S⌋ = k for the same k. The mean is a
//! weighted average of those ratios χ/ξ, so it too lies in [kS, (k + 1)S). Dividing by S gives k =
//! ⌊Σq/N + 1/(2N)⌋. That equals ⌊Σq/N⌋, since Σq/N is a multiple of 1/N.
//!
//! S is a multiple of 64, so the mean is at least 32 away from every multiple of S. The protocol
//! therefore does stop, once all values have come that close to the mean.

use std::sync::Arc;

use rand::RngExt;
use rand::rngs::ChaCha8Rng;

use super::error::AgreementError;
use super::graph_info::GraphInfo;
use super::integers::{PLAUSIBLE, differences, floor_div};
use super::mailbox::Mailbox;
use super::message::Message;
use super::offsets::Offsets;
use super::prediction::{Predictor, Values};
use super::proposal::{Agreed, Proposal};
use super::protocol::Protocol;
use super::windows::Windows;

/// How many pieces a node starts with. With this many, the shares of its out-links are nearly
/// equal, and averaging is geometric. A message holds only their count, so they cost next to
/// nothing.
const PIECES: u32 = 256;
/// A piece starts at S·q + `MARGIN`, with S = 2N·`MARGIN`. The mean then lies at least `MARGIN`
/// from every multiple of S. That is the room for the rounding of ⌊χ/ξ⌋ and of the values sent.
const MARGIN: i64 = 32;
/// A typical change keeps this many bits below its leading one. The rounding error is not lost,
/// since it becomes part of the next round's change.
const CHANGE_BITS: u32 = 1;
/// A mass is the sum of many pieces, so it may be this many bits longer than a plausible value.
/// With one bit more, adding to it could overflow.
const MASS_EXTRA_BITS: u32 = 26;

/// The value of one piece at some node.
#[derive(Clone)]
struct Piece {
    value: Vec<i128>,
    /// Zero if that node holds a piece. Otherwise, its distance from the node whose value it
    /// relays.
    hops: u32,
}

/// A change of value, in units of 2^`shift`.
struct Change {
    steps: Arc<[i128]>,
    shift: u32,
}

/// One node's state. All values, masses and maxima are relative to `predicted`, and so are small.
pub(super) struct Tuned {
    /// S, the factor that makes room for the guard digits.
    scale: i64,
    /// The number of pieces in the whole network.
    all_pieces: u64,
    rng: ChaCha8Rng,
    /// Predicts each result from the one before.
    results: Predictor,
    offsets: Offsets,
    proposal: Proposal,
    /// The prediction of this agreement's result, which is the same at all nodes.
    predicted: Values,
    /// χ at the start of this agreement, from which the node's gain is measured.
    starting_mass: Vec<i128>,
    /// t.
    round: u64,
    /// ξ.
    count: u32,
    /// χ.
    mass: Vec<i128>,
    /// The value of this node's pieces as the out-neighbours know it: the sum of all changes sent.
    told: Vec<i128>,
    /// For each in-link, the value that its sender has told.
    heard: Vec<Piece>,
    maxima: Vec<i128>,
    /// Whether `maxima` has grown since it was last sent.
    maxima_changed: bool,
    windows: Windows,
    #[cfg(test)]
    sent: u32,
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
        // Both ends of a link start from zero, so the first change is the whole value.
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
        while mailbox.receive_round(|link, message| self.receive(link, message))? {
            // Step 5: stop if the window that ends now has found the same candidate at all nodes.
            if let Some(candidate) = self.windows.close(self.round) {
                return self.conclude(&candidate).map(Some);
            }
            self.check_mass()?;
            self.send_round(mailbox);
        }
        Ok(None)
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

    /// χ at the start: `PIECES` pieces of S·q + `MARGIN`, plus this node's offset.
    fn initial_mass(&mut self, sums: &[i128], units: Option<&[i32]>) -> Vec<i128> {
        let mut mass = match units {
            Some(units) => self.offsets.rescale(units),
            None => Vec::new(),
        };
        // Sums that are not part of the series have no offset.
        mass.resize(sums.len(), 0);
        for ((mass, sum), predicted) in mass.iter_mut().zip(sums).zip(&self.predicted.sums) {
            let piece = (sum - predicted) * i128::from(self.scale) + i128::from(MARGIN);
            *mass += piece * i128::from(PIECES);
        }
        mass
    }

    /// The first half of a round.
    fn send_round(&mut self, mailbox: &mut Mailbox) {
        self.round += 1;
        // Step 4(a), with the value rounded to a short change.
        let piece = self.piece();
        let change = self.tell(&piece.value);
        // Step 1: a new window begins to test whether all nodes have the same result.
        self.windows.open(self.round, &piece.value, &self.told);
        let maxima = self.changed_maxima();
        // Steps 4(b) and 4(c). The votes, in place of step 2, share the pieces' messages.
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

    /// This node's value ⌊χ/ξ⌋, as in step 4(a). A node without a piece relays the value of the
    /// nearest node that has one.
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
        let value = self.mass.iter().map(|&mass| floor_div(mass, count));
        Piece {
            value: value.collect(),
            hops: 0,
        }
    }

    /// Moves `told` towards the true value, by a change that is rounded to a few bits.
    fn tell(&mut self, value: &[i128]) -> Change {
        let shift = self.bits_to_drop(value);
        // Adding half a unit makes the shift round to the nearest.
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

    /// How many low bits to round off this round's change. One number serves the whole vector.
    fn bits_to_drop(&self, value: &[i128]) -> u32 {
        // Rounding leaves mass behind, and that mass needs a piece to belong to. A node's only
        // piece may leave, so its value is sent exactly.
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

    /// The maxima to send. The list is empty if the out-neighbours have them already.
    fn changed_maxima(&mut self) -> Arc<[i128]> {
        if std::mem::take(&mut self.maxima_changed) {
            self.maxima.as_slice().into()
        } else {
            Arc::default()
        }
    }

    /// Steps 4(b) and 4(c). Returns how many pieces each out-link gets.
    fn deal_pieces(&mut self, out_links: usize) -> Vec<u32> {
        let mut counts = self.even_lots(out_links);
        let kept = counts.pop().unwrap_or(0);
        let sent = self.count - kept;
        self.count = kept;
        // The receivers will add the value told, not the true one. Subtracting that same value here
        // conserves the mass exactly.
        for (mass, told) in self.mass.iter_mut().zip(&self.told) {
            *mass -= i128::from(sent) * told;
        }
        #[cfg(test)]
        {
            self.sent = sent;
        }
        counts
    }

    /// Divides the pieces evenly among the out-links and, in the last entry, the node itself. Those
    /// that are left over go to consecutive entries, from a random first one.
    fn even_lots(&mut self, out_links: usize) -> Vec<u32> {
        let lots = out_links as u32 + 1;
        let each = self.count / lots;
        let spare = self.count % lots;
        let first = self.rng.random_range(0..lots);
        let mut counts: Vec<u32> = (0..lots)
            // Entry `lot` is this many entries after `first`, counted around the end.
            .map(|lot| each + u32::from((lot + lots - first) % lots < spare))
            .collect();
        // With several pieces the value was rounded, so one must stay to carry the leftover mass.
        if self.count > 1 && counts[out_links] == 0 {
            counts.swap(first as usize, out_links);
        }
        counts
    }

    /// The second half of a round, for one in-link. Returns `None` if no honest neighbour could
    /// have sent the message.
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

    /// Step 4(d). Returns `None` if an integer is implausibly large, and the state is then
    /// unusable.
    fn add_pieces(&mut self, link: usize, count: u32, change: &[i128], shift: u32) -> Option<()> {
        // This is the hot loop, so it has no branches. It collects the bits of all magnitudes for
        // one test at the end. If that test passes, nothing has wrapped around.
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

    /// Fails if χ/ξ is implausibly large, before the next round computes with it.
    fn check_mass(&self) -> Result<(), AgreementError> {
        let most = PLAUSIBLE * u128::from(self.count.max(1));
        if self.mass.iter().any(|mass| mass.unsigned_abs() >= most) {
            return Err(AgreementError::overflow());
        }
        Ok(())
    }

    /// Turns the candidate that all nodes share into the result, and prepares the next warm start.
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

    /// Adds the mass that this node has gained in this agreement to its offset for the next.
    fn carry_over(&mut self, candidate: &[i128]) -> Result<(), AgreementError> {
        let scale = i128::from(self.scale);
        let surplus = i128::from(self.count) - i128::from(PIECES);
        let series = self.proposal.units.as_ref().map_or(0, Vec::len);
        for (entry, floor) in candidate.iter().enumerate().take(series) {
            // The node will start with `PIECES` pieces again, so the mass of its surplus is no
            // gain. All nodes value a surplus piece alike, at the middle of the agreed interval.
            // The surpluses add up to zero, and so the gains do too.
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
