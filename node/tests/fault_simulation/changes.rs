//! Random problems and changes for live networks, and the central solves that judge them.

use std::path::Path;

use qdpj_core::central::{self, Verdict};
use qdpj_formats::problem::{Problem, TOPOLOGY_FILE};
use qdpj_formats::{Files, topology};
use rand::RngExt;
use rand::rngs::ChaCha8Rng;
use serde_json::{Value, json};

use crate::host::Bits;
use crate::world::Failure;

/// How far a variable may be from the central solver's. The variables are about five in size.
const NEAR: f64 = 1e-3;

pub fn problem(rng: &mut ChaCha8Rng) -> Problem {
    let kind = ["random", "ring", "grid"][rng.random_range(0..3)];
    let consensus = ["tree", "tree", "dfqac"][rng.random_range(0..3)];
    let method = ["qdpj", "newton"][rng.random_range(0..2)];
    let mut text = format!(
        "coupling.equals = [10, -2]\n\
         graph = {{ kind = '{kind}', out_degree = 2, seed = {} }}\n\
         solver = {{ consensus = '{consensus}', method = '{method}' }}\n",
        rng.random::<u32>()
    );
    for node in 0..rng.random_range(3..6) {
        text += &format!("[[node]]\nname = '{node}'\n");
        for (key, value) in cost(rng).as_object().unwrap() {
            text += &format!("{key} = {value}\n");
        }
    }
    let mut files = Files::default();
    files.add(TOPOLOGY_FILE, text);
    topology::from_files(files, Path::new("")).unwrap()
}

pub fn cost(rng: &mut ChaCha8Rng) -> Value {
    json!({
        "quadratic": rng.random_range(0.5..2.0),
        "linear": [rng.random_range(0.0..5.0), rng.random_range(0.0..5.0)],
        "lower": -1.5,
        "upper": rng.random_range(4..9),
    })
}

/// A random demand. Some are infeasible, but none is so near the limit that the status is in doubt.
pub fn coupling(rng: &mut ChaCha8Rng) -> Value {
    let demand = f64::from(rng.random_range(2..24)) + rng.random_range(0.3..0.7);
    match rng.random_range(0..3) {
        0 => json!({ "lower": [demand, null], "upper": [null, -1.2] }),
        _ => json!({ "equals": [demand, -2] }),
    }
}

/// Compares the nodes' results of a solve with Clarabel's.
pub fn judge(solve: u32, problem: &Problem, results: &[Bits]) -> Result<(), Failure> {
    let nodes = problem.nodes.iter();
    let nodes: Vec<_> = nodes.map(|node| (&node.data.a, &node.data.terms)).collect();
    let expected = central::solve(&nodes, &problem.coupling).unwrap();
    let is_right =
        results
            .iter()
            .enumerate()
            .all(|(node, (status, _, x, _))| match expected.verdict {
                Verdict::Solved => {
                    let mut pairs = x.iter().zip(&expected.x[node]);
                    status == "converged" && pairs.all(|(x, optimal)| (x - optimal).abs() <= NEAR)
                }
                verdict => verdict == Verdict::Infeasible && status == "infeasible",
            });
    if is_right && results.len() == nodes.len() {
        return Ok(());
    }
    let how = format!(
        "{results:?} is not {:?} at {:?}",
        expected.verdict, expected.x
    );
    Err(Failure::NotOptimal(solve, how))
}
