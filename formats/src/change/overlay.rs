//! Lays a change's keys over a table of what stands, and reads the result.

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

/// Keeps the arrays that stand apart from any files that a change names.
const STANDING: &str = "as it stands: ";

/// A node's data with these keys changed. The `budget` is that of the other nodes.
pub(super) fn data(
    name: &str,
    data: &NodeData,
    keys: Keys,
    budget: &mut Budget,
    warnings: &mut Vec<String>,
) -> Result<NodeData> {
    let mut draft = Draft::new(format!("node {}", quote(name)));
    let mut table = data.write(STANDING, false, &mut draft.files);
    if let (Some(Value::Object(given)), Some(toml::Value::Table(rows)), Some(standing)) = (
        keys.get("constraints"),
        table.get_mut("constraints"),
        &data.terms.constraints,
    ) {
        keep_bounds(rows, standing, given);
    }
    draft.merge(&mut table, keys)?;
    draft.read(table, warnings, |table| {
        let table = table.allow(&[node_data::KEYS])?;
        NodeData::read(&table, data.a.rows(), budget)
    })
}

/// Local rows are always written with `lower` and `upper`, whichever keys they were given. This
/// leaves of those only what a change has not replaced.
fn keep_bounds(rows: &mut toml::Table, standing: &Constraints, given: &Keys) {
    let is_replaced = match given.get("equals") {
        Some(Value::Null) => standing.lower == standing.upper,
        equals => equals.is_some(),
    };
    for (key, bound) in [("lower", &standing.lower), ("upper", &standing.upper)] {
        if is_replaced {
            rows.remove(key);
        } else if bound.iter().all(|value| value.is_infinite()) {
            // A bound that was never given fits a new matrix of any height.
            rows.put_some(key, bound.first().copied());
        }
    }
}

/// A node that joins. Its name joins those that are `taken`.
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

/// The coupling and its rows' names with these keys changed.
pub(super) fn coupling(
    standing: &Coupling,
    names: &[String],
    keys: Keys,
    warnings: &mut Vec<String>,
) -> Result<(Coupling, Vec<String>)> {
    let mut draft = Draft::new("the coupling".into());
    let mut table = toml::Table::new();
    if !keys.has("equals") {
        for (key, bound) in [("lower", &standing.lower), ("upper", &standing.upper)] {
            table.put(key, draft.files.vector(&format!("{STANDING}{key}"), bound));
        }
    }
    table.put_some("names", (!names.is_empty()).then(|| names.to_vec()));
    let rows = standing.rows();
    if let Some((key, length)) = wrong_length(&keys, rows) {
        return draft.refuse(format!(
            "{} has length {length}, but there are {rows} rows; give {rows} entries, or one number \
             for all",
            quote(key)
        ));
    }
    draft.merge(&mut table, keys)?;
    let top = toml::Table::from_iter([("coupling".into(), table.into())]);
    let (coupling, names) =
        draft.read(top, warnings, |top| coupling::read(&top, Ok(Some(rows))))?;
    if coupling.rows() != rows {
        let given = coupling.rows();
        return refuse(format!(
            "the coupling: its file has {given} rows, but the nodes have {rows}; give as many"
        ));
    }
    Ok((coupling, names))
}

/// The reader would take a list for a new number of rows, and blame those that stand.
fn wrong_length(keys: &Keys, rows: usize) -> Option<(&str, usize)> {
    keys.iter().find_map(|(key, value)| {
        let items = value.as_list()?;
        let is_flat = items.iter().all(|item| item.as_list().is_none());
        (is_flat && items.len() != rows).then_some((key, items.len()))
    })
}
