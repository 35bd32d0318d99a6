//! Graphs: generated, or read from GraphML, GML, DOT, edge lists and node-link JSON.

mod dot;
mod edge_list;
mod format;
mod gml;
mod graphml;
mod kind;
mod node_link;

use std::collections::HashMap;
use std::path::Path;

use qdpj_core::graph::Graph;
use qdpj_core::limits;

use crate::text::{Result, Source, quote};
pub use dot::write as write_dot;
use format::{Builder, Format};
pub use kind::Kind;

/// The last one takes whatever the others do not.
const FORMATS: [Format; 5] = [
    graphml::FORMAT,
    node_link::FORMAT,
    gml::FORMAT,
    dot::FORMAT,
    edge_list::FORMAT,
];

/// A graph as a file gives it.
#[derive(Debug)]
pub struct GraphFile {
    /// Over the nodes in the order of their first mention.
    pub graph: Graph,
    /// What tells the nodes apart.
    pub ids: Vec<String>,
    /// What they are called, which may repeat.
    pub labels: Vec<String>,
}

/// A graph file that does not fit its problem.
#[derive(Debug, thiserror::Error)]
#[error(
    "has {in_file} nodes, but the problem has {in_problem}; give a graph of that size, or a kind \
     such as random"
)]
pub(crate) struct SizeMismatch {
    in_file: usize,
    in_problem: usize,
}

/// Reads a graph file of any format.
pub fn read(path: &Path) -> Result<GraphFile> {
    let source = Source::read(path, limits::DOCUMENT_BYTES)?;
    let mut builder = Builder::default();
    (format_of(&source).read)(&source, &mut builder)?;
    if builder.is_too_large {
        return Err(source.fault(format!(
            "has more than the limit of {} nodes or {} links",
            limits::NODES,
            limits::LINKS
        )));
    }
    if builder.ids.is_empty() {
        let message = "holds no nodes; give a GraphML, GML, DOT, node-link JSON or edge list file";
        return Err(source.fault(message));
    }
    Ok(GraphFile {
        graph: Graph::new(builder.ids.len(), builder.links),
        ids: builder.ids,
        labels: builder.labels,
    })
}

/// A file's format: by its extension, and else by its text.
fn format_of(source: &Source) -> &'static Format {
    let extension = source.path.extension().unwrap_or_default();
    let extension = extension.to_string_lossy().to_lowercase();
    let text = source.text.trim_start();
    FORMATS
        .iter()
        .find(|format| format.extensions.contains(&extension.as_str()))
        .or_else(|| FORMATS.iter().find(|format| (format.recognizes)(text)))
        .unwrap_or(&edge_list::FORMAT)
}

impl GraphFile {
    /// The graph over a problem's nodes: by name where all ids or all labels match, else in order.
    pub(crate) fn matched_to(&self, names: &[&str]) -> std::result::Result<Graph, SizeMismatch> {
        if self.ids.len() != names.len() {
            return Err(SizeMismatch {
                in_file: self.ids.len(),
                in_problem: names.len(),
            });
        }
        let places = places_among(names, &self.ids)
            .or_else(|| places_among(names, &self.labels))
            .unwrap_or_else(|| (0..names.len()).collect());
        let links = self
            .graph
            .links()
            .map(|(from, to)| (places[from], places[to]));
        Ok(Graph::new(names.len(), links))
    }
}

/// The index in `names` of each of `own`, if each is there and none repeats.
fn places_among(names: &[&str], own: &[String]) -> Option<Vec<usize>> {
    let mut free: HashMap<&str, usize> = names.iter().copied().zip(0..).collect();
    own.iter().map(|name| free.remove(&name[..])).collect()
}

/// A node that cannot reach another, and a message that says so.
pub fn disconnection(graph: &Graph, names: &[impl AsRef<str>]) -> Option<(usize, String)> {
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
