//! A change of a live network: a line of JSON, and what it makes of a problem.
//!
//! Its keys are the topology's, and the topology's readers check them. So what stands is written as
//! a table, the change is laid over that (`overlay`), and the result is read back.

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
/// The keys that belong to a node's process, which stays as it was started.
const FIXED_KEYS: [&str; 4] = ["name", "address", "listen", "ssh"];

/// Why a change cannot be applied.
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
    /// Those of the newcomers that take the place of a node which is lost.
    returning: BTreeSet<String>,
}

/// A changed problem.
pub struct Changed {
    /// It has listed nodes, whatever the earlier one was made from.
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

    /// The change that gives the coupling these bounds, by their keys.
    fn of_bounds<const N: usize>(bounds: [(&str, &[f64]); N]) -> Self {
        let list =
            |values: &[f64]| Value::List(values.iter().copied().map(Value::Number).collect());
        let keys = bounds.map(|(key, values)| (key.into(), list(values)));
        Self {
            coupling: Some(Keys(keys.into())),
            ..Self::default()
        }
    }

    /// Whether it gives the coupling's bounds.
    pub fn has_coupling(&self) -> bool {
        self.coupling.is_some()
    }

    /// This change where these nodes are lost, though the problem still has them. Each may join
    /// again, and leaves first if it does.
    pub fn after_loss_of(mut self, lost: &[String]) -> Self {
        for name in self.join.iter().filter_map(Keys::name) {
            if lost.iter().any(|lost| lost == name) {
                self.leave.push(name.into());
                self.returning.insert(name.into());
            }
        }
        self
    }

    /// The problem after this change.
    pub fn apply(mut self, problem: &Problem) -> Result<Changed> {
        let mut rewiring = Rewiring::keeping(problem, &self.staying(problem)?);
        let mut revised = BTreeSet::new();
        let mut links = Vec::new();
        let rows = problem.coupling.rows();
        let mut taken: HashSet<String> = names(&rewiring.nodes).map(String::from).collect();
        // The limits are those of the whole problem, which the nodes that stay have drawn on.
        let mut budget = match self.join.is_empty() && self.set.is_empty() {
            true => Budget::default(),
            false => Budget::of(rewiring.nodes.iter().map(|node| &node.data)),
        };
        for mut keys in self.join {
            let own_links = Links::take(&mut keys)?;
            let node =
                overlay::newcomer(keys, rows, &mut taken, &mut budget, &mut rewiring.warnings)?;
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
        let set_names = self.set.iter().map(|(name, _)| name);
        let targets = find_all("set", set_names, &rewiring.nodes)?;
        for (index, (_, mut keys)) in targets.into_iter().zip(self.set.drain(..)) {
            links.push((index, Links::take(&mut keys)?));
            let node = &mut rewiring.nodes[index];
            if !keys.0.is_empty() {
                refuse_fixed_keys(&keys)?;
                budget.refund(&node.data);
                let warnings = &mut rewiring.warnings;
                node.data = overlay::data(&node.name, &node.data, keys, &mut budget, warnings)?;
                revised.insert(node.name.clone());
            }
        }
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

    /// The nodes that do not leave.
    fn staying(&self, problem: &Problem) -> Result<Vec<usize>> {
        let leaving = BTreeSet::from_iter(find_all("leave", &self.leave, &problem.nodes)?);
        let all = 0..problem.nodes.len();
        Ok(all.filter(|node| !leaving.contains(node)).collect())
    }

    /// The bundle after this change, for a node that was started by hand, and the warnings.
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

/// The indices of the nodes that `key` names.
fn find_all<'a>(
    key: &str,
    wanted: impl IntoIterator<Item = &'a String>,
    nodes: &[Node],
) -> Result<Vec<usize>> {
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

/// A node that leaves and joins in one line keeps its process.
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

/// Of couplings that several nodes are given at once, one holds whole. A bound that it only carried
/// along would undo another operator's change.
fn refuse_partial_coupling(keys: &Keys) -> Result<()> {
    match keys.has("equals") || (keys.has("lower") && keys.has("upper")) {
        true => Ok(()),
        false => refuse(
            "a node that was started by hand takes the coupling whole; give `equals`, or both \
             `lower` and `upper`, with null for none",
        ),
    }
}
