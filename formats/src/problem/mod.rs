//! A whole problem, validated, as the launcher holds it.

mod write;

use std::collections::BTreeMap;

use qdpj_core::graph::Graph;
use qdpj_core::problem::{Coupling, Settings};

use crate::graphs::Recipe;
use crate::matpower::Grid;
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
    Power(Box<Grid>),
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

    /// The model of one link.
    pub fn link(&self, from: usize, to: usize) -> LinkModel {
        self.link_models
            .get(&(from, to))
            .copied()
            .unwrap_or_default()
            .or(self.link_model)
    }
}
