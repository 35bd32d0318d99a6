//! Checkpoints: their format, when they are saved, and which ones a node can offer.
//!
//! A checkpoint is of use only if every node has one of the same agreement. So the nodes vote in
//! each agreement on whether to save after it. After a fault, each offers its newest checkpoint,
//! and they go back to the newest that all of them hold (see `epoch.rs`).
//!
//! A file's body is the solver's state, and then the node's counters.

use qdpj_core::method::{Saved, Solver};
use qdpj_proto::v1::Outcome;

use super::sealed::{self, Seal, Unusable};

/// Any change to a method's state or to [`Outcome`] needs a new format, and a reader for the old.
pub(crate) const SEAL: Seal = Seal {
    magic: b"qdpjckpt",
    format: 4,
};
/// The counters of formats 1 and 2 lack their last two fields. These bytes are those fields'
/// defaults.
const LATER_COUNTERS: [u8; 2] = [0, 0];

/// The votes on whether to save. The largest of all nodes' votes decides, so a routine checkpoint
/// needs every node to be ready, and one node can force an urgent one.
const READY: i32 = 0;
const NOT_YET: i32 = 1;
const AT_ONCE: i32 = 2;

/// Where checkpoints are kept, each under the number of agreements that it has absorbed.
pub trait Store: Send {
    /// Whether it is time for another checkpoint. It is asked once for every agreement.
    fn is_due(&mut self) -> bool;

    /// Keeps a checkpoint, and may drop the oldest.
    fn save(&mut self, number: i32, bytes: Vec<u8>);

    /// The numbers of the checkpoints that it holds.
    fn numbers(&mut self) -> Vec<i32>;

    /// The bytes of one checkpoint.
    fn load(&mut self, number: i32) -> Option<Vec<u8>>;

    /// Drops all checkpoints, since their solve is over.
    fn clear(&mut self);

    /// Waits until what was saved is on the disk.
    fn flush(&mut self) {}
}

/// Reads a checkpoint of the node that has this solver and this fingerprint.
pub fn decode(
    solver: &Solver,
    fingerprint: u32,
    bytes: &[u8],
) -> Result<(Saved, Outcome), Unusable> {
    let (format, mut body) = SEAL.open(fingerprint, bytes)?;
    // Reading the solver's state moves `body` past it, to where the counters begin.
    let saved = solver.read(format, &mut body).ok_or(Unusable::Damaged)?;
    let counters = match format {
        1 | 2 => sealed::decode(&[body, &LATER_COUNTERS].concat())?,
        _ => sealed::decode(body)?,
    };
    Ok((saved, counters))
}

/// The checkpoint of this number, if it is sound.
fn load(
    store: &mut dyn Store,
    solver: &Solver,
    fingerprint: u32,
    number: i32,
) -> Result<(Saved, Outcome), Unusable> {
    let bytes = store.load(number).ok_or(Unusable::Damaged)?;
    let (saved, counters) = decode(solver, fingerprint, &bytes)?;
    // The nodes agree on a checkpoint by its number alone. A file under a wrong name would put this
    // node at another iteration than the others.
    if saved.agreements != number as u64 {
        return Err(Unusable::Damaged);
    }
    Ok((saved, counters))
}

/// A node's checkpoints. Number zero is the start, which every node always holds.
pub struct Checkpoints {
    /// The store, and the fingerprint of the node's problem.
    store: Option<(Box<dyn Store>, u32)>,
    /// The checkpoint that this node has last offered to go back to.
    offered: Option<(Saved, Outcome)>,
    is_requested: bool,
}

impl Checkpoints {
    pub(super) fn new(store: Option<(Box<dyn Store>, u32)>) -> Self {
        Self {
            store,
            offered: None,
            is_requested: false,
        }
    }

    /// Drops the checkpoints of a solve that is over.
    pub fn clear(&mut self) {
        if let Some((store, _)) = &mut self.store {
            store.clear();
        }
    }

    pub(super) fn take_store(&mut self) -> Option<Box<dyn Store>> {
        self.store.take().map(|(store, _)| store)
    }

    /// Makes all nodes save after the next agreement.
    pub fn request(&mut self) {
        self.is_requested = true;
    }

    /// Whether a request still waits.
    pub fn is_requested(&self) -> bool {
        self.is_requested
    }

    pub(super) fn vote(&mut self) -> i32 {
        // The store is asked even when a request decides the vote, since it counts the agreements
        // by these calls. A node without a store is never ready.
        match self.store.as_mut().is_some_and(|(store, _)| store.is_due()) {
            _ if self.is_requested => AT_ONCE,
            true => READY,
            false => NOT_YET,
        }
    }

    pub(super) fn is_agreed(vote: i32) -> bool {
        vote != NOT_YET
    }

    pub(super) fn save(&mut self, solver: &Solver, counters: &Outcome) {
        // The request is cleared even without a store, since the driver waits for that.
        let is_requested = std::mem::take(&mut self.is_requested);
        let Some((store, fingerprint)) = &mut self.store else {
            return;
        };
        if let Ok(number) = i32::try_from(solver.agreements()) {
            store.save(number, SEAL.close(*fingerprint, &(solver.save(), counters)));
        }
        // A request comes from a node that is about to stop, so the write cannot be left for later.
        if is_requested {
            store.flush();
        }
    }

    /// The number of the newest sound checkpoint up to `at_most`.
    pub(super) fn newest(&mut self, solver: &Solver, at_most: i32) -> i32 {
        self.offered = None;
        let Some((store, fingerprint)) = &mut self.store else {
            return 0;
        };
        let mut numbers = store.numbers();
        numbers.retain(|number| (1..=at_most).contains(number));
        numbers.sort_unstable();
        // A checkpoint is read in full before it is offered. Once the nodes have agreed on it, it
        // is too late to find it damaged.
        for number in numbers.into_iter().rev() {
            match load(&mut **store, solver, *fingerprint, number) {
                Ok(saved) => {
                    self.offered = Some(saved);
                    return number;
                }
                Err(reason) => tracing::warn!("passing over checkpoint {number}: {reason}"),
            }
        }
        0
    }

    /// The number that [`newest`](Self::newest) last gave.
    pub(super) fn offered(&self) -> i32 {
        self.offered
            .as_ref()
            .map_or(0, |saved| saved.0.agreements as i32)
    }

    /// The offered checkpoint, once all nodes have agreed on it. It is `None` for the start.
    pub(super) fn take_offered(&mut self) -> Option<(Saved, Outcome)> {
        self.offered.take()
    }
}
