//! Reads a topology file or a MATPOWER case into a validated [`Problem`].
//!
//! A topology is a TOML file that describes a whole problem:
//!
//! ```text
//! [coupling]
//! equals = [259.0]
//!
//! [[node]]
//! name = "coal"
//! quadratic = 0.086
//! linear = 20
//! out = ["gas"]
//!
//! [[node]]
//! name = "gas"
//! quadratic = 0.5
//! out = ["coal"]
//! ```
//!
//! The file is read in three steps. First come the `[solver]` settings. Then `nodes` makes the
//! nodes and the shared rows, either from tables as above or from a `[problem]` table, which names
//! a case or the paper's benchmark (`exchange`). Last, `network` makes the graph and the models of
//! its links. In every step, the command line's [`Overrides`] take precedence over the file.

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

/// Returns the keys of each table of a topology file, by the table's name. A test compares them
/// with the published schema.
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
    /// An error that names two nodes without a path, unless the graph is strongly connected.
    pub disconnection: Option<InputError>,
}

/// Whether a file is a topology or a case, as opposed to a graph file.
pub fn is_problem_file(path: &Path) -> bool {
    has_extension(path, "toml") || matpower::holds_case(path)
}

impl Loaded {
    fn connected(self) -> Result<Problem> {
        self.disconnection.map_or(Ok(self.problem), Err)
    }
}

/// Reads a problem, and refuses it unless its graph is strongly connected.
pub fn read(path: &Path, overrides: &Overrides) -> Result<Problem> {
    load(path, overrides)?.connected()
}

/// Reads the topology in a run folder, as the problem to which its checkpoints belong.
///
/// A stored DC-OPF that lacks the key `ignore_angle_limits` was started with no limits but the
/// lines' ratings. It is read that way again, with a warning if the full case differs.
pub fn read_stored(path: &Path) -> Result<Problem> {
    let mut stored = load_with(path, &Overrides::default(), Scope::Ratings)?.connected()?;
    // The file is read again as a new run would read it. The bounds of the shared rows differ only
    // if the case has limits that the stored run left out.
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

/// Reads the files that [`Problem::to_files`] wrote for a problem of listed nodes, as if they were
/// in `folder`.
pub fn from_files(files: Files, folder: &Path) -> Result<Problem> {
    let mut source = files.into_source(folder, TOPOLOGY_FILE);
    source.is_stored = true;
    from_source(&source, &Overrides::default(), Scope::Whole)?.connected()
}

/// Reads a problem whose graph need not be strongly connected, for commands that only inspect it.
pub fn load(path: &Path, overrides: &Overrides) -> Result<Loaded> {
    load_with(path, overrides, Scope::Whole)
}

/// `default_scope` says which limits of a case to keep, if neither the file nor an option says.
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
    // The settings come first, since their seed is the default for generated data and graphs.
    let settings = overrides.apply(solver::read(top)?);
    let parts = nodes::read(top, overrides, default_scope, settings.seed)?;
    if top.source.is_guessed {
        top.source.warn(format!(
            "{} is not UTF-8 and was read as Windows-1252; if names look wrong, save it as UTF-8",
            top.source.path.display()
        ));
    }
    // The graph comes after the nodes, since its links refer to them by name.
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
        // All readers above have left their warnings in the source, so these are taken last.
        warnings: top.source.take_warnings(),
    };
    Ok(Loaded {
        problem,
        disconnection: network.disconnection,
    })
}
