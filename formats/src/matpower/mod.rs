//! MATPOWER cases as problems: economic dispatch and DC optimal power flow, a node per generator.

mod answer;
mod case;
mod changed;
mod constraints;
mod corridors;
mod couplers;
mod generator;
mod matlab;
mod network;
mod reading;
mod rows;
mod saved;
mod table;
mod unused;

use std::path::Path;

use qdpj_core::limits;
use qdpj_core::matrix::Matrix;
use qdpj_core::problem::Coupling;

use crate::arrays::split_name;
use crate::tables::node_data::NodeData;
use crate::text::{Result, Source, has_extension};
pub use answer::{BusPrice, Grid, LimitKind, LineFlow, PowerResult};
use case::Case;
pub use changed::Interpretation;
pub use reading::Model;
pub(crate) use reading::{Reading, Scope};
use rows::Row;

/// A case's text is held several times over while it runs.
const LARGEST_CASE_BYTES: u64 = limits::FILE_BYTES / 4;

/// The problem that a case stands for.
pub(crate) struct CaseProblem {
    /// A node for each generator in service: its name and its data.
    pub generators: Vec<(String, NodeData)>,
    pub coupling: Coupling,
    pub row_names: Vec<String>,
    pub grid: Grid,
    pub warnings: Vec<String>,
}

/// Whether a file is a case by its name, which a `.mat` file of other contents is too.
pub(crate) fn is_case_file(path: &Path) -> bool {
    has_extension(path, "m") || is_saved(path)
}

/// Whether a file is a case, and not a `.mat` file that holds something else.
pub(crate) fn holds_case(path: &Path) -> bool {
    has_extension(path, "m") || (is_saved(path) && saved::holds_case(path))
}

fn is_saved(path: &Path) -> bool {
    has_extension(&split_name(path).0, "mat")
}

pub(crate) fn read(path: &Path, reading: Reading) -> Result<CaseProblem> {
    let source = if is_saved(path) {
        saved::read(path)?
    } else {
        Source::read(path, LARGEST_CASE_BYTES)?
    };
    let script = matlab::run(&source)?;
    if reading.scope != Scope::Ratings {
        unused::refuse_extensions(&source, &script)?;
    }
    let mut warnings = unused::warnings(&source, &script, reading.model);
    let case = Case::read(&source, &script, reading, &mut warnings)?;
    let (rows, layout) = match reading.model {
        Model::Dispatch => rows::of_dispatch(&case),
        Model::DcOpf => {
            let constraints = match reading.scope {
                Scope::Ratings => Vec::new(),
                _ => constraints::read(&source, &script, &case, &mut warnings)?,
            };
            rows::of_network(&case, constraints).map_err(|error| source.fault(error))?
        }
    };
    Ok(CaseProblem {
        generators: (0..case.generators.len())
            .map(|index| node(&case, &rows, index))
            .collect(),
        coupling: Coupling {
            lower: rows.iter().map(|row| row.lower).collect(),
            upper: rows.iter().map(|row| row.upper).collect(),
        },
        row_names: rows.iter().map(|row| row.name.clone()).collect(),
        grid: Grid {
            text: source.text,
            reading,
            case,
            rows,
            layout,
        },
        warnings,
    })
}

fn node(case: &Case, rows: &[Row], index: usize) -> (String, NodeData) {
    let data = NodeData {
        a: column(rows, index),
        terms: case.generators[index].terms.clone(),
        program: None,
    };
    (name(case, index), data)
}

/// Of a generator's node.
fn name(case: &Case, index: usize) -> String {
    let generator = &case.generators[index];
    let bus = case.buses[generator.bus].number;
    format!("gen{}-bus{bus}", generator.number)
}

/// A generator's A_i.
fn column(rows: &[Row], index: usize) -> Matrix {
    let factors: Vec<f64> = rows.iter().map(|row| row.factors[index]).collect();
    Matrix::from_rows(rows.len(), 1, &factors)
}
