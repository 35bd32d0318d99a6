//! Graphs: generated, or read from GraphML, GEXF, GML, DOT, node-link JSON, lists and matrices.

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

/// The last one takes whatever the others do not.
const FORMATS: [Format; 6] = [
    xml::FORMAT,
    node_link::FORMAT,
    gml::FORMAT,
    dot::FORMAT,
    table::adjacency_list::FORMAT,
    table::FORMAT,
];
/// The extensions of files that hold only arrays, and so an adjacency matrix.
const ARRAY_EXTENSIONS: [&str; 4] = ["npy", "npz", "mat", "mtx"];

const ROW_TO_COLUMN: &str = "the entry in row i and column j was read as a link from i to j; if \
    a row lists the nodes that i hears from, transpose the matrix";
const ALREADY_DIRECTED: &str = "says which way each edge goes, so it was not read as undirected; \
    change that in the file";

/// How to read the edges whose file does not say which way they go.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Edges {
    /// Each is one link.
    #[default]
    Directed,
    /// Each is two.
    Undirected,
}

/// A graph as a file gives it.
#[derive(Debug)]
pub struct GraphFile {
    /// Over the nodes in the order of their first mention.
    pub graph: Graph,
    /// What tells the nodes apart.
    pub ids: Vec<String>,
    /// What they are called, which may repeat.
    pub labels: Vec<String>,
    /// What was assumed in reading it.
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

/// A file's format: by its extension, and else by its text.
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

/// Reads an adjacency matrix from a file of arrays. Gives a source for the warnings.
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
    for node in 0..matrix.rows() {
        builder.node(&node.to_string());
    }
    for (from, to, _) in matrix.entries() {
        builder.link(from, to, Direction::Unstated);
    }
    Ok(source)
}

impl GraphFile {
    fn new(source: &Source, builder: Builder, edges: Edges) -> Self {
        let nodes = builder.ids.len();
        let directed = Graph::new(nodes, builder.links);
        let back = builder.unstated.iter().map(|&(from, to)| (to, from));
        let undirected = Graph::new(nodes, directed.links().chain(back));
        let is_connected_if_undirected = undirected.unreachable_pair().is_none();
        let graph = match edges {
            Edges::Directed => directed,
            Edges::Undirected => undirected,
        };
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

    /// The same file, with the nodes of a problem in the place of its own.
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

    /// Who cannot reach whom, if anyone.
    pub fn disconnection(&self) -> Option<InputError> {
        let (_, mut message) = disconnection(&self.graph, &self.ids)?;
        if self.is_connected_if_undirected {
            message += ". It is connected if each edge goes both ways, so it may be undirected: \
                then give --undirected, or `directed = false` under [graph]";
        }
        Some(InputError::in_file(&self.path, message))
    }
}

/// A graph with a link back for each link.
pub(crate) fn both_ways(graph: &Graph) -> Graph {
    let links = graph
        .links()
        .flat_map(|(from, to)| [(from, to), (to, from)]);
    Graph::new(graph.nodes(), links)
}

/// A node that cannot reach another, and a message that says so.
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
