//! Writes a problem as a topology file, for a run folder or an export.

use super::{Origin, Problem, TOPOLOGY_FILE};
use crate::document::FORMAT;
use crate::document::writer::{Files, Put, integer, list};
use crate::matpower::Grid;
use crate::tables::{coupling, solver};

const CASE_FILE: &str = "data/case.m";
const GRAPH_FILE: &str = "data/graph.edgelist";

impl Problem {
    /// Writes a topology, with the files that it names, which reads back as exactly this problem.
    /// If `is_portable`, the files that the nodes' commands name are included.
    pub fn to_files(&self, is_portable: bool) -> Files {
        let mut files = Files::default();
        let mut top = toml::Table::new();
        top.put("format", integer(FORMAT));
        top.put("solver", solver::write(&self.settings));
        // The benchmark and a case are stored as their source, from which the nodes are made again.
        match &self.origin {
            Origin::Nodes | Origin::ChangedCase(_) => {
                let rows = coupling::write(&self.coupling, &self.row_names, "data/", &mut files);
                top.put("coupling", rows);
                let nodes = (0..self.nodes.len())
                    .map(|index| self.node_table(index, is_portable, &mut files));
                top.put("node", list(nodes));
            }
            Origin::Exchange { rows, seed } => {
                top.put("problem", self.exchange_table(*rows, *seed));
                top.put("graph", self.graph_table(&mut files));
            }
            Origin::Power(grid) => {
                top.put("problem", case_table(grid, &mut files));
                top.put("graph", self.graph_table(&mut files));
            }
        }
        self.write_link_models(&mut top);
        files.add(TOPOLOGY_FILE, top.to_string());
        files
    }

    fn name(&self, node: usize) -> &str {
        &self.nodes[node].name
    }

    fn node_table(&self, index: usize, is_portable: bool, files: &mut Files) -> toml::Table {
        let node = &self.nodes[index];
        let out = self.graph.outgoing(index).iter().map(|&to| self.name(to));
        let mut keys = toml::Table::new();
        keys.put("name", node.name.as_str());
        keys.put("out", list(out));
        keys.put_some("address", node.address.as_deref());
        keys.put_some("listen", node.listen.as_deref());
        keys.put_some("ssh", node.ssh.as_deref());
        // Files are named by the node's number, since its name may hold any character.
        let prefix = format!("data/node{}-", index + 1);
        keys.extend(node.data.write(&prefix, is_portable, files));
        keys
    }

    fn exchange_table(&self, rows: usize, seed: u64) -> toml::Table {
        let mut keys = toml::Table::new();
        keys.put("generate", "exchange");
        keys.put("nodes", integer(self.nodes.len() as u64));
        keys.put("variables", integer(self.coupling.rows() as u64));
        keys.put("rows", integer(rows as u64));
        keys.put("seed", integer(seed));
        keys
    }

    fn graph_table(&self, files: &mut Files) -> toml::Table {
        // An edge list names only nodes that have a link, so a lone node gets one to itself.
        let self_loop = (self.nodes.len() == 1).then_some((0, 0));
        let links = self.graph.links().chain(self_loop);
        // Generated nodes have names without spaces, so these need no quotes.
        let lines = links.map(|(from, to)| format!("{} {}\n", self.name(from), self.name(to)));
        files.add(GRAPH_FILE, lines.collect::<String>());
        let mut keys = toml::Table::new();
        // The links are stored in place of their recipe, since a graph file may have given them.
        keys.put("file", GRAPH_FILE);
        keys
    }

    fn write_link_models(&self, top: &mut toml::Table) {
        let mut all = toml::Table::new();
        self.link_model.write(&mut all);
        top.put_some("links", (!all.is_empty()).then_some(all));
        let mut singles = Vec::new();
        for (&(from, to), model) in &self.link_models {
            let mut keys = toml::Table::new();
            keys.put("from", self.name(from));
            keys.put("to", self.name(to));
            model.write(&mut keys);
            singles.push(keys);
        }
        top.put_some("link", (!singles.is_empty()).then_some(singles));
    }
}

fn case_table(grid: &Grid, files: &mut Files) -> toml::Table {
    files.add(CASE_FILE, grid.text.clone());
    let mut keys = toml::Table::new();
    keys.put("matpower", CASE_FILE);
    keys.put("model", grid.reading.model.name());
    keys.put_some("ignore_angle_limits", grid.stored_scope());
    keys
}
