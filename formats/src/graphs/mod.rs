//! Graphs: generated, or read from GraphML, GML, DOT, edge lists and node-link JSON.

mod dot;
mod edge_list;
mod gml;
mod graphml;
mod node_link;

use std::collections::HashMap;
use std::path::Path;

use qdpj_core::graph::Graph;
use qdpj_core::limits;
use serde::{Deserialize, Serialize};

use crate::text::{Result, Source, quote};
pub use dot::write as write_dot;

/// A file format.
struct Format {
    extensions: &'static [&'static str],
    /// Whether a file of any other name is of this format, given its text.
    recognizes: fn(&str) -> bool,
    read: fn(&Source, &mut Builder) -> Result<()>,
}

/// The last one takes whatever the others do not.
const FORMATS: [Format; 5] = [
    graphml::FORMAT,
    node_link::FORMAT,
    gml::FORMAT,
    dot::FORMAT,
    edge_list::FORMAT,
];

/// A generated graph.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Kind {
    /// A directed ring plus random links.
    Random,
    /// A directed ring.
    Ring,
    /// All to all.
    Complete,
    /// A near-square grid, linked both ways.
    Grid,
}

impl Kind {
    /// Every kind, by the name that users give it.
    pub const NAMES: [(&str, Self); 4] = [
        ("random", Self::Random),
        ("ring", Self::Ring),
        ("complete", Self::Complete),
        ("grid", Self::Grid),
    ];

    pub(crate) fn generate(
        self,
        nodes: usize,
        out_degree: usize,
        seed: u64,
    ) -> std::result::Result<Graph, String> {
        let degree = match self {
            Self::Random => out_degree.min(nodes),
            Self::Complete => nodes,
            Self::Ring | Self::Grid => 4,
        };
        if nodes * degree > limits::LINKS {
            return Err(format!(
                "the graph would have more than the limit of {} links; choose a sparser one",
                limits::LINKS
            ));
        }
        Ok(match self {
            Self::Random => Graph::random(nodes, out_degree, seed),
            Self::Ring => Graph::ring(nodes),
            Self::Complete => Graph::complete(nodes),
            Self::Grid => Graph::grid(nodes),
        })
    }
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
}

#[derive(Default)]
struct Builder {
    index: HashMap<String, usize>,
    ids: Vec<String>,
    labels: Vec<String>,
    links: Vec<(usize, usize)>,
    is_too_large: bool,
}

impl Builder {
    /// The node of this id, which is made if it is new.
    fn node(&mut self, id: &str) -> usize {
        if let Some(&node) = self.index.get(id) {
            return node;
        }
        self.is_too_large |= self.ids.len() == limits::NODES;
        if !self.is_too_large {
            self.index.insert(id.into(), self.ids.len());
            self.ids.push(id.into());
            self.labels.push(id.into());
        }
        self.ids.len() - 1
    }

    /// Adds a node that a file declares, unless its id is taken.
    fn declare(&mut self, id: &str, label: Option<&str>) -> std::result::Result<(), String> {
        if self.index.contains_key(id) {
            return Err(format!(
                "a second node has the id {}; give each its own",
                quote(id)
            ));
        }
        let node = self.node(id);
        self.labels[node] = label.unwrap_or(id).into();
        Ok(())
    }

    /// Links two nodes that a file must have declared.
    fn link_declared(
        &mut self,
        ends: [Option<&str>; 2],
        is_directed: bool,
    ) -> std::result::Result<(), String> {
        let [from, to] = ends.map(|id| {
            let id = id.ok_or("an edge lacks its source or its target; give both")?;
            let found = self
                .index
                .get(id)
                .copied()
                .or(self.is_too_large.then_some(0));
            found.ok_or_else(|| {
                format!(
                    "an edge names {}, which is no node's id; declare the node",
                    quote(id)
                )
            })
        });
        self.link(from?, to?, is_directed);
        Ok(())
    }

    fn link(&mut self, from: usize, to: usize, is_directed: bool) {
        self.is_too_large |= self.links.len() >= limits::LINKS;
        if !self.is_too_large {
            self.links.push((from, to));
            self.links.extend((!is_directed).then_some((to, from)));
        }
    }
}

/// Reads a graph file of any format.
pub fn read(path: &Path) -> Result<GraphFile> {
    let source = Source::read(path, limits::DOCUMENT_BYTES)?;
    let extension = path
        .extension()
        .unwrap_or_default()
        .to_string_lossy()
        .to_lowercase();
    let by_name = FORMATS
        .iter()
        .find(|format| format.extensions.contains(&&extension[..]));
    let format = by_name
        .or_else(|| {
            FORMATS
                .iter()
                .find(|format| (format.recognizes)(source.text.trim_start()))
        })
        .unwrap_or(&edge_list::FORMAT);
    let mut builder = Builder::default();
    (format.read)(&source, &mut builder)?;
    match builder {
        Builder {
            is_too_large: true, ..
        } => Err(source.fault(format!(
            "has more than the limit of {} nodes or {} links",
            limits::NODES,
            limits::LINKS
        ))),
        Builder { ids, .. } if ids.is_empty() => Err(source
            .fault("holds no nodes; give a GraphML, GML, DOT, node-link JSON or edge list file")),
        Builder {
            ids, labels, links, ..
        } => Ok(GraphFile {
            graph: Graph::new(ids.len(), links),
            ids,
            labels,
        }),
    }
}

impl GraphFile {
    /// The graph over a problem's nodes: by name where all ids or all labels match, else in order.
    pub(crate) fn matched_to(&self, names: &[&str]) -> std::result::Result<Graph, String> {
        if self.ids.len() != names.len() {
            return Err(format!(
                "has {} nodes, but the problem has {}; give a graph of that size, or a kind such \
                 as random",
                self.ids.len(),
                names.len()
            ));
        }
        let by_name = |own: &Vec<String>| {
            let mut free: HashMap<&str, usize> = names.iter().copied().zip(0..).collect();
            own.iter()
                .map(|name| free.remove(&name[..]))
                .collect::<Option<Vec<usize>>>()
        };
        let places = [&self.ids, &self.labels]
            .into_iter()
            .find_map(by_name)
            .unwrap_or_else(|| (0..names.len()).collect());
        Ok(Graph::new(
            names.len(),
            self.graph
                .links()
                .map(|(from, to)| (places[from], places[to])),
        ))
    }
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

fn too_deep() -> String {
    format!(
        "nests deeper than the limit of {} levels; flatten it",
        limits::NESTING
    )
}
