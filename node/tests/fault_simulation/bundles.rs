//! A small random problem on a random graph.

use std::time::Duration;

use qdpj_core::agreement::TreePlace;
use qdpj_core::cost::Terms;
use qdpj_core::graph::Graph;
use qdpj_core::matrix::Matrix;
use qdpj_core::problem::{Algorithm, Consensus, Coupling, Settings};
use qdpj_formats::NodeData;
use qdpj_formats::bundle::{Bundle, OutLink};
use rand::RngExt;
use rand::rngs::ChaCha8Rng;

pub fn bundles(rng: &mut ChaCha8Rng) -> (Graph, Vec<Bundle>) {
    let nodes = rng.random_range(2..7u32) as usize;
    let graph = Graph::random(nodes, rng.random_range(1..4u32) as usize, rng.random());
    let consensus = [Consensus::Tree, Consensus::Dfqac, Consensus::DfqacPlain]
        [rng.random_range(0..5u32) as usize / 2];
    let method = Algorithm::NAMES[rng.random_range(0..2u32) as usize].1;
    let settings = Settings {
        method,
        consensus,
        tolerance: 1e-3,
        iterations: (consensus == Consensus::DfqacPlain).then_some(5),
        ..Settings::default()
    };
    let places = TreePlace::all(&graph).into_iter().enumerate();
    let mut bundles: Vec<Bundle> = places
        .map(|(node, tree)| bundle(&graph, node, tree, &settings, rng))
        .collect();
    if method == Algorithm::Newton {
        // Without bounds it would end in a step or two. The lower ones leave no feasible point,
        // so that QDPJ-ADMM takes over.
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
    (graph, bundles)
}

/// A node with a random quadratic cost.
fn bundle(
    graph: &Graph,
    node: usize,
    tree: TreePlace,
    settings: &Settings,
    rng: &mut ChaCha8Rng,
) -> Bundle {
    Bundle {
        run: "faults".into(),
        name: node.to_string(),
        index: node as u64,
        nodes: graph.nodes(),
        listen: String::new(),
        incoming: graph.incoming(node).iter().map(usize::to_string).collect(),
        outgoing: graph
            .outgoing(node)
            .iter()
            .map(|to| OutLink {
                name: to.to_string(),
                address: None,
                model: Default::default(),
            })
            .collect(),
        diameter: graph.diameter(),
        tree: Some(tree),
        tls: None,
        is_insecure: false,
        is_live: false,
        timeout: Duration::ZERO,
        wait: Duration::ZERO,
        checkpoint_interval: Duration::ZERO,
        reference: None,
        settings: settings.clone(),
        coupling: Coupling::equals(vec![10.0, -2.0]),
        data: NodeData {
            a: Matrix::identity(2),
            terms: Terms {
                quadratic: Some(Matrix::diagonal(&[rng.random_range(0.5..2.0); 2])),
                linear: vec![rng.random_range(0.0..5.0); 2],
                ..Terms::zero(2)
            },
            program: None,
        },
    }
}
