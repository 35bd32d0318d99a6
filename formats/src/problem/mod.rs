//! A whole problem, validated, as the launcher holds it.
//!
//! A [`Problem`] has all nodes with their data, the bounds of the shared rows, the graph and the
//! solver's settings. `topology` reads one, and `change` derives one from another. `write` stores
//! it as a topology file again. No node ever sees the whole problem: each gets only its bundle.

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
    /// The node's name, which is any printable text.
    pub name: String,
    /// The node's part of the problem.
    pub data: NodeData,
    /// The `host:port` at which other nodes reach it.
    pub address: Option<String>,
    /// The `host:port` on which it listens, if that differs from its address.
    pub listen: Option<String>,
    /// Its machine, as a destination of `ssh`.
    pub ssh: Option<String>,
}

impl Node {
    /// Makes a node that is not assigned to any machine.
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

/// What a problem's nodes were made from. This decides how the problem is stored, and whether its
/// answer can be shown in a power system's terms.
#[derive(Debug)]
pub enum Origin {
    /// The nodes were listed one by one, in `[[node]]` tables.
    Nodes,
    /// The paper's benchmark.
    Exchange {
        /// The number of rows of each C_i.
        rows: usize,
        /// The seed of the data.
        seed: u64,
    },
    /// A MATPOWER case.
    Power(Arc<Grid>),
    /// The nodes came from a MATPOWER case, but a change or a loss has altered the problem since.
    ChangedCase(Arc<Grid>),
}

impl Origin {
    /// Returns the origin of the problem after a change, when it can no longer be generated again.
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

    /// Whether the problem comes from a MATPOWER case, changed or not.
    pub fn has_grid(&self) -> bool {
        matches!(self, Self::Power(_) | Self::ChangedCase(_))
    }
}

/// A problem with its graph and settings.
#[derive(Debug)]
pub struct Problem {
    /// The nodes, in the file's order.
    pub nodes: Vec<Node>,
    /// The links between the nodes, by their indices in `nodes`.
    pub graph: Graph,
    /// How the graph was generated. It is `None` if the user gave the links.
    pub recipe: Option<Recipe>,
    /// The bounds of the shared rows.
    pub coupling: Coupling,
    /// The name of each shared row. The list is empty if the rows have no names.
    pub row_names: Vec<String>,
    /// The solver's settings.
    pub settings: Settings,
    /// The model that all links have by default.
    pub link_model: LinkModel,
    /// The models of single links, by (source, target), which override the default.
    pub link_models: BTreeMap<(usize, usize), LinkModel>,
    /// What the nodes were made from.
    pub origin: Origin,
    /// What the readers had to assume or repair.
    pub warnings: Vec<String>,
}

impl Problem {
    /// Returns a row's name, or a text such as "row 3" if the rows have no names.
    pub fn row_name(&self, row: usize) -> String {
        self.row_names
            .get(row)
            .cloned()
            .unwrap_or_else(|| format!("row {}", row + 1))
    }

    /// Expresses an answer in a power system's terms, if the problem comes from a case. `outputs`
    /// holds each node's first variable, which is a generator's output.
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

    /// Returns the model of the link from one node to another.
    pub fn link(&self, from: usize, to: usize) -> LinkModel {
        let own = self.link_models.get(&(from, to));
        own.map_or(self.link_model, |own| own.or(self.link_model))
    }
}
