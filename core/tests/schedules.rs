//! Problems over several periods, with answers worked out by hand.

mod support;

use std::f64::consts::PI;

use qdpj_core::cost::{Constraints, Terms};
use qdpj_core::matrix::Matrix;
use qdpj_core::method::Settings;
use qdpj_core::problem::Coupling;
use qdpj_core::status::Status;
use support::schedules::{battery, plant, reservoir, supplier};
use support::{Problem, Solved};

const INF: f64 = f64::INFINITY;

/// A plant at the cost ½x² + `linear`·x in each period.
fn gas(periods: usize, linear: f64) -> (Matrix, Terms) {
    let (a, terms) = supplier(periods, &[1.0], &[linear], &[30.0]);
    (
        a,
        Terms {
            quadratic: Some(Matrix::identity(periods)),
            ..terms
        },
    )
}

#[track_caller]
fn assert_solves(nodes: Vec<(Matrix, Terms)>, demand: &[f64], objective: f64) -> Solved {
    let problem = Problem {
        nodes,
        coupling: Coupling::equals(demand.into()),
    };
    let solved = problem.solve(&Settings {
        max_iterations: 1000,
        ..Settings::default()
    });
    assert_eq!(solved.status, Status::Converged, "{solved:?}");
    let found = problem.objective(&solved.x);
    assert!(
        (found - objective).abs() <= 1e-6 * objective,
        "{found}: {solved:?}"
    );
    assert!(problem.violation(&solved.x) <= 1e-5, "{solved:?}");
    solved
}

/// The battery starts with 1, and evens the plant's output out to (46 − 1)/4 in each hour.
#[test]
fn a_state_of_charge_needs_no_cost_and_no_shared_row() {
    let (a, mut terms) = battery(4, 5.0, 10.0, 1.0);
    let rows = terms.constraints.as_mut().unwrap();
    (rows.lower[0], rows.upper[0]) = (1.0, 1.0);
    let solved = assert_solves(
        vec![gas(4, 2.0), (a, terms)],
        &[7.0, 11.0, 14.0, 14.0],
        343.125,
    );
    assert!(
        solved.iterations < 200
            && solved
                .multipliers
                .iter()
                .all(|price| (price + 13.25).abs() < 1e-4)
    );
}

/// The dam may use 8 of its 12, and 6 in an hour. It uses 2 and 6, which leaves 7 and 8 to the gas.
#[test]
fn an_inflow_of_round_off_is_as_good_as_none() {
    for inflow in [0.0, PI.sin(), -PI.sin(), 1e-300, 1e-12, 1e-9] {
        let (a, mut terms) = reservoir(1.0, [6.0, 0.0, 20.0], vec![12.0, inflow]);
        terms.lower[4..].fill(4.0);
        assert_solves(vec![(a, terms), gas(2, 5.0)], &[9.0, 14.0], 139.5);
    }
}

/// Solar gives nothing and 4, which leaves the gas 3 and 1, and the third hour has no demand.
#[test]
fn no_single_tiny_or_huge_number_sets_a_scale() {
    for (tiny, huge) in [(0.0, INF), (PI.sin(), 1e9), (1e-200, 1e20), (1e-11, 1e50)] {
        let (a, terms) = supplier(3, &[1.0], &[0.0], &[INF]);
        let solar = (
            a,
            Terms {
                upper: vec![tiny, 4.0, huge],
                ..terms
            },
        );
        let (a, terms) = gas(3, 1.0);
        let gas = (
            a,
            Terms {
                linear: vec![1.0, 1.0, tiny],
                upper: vec![huge; 3],
                ..terms
            },
        );
        assert_solves(vec![solar, gas], &[3.0, 5.0, tiny], 9.0);
    }
}

/// The plant follows the demand as far as its ramp lets it. The rest is shed.
#[test]
fn a_penalty_a_million_times_the_cost_leaves_the_cost_exact() {
    let nodes = || {
        vec![
            plant(3, 0.01, 10.0, 2.0),
            supplier(3, &[1.0], &[1e4], &[INF]),
        ]
    };
    assert_solves(nodes(), &[1.0, 3.0, 4.0], 0.08);
    assert_solves(nodes(), &[1.0, 4.0, 4.0], 1e4 + 0.08);
}

#[test]
fn equal_plants_and_equal_batteries_may_tie() {
    let mut nodes = vec![plant(4, 3.0, 4.0, 4.0); 3];
    nodes.extend(vec![battery(4, 1.0, 2.0, 1.0); 2]);
    assert_solves(nodes, &[2.0, 6.0, 6.0, 2.0], 3.0 * (16.0 - 2.0));
}

#[test]
fn a_demand_that_outruns_the_ramps_or_the_store_is_infeasible() {
    for node in [plant(3, 1.0, 10.0, 2.0), battery(3, 10.0, 12.0, 1.0)] {
        let problem = Problem {
            nodes: vec![node],
            coupling: Coupling::equals(vec![1.0, 1.0, 4.1]),
        };
        assert!(matches!(
            problem.solve(&Settings::default()).status,
            Status::Infeasible
        ));
    }
}

#[test]
fn rows_that_leave_a_node_no_point_are_refused_and_a_single_point_is_not() {
    let (_, terms) = supplier(2, &[1.0], &[0.0], &[1.0]);
    let needing = |sum: f64| {
        let rows = Constraints {
            matrix: Matrix::from_rows(1, 2, &[1.0, 1.0]),
            lower: vec![sum],
            upper: vec![INF],
        };
        Terms {
            constraints: Some(rows),
            ..terms.clone()
        }
        .validate()
    };
    assert!(
        needing(2.0).is_ok()
            && needing(2.001)
                .unwrap_err()
                .problem
                .contains("cannot all hold")
    );
}
