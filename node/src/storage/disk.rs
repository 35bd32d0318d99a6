//! File operations that survive a crash. The launcher uses them too.

use std::fs::File;
use std::io::{Result, Write};
use std::path::{Path, PathBuf};

/// The suffix of a file that is still being written. No other program's file is named so.
pub const PARTIAL_SUFFIX: &str = ".qdpj-partial";

/// Replaces a file so that a reader finds the old content or the new, even after a power cut.
pub fn write_atomically(path: &Path, bytes: &[u8]) -> Result<()> {
    // The partial file lies beside the target, because a rename is atomic only within one file
    // system.
    let mut partial = PathBuf::from(path);
    partial.as_mut_os_string().push(PARTIAL_SUFFIX);
    // A process that was killed may have left a partial file.
    let _ = std::fs::remove_file(&partial);
    let written = write_new(&partial, bytes).and_then(|()| std::fs::rename(&partial, path));
    written.inspect_err(|_| drop(std::fs::remove_file(&partial)))
}

fn write_new(path: &Path, bytes: &[u8]) -> Result<()> {
    let mut file = File::create_new(path)?;
    file.write_all(bytes)?;
    // The content must be on the disk before the rename, or a power cut could leave an empty file.
    file.sync_data()
}

/// Waits until a folder's entries are on the disk. A new or renamed file is safe only after this.
pub fn sync_folder(folder: &Path) -> Result<()> {
    use std::io::ErrorKind::{InvalidInput, PermissionDenied, Unsupported};
    match File::open(folder).and_then(|folder| folder.sync_all()) {
        // Some shared file systems cannot sync a folder, which is no reason to fail.
        Err(error) if matches!(error.kind(), InvalidInput | PermissionDenied | Unsupported) => {
            Ok(())
        }
        synced => synced,
    }
}

/// Removes the folders between `root` and its file `name`, as far as they are empty.
pub fn remove_empty_folders(root: &Path, name: &str) {
    let folders = Path::new(name).ancestors().skip(1);
    // The deepest folder comes first. The last ancestor is the empty path, which would be `root`
    // itself. `remove_dir` leaves a folder alone unless it is empty.
    for folder in folders.filter(|folder| !folder.as_os_str().is_empty()) {
        let _ = std::fs::remove_dir(root.join(folder));
    }
}
