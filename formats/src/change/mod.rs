//! A change of a live network, and the problem that results from it.
//!
//! A change is one line of JSON with up to four keys:
//!
//! ```text
//! {"leave": ["gas"], "join": [{"name": "wind", "upper": 80}], "set": {"coal": {"upper": 120}}}
//! {"coupling": {"equals": [320]}}
//! ```
//!
//! [`Change::parse`] checks only the form of the line (`json`, `value`). [`Change::apply`] then
//! builds a new [`Problem`], so a change that is refused leaves the old problem untouched.
//!
//! The inner keys are those of a topology, and the topology's own readers validate them. To that
//! end, `overlay` writes the current data as a TOML table, lays the change over it, and reads the
//! result back. `draft` holds that temporary document. `rewiring` makes the graph of the new nodes.
//!
//! Two other things change a live network. `loss` removes nodes and links that have failed, and
//! [`series`] reads a table whose lines each set the bounds of the shared rows.

mod draft;
mod json;
mod loss;
mod overlay;
mod rewiring;
pub mod series;
mod value;

use std::collections::{BTreeSet, HashSet};

use qdpj_core::limits;

use crate::bundle::Bundle;
use crate::problem::{Node, Problem};
use crate::tables::node_data::Budget;
use crate::text::{quote, suggest};
use crate::topology::Directory;
pub use loss::Losses;
use rewiring::{Links, Rewiring};
use value::{Keys, Value};

const KEYS: [&str; 4] = ["coupling", "set", "leave", "join"];
/// These keys belong to a node's process, so they cannot change while it runs.
const FIXED_KEYS: [&str; 4] = ["name", "address", "listen", "ssh"];

/// Why a change cannot be applied. It is the counterpart of `InputError` for input that is in no
/// file, and its text likewise gives the fault and a remedy.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Refusal(String);

type Result<T> = std::result::Result<T, Refusal>;

fn refuse<T>(message: impl Into<String>) -> Result<T> {
    Err(Refusal(message.into()))
}

/// What one line asks for. Nodes leave first, then others join, and then keys are set.
#[derive(Clone, Debug, Default)]
pub struct Change {
    coupling: Option<Keys>,
    set: Vec<(String, Keys)>,
    leave: Vec<String>,
    join: Vec<Keys>,
    /// The names of the joining nodes that replace a lost node of the same name.
    returning: BTreeSet<String>,
}

/// A changed problem.
pub struct Changed {
    /// The new problem. It is stored as `[[node]]` tables, whatever the earlier one was made from.
    pub problem: Problem,
    /// The names of the nodes whose data is new.
    pub revised: BTreeSet<String>,
    /// The names of the nodes that were lost, and have joined again. Each needs a new process.
    pub returned: BTreeSet<String>,
}

impl Change {
    /// Reads a line. Only its form is checked.
    pub fn parse(line: &[u8]) -> Result<Self> {
        let mut change = Self::default();
        for (key, value) in json::parse_object(line)?.0 {
            match key.as_str() {
                "coupling" => {
                    let example = r#""coupling": {"equals": [320]}"#;
                    change.coupling = Some(json::object(value, example)?);
                }
                "set" => {
                    let example = r#""set": {"coal": {"upper": [120]}}"#;
                    for (name, keys) in json::object(value, example)?.0 {
                        change.set.push((name, json::object(keys, example)?));
                    }
                }
                "leave" => change.leave = json::names(value, r#""leave": ["gas"]"#)?,
                "join" => {
                    let example = r#""join": [{"name": "wind", "upper": [80]}]"#;
                    for keys in json::list(value, example)? {
                        change.join.push(json::object(keys, example)?);
                    }
                }
                _ => {
                    let remedy = suggest(&key, KEYS);
                    return refuse(format!("unknown key {}; {remedy}", quote(&key)));
                }
            }
        }
        Ok(change)
    }

    /// Makes the change that sets these bounds of the shared rows. Each comes with its key.
    fn of_bounds<const N: usize>(bounds: [(&str, &[f64]); N]) -> Self {
        let list =
            |values: &[f64]| Value::List(values.iter().copied().map(Value::Number).collect());
        let keys = bounds.map(|(key, values)| (key.into(), list(values)));
        Self {
            coupling: Some(Keys(keys.into())),
            ..Self::default()
        }
    }

    /// Whether the change has the key `coupling`.
    pub fn has_coupling(&self) -> bool {
        self.coupling.is_some()
    }

    /// Adapts the change to a problem that still lists the `lost` nodes. If one of them joins
    /// again, it is made to leave first, so that its name is free.
    pub fn after_loss_of(mut self, lost: &[String]) -> Self {
        for name in self.join.iter().filter_map(Keys::name) {
            if lost.iter().any(|lost| lost == name) {
                self.leave.push(name.into());
                self.returning.insert(name.into());
            }
        }
        self
    }

    /// Returns the problem after this change.
    pub fn apply(mut self, problem: &Problem) -> Result<Changed> {
        let mut rewiring = Rewiring::keeping(problem, &self.staying(problem)?);
        let mut revised = BTreeSet::new();
        let mut links = Vec::new();
        let rows = problem.coupling.rows();
        // Only the names of nodes that stay are taken, so a node may leave and join in one line.
        let mut taken: HashSet<String> = names(&rewiring.nodes).map(String::from).collect();
        // The limits apply to the whole problem, so the nodes that stay are charged first. That is
        // skipped if no node's data will be read.
        let mut budget = match self.join.is_empty() && self.set.is_empty() {
            true => Budget::default(),
            false => Budget::of(rewiring.nodes.iter().map(|node| &node.data)),
        };
        for mut keys in self.join {
            // `in` and `out` are taken out first. They are no part of the node's data, and cannot
            // be resolved until all nodes are known.
            let own_links = Links::take(&mut keys)?;
            let node =
                overlay::newcomer(keys, rows, &mut taken, &mut budget, &mut rewiring.warnings)?;
            // A lost node gets a new process, so it may come back on another machine.
            if !self.returning.contains(&node.name) {
                refuse_move(&node, problem)?;
            }
            links.push((rewiring.nodes.len(), own_links));
            revised.insert(node.name.clone());
            rewiring.nodes.push(node);
        }
        if !(1..=limits::NODES).contains(&rewiring.nodes.len()) {
            let nodes = rewiring.nodes.len();
            return refuse(format!(
                "{nodes} nodes would be left; a network has from 1 to {}",
                limits::NODES
            ));
        }
        // The names are looked up after the joins, so `set` may refer to a node that has just
        // joined.
        let set_names = self.set.iter().map(|(name, _)| name);
        let targets = find_all("set", set_names, &rewiring.nodes)?;
        for (index, (_, mut keys)) in targets.into_iter().zip(self.set.drain(..)) {
            links.push((index, Links::take(&mut keys)?));
            let node = &mut rewiring.nodes[index];
            // A node that only gets new links keeps its data, and does not count as revised.
            if !keys.0.is_empty() {
                refuse_fixed_keys(&keys)?;
                // Reading the changed node charges all its data again, so the old charge goes
                // first.
                budget.refund(&node.data);
                let warnings = &mut rewiring.warnings;
                node.data = overlay::data(&node.name, &node.data, keys, &mut budget, warnings)?;
                revised.insert(node.name.clone());
            }
        }
        // Links are resolved last, since they may name any node that joins in this line.
        rewiring.relink(&links)?;
        let mut problem = rewiring.finish()?;
        if let Some(keys) = self.coupling {
            let (names, warnings) = (&problem.row_names, &mut problem.warnings);
            (problem.coupling, problem.row_names) =
                overlay::coupling(&problem.coupling, names, keys, warnings)?;
        }
        Ok(Changed {
            problem,
            revised,
            returned: self.returning,
        })
    }

    /// Returns the indices of the nodes that do not leave.
    fn staying(&self, problem: &Problem) -> Result<Vec<usize>> {
        let leaving = BTreeSet::from_iter(find_all("leave", &self.leave, &problem.nodes)?);
        let all = 0..problem.nodes.len();
        Ok(all.filter(|node| !leaving.contains(node)).collect())
    }

    /// Applies the change at a node that was started by hand, which knows only its own bundle.
    /// Returns the new bundle and the warnings.
    pub fn apply_at(self, bundle: &Bundle) -> Result<(Bundle, Vec<String>)> {
        if !self.leave.is_empty() || !self.join.is_empty() {
            return refuse("nodes that were started by hand cannot leave or join; use `qdpj live`");
        }
        let mut bundle = bundle.clone();
        let mut warnings = Vec::new();
        for (name, keys) in self.set {
            if name != bundle.name {
                return refuse(format!(
                    "this is node {}, which cannot change {}; give the change to that node, with \
                     its own bundle",
                    quote(&bundle.name),
                    quote(&name)
                ));
            }
            json::refuse_text(&keys)?;
            let mut budget = Budget::default();
            bundle.data = overlay::data(&name, &bundle.data, keys, &mut budget, &mut warnings)?;
        }
        if let Some(keys) = self.coupling {
            json::refuse_text(&keys)?;
            refuse_partial_coupling(&keys)?;
            bundle.coupling = overlay::coupling(&bundle.coupling, &[], keys, &mut warnings)?.0;
        }
        Ok((bundle, warnings))
    }
}

fn names(nodes: &[Node]) -> impl Iterator<Item = &str> {
    nodes.iter().map(|node| node.name.as_str())
}

/// Returns the index of each wanted node. `key` is the change's key that names them, for errors.
fn find_all<'a>(
    key: &str,
    wanted: impl IntoIterator<Item = &'a String>,
    nodes: &[Node],
) -> Result<Vec<usize>> {
    // The directory is built only when a name is looked up, since most changes name no node.
    let mut directory = None;
    let mut indices = Vec::new();
    for name in wanted {
        let directory = directory.get_or_insert_with(|| Directory::new(names(nodes).collect()));
        match directory.index_of(name) {
            Some(index) => indices.push(index),
            None => return refuse(format!("`{key}` {}", directory.explain_unknown(name))),
        }
    }
    Ok(indices)
}

fn refuse_fixed_keys(keys: &Keys) -> Result<()> {
    match FIXED_KEYS.iter().find(|&&key| keys.has(key)) {
        None => Ok(()),
        Some(key) => refuse(format!(
            "`{key}` cannot change while a node runs; let it leave, and then join again"
        )),
    }
}

/// Refuses a node that leaves and joins in one line with another address. Such a node keeps its
/// process, which cannot move.
fn refuse_move(node: &Node, earlier: &Problem) -> Result<()> {
    let place = |node: &Node| [&node.address, &node.listen, &node.ssh].map(Option::clone);
    let mut namesakes = earlier.nodes.iter().filter(|other| other.name == node.name);
    match namesakes.any(|namesake| place(namesake) != place(node)) {
        false => Ok(()),
        true => refuse(format!(
            "{} cannot change its `address`, `listen` or `ssh` in one line; let it leave in one, \
             and join in the next",
            quote(&node.name)
        )),
    }
}

/// Requires a node that was started by hand to be given both bounds of the shared rows.
///
/// If several nodes are given new couplings at once, one of these wins as a whole. A bound that the
/// winner had only kept from before would silently undo another operator's change.
fn refuse_partial_coupling(keys: &Keys) -> Result<()> {
    match keys.has("equals") || (keys.has("lower") && keys.has("upper")) {
        true => Ok(()),
        false => refuse(
            "a node that was started by hand takes the coupling whole; give `equals`, or both \
             `lower` and `upper`, with null for none",
        ),
    }
}
