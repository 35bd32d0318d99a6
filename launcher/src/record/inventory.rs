//! Which files of a folder qdpj wrote. All output goes through here, so that no other file is lost.
//!
//! Before a file is written, its name and a fingerprint of its content go into the folder's
//! [`List`]. Whatever is later found at that name is then one of three things:
//!
//! - It matches a listed fingerprint. The file is qdpj's own, and may be replaced or removed.
//! - It is listed, but differs. The user has edited it, so it is renamed and kept.
//! - It is not listed. The file is the user's, and is never touched.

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

/// Whose file is found at a name.
#[derive(PartialEq)]
enum Ownership {
    Absent,
    Own,
    Edited,
    /// The user's file or link is at this path, which is the name itself or one of its folders.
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
    /// Reads a folder's list. Nothing is written, so the folder need not exist yet.
    pub fn open(folder: &Path) -> Result<Self> {
        let mut list = List::of(folder);
        list.lock()
            .with_context(|| format!("cannot read {}", list.path.display()))?;
        list.unlock();
        // Old folders have no list, so qdpj's files in them are recognized by their content.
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

    /// Whether qdpj wrote the file of this name, even if it has been edited since.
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

    /// Whether a file of the user's already has exactly this name and content. Such a file is used
    /// as it is, and stays the user's.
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
        // The file is listed before it is written, so that no crash leaves a file of qdpj's that
        // looks like the user's.
        write_file(&locked.claim(name, Fingerprint::of(content))?, content)
    }

    /// As [`write`](Self::write), for a file that is replaced too often to list each content.
    pub fn replace(&self, name: &str, content: &[u8]) -> Result<()> {
        let mut locked = self.lock();
        write_file(&locked.claim(name, Fingerprint::Growing)?, content)?;
        // The file is replaced by a rename, which lasts only once its folder is synced.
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
        // Syncing is quicker if all files are written before the first is synced.
        self.write_all("", files)?;
        for path in &paths {
            File::open(path)
                .and_then(|file| file.sync_data())
                .with_context(|| unwritable(path))?;
        }
        let folders: BTreeSet<&Path> = paths.iter().filter_map(|path| path.parent()).collect();
        // A new file's name lasts only once its folder is synced. `sync` does the top folder.
        for folder in folders.into_iter().filter(|&folder| folder != self.folder) {
            disk::sync_folder(folder).with_context(|| unwritable(folder))?;
        }
        self.sync()
    }

    /// Opens a log to add to it.
    pub fn append(&self, name: &str) -> Result<File> {
        let path = self.lock().claim(name, Fingerprint::Growing)?;
        File::options()
            .create(true)
            .append(true)
            .open(&path)
            .with_context(|| unwritable(&path))
    }

    /// Lists the final fingerprint of each file that was still growing, so that a later edit shows.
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

    /// Removes qdpj's files whose names are picked, and the folders that become empty. An edited
    /// file is set aside instead.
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
                // Something of the user's has taken this name. It stays, and so do its folders.
                Ownership::Foreign(_) => continue,
            }
            disk::remove_empty_folders(&self.folder, name);
        }
        locked.list.fingerprints.retain(|name, _| !is_picked(name));
        // With nothing removed, the list is left as it is, or is not made at all.
        if picked.is_empty() {
            Ok(())
        } else {
            locked.save()
        }
    }
}

/// The locked list. While this value lasts, the list is up to date, and no other qdpj process
/// writes in the folder.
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
        // Writing through a link to a folder could change files anywhere.
        for folder in folders.map(|folder| self.folder.join(folder)) {
            if folder.symlink_metadata().is_ok_and(|entry| !entry.is_dir()) {
                return Ownership::Foreign(folder);
            }
        }
        // `symlink_metadata` follows no link, so a link at a listed name counts as the user's.
        let path = self.folder.join(name);
        match (path.symlink_metadata(), self.list.fingerprints.get(name)) {
            (Err(_), _) => Ownership::Absent,
            (Ok(entry), Some(fingerprints)) if entry.is_file() => {
                // An empty file counts as qdpj's own, since a power cut can leave one behind.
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

    /// Makes room for a file, lists it, and returns the path to write it to.
    fn claim(&mut self, name: &str, fingerprint: Fingerprint) -> Result<PathBuf> {
        self.ensure_room(name)?;
        let path = self.folder.join(name);
        if self.ownership(name) == Ownership::Edited {
            set_aside(&path)?;
        }
        // The list lies in the top folder, so that must exist before the file can be listed.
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
    // An earlier edited copy is never replaced.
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

/// Puts `label` before a path's extension, so that the file still opens in the same program.
fn edited_name(path: &Path, label: &str) -> PathBuf {
    match path.extension() {
        Some(extension) => path.with_extension(format!("{label}.{}", extension.to_string_lossy())),
        None => path.with_extension(label),
    }
}
