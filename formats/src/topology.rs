//! Reads a topology file or a MATPOWER case into a validated problem.

use std::collections::{BTreeMap, HashMap};
use std::path::{Path, PathBuf};

use qdpj_core::graph::Graph;
use qdpj_core::limits;
use qdpj_core::problem::{Consensus, Coupling, Settings};
use serde::{Deserialize, Serialize};

use crate::budget::Budget;
use crate::document::{self, Field, Table};
use crate::graphs::{self, Kind};
use crate::link::{self, LinkModel};
use crate::matpower::{self, Model, Reading, Scope};
use crate::node_data::{self, NodeData};
use crate::problem::{Node, Origin, Problem};
use crate::text::{InputError, Result, Source, quote, suggest};
use crate::{exchange, names, shared};

const TOP_KEYS: &[&str] = &[
    "format", "solver", "coupling", "node", "graph", "problem", "links", "link",
];
const NODE_KEYS: &[&str] = &["name", "out", "address", "listen", "ssh"];
const GRAPH_KEYS: &[&str] = &["kind", "out_degree", "file", "seed"];
const GENERATOR_KEYS: &[&str] = &["generate", "nodes", "variables", "rows", "seed"];
const CASE_KEYS: &[&str] = &["matpower", "model", "ignore_angle_limits"];
const DEFAULT_OUT_DEGREE: usize = 3;

/// The keys of each table of a topology file, by the table's name.
pub fn keys() -> [(&'static str, Vec<&'static str>); 7] {
    [
        ("", TOP_KEYS.into()),
        ("solver", shared::SOLVER_KEYS.into()),
        ("coupling", shared::COUPLING_KEYS.into()),
        ("node", [NODE_KEYS, node_data::KEYS].concat()),
        ("graph", GRAPH_KEYS.into()),
        ("problem", [GENERATOR_KEYS, CASE_KEYS].concat()),
        ("links", link::KEYS.into()),
    ]
}

/// A graph, by its kind or its file.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum GraphChoice {
    /// Generated.
    Kind(Kind),
    /// Read.
    File(PathBuf),
}

/// What the command line says in place of the file.
#[derive(Clone, Debug, Default)]
#[allow(missing_docs, reason = "each is the file's key of the same name")]
pub struct Overrides {
    pub graph: Option<GraphChoice>,
    pub model: Option<Model>,
    pub ignore_angle_limits: bool,
    pub consensus: Option<Consensus>,
    pub rho: Option<Option<f64>>,
    pub delta: Option<Option<f64>>,
    pub gamma: Option<f64>,
    pub tau: Option<f64>,
    pub tolerance: Option<f64>,
    pub max_iterations: Option<u64>,
    pub iterations: Option<u64>,
    pub seed: Option<u64>,
    pub link_model: LinkModel,
}

impl Overrides {
    /// The settings, with these in place of theirs.
    pub fn apply(&self, file: Settings) -> Settings {
        Settings {
            consensus: self.consensus.unwrap_or(file.consensus),
            rho: self.rho.unwrap_or(file.rho),
            delta: self.delta.unwrap_or(file.delta),
            gamma: self.gamma.unwrap_or(file.gamma),
            tau: self.tau.or(file.tau),
            tolerance: self.tolerance.unwrap_or(file.tolerance),
            max_iterations: self.max_iterations.unwrap_or(file.max_iterations),
            iterations: self.iterations.or(file.iterations),
            seed: self.seed.unwrap_or(file.seed),
        }
    }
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
    has_extension(path, "toml") || has_extension(path, "m")
}

fn has_extension(path: &Path, extension: &str) -> bool {
    path.extension()
        .is_some_and(|own| own.eq_ignore_ascii_case(extension))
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
            "this run was started without the case's angle limits, further reference buses and user \
             constraints, and goes on without them; run the case anew for MATPOWER's answer"
                .into(),
        );
    }
    Ok(stored)
}

/// Reads a problem, be its graph strongly connected or not.
pub fn load(path: &Path, overrides: &Overrides) -> Result<Loaded> {
    load_with(path, overrides, Scope::Whole)
}

fn load_with(path: &Path, overrides: &Overrides, default_scope: Scope) -> Result<Loaded> {
    let source = match has_extension(path, "m") {
        true => Source {
            path: path.into(),
            text: String::new(),
            is_guessed: false,
        },
        false => Source::read(path, limits::DOCUMENT_BYTES)?,
    };
    document::parse(&source, |top| {
        let top = top.allow(&[TOP_KEYS])?;
        let settings = overrides.apply(shared::read_settings(&top)?);
        let mut problem = read_nodes(&top, overrides, default_scope, settings)?;
        if source.is_guessed {
            problem.warnings.push(format!(
                "{} is not UTF-8 and was read as Windows-1252; if names look wrong, save it as UTF-8",
                path.display()
            ));
        }
        let disconnection = connect(&top, overrides.graph.as_ref(), &mut problem)?;
        read_link_models(&top, overrides.link_model, &mut problem)?;
        Ok(Loaded {
            problem,
            disconnection,
        })
    })
}

/// How to read a case, by the options and else by the `[problem]` table that names it.
fn case_reading(
    table: Option<Table>,
    overrides: &Overrides,
    default_scope: Scope,
) -> Result<Reading> {
    let key = |key| table.and_then(|table| table.get(key));
    let model = key("model")
        .map(|field| field.choice(&Model::NAMES))
        .transpose()?;
    let is_ignoring = key("ignore_angle_limits")
        .map(|field| field.flag())
        .transpose()?;
    let scope = match overrides
        .ignore_angle_limits
        .then_some(true)
        .or(is_ignoring)
    {
        Some(true) => Scope::WithoutAngleLimits,
        Some(false) => Scope::Whole,
        None => default_scope,
    };
    Ok(Reading {
        model: overrides.model.or(model).unwrap_or_default(),
        scope,
    })
}

fn read_nodes(
    top: &Table,
    overrides: &Overrides,
    default_scope: Scope,
    settings: Settings,
) -> Result<Problem> {
    let problem = |Parts {
                       nodes,
                       coupling,
                       row_names,
                       origin,
                       warnings,
                   }| Problem {
        nodes,
        graph: Graph::ring(0),
        coupling,
        row_names,
        settings: settings.clone(),
        link_model: LinkModel::default(),
        link_models: BTreeMap::new(),
        origin,
        warnings,
    };
    if has_extension(&top.source.path, "m") {
        return matpower::read(
            &top.source.path,
            case_reading(None, overrides, default_scope)?,
        )
        .map(problem);
    }
    let generated = top.section("problem", &[GENERATOR_KEYS, CASE_KEYS].concat())?;
    if let (Some(_), Some(other)) = (generated, top.get("node").or(top.get("coupling"))) {
        return Err(
            other.error("cannot stand beside [problem], which makes the nodes and the coupling; keep one of them")
        );
    }
    if let Some((table, case)) = generated.and_then(|table| Some((table, table.get("matpower")?))) {
        let reading = case_reading(Some(table.allow(&[CASE_KEYS])?), overrides, default_scope)?;
        return matpower::read(&case.path()?, reading).map(problem);
    }
    let for_cases = [
        ("--model", overrides.model.is_some()),
        ("--ignore-angle-limits", overrides.ignore_angle_limits),
    ];
    if let Some((option, _)) = for_cases.iter().find(|option| option.1) {
        return Err(top.source.fault(format!(
            "is no MATPOWER case, so {option} does not apply; leave it out"
        )));
    }
    generated
        .map_or_else(
            || read_node_tables(top),
            |table| generate(&table, settings.seed),
        )
        .map(problem)
}

/// A problem without its graph and settings.
pub(crate) struct Parts {
    pub nodes: Vec<Node>,
    pub coupling: Coupling,
    pub row_names: Vec<String>,
    pub origin: Origin,
    pub warnings: Vec<String>,
}

fn generate(table: &Table, seed: u64) -> Result<Parts> {
    table
        .allow(&[GENERATOR_KEYS])?
        .require(
            "generate",
            "generate = \"exchange\" or matpower = \"case118.m\"",
        )?
        .choice(&[("exchange", ())])?;
    let size = |key, limit, default| {
        Ok(table
            .optional(key, |field| field.count(limit))?
            .unwrap_or(default))
    };
    let (nodes, variables, rows) = (
        size("nodes", limits::NODES, 100)?,
        size("variables", limits::DENSE_VARIABLES, 100)?,
        size("rows", limits::ROWS, 120)?,
    );
    if nodes * (variables + 1) * (rows.max(variables) + 8) > limits::NUMBERS {
        return Err(table.error(format!(
            "the problem would hold more than the limit of {} numbers; lower `nodes`, `variables` or `rows`",
            limits::NUMBERS
        )));
    }
    Budget::default().charge_products(table, (nodes * rows * variables * variables) as u64)?;
    let seed = table.optional("seed", Field::integer)?.unwrap_or(seed);
    let nodes = (0..nodes)
        .map(|node| {
            Node::new(
                format!("n{node}"),
                exchange::data(node, variables, rows, seed),
            )
        })
        .collect();
    let (coupling, origin) = (
        Coupling::equals(vec![0.0; variables]),
        Origin::Exchange { rows, seed },
    );
    Ok(Parts {
        nodes,
        coupling,
        row_names: Vec::new(),
        origin,
        warnings: Vec::new(),
    })
}

fn read_node_tables(top: &Table) -> Result<Parts> {
    let tables: Vec<Table> = top
        .list("node")?
        .iter()
        .map(|node| node.table()?.allow(&[NODE_KEYS, node_data::KEYS]))
        .collect::<Result<_>>()?;
    if tables.is_empty() {
        return Err(top.source.fault(
            "has no nodes; add a [[node]] table for each, or a [problem] table (`qdpj example three-nodes` shows one)",
        ));
    }
    if let Some(extra) = tables.get(limits::NODES) {
        return Err(extra.error(format!(
            "this is one node more than the limit of {}",
            limits::NODES
        )));
    }
    let (coupling, row_names) = shared::read_coupling(top, node_data::implied_rows(&tables))?;
    let mut budget = Budget::default();
    let mut warnings = Vec::new();
    let mut taken = std::collections::HashSet::new();
    let read = |table: &Table| {
        let field = table.require("name", "name = \"coal\"")?;
        let name = field.text()?;
        if let Some(fault) = names::fault(name).or_else(|| {
            (!taken.insert(name.to_string())).then(|| {
                format!(
                    "is {}, as an earlier node's is; give each its own",
                    quote(name)
                )
            })
        }) {
            return Err(field.error(fault));
        }
        let address = |key| {
            table.optional(key, |field| {
                field.parsed(|text| names::split_address(text).map(|_| text.to_string()))
            })
        };
        let ssh = table.optional("ssh", |field| field.text().map(String::from))?;
        Ok(Node {
            name: name.into(),
            data: NodeData::read(table, coupling.rows(), &mut budget, &mut warnings)?,
            address: address("address")?,
            listen: address("listen")?,
            ssh,
        })
    };
    let nodes = tables.iter().map(read).collect::<Result<_>>()?;
    Ok(Parts {
        nodes,
        coupling,
        row_names,
        origin: Origin::Nodes,
        warnings,
    })
}

/// Finds nodes by name.
struct Directory<'a>(HashMap<&'a str, usize>, &'a [Node]);

impl<'a> Directory<'a> {
    fn new(nodes: &'a [Node]) -> Self {
        Self(
            nodes
                .iter()
                .enumerate()
                .map(|(index, node)| (&node.name[..], index))
                .collect(),
            nodes,
        )
    }

    fn find(&self, field: &Field) -> Result<usize> {
        let name = field.text()?;
        let unknown = || {
            field.error(format!(
                "names {}, which is no node; {}",
                quote(name),
                suggest(name, self.1.iter().map(|node| &node.name[..]))
            ))
        };
        self.0.get(name).copied().ok_or_else(unknown)
    }
}

/// Gives the problem its graph. Returns who cannot reach whom, if anyone.
fn connect(
    top: &Table,
    choice: Option<&GraphChoice>,
    problem: &mut Problem,
) -> Result<Option<InputError>> {
    let directory = Directory::new(&problem.nodes);
    let tables: Vec<Table> = top
        .list("node")?
        .iter()
        .map(Field::table)
        .collect::<Result<_>>()?;
    let mut listed = Vec::new();
    for (from, table) in tables.iter().enumerate() {
        for to in table.list("out")? {
            listed.push((from, directory.find(&to)?));
        }
    }
    let out_list = tables.iter().find_map(|table| table.get("out"));
    let section = top.section("graph", GRAPH_KEYS)?;
    if let (Some(out), Some(_)) = (out_list, section) {
        return Err(
            out.error("cannot stand beside a [graph] table; keep the `out` lists or the table")
        );
    }
    let key = |key| section.and_then(|table| table.get(key));
    let own = match (key("kind"), key("file")) {
        (Some(kind), Some(_)) => {
            return Err(kind.error("cannot stand beside `file`; keep one of them"));
        }
        (Some(kind), None) => Some(GraphChoice::Kind(kind.choice(&Kind::NAMES)?)),
        (None, file) => file
            .map(|file| file.path())
            .transpose()?
            .map(GraphChoice::File),
    };
    let out_degree =
        key("out_degree").map_or(Ok(DEFAULT_OUT_DEGREE), |field| field.count(limits::NODES))?;
    let seed = key("seed").map_or(Ok(problem.settings.seed), |field| field.integer())?;
    let names: Vec<&str> = problem.nodes.iter().map(|node| &node.name[..]).collect();
    let generate = |kind: Kind| {
        kind.generate(names.len(), out_degree, seed)
            .map_err(|fault| top.source.fault(fault))
    };
    let choice = choice.or(own.as_ref());
    problem.graph = match choice {
        Some(GraphChoice::File(path)) => graphs::read(path)?
            .matched_to(&names)
            .map_err(|fault| InputError::in_file(path, fault))?,
        Some(GraphChoice::Kind(kind)) => generate(*kind)?,
        None if out_list.is_some() => Graph::new(names.len(), listed),
        None => generate(Kind::Random)?,
    };
    Ok(
        graphs::disconnection(&problem.graph, &names).map(|(from, message)| {
            match (choice, tables.get(from)) {
                (Some(GraphChoice::File(path)), _) => InputError::in_file(path, message),
                (_, Some(table)) => table.error(message),
                _ => top.source.fault(message),
            }
        }),
    )
}

fn read_link_models(top: &Table, given: LinkModel, problem: &mut Problem) -> Result<()> {
    problem.link_model = given.or(top
        .section("links", link::KEYS)?
        .as_ref()
        .map(LinkModel::read)
        .transpose()?
        .unwrap_or_default());
    let directory = Directory::new(&problem.nodes);
    for table in top.list("link")? {
        let table = table.table()?.allow(&[&["from", "to"], link::KEYS])?;
        let end = |key| directory.find(&table.require(key, "from = \"coal\", to = \"gas\"")?);
        let (from, to) = (end("from")?, end("to")?);
        if !problem.graph.outgoing(from).contains(&to) {
            return Err(table.error(
                "the graph has no such link; add it to the `out` list, or remove this [[link]]",
            ));
        }
        problem
            .link_models
            .insert((from, to), given.or(LinkModel::read(&table)?));
    }
    Ok(())
}
