//! A whole problem, validated, as the launcher holds it.

use std::collections::BTreeMap;

use qdpj_core::graph::Graph;
use qdpj_core::problem::{Coupling, Settings};

use crate::document::FORMAT;
use crate::link::LinkModel;
use crate::matpower::Grid;
use crate::node_data::NodeData;
use crate::shared::{write_coupling, write_settings};
use crate::writer::{Files, integer, table};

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

    /// A topology file, with the files that it names, that gives this very problem again.
    pub fn to_files(&self, is_portable: bool) -> Files {
        let mut files = Files::default();
        let mut top = table([
            ("format", Some(integer(FORMAT))),
            ("solver", Some(write_settings(&self.settings).into())),
        ]);
        let count = |count: usize| Some(integer(count as u64));
        match &self.origin {
            Origin::Nodes => {
                top.insert(
                    "coupling".into(),
                    write_coupling(&self.coupling, &self.row_names, "data/", &mut files).into(),
                );
                top.insert(
                    "node".into(),
                    self.node_tables(is_portable, &mut files).into(),
                );
            }
            Origin::Exchange { rows, seed } => {
                let (nodes, variables) = (count(self.nodes.len()), count(self.coupling.rows()));
                let keys = [
                    ("generate", Some("exchange".into())),
                    ("nodes", nodes),
                    ("variables", variables),
                    ("rows", count(*rows)),
                    ("seed", Some(integer(*seed))),
                ];
                top.insert("problem".into(), table(keys).into());
            }
            Origin::Power(grid) => {
                files.add("data/case.m", grid.text.clone());
                let keys = [
                    ("matpower", Some("data/case.m".into())),
                    ("model", Some(grid.reading.model.name().into())),
                    ("ignore_angle_limits", grid.stored_scope().map(Into::into)),
                ];
                top.insert("problem".into(), table(keys).into());
            }
        }
        if !matches!(self.origin, Origin::Nodes) {
            let name = |node: usize| &self.nodes[node].name;
            let lines = self
                .graph
                .links()
                .chain((self.nodes.len() == 1).then_some((0, 0)))
                .map(|(from, to)| format!("{} {}\n", name(from), name(to)));
            files.add("data/graph.edgelist", lines.collect::<String>());
            top.insert(
                "graph".into(),
                table([("file", Some("data/graph.edgelist".into()))]).into(),
            );
        }
        self.write_link_models(&mut top);
        files.add(TOPOLOGY_FILE, top.to_string());
        files
    }

    fn node_tables(&self, is_portable: bool, files: &mut Files) -> Vec<toml::Table> {
        let write = |(index, node): (usize, &Node)| {
            let out: Vec<String> = self
                .graph
                .outgoing(index)
                .iter()
                .map(|&to| self.nodes[to].name.clone())
                .collect();
            let text = |value: &Option<String>| value.clone().map(toml::Value::from);
            let mut keys = table([
                ("name", Some(node.name.clone().into())),
                ("out", Some(out.into())),
                ("address", text(&node.address)),
                ("listen", text(&node.listen)),
                ("ssh", text(&node.ssh)),
            ]);
            keys.extend(
                node.data
                    .write(&format!("data/node{}-", index + 1), is_portable, files),
            );
            keys
        };
        self.nodes.iter().enumerate().map(write).collect()
    }

    fn write_link_models(&self, top: &mut toml::Table) {
        let mut all = toml::Table::new();
        self.link_model.write(&mut all);
        let single = |(&(from, to), model): (&(usize, usize), &LinkModel)| {
            let mut keys = table([
                ("from", Some(self.nodes[from].name.clone().into())),
                ("to", Some(self.nodes[to].name.clone().into())),
            ]);
            model.write(&mut keys);
            keys
        };
        let singles: Vec<_> = self.link_models.iter().map(single).collect();
        top.extend(table([
            ("links", (!all.is_empty()).then(|| all.into())),
            ("link", (!singles.is_empty()).then(|| singles.into())),
        ]));
    }
}
