//! Makes a problem's nodes and shared rows, from one of three sources: `[[node]]` tables, the
//! generator of the paper's benchmark, or a MATPOWER case.

use std::collections::HashSet;
use std::path::Path;

use qdpj_core::limits;
use qdpj_core::problem::Coupling;

use super::exchange;
use super::overrides::Overrides;
use crate::document::{Field, Table};
use crate::matpower::{self, Model, Reading, Scope};
use crate::problem::{Node, Origin};
use crate::tables::coupling;
use crate::tables::node_data::{self, Budget, NodeData};
use crate::text::{Result, quote};

/// The keys of a `[[node]]` table, other than those of its data.
pub(crate) const NODE_KEYS: &[&str] = &["name", "out", "address", "listen", "ssh"];

/// The keys of a `[problem]` table that generates the benchmark.
pub(super) const GENERATOR_KEYS: &[&str] = &["generate", "nodes", "variables", "rows", "seed"];

/// The keys of a `[problem]` table that names a MATPOWER case.
pub(super) const CASE_KEYS: &[&str] = &["matpower", "model", "ignore_angle_limits"];

// The sizes of the paper's benchmark.
const DEFAULT_NODES: usize = 100;
const DEFAULT_VARIABLES: usize = 100;
const DEFAULT_ROWS: usize = 120;
/// A generated node's vectors and its A_i take about as many numbers as this many rows of C_i.
const OVERHEAD_ROWS: usize = 8;

/// A problem without its graph and settings.
pub(super) struct Parts {
    pub nodes: Vec<Node>,
    pub coupling: Coupling,
    pub row_names: Vec<String>,
    pub origin: Origin,
}

/// Reads the nodes and the shared rows. `seed` is the default for a generated problem.
pub(super) fn read(
    top: &Table,
    overrides: &Overrides,
    default_scope: Scope,
    seed: u64,
) -> Result<Parts> {
    let table = top.section("problem", &[GENERATOR_KEYS, CASE_KEYS].concat())?;
    // A case that was given directly has an empty document, so only the options say how to read it.
    if matpower::is_case_file(&top.source.path) {
        let reading = case_reading(&table, overrides, default_scope)?;
        return read_case(top, &top.source.path, reading);
    }
    if top.get("problem").is_none() {
        refuse_case_options(top, overrides)?;
        return read_node_tables(top);
    }
    if let Some(other) = top.get("node").or(top.get("coupling")) {
        return Err(other.error(
            "cannot stand beside [problem], which makes the nodes and the coupling; keep one of \
             them",
        ));
    }
    // The keys of both kinds of `[problem]` were allowed so far. Once the kind is known, those of
    // the other are refused.
    if let Some(case) = table.get("matpower") {
        let reading = case_reading(&table.allow(&[CASE_KEYS])?, overrides, default_scope)?;
        return read_case(top, &case.path()?, reading);
    }
    refuse_case_options(top, overrides)?;
    generate(&table, seed)
}

/// Refuses options that apply only to a case, so that they are not ignored in silence.
fn refuse_case_options(top: &Table, overrides: &Overrides) -> Result<()> {
    let option = if overrides.model.is_some() {
        "--model"
    } else if overrides.ignore_angle_limits {
        "--ignore-angle-limits"
    } else {
        return Ok(());
    };
    let message = format!("is no MATPOWER case, so {option} does not apply; leave it out");
    Err(top.source.fault(message))
}

/// Decides how to read a case, by the options or else by the `[problem]` table.
fn case_reading(table: &Table, overrides: &Overrides, default_scope: Scope) -> Result<Reading> {
    let model = table.optional("model", |field| field.choice(&Model::NAMES))?;
    let scope = match table.optional("ignore_angle_limits", Field::flag)? {
        _ if overrides.ignore_angle_limits => Scope::WithoutAngleLimits,
        Some(true) => Scope::WithoutAngleLimits,
        Some(false) => Scope::Whole,
        None => default_scope,
    };
    let model = overrides.model.or(model).unwrap_or_default();
    Ok(Reading { model, scope })
}

fn read_case(top: &Table, path: &Path, reading: Reading) -> Result<Parts> {
    let case = matpower::read(path, reading)?;
    for warning in case.warnings {
        top.source.warn(warning);
    }
    let generators = case.generators.into_iter();
    Ok(Parts {
        nodes: generators
            .map(|(name, data)| Node::new(name, data))
            .collect(),
        coupling: case.coupling,
        row_names: case.row_names,
        origin: Origin::Power(case.grid.into()),
    })
}

/// Generates the paper's benchmark, with the sizes that the `[problem]` table gives.
fn generate(table: &Table, default_seed: u64) -> Result<Parts> {
    let example = "generate = \"exchange\" or matpower = \"case118.m\"";
    table
        .allow(&[GENERATOR_KEYS])?
        .require("generate", example)?
        .choice(&[("exchange", ())])?;
    let count = |key, limit, default| table.read_or(key, |field| field.count(limit), default);
    let nodes = count("nodes", limits::NODES, DEFAULT_NODES)?;
    let variables = count("variables", limits::DENSE_VARIABLES, DEFAULT_VARIABLES)?;
    let rows = count("rows", limits::ROWS, DEFAULT_ROWS)?;
    // A node stores C_i and later its Hessian CᵀC, and the larger of the two is counted.
    if nodes * (variables + 1) * (rows.max(variables) + OVERHEAD_ROWS) > limits::NUMBERS {
        return Err(table.error(format!(
            "the problem would hold more than the limit of {} numbers; lower `nodes`, `variables` \
             or `rows`",
            limits::NUMBERS
        )));
    }
    // Forming each CᵀC takes rows · variables² multiplications.
    Budget::default().charge_products(table, (nodes * rows * variables * variables) as u64)?;
    let seed = table.read_or("seed", Field::integer, default_seed)?;
    let nodes = (0..nodes).map(|index| {
        let data = exchange::data(index, variables, rows, seed);
        Node::new(format!("n{index}"), data)
    });
    Ok(Parts {
        nodes: nodes.collect(),
        coupling: Coupling::equals(vec![0.0; variables]),
        row_names: Vec::new(),
        origin: Origin::Exchange { rows, seed },
    })
}

fn read_node_tables(top: &Table) -> Result<Parts> {
    let tables = top.each("node", |node| {
        node.table()?.allow(&[NODE_KEYS, node_data::KEYS])
    })?;
    if tables.is_empty() {
        return Err(top.source.fault(
            "has no nodes; add a [[node]] table for each, or a [problem] table (`qdpj example \
             three-nodes` shows one)",
        ));
    }
    if let Some(extra) = tables.get(limits::NODES) {
        return Err(extra.error(format!(
            "this is one node more than the limit of {}",
            limits::NODES
        )));
    }
    // The coupling is read before the nodes, since each A_i needs the number of shared rows. The
    // nodes' arrays are only peeked at here, in case the bounds are single numbers.
    let (coupling, row_names) = coupling::read(top, node_data::implied_rows(&tables))?;
    let mut budget = Budget::default();
    let mut taken = HashSet::new();
    let mut nodes = Vec::new();
    for table in &tables {
        nodes.push(read_node(table, coupling.rows(), &mut taken, &mut budget)?);
    }
    Ok(Parts {
        nodes,
        coupling,
        row_names,
        origin: Origin::Nodes,
    })
}

/// Reads one `[[node]]` table, without its links. `taken` holds the earlier nodes' names.
pub(crate) fn read_node(
    table: &Table,
    rows: usize,
    taken: &mut HashSet<String>,
    budget: &mut Budget,
) -> Result<Node> {
    Ok(Node {
        name: unique_name(table, taken)?,
        ssh: table.optional("ssh", Field::string)?,
        data: NodeData::read(table, rows, budget)?,
        address: table.optional("address", Field::address)?,
        listen: table.optional("listen", Field::address)?,
    })
}

/// Reads a node's name and adds it to `taken`, or refuses it if it is there already.
fn unique_name(table: &Table, taken: &mut HashSet<String>) -> Result<String> {
    let field = table.require("name", "name = \"coal\"")?;
    let name = field.name()?;
    if !taken.insert(name.clone()) {
        return Err(field.error(format!(
            "is {}, as an earlier node's is; give each its own",
            quote(&name)
        )));
    }
    Ok(name)
}
