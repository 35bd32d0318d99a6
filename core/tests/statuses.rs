//! Degenerate, badly scaled and barely infeasible problems, with answers worked out by hand.

mod support;

use qdpj_core::cost::{LeastSquares, Terms};
use qdpj_core::matrix::Matrix;
use qdpj_core::method::Settings;
use qdpj_core::problem::Coupling;
use qdpj_core::status::Status;
use support::random::Draw;
use support::{Problem, scalar};

const INF: f64 = f64::INFINITY;

fn sharing(demand: f64, nodes: Vec<(Matrix, Terms)>) -> Problem {
    Problem {
        nodes,
        coupling: Coupling::equals(vec![demand]),
    }
}

fn with_column(column: &[f64], (_, terms): (Matrix, Terms)) -> (Matrix, Terms) {
    (Matrix::from_rows(column.len(), 1, column), terms)
}

fn status(problem: &Problem) -> Status {
    problem
        .solve(&Settings {
            max_iterations: 5000,
            ..Settings::default()
        })
        .status
}

/// Solves a problem that must be found infeasible, and returns the rows that are named as
/// conflicting.
#[track_caller]
fn conflict(problem: &Problem, rho: Option<f64>) -> Vec<usize> {
    let solved = problem.solve(&Settings {
        rho,
        max_iterations: 5000,
        ..Settings::default()
    });
    assert_eq!(solved.status, Status::Infeasible);
    solved.conflict
}

#[track_caller]
fn assert_solves(problem: &Problem, objective: f64, x: &[f64]) {
    let solved = problem.solve(&Settings {
        max_iterations: 2000,
        ..Settings::default()
    });
    assert_eq!(solved.status, Status::Converged, "{solved:?}");
    let is_near = |found: f64, expected: f64| {
        (found - expected).abs() <= 1e-5 * if expected == 0.0 { 1.0 } else { expected.abs() }
    };
    assert!(
        is_near(problem.objective(&solved.x), objective),
        "{solved:?}"
    );
    assert!(
        solved
            .x
            .concat()
            .iter()
            .zip(x)
            .all(|(&found, &expected)| is_near(found, expected)),
        "{solved:?}"
    );
    let largest = solved
        .x
        .concat()
        .iter()
        .fold(1.0, |largest: f64, x| largest.max(x.abs()));
    assert!(
        problem.coupling.violation(&problem.sums(&solved.x)) <= 1e-6 * largest,
        "{solved:?}"
    );
}

#[test]
fn one_node_alone() {
    assert_solves(
        &sharing(3.0, vec![scalar(2.0, 1.0, -INF, INF)]),
        12.0,
        &[3.0],
    );
}

#[test]
fn tied_linear_costs() {
    assert_solves(
        &sharing(150.0, vec![scalar(0.0, 20.0, 0.0, 100.0); 3]),
        3000.0,
        &[],
    );
}

#[test]
fn zero_costs() {
    assert_solves(
        &sharing(
            7.0,
            vec![scalar(0.0, 0.0, 0.0, 5.0), scalar(0.0, 0.0, 1.0, 4.0)],
        ),
        0.0,
        &[],
    );
    assert_solves(
        &sharing(
            7.0,
            vec![scalar(1.0, 0.0, -INF, INF), scalar(0.0, 0.0, -INF, INF)],
        ),
        0.0,
        &[0.0, 7.0],
    );
}

#[test]
fn the_start_is_the_answer() {
    assert_solves(
        &sharing(0.0, vec![scalar(1.0, 0.0, -INF, INF); 2]),
        0.0,
        &[0.0, 0.0],
    );
}

#[test]
fn dependent_rows_and_a_row_that_no_node_touches() {
    let nodes = [1.0, 3.0]
        .map(|quadratic| with_column(&[1.0, 2.0, 0.0], scalar(quadratic, 0.0, -INF, INF)));
    assert_solves(
        &Problem {
            nodes: nodes.into(),
            coupling: Coupling::equals(vec![4.0, 8.0, 0.0]),
        },
        6.0,
        &[3.0, 1.0],
    );
}

#[test]
fn a_node_that_touches_no_row() {
    let apart = with_column(&[0.0], scalar(1e-3, -2.0, -INF, INF));
    assert_solves(
        &sharing(2.0, vec![scalar(1.0, 0.0, -INF, INF), apart]),
        -1998.0,
        &[2.0, 2000.0],
    );
}

#[test]
fn a_single_feasible_point() {
    assert_solves(
        &sharing(
            30.0,
            vec![scalar(1.0, 1.0, 0.0, 10.0), scalar(0.0, 2.0, 0.0, 20.0)],
        ),
        100.0,
        &[10.0, 20.0],
    );
}

#[test]
fn watts_beside_megawatts() {
    let in_watts = with_column(&[1e-6], scalar(1e-12, 0.0, 0.0, 1e9));
    assert_solves(
        &sharing(400.0, vec![in_watts, scalar(3.0, 0.0, 0.0, 1e3)]),
        60_000.0,
        &[3e8, 100.0],
    );
}

#[test]
fn curvatures_twelve_orders_apart() {
    let nodes = vec![scalar(1e-6, 0.0, -INF, INF), scalar(1e6, 0.0, -INF, INF)];
    assert_solves(&sharing(1.0, nodes), 0.5e-6, &[1.0, 1e-12]);
}

#[test]
fn no_bound_hints_at_the_scale() {
    for size in [1e-9, 1e12] {
        let nodes = vec![
            scalar(1.0, -2.0 * size, -INF, INF),
            scalar(1.0, 0.0, -INF, INF),
        ];
        assert_solves(&sharing(0.0, nodes), -size * size, &[size, -size]);
    }
}

#[test]
fn huge_bounds_that_stand_for_none() {
    let nodes = vec![
        scalar(1.0, -4.0, -1e20, 1e20),
        scalar(1.0, -2.0, -1e20, 1e20),
    ];
    assert_solves(
        &Problem {
            nodes,
            coupling: Coupling {
                lower: vec![-1e20],
                upper: vec![3.0],
            },
        },
        -7.75,
        &[2.5, 0.5],
    );
}

#[test]
fn infeasibility_is_found_when_it_is_close_and_not_a_hair_before() {
    let generators = vec![scalar(0.1, 20.0, 0.0, 100.0), scalar(0.0, 30.0, 0.0, 200.0)];
    for demand in [1e4, 300.3, 300.003, -0.001] {
        assert_eq!(
            conflict(&sharing(demand, generators.clone()), None),
            [0],
            "{demand}"
        );
    }
    assert_solves(&sharing(299.997, generators), 8499.91, &[100.0, 199.997]);
}

#[test]
fn only_the_conflicting_rows_are_named() {
    let nodes = vec![
        with_column(&[1.0, 0.0, 1.0], scalar(1.0, 0.0, -INF, INF)),
        with_column(&[0.0, 1.0, 0.0], scalar(1.0, 0.0, -INF, INF)),
    ];
    let problem = Problem {
        nodes,
        coupling: Coupling::equals(vec![1.0, 5.0, 1.001]),
    };
    assert_eq!(conflict(&problem, None), [0, 2]);
}

#[test]
fn the_papers_iteration_finds_infeasibility_too() {
    let problem = sharing(
        400.0,
        vec![scalar(0.1, 20.0, 0.0, 100.0), scalar(0.0, 30.0, 0.0, 200.0)],
    );
    assert_eq!(conflict(&problem, Some(1.0)), [0]);
}

#[test]
fn unboundedness_is_found_when_it_is_close() {
    for dearer in [40.0, 20.001] {
        assert_eq!(
            status(&sharing(
                10.0,
                vec![scalar(0.0, 20.0, 0.0, INF), scalar(0.0, dearer, -INF, 5.0)]
            )),
            Status::Unbounded
        );
    }
    let logarithm = (
        Matrix::identity(1),
        Terms {
            log: vec![1.0],
            ..Terms::zero(1)
        },
    );
    assert_eq!(
        status(&sharing(1.0, vec![logarithm, scalar(0.0, 0.0, -INF, INF)])),
        Status::Unbounded
    );
    assert_eq!(
        status(&sharing(
            1.0,
            vec![
                scalar(1.0, 0.0, -INF, INF),
                with_column(&[0.0], scalar(0.0, 1.0, -INF, 0.0))
            ]
        )),
        Status::Unbounded
    );
}

#[test]
fn a_far_optimum_is_not_called_unbounded() {
    assert_solves(
        &sharing(
            1.0,
            vec![scalar(1e-9, -1.0, -INF, INF), scalar(0.0, 0.0, -INF, INF)],
        ),
        -0.5e9,
        &[1e9],
    );
}

/// With more variables than equations in all, every fit can be exact, and every price is zero.
#[test]
fn least_squares_whose_terms_cancel_to_a_cost_of_zero() {
    for (nodes, variables, spread) in [(5, 20, 1.0), (12, 48, 1.0), (3, 200, 1.0), (12, 48, 1e6)] {
        let mut draw = Draw::new(nodes);
        let node = |index| {
            let weight = if index % 2 == 0 { spread } else { 1f64 }.sqrt();
            let c = draw.matrix(variables / 2, variables, 1.0);
            let e = draw.normals(variables / 2);
            let terms = Terms {
                least_squares: Some(LeastSquares {
                    c: c.map(|_, _, entry| weight * entry),
                    e: e.iter().map(|entry| weight * entry).collect(),
                }),
                ..Terms::zero(variables)
            };
            (Matrix::identity(variables), terms)
        };
        let problem = Problem {
            nodes: (0..nodes).map(node).collect(),
            coupling: Coupling::equals(vec![1.0; variables]),
        };
        for method in qdpj_core::method::METHODS {
            let solved = problem.solve(&Settings {
                method,
                max_iterations: 500,
                ..Settings::default()
            });
            assert_eq!(solved.status, Status::Converged, "{nodes} {method:?}");
            assert!(problem.objective(&solved.x) < 1e-12);
            assert!(problem.violation(&solved.x) < 1e-6);
        }
    }
}
