//! Which files of a folder qdpj wrote. All output goes through here, so that no other file is lost.
//!
//! The folder keeps a list, with a line of JSON for each write: the file's name and its digest.
//! A file that is not listed is never touched, and one that was edited since is only renamed.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::fs::File;
use std::io::Write;
use std::path::{Component, Path, PathBuf};

use anyhow::{Context, Result, bail};
use qdpj_formats::Files;
use qdpj_node::disk;
use serde::{Deserialize, Serialize};

use super::unlisted;
use crate::digest::{digest, digest_of_file};
use crate::terminal::note;

const LIST_FILE: &str = ".qdpj-files";

/// What a listed file holds, unless someone has edited it.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Fingerprint {
    Digest(String),
    /// Anything: it is a log, or a live network's file, and is still being written.
    Growing,
    /// There is no telling, so the file counts as edited.
    Unknown,
}

impl Fingerprint {
    pub(super) fn of(content: &[u8]) -> Self {
        Self::Digest(digest(content))
    }

    fn of_file(path: &Path) -> Option<Self> {
        digest_of_file(path).ok().map(Self::Digest)
    }
}

/// What is found at a name.
#[derive(PartialEq)]
enum Ownership {
    Absent,
    Own,
    Edited,
    /// Someone else's file at that name, or their file or link where a folder of it should be.
    Foreign(PathBuf),
}

pub struct Inventory {
    folder: PathBuf,
    /// A fingerprint is listed before its file is written, so after a crash any of them may hold.
    fingerprints: RefCell<BTreeMap<String, Vec<Fingerprint>>>,
    /// Whether the list on disk is whole, so that lines can be added to it.
    is_saved: Cell<bool>,
}

fn stays_inside(name: &str) -> bool {
    Path::new(name)
        .components()
        .all(|part| matches!(part, Component::Normal(_)))
}

fn line(name: &str, fingerprint: &Fingerprint) -> String {
    serde_json::json!([name, fingerprint]).to_string() + "\n"
}

fn unwritable(path: &Path) -> String {
    format!(
        "cannot write {}; check the folder's permissions and free space",
        path.display()
    )
}

impl Inventory {
    /// It only reads: the folder need not exist yet.
    pub fn open(folder: &Path) -> Result<Self> {
        let list = folder.join(LIST_FILE);
        let (entries, is_saved) = if list.is_file() {
            let text =
                std::fs::read(&list).with_context(|| format!("cannot read {}", list.display()))?;
            let lines = text.split(|&byte| byte == b'\n');
            let entries = lines
                .filter_map(|line| serde_json::from_slice(line).ok())
                .collect();
            (entries, text.ends_with(b"\n") && !list.is_symlink())
        } else {
            (unlisted::recognize(folder), false)
        };
        let mut fingerprints = BTreeMap::<String, Vec<Fingerprint>>::new();
        for (name, fingerprint) in entries.into_iter().filter(|(name, _)| stays_inside(name)) {
            fingerprints.entry(name).or_default().push(fingerprint);
        }
        Ok(Self {
            folder: folder.into(),
            fingerprints: fingerprints.into(),
            is_saved: is_saved.into(),
        })
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.join(name)
    }

    pub fn names(&self) -> Vec<String> {
        self.fingerprints.borrow().keys().cloned().collect()
    }

    /// Whether qdpj wrote the file that has this name, be it edited since or not.
    pub fn has(&self, name: &str) -> bool {
        matches!(self.ownership(name), Ownership::Own | Ownership::Edited)
    }

    fn ownership(&self, name: &str) -> Ownership {
        let folders = Path::new(name)
            .ancestors()
            .skip(1)
            .filter(|folder| *folder != Path::new(""));
        for folder in folders.map(|folder| self.folder.join(folder)) {
            if folder.symlink_metadata().is_ok_and(|entry| !entry.is_dir()) {
                return Ownership::Foreign(folder);
            }
        }
        let path = self.path(name);
        match (
            path.symlink_metadata(),
            self.fingerprints.borrow().get(name),
        ) {
            (Err(_), _) => Ownership::Absent,
            (Ok(entry), Some(fingerprints)) if entry.is_file() => {
                // A power cut can leave a file empty.
                let is_own = entry.len() == 0
                    || fingerprints.contains(&Fingerprint::Growing)
                    || Fingerprint::of_file(&path)
                        .is_some_and(|found| fingerprints.contains(&found));
                if is_own {
                    Ownership::Own
                } else {
                    Ownership::Edited
                }
            }
            _ => Ownership::Foreign(path),
        }
    }

    /// Refuses if someone else's file is in the way of this one.
    pub fn ensure_room(&self, name: &str) -> Result<()> {
        if let Ownership::Foreign(path) = self.ownership(name) {
            bail!(
                "{} was not written by qdpj, and is in the way of its output; move it, or give \
                 --out another folder",
                path.display()
            );
        }
        Ok(())
    }

    /// Whether someone else's file holds this very content, so that it can stay, and stay theirs.
    pub fn is_provided(&self, name: &str, content: &[u8]) -> bool {
        matches!(self.ownership(name), Ownership::Foreign(_))
            && self.path(name).is_file()
            && std::fs::read(self.path(name)).is_ok_and(|found| found == content)
    }

    /// Makes room for a file, and lists it.
    fn claim(&self, name: &str, fingerprint: Fingerprint) -> Result<PathBuf> {
        self.ensure_room(name)?;
        if self.ownership(name) == Ownership::Edited {
            set_aside(&self.path(name))?;
        }
        let path = self.path(name);
        std::fs::create_dir_all(path.parent().unwrap_or(&self.folder))
            .with_context(|| unwritable(&path))?;
        if !self.is_saved.get() {
            self.save()?;
        }
        let mut fingerprints = self.fingerprints.borrow_mut();
        let fingerprints = fingerprints.entry(name.into()).or_default();
        if !fingerprints.contains(&fingerprint) {
            File::options()
                .append(true)
                .open(self.path(LIST_FILE))
                .and_then(|mut list| list.write_all(line(name, &fingerprint).as_bytes()))
                .with_context(|| unwritable(&path))?;
            fingerprints.push(fingerprint);
        }
        Ok(path)
    }

    fn save(&self) -> Result<()> {
        let fingerprints = self.fingerprints.borrow();
        let lines = fingerprints.iter().flat_map(|(name, fingerprints)| {
            fingerprints
                .iter()
                .map(|fingerprint| line(name, fingerprint))
        });
        super::write_file(&self.path(LIST_FILE), lines.collect::<String>())?;
        self.is_saved.set(true);
        Ok(())
    }

    /// Writes a file whole or not at all, and waits for the disk.
    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> Result<()> {
        let content = content.as_ref();
        if self.is_provided(name, content) {
            return Ok(());
        }
        super::write_file(&self.claim(name, Fingerprint::of(content))?, content)
    }

    /// As [`write`](Self::write), for a file that is replaced too often to list each content.
    pub fn replace(&self, name: &str, content: &[u8]) -> Result<()> {
        super::write_file(&self.claim(name, Fingerprint::Growing)?, content)?;
        disk::sync_folder(&self.folder).with_context(|| unwritable(&self.folder))
    }

    /// Writes files that can be made again, and so does not wait for the disk.
    pub fn write_all(&self, prefix: &str, files: Files) -> Result<()> {
        let mut needed = Files::default();
        for (name, content) in files.0 {
            let name = format!("{prefix}{name}");
            if !self.is_provided(&name, &content) {
                // Writing into the old file would also change any hard link to it.
                let _ = std::fs::remove_file(self.claim(&name, Fingerprint::of(&content))?);
                needed.add(name, content);
            }
        }
        Ok(needed.write_to(&self.folder)?)
    }

    /// Opens a log.
    pub fn append(&self, name: &str) -> Result<File> {
        let path = self.claim(name, Fingerprint::Growing)?;
        File::options()
            .create(true)
            .append(true)
            .open(&path)
            .with_context(|| unwritable(&path))
    }

    /// Lists the logs as they stand, so that a later edit of one shows.
    pub fn close_logs(&self) -> Result<()> {
        for (name, fingerprints) in self.fingerprints.borrow_mut().iter_mut() {
            if fingerprints.contains(&Fingerprint::Growing) {
                let found = Fingerprint::of_file(&self.path(name));
                *fingerprints = vec![found.unwrap_or(Fingerprint::Unknown)];
            }
        }
        self.save()
    }

    /// Waits until the list and the names of the folder's files are on the disk.
    pub fn sync(&self) -> Result<()> {
        File::open(self.path(LIST_FILE))
            .and_then(|list| list.sync_data())
            .and_then(|()| disk::sync_folder(&self.folder))
            .and_then(|()| disk::sync_folder(&self.folder.join("..")))
            .with_context(|| unwritable(&self.folder))
    }

    /// Removes those of qdpj's files that are picked, and the folders that this empties.
    pub fn remove(&self, is_picked: impl Fn(&str) -> bool) -> Result<()> {
        let picked: Vec<String> = self
            .names()
            .into_iter()
            .filter(|name| is_picked(name))
            .collect();
        for name in &picked {
            let path = self.path(name);
            match self.ownership(name) {
                Ownership::Own => std::fs::remove_file(&path)
                    .with_context(|| format!("cannot remove {}", path.display()))?,
                Ownership::Edited => set_aside(&path)?,
                Ownership::Absent => {}
                Ownership::Foreign(_) => continue,
            }
            disk::remove_empty_folders(&self.folder, name);
        }
        self.fingerprints
            .borrow_mut()
            .retain(|name, _| !is_picked(name));
        if picked.is_empty() {
            Ok(())
        } else {
            self.save()
        }
    }
}

/// Renames a file of qdpj's that may hold someone's edits, and says so.
pub fn set_aside(path: &Path) -> Result<()> {
    let mut kept = edited_name(path, "edited");
    for number in 2.. {
        if kept.symlink_metadata().is_err() {
            break;
        }
        kept = edited_name(path, &format!("edited-{number}"));
    }
    std::fs::rename(path, &kept).with_context(|| unwritable(&kept))?;
    note(format!(
        "{} may have been edited, so it is kept as {}",
        path.display(),
        kept.display()
    ));
    Ok(())
}

/// The extension stays last, so that the file opens as before.
fn edited_name(path: &Path, label: &str) -> PathBuf {
    match path.extension() {
        Some(extension) => path.with_extension(format!("{label}.{}", extension.to_string_lossy())),
        None => path.with_extension(label),
    }
}
