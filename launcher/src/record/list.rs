//! The list of the files that qdpj wrote in a folder, which several processes may share.
//!
//! It has a line of JSON for each write: the file's name and its fingerprint. `qdpj report` may
//! write into the folder of a run that is under way, so the list on the disk is the truth. A
//! process locks it, and reads what others have added, before it judges or writes any file.

use std::collections::BTreeMap;
use std::fs::{File, TryLockError};
use std::io::{Read, Result, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Component, Path, PathBuf};
use std::time::{Duration, Instant};

use qdpj_node::disk;
use serde::{Deserialize, Serialize};

use crate::digest::{digest, digest_of_file};

const FILE: &str = ".qdpj-files";
/// How long to wait for the lock. A process holds it only for one write, unless that process is
/// suspended meanwhile.
const LOCK_PATIENCE: Duration = Duration::from_secs(5);
const LOCK_INTERVAL: Duration = Duration::from_millis(1);

/// What a listed file holds, unless someone has edited it.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Fingerprint {
    /// The content has this digest.
    Digest(String),
    /// Any content is qdpj's own, since the file is still being written. It is a log, or a file of
    /// a live network.
    Growing,
    /// The content that qdpj wrote is not known, so the file counts as edited.
    Unknown,
}

impl Fingerprint {
    pub(super) fn of(content: &[u8]) -> Self {
        Self::Digest(digest(content))
    }

    pub(super) fn of_file(path: &Path) -> Option<Self> {
        digest_of_file(path).ok().map(Self::Digest)
    }
}

pub(super) struct List {
    pub path: PathBuf,
    /// The fingerprints of each file. A new one is listed before the file is written, so after a
    /// crash the file may match the old one or the new.
    pub fingerprints: BTreeMap<String, Vec<Fingerprint>>,
    /// The list on the disk, if there is one. Its position is the end of what has been read.
    file: Option<File>,
    /// Whether lines can be appended: the list is a plain file, and its last line is complete.
    is_whole: bool,
    /// How long to wait for the lock. It is zero after a wait in vain, until the lock is free
    /// again.
    patience: Duration,
}

/// Whether a name stays within the folder. A damaged list must not lead to files outside it.
fn stays_inside(name: &str) -> bool {
    Path::new(name)
        .components()
        .all(|part| matches!(part, Component::Normal(_)))
}

fn line(name: &str, fingerprint: &Fingerprint) -> String {
    serde_json::json!([name, fingerprint]).to_string() + "\n"
}

/// Takes the lock, and returns false if the time ran out. Other errors count as success, since some
/// network file systems have no locks.
fn wait_for_lock(file: &File, patience: Duration) -> bool {
    let started = Instant::now();
    while matches!(file.try_lock(), Err(TryLockError::WouldBlock)) {
        if started.elapsed() >= patience {
            return false;
        }
        std::thread::sleep(LOCK_INTERVAL);
    }
    true
}

/// Whether `path` still names this open file.
fn is_at(file: &File, path: &Path) -> Result<bool> {
    let (open, named) = (file.metadata()?, path.metadata()?);
    Ok((open.dev(), open.ino()) == (named.dev(), named.ino()))
}

impl List {
    /// A folder's list. It is empty until it is locked for the first time.
    pub fn of(folder: &Path) -> Self {
        Self {
            path: folder.join(FILE),
            fingerprints: BTreeMap::new(),
            file: None,
            is_whole: false,
            patience: LOCK_PATIENCE,
        }
    }

    pub fn is_on_disk(&self) -> bool {
        self.file.is_some()
    }

    /// Keeps other processes out, and reads what they have listed since the last time.
    pub fn lock(&mut self) -> Result<()> {
        // Another process may replace the list while this one waits for the old file's lock. The
        // new file is then opened, and read from its start.
        while self.path.is_file() {
            if let Some(file) = &self.file {
                // After a wait in vain, the work goes on without the lock. Waiting again at every
                // write would make a run crawl while the other process is suspended.
                self.patience = match wait_for_lock(file, self.patience) {
                    true => LOCK_PATIENCE,
                    false => Duration::ZERO,
                };
                if is_at(file, &self.path)? {
                    return self.read_new_lines();
                }
            }
            // NFS locks only files that are open for writing, but reading must work without that.
            let writable = File::options().read(true).append(true).open(&self.path);
            self.file = Some(writable.or_else(|_| File::open(&self.path))?);
            self.fingerprints.clear();
            // Appending through a link would change a file elsewhere, so a link is replaced first.
            self.is_whole = !self.path.is_symlink();
        }
        (self.file, self.is_whole) = (None, false);
        Ok(())
    }

    pub fn unlock(&self) {
        if let Some(file) = &self.file {
            let _ = file.unlock();
        }
    }

    fn read_new_lines(&mut self) -> Result<()> {
        let mut text = Vec::new();
        if let Some(file) = &mut self.file {
            file.read_to_end(&mut text)?;
        }
        // A crash may have cut the last line short. That line fails to parse, and is skipped.
        self.is_whole &= text.last().is_none_or(|&byte| byte == b'\n');
        let lines = text.split(|&byte| byte == b'\n');
        self.remember(lines.filter_map(|line| serde_json::from_slice(line).ok()));
        Ok(())
    }

    /// Adds entries in memory, without writing them.
    pub fn remember(&mut self, entries: impl IntoIterator<Item = (String, Fingerprint)>) {
        for (name, fingerprint) in entries.into_iter().filter(|(name, _)| stays_inside(name)) {
            let known = self.fingerprints.entry(name).or_default();
            if !known.contains(&fingerprint) {
                known.push(fingerprint);
            }
        }
    }

    /// Lists a file that is about to be written.
    pub fn add(&mut self, name: &str, fingerprint: Fingerprint) -> Result<()> {
        // This also makes the list, if the folder has none yet.
        if !self.is_whole {
            self.save()?;
        }
        let known = self.fingerprints.get(name);
        if !known.is_some_and(|known| known.contains(&fingerprint)) {
            let mut file = File::options().append(true).open(&self.path)?;
            file.write_all(line(name, &fingerprint).as_bytes())?;
            self.remember([(name.into(), fingerprint)]);
        }
        Ok(())
    }

    /// Replaces the list on the disk by the one in memory, and locks the new file.
    pub fn save(&mut self) -> Result<()> {
        let lines = self.fingerprints.iter().flat_map(|(name, fingerprints)| {
            fingerprints
                .iter()
                .map(|fingerprint| line(name, fingerprint))
        });
        disk::write_atomically(&self.path, lines.collect::<String>().as_bytes())?;
        self.lock()
    }
}
