//! The links between a problem's nodes: which there are, and how slow.

use std::collections::{BTreeMap, HashMap};

use qdpj_core::graph::Graph;
use qdpj_core::limits;

use super::overrides::GraphChoice;
use crate::document::{Field, Table};
use crate::graphs::{self, Kind};
use crate::tables::link::{self, LinkModel};
use crate::text::{InputError, Result, quote, suggest};

pub(super) const GRAPH_KEYS: &[&str] = &["kind", "out_degree", "file", "seed"];
const DEFAULT_OUT_DEGREE: usize = 3;

/// Finds nodes by name.
pub(super) struct Directory<'a> {
    names: Vec<&'a str>,
    indices: HashMap<&'a str, usize>,
}

impl<'a> Directory<'a> {
    pub fn new(names: Vec<&'a str>) -> Self {
        let indices = names.iter().copied().zip(0..).collect();
        Self { names, indices }
    }

    fn find(&self, field: &Field) -> Result<usize> {
        let name = field.text()?;
        self.indices.get(name).copied().ok_or_else(|| {
            let remedy = suggest(name, self.names.iter().copied());
            field.error(format!("names {}, which is no node; {remedy}", quote(name)))
        })
    }
}

/// What the `[graph]` table says, or would say by default.
struct GraphTable {
    choice: Option<GraphChoice>,
    out_degree: usize,
    seed: u64,
}

impl GraphTable {
    fn read(table: Option<Table>, default_seed: u64) -> Result<Self> {
        let Some(table) = table else {
            return Ok(Self {
                choice: None,
                out_degree: DEFAULT_OUT_DEGREE,
                seed: default_seed,
            });
        };
        let choice = match (table.get("kind"), table.get("file")) {
            (Some(kind), Some(_)) => {
                return Err(kind.error("cannot stand beside `file`; keep one of them"));
            }
            (Some(kind), None) => Some(GraphChoice::Kind(kind.choice(&Kind::NAMES)?)),
            (None, Some(file)) => Some(GraphChoice::File(file.path()?)),
            (None, None) => None,
        };
        let out_degree = table.optional("out_degree", |field| field.count(limits::NODES))?;
        Ok(Self {
            choice,
            out_degree: out_degree.unwrap_or(DEFAULT_OUT_DEGREE),
            seed: table.read_or("seed", Field::integer, default_seed)?,
        })
    }

    fn generate(&self, top: &Table, kind: Kind, nodes: usize) -> Result<Graph> {
        kind.generate(nodes, self.out_degree, self.seed)
            .map_err(|error| top.source.fault(error))
    }
}

/// The graph that the command line has `chosen`, or else the file's. With it comes an error that
/// says who cannot reach whom, if anyone.
pub(super) fn read_graph(
    top: &Table,
    chosen: Option<&GraphChoice>,
    directory: &Directory,
    default_seed: u64,
) -> Result<(Graph, Option<InputError>)> {
    let node_tables = top.each("node", Field::table)?;
    let listed = listed_links(&node_tables, directory)?;
    let out_list = node_tables.iter().find_map(|table| table.get("out"));
    let section = top.section("graph", GRAPH_KEYS)?;
    if let (Some(out), Some(_)) = (out_list, section) {
        let problem = "cannot stand beside a [graph] table; keep the `out` lists or the table";
        return Err(out.error(problem));
    }
    let table = GraphTable::read(section, default_seed)?;
    let names = &directory.names;
    let choice = chosen.or(table.choice.as_ref());
    let graph = match choice {
        Some(GraphChoice::File(path)) => graphs::read(path)?
            .matched_to(names)
            .map_err(|error| InputError::in_file(path, error))?,
        Some(GraphChoice::Kind(kind)) => table.generate(top, *kind, names.len())?,
        None if out_list.is_some() => Graph::new(names.len(), listed),
        None => table.generate(top, Kind::Random, names.len())?,
    };
    let Some((from, message)) = graphs::disconnection(&graph, names) else {
        return Ok((graph, None));
    };
    let disconnection = match (choice, node_tables.get(from)) {
        (Some(GraphChoice::File(path)), _) => InputError::in_file(path, message),
        (_, Some(node)) => node.error(message),
        _ => top.source.fault(message),
    };
    Ok((graph, Some(disconnection)))
}

/// The links in the nodes' `out` lists.
fn listed_links(node_tables: &[Table], directory: &Directory) -> Result<Vec<(usize, usize)>> {
    let mut links = Vec::new();
    for (from, table) in node_tables.iter().enumerate() {
        for to in table.list("out")? {
            links.push((from, directory.find(&to)?));
        }
    }
    Ok(links)
}

/// The model of every link: what the command line has `given`, and else the `[links]` table.
pub(super) fn read_common_model(top: &Table, given: LinkModel) -> Result<LinkModel> {
    match top.section("links", link::KEYS)? {
        Some(table) => Ok(given.or(LinkModel::read(&table)?)),
        None => Ok(given),
    }
}

/// The models of the links that have a `[[link]]` table, by source and target.
pub(super) fn read_single_models(
    top: &Table,
    given: LinkModel,
    directory: &Directory,
    graph: &Graph,
) -> Result<BTreeMap<(usize, usize), LinkModel>> {
    let example = "from = \"coal\", to = \"gas\"";
    let mut models = BTreeMap::new();
    for field in top.list("link")? {
        let table = field.table()?.allow(&[&["from", "to"], link::KEYS])?;
        let from = directory.find(&table.require("from", example)?)?;
        let to = directory.find(&table.require("to", example)?)?;
        if !graph.outgoing(from).contains(&to) {
            return Err(table.error(
                "the graph has no such link; add it to the `out` list, or remove this [[link]]",
            ));
        }
        models.insert((from, to), given.or(LinkModel::read(&table)?));
    }
    Ok(models)
}
