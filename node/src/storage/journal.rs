//! `live.bin`, the file in which a live node without a launcher keeps its journal.

use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use qdpj_core::limits::STORED_BYTES;
use qdpj_formats::InputError;
use qdpj_formats::bundle::Bundle;
use qdpj_formats::text::read_bytes;

use super::disk::{sync_folder, write_atomically};
use crate::engine::Fault;
use crate::engine::live::journal::{Journal, JournalStore};

const FILE: &str = "live.bin";

struct Folder(PathBuf);

impl JournalStore for Folder {
    fn keep(&mut self, bytes: &[u8]) -> Result<(), Fault> {
        let path = self.0.join(FILE);
        // Unlike a checkpoint, the journal backs a promise to the operator. So the rename must be
        // on the disk too before this returns.
        let written = write_atomically(&path, bytes).and_then(|()| sync_folder(&self.0));
        written.map_err(|error| {
            let path = path.display();
            Fault(format!(
                "cannot write {path}: {error}; check the node's free space"
            ))
        })
    }

    fn now(&self) -> Duration {
        SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()
    }
}

/// Opens the journal of the node in this folder. A file that is damaged or another node's is an
/// error, and is never replaced.
pub(crate) fn open(folder: &Path, bundle: &Bundle) -> Result<Journal, InputError> {
    let path = folder.join(FILE);
    // A link whose target is missing must give an error, and not pass for a node with no journal.
    let kept = match path.symlink_metadata() {
        Ok(_) => Some(read_bytes(&path, STORED_BYTES as u64)?),
        Err(_) => None,
    };
    let store = Box::new(Folder(folder.into()));
    Journal::new(bundle.clone(), kept.as_deref(), store).map_err(|reason| {
        let message = format!(
            "cannot be used, since {reason}; restore it and node.toml, or move it away at all \
             nodes to begin anew"
        );
        InputError::in_file(&path, message)
    })
}
