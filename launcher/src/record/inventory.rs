//! Which files of a folder qdpj wrote. All output goes through here, so that no other file is lost.
//!
//! A file that is not in the folder's [`List`] is never touched, and one that was edited since it
//! was written is only renamed.

use std::cell::{RefCell, RefMut};
use std::collections::BTreeSet;
use std::fs::File;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use qdpj_formats::Files;
use qdpj_node::disk;

use super::list::{Fingerprint, List};
use super::unlisted;
use crate::terminal::note;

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
    list: RefCell<List>,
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
        let mut list = List::of(folder);
        list.lock()
            .with_context(|| format!("cannot read {}", list.path.display()))?;
        list.unlock();
        if !list.is_on_disk() {
            list.remember(unlisted::recognize(folder));
        }
        Ok(Self {
            folder: folder.into(),
            list: list.into(),
        })
    }

    fn lock(&self) -> Locked<'_> {
        let mut list = self.list.borrow_mut();
        // If the list can no longer be read, files that are missing from it count as someone
        // else's, and so are safe.
        let _ = list.lock();
        Locked {
            folder: &self.folder,
            list,
        }
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.join(name)
    }

    pub fn names(&self) -> Vec<String> {
        self.lock().list.fingerprints.keys().cloned().collect()
    }

    /// Whether qdpj wrote the file that has this name, be it edited since or not.
    pub fn has(&self, name: &str) -> bool {
        matches!(
            self.lock().ownership(name),
            Ownership::Own | Ownership::Edited
        )
    }

    /// Refuses if someone else's file is in the way of this one.
    pub fn ensure_room(&self, name: &str) -> Result<()> {
        self.lock().ensure_room(name)
    }

    /// Whether someone else's file holds this very content, so that it can stay, and stay theirs.
    pub fn is_provided(&self, name: &str, content: &[u8]) -> bool {
        self.lock().is_provided(name, content)
    }

    /// Writes a file whole or not at all, and waits for the disk.
    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> Result<()> {
        let content = content.as_ref();
        let mut locked = self.lock();
        if locked.is_provided(name, content) {
            return Ok(());
        }
        write_file(&locked.claim(name, Fingerprint::of(content))?, content)
    }

    /// As [`write`](Self::write), for a file that is replaced too often to list each content.
    pub fn replace(&self, name: &str, content: &[u8]) -> Result<()> {
        let mut locked = self.lock();
        write_file(&locked.claim(name, Fingerprint::Growing)?, content)?;
        disk::sync_folder(&self.folder).with_context(|| unwritable(&self.folder))
    }

    /// Writes files that can be made again, and so does not wait for the disk.
    pub fn write_all(&self, prefix: &str, files: Files) -> Result<()> {
        let mut locked = self.lock();
        let mut needed = Files::default();
        for (name, content) in files.0 {
            let name = format!("{prefix}{name}");
            if !locked.is_provided(&name, &content) {
                // Writing into the old file would also change any hard link to it.
                let _ = std::fs::remove_file(locked.claim(&name, Fingerprint::of(&content))?);
                needed.add(name, content);
            }
        }
        Ok(needed.write_to(&self.folder)?)
    }

    /// As [`write_all`](Self::write_all), for files that cannot be made again.
    pub fn keep_all(&self, files: Files) -> Result<()> {
        let paths: Vec<PathBuf> = files.0.iter().map(|(name, _)| self.path(name)).collect();
        // The disk takes many files sooner if all are written before the first is waited for.
        self.write_all("", files)?;
        for path in &paths {
            File::open(path)
                .and_then(|file| file.sync_data())
                .with_context(|| unwritable(path))?;
        }
        let folders: BTreeSet<&Path> = paths.iter().filter_map(|path| path.parent()).collect();
        for folder in folders.into_iter().filter(|&folder| folder != self.folder) {
            disk::sync_folder(folder).with_context(|| unwritable(folder))?;
        }
        self.sync()
    }

    /// Opens a log.
    pub fn append(&self, name: &str) -> Result<File> {
        let path = self.lock().claim(name, Fingerprint::Growing)?;
        File::options()
            .create(true)
            .append(true)
            .open(&path)
            .with_context(|| unwritable(&path))
    }

    /// Lists the logs as they stand, so that a later edit of one shows.
    pub fn close_logs(&self) -> Result<()> {
        let mut locked = self.lock();
        for (name, fingerprints) in &mut locked.list.fingerprints {
            if fingerprints.contains(&Fingerprint::Growing) {
                let found = Fingerprint::of_file(&self.path(name));
                *fingerprints = vec![found.unwrap_or(Fingerprint::Unknown)];
            }
        }
        locked.save()
    }

    /// Waits until the list and the names of the folder's files are on the disk.
    pub fn sync(&self) -> Result<()> {
        File::open(&self.list.borrow().path)
            .and_then(|list| list.sync_data())
            .and_then(|()| disk::sync_folder(&self.folder))
            .and_then(|()| disk::sync_folder(&self.folder.join("..")))
            .with_context(|| unwritable(&self.folder))
    }

    /// Removes those of qdpj's files that are picked, and the folders that this empties.
    pub fn remove(&self, is_picked: impl Fn(&str) -> bool) -> Result<()> {
        let mut locked = self.lock();
        let names = locked.list.fingerprints.keys();
        let picked: Vec<String> = names.filter(|name| is_picked(name)).cloned().collect();
        for name in &picked {
            let path = self.path(name);
            match locked.ownership(name) {
                Ownership::Own => std::fs::remove_file(&path)
                    .with_context(|| format!("cannot remove {}", path.display()))?,
                Ownership::Edited => set_aside(&path)?,
                Ownership::Absent => {}
                Ownership::Foreign(_) => continue,
            }
            disk::remove_empty_folders(&self.folder, name);
        }
        locked.list.fingerprints.retain(|name, _| !is_picked(name));
        if picked.is_empty() {
            Ok(())
        } else {
            locked.save()
        }
    }
}

/// While this lasts, the list is up to date, and no other process of qdpj writes in the folder.
struct Locked<'a> {
    folder: &'a Path,
    list: RefMut<'a, List>,
}

impl Locked<'_> {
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
        let path = self.folder.join(name);
        match (path.symlink_metadata(), self.list.fingerprints.get(name)) {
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

    fn ensure_room(&self, name: &str) -> Result<()> {
        if let Ownership::Foreign(path) = self.ownership(name) {
            bail!(
                "{} was not written by qdpj, and is in the way of its output; move it, or give \
                 --out another folder",
                path.display()
            );
        }
        Ok(())
    }

    fn is_provided(&self, name: &str, content: &[u8]) -> bool {
        let path = self.folder.join(name);
        matches!(self.ownership(name), Ownership::Foreign(_))
            && path.is_file()
            && std::fs::read(path).is_ok_and(|found| found == content)
    }

    /// Makes room for a file, and lists it.
    fn claim(&mut self, name: &str, fingerprint: Fingerprint) -> Result<PathBuf> {
        self.ensure_room(name)?;
        let path = self.folder.join(name);
        if self.ownership(name) == Ownership::Edited {
            set_aside(&path)?;
        }
        std::fs::create_dir_all(self.folder)
            .and_then(|()| self.list.add(name, fingerprint))
            .and_then(|()| std::fs::create_dir_all(path.parent().unwrap_or(self.folder)))
            .with_context(|| unwritable(&path))?;
        Ok(path)
    }

    fn save(&mut self) -> Result<()> {
        self.list
            .save()
            .with_context(|| unwritable(&self.list.path))
    }
}

impl Drop for Locked<'_> {
    fn drop(&mut self) {
        self.list.unlock();
    }
}

/// Replaces a file whole, or not at all. The caller has made sure that it may.
pub fn write_file(path: &Path, content: impl AsRef<[u8]>) -> Result<()> {
    disk::write_atomically(path, content.as_ref()).with_context(|| unwritable(path))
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
