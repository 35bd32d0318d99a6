//! Tar archives, in which files go to Docker and come back. An archive states each file's owner
//! and mode, so neither the user's umask nor the daemon's view of this machine matters.

use std::collections::BTreeSet;
use std::io::{Read, Result};
use std::path::{Component, Path, PathBuf};

use qdpj_formats::Files;
use tar::{Archive, Builder, EntryType, Header};

/// Who owns all files and folders of an archive, and their mode.
#[derive(Clone, Copy)]
pub struct Access {
    pub user: u32,
    pub group: u32,
    pub mode: u32,
}

impl Access {
    /// Root owns the files, and anyone may read and run them.
    pub const PUBLIC: Self = Self {
        user: 0,
        group: 0,
        mode: 0o755,
    };

    fn header(self, kind: EntryType, size: usize) -> Header {
        let mut header = Header::new_gnu();
        header.set_entry_type(kind);
        header.set_uid(self.user.into());
        header.set_gid(self.group.into());
        header.set_mode(self.mode);
        header.set_size(size as u64);
        header
    }
}

pub fn pack(files: &Files, access: Access) -> Result<Vec<u8>> {
    let mut archive = Builder::new(Vec::new());
    let names = files.0.iter().map(|(name, _)| Path::new(name));
    let mut folders: BTreeSet<&Path> = names.flat_map(|name| name.ancestors().skip(1)).collect();
    folders.remove(Path::new(""));
    // Each folder gets an entry of its own, or Docker would choose its owner and mode.
    for folder in folders {
        let mut header = access.header(EntryType::Directory, 0);
        archive.append_data(&mut header, folder, std::io::empty())?;
    }
    for (name, content) in &files.0 {
        let mut header = access.header(EntryType::Regular, content.len());
        archive.append_data(&mut header, name, content.as_slice())?;
    }
    archive.into_inner()
}

/// A plain file from an archive.
pub struct Unpacked {
    pub path: PathBuf,
    pub content: Vec<u8>,
    /// Whether the file was written after it was packed. [`pack`] gives every file the time 0.
    pub is_changed: bool,
}

/// Returns an archive's plain files. Links, and names that lead out of the archive, are left out.
pub fn unpack(archive: &[u8]) -> Result<Vec<Unpacked>> {
    let mut files = Vec::new();
    for entry in Archive::new(archive).entries()? {
        let mut entry = entry?;
        let path = entry.path()?.into_owned();
        let stays_within = path
            .components()
            .all(|part| matches!(part, Component::Normal(_)));
        if entry.header().entry_type().is_file() && stays_within {
            let mut content = Vec::new();
            entry.read_to_end(&mut content)?;
            files.push(Unpacked {
                path,
                content,
                is_changed: entry.header().mtime()? > 0,
            });
        }
    }
    Ok(files)
}
