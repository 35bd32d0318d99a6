//! The communication graph: generated, or read from a file.
//!
//! `kind` generates graphs. [`read`] reads a file, in three steps:
//!
//! 1. A `Format` is chosen by the file's extension, or else by its text. There are GraphML and
//!    GEXF (`xml`), `node_link` JSON, `gml`, `dot`, and plain lists and matrices (`table`).
//! 2. The format's reader gives nodes and edges to a `Builder`, which enforces the limits.
//! 3. The edges become links. A *link* goes one way, so an undirected edge gives two links. Where a
//!    file does not say whether its edges are directed, the user's choice of [`Edges`] decides.
//!
//! A graph file need not use the same names as the problem. `matching` decides which node of the
//! problem each node of the file stands for.

mod dot;
mod format;
mod gml;
mod kind;
mod matching;
mod node_link;
mod table;
mod xml;

use std::path::{Path, PathBuf};

use qdpj_core::graph::Graph;
use qdpj_core::limits;

use crate::arrays::{self, Shape};
use crate::text::{InputError, Result, Source, has_extension, quote};
pub use dot::write as write_dot;
use format::{Builder, Direction, Format};
pub use kind::{Kind, Recipe};

/// The formats, in the order in which they are tried. The last one accepts any text.
const FORMATS: [Format; 6] = [
    xml::FORMAT,
    node_link::FORMAT,
    gml::FORMAT,
    dot::FORMAT,
    table::adjacency_list::FORMAT,
    table::FORMAT,
];
/// Files with these extensions hold only arrays, so they are read as an adjacency matrix.
const ARRAY_EXTENSIONS: [&str; 4] = ["npy", "npz", "mat", "mtx"];

const ROW_TO_COLUMN: &str = "the entry in row i and column j was read as a link from i to j; if \
    a row lists the nodes that i hears from, transpose the matrix";
const ALREADY_DIRECTED: &str = "says which way each edge goes, so it was not read as undirected; \
    change that in the file";

/// How to read the edges whose file does not say which way they go.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Edges {
    /// Each edge is one link, from its source to its target.
    #[default]
    Directed,
    /// Each edge is two links, one in each direction.
    Undirected,
}

/// A graph that was read from a file.
#[derive(Debug)]
pub struct GraphFile {
    /// The links. Nodes are numbered in the order in which the file first mentions them.
    pub graph: Graph,
    /// The unique id of each node.
    pub ids: Vec<String>,
    /// The label of each node, or its id if it has none. Labels need not be unique.
    pub labels: Vec<String>,
    /// What the reader had to assume.
    pub warnings: Vec<String>,
    path: PathBuf,
    is_connected_if_undirected: bool,
}

/// Reads a graph file of any format.
pub fn read(path: &Path, edges: Edges) -> Result<GraphFile> {
    let mut builder = Builder::default();
    let file = arrays::split_name(path).0;
    let source = if ARRAY_EXTENSIONS.iter().any(|own| has_extension(&file, own)) {
        read_array(path, &mut builder)?
    } else {
        let source = Source::read(path, limits::DOCUMENT_BYTES)?;
        (format_of(&source).read)(&source, &mut builder)?;
        source
    };
    if builder.is_too_large {
        return Err(source.fault(format!(
            "has more than the limit of {} nodes or {} links",
            limits::NODES,
            limits::LINKS
        )));
    }
    if builder.ids.is_empty() {
        return Err(source.fault(
            "holds no nodes; give GraphML, GEXF, GML, DOT, node-link JSON, a list of edges or an \
             adjacency matrix",
        ));
    }
    Ok(GraphFile::new(&source, builder, edges))
}

/// Chooses a file's format by its extension, or else by its text.
fn format_of(source: &Source) -> &'static Format {
    let text = source.text.trim_start();
    FORMATS
        .iter()
        .find(|format| {
            format
                .extensions
                .iter()
                .any(|own| has_extension(&source.path, own))
        })
        .or_else(|| FORMATS.iter().find(|format| (format.recognizes)(text)))
        .unwrap_or(&table::FORMAT)
}

/// Reads an adjacency matrix from a file of arrays. Returns a source to which warnings can go.
fn read_array(path: &Path, builder: &mut Builder) -> Result<Source> {
    let source = Source::standing_for(path, String::new());
    let matrix = arrays::read_file(path, Shape::Matrix(None, None))?.matrix;
    if matrix.rows() != matrix.columns() || matrix.entries().any(|entry| !entry.2.is_finite()) {
        return Err(source.fault(format!(
            "holds a {} × {} matrix, but an adjacency matrix is square and finite, with 0 for no \
             link; save one, or a list of edges as text",
            matrix.rows(),
            matrix.columns()
        )));
    }
    builder.is_matrix = true;
    // An array has no names, so each node is called by its index. `matching` pairs them off later.
    for node in 0..matrix.rows() {
        builder.node(&node.to_string());
    }
    // A `Matrix` stores no zeros, so each of its entries is a link.
    for (from, to, _) in matrix.entries() {
        builder.link(from, to, Direction::Unstated);
    }
    Ok(source)
}

impl GraphFile {
    fn new(source: &Source, builder: Builder, edges: Edges) -> Self {
        let nodes = builder.ids.len();
        let directed = Graph::new(nodes, builder.links);
        // The undirected reading is made even if it was not asked for. If only it is connected, the
        // error for a disconnected graph can suggest it.
        let back = builder.unstated.iter().map(|&(from, to)| (to, from));
        let undirected = Graph::new(nodes, directed.links().chain(back));
        let is_connected_if_undirected = undirected.unreachable_pair().is_none();
        let graph = match edges {
            Edges::Directed => directed,
            Edges::Undirected => undirected,
        };
        // In a symmetric graph, the direction in which edges were read makes no difference.
        if both_ways(&graph) != graph {
            match edges {
                Edges::Undirected => source.warn(source.fault(ALREADY_DIRECTED)),
                Edges::Directed if builder.is_matrix => source.warn(source.fault(ROW_TO_COLUMN)),
                Edges::Directed => {}
            }
        }
        Self {
            graph,
            ids: builder.ids,
            labels: builder.labels,
            warnings: source.take_warnings(),
            path: source.path.clone(),
            is_connected_if_undirected,
        }
    }

    /// Renumbers and renames the file's nodes, so that they are the problem's nodes `names`.
    pub(crate) fn matched_to(mut self, names: &[&str]) -> Result<Self> {
        let matched = matching::find(&self, names);
        let (places, account) = matched.map_err(|error| InputError::in_file(&self.path, error))?;
        let account = account.map(|account| InputError::in_file(&self.path, account).to_string());
        self.warnings.extend(account);
        let renumbered = |(from, to)| (places[from], places[to]);
        self.graph = Graph::new(names.len(), self.graph.links().map(renumbered));
        self.ids = names.iter().map(|&name| name.into()).collect();
        self.labels.clone_from(&self.ids);
        Ok(self)
    }

    /// Returns an error that names two nodes without a path, unless the graph is strongly
    /// connected.
    pub fn disconnection(&self) -> Option<InputError> {
        let (_, mut message) = disconnection(&self.graph, &self.ids)?;
        if self.is_connected_if_undirected {
            message += ". It is connected if each edge goes both ways, so it may be undirected: \
                then give --undirected, or `directed = false` under [graph]";
        }
        Some(InputError::in_file(&self.path, message))
    }
}

/// Returns the graph with the reverse of each link added.
pub(crate) fn both_ways(graph: &Graph) -> Graph {
    let links = graph
        .links()
        .flat_map(|(from, to)| [(from, to), (to, from)]);
    Graph::new(graph.nodes(), links)
}

/// Returns a node that cannot reach some other node, and a message that says so. Returns `None` if
/// the graph is strongly connected.
pub(crate) fn disconnection(graph: &Graph, names: &[impl AsRef<str>]) -> Option<(usize, String)> {
    let (from, to) = graph.unreachable_pair()?;
    let [source, target] = [from, to].map(|node| quote(names[node].as_ref()));
    Some((
        from,
        format!(
            "the graph is not strongly connected: {source} cannot reach {target}; add links so \
             that a path leads from {source} to {target}"
        ),
    ))
}
