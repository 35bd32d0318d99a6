//! The temporary TOML document through which a change passes the topology's readers.
//!
//! A TOML value takes hundreds of bytes while it is parsed. So long arrays are attached to the
//! document as `.npy` files in memory, and the number of other values is limited.

use std::path::Path;

use qdpj_core::limits;

use super::value::{Keys, Value};
use super::{Result, refuse};
use crate::arrays::npy;
use crate::document::writer::{Files, Put};
use crate::document::{self, Table};
use crate::tables::{coupling, node_data};
use crate::text::{self, quote};
use crate::topology::NODE_KEYS;

/// The file name of the document. It has no folder, so paths in a change are relative to the
/// working directory.
const DOCUMENT: &str = "the change";
/// Arrays of up to this many numbers stay in the document, where errors can quote them.
const LONGEST_INLINE: usize = 1000;
/// This leaves room to name the largest allowed number of rows, and for a few short arrays.
const MOST_VALUES: usize = limits::ROWS + 10 * LONGEST_INLINE;

/// The document for one node or for the coupling, while it is put together.
pub(super) struct Draft {
    /// What the document is about, such as `node "coal"`. Every error starts with this.
    place: String,
    pub files: Files,
    /// How many values the change has put into the document.
    values: usize,
}

impl Draft {
    pub fn new(place: String) -> Self {
        Self {
            place,
            files: Files::default(),
            values: 0,
        }
    }

    pub fn refuse<T>(&self, problem: impl std::fmt::Display) -> Result<T> {
        refuse(format!("{}: {problem}", self.place))
    }

    /// Lays the change's `keys` over a table. An object changes only the keys that it gives, at any
    /// depth. A null removes a key.
    pub fn merge(&mut self, table: &mut toml::Table, keys: Keys) -> Result<()> {
        for (key, value) in keys.0 {
            match (table.get_mut(&key), value) {
                (Some(_), Value::Null) => drop(table.remove(&key)),
                // Removing an absent key does nothing. An unknown key is refused below, as a likely
                // typo.
                (None, Value::Null) if is_known(&key) => {}
                (Some(toml::Value::Table(inner)), Value::Object(keys)) => {
                    self.merge(inner, keys)?
                }
                // Any other value replaces the old one whole. In particular, lists are never
                // merged.
                (_, value) => table.put(&key, self.convert(&key, value)?),
            }
        }
        Ok(())
    }

    /// Converts a JSON value to TOML. A long array becomes the name of an attached file.
    fn convert(&mut self, key: &str, value: Value) -> Result<toml::Value> {
        self.values += 1;
        if self.values > MOST_VALUES {
            return self.refuse(format!(
                "{} holds too many values that are no array of numbers; give all rows of a matrix \
                 the same length, and stack cones of a kind in one table",
                quote(key)
            ));
        }
        // This takes every number, and every null that stands for an infinite bound.
        if let Some(number) = number(key, &value) {
            return Ok(number.into());
        }
        if let Some(content) = as_long_array(key, &value) {
            // Errors about the file begin with its name, so the name shows the key. The count makes
            // it unique.
            let name = format!("`{key}` (array {})", self.values);
            self.files.add(name.clone(), content);
            return Ok(name.into());
        }
        Ok(match value {
            Value::Null | Value::Number(_) => {
                let key = quote(key);
                return self.refuse(format!(
                    "{key} cannot be null; check the key, or give numbers"
                ));
            }
            Value::Flag(flag) => flag.into(),
            Value::Text(text) => String::from(text).into(),
            Value::List(items) => {
                // The items inherit the list's key, so that a null among bounds is recognized.
                let items = items.into_iter().map(|item| self.convert(key, item));
                toml::Value::Array(items.collect::<Result<_>>()?)
            }
            Value::Object(keys) => {
                let mut table = toml::Table::new();
                self.merge(&mut table, keys)?;
                table.into()
            }
        })
    }

    /// Writes the table as text, and hands it to one of the topology's readers.
    pub fn read<T>(
        mut self,
        table: toml::Table,
        warnings: &mut Vec<String>,
        reader: impl FnOnce(Table) -> text::Result<T>,
    ) -> Result<T> {
        self.files.add(DOCUMENT, table.to_string());
        // The table is freed before its text is parsed, so that the two trees never coexist.
        drop(table);
        let source = std::mem::take(&mut self.files).into_source(Path::new(""), DOCUMENT);
        let read = document::parse(&source, reader);
        warnings.extend(source.take_warnings());
        // The user has never seen this document, so its name is left out of errors.
        read.or_else(|error| self.refuse(error.apart_from(&source.path)))
    }
}

fn is_known(key: &str) -> bool {
    [node_data::KEYS, NODE_KEYS, coupling::KEYS]
        .iter()
        .any(|keys| keys.contains(&key))
}

/// Returns a value as a number, if it is one. JSON has no infinity, so a null within `lower` or
/// `upper` stands for no bound.
fn number(key: &str, value: &Value) -> Option<f64> {
    match (value, key) {
        (Value::Number(number), _) => Some(*number),
        (Value::Null, "lower") => Some(f64::NEG_INFINITY),
        (Value::Null, "upper") => Some(f64::INFINITY),
        _ => None,
    }
}

/// Returns the `.npy` file of a value, if the value is a long vector or a large matrix.
fn as_long_array(key: &str, value: &Value) -> Option<Vec<u8>> {
    let items = value.as_list()?;
    // A vector has no width, and is written as one column.
    let width = items.first()?.as_list().map(<[Value]>::len);
    let columns = width.unwrap_or(1);
    if items.len() * columns <= LONGEST_INLINE {
        return None;
    }
    // A ragged matrix, or an entry that is no number, gives `None`. The value then stays in the
    // document, for the readers to judge.
    let mut numbers = Vec::new();
    for item in items {
        let row = match width {
            Some(width) => item.as_list().filter(|row| row.len() == width)?,
            None => std::slice::from_ref(item),
        };
        for entry in row {
            numbers.push(number(key, entry)?);
        }
    }
    Some(npy::write(items.len(), columns, &numbers))
}
