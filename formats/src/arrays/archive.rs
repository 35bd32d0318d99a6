//! What `.npz` and `.mat` files share: they hold several arrays by name, and may be compressed.

use std::io::Read;
use std::path::{Path, PathBuf};

use qdpj_core::limits;

use super::error::{ArrayError, Result};
use crate::text::{has_extension, quote, suggest};

/// A message lists at most this many of a file's arrays.
const MOST_LISTED: usize = 20;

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
pub(super) fn choose(names: &[&str], wanted: Option<&str>) -> Result<usize> {
    match (names, wanted) {
        ([], _) => Err(ArrayError::Empty),
        ([_], None) => Ok(0),
        (_, None) => {
            let listed = names.iter().take(MOST_LISTED).map(|name| quote(name));
            Err(ArrayError::Several(listed.collect::<Vec<_>>().join(", ")))
        }
        (_, Some(name)) => names.iter().position(|own| *own == name).ok_or_else(|| {
            let remedy = suggest(name, names.iter().copied());
            let name = name.into();
            ArrayError::Unknown { name, remedy }
        }),
    }
}

/// Counts what is unpacked from one file, since a small one may unpack to any size.
#[derive(Default)]
pub(super) struct Unpacker {
    bytes: u64,
}

impl Unpacker {
    pub fn unpack(&mut self, packed: impl Read) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        let room = limits::FILE_BYTES.saturating_sub(self.bytes);
        let outcome = packed.take(room + 1).read_to_end(&mut bytes);
        self.bytes += outcome.map_err(|_| ArrayError::Damaged)? as u64;
        if self.bytes > limits::FILE_BYTES {
            return Err(ArrayError::UnpacksTooLarge);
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
