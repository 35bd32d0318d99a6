//! Lays a change's keys over a table of what stands, and reads the result.

use std::collections::HashSet;
use std::path::Path;

use qdpj_core::problem::Coupling;
use serde_json::Value;

use super::{Keys, Refusal, Result, refuse};
use crate::document::writer::{Files, Put};
use crate::document::{self, Table};
use crate::problem::Node;
use crate::tables::budget::Budget;
use crate::tables::coupling;
use crate::tables::node_data::{self, NodeData};
use crate::text::{self, quote};
use crate::topology::{NODE_KEYS, read_node};

/// What the readers take a change's file to be called. Its paths are relative to the working
/// folder.
const DOCUMENT: &str = "the change";
/// Keeps the arrays that stand apart from any files that a change names.
const STANDING: &str = "as it stands: ";

/// A node's data with these keys changed.
pub(super) fn data(
    name: &str,
    data: &NodeData,
    keys: Keys,
    warnings: &mut Vec<String>,
) -> Result<NodeData> {
    let mut files = Files::default();
    let mut table = data.write(STANDING, false, &mut files);
    let place = format!("node {}", quote(name));
    merge(&mut table, keys).map_err(|refusal| refusal.at(&place))?;
    read(&place, &table, files, warnings, |table| {
        let table = table.allow(&[node_data::KEYS])?;
        NodeData::read(&table, data.a.rows(), &mut Budget::default())
    })
}

/// A node that joins. Its name joins those that are `taken`.
pub(super) fn newcomer(
    keys: Keys,
    rows: usize,
    taken: &mut HashSet<String>,
    warnings: &mut Vec<String>,
) -> Result<Node> {
    let place = match keys.get("name").and_then(Value::as_str) {
        Some(name) => format!("the newcomer {}", quote(name)),
        None => "a newcomer".into(),
    };
    let mut table = toml::Table::new();
    merge(&mut table, keys).map_err(|refusal| refusal.at(&place))?;
    read(&place, &table, Files::default(), warnings, |table| {
        let table = table.allow(&[NODE_KEYS, node_data::KEYS])?;
        read_node(&table, rows, taken, &mut Budget::default())
    })
}

/// The coupling and its rows' names with these keys changed.
pub(super) fn coupling(
    standing: &Coupling,
    names: &[String],
    keys: Keys,
    warnings: &mut Vec<String>,
) -> Result<(Coupling, Vec<String>)> {
    let place = "the coupling";
    let mut files = Files::default();
    let mut table = toml::Table::new();
    if !keys.contains_key("equals") {
        for (key, bound) in [("lower", &standing.lower), ("upper", &standing.upper)] {
            table.put(key, files.vector(&format!("{STANDING}{key}"), bound));
        }
    }
    table.put_some("names", (!names.is_empty()).then(|| names.to_vec()));
    let rows = standing.rows();
    if let Some((key, length)) = wrong_length(&keys, rows) {
        return refuse(format!(
            "{place}: {} has length {length}, but there are {rows} rows; give {rows} entries, or \
             one number for all",
            quote(key)
        ));
    }
    merge(&mut table, keys).map_err(|refusal| refusal.at(place))?;
    let top = toml::Table::from_iter([("coupling".into(), table.into())]);
    let (coupling, names) = read(place, &top, files, warnings, |top| {
        coupling::read(&top, Ok(Some(rows)))
    })?;
    if coupling.rows() != rows {
        let given = coupling.rows();
        return refuse(format!(
            "{place}: its file has {given} rows, but the nodes have {rows}; give as many"
        ));
    }
    Ok((coupling, names))
}

/// The reader would take a list for a new number of rows, and blame those that stand.
fn wrong_length(keys: &Keys, rows: usize) -> Option<(&str, usize)> {
    keys.iter().find_map(|(key, value)| {
        let items = value.as_array()?;
        let is_flat = !items.iter().any(Value::is_array);
        (is_flat && items.len() != rows).then_some((key.as_str(), items.len()))
    })
}

impl Refusal {
    fn at(self, place: &str) -> Self {
        Self(format!("{place}: {self}"))
    }
}

fn read<T>(
    place: &str,
    table: &toml::Table,
    mut files: Files,
    warnings: &mut Vec<String>,
    reader: impl FnOnce(Table) -> text::Result<T>,
) -> Result<T> {
    files.add(DOCUMENT, table.to_string());
    let source = files.into_source(Path::new(""), DOCUMENT);
    let read = document::parse(&source, reader);
    warnings.extend(source.take_warnings());
    read.map_err(|error| Refusal(error.apart_from(&source.path)).at(place))
}

/// An object changes only the keys that it gives, at any depth. A null removes a key.
fn merge(table: &mut toml::Table, keys: Keys) -> Result<()> {
    for (key, value) in keys {
        match (table.get_mut(&key), value) {
            (Some(_), Value::Null) => drop(table.remove(&key)),
            (None, Value::Null) if is_known(&key) => {}
            (Some(toml::Value::Table(inner)), Value::Object(keys)) => merge(inner, keys)?,
            (_, value) => table.put(&key, convert(&key, value)?),
        }
    }
    Ok(())
}

fn is_known(key: &str) -> bool {
    [node_data::KEYS, NODE_KEYS, coupling::KEYS]
        .iter()
        .any(|keys| keys.contains(&key))
}

/// JSON has no infinity, so a null among bounds stands for none.
fn convert(key: &str, value: Value) -> Result<toml::Value> {
    Ok(match value {
        Value::Null if key == "lower" => f64::NEG_INFINITY.into(),
        Value::Null if key == "upper" => f64::INFINITY.into(),
        Value::Null => {
            let key = quote(key);
            return refuse(format!(
                "{key} cannot be null; check the key, or give numbers"
            ));
        }
        Value::Bool(flag) => flag.into(),
        Value::Number(number) => number.as_f64().unwrap_or(f64::NAN).into(),
        Value::String(text) => text.into(),
        Value::Array(items) => {
            let items = items.into_iter().map(|item| convert(key, item));
            toml::Value::Array(items.collect::<Result<_>>()?)
        }
        Value::Object(keys) => {
            let mut table = toml::Table::new();
            merge(&mut table, keys)?;
            table.into()
        }
    })
}
