//! Checkpoints on the disk: when to save one, and which to keep.
//!
//! Each is a file `checkpoint-NUMBER.bin`, where the number counts the agreements so far. It is
//! written atomically and on a thread of its own, so the solve does not wait for the disk.

use std::io::Read;
use std::path::{Path, PathBuf};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use qdpj_core::limits::STORED_BYTES;
use tokio::sync::mpsc::UnboundedSender;

use super::disk::{PARTIAL_SUFFIX, write_atomically};
use crate::engine::checkpoint::{SEAL, Store};

const BEGINNING: &str = "checkpoint-";
const ENDING: &str = ".bin";
/// How version 0.1.0 ended the name of a half-written checkpoint.
const OLD_PARTIAL_ENDING: &str = ".partial";
/// How many checkpoints are kept. Another node may be one checkpoint behind, and a third covers a
/// damaged file.
const KEPT: usize = 3;
/// The pause after a checkpoint is at least this many times as long as it took to write. A longer
/// pause spares the disk, but loses more work in a crash.
const PAUSE_FACTOR: u32 = 25;
/// Until this many agreements have passed since the last checkpoint, the interval is
/// `SLOW_INTERVALS` times as long. Slow agreements suggest that many nodes share a machine, where
/// the cost of their checkpoints adds up.
const PAUSE_AGREEMENTS: u64 = 200;
const SLOW_INTERVALS: u32 = 5;

pub(crate) struct DiskStore {
    folder: PathBuf,
    interval: Duration,
    saved_at: Instant,
    agreements_since: u64,
    /// How long the last checkpoint took to write.
    write_time: Duration,
    /// The thread that is writing a checkpoint, if any. It returns the time that it took.
    writing: Option<JoinHandle<Duration>>,
    warnings: UnboundedSender<String>,
}

fn path(folder: &Path, number: i32) -> PathBuf {
    folder.join(format!("{BEGINNING}{number}{ENDING}"))
}

/// The number in each name of the form `checkpoint-NUMBER` + `ending`.
fn numbers(folder: &Path, ending: &str) -> Vec<i32> {
    let entries = std::fs::read_dir(folder).into_iter().flatten().flatten();
    entries
        .filter_map(|entry| number_in(entry.file_name().to_str()?, ending))
        .collect()
}

fn number_in(name: &str, ending: &str) -> Option<i32> {
    let digits = name.strip_prefix(BEGINNING)?.strip_suffix(ending)?;
    digits.parse().ok()
}

/// Whether a file is one of qdpj's checkpoints. Other programs use such names too, and a cost's
/// program may run in this folder.
fn is_checkpoint(path: &Path) -> bool {
    let mut start = Vec::new();
    path.symlink_metadata().is_ok_and(|entry| entry.is_file())
        && std::fs::File::open(path)
            .and_then(|file| file.take(SEAL.magic.len() as u64).read_to_end(&mut start))
            // A file that was cut short within the magic bytes counts too.
            .is_ok_and(|_| SEAL.magic.starts_with(&start))
}

/// Removes all checkpoints of a node's folder, whole or half written, and nothing else.
pub(crate) fn remove_checkpoints(folder: &Path) {
    let partial_ending = format!("{ENDING}{PARTIAL_SUFFIX}");
    for ending in [ENDING, &partial_ending, OLD_PARTIAL_ENDING] {
        for number in numbers(folder, ending) {
            let path = folder.join(format!("{BEGINNING}{number}{ending}"));
            if is_checkpoint(&path) {
                let _ = std::fs::remove_file(path);
            }
        }
    }
}

fn write(folder: &Path, number: i32, bytes: &[u8]) -> std::io::Result<()> {
    let target = path(folder, number);
    // Unlike `exists`, `symlink_metadata` also finds a link whose target is missing.
    if target.symlink_metadata().is_ok() && !is_checkpoint(&target) {
        return Err(std::io::Error::other(format!(
            "another file is called {BEGINNING}{number}{ENDING}"
        )));
    }
    // The old checkpoints go only once the new one is written, so a full disk costs none of them.
    write_atomically(&target, bytes)?;
    remove_outdated(folder, number)
}

/// Removes all checkpoints but the last `KEPT` up to `newest`.
fn remove_outdated(folder: &Path, newest: i32) -> std::io::Result<()> {
    let own = numbers(folder, ENDING)
        .into_iter()
        .filter(|&other| is_checkpoint(&path(folder, other)));
    // Later ones are left over from before a recovery. Not all nodes hold them, so they are
    // useless.
    let (mut earlier, later): (Vec<i32>, Vec<i32>) = own.partition(|&other| other <= newest);
    earlier.sort_unstable();
    earlier.truncate(earlier.len().saturating_sub(KEPT));
    earlier
        .into_iter()
        .chain(later)
        .try_for_each(|old| std::fs::remove_file(path(folder, old)))
}

fn write_or_warn(folder: &Path, number: i32, bytes: &[u8], warnings: &UnboundedSender<String>) {
    if let Err(error) = write(folder, number, bytes) {
        let _ = warnings.send(format!(
            "cannot write a checkpoint in {}: {error}; the solve goes on, but a recovery would \
             start further back",
            folder.display()
        ));
    }
}

impl DiskStore {
    pub fn new(folder: PathBuf, interval: Duration, warnings: UnboundedSender<String>) -> Self {
        Self {
            folder,
            interval,
            saved_at: Instant::now(),
            agreements_since: 0,
            write_time: Duration::ZERO,
            writing: None,
            warnings,
        }
    }
}

impl Store for DiskStore {
    fn is_due(&mut self) -> bool {
        self.agreements_since += 1;
        // The thread has ended, so this does not wait. It only collects the time that the write
        // took.
        if self.writing.as_ref().is_some_and(JoinHandle::is_finished) {
            self.flush();
        }
        let interval = if self.agreements_since < PAUSE_AGREEMENTS {
            SLOW_INTERVALS * self.interval
        } else {
            self.interval
        };
        // A routine checkpoint needs every node's vote. So one slow write, at any node, holds off
        // the checkpoints of all, and a short solve may end without another.
        self.writing.is_none()
            && self.saved_at.elapsed() >= interval.max(PAUSE_FACTOR * self.write_time)
    }

    fn save(&mut self, number: i32, bytes: Vec<u8>) {
        // An urgent checkpoint can come while the last is still being written.
        self.flush();
        let started = Instant::now();
        self.saved_at = started;
        self.agreements_since = 0;
        let folder = self.folder.clone();
        let warnings = self.warnings.clone();
        let thread = std::thread::Builder::new().spawn(move || {
            write_or_warn(&folder, number, &bytes, &warnings);
            started.elapsed()
        });
        // If no thread can be started, this checkpoint is skipped. A recovery goes further back.
        self.writing = thread.ok();
    }

    fn numbers(&mut self) -> Vec<i32> {
        // A checkpoint that is still being written must be among those that the node can offer.
        self.flush();
        numbers(&self.folder, ENDING)
    }

    fn load(&mut self, number: i32) -> Option<Vec<u8>> {
        qdpj_formats::text::read_bytes(&path(&self.folder, number), STORED_BYTES as u64).ok()
    }

    fn clear(&mut self) {
        // A write that ended after the removal would leave a checkpoint of the old solve behind.
        self.flush();
        remove_checkpoints(&self.folder);
        self.saved_at = Instant::now();
        self.agreements_since = 0;
    }

    fn flush(&mut self) {
        if let Some(time) = self.writing.take().and_then(|writing| writing.join().ok()) {
            self.write_time = time;
        }
    }
}

impl Drop for DiskStore {
    fn drop(&mut self) {
        self.flush();
    }
}
