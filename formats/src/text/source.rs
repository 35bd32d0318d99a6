//! Reads a text file, and decodes it whichever encoding and line ends it has.

use std::cell::RefCell;
use std::collections::{HashMap, HashSet};
use std::fmt::Display;
use std::io::Read;
use std::path::{Path, PathBuf};

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::error::{InputError, Result};

/// The first bytes of files that are often given in place of text, and what those files are.
const PACKED: [(&[u8], &str); 3] = [
    (b"PK\x03\x04", "a zip archive or an Excel workbook"),
    (b"\x1f\x8b", "gzip-compressed"),
    (b"MATLAB ", "a MATLAB .mat file"),
];
/// This many bytes are examined to recognize UTF-16 that has no byte-order mark.
const UTF_16_SAMPLE_BYTES: usize = 400;
/// ASCII text in UTF-16 has a zero in every other byte. A file counts as UTF-16 if its zeros are
/// more than this many times as frequent at odd offsets as at even ones, or the reverse.
const UTF_16_ZERO_RATIO: usize = 4;
const BYTE_ORDER_MARK: char = '\u{feff}';
const DOS_END_OF_FILE: char = '\x1a';

/// A decoded text file whose lines end in `\n`, together with the warnings about it.
pub struct Source {
    /// The file from which the text came.
    pub path: PathBuf,
    /// The decoded text.
    pub text: String,
    /// Whether the file was not valid Unicode, so that it was decoded as Windows-1252.
    pub is_guessed: bool,
    /// Whether the text is a problem that a live network has stored. That problem was accepted
    /// once, so it is not refused for its size when it is read again.
    pub(crate) is_stored: bool,
    /// Whether the user wrote this text. If qdpj generated it, errors name no line.
    has_lines: bool,
    warnings: RefCell<Vec<String>>,
    /// Files that the text may refer to by name, and that exist only in memory.
    pub(crate) attached: HashMap<String, Vec<u8>>,
}

/// Whether a path has this extension, in upper or lower case.
pub(crate) fn has_extension(path: &Path, extension: &str) -> bool {
    path.extension()
        .is_some_and(|own| own.eq_ignore_ascii_case(extension))
}

/// Reads a file, and refuses it if it has more than `limit` bytes.
pub fn read_bytes(path: &Path, limit: u64) -> Result<Vec<u8>> {
    let message = match read_within(path, limit) {
        Ok(Some(bytes)) => return Ok(bytes),
        Ok(None) => format!(
            "is larger than the limit of {} MiB for such a file",
            limit >> 20
        ),
        Err(error) => format!("cannot be read: {error}; check the path"),
    };
    Err(InputError::in_file(path, message))
}

/// Reads a file. Returns `None` if it has more than `limit` bytes.
fn read_within(path: &Path, limit: u64) -> std::io::Result<Option<Vec<u8>>> {
    let file = std::fs::File::open(path)?;
    let size = file.metadata()?.len();
    if size > limit {
        return Ok(None);
    }
    let mut bytes = Vec::with_capacity(size as usize);
    // A pipe or a device has no size to check beforehand.
    file.take(limit + 1).read_to_end(&mut bytes)?;
    Ok((bytes.len() as u64 <= limit).then_some(bytes))
}

impl Source {
    /// Reads and decodes a file of at most `limit` bytes.
    pub fn read(path: &Path, limit: u64) -> Result<Self> {
        Self::decode(path, &read_bytes(path, limit)?)
    }

    /// Decodes UTF-8 or UTF-16, with or without a byte-order mark, and else Windows-1252.
    pub fn decode(path: &Path, bytes: &[u8]) -> Result<Self> {
        if let Some((_, kind)) = PACKED.iter().find(|(magic, _)| bytes.starts_with(magic)) {
            return Err(InputError::in_file(
                path,
                format!("is {kind}; unpack it, or save it as plain text"),
            ));
        }
        let encoding = detect_encoding(bytes);
        let (text, _, is_damaged) = encoding.decode(bytes);
        // Any bytes are valid Windows-1252, so only a NUL character reveals a binary file.
        if is_damaged || text.contains('\0') {
            return Err(InputError::in_file(
                path,
                "is not a text file, or is damaged; save it as UTF-8",
            ));
        }
        let text = text
            .trim_start_matches(BYTE_ORDER_MARK)
            .trim_end_matches(DOS_END_OF_FILE);
        Ok(Self {
            is_guessed: encoding == WINDOWS_1252,
            has_lines: true,
            ..Self::standing_for(path, with_unix_line_ends(text))
        })
    }

    /// Wraps a text that qdpj has generated in place of the file at `path`. Errors name that file,
    /// but no line.
    pub(crate) fn standing_for(path: &Path, text: String) -> Self {
        Self {
            path: path.into(),
            text,
            is_guessed: false,
            is_stored: false,
            has_lines: false,
            warnings: RefCell::default(),
            attached: HashMap::new(),
        }
    }

    /// Records a warning about this file, or about a file that it refers to.
    pub(crate) fn warn(&self, warning: impl Display) {
        self.warnings.borrow_mut().push(warning.to_string());
    }

    /// Removes and returns the warnings. Repeats are dropped, since many nodes may name one file.
    pub(crate) fn take_warnings(&self) -> Vec<String> {
        let mut seen = HashSet::new();
        let mut warnings = self.warnings.take();
        warnings.retain(|warning| seen.insert(warning.clone()));
        warnings
    }

    /// Makes an error about a line. Lines are counted from one.
    pub fn error(&self, line: usize, message: impl Display) -> InputError {
        if self.has_lines {
            InputError::in_line(&self.path, line, message)
        } else {
            self.fault(message)
        }
    }

    /// Makes an error about the line that holds the byte at `offset`.
    pub fn error_at(&self, offset: usize, message: impl Display) -> InputError {
        let before = self.text.bytes().take(offset);
        self.error(1 + before.filter(|&byte| byte == b'\n').count(), message)
    }

    /// Makes an error about the file as a whole.
    pub fn fault(&self, message: impl Display) -> InputError {
        InputError::in_file(&self.path, message)
    }

    /// Returns the lines with their numbers, counted from one.
    pub fn lines(&self) -> impl Iterator<Item = (usize, &str)> {
        (1..).zip(self.text.lines())
    }
}

fn detect_encoding(bytes: &[u8]) -> &'static Encoding {
    let [even_zeros, odd_zeros] = [0, 1].map(|parity| {
        let sample = bytes.iter().take(UTF_16_SAMPLE_BYTES).skip(parity);
        sample.step_by(2).filter(|&&byte| byte == 0).count()
    });
    // UTF-16 is tried before UTF-8, because ASCII letters between zeros are valid UTF-8 too.
    match Encoding::for_bom(bytes) {
        Some((encoding, _)) => encoding,
        None if odd_zeros > UTF_16_ZERO_RATIO * even_zeros => UTF_16LE,
        None if even_zeros > UTF_16_ZERO_RATIO * odd_zeros => UTF_16BE,
        None if std::str::from_utf8(bytes).is_ok() => UTF_8,
        None => WINDOWS_1252,
    }
}

fn with_unix_line_ends(text: &str) -> String {
    if !text.contains('\r') {
        return text.into();
    }
    // Python's csv module doubles the carriage return on Windows.
    text.replace("\r\r\n", "\n")
        .replace("\r\n", "\n")
        .replace('\r', "\n")
}
