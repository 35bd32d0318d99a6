//! The files in which a node leaves its result, or says why it has none.

use std::io::Write;
use std::path::{Path, PathBuf};

use qdpj_core::limits;
use qdpj_formats::InputError;
use qdpj_formats::text::read_bytes;
use qdpj_proto::v1::Outcome;
use serde::{Deserialize, Serialize};

use super::{checkpoints, disk};

/// Where a node that was started by hand writes its result, beside its configuration.
pub const RESULT_FILE: &str = "result.json";
/// Where a node writes why it has failed.
pub const FAILURE_FILE: &str = "failure.txt";
/// The last line of that file. It tells a node's file from any other of the same name.
const FAILURE_SIGNATURE: &str = "\n\nWritten by qdpj-node, which removes it at its next start.\n";
const RESULT_FORMAT: u32 = 1;

#[derive(Serialize, Deserialize)]
struct ResultFile {
    format: u32,
    #[serde(flatten)]
    outcome: Outcome,
    /// This field of the outcome is left out of checkpoints, and so has to be stored separately.
    #[serde(default)]
    stalled_seconds: f64,
}

/// A result could not be saved. The message holds x, so that the solve is not lost.
#[derive(Debug, thiserror::Error)]
#[error("cannot write {path}: {cause}; free some space and start the node again. Its x is {x:?}")]
pub(crate) struct WriteError {
    path: PathBuf,
    cause: std::io::Error,
    x: Vec<f64>,
}

pub(crate) fn write_result(path: &Path, outcome: &Outcome) -> Result<(), WriteError> {
    let file = ResultFile {
        format: RESULT_FORMAT,
        outcome: outcome.clone(),
        stalled_seconds: outcome.stalled_seconds,
    };
    write_durably(path, &file).map_err(|cause| WriteError {
        path: path.into(),
        cause,
        x: file.outcome.x,
    })
}

fn write_durably(path: &Path, file: &ResultFile) -> std::io::Result<()> {
    disk::write_atomically(path, &serde_json::to_vec(file)?)?;
    // The checkpoints are removed next, so the result's folder entry must be on the disk first.
    disk::sync_folder(&path.with_file_name("."))
}

/// Reads the result of one node.
pub fn read_result(path: &Path) -> Result<Outcome, InputError> {
    // Every field of an outcome has a default, so another program's JSON could parse as one. A real
    // result is told by its node's name.
    match serde_json::from_slice(&read_bytes(path, limits::FILE_BYTES)?) {
        Ok(ResultFile {
            format: RESULT_FORMAT,
            outcome,
            stalled_seconds,
        }) if !outcome.name.is_empty() => Ok(Outcome {
            stalled_seconds,
            ..outcome
        }),
        Ok(ResultFile { format, .. }) if format > RESULT_FORMAT => Err(InputError::in_file(
            path,
            format!(
                "has format {format}, but this qdpj reads format {RESULT_FORMAT}; upgrade qdpj"
            ),
        )),
        _ => Err(InputError::in_file(
            path,
            "is not the result of a node; copy it again from the node's folder",
        )),
    }
}

/// Why a node has failed. It is `None` unless the file exists and a node wrote it.
pub fn read_failure(path: &Path) -> Option<String> {
    let text = String::from_utf8(read_bytes(path, limits::DOCUMENT_BYTES).ok()?).ok()?;
    text.strip_suffix(FAILURE_SIGNATURE).map(String::from)
}

pub(crate) fn remove_failure(path: &Path) {
    if read_failure(path).is_some() {
        let _ = std::fs::remove_file(path);
    }
}

/// Removes what a launcher's node has left in its folder, and nothing else.
pub fn remove_leftovers(folder: &Path) {
    checkpoints::remove_checkpoints(folder);
    remove_failure(&folder.join(FAILURE_FILE));
}

/// Writes why the node has failed. An existing file is someone else's, and is left alone. Nothing
/// is lost then, since the log has the message too.
pub(crate) fn write_failure(path: &Path, error: &impl std::fmt::Display) {
    let text = format!("{error}{FAILURE_SIGNATURE}");
    let _ = std::fs::File::create_new(path).and_then(|mut file| file.write_all(text.as_bytes()));
}
