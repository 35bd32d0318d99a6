//! Writes a node's current data or the current coupling as a table, lays a change's keys over the
//! table, and reads the result.

use std::collections::HashSet;

use qdpj_core::cost::Constraints;
use qdpj_core::problem::Coupling;

use super::draft::Draft;
use super::value::{Keys, Value};
use super::{Result, refuse};
use crate::document::writer::Put;
use crate::problem::Node;
use crate::tables::coupling;
use crate::tables::node_data::{self, Budget, NodeData};
use crate::text::quote;
use crate::topology::{NODE_KEYS, read_node};

/// The files of the current arrays have this prefix, so that they cannot be confused with files
/// that a change names.
const CURRENT: &str = "as it stands: ";

/// Returns a node's data with these keys changed. `budget` holds the charges of the other nodes.
pub(super) fn data(
    name: &str,
    data: &NodeData,
    keys: Keys,
    budget: &mut Budget,
    warnings: &mut Vec<String>,
) -> Result<NodeData> {
    let mut draft = Draft::new(format!("node {}", quote(name)));
    // The whole node is written and read again, since a changed key must also fit the keys that
    // stay. A new `lower` may exceed the old `upper`, for example.
    let mut table = data.write(CURRENT, false, &mut draft.files);
    if let (Some(Value::Object(given)), Some(toml::Value::Table(rows)), Some(current)) = (
        keys.get("constraints"),
        table.get_mut("constraints"),
        &data.terms.constraints,
    ) {
        keep_bounds(rows, current, given);
    }
    draft.merge(&mut table, keys)?;
    draft.read(table, warnings, |table| {
        let table = table.allow(&[node_data::KEYS])?;
        NodeData::read(&table, data.a.rows(), budget)
    })
}

/// Prepares the table of a node's local rows for the `given` keys.
///
/// Local rows are always written with `lower` and `upper`, even if the user gave `equals` or only
/// one bound. Bounds that the user never gave must not conflict with the change.
fn keep_bounds(rows: &mut toml::Table, current: &Constraints, given: &Keys) {
    // A new `equals` replaces both bounds. A null removes them only if they were an equality.
    let is_replaced = match given.get("equals") {
        Some(Value::Null) => current.lower == current.upper,
        equals => equals.is_some(),
    };
    for (key, bound) in [("lower", &current.lower), ("upper", &current.upper)] {
        if is_replaced {
            rows.remove(key);
        } else if bound.iter().all(|value| value.is_infinite()) {
            // A bound that was never given becomes one number, which fits a matrix of any height.
            rows.put_some(key, bound.first().copied());
        }
    }
}

/// Reads a node that joins, and adds its name to `taken`.
pub(super) fn newcomer(
    keys: Keys,
    rows: usize,
    taken: &mut HashSet<String>,
    budget: &mut Budget,
    warnings: &mut Vec<String>,
) -> Result<Node> {
    let mut draft = Draft::new(match keys.name() {
        Some(name) => format!("the newcomer {}", quote(name)),
        None => "a newcomer".into(),
    });
    let mut table = toml::Table::new();
    draft.merge(&mut table, keys)?;
    draft.read(table, warnings, |table| {
        let table = table.allow(&[NODE_KEYS, node_data::KEYS])?;
        read_node(&table, rows, taken, budget)
    })
}

/// Returns the bounds and the names of the shared rows, with these keys changed.
pub(super) fn coupling(
    current: &Coupling,
    names: &[String],
    keys: Keys,
    warnings: &mut Vec<String>,
) -> Result<(Coupling, Vec<String>)> {
    let mut draft = Draft::new("the coupling".into());
    let mut table = toml::Table::new();
    // The current bounds are written as `lower` and `upper`, which cannot stand beside `equals`.
    if !keys.has("equals") {
        for (key, bound) in [("lower", &current.lower), ("upper", &current.upper)] {
            table.put(key, draft.files.vector(&format!("{CURRENT}{key}"), bound));
        }
    }
    table.put_some("names", (!names.is_empty()).then(|| names.to_vec()));
    let rows = current.rows();
    if let Some((key, length)) = wrong_length(&keys, rows) {
        return draft.refuse(format!(
            "{} has length {length}, but there are {rows} rows; give {rows} entries, or one number \
             for all",
            quote(key)
        ));
    }
    draft.merge(&mut table, keys)?;
    // The reader expects a whole topology, and looks for its `[coupling]` table.
    let top = toml::Table::from_iter([("coupling".into(), table.into())]);
    let (coupling, names) =
        draft.read(top, warnings, |top| coupling::read(&top, Ok(Some(rows))))?;
    // `wrong_length` sees only lists. The length of a file is known only now.
    if coupling.rows() != rows {
        let given = coupling.rows();
        return refuse(format!(
            "the coupling: its file has {given} rows, but the nodes have {rows}; give as many"
        ));
    }
    Ok((coupling, names))
}

/// Finds a list whose length is not the number of rows. Without this check, the reader would take
/// that length for the number of rows, and blame the current bounds.
fn wrong_length(keys: &Keys, rows: usize) -> Option<(&str, usize)> {
    keys.iter().find_map(|(key, value)| {
        let items = value.as_list()?;
        let is_flat = items.iter().all(|item| item.as_list().is_none());
        (is_flat && items.len() != rows).then_some((key, items.len()))
    })
}
