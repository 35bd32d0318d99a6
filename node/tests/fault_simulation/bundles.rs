//! A small random problem on a random graph.

use std::time::Duration;

use qdpj_core::agreement::TreeLinks;
use qdpj_core::cost::Terms;
use qdpj_core::graph::Graph;
use qdpj_core::matrix::Matrix;
use qdpj_core::method::{METHODS, Settings};
use qdpj_core::problem::{Consensus, Coupling};
use qdpj_formats::NodeData;
use qdpj_formats::bundle::{Bundle, OutLink};
use qdpj_formats::problem::{Node, Origin, Problem};
use rand::RngExt;
use rand::rngs::ChaCha8Rng;

pub fn bundles(rng: &mut ChaCha8Rng) -> Vec<Bundle> {
    let nodes = rng.random_range(2..7u32) as usize;
    let graph = Graph::random(nodes, rng.random_range(1..4u32) as usize, rng.random());
    // The plain protocol takes many rounds, so it is drawn half as often, and runs few iterations.
    let consensus = [Consensus::Tree, Consensus::Dfqac, Consensus::DfqacPlain]
        [rng.random_range(0..5u32) as usize / 2];
    let method = METHODS[rng.random_range(0..METHODS.len() as u32) as usize];
    let settings = Settings {
        method,
        consensus,
        tolerance: 1e-3,
        iterations: (consensus == Consensus::DfqacPlain).then_some(5),
        ..Settings::default()
    };
    let problem = Problem {
        nodes: (0..nodes)
            .map(|node| Node::new(node.to_string(), data(rng)))
            .collect(),
        graph,
        recipe: None,
        coupling: Coupling::equals(vec![10.0, -2.0]),
        row_names: Vec::new(),
        settings,
        link_model: Default::default(),
        link_models: Default::default(),
        origin: Origin::Nodes,
        warnings: Vec::new(),
    };
    let mut bundles = bundles_of(&problem, false);
    if method.name == "newton" {
        // Without bounds, Newton's method would end in a step or two. An upper bound of 1 leaves no
        // feasible point, so that QDPJ-ADMM takes over.
        let upper = if rng.random_range(0..4u32) == 0 {
            1.0
        } else {
            6.0
        };
        for bundle in &mut bundles {
            bundle.data.terms.upper = vec![upper; 2];
            bundle.data.terms.lower = vec![-1.5; 2];
        }
    }
    bundles
}

/// A random quadratic cost.
fn data(rng: &mut ChaCha8Rng) -> NodeData {
    NodeData {
        a: Matrix::identity(2),
        terms: Terms {
            quadratic: Some(Matrix::diagonal(&[rng.random_range(0.5..2.0); 2])),
            linear: vec![rng.random_range(0.0..5.0); 2],
            ..Terms::zero(2)
        },
        program: None,
    }
}

pub fn bundles_of(problem: &Problem, is_live: bool) -> Vec<Bundle> {
    let graph = &problem.graph;
    let name = |&node: &usize| problem.nodes[node].name.clone();
    let trees = TreeLinks::all(graph).into_iter().enumerate();
    let bundles = trees.map(|(node, tree)| Bundle {
        run: "faults".into(),
        name: name(&node),
        index: node as u64,
        nodes: graph.nodes(),
        listen: "127.0.0.1:0".into(),
        incoming: graph.incoming(node).iter().map(name).collect(),
        outgoing: (graph.outgoing(node).iter())
            .map(|to| OutLink {
                name: name(to),
                address: None,
                model: Default::default(),
            })
            .collect(),
        diameter: graph.diameter(),
        tree: Some(tree),
        tls: None,
        is_insecure: false,
        is_live,
        timeout: Duration::ZERO,
        wait: Duration::ZERO,
        checkpoint_interval: Duration::ZERO,
        reference: None,
        settings: problem.settings.clone(),
        coupling: problem.coupling.clone(),
        data: problem.nodes[node].data.clone(),
    });
    bundles.collect()
}
