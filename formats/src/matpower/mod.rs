//! MATPOWER cases as problems, with a node for each generator g. Its one variable is its output P_g
//! in MW, from Pmin to Pmax, at a polynomial or piecewise linear cost c_g.
//!
//! **Economic dispatch** ignores the network, and has one shared row:
//!
//! ```text
//! minimize Σ c_g(P_g)   subject to   Σ P_g = Σ demand_k,   demand_k = Pd + Gs at bus k
//! ```
//!
//! **DC optimal power flow** adds an angle θ_k for each bus, as in MATPOWER (Zimmerman,
//! Murillo-Sánchez and Thomas, 2011). For each branch l from bus i to bus j:
//!
//! ```text
//! flow_l = baseMVA · (θ_i − θ_j − shift_l) / (x_l · tap_l)
//! |flow_l| ≤ rateA_l,   ANGMIN_l ≤ θ_i − θ_j ≤ ANGMAX_l
//! at each bus:   generation − demand = the flows that leave it
//! ```
//!
//! No node owns the angles, so they are eliminated. Every flow is then affine in the outputs,
//! flow_l = idle_l + Σ h_lg·P_g, where the h_lg are the power transfer distribution factors. That
//! leaves these shared rows:
//!
//! ```text
//! Σ P_g = Σ demand_k                          for each island
//! lower_l ≤ idle_l + Σ h_lg·P_g ≤ upper_l     for each branch that can reach a limit
//! ```
//!
//! Further reference buses and the user's constraints add a row each. With the multipliers λ of its
//! island's balance and μ_l of the branches' rows, the price at bus k is −λ − Σ μ_l·h_lk.
//!
//! The files follow the data:
//!
//! 1. `matlab/` runs the case file. `saved.rs` first turns a `.mat` file into such a script.
//! 2. `case.rs`, `generator.rs` and `constraints.rs` read its tables through `table.rs`, as
//!    `reading.rs` directs. `unused.rs` warns of what the model leaves out.
//! 3. `network.rs` finds the factors. `couplers.rs` and `corridors.rs` deal with branches that have
//!    no reactance.
//! 4. `rows.rs` makes the shared rows.
//! 5. `answer.rs` turns a solve's result into prices and flows. `changed.rs` does so for a problem
//!    that has changed since it was read.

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

/// The limit is below that of other files, since a case's text is held several times while it runs.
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

/// Whether a file's name is that of a case. Any `.mat` file passes, whatever it holds.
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

/// Reads a case, and makes the problem that `reading` asks for.
pub(crate) fn read(path: &Path, reading: Reading) -> Result<CaseProblem> {
    let source = if is_saved(path) {
        saved::read(path)?
    } else {
        Source::read(path, LARGEST_CASE_BYTES)?
    };
    let script = matlab::run(&source)?;
    // A stored run of that scope left the extensions out, and must stay readable.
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

/// The name of a generator's node.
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
