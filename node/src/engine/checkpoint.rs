//! Checkpoints: their format, and which ones a node can offer.
//!
//! A file's body is the method's state, and then the ledger.

use qdpj_core::method::Saved;
use qdpj_proto::v1::Outcome;

use super::sealed::{self, Seal, Unusable};

/// Any change to a method's state or to [`Outcome`] needs a new format, and a reader for the old.
pub(crate) const SEAL: Seal = Seal {
    magic: b"qdpjckpt",
    format: 3,
};
/// Format 3 added `agreements` and `handed_over_at` to the end of the ledger. These are their
/// defaults, with which an older body is completed.
const LEDGER_ADDITIONS: [u8; 2] = [0, 0];

/// Votes on whether to save after an agreement. The largest of all nodes' counts.
const READY: i32 = 0;
const NOT_YET: i32 = 1;
const AT_ONCE: i32 = 2;

/// Where checkpoints are kept, each under the number of agreements that it has absorbed.
pub trait Store: Send {
    /// Whether it is time for another. Asked once for every agreement.
    fn is_due(&mut self) -> bool;

    /// Keeps one, and may drop the oldest.
    fn save(&mut self, number: i32, bytes: Vec<u8>);

    /// The numbers of those that it holds.
    fn numbers(&mut self) -> Vec<i32>;

    /// One's bytes.
    fn load(&mut self, number: i32) -> Option<Vec<u8>>;

    /// Drops all that it holds, since their solve is over.
    fn clear(&mut self);

    /// Waits until what was saved is safe.
    fn flush(&mut self) {}
}

/// Reads a checkpoint of the node with this fingerprint.
pub fn decode(fingerprint: u32, bytes: &[u8]) -> Result<(Saved, Outcome), Unusable> {
    let (format, body) = SEAL.open(fingerprint, bytes)?;
    if format == SEAL.format {
        return sealed::decode(body);
    }
    // The older formats knew one method, and did not name it.
    let body = [body, &LEDGER_ADDITIONS].concat();
    match format {
        1 => sealed::decode(&body).map(|(state, ledger)| (Saved::Format1(state), ledger)),
        _ => sealed::decode(&body).map(|(state, ledger)| (Saved::Qdpj(state), ledger)),
    }
}

/// The checkpoint of this number, if it is sound.
fn load(
    store: &mut dyn Store,
    fingerprint: u32,
    number: i32,
) -> Result<(Saved, Outcome), Unusable> {
    let bytes = store.load(number).ok_or(Unusable::Damaged)?;
    let (saved, ledger) = decode(fingerprint, &bytes)?;
    if saved.agreements() != number as u64 {
        return Err(Unusable::Damaged);
    }
    Ok((saved, ledger))
}

/// A node's checkpoints. Number zero is the start, which every node always holds.
pub struct Checkpoints {
    store: Option<(Box<dyn Store>, u32)>,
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

    /// Drops those of a solve that is over.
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
        match self.store.as_mut().is_some_and(|(store, _)| store.is_due()) {
            _ if self.is_requested => AT_ONCE,
            true => READY,
            false => NOT_YET,
        }
    }

    pub(super) fn is_agreed(vote: i32) -> bool {
        vote != NOT_YET
    }

    pub(super) fn save(&mut self, saved: &Saved, ledger: &Outcome) {
        let is_requested = std::mem::take(&mut self.is_requested);
        let Some((store, fingerprint)) = &mut self.store else {
            return;
        };
        if let Ok(number) = i32::try_from(saved.agreements()) {
            store.save(number, SEAL.close(*fingerprint, &(saved, ledger)));
        }
        if is_requested {
            store.flush();
        }
    }

    /// The number of the newest sound checkpoint up to `at_most`.
    pub(super) fn newest(&mut self, at_most: i32) -> i32 {
        self.offered = None;
        let Some((store, fingerprint)) = &mut self.store else {
            return 0;
        };
        let mut numbers = store.numbers();
        numbers.retain(|number| (1..=at_most).contains(number));
        numbers.sort_unstable();
        for number in numbers.into_iter().rev() {
            match load(&mut **store, *fingerprint, number) {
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
            .map_or(0, |saved| saved.0.agreements() as i32)
    }

    /// That checkpoint, once all have agreed on it; `None` for the start.
    pub(super) fn take_offered(&mut self) -> Option<(Saved, Outcome)> {
        self.offered.take()
    }
}
