//! A controller gives each solve only a few iterations, and starts the next where that one ended.
//! While the problem stays the same, such solves must come to its answer together.

mod support;

use qdpj_core::method::Settings;
use qdpj_core::problem::Coupling;
use support::schedules::{battery, plant, supplier};
use support::{Problem, scalar};

/// The iterations of all solves together.
const ITERATIONS: u64 = 1200;
/// The last solves, all of which must be near the answer.
const WATCHED: u64 = 10;

/// Four plants whose marginal costs are equal at 28, where they make 40, 30, 20 and 0.
fn curved_dispatch() -> (Problem, f64) {
    let costs = [(0.2, 20.0), (0.1, 25.0), (0.3, 22.0), (0.1, 35.0)];
    let nodes = costs.map(|(quadratic, linear)| scalar(quadratic, linear, 0.0, 100.0));
    let problem = Problem {
        nodes: nodes.into(),
        coupling: Coupling::equals(vec![90.0]),
    };
    (problem, 960.0 + 795.0 + 500.0)
}

/// In merit order, they make 50, 50, 30 and 0.
fn linear_dispatch() -> (Problem, f64) {
    let nodes = [10.0, 20.0, 30.0, 45.0].map(|cost| scalar(0.0, cost, 0.0, 50.0));
    let problem = Problem {
        nodes: nodes.into(),
        coupling: Coupling::equals(vec![130.0]),
    };
    (problem, 2400.0)
}

/// Three loads that would take 10, 8 and 6 share a limit of 15, and so take 7, 5 and 3.
fn shared_limit() -> (Problem, f64) {
    let nodes = [10.0, 8.0, 6.0].map(|wish| scalar(1.0, -wish, 0.0, 20.0));
    let coupling = Coupling {
        lower: vec![f64::NEG_INFINITY],
        upper: vec![15.0],
    };
    (
        Problem {
            nodes: nodes.into(),
            coupling,
        },
        41.5 - 128.0,
    )
}

/// The battery's charge of 10 and the cheap plant's 4 × 30 leave 10 to the dear one.
fn storage() -> (Problem, f64) {
    let problem = Problem {
        nodes: vec![
            plant(4, 10.0, 30.0, 30.0),
            supplier(4, &[1.0], &[50.0], &[100.0]),
            battery(4, 20.0, 20.0, 1.0),
        ],
        coupling: Coupling::equals(vec![25.0, 30.0, 45.0, 40.0]),
    };
    (problem, 1200.0 + 500.0)
}

/// The worst relative error, in the objective or the rows, of the last solves.
fn tracking_error((problem, optimum): &(Problem, f64), settings: &Settings, budget: u64) -> f64 {
    let settings = Settings {
        iterations: Some(budget),
        ..settings.clone()
    };
    let (mut starts, mut worst) = (Vec::new(), 0f64);
    for remaining in (0..ITERATIONS / budget).rev() {
        let solved = problem.solve_from(&settings, &starts);
        if remaining < WATCHED {
            let miss = problem.violation(&solved.x) / problem.coupling.upper[0];
            let loss = (problem.objective(&solved.x) / optimum - 1.0).abs();
            worst = worst.max(miss).max(loss);
        }
        starts = solved.warm_starts;
    }
    worst
}

fn assert_tracks(settings: &Settings) {
    let mut strays = Vec::new();
    for (index, case) in [
        curved_dispatch(),
        linear_dispatch(),
        shared_limit(),
        storage(),
    ]
    .iter()
    .enumerate()
    {
        for budget in [1, 2, 3, 4, 5, 6, 7, 8, 10, 15] {
            let error = tracking_error(case, settings, budget);
            if error > 1e-3 {
                strays.push(format!(
                    "problem {index} is off by {error:.1e} at {budget} a solve"
                ));
            }
        }
    }
    assert!(strays.is_empty(), "{}", strays.join("\n"));
}

#[test]
fn short_self_tuned_solves_track() {
    assert_tracks(&Settings::default());
}

#[test]
fn short_solves_of_the_papers_iteration_track() {
    assert_tracks(&Settings {
        rho: Some(0.2),
        ..Settings::default()
    });
}

#[test]
fn short_solves_of_newtons_method_track() {
    assert_tracks(&Settings {
        method: support::newton(),
        ..Settings::default()
    });
}
