//! Checkpoints on disk, written atomically and off the node's own thread.

use std::io::Read;
use std::path::{Path, PathBuf};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use tokio::sync::mpsc::UnboundedSender;

use crate::engine::checkpoint::Store;
use crate::storage::disk::{PARTIAL_SUFFIX, write_atomically};

const ENDING: &str = ".bin";
/// How a checkpoint of any format begins.
const MAGIC: &[u8] = b"qdpjckpt";
/// A neighbour can be one checkpoint behind, and the one before that covers a damaged file.
const KEPT: usize = 3;
/// The pause after a checkpoint is at least this many times what it took to write.
const PAUSE_FACTOR: u32 = 25;
/// Where many nodes share a machine, their checkpoints add up. Counting in agreements allows for that.
const PAUSE_AGREEMENTS: u64 = 200;

pub(crate) struct DiskStore {
    folder: PathBuf,
    interval: Duration,
    saved_at: Instant,
    agreements_since: u64,
    last_cost: Duration,
    writing: Option<JoinHandle<Duration>>,
    warnings: UnboundedSender<String>,
}

fn path(folder: &Path, number: i32) -> PathBuf {
    folder.join(format!("checkpoint-{number}{ENDING}"))
}

/// The number in each name of the form `checkpoint-NUMBER` + `ending`.
fn numbers(folder: &Path, ending: &str) -> Vec<i32> {
    let number = |entry: std::fs::DirEntry| {
        entry
            .file_name()
            .to_str()?
            .strip_prefix("checkpoint-")?
            .strip_suffix(ending)?
            .parse()
            .ok()
    };
    std::fs::read_dir(folder)
        .into_iter()
        .flatten()
        .flatten()
        .filter_map(number)
        .collect()
}

/// Other programs call their files checkpoints too, and a cost's program may run in this folder.
fn is_checkpoint(path: &Path) -> bool {
    let mut start = Vec::new();
    path.symlink_metadata().is_ok_and(|entry| entry.is_file())
        && std::fs::File::open(path)
            .and_then(|file| file.take(MAGIC.len() as u64).read_to_end(&mut start))
            .is_ok_and(|_| MAGIC.starts_with(&start))
}

/// Removes all checkpoints of a node's folder, whole or half written, and nothing else.
pub(crate) fn remove_checkpoints(folder: &Path) {
    // The last is what version 0.1.0 called a half-written one.
    for ending in [ENDING, &format!("{ENDING}{PARTIAL_SUFFIX}"), ".partial"] {
        for number in numbers(folder, ending) {
            let path = folder.join(format!("checkpoint-{number}{ending}"));
            if is_checkpoint(&path) {
                let _ = std::fs::remove_file(path);
            }
        }
    }
}

fn write(folder: &Path, number: i32, bytes: &[u8]) -> std::io::Result<()> {
    let target = path(folder, number);
    if target.symlink_metadata().is_ok() && !is_checkpoint(&target) {
        return Err(std::io::Error::other(format!(
            "another file is called checkpoint-{number}{ENDING}"
        )));
    }
    write_atomically(&target, bytes)?;
    let own = numbers(folder, ENDING)
        .into_iter()
        .filter(|&other| is_checkpoint(&path(folder, other)));
    // Later ones are left from before a recovery. Not all nodes hold them, so they are of no use.
    let (mut earlier, later): (Vec<i32>, Vec<i32>) = own.partition(|&other| other <= number);
    earlier.sort_unstable();
    earlier.truncate(earlier.len().saturating_sub(KEPT));
    earlier
        .into_iter()
        .chain(later)
        .try_for_each(|old| std::fs::remove_file(path(folder, old)))
}

impl DiskStore {
    pub fn new(folder: PathBuf, interval: Duration, warnings: UnboundedSender<String>) -> Self {
        Self {
            folder,
            interval,
            saved_at: Instant::now(),
            agreements_since: 0,
            last_cost: Duration::ZERO,
            writing: None,
            warnings,
        }
    }
}

impl Store for DiskStore {
    fn is_due(&mut self) -> bool {
        self.agreements_since += 1;
        if self.writing.as_ref().is_some_and(JoinHandle::is_finished) {
            self.flush();
        }
        let interval = if self.agreements_since < PAUSE_AGREEMENTS {
            5 * self.interval
        } else {
            self.interval
        };
        self.writing.is_none()
            && self.saved_at.elapsed() >= interval.max(PAUSE_FACTOR * self.last_cost)
    }

    fn save(&mut self, number: i32, bytes: Vec<u8>) {
        self.flush();
        (self.saved_at, self.agreements_since) = (Instant::now(), 0);
        let (folder, warnings, started) =
            (self.folder.clone(), self.warnings.clone(), self.saved_at);
        let task = move || {
            if let Err(error) = write(&folder, number, &bytes) {
                let _ = warnings.send(format!("cannot write a checkpoint in {}: {error}; the solve goes on, but a recovery would start further back", folder.display()));
            }
            started.elapsed()
        };
        self.writing = std::thread::Builder::new().spawn(task).ok();
    }

    fn numbers(&mut self) -> Vec<i32> {
        self.flush();
        numbers(&self.folder, ENDING)
    }

    fn load(&mut self, number: i32) -> Option<Vec<u8>> {
        qdpj_formats::text::read_bytes(&path(&self.folder, number), 1 << 30).ok()
    }

    fn flush(&mut self) {
        if let Some(cost) = self.writing.take().and_then(|writing| writing.join().ok()) {
            self.last_cost = cost;
        }
    }
}

impl Drop for DiskStore {
    fn drop(&mut self) {
        self.flush();
    }
}
