//! The document that the topology's readers are given for one table of a change.
//!
//! A value in TOML takes hundreds of bytes while it is parsed. So long arrays are attached to the
//! document as `.npy` files, and the number of other values is limited.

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

/// What the readers take a change's file to be called. Its paths are relative to the working
/// folder.
const DOCUMENT: &str = "the change";
/// Arrays up to this many numbers stand in the document, where errors can quote them.
const LONGEST_INLINE: usize = 1000;
/// Enough for a name for each of the most rows, and for a few short arrays beside them.
const MOST_VALUES: usize = limits::ROWS + 10 * LONGEST_INLINE;

pub(super) struct Draft {
    /// What it is about, for messages.
    place: String,
    pub files: Files,
    /// How many values the change has put into it.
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

    /// An object changes only the keys that it gives, at any depth. A null removes a key.
    pub fn merge(&mut self, table: &mut toml::Table, keys: Keys) -> Result<()> {
        for (key, value) in keys.0 {
            match (table.get_mut(&key), value) {
                (Some(_), Value::Null) => drop(table.remove(&key)),
                (None, Value::Null) if is_known(&key) => {}
                (Some(toml::Value::Table(inner)), Value::Object(keys)) => {
                    self.merge(inner, keys)?
                }
                (_, value) => table.put(&key, self.convert(&key, value)?),
            }
        }
        Ok(())
    }

    fn convert(&mut self, key: &str, value: Value) -> Result<toml::Value> {
        self.values += 1;
        if self.values > MOST_VALUES {
            return self.refuse(format!(
                "{} holds too many values that are no array of numbers; give all rows of a matrix \
                 the same length, and stack cones of a kind in one table",
                quote(key)
            ));
        }
        if let Some(number) = number(key, &value) {
            return Ok(number.into());
        }
        if let Some(content) = as_long_array(key, &value) {
            // The readers' errors begin with this name.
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

    /// Hands a table to one of the topology's readers.
    pub fn read<T>(
        mut self,
        table: toml::Table,
        warnings: &mut Vec<String>,
        reader: impl FnOnce(Table) -> text::Result<T>,
    ) -> Result<T> {
        self.files.add(DOCUMENT, table.to_string());
        drop(table);
        let source = std::mem::take(&mut self.files).into_source(Path::new(""), DOCUMENT);
        let read = document::parse(&source, reader);
        warnings.extend(source.take_warnings());
        read.or_else(|error| self.refuse(error.apart_from(&source.path)))
    }
}

fn is_known(key: &str) -> bool {
    [node_data::KEYS, NODE_KEYS, coupling::KEYS]
        .iter()
        .any(|keys| keys.contains(&key))
}

/// JSON has no infinity, so a null among bounds stands for none.
fn number(key: &str, value: &Value) -> Option<f64> {
    match (value, key) {
        (Value::Number(number), _) => Some(*number),
        (Value::Null, "lower") => Some(f64::NEG_INFINITY),
        (Value::Null, "upper") => Some(f64::INFINITY),
        _ => None,
    }
}

/// The `.npy` file of a value, if it is a long vector or a large matrix.
fn as_long_array(key: &str, value: &Value) -> Option<Vec<u8>> {
    let items = value.as_list()?;
    let width = items.first()?.as_list().map(<[Value]>::len);
    let columns = width.unwrap_or(1);
    if items.len() * columns <= LONGEST_INLINE {
        return None;
    }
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
