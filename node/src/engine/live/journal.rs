//! The journal of a live node without a launcher: the changes that it has accepted, and the solves
//! that it has ended.
//!
//! The journal is all that such a node needs after a restart. A change is stored before the
//! operator gets a receipt for it, and a solve is stored before the other nodes hear that it has
//! ended. So a crash loses nothing that anyone has been told.

use std::path::Path;
use std::time::Duration;

use qdpj_core::method::WarmStart;
use qdpj_core::problem::Coupling;
use qdpj_formats::Files;
use qdpj_formats::bundle::Bundle;
use qdpj_formats::change::{Change, Refusal};
use qdpj_proto::v1::{Allocation, Receipt};
use serde::{Deserialize, Serialize};

use crate::engine::Fault;
use crate::engine::sealed::{self, Seal, Unusable};

/// Any change to [`Kept`] or to what it holds needs a new format, and a reader for the old.
const SEAL: Seal = Seal {
    magic: b"qdpjnode",
    format: 1,
};

/// The disk and the clock that a journal needs. The fault simulation has its own.
pub trait JournalStore: Send {
    /// Replaces the stored bytes, and returns once the new ones would survive a power cut.
    fn keep(&mut self, bytes: &[u8]) -> Result<(), Fault>;

    /// The time, by a clock that goes on through restarts. It need not agree with other nodes'.
    fn now(&self) -> Duration;
}

/// Why a change was not accepted.
#[derive(Debug, thiserror::Error)]
pub enum Declined {
    /// The change is malformed, or does not fit the node's problem.
    #[error(transparent)]
    Wrong(#[from] Refusal),
    /// The change could not be stored.
    #[error(transparent)]
    Unsafe(#[from] Fault),
}

/// The stored part of a journal.
#[derive(Clone, Default, Serialize, Deserialize)]
struct Kept {
    /// How many changes the node has accepted.
    changes: u64,
    /// The node's bundle after those changes, without its TLS keys.
    wanted: Option<Files>,
    /// The number of the last change that gave a coupling, and the time at which it came.
    coupling_change: Option<(u64, Duration)>,
    /// The last two solves, the newest last. The older is kept in case the newest is taken back.
    solved: Vec<Solved>,
}

#[derive(Clone, Serialize, Deserialize)]
struct Solved {
    allocation: Allocation,
    warm: Option<WarmStart>,
}

/// A node's journal. Each method that changes it returns only once the change is stored.
pub struct Journal {
    store: Box<dyn JournalStore>,
    fingerprint: u32,
    kept: Kept,
    /// The bundle after all accepted changes. Its coupling is used only before the first solve, or
    /// while a change of the coupling waits: another node may have set a newer one since.
    wanted: Bundle,
}

impl Journal {
    /// Opens the journal of the node with this bundle. `kept` is what was stored, if anything.
    pub fn new(
        mut bundle: Bundle,
        kept: Option<&[u8]>,
        store: Box<dyn JournalStore>,
    ) -> Result<Self, Unusable> {
        // This is the bundle as it was exported, so the fingerprint stays the same through changes.
        let fingerprint = bundle.fingerprint();
        let kept: Kept = match kept {
            Some(bytes) => sealed::decode(SEAL.open(fingerprint, bytes)?.1)?,
            None => Kept::default(),
        };
        // The bundle will be written into the journal, where the keys do not belong.
        bundle.tls = None;
        // The engine holds any program, which no change can replace.
        bundle.data.program = None;
        if let Some(files) = kept.wanted.clone() {
            // A change can alter only the coupling and the node's data. The rest, such as the
            // addresses, comes from the present configuration.
            let revised = bundle.revised(files, Path::new(""));
            let revised = revised.map_err(|_| Unusable::Damaged)?;
            (bundle.coupling, bundle.data) = (revised.coupling, revised.data);
        }
        Ok(Self {
            store,
            fingerprint,
            kept,
            wanted: bundle,
        })
    }

    fn keep(&mut self, kept: Kept) -> Result<(), Fault> {
        // The disk comes first. If the write fails, the journal in memory stays as it was.
        self.store.keep(&SEAL.close(self.fingerprint, &kept))?;
        self.kept = kept;
        Ok(())
    }

    /// Applies an operator's change, given as a line of JSON, and stores it.
    pub(super) fn accept(&mut self, line: &str) -> Result<Receipt, Declined> {
        let change = Change::parse(line.as_bytes())?;
        let mut kept = self.kept.clone();
        kept.changes += 1;
        if change.has_coupling() {
            kept.coupling_change = Some((kept.changes, self.store.now()));
        }
        // The change applies to the coupling that is in force, which another node may have set.
        let (wanted, warnings) = change.apply_at(&self.next_bundle())?;
        kept.wanted = Some(wanted.to_files(false));
        self.keep(kept)?;
        self.wanted = wanted;
        Ok(Receipt {
            changes: self.kept.changes,
            warnings,
        })
    }

    pub(super) fn changes(&self) -> u64 {
        self.kept.changes
    }

    /// The newest solve that this node has ended.
    pub(super) fn newest(&self) -> Option<&Allocation> {
        self.kept.solved.last().map(|solved| &solved.allocation)
    }

    /// The number of the newest solve, or zero before the first.
    pub(super) fn solves(&self) -> u32 {
        self.newest().map_or(0, |newest| newest.solve)
    }

    /// Whether the change with this number has yet to be part of a solve.
    fn waits(&self, change: u64) -> bool {
        self.newest().is_none_or(|newest| newest.changes < change)
    }

    /// Whether a change waits, or nothing has been solved yet.
    pub(super) fn wants_solve(&self) -> bool {
        self.waits(self.kept.changes)
    }

    /// How long a change of the coupling has waited here, if one does.
    pub(super) fn coupling_age(&self) -> Option<Duration> {
        let (change, came) = self.kept.coupling_change?;
        self.waits(change)
            .then(|| self.store.now().saturating_sub(came))
    }

    /// The next solve's bundle, unless another node brings a newer coupling.
    pub(super) fn next_bundle(&self) -> Bundle {
        let mut bundle = self.wanted.clone();
        // Unless a change of the coupling waits here, the last solve's coupling stays in force. All
        // nodes have recorded that same one, whichever of them had set it.
        if let Some(newest) = self.newest().filter(|_| self.coupling_age().is_none()) {
            bundle.coupling = Coupling {
                lower: newest.lower.clone(),
                upper: newest.upper.clone(),
            };
        }
        bundle
    }

    pub(super) fn warm_start(&self) -> Option<WarmStart> {
        self.kept.solved.last()?.warm.clone()
    }

    /// Adds a solve that this node has ended. A solve without an answer has no `warm` start of its
    /// own, and passes on the one that it began with.
    pub(super) fn record(
        &mut self,
        allocation: Allocation,
        warm: Option<WarmStart>,
    ) -> Result<(), Fault> {
        let warm = warm.or_else(|| self.warm_start());
        let mut kept = self.kept.clone();
        // No solve begins before all nodes have recorded the last. So at most the newest can be
        // taken back, and one more is enough to keep.
        kept.solved = Vec::from_iter(kept.solved.pop());
        kept.solved.push(Solved { allocation, warm });
        self.keep(kept)
    }

    /// Removes the newest solve, because some other node has not recorded it. Returns `false` if
    /// the solve before it is no longer kept.
    pub(super) fn take_back(&mut self) -> Result<bool, Fault> {
        let mut kept = self.kept.clone();
        kept.solved.pop();
        // Taking back the first solve rightly leaves none. After a later solve, an empty list would
        // pass for a node that has never solved.
        if kept.solved.is_empty() && self.solves() > 1 {
            return Ok(false);
        }
        self.keep(kept).map(|()| true)
    }
}
