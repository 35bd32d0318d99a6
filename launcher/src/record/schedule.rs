//! What each node adds to each shared row, such as its power in each hour of a day.

use std::path::Path;

use qdpj_core::problem::Coupling;
use qdpj_formats::problem::{Problem, TOPOLOGY_FILE};
use qdpj_formats::topology;

use super::RunResult;

pub struct Schedule {
    /// A_i x_i, in the order of the result's nodes.
    pub contributions: Vec<Vec<f64>>,
    pub bounds: Coupling,
}

impl Schedule {
    /// Whether a schedule is worth drawing. It is not for a single row, or for the lines of a grid.
    fn suits(result: &RunResult) -> bool {
        result.multipliers.len() > 1 && result.power.is_none()
    }

    /// Returns `None` unless the result is a point of this very problem.
    pub(super) fn of(problem: &Problem, result: &RunResult) -> Option<Self> {
        if !Self::suits(result) || problem.coupling.rows() != result.multipliers.len() {
            return None;
        }
        // A stored topology still lists the nodes that were dropped, but the result does not.
        let left = problem
            .nodes
            .iter()
            .filter(|node| !result.lost.contains(&node.name));
        if left.clone().count() != result.nodes.len() {
            return None;
        }
        let contributions = left.zip(&result.nodes).map(|(node, found)| {
            let fits = node.name == found.name && node.data.a.columns() == found.x.len();
            fits.then(|| node.data.a.times(&found.x))
        });
        Some(Self {
            contributions: contributions.collect::<Option<_>>()?,
            bounds: problem.coupling.clone(),
        })
    }

    /// The schedule from the topology in a run folder. It is `None` if that cannot be read, since
    /// the rest of a report does not need it.
    pub fn read(folder: &Path, result: &RunResult) -> Option<Self> {
        // The topology of a live network is only that of its first solve.
        let stored = (Self::suits(result) && result.solve.is_none())
            .then(|| topology::read_stored(&folder.join(TOPOLOGY_FILE)));
        Self::of(&stored?.ok()?, result)
    }
}
