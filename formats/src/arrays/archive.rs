//! What `.npz` and `.mat` files share: they hold several arrays by name, and may be compressed.

use std::io::Read;
use std::path::{Path, PathBuf};

use qdpj_core::limits;

use super::error::{ArrayError, Result};
use crate::text::{has_extension, quote, suggest};

/// A message lists at most this many of a file's arrays.
const MOST_LISTED: usize = 20;

/// Splits `file.npz:name` or `file.mat:name` into the file and the array's name. A path that exists
/// is never split, since a file's name may contain a colon.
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

/// Returns the index in `names` of the wanted array. If no name is given, there must be only one.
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

/// Decompresses the parts of one file, and limits their total size. A small compressed file can
/// otherwise fill all memory.
#[derive(Default)]
pub(super) struct Unpacker {
    bytes: u64,
}

impl Unpacker {
    pub fn unpack(&mut self, packed: impl Read) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        let room = limits::FILE_BYTES.saturating_sub(self.bytes);
        // One byte more than the limit is read, to find out whether the data exceeds it.
        let outcome = packed.take(room + 1).read_to_end(&mut bytes);
        self.bytes += outcome.map_err(|_| ArrayError::Damaged)? as u64;
        if self.bytes > limits::FILE_BYTES {
            return Err(ArrayError::UnpacksTooLarge);
        }
        Ok(bytes)
    }
}

/// Returns the row of each entry of a matrix in compressed-row form, or the column in
/// compressed-column form. `starts` gives the first entry of each of the `count` rows or columns,
/// and then the end. For example, `[0, 2, 2, 3]` gives `[0, 0, 2]`.
///
/// Returns `None` if `starts` is malformed, or claims more than `room` entries.
pub(super) fn lines_of_entries(starts: &[usize], count: usize, room: usize) -> Option<Vec<usize>> {
    // These checks keep the differences below from underflowing, and bound what is allocated.
    if starts.len() != count + 1 || starts[0] != 0 || !starts.is_sorted() || starts[count] > room {
        return None;
    }
    let lines =
        (0..count).flat_map(|line| std::iter::repeat_n(line, starts[line + 1] - starts[line]));
    Some(lines.collect())
}
