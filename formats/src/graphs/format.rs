//! What the reader of a graph format provides, and the builder to which it gives nodes and links.

use std::collections::HashMap;

use qdpj_core::limits;

use crate::text::names::composed;
use crate::text::{self, Source, quote};

/// A file format.
pub(super) struct Format {
    pub extensions: &'static [&'static str],
    /// Whether a text is of this format. It is asked only if no format has the file's extension.
    pub recognizes: fn(&str) -> bool,
    pub read: fn(&Source, &mut Builder) -> text::Result<()>,
}

/// A fault that files of several formats can have. Each reader adds the line.
#[derive(Debug, thiserror::Error)]
pub(super) enum GraphError {
    #[error("a node has no id; give it one")]
    MissingId,
    #[error("a second node has the id {}; give each its own", quote(.0))]
    RepeatedId(String),
    #[error("an edge lacks its source or its target; give both")]
    MissingEnd,
    #[error("an edge names {}, which is no node's id; declare the node", quote(.0))]
    UnknownEnd(String),
    #[error(
        "nests deeper than the limit of {} levels; flatten it",
        limits::NESTING
    )]
    TooDeep,
}

/// Which way an edge of a file goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Direction {
    Forward,
    Backward,
    BothWays,
    /// The file does not say. The edge goes forward, unless the user asks for undirected edges.
    Unstated,
}

impl Direction {
    /// Returns the direction of an edge in a file that says whether it is directed.
    pub fn stated(is_directed: bool) -> Self {
        if is_directed {
            Self::Forward
        } else {
            Self::BothWays
        }
    }

    /// Reads Gephi's word for an edge's type.
    pub fn of_type(word: &str) -> Option<Self> {
        match word.to_lowercase().as_str() {
            "directed" => Some(Self::Forward),
            "undirected" | "mutual" => Some(Self::BothWays),
            _ => None,
        }
    }
}

/// The nodes and links that have been read so far.
#[derive(Default)]
pub(super) struct Builder {
    /// The index of each node, by the composed Unicode form of its id.
    index: HashMap<String, usize>,
    pub ids: Vec<String>,
    pub labels: Vec<String>,
    pub links: Vec<(usize, usize)>,
    /// The links whose direction the file did not state. They are in `links` too.
    pub unstated: Vec<(usize, usize)>,
    /// Whether the links come from a matrix. Authors disagree on whether a row sends or receives,
    /// so an asymmetric matrix gets a warning.
    pub is_matrix: bool,
    /// Whether a limit has been passed. Nothing more is stored then, and the file is refused at its
    /// end, so the readers need no checks of their own.
    pub is_too_large: bool,
}

impl Builder {
    pub fn has(&self, id: &str) -> bool {
        self.index.contains_key(&composed(id))
    }

    /// Returns the index of the node with this id, and adds the node if it is new.
    pub fn node(&mut self, id: &str) -> usize {
        let key = composed(id);
        if let Some(&node) = self.index.get(&key) {
            return node;
        }
        self.is_too_large |= self.ids.len() == limits::NODES;
        if !self.is_too_large {
            self.index.insert(key, self.ids.len());
            self.ids.push(id.into());
            self.labels.push(id.into());
        }
        // Beyond the limit this is some other node's index, which is valid and will never be used
        // in a graph.
        self.ids.len() - 1
    }

    /// Adds a node that a file declares, unless its id is taken.
    pub fn declare(&mut self, id: &str, label: Option<&str>) -> Result<(), GraphError> {
        if self.has(id) {
            return Err(GraphError::RepeatedId(id.into()));
        }
        let node = self.node(id);
        self.labels[node] = label.unwrap_or(id).into();
        Ok(())
    }

    /// Links two nodes that a file must have declared.
    pub fn link_declared(
        &mut self,
        from: Option<&str>,
        to: Option<&str>,
        direction: Direction,
    ) -> Result<(), GraphError> {
        self.link(self.declared(from)?, self.declared(to)?, direction);
        Ok(())
    }

    fn declared(&self, id: Option<&str>) -> Result<usize, GraphError> {
        let id = id.ok_or(GraphError::MissingEnd)?;
        match self.index.get(&composed(id)) {
            Some(&node) => Ok(node),
            // The node may have been declared after the limit was passed. The file is refused
            // anyway.
            None if self.is_too_large => Ok(0),
            None => Err(GraphError::UnknownEnd(id.into())),
        }
    }

    pub fn link(&mut self, from: usize, to: usize, direction: Direction) {
        self.is_too_large |= self.links.len() >= limits::LINKS;
        if !self.is_too_large {
            if direction != Direction::Backward {
                self.links.push((from, to));
            }
            match direction {
                Direction::Forward => {}
                Direction::Backward | Direction::BothWays => self.links.push((to, from)),
                // The reverse link is added later, if the user asks for undirected edges.
                Direction::Unstated => self.unstated.push((from, to)),
            }
        }
    }

    /// Links each of `sources` to each of `targets`.
    pub fn link_all(&mut self, sources: &[usize], targets: &[usize], direction: Direction) {
        // A short text can ask for a huge number of links, so the count is checked before the
        // loops.
        self.is_too_large |= sources.len() * targets.len() > limits::LINKS;
        for &from in sources {
            if self.is_too_large {
                return;
            }
            for &to in targets {
                self.link(from, to, direction);
            }
        }
    }
}
