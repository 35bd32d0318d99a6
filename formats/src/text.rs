//! Reads files as people have them, and says where in them a fault lies.

use std::fmt;
use std::io::Read;
use std::path::{Path, PathBuf};

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

/// A fault in the user's input: where it is, what is wrong, and what to do.
#[derive(Debug, thiserror::Error)]
pub struct InputError {
    path: PathBuf,
    line: Option<usize>,
    message: String,
}

pub(crate) type Result<T> = std::result::Result<T, InputError>;

impl InputError {
    /// A fault of a file as a whole.
    pub fn in_file(path: &Path, message: impl Into<String>) -> Self {
        Self {
            path: path.into(),
            line: None,
            message: message.into(),
        }
    }
}

impl fmt::Display for InputError {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let line = self.line.map(|line| format!(":{line}")).unwrap_or_default();
        write!(out, "{}{line}: {}", self.path.display(), self.message)
    }
}

/// A decoded text file whose lines end in `\n`.
pub struct Source {
    /// Where it came from.
    pub path: PathBuf,
    /// Its text.
    pub text: String,
    /// Whether it is no Unicode, and was taken for Windows-1252.
    pub is_guessed: bool,
}

/// A file's bytes, if there are at most `limit`.
pub fn read_bytes(path: &Path, limit: u64) -> Result<Vec<u8>> {
    let unreadable = |error: std::io::Error| {
        InputError::in_file(path, format!("cannot be read: {error}; check the path"))
    };
    let too_large = || {
        InputError::in_file(
            path,
            format!(
                "is larger than the limit of {} MiB for such a file",
                limit >> 20
            ),
        )
    };
    let file = std::fs::File::open(path).map_err(unreadable)?;
    let size = file.metadata().map_err(unreadable)?.len();
    if size > limit {
        return Err(too_large());
    }
    let mut bytes = Vec::with_capacity(size as usize);
    // A pipe or a device has no size to check beforehand.
    file.take(limit + 1)
        .read_to_end(&mut bytes)
        .map_err(unreadable)?;
    if bytes.len() as u64 > limit {
        Err(too_large())
    } else {
        Ok(bytes)
    }
}

impl Source {
    /// Reads and decodes a file of at most `limit` bytes.
    pub fn read(path: &Path, limit: u64) -> Result<Self> {
        Self::decode(path, &read_bytes(path, limit)?)
    }

    /// Decodes UTF-8 or UTF-16, with or without a byte-order mark, and else Windows-1252.
    pub fn decode(path: &Path, bytes: &[u8]) -> Result<Self> {
        let packed = [
            (&b"PK\x03\x04"[..], "a zip archive or an Excel workbook"),
            (b"\x1f\x8b", "gzip-compressed"),
            (b"MATLAB ", "a MATLAB .mat file"),
        ];
        if let Some((_, kind)) = packed.iter().find(|(magic, _)| bytes.starts_with(magic)) {
            return Err(InputError::in_file(
                path,
                format!("is {kind}; unpack it, or save it as plain text"),
            ));
        }
        let zeros = |parity| {
            bytes
                .iter()
                .take(400)
                .skip(parity)
                .step_by(2)
                .filter(|&&byte| byte == 0)
                .count()
        };
        let encoding = match Encoding::for_bom(bytes) {
            Some((encoding, _)) => encoding,
            None if zeros(1) > 4 * zeros(0) => UTF_16LE,
            None if zeros(0) > 4 * zeros(1) => UTF_16BE,
            None if std::str::from_utf8(bytes).is_ok() => UTF_8,
            None => WINDOWS_1252,
        };
        let (text, _, is_damaged) = encoding.decode(bytes);
        if is_damaged || text.contains('\0') {
            return Err(InputError::in_file(
                path,
                "is not a text file, or is damaged; save it as UTF-8",
            ));
        }
        let text = text.trim_start_matches('\u{feff}').trim_end_matches('\x1a');
        let text = if text.contains('\r') {
            text.replace("\r\r\n", "\n")
                .replace("\r\n", "\n")
                .replace('\r', "\n")
        } else {
            text.into()
        };
        Ok(Self {
            path: path.into(),
            text,
            is_guessed: encoding == WINDOWS_1252,
        })
    }

    /// A fault in a line, counted from one.
    pub fn error(&self, line: usize, message: impl Into<String>) -> InputError {
        InputError {
            path: self.path.clone(),
            line: Some(line),
            message: message.into(),
        }
    }

    /// A fault at a byte of the text.
    pub fn error_at(&self, offset: usize, message: impl Into<String>) -> InputError {
        self.error(
            1 + self
                .text
                .bytes()
                .take(offset)
                .filter(|&byte| byte == b'\n')
                .count(),
            message,
        )
    }

    /// A fault of the file as a whole.
    pub fn fault(&self, message: impl Into<String>) -> InputError {
        InputError::in_file(&self.path, message)
    }

    /// The lines with their numbers.
    pub fn lines(&self) -> impl Iterator<Item = (usize, &str)> {
        (1..).zip(self.text.lines())
    }
}

/// Users' text for a message: quoted, short, and with no control characters.
pub fn quote(text: &str) -> String {
    let short: String = text.chars().take(60).collect();
    format!(
        "{short:?}{}",
        if short.len() < text.len() { "…" } else { "" }
    )
}

/// "did you mean …?" if one of `known` is near to `word`, and else the list to choose from.
pub fn suggest<'a>(word: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    let known: Vec<&str> = known.into_iter().collect();
    let word: String = word.to_lowercase().chars().take(100).collect();
    let likeness = |candidate: &&str| strsim::jaro_winkler(&word, &candidate.to_lowercase());
    match known
        .iter()
        .copied()
        .max_by(|a, b| likeness(a).total_cmp(&likeness(b)))
    {
        Some(nearest) if likeness(&nearest) > 0.7 || known.len() > 20 => {
            format!("did you mean `{nearest}`?")
        }
        _ => format!("use one of: {}", known.join(", ")),
    }
}
