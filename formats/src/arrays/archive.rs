//! What `.npz` and `.mat` files share: they hold several arrays by name, and may be compressed.

use std::io::Read;
use std::path::{Path, PathBuf};

use qdpj_core::limits;

use crate::text::{has_extension, quote, suggest};

/// A message lists at most this many of a file's arrays.
const MOST_LISTED: usize = 20;

/// Why a file does not yield the array that is wanted.
#[derive(Debug, thiserror::Error)]
pub(crate) enum ArchiveError {
    #[error("holds no array; save one in it")]
    Empty,
    #[error("holds several arrays ({0}); name one after the file, as in \"FILE:NAME\"")]
    Several(String),
    #[error("holds no array {}; {remedy}", quote(.name))]
    Unknown { name: String, remedy: String },
    #[error("is damaged, or cut short; save it again")]
    Damaged,
    #[error(
        "unpacks to more than the limit of {} MiB; save only what is needed, or save it sparse",
        limits::FILE_BYTES >> 20
    )]
    TooLarge,
}

/// Splits `file.npz:name` or `file.mat:name`. Any other path, and one that exists, is a file alone.
pub fn split_name(path: &Path) -> (PathBuf, Option<&str>) {
    if let Some((file, name)) = path.to_str().and_then(|text| text.rsplit_once(':'))
        && ["npz", "mat"]
            .iter()
            .any(|kind| has_extension(file.as_ref(), kind))
        && !path.exists()
    {
        return (file.into(), Some(name));
    }
    (path.into(), None)
}

/// The place among `names` of the array that is wanted, or else of the only one.
pub(super) fn choose(names: &[&str], wanted: Option<&str>) -> Result<usize, ArchiveError> {
    match (names, wanted) {
        ([], _) => Err(ArchiveError::Empty),
        ([_], None) => Ok(0),
        (_, None) => {
            let listed = names.iter().take(MOST_LISTED).map(|name| quote(name));
            Err(ArchiveError::Several(listed.collect::<Vec<_>>().join(", ")))
        }
        (_, Some(name)) => names.iter().position(|own| *own == name).ok_or_else(|| {
            let remedy = suggest(name, names.iter().copied());
            let name = name.into();
            ArchiveError::Unknown { name, remedy }
        }),
    }
}

/// Counts what is unpacked from one file, since a small one may unpack to any size.
#[derive(Default)]
pub(super) struct Unpacker {
    bytes: u64,
}

impl Unpacker {
    pub fn unpack(&mut self, packed: impl Read) -> Result<Vec<u8>, ArchiveError> {
        let mut bytes = Vec::new();
        let room = limits::FILE_BYTES.saturating_sub(self.bytes);
        let outcome = packed.take(room + 1).read_to_end(&mut bytes);
        self.bytes += outcome.map_err(|_| ArchiveError::Damaged)? as u64;
        if self.bytes > limits::FILE_BYTES {
            return Err(ArchiveError::TooLarge);
        }
        Ok(bytes)
    }
}

/// Expands the `starts` of `count` compressed lines. They may hold at most `room` entries.
pub(super) fn lines_of_entries(starts: &[usize], count: usize, room: usize) -> Option<Vec<usize>> {
    if starts.len() != count + 1 || starts[0] != 0 || !starts.is_sorted() || starts[count] > room {
        return None;
    }
    let lines =
        (0..count).flat_map(|line| std::iter::repeat_n(line, starts[line + 1] - starts[line]));
    Some(lines.collect())
}
