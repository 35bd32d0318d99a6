//! A node's `cones`, which require that matrix·x + offset lies in some cones.
//!
//! This table says ‖(x₁, x₂)‖ ≤ 5:
//!
//! ```text
//! cones = [{ kind = "second_order", matrix = [[0, 0], [1, 0], [0, 1]], offset = [5, 0, 0] }]
//! ```
//!
//! One table may stack several equal cones, each of which takes the next few rows. An exponential
//! or a power cone takes three rows. A second-order cone takes `size` rows, which by default is
//! all.

use std::mem::discriminant;

use qdpj_core::cost::{Cone, Cones};
use qdpj_core::limits;
use qdpj_core::matrix::Matrix;

use super::Budget;
use super::sizes::{Size, matrix, vector};
use crate::document::writer::{Files, Put, integer, list};
use crate::document::{Field, Table};
use crate::text::Result;

const KEYS: &[&str] = &["kind", "matrix", "offset"];
const EXAMPLE: &str =
    "cones = [{ kind = \"second_order\", matrix = [[0, 0], [1, 0], [0, 1]], offset = [5, 0, 0] }]";

/// The kinds of cones by name. The parameters here are placeholders for `size` and `exponent`.
const KINDS: [(&str, Cone); 3] = [
    ("second_order", Cone::SecondOrder(0)),
    ("exponential", Cone::Exponential),
    ("power", Cone::Power(0.0)),
];

/// Reads all tables of a node's cones, and stacks them into one matrix.
pub(super) fn read(node: &Table, variables: &Size, budget: &mut Budget) -> Result<Option<Cones>> {
    let Some(field) = node.get("cones") else {
        return Ok(None);
    };
    let mut cones = Cones {
        matrix: Matrix::with_columns(variables.count),
        offset: Vec::new(),
        list: Vec::new(),
    };
    // A single table need not be in a list.
    for item in field.as_list().unwrap_or_else(|| vec![field]) {
        let table = item.table()?.allow(&[KEYS, &["size", "exponent"]])?;
        let field = table.require("matrix", EXAMPLE)?;
        let stacked = matrix(&field, variables, &[table.get("offset")])?;
        let rows = stacked.rows();
        // Each table is charged as it is read, since many tables may name the same large file.
        budget.charge_cones(&table, &stacked)?;
        let cone = read_cone(&table, rows)?;
        if rows % cone.size() != 0 {
            return Err(field.error(format!(
                "has {rows} rows, but each of these cones takes {0}; give {0} rows for each cone",
                cone.size()
            )));
        }
        if cones.offset.len() + rows > limits::ROWS {
            let limit = limits::ROWS;
            return Err(field.error(format!(
                "brings the node's cones beyond {limit} rows; split it"
            )));
        }
        let offset = vector(&table, "offset", &Size::rows_of("matrix", &stacked), 0.0)?;
        cones.offset.extend(offset);
        (0..rows).for_each(|row| cones.matrix.push_row(stacked.row(row)));
        cones
            .list
            .extend(std::iter::repeat_n(cone, rows / cone.size()));
    }
    Ok((!cones.list.is_empty()).then_some(cones))
}

/// Reads the kind and the parameter of the cones in a table that has this many `rows`.
fn read_cone(table: &Table, rows: usize) -> Result<Cone> {
    let kind = table.require("kind", EXAMPLE)?.choice(&KINDS)?;
    let stray = match kind {
        Cone::SecondOrder(_) => table.get("exponent"),
        Cone::Exponential => table.get("exponent").or(table.get("size")),
        Cone::Power(_) => table.get("size"),
    };
    if let Some(field) = stray {
        return Err(field.error("is not for this kind of cone; leave it out"));
    }
    let size = table.optional("size", |size| size.count(limits::ROWS))?;
    Ok(match kind {
        Cone::SecondOrder(_) => Cone::SecondOrder(size.unwrap_or(rows.max(1))),
        Cone::Exponential => Cone::Exponential,
        Cone::Power(_) => Cone::Power(exponent(&table.require("exponent", "exponent = 0.5")?)?),
    })
}

fn exponent(field: &Field) -> Result<f64> {
    match field.number()? {
        alpha if alpha > 0.0 && alpha < 1.0 => Ok(alpha),
        alpha => Err(field.error(format!(
            "is {alpha}; give the α of |z| ≤ u^α·v^(1−α), above 0 and below 1"
        ))),
    }
}

/// Writes one table for each run of equal cones.
pub(super) fn write(cones: &Cones, prefix: &str, files: &mut Files) -> toml::Value {
    let mut tables = Vec::new();
    // The cones take consecutive rows of the matrix, and this is the first row of the next run.
    let mut first = 0;
    for run in cones.list.chunk_by(Cone::eq) {
        let rows = first..first + run.len() * run[0].size();
        first = rows.end;
        let stem = format!("{prefix}cones-{}", tables.len() + 1);
        let mut keys = kind_keys(run[0]);
        let matrix = cones.matrix.select_rows(&rows.clone().collect::<Vec<_>>());
        keys.put("matrix", files.matrix(&stem, &matrix));
        let offset = files.sized_vector(&format!("{stem}-offset"), &cones.offset[rows]);
        keys.put("offset", offset);
        tables.push(keys);
    }
    list(tables)
}

fn kind_keys(cone: Cone) -> toml::Table {
    let mut keys = toml::Table::new();
    // Only the variant is compared, since the parameters in `KINDS` are placeholders.
    let kind = KINDS
        .iter()
        .find(|(_, kind)| discriminant(kind) == discriminant(&cone));
    keys.put_some("kind", kind.map(|&(name, _)| name));
    match cone {
        Cone::SecondOrder(size) => keys.put("size", integer(size as u64)),
        Cone::Exponential => {}
        Cone::Power(alpha) => keys.put("exponent", alpha),
    }
    keys
}
