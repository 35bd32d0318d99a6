//! MATPOWER cases as problems: economic dispatch and DC optimal power flow, a node per generator.

mod answer;
mod case;
mod constructors;
mod expression;
mod network;
mod rows;
mod rules;
mod script;
mod unused;

use std::path::Path;

use qdpj_core::limits;
use qdpj_core::matrix::Matrix;
use qdpj_core::problem::Coupling;

use crate::tables::node_data::NodeData;

use crate::text::{Result, Source, has_extension};

pub use answer::{BusPrice, LimitKind, LineFlow, PowerResult};
use case::Case;
use rows::{Layout, Row};

/// A case's text is held several times over while it runs.
const LARGEST_CASE_BYTES: u64 = limits::FILE_BYTES / 4;

/// Which problem a case stands for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Model {
    /// Generation meets the total demand.
    #[default]
    Dispatch,
    /// Generation meets each island's demand, within the limits of the network.
    DcOpf,
}

impl Model {
    /// Every model, by the name that users give it.
    pub const NAMES: [(&str, Self); 2] = [("dispatch", Self::Dispatch), ("dc-opf", Self::DcOpf)];

    /// The name that users give it.
    pub fn name(self) -> &'static str {
        Self::NAMES[self as usize].0
    }
}

/// Which limits a DC-OPF keeps.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Scope {
    /// All that MATPOWER's keeps.
    Whole,
    WithoutAngleLimits,
    /// The lines' ratings alone. That is the problem of a stored run that names no scope.
    Ratings,
}

/// How a case is made into a problem.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Reading {
    pub model: Model,
    pub scope: Scope,
}

/// What is needed to state an answer in a power system's terms.
#[derive(Debug)]
pub struct Grid {
    /// The case file's text.
    pub text: String,
    pub(crate) reading: Reading,
    case: Case,
    layout: Layout,
}

impl Grid {
    /// The `ignore_angle_limits` of a stored topology. It is left out where the ratings alone give
    /// the same problem, so that a sweep still knows its finished runs of any age by their files.
    pub(crate) fn stored_scope(&self) -> Option<bool> {
        let is_ignoring = self.reading.scope == Scope::WithoutAngleLimits;
        (is_ignoring || self.layout.exceeds_ratings).then_some(is_ignoring)
    }
}

/// The problem that a case stands for.
pub(crate) struct CaseProblem {
    /// A node for each generator in service: its name and its data.
    pub generators: Vec<(String, NodeData)>,
    pub coupling: Coupling,
    pub row_names: Vec<String>,
    pub grid: Grid,
    pub warnings: Vec<String>,
}

pub(crate) fn is_case_file(path: &Path) -> bool {
    has_extension(path, "m")
}

pub(crate) fn read(path: &Path, reading: Reading) -> Result<CaseProblem> {
    let source = Source::read(path, LARGEST_CASE_BYTES)?;
    let script = script::run(&source)?;
    if reading.scope != Scope::Ratings {
        unused::refuse_extensions(&source, &script)?;
    }
    let mut warnings = unused::warnings(&source, &script, reading.model);
    let case = Case::read(&source, &script, reading, &mut warnings)?;
    let (rows, layout) = match reading.model {
        Model::Dispatch => rows::of_dispatch(&case),
        Model::DcOpf => {
            let rules = match reading.scope {
                Scope::Ratings => Vec::new(),
                _ => rules::read(&source, &script, &case, &mut warnings)?,
            };
            rows::of_network(&case, rules).map_err(|error| source.fault(error))?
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
        row_names: rows.into_iter().map(|row| row.name).collect(),
        grid: Grid {
            text: source.text,
            reading,
            case,
            layout,
        },
        warnings,
    })
}

fn node(case: &Case, rows: &[Row], index: usize) -> (String, NodeData) {
    let generator = &case.generators[index];
    let column: Vec<f64> = rows.iter().map(|row| row.factors[index]).collect();
    let data = NodeData {
        a: Matrix::from_rows(rows.len(), 1, &column),
        terms: generator.terms.clone(),
        program: None,
    };
    let bus = case.buses[generator.bus].number;
    (format!("gen{}-bus{bus}", generator.number), data)
}
