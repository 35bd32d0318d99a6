//! Reads the links between a problem's nodes, and how slow each link is.
//!
//! The graph comes from the first of these that is given: the command line, the `[graph]` table, or
//! the nodes' `out` lists. Without any of them, a random graph is generated.

use std::collections::{BTreeMap, HashMap};

use qdpj_core::graph::Graph;
use qdpj_core::limits;

use super::overrides::{GraphChoice, Overrides};
use crate::document::{Field, Table};
use crate::graphs::{self, Edges, Kind, Recipe};
use crate::tables::link::{self, LinkModel};
use crate::text::names::composed;
use crate::text::{InputError, Result, quote, suggest};

pub(super) const GRAPH_KEYS: &[&str] = &["kind", "out_degree", "file", "seed", "directed"];
const DEFAULT_OUT_DEGREE: usize = 3;

/// Finds nodes by name.
pub(crate) struct Directory<'a> {
    names: Vec<&'a str>,
    /// The index of each node, both by its name as written and by that name's composed Unicode
    /// form.
    indices: HashMap<String, usize>,
}

impl<'a> Directory<'a> {
    pub fn new(names: Vec<&'a str>) -> Self {
        let by_composed = names.iter().map(|name| composed(name)).zip(0..);
        let as_written = names.iter().map(|&name| name.into()).zip(0..);
        // Later entries replace earlier ones, so an exact name wins over another's composed form.
        let indices = by_composed.chain(as_written).collect();
        Self { names, indices }
    }

    pub fn index_of(&self, name: &str) -> Option<usize> {
        let found = self.indices.get(name);
        found.or_else(|| self.indices.get(&composed(name))).copied()
    }

    /// Says that a name is unknown, and suggests another. The text continues a sentence that starts
    /// with a key.
    pub fn explain_unknown(&self, name: &str) -> String {
        let remedy = suggest(name, self.names.iter().copied());
        format!("names {}, which is no node; {remedy}", quote(name))
    }

    fn find(&self, field: &Field) -> Result<usize> {
        let name = field.text()?;
        self.index_of(name)
            .ok_or_else(|| field.error(self.explain_unknown(name)))
    }
}

/// Reads the `[graph]` table. Returns the graph that it chooses, if any, and the recipe of a random
/// graph with the table's settings.
fn read_graph_table(table: &Table, default_seed: u64) -> Result<(Option<GraphChoice>, Recipe)> {
    let choice = match (table.get("kind"), table.get("file")) {
        (Some(kind), Some(_)) => {
            return Err(kind.error("cannot stand beside `file`; keep one of them"));
        }
        (Some(kind), None) => Some(GraphChoice::Kind(kind.choice(&Kind::NAMES)?)),
        (None, Some(file)) => Some(GraphChoice::File(file.path()?)),
        (None, None) => None,
    };
    let out_degree = table.optional("out_degree", |field| field.count(limits::NODES))?;
    let recipe = Recipe {
        kind: Kind::Random,
        out_degree: out_degree.unwrap_or(DEFAULT_OUT_DEGREE),
        seed: table.read_or("seed", Field::integer, default_seed)?,
        is_undirected: !table.read_or("directed", Field::flag, true)?,
    };
    Ok((choice, recipe))
}

/// A problem's graph.
pub(super) struct Network {
    pub graph: Graph,
    pub recipe: Option<Recipe>,
    /// An error that names two nodes without a path, unless the graph is strongly connected.
    pub disconnection: Option<InputError>,
}

/// Makes the graph that the command line has chosen, or else the file's graph.
pub(super) fn read_graph(
    top: &Table,
    overrides: &Overrides,
    directory: &Directory,
    default_seed: u64,
) -> Result<Network> {
    let node_tables = top.each("node", Field::table)?;
    // The `out` lists are checked even if the command line replaces the graph.
    let listed = listed_links(&node_tables, directory)?;
    let out_list = node_tables.iter().find_map(|table| table.get("out"));
    let table = top.section("graph", GRAPH_KEYS)?;
    // Only `directed` may stand beside `out` lists, since it says how to read them.
    let makes_graph = (GRAPH_KEYS.iter()).any(|&key| key != "directed" && table.get(key).is_some());
    if let Some(out) = out_list.filter(|_| makes_graph) {
        let problem = "cannot stand beside a [graph] table; keep the `out` lists or the table";
        return Err(out.error(problem));
    }
    let (choice, mut recipe) = read_graph_table(&table, default_seed)?;
    recipe.is_undirected |= overrides.edges == Edges::Undirected;
    let edges = match recipe.is_undirected {
        true => Edges::Undirected,
        false => Edges::Directed,
    };
    let names = &directory.names;
    // A recipe is kept only for a generated graph. Its absence later tells a live network that the
    // user chose the links, which must then not be generated anew.
    let recipe = match overrides.graph.as_ref().or(choice.as_ref()) {
        Some(GraphChoice::File(path)) => {
            let file = graphs::read(path, edges)?.matched_to(names)?;
            for warning in &file.warnings {
                top.source.warn(warning);
            }
            return Ok(Network {
                disconnection: file.disconnection(),
                graph: file.graph,
                recipe: None,
            });
        }
        Some(&GraphChoice::Kind(kind)) => Some(Recipe { kind, ..recipe }),
        // One `out` list is enough to make the graph the user's. A node without one then sends to
        // nobody.
        None if out_list.is_some() => None,
        None => Some(recipe),
    };
    let graph = match recipe.map(|recipe| recipe.generate(names.len())) {
        Some(generated) => generated.map_err(|error| top.source.fault(error))?,
        None if edges == Edges::Undirected => graphs::both_ways(&Graph::new(names.len(), listed)),
        None => Graph::new(names.len(), listed),
    };
    // The error points at the table of the node that cannot reach another, if the node has one.
    let disconnection =
        graphs::disconnection(&graph, names).map(|(from, message)| match node_tables.get(from) {
            Some(node) => node.error(message),
            None => top.source.fault(message),
        });
    Ok(Network {
        graph,
        recipe,
        disconnection,
    })
}

/// Returns the links in the nodes' `out` lists.
fn listed_links(node_tables: &[Table], directory: &Directory) -> Result<Vec<(usize, usize)>> {
    let mut links = Vec::new();
    for (from, table) in node_tables.iter().enumerate() {
        for to in table.list("out")? {
            links.push((from, directory.find(&to)?));
        }
    }
    Ok(links)
}

/// Reads the `[[link]]` tables, by source and target. `given` is the command line's model, whose
/// parts override those of every table.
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
