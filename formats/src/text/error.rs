//! Errors in the user's input, and the wording that they share.

use std::fmt;
use std::path::{Path, PathBuf};

/// A message quotes at most this many characters.
const LONGEST_QUOTE: usize = 60;
/// Only this many characters of a word are compared, which bounds the work of a suggestion.
const LONGEST_COMPARED: usize = 100;
/// Above this Jaro-Winkler similarity, a word is taken for a misspelling of another.
const MISSPELLING: f64 = 0.7;
/// A message lists at most this many choices. With more, it suggests only the nearest one.
const MOST_CHOICES: usize = 20;

/// A fault in the user's input. It is shown as `path:line: what is wrong; what to do`.
///
/// Warnings have the same form, so readers build them from this type too.
#[derive(Debug, thiserror::Error)]
pub struct InputError {
    path: PathBuf,
    line: Option<usize>,
    message: String,
}

pub(crate) type Result<T> = std::result::Result<T, InputError>;

impl InputError {
    /// Makes an error about a file as a whole.
    pub fn in_file(path: &Path, message: impl fmt::Display) -> Self {
        Self {
            path: path.into(),
            line: None,
            message: message.to_string(),
        }
    }

    /// Returns the error as text, and leaves out the file and the line if the file is `path`.
    pub(crate) fn apart_from(&self, path: &Path) -> String {
        match self.path == path {
            true => self.message.clone(),
            false => self.to_string(),
        }
    }

    /// Makes an error about a line of a file. Lines are counted from one.
    pub(crate) fn in_line(path: &Path, line: usize, message: impl fmt::Display) -> Self {
        Self {
            line: Some(line),
            ..Self::in_file(path, message)
        }
    }
}

impl fmt::Display for InputError {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let line = self.line.map(|line| format!(":{line}")).unwrap_or_default();
        write!(out, "{}{line}: {}", self.path.display(), self.message)
    }
}

/// Prepares a user's text for a message: shortens it, quotes it, and escapes control characters.
pub fn quote(text: &str) -> String {
    let short: String = text.chars().take(LONGEST_QUOTE).collect();
    let ellipsis = if short.len() < text.len() { "…" } else { "" };
    // The debug format adds the quotes and the escapes, so a file's text cannot send control
    // sequences to the terminal.
    format!("{short:?}{ellipsis}")
}

/// Lists the first `most` names and counts the rest, as in "a, b and 7 more".
pub fn abridged(mut names: impl Iterator<Item = impl AsRef<str>>, most: usize) -> String {
    let first: Vec<_> = names.by_ref().take(most).collect();
    let first = Vec::from_iter(first.iter().map(AsRef::as_ref)).join(", ");
    match names.count() {
        0 => first,
        more => format!("{first} and {more} more"),
    }
}

/// Returns the remedy for an unknown word: "did you mean …?" if a `known` word is similar, and
/// otherwise the list of known words.
pub fn suggest<'a>(word: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    let known: Vec<&str> = known.into_iter().collect();
    let word: String = word.to_lowercase().chars().take(LONGEST_COMPARED).collect();
    let nearest = known
        .iter()
        .map(|name| (name, strsim::jaro_winkler(&word, &name.to_lowercase())))
        .max_by(|a, b| a.1.total_cmp(&b.1));
    match nearest {
        Some((name, similarity)) if similarity > MISSPELLING || known.len() > MOST_CHOICES => {
            format!("did you mean `{name}`?")
        }
        _ => format!("use one of: {}", known.join(", ")),
    }
}
