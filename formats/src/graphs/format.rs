//! What the reader of a graph format provides, and the builder to which it gives nodes and links.

use std::collections::HashMap;

use qdpj_core::limits;

use crate::text::names::composed;
use crate::text::{self, Source, quote};

/// A file format.
pub(super) struct Format {
    pub extensions: &'static [&'static str],
    /// Whether a file of any other name is of this format, given its text.
    pub recognizes: fn(&str) -> bool,
    pub read: fn(&Source, &mut Builder) -> text::Result<()>,
}

/// A fault that files of several formats can have. Their readers add where it lies.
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
    /// The file does not say. It goes forward, unless the user says otherwise.
    Unstated,
}

impl Direction {
    pub fn stated(is_directed: bool) -> Self {
        if is_directed {
            Self::Forward
        } else {
            Self::BothWays
        }
    }

    /// By Gephi's word for an edge's type.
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
    /// By the composed form of each id.
    index: HashMap<String, usize>,
    pub ids: Vec<String>,
    pub labels: Vec<String>,
    pub links: Vec<(usize, usize)>,
    /// Those of the links that may have been meant to go both ways.
    pub unstated: Vec<(usize, usize)>,
    /// Whether they come from a matrix, whose rows and columns people use both ways round.
    pub is_matrix: bool,
    /// Once a limit is passed nothing more is stored, and the file is refused at its end.
    pub is_too_large: bool,
}

impl Builder {
    pub fn has(&self, id: &str) -> bool {
        self.index.contains_key(&composed(id))
    }

    /// The node of this id, which is made if it is new.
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
            // It may be one of those that were not stored.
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
                Direction::Unstated => self.unstated.push((from, to)),
            }
        }
    }

    /// Links each of `sources` to each of `targets`.
    pub fn link_all(&mut self, sources: &[usize], targets: &[usize], direction: Direction) {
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
