//! The `[coupling]` table, which gives the bounds and the names of the shared rows Σ A_i x_i.
//!
//! ```text
//! [coupling]
//! equals = [259.0, 310.0]        # or `lower` and `upper`
//! names = ["noon", "evening"]    # optional
//! ```
//!
//! The bounds' length is the number of shared rows. If every bound is a single number, the nodes'
//! arrays decide the number of rows, and failing that there is one row.

use qdpj_core::limits;
use qdpj_core::problem::Coupling;

use crate::arrays::{Shape, is_empty_range};
use crate::document::array::Array;
use crate::document::writer::{Files, Put};
use crate::document::{Field, Table};
use crate::text::Result;

pub(crate) const KEYS: &[&str] = &["equals", "lower", "upper", "names"];
const BOUND_KEYS: [&str; 3] = ["equals", "lower", "upper"];

/// Reads the rows' bounds and their names. The list of names may be empty.
///
/// `rows_of_nodes` is the number of rows that the nodes' arrays imply. It is an error if a node's
/// matrix has no certain reading without that number.
pub(crate) fn read(
    top: &Table,
    rows_of_nodes: Result<Option<usize>>,
) -> Result<(Coupling, Vec<String>)> {
    if top.get("coupling").is_none() {
        let message = "has no [coupling] table; add one, with a line such as equals = [259.0]";
        return Err(top.source.fault(message));
    }
    let table = top.section("coupling", KEYS)?;
    // The doubtful matrix will be read with the coupling's length, so that length must be certain.
    // Otherwise the matrix's own error is reported.
    let rows_of_nodes = rows_of_nodes.or_else(|doubt| {
        let mut bounds = BOUND_KEYS.into_iter().filter_map(|key| table.get(key));
        let rows = bounds.find_map(|field| Array::sure_length(&field));
        rows.map(Some).ok_or(doubt)
    })?;
    let coupling = read_ranges(&table, rows_of_nodes)?;
    let names = read_names(&table, coupling.rows())?;
    Ok((coupling, names))
}

fn read_ranges(table: &Table, rows_of_nodes: Option<usize>) -> Result<Coupling> {
    // The nodes' number of rows is only a hint here, which tells a file's header from its data. The
    // bounds' own length takes precedence below.
    let equals = table.optional("equals", |field| {
        Array::read(field, Shape::Vector(rows_of_nodes))
    })?;
    let lower = table.optional("lower", |field| Array::read_bounds(field, rows_of_nodes))?;
    let upper = table.optional("upper", |field| Array::read_bounds(field, rows_of_nodes))?;
    // Errors that concern several bounds point at the first one that is given.
    let Some(first) = BOUND_KEYS.into_iter().find_map(|key| table.get(key)) else {
        return Err(table.error("[coupling] is empty; give `equals`, or `lower` and `upper`"));
    };
    if equals.is_some() && (lower.is_some() || upper.is_some()) {
        return Err(first.error(
            "cannot stand beside `lower` or `upper`; for a mix, give equal bounds on the equality \
             rows",
        ));
    }
    let length = [&equals, &lower, &upper]
        .into_iter()
        .flatten()
        .find_map(Array::length);
    let rows = length.or(rows_of_nodes).unwrap_or(1);
    if rows > limits::ROWS {
        return Err(first.error(format!(
            "has {rows} rows, beyond the limit of {}",
            limits::ROWS
        )));
    }
    let reason = format!("the coupling has {rows} rows");
    // A bound that is not given has the value `absent` in every row.
    let per_row = |key, bound: Option<Array>, absent| match table.get(key).zip(bound) {
        Some((field, bound)) => bound.into_vector(&field, rows, &reason),
        None => Ok(vec![absent; rows]),
    };
    let coupling = match equals {
        Some(_) => Coupling::equals(per_row("equals", equals, 0.0)?),
        None => Coupling {
            lower: per_row("lower", lower, f64::NEG_INFINITY)?,
            upper: per_row("upper", upper, f64::INFINITY)?,
        },
    };
    for (row, (&lower, &upper)) in (1..).zip(coupling.lower.iter().zip(&coupling.upper)) {
        if is_empty_range(lower, upper) {
            return Err(first.error(format!(
                "leaves row {row} no value: it must lie from {lower} to {upper}; swap or correct \
                 the bounds"
            )));
        }
    }
    Ok(coupling)
}

fn read_names(table: &Table, rows: usize) -> Result<Vec<String>> {
    let names = table.each("names", Field::string)?;
    match table.get("names") {
        Some(field) if names.len() != rows => Err(field.error(format!(
            "has {} names, but the coupling has {rows} rows; give one for each",
            names.len()
        ))),
        _ => Ok(names),
    }
}

/// Writes the table. Long vectors go into `files`, under names that start with `prefix`.
pub(crate) fn write(
    coupling: &Coupling,
    names: &[String],
    prefix: &str,
    files: &mut Files,
) -> toml::Table {
    let Coupling { lower, upper } = coupling;
    let bounds = if lower == upper {
        vec![("equals", lower)]
    } else {
        vec![("lower", lower), ("upper", upper)]
    };
    let mut keys = toml::Table::new();
    for (key, values) in bounds {
        let stem = format!("{prefix}coupling-{key}");
        // Equal entries are not shortened to one number, since the length gives the number of rows.
        keys.put(key, files.vector(&stem, values));
    }
    if !names.is_empty() {
        keys.put("names", names.to_vec());
    }
    keys
}
