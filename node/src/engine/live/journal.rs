//! All that a live node without a launcher must not forget: the changes that it has accepted, and
//! the solves that it has ended.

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

/// What a journal needs of the world.
pub trait JournalStore: Send {
    /// Replaces what is kept, and returns once that is safe.
    fn keep(&mut self, bytes: &[u8]) -> Result<(), Fault>;

    /// The time by a clock that goes on through restarts. It need not agree with other nodes'.
    fn now(&self) -> Duration;
}

/// Why a change was not accepted.
#[derive(Debug, thiserror::Error)]
pub enum Declined {
    /// It is wrong.
    #[error(transparent)]
    Wrong(#[from] Refusal),
    /// It could not be kept.
    #[error(transparent)]
    Unsafe(#[from] Fault),
}

#[derive(Clone, Default, Serialize, Deserialize)]
struct Kept {
    /// How many changes it has accepted.
    changes: u64,
    /// The bundle after them, without its keys.
    wanted: Option<Files>,
    /// The last of them that gave the coupling, and when it came.
    coupling_change: Option<(u64, Duration)>,
    /// The newest solve, and the one before until all nodes are known to have ended it.
    solved: Vec<Solved>,
}

#[derive(Clone, Serialize, Deserialize)]
struct Solved {
    allocation: Allocation,
    warm: Option<WarmStart>,
}

/// A node's journal. Each method that changes it returns only once that is safe.
pub struct Journal {
    store: Box<dyn JournalStore>,
    fingerprint: u32,
    kept: Kept,
    /// Its cost is the node's. Its coupling counts only while a change of that waits.
    wanted: Bundle,
}

impl Journal {
    /// Goes on from what was `kept`, if anything.
    pub fn new(
        mut bundle: Bundle,
        kept: Option<&[u8]>,
        store: Box<dyn JournalStore>,
    ) -> Result<Self, Unusable> {
        let fingerprint = bundle.fingerprint();
        let kept: Kept = match kept {
            Some(bytes) => sealed::decode(SEAL.open(fingerprint, bytes)?.1)?,
            None => Kept::default(),
        };
        bundle.tls = None;
        // The engine holds any program, which no change can replace.
        bundle.data.program = None;
        if let Some(files) = kept.wanted.clone() {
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
        self.store.keep(&SEAL.close(self.fingerprint, &kept))?;
        self.kept = kept;
        Ok(())
    }

    /// Takes a line of JSON.
    pub(super) fn accept(&mut self, line: &str) -> Result<Receipt, Declined> {
        let change = Change::parse(line.as_bytes())?;
        let mut kept = self.kept.clone();
        kept.changes += 1;
        if change.has_coupling() {
            kept.coupling_change = Some((kept.changes, self.store.now()));
        }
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

    /// Its number, or zero.
    pub(super) fn solves(&self) -> u32 {
        self.newest().map_or(0, |newest| newest.solve)
    }

    /// Whether the given change is in no solve yet.
    fn waits(&self, change: u64) -> bool {
        self.newest().is_none_or(|newest| newest.changes < change)
    }

    pub(super) fn wants_solve(&self) -> bool {
        self.waits(self.kept.changes)
    }

    /// How long a change of the coupling has waited here, if one does.
    pub(super) fn coupling_age(&self) -> Option<Duration> {
        let (change, came) = self.kept.coupling_change?;
        self.waits(change)
            .then(|| self.store.now().saturating_sub(came))
    }

    /// The next solve's bundle, as far as this node knows.
    pub(super) fn next_bundle(&self) -> Bundle {
        let mut bundle = self.wanted.clone();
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

    /// Enters a solve that this node has ended. One without an answer passes on the start it had.
    pub(super) fn record(
        &mut self,
        allocation: Allocation,
        warm: Option<WarmStart>,
    ) -> Result<(), Fault> {
        let warm = warm.or_else(|| self.warm_start());
        let mut kept = self.kept.clone();
        // No solve begins before all have ended the last, so none goes back further than that.
        kept.solved = Vec::from_iter(kept.solved.pop());
        kept.solved.push(Solved { allocation, warm });
        self.keep(kept)
    }

    /// Takes back the newest solve, which some other node has not ended. Returns whether it could.
    pub(super) fn take_back(&mut self) -> Result<bool, Fault> {
        let mut kept = self.kept.clone();
        kept.solved.pop();
        if kept.solved.is_empty() && self.solves() > 1 {
            return Ok(false);
        }
        self.keep(kept).map(|()| true)
    }
}
