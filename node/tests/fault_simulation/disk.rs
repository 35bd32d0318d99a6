//! Checkpoints and journals in memory.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use qdpj_node::engine::Fault;
use qdpj_node::engine::checkpoint::Store;
use qdpj_node::engine::live::journal::JournalStore;

/// This is far fewer than in a real run, so that short solves have checkpoints to go back to.
const AGREEMENTS_BETWEEN_CHECKPOINTS: u32 = 3;
/// As many as a real node keeps.
const CHECKPOINTS_KEPT: usize = 3;

/// A node's checkpoints by number, which outlive its crashes.
#[derive(Clone, Default)]
pub struct Disk(Arc<Mutex<BTreeMap<i32, Vec<u8>>>>);

impl Disk {
    pub fn files(&self) -> MutexGuard<'_, BTreeMap<i32, Vec<u8>>> {
        self.0.lock().unwrap()
    }

    /// Cuts the newest few checkpoints short. `draw` decides how many, and where.
    pub fn tear(&self, draw: usize) {
        let torn = 1 + draw % CHECKPOINTS_KEPT;
        for bytes in self.files().values_mut().rev().take(torn) {
            bytes.truncate(draw % bytes.len().max(1));
        }
    }
}

pub struct Checkpointing {
    pub disk: Disk,
    pub agreements_since: u32,
}

impl Store for Checkpointing {
    fn is_due(&mut self) -> bool {
        self.agreements_since += 1;
        self.agreements_since > AGREEMENTS_BETWEEN_CHECKPOINTS
    }

    fn save(&mut self, number: i32, bytes: Vec<u8>) {
        self.agreements_since = 0;
        let mut files = self.disk.files();
        files.insert(number, bytes);
        // As on a real disk, checkpoints from before a recovery that lie beyond this one are
        // dropped.
        files.retain(|&other, _| other <= number);
        while files.len() > CHECKPOINTS_KEPT {
            files.pop_first();
        }
    }

    fn clear(&mut self) {
        self.disk.files().clear();
    }

    fn numbers(&mut self) -> Vec<i32> {
        self.disk.files().keys().copied().collect()
    }

    fn load(&mut self, number: i32) -> Option<Vec<u8>> {
        self.disk.files().get(&number).cloned()
    }
}

/// A node's journal, which outlives its crashes, and the world's turn as its clock.
#[derive(Clone, Default)]
pub struct Safe {
    pub kept: Arc<Mutex<Option<Vec<u8>>>>,
    pub turn: Arc<AtomicU64>,
}

impl JournalStore for Safe {
    fn keep(&mut self, bytes: &[u8]) -> Result<(), Fault> {
        *self.kept.lock().unwrap() = Some(bytes.into());
        Ok(())
    }

    fn now(&self) -> Duration {
        // The clock is coarse, so that two changes often have the same age.
        Duration::from_millis(self.turn.load(Ordering::Relaxed) / 500)
    }
}
