//! Reads a topology file or a MATPOWER case into a validated problem.

mod exchange;
mod network;
mod nodes;
mod overrides;

use std::path::Path;

use qdpj_core::limits;

use crate::document::writer::Files;
use crate::document::{self, Table};
use crate::matpower::{self, Scope};
use crate::problem::{Origin, Problem, TOPOLOGY_FILE};
use crate::tables::link::{self, LinkModel};
use crate::tables::{coupling, node_data, solver};
use crate::text::{InputError, Result, Source, has_extension};
pub(crate) use network::Directory;
use network::GRAPH_KEYS;
use nodes::{CASE_KEYS, GENERATOR_KEYS};
pub(crate) use nodes::{NODE_KEYS, read_node};
pub use overrides::{GraphChoice, Overrides};

const TOP_KEYS: &[&str] = &[
    "format", "solver", "coupling", "node", "graph", "problem", "links", "link",
];

/// The keys of each table of a topology file, by the table's name.
pub fn keys() -> [(&'static str, Vec<&'static str>); 7] {
    [
        ("", TOP_KEYS.into()),
        ("solver", solver::KEYS.into()),
        ("coupling", coupling::KEYS.into()),
        ("node", [NODE_KEYS, node_data::KEYS].concat()),
        ("graph", GRAPH_KEYS.into()),
        ("problem", [GENERATOR_KEYS, CASE_KEYS].concat()),
        ("links", link::KEYS.into()),
    ]
}

/// A problem whose graph may not be strongly connected.
pub struct Loaded {
    /// The problem.
    pub problem: Problem,
    /// Who cannot reach whom, if anyone.
    pub disconnection: Option<InputError>,
}

/// Whether a file is a topology or a case, and so no graph file.
pub fn is_problem_file(path: &Path) -> bool {
    has_extension(path, "toml") || matpower::holds_case(path)
}

impl Loaded {
    fn connected(self) -> Result<Problem> {
        self.disconnection.map_or(Ok(self.problem), Err)
    }
}

/// Reads a problem that can be solved.
pub fn read(path: &Path, overrides: &Overrides) -> Result<Problem> {
    load(path, overrides)?.connected()
}

/// Reads a run folder's topology as the problem that its checkpoints belong to. Without
/// `ignore_angle_limits`, its DC-OPF had no limits but the lines' ratings.
pub fn read_stored(path: &Path) -> Result<Problem> {
    let mut stored = load_with(path, &Overrides::default(), Scope::Ratings)?.connected()?;
    let is_outdated = matches!(stored.origin, Origin::Power(_))
        && !read(path, &Overrides::default())
            .is_ok_and(|afresh| afresh.coupling == stored.coupling);
    if is_outdated {
        stored.warnings.push(
            "this run was started without the case's angle limits, further reference buses and \
             user constraints, and goes on without them; run the case anew for MATPOWER's answer"
                .into(),
        );
    }
    Ok(stored)
}

/// Reads what [`Problem::to_files`] gave for a problem of listed nodes, as if it were in `folder`.
pub fn from_files(files: Files, folder: &Path) -> Result<Problem> {
    let mut source = files.into_source(folder, TOPOLOGY_FILE);
    source.is_stored = true;
    from_source(&source, &Overrides::default(), Scope::Whole)?.connected()
}

/// Reads a problem, be its graph strongly connected or not.
pub fn load(path: &Path, overrides: &Overrides) -> Result<Loaded> {
    load_with(path, overrides, Scope::Whole)
}

fn load_with(path: &Path, overrides: &Overrides, default_scope: Scope) -> Result<Loaded> {
    let source = if matpower::is_case_file(path) {
        // A bare case stands for an empty topology that names it.
        Source::standing_for(path, String::new())
    } else {
        Source::read(path, limits::DOCUMENT_BYTES)?
    };
    from_source(&source, overrides, default_scope)
}

fn from_source(source: &Source, overrides: &Overrides, default_scope: Scope) -> Result<Loaded> {
    document::parse(source, |top| {
        from_table(&top.allow(&[TOP_KEYS])?, overrides, default_scope)
    })
}

fn from_table(top: &Table, overrides: &Overrides, default_scope: Scope) -> Result<Loaded> {
    let settings = overrides.apply(solver::read(top)?);
    let parts = nodes::read(top, overrides, default_scope, settings.seed)?;
    if top.source.is_guessed {
        top.source.warn(format!(
            "{} is not UTF-8 and was read as Windows-1252; if names look wrong, save it as UTF-8",
            top.source.path.display()
        ));
    }
    let directory = Directory::new(parts.nodes.iter().map(|node| &node.name[..]).collect());
    let network = network::read_graph(top, overrides, &directory, settings.seed)?;
    let common_model = LinkModel::read(&top.section("links", link::KEYS)?)?;
    let link_models =
        network::read_single_models(top, overrides.link_model, &directory, &network.graph)?;
    let problem = Problem {
        nodes: parts.nodes,
        graph: network.graph,
        recipe: network.recipe,
        coupling: parts.coupling,
        row_names: parts.row_names,
        settings,
        link_model: overrides.link_model.or(common_model),
        link_models,
        origin: parts.origin,
        warnings: top.source.take_warnings(),
    };
    Ok(Loaded {
        problem,
        disconnection: network.disconnection,
    })
}
