//! A whole problem, validated, as the launcher holds it.

mod write;

use std::collections::BTreeMap;
use std::sync::Arc;

use qdpj_core::graph::Graph;
use qdpj_core::method::Settings;
use qdpj_core::problem::Coupling;

use crate::graphs::Recipe;
use crate::matpower::{Grid, Interpretation};
use crate::tables::link::LinkModel;
use crate::tables::node_data::NodeData;

/// The name of the topology in a run folder.
pub const TOPOLOGY_FILE: &str = "topology.toml";

/// One node of a topology.
#[derive(Clone, Debug, PartialEq)]
pub struct Node {
    /// Any printable text.
    pub name: String,
    /// Its part of the problem.
    pub data: NodeData,
    /// Where others reach it, as host:port.
    pub address: Option<String>,
    /// Where it listens, if that differs.
    pub listen: Option<String>,
    /// Its machine, as `ssh` takes it.
    pub ssh: Option<String>,
}

impl Node {
    /// A node with no machine of its own.
    pub fn new(name: String, data: NodeData) -> Self {
        Self {
            name,
            data,
            address: None,
            listen: None,
            ssh: None,
        }
    }
}

/// What the nodes were made from, where they were not written out one by one.
#[derive(Debug)]
pub enum Origin {
    /// `[[node]]` tables.
    Nodes,
    /// The paper's benchmark.
    Exchange {
        /// The rows of each C_i.
        rows: usize,
        /// The seed of the data.
        seed: u64,
    },
    /// A MATPOWER case.
    Power(Arc<Grid>),
    /// Nodes that were those of a case, before some change or loss.
    ChangedCase(Arc<Grid>),
}

impl Origin {
    /// That of a problem after a change.
    pub fn changed(&self) -> Self {
        match self {
            Self::Power(grid) | Self::ChangedCase(grid) => Self::ChangedCase(grid.clone()),
            Self::Nodes | Self::Exchange { .. } => Self::Nodes,
        }
    }

    /// Whether the problem is stored as `[[node]]` tables.
    pub fn is_listed(&self) -> bool {
        matches!(self, Self::Nodes | Self::ChangedCase(_))
    }

    /// Whether it is or was a case.
    pub fn has_grid(&self) -> bool {
        matches!(self, Self::Power(_) | Self::ChangedCase(_))
    }
}

/// A problem with its graph and settings.
#[derive(Debug)]
pub struct Problem {
    /// In the file's order.
    pub nodes: Vec<Node>,
    /// Over the nodes' indices.
    pub graph: Graph,
    /// How it was generated, unless it is the user's own.
    pub recipe: Option<Recipe>,
    /// The shared rows.
    pub coupling: Coupling,
    /// One for each row, or none.
    pub row_names: Vec<String>,
    /// The solver's settings.
    pub settings: Settings,
    /// The model of every link.
    pub link_model: LinkModel,
    /// What single links, by (source, target), have instead.
    pub link_models: BTreeMap<(usize, usize), LinkModel>,
    /// What it was made from.
    pub origin: Origin,
    /// What the user should know, though it is no error.
    pub warnings: Vec<String>,
}

impl Problem {
    /// A row's name, or else its number.
    pub fn row_name(&self, row: usize) -> String {
        self.row_names
            .get(row)
            .cloned()
            .unwrap_or_else(|| format!("row {}", row + 1))
    }

    /// An answer in a power system's terms, given each node's first variable.
    pub fn interpret(&self, outputs: &[f64], multipliers: &[f64]) -> Interpretation {
        match &self.origin {
            Origin::Power(grid) => Interpretation {
                power: Some(grid.interpret(outputs, multipliers)),
                warning: None,
            },
            Origin::ChangedCase(grid) => {
                let nodes = self.nodes.iter().map(|node| (&node.name[..], &node.data));
                grid.interpret_changed(&Vec::from_iter(nodes), &self.coupling, outputs, multipliers)
            }
            Origin::Nodes | Origin::Exchange { .. } => Interpretation::default(),
        }
    }

    /// The model of one link.
    pub fn link(&self, from: usize, to: usize) -> LinkModel {
        let own = self.link_models.get(&(from, to));
        own.map_or(self.link_model, |own| own.or(self.link_model))
    }
}
