//! Typed access to a TOML file, with errors that name the line.
//!
//! [`parse`] gives a reader the top [`Table`]. The reader asks a table for a [`Field`], which is a
//! key with its value, and asks the field for the type that it needs:
//!
//! ```text
//! let solver = top.section("solver", &["gamma", "seed"])?;
//! let gamma = solver.read_or("gamma", Field::number, 1.0)?;
//! ```
//!
//! Every value remembers its position, so a check that comes long after parsing can still name the
//! line. Unknown keys are refused, since they are usually misspelt. `array` reads values that are
//! vectors or matrices, and `writer` writes documents.

pub(crate) mod array;
pub(crate) mod writer;

use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;
use std::time::Duration;

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use crate::arrays::split_name;
use crate::text::names::{self, split_address};
use crate::text::units::parse_duration;
use crate::text::{InputError, Result, Source, quote, suggest};

/// The newest format of topologies and bundles.
pub(crate) const FORMAT: u64 = 1;
/// Floats below this limit, which is just under 2^53, represent whole numbers exactly.
const LARGEST_WHOLE_FLOAT: f64 = 9e15;

/// A TOML table within a file.
#[derive(Clone, Copy)]
pub(crate) struct Table<'a> {
    pub source: &'a Source,
    entries: &'a DeTable<'a>,
    /// Where the table starts in the file's text.
    offset: usize,
}

/// A key and its value. Each item of a list is a field too, under the list's key.
#[derive(Clone, Copy)]
pub(crate) struct Field<'a> {
    pub source: &'a Source,
    key: &'a str,
    value: &'a Spanned<DeValue<'a>>,
}

/// Parses a file and hands its top table to `read`.
pub(crate) fn parse<T>(source: &Source, read: impl FnOnce(Table) -> Result<T>) -> Result<T> {
    // Unlike `toml::Table`, this tree keeps the position of every key and value in the text.
    let entries = DeTable::parse(&source.text).map_err(|error| syntax_error(source, &error))?;
    let table = Table {
        source,
        entries: entries.get_ref(),
        offset: 0,
    };
    // The format is checked first, since a newer file would otherwise fail on some unknown key.
    if let Some(field) = table.get("format") {
        let format = field.integer()?;
        if format > FORMAT {
            return Err(field.error(format!(
                "is {format}, but this qdpj reads format {FORMAT}; upgrade qdpj"
            )));
        }
    }
    read(table)
}

fn syntax_error(source: &Source, error: &toml::de::Error) -> InputError {
    let offset = error.span().map_or(0, |span| span.start);
    let rest = source.text.get(offset..).unwrap_or_default();
    let near = rest.lines().next().unwrap_or_default();
    // Word processors replace straight quotes by these.
    let remedy = if near.contains(['“', '”', '‘', '’']) {
        "use straight quotes"
    } else {
        "correct the TOML"
    };
    let problem = error.message().trim();
    source.error_at(offset, format!("{problem} at {}; {remedy}", quote(near)))
}

impl<'a> Table<'a> {
    /// Makes an error at the table's first line.
    pub fn error(&self, message: impl Display) -> InputError {
        self.source.error_at(self.offset, message)
    }

    /// Refuses any key that is not in one of the lists.
    pub fn allow(self, lists: &[&[&str]]) -> Result<Self> {
        let known = lists.iter().copied().flatten().copied();
        for key in self.entries.keys() {
            let name: &str = key.get_ref();
            if !known.clone().any(|allowed| allowed == name) {
                let message = format!("unknown key {}; {}", quote(name), suggest(name, known));
                return Err(self.source.error_at(key.span().start, message));
            }
        }
        Ok(self)
    }

    pub fn get(&self, key: &'a str) -> Option<Field<'a>> {
        self.entries.get(key).map(|value| Field {
            source: self.source,
            key,
            value,
        })
    }

    /// Returns a key that must be present. If it is absent, the error shows the `example`.
    pub fn require(&self, key: &'a str, example: &str) -> Result<Field<'a>> {
        self.get(key)
            .ok_or_else(|| self.error(format!("`{key}` is missing; add it, as in {example}")))
    }

    /// Reads a key that may be absent.
    pub fn optional<T>(
        &self,
        key: &'a str,
        read: impl FnOnce(&Field<'a>) -> Result<T>,
    ) -> Result<Option<T>> {
        self.get(key).as_ref().map(read).transpose()
    }

    /// Reads a key, or gives `default` if it is absent.
    pub fn read_or<T>(
        &self,
        key: &'a str,
        read: impl FnOnce(&Field<'a>) -> Result<T>,
        default: T,
    ) -> Result<T> {
        Ok(self.optional(key, read)?.unwrap_or(default))
    }

    /// Reads each entry of a list that may be absent.
    pub fn each<T>(
        &self,
        key: &'a str,
        read: impl FnMut(&Field<'a>) -> Result<T>,
    ) -> Result<Vec<T>> {
        self.list(key)?.iter().map(read).collect()
    }

    /// Returns a table within this one, which may hold only the given keys. An absent table reads
    /// as an empty one, so that all its keys take their defaults.
    pub fn section(&self, key: &'a str, keys: &[&str]) -> Result<Self> {
        // A `Table` only borrows its entries, so the empty ones must outlive this call.
        static EMPTY: LazyLock<DeTable> = LazyLock::new(DeTable::new);
        let entries = &EMPTY;
        self.read_or(key, Field::table, Self { entries, ..*self })?
            .allow(&[keys])
    }

    /// Returns the entries of a list. An absent list reads as an empty one.
    pub fn list(&self, key: &'a str) -> Result<Vec<Field<'a>>> {
        Ok(self.optional(key, Field::list)?.unwrap_or_default())
    }
}

impl<'a> Field<'a> {
    /// Makes an error that starts with the key. `problem` continues the sentence, as in "is empty".
    pub fn error(&self, problem: impl Display) -> InputError {
        let message = format!("`{}` {problem}", self.key);
        self.source.error_at(self.value.span().start, message)
    }

    fn must_be(&self, kind: &str) -> InputError {
        let given = self.source.text.get(self.value.span()).unwrap_or_default();
        self.error(format!(
            "must be {kind}, not {}",
            quote(given.trim_matches('"'))
        ))
    }

    pub fn as_text(&self) -> Option<&'a str> {
        self.value.get_ref().as_str()
    }

    pub fn text(&self) -> Result<&'a str> {
        self.as_text().ok_or_else(|| self.must_be("text in quotes"))
    }

    pub fn string(&self) -> Result<String> {
        self.text().map(String::from)
    }

    /// Reads a text that is valid as the name of a node or a run.
    pub fn name(&self) -> Result<String> {
        names::check(self.text()?).map_err(|error| self.error(error))?;
        self.string()
    }

    pub fn flag(&self) -> Result<bool> {
        let flag = self.value.get_ref().as_bool();
        flag.ok_or_else(|| self.must_be("true or false"))
    }

    /// Reads an integer or a float. It may be infinite, but not NaN.
    pub fn number(&self) -> Result<f64> {
        let number = match self.value.get_ref() {
            // The parser leaves an integer as its digits, with a radix such as 16 for `0xff`.
            DeValue::Integer(value) => i128::from_str_radix(value.as_str(), value.radix())
                .ok()
                .map(|value| value as f64),
            DeValue::Float(value) => value.as_str().parse().ok(),
            _ => None,
        };
        number
            .filter(|number| !number.is_nan())
            .ok_or_else(|| self.must_be("a number (NaN is none)"))
    }

    /// Reads a whole number that is not negative. It may be written as a float, such as `1e5`.
    pub fn integer(&self) -> Result<u64> {
        let integer = match self.value.get_ref() {
            DeValue::Integer(value) => u64::from_str_radix(value.as_str(), value.radix()).ok(),
            // TOML's integers end at 2^63. A seed may be larger, and is then written as text.
            DeValue::String(digits) => digits.parse().ok(),
            _ => self.number().ok().and_then(whole_number),
        };
        integer.ok_or_else(|| self.must_be("a whole number, 0 or more"))
    }

    /// Reads a whole number from 1 to `limit`.
    pub fn count(&self, limit: usize) -> Result<usize> {
        let count = self.integer()?;
        if !(1..=limit as u64).contains(&count) {
            return Err(self.must_be(&format!("from 1 to the limit of {limit}")));
        }
        Ok(count as usize)
    }

    pub fn duration(&self) -> Result<Duration> {
        self.parsed(parse_duration)
    }

    /// Reads an address of the form `host:port`.
    pub fn address(&self) -> Result<String> {
        self.parsed(|text| split_address(text).map(|_| text.into()))
    }

    /// Reads the value with a parser of text. A number is converted to text first.
    pub fn parsed<T, E: Display>(
        &self,
        parse: impl FnOnce(&str) -> std::result::Result<T, E>,
    ) -> Result<T> {
        let text = match self.as_text() {
            Some(text) => text.into(),
            None => self.number()?.to_string(),
        };
        parse(&text).map_err(|problem| self.error(format!("is {}: {problem}", quote(&text))))
    }

    /// Reads one of the names in `choices`, and returns the value that goes with it.
    pub fn choice<T: Copy>(&self, choices: &[(&str, T)]) -> Result<T> {
        let text = self.text()?;
        if let Some(&(_, value)) = choices.iter().find(|(name, _)| *name == text) {
            return Ok(value);
        }
        let remedy = suggest(text, choices.iter().map(|(name, _)| *name));
        Err(self.error(format!("is {}, which is unknown; {remedy}", quote(text))))
    }

    pub fn as_list(&self) -> Option<Vec<Self>> {
        let items = self.value.get_ref().as_array()?;
        Some(items.iter().map(|value| Self { value, ..*self }).collect())
    }

    pub fn list(&self) -> Result<Vec<Self>> {
        match self.value.get_ref() {
            // The usual cause is `[node]` in place of `[[node]]`.
            DeValue::Table(_) => Err(self.error(format!(
                "must be a list; write [[{}]] with double brackets",
                self.key
            ))),
            _ => self
                .as_list()
                .ok_or_else(|| self.must_be("a list in square brackets")),
        }
    }

    pub fn table(&self) -> Result<Table<'a>> {
        let DeValue::Table(entries) = self.value.get_ref() else {
            return Err(self.must_be("a table"));
        };
        Ok(Table {
            source: self.source,
            entries,
            offset: self.value.span().start,
        })
    }

    /// Reads the path of a file that must exist. It is relative to the TOML file, and may end in
    /// `:NAME` to pick one of the file's arrays.
    pub fn path(&self) -> Result<PathBuf> {
        let folder = self.source.path.parent().unwrap_or(Path::new(""));
        let path = folder.join(self.text()?);
        // The path is returned with its `:NAME`, which only the test for existence leaves out.
        if split_name(&path).0.exists() {
            return Ok(path);
        }
        // A backslash is legal in a Unix file name, so it counts as a separator only as a fallback.
        let from_windows = folder.join(self.text()?.replace('\\', "/"));
        if split_name(&from_windows).0.exists() {
            return Ok(from_windows);
        }
        Err(self.error(format!(
            "names the file {}, which does not exist; paths are relative to this file",
            quote(&path.to_string_lossy())
        )))
    }
}

fn whole_number(number: f64) -> Option<u64> {
    let is_whole = number.fract() == 0.0 && (0.0..LARGEST_WHOLE_FLOAT).contains(&number);
    is_whole.then_some(number as u64)
}
