//! Reads and validates a bundle's configuration.

use std::collections::HashSet;
use std::path::Path;
use std::time::Duration;

use qdpj_core::agreement::TreeLinks;
use qdpj_core::limits;
use qdpj_core::problem::Coupling;

use super::{
    Bundle, CONFIG_FILE, Credentials, DEFAULT_CHECKPOINT_INTERVAL, DEFAULT_TIMEOUT, DEFAULT_WAIT,
    OutLink, TLS_FILES,
};
use crate::arrays::Shape;
use crate::document::array::Array;
use crate::document::writer::Files;
use crate::document::{self, Field, Table};
use crate::tables::link::{self, LinkModel};
use crate::tables::node_data::{self, Budget, NodeData};
use crate::tables::{coupling, solver};
use crate::text::names::{self, AddressError};
use crate::text::{InputError, Result, Source, quote, read_bytes};

const KEYS: &[&str] = &[
    "format",
    "run",
    "name",
    "index",
    "nodes",
    "listen",
    "in",
    "out",
    "diameter",
    "tree",
    "tls",
    "insecure",
    "live",
    "timeout",
    "wait",
    "checkpoint_interval",
    "reference",
    "solver",
    "coupling",
    "cost",
];

const TREE_KEYS: &[&str] = &["sums_from", "sum_to", "result_from", "results_to", "hops"];
/// A shorter timeout is raised to this one, since a healthy peer would otherwise count as silent.
const SHORTEST_TIMEOUT: Duration = Duration::from_millis(100);
const LARGEST_PEM_BYTES: u64 = 1 << 20;
/// A path up one tree and down the other passes each node at most twice.
const MOST_TREE_HOPS: u64 = 2 * limits::NODES as u64;

impl Bundle {
    /// Reads and validates a configuration.
    pub fn read(path: &Path) -> Result<Self> {
        Self::read_with_warnings(path, &mut Vec::new())
    }

    /// Works like [`read`](Self::read), and also appends the readers' warnings to `warnings`.
    pub fn read_with_warnings(path: &Path, warnings: &mut Vec<String>) -> Result<Self> {
        let source = Source::read(path, limits::DOCUMENT_BYTES)?;
        document::parse(&source, |top| {
            let bundle = Self::from_table(&top.allow(&[KEYS])?, None)?;
            warnings.extend(top.source.take_warnings());
            // The warnings were handed over first, so the caller has them even if this check fails.
            bundle.validate(&top)?;
            // Names must match those in other nodes' files exactly, so a guessed encoding will not
            // do.
            if source.is_guessed && !bundle.has_only_ascii_names() {
                return Err(source.fault(
                    "is not UTF-8, so the nodes' names in it are ambiguous; save it as UTF-8",
                ));
            }
            Ok(bundle)
        })
    }

    /// Reads the next bundle of a live node from `files`, as if they were in `folder`. The files
    /// come from [`to_files`](Self::to_files) or
    /// [`to_files_without_cost`](Self::to_files_without_cost). In the second case, the node keeps
    /// this bundle's cost.
    pub fn revised(&self, files: Files, folder: &Path) -> Result<Self> {
        document::parse(&files.into_source(folder, CONFIG_FILE), |top| {
            // The launcher leaves out an unchanged cost, which may be large.
            let held = Some(&self.data).filter(|_| top.get("cost").is_none());
            Self::from_table(&top.allow(&[KEYS])?, held)
        })
    }

    /// Reads the top table. `held` is the node's present data, if the table has no `[cost]`.
    fn from_table(top: &Table, held: Option<&NodeData>) -> Result<Self> {
        let incoming = top.each("in", Field::name)?;
        let outgoing = top.each("out", out_link)?;
        let (coupling, data) = match held {
            Some(data) => (
                // The A_i that the node keeps fixes the number of shared rows.
                coupling::read(top, Ok(Some(data.a.rows())))?.0,
                data.clone(),
            ),
            None => coupling_and_cost(top)?,
        };
        let tree_table = top.section("tree", TREE_KEYS)?;
        Ok(Self {
            run: top.optional("run", Field::name)?.unwrap_or_default(),
            name: top.require("name", "name = \"coal\"")?.name()?,
            index: top.read_or("index", Field::integer, 0)?,
            nodes: top.require("nodes", "nodes = 3")?.count(limits::NODES)?,
            listen: top
                .require("listen", "listen = \"0.0.0.0:7400\"")?
                .address()?,
            diameter: top.optional("diameter", diameter)?,
            tree: top.optional("tree", |_| tree(&tree_table, &incoming, &outgoing))?,
            tls: top.optional("tls", credentials)?,
            is_insecure: top.read_or("insecure", Field::flag, false)?,
            is_live: top.read_or("live", Field::flag, false)?,
            timeout: top
                .read_or("timeout", Field::duration, DEFAULT_TIMEOUT)?
                .max(SHORTEST_TIMEOUT),
            wait: top.read_or("wait", Field::duration, DEFAULT_WAIT)?,
            checkpoint_interval: top.read_or(
                "checkpoint_interval",
                Field::duration,
                DEFAULT_CHECKPOINT_INTERVAL,
            )?,
            reference: top.optional("reference", |field| reference(field, data.a.columns()))?,
            settings: solver::read(top)?,
            incoming,
            outgoing,
            coupling,
            data,
        })
    }

    /// Checks the rules that involve several keys: the neighbours, and the need for TLS.
    fn validate(&self, top: &Table) -> Result<()> {
        let in_names = self.incoming.iter().map(String::as_str).collect();
        for (key, neighbours) in [("in", in_names), ("out", self.out_names())] {
            if !self.can_have_neighbours(&neighbours) {
                let problem =
                    "must name other nodes, each once: at least one, and fewer than `nodes`";
                return Err(key_error(top, key, problem));
            }
        }
        // Without TLS, anyone who can reach the port could pose as a neighbour.
        let is_local =
            names::split_address(&self.listen).is_ok_and(|(host, _)| names::is_loopback(host));
        if !is_local && self.tls.is_none() && !self.is_insecure {
            let problem = "reaches beyond loopback, which needs a [tls] table (`qdpj export \
                bundles` makes the keys) or insecure = true";
            return Err(key_error(top, "listen", problem));
        }
        Ok(())
    }

    fn can_have_neighbours(&self, neighbours: &[&str]) -> bool {
        // The set starts with the node's own name, so a link to itself counts as a repeat.
        let mut seen = HashSet::from([self.name.as_str()]);
        neighbours.iter().all(|name| seen.insert(name))
            && neighbours.len() < self.nodes
            && (!neighbours.is_empty() || self.nodes == 1)
    }

    fn has_only_ascii_names(&self) -> bool {
        self.name.is_ascii()
            && self.incoming.iter().all(|name| name.is_ascii())
            && self.outgoing.iter().all(|link| link.name.is_ascii())
    }
}

fn coupling_and_cost(top: &Table) -> Result<(Coupling, NodeData)> {
    let cost = top
        .require("cost", "[cost], with the terms of a topology's [[node]]")?
        .table()?
        .allow(&[node_data::KEYS])?;
    // The coupling is read before the cost, since the default of A_i depends on the number of rows.
    // A bundle keeps no names of rows.
    let (coupling, _) = coupling::read(top, node_data::implied_rows(&[cost]))?;
    let data = NodeData::read(&cost, coupling.rows(), &mut Budget::default())?;
    Ok((coupling, data))
}

/// Makes an error at a key, or at its table if the key is absent.
fn key_error(table: &Table, key: &str, problem: &str) -> InputError {
    match table.get(key) {
        Some(field) => field.error(problem),
        None => table.error(format!("`{key}` {problem}")),
    }
}

/// Reads an address that can be dialled, which excludes wildcard hosts and port 0.
fn dialled_address(field: &Field) -> Result<String> {
    field.parsed(|text| match names::split_address(text)? {
        (host, port) if names::is_wildcard(host) || port == 0 => Err(AddressError::Wildcard),
        _ => Ok(text.into()),
    })
}

fn out_link(field: &Field) -> Result<OutLink> {
    let table = field.table()?.allow(&[&["name", "address"], link::KEYS])?;
    let example = "out = [{ name = \"gas\", address = \"lab2:7400\" }]";
    Ok(OutLink {
        name: table.require("name", example)?.name()?,
        address: table.optional("address", dialled_address)?,
        model: LinkModel::read(&table)?,
    })
}

fn diameter(field: &Field) -> Result<usize> {
    // No graph has a larger diameter than it has nodes, so a larger bound can be lowered.
    Ok(field.integer()?.min(limits::NODES as u64) as usize)
}

fn reference(field: &Field, variables: usize) -> Result<Vec<f64>> {
    let array = Array::read(field, Shape::Vector(Some(variables)))?;
    array.into_vector(field, variables, "the node has another number of variables")
}

fn credentials(field: &Field) -> Result<Credentials> {
    let table = field.table()?.allow(&[&TLS_FILES.map(|(key, _)| key)])?;
    let [authority, certificate, key] = TLS_FILES.map(|(key, file)| pem(&table, key, file));
    Ok(Credentials {
        authority: authority?,
        certificate: certificate?,
        key: key?,
    })
}

/// Reads the PEM file that a key of `[tls]` names.
fn pem(table: &Table, key: &str, usual_file: &str) -> Result<String> {
    let example = format!("{key} = \"{usual_file}\"");
    let bytes = read_bytes(&table.require(key, &example)?.path()?, LARGEST_PEM_BYTES)?;
    Ok(String::from_utf8_lossy(&bytes).into_owned())
}

fn tree(table: &Table, incoming: &[String], outgoing: &[OutLink]) -> Result<TreeLinks> {
    let outgoing: Vec<String> = outgoing.iter().map(|link| link.name.clone()).collect();
    Ok(TreeLinks {
        // The tree's links are one-way too, so a sender is looked up among the incoming links, and
        // a receiver among the outgoing ones.
        sums_from: table.each("sums_from", |field| link_to(field, incoming))?,
        sum_to: table.optional("sum_to", |field| link_to(field, &outgoing))?,
        result_from: table.optional("result_from", |field| link_to(field, incoming))?,
        results_to: table.each("results_to", |field| link_to(field, &outgoing))?,
        hops: table
            .read_or("hops", Field::integer, 0)?
            .min(MOST_TREE_HOPS) as usize,
    })
}

/// Returns the index of the link to the neighbour that a field names.
fn link_to(field: &Field, neighbours: &[String]) -> Result<usize> {
    let name = field.text()?;
    let link = neighbours.iter().position(|neighbour| neighbour == name);
    link.ok_or_else(|| {
        field.error(format!(
            "names {}, which is no such neighbour; correct it, or remove [tree]",
            quote(name)
        ))
    })
}
