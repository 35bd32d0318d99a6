//! Three real nodes, on threads of this program, each with a cost written in Rust.
//!
//! Run it with `cargo run -p qdpj-node --example own_cost`. On lab machines, each would run one
//! node from its own bundle instead.

use std::net::{SocketAddr, TcpListener};

use qdpj_node::{Cost, CostError, Node, Step};

/// This is far more steps than the example needs, so the loop can do without a stopping test.
const NEWTON_STEPS: usize = 200;

/// f(x) = weight · x⁴ / 4
struct Quartic {
    weight: f64,
}

impl Cost for Quartic {
    /// Minimizes f(x) + t (x − center)² / 2, by solving weight · x³ + t (x − center) = 0. Newton's
    /// method converges monotonically when it starts from the center.
    fn prox(&mut self, center: &[f64], step: Step, x: &mut [f64]) -> Result<(), CostError> {
        let t = step.weight(0);
        let mut point = center[0];
        for _ in 0..NEWTON_STEPS {
            let slope = self.weight * point * point * point + t * (point - center[0]);
            let curvature = 3.0 * self.weight * point * point + t;
            point -= slope / curvature;
        }
        x[0] = point;
        Ok(())
    }

    fn value(&mut self, x: &[f64]) -> Result<f64, CostError> {
        Ok(self.weight * x[0].powi(4) / 4.0)
    }
}

/// One node of a directed ring, whose three values must add up to 11.
fn configuration(index: usize, addresses: &[SocketAddr]) -> String {
    let (before, after) = ((index + 2) % 3, (index + 1) % 3);
    format!(
        r#"
        name = "n{index}"
        nodes = 3
        listen = "{}"
        in = ["n{before}"]
        out = [{{ name = "n{after}", address = "{}" }}]
        coupling = {{ equals = [11] }}
        cost = {{}}
        "#,
        addresses[index], addresses[after]
    )
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let weights = [1.0, 8.0, 27.0];
    // The system picks free ports. All must be known before any configuration can be written.
    let listeners: Vec<TcpListener> = weights
        .iter()
        .map(|_| TcpListener::bind("127.0.0.1:0"))
        .collect::<Result<_, _>>()?;
    let addresses: Vec<_> = listeners
        .iter()
        .map(TcpListener::local_addr)
        .collect::<Result<_, _>>()?;
    let mut running = Vec::new();
    for (index, (listener, weight)) in listeners.into_iter().zip(weights).enumerate() {
        let folder = tempfile::tempdir()?;
        std::fs::write(
            folder.path().join("node.toml"),
            configuration(index, &addresses),
        )?;
        let node = Node::from_config(folder.path())?
            .with_listener(listener)
            .with_cost(Quartic { weight });
        running.push((folder, std::thread::spawn(|| node.run())));
    }
    // Equal marginal costs, weight · x³, put the optimum here.
    for ((_folder, thread), expected) in running.into_iter().zip([6.0, 3.0, 2.0]) {
        let solution = thread.join().map_err(|_| "a node panicked")??;
        println!(
            "{} after {} iterations: x = {:.5}",
            solution.status, solution.iterations, solution.x[0]
        );
        assert!((solution.x[0] - expected).abs() < 1e-4);
    }
    Ok(())
}

#[test]
fn the_example_finds_the_optimum() {
    main().unwrap();
}
