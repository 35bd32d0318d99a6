//! Local constraints that miss each other by round-off are moved to meet, and others are refused.

mod support;

use qdpj_core::cost::{Cone, Cones, Constraints, Terms, loosen};
use qdpj_core::matrix::Matrix;
use qdpj_core::method::{Algorithm, METHODS, Settings};
use qdpj_core::problem::Coupling;
use qdpj_core::status::Status;
use support::Problem;
use support::schedules::{battery, supplier};

const INF: f64 = f64::INFINITY;

/// Three variables from 0 to 7, at the costs 1, 2 and 3, under these rows.
fn car(entries: &[f64], lower: &[f64], upper: &[f64]) -> Terms {
    Terms {
        linear: vec![1.0, 2.0, 3.0],
        lower: vec![0.0; 3],
        upper: vec![7.0; 3],
        constraints: Some(Constraints {
            matrix: Matrix::from_rows(lower.len(), 3, entries),
            lower: lower.into(),
            upper: upper.into(),
        }),
        ..Terms::zero(3)
    }
}

fn with_dense_quadratic(terms: Terms) -> Terms {
    let entries = [2.0, 1.0, 0.0, 1.0, 2.0, 1.0, 0.0, 1.0, 2.0];
    Terms {
        quadratic: Some(Matrix::from_rows(3, 3, &entries)),
        ..terms
    }
}

/// A node whose first variable is at least 5 + `miss`, in a ball of radius 5.
fn inverter(miss: f64) -> Terms {
    let mut matrix = Matrix::with_columns(3);
    matrix.push_row([]);
    (0..3).for_each(|j| matrix.push_row([(j, 1.0)]));
    Terms {
        lower: vec![5.0 + miss, 0.0, 0.0],
        cones: Some(Cones {
            matrix,
            offset: vec![5.0, 0.0, 0.0, 0.0],
            list: vec![Cone::SecondOrder(4)],
        }),
        constraints: None,
        ..car(&[], &[], &[])
    }
}

/// Nodes whose constraints miss each other by `miss`, each with the point that it must then take.
fn near_misses(miss: f64) -> Vec<(Terms, [f64; 3])> {
    let full = car(&[1.0; 3], &[21.0 + miss], &[21.0 + miss]);
    let twice = [12.0, 12.0 + miss];
    let mut crossed = car(&[1.0; 3], &[10.0], &[INF]);
    (crossed.lower[0], crossed.upper[0]) = (4.0 + miss, 4.0);
    vec![
        (full.clone(), [7.0; 3]),
        (with_dense_quadratic(full), [7.0; 3]),
        (car(&[1.0; 3], &[21.0 + miss], &[INF]), [7.0; 3]),
        (car(&[1.0; 3], &[-INF], &[-0.01 * miss]), [0.0; 3]),
        (car(&[1.0; 6], &twice, &twice), [7.0, 5.0, 0.0]),
        (car(&[1.0; 3], &[12.0 + miss], &[12.0]), [7.0, 5.0, 0.0]),
        (crossed, [4.0, 6.0, 0.0]),
        (inverter(miss), [5.0, 0.0, 0.0]),
    ]
}

/// The terms, loosened if they are not valid as given. A file's terms are read in the same way.
fn mended(terms: &Terms) -> Option<Terms> {
    match terms.validate() {
        Ok(()) => Some(terms.clone()),
        Err(_) => loosen(terms)
            .map(|loosened| loosened.terms)
            .filter(|terms| terms.validate().is_ok()),
    }
}

/// The node's answer, where it draws from a supplier at a price of one.
fn solve(a: Matrix, terms: Terms, method: Algorithm) -> Vec<f64> {
    let periods = a.rows();
    let problem = Problem {
        nodes: vec![(a, terms), supplier(periods, &[-1.0], &[1.0], &[INF])],
        coupling: Coupling::equals(vec![-30.0; periods]),
    };
    let mut solved = problem.solve(&Settings {
        method,
        max_iterations: 2000,
        ..Settings::default()
    });
    assert_eq!(solved.status, Status::Converged, "{problem:?}");
    solved.x.swap_remove(0)
}

#[test]
fn constraints_that_miss_by_round_off_are_solved() {
    for miss in [1e-14, 1e-12, 1e-10, 1e-9, 1e-8, 1e-7, 1e-6] {
        for (index, (terms, expected)) in near_misses(miss).into_iter().enumerate() {
            let terms = mended(&terms).unwrap_or_else(|| panic!("node {index} at {miss:e}"));
            for method in METHODS {
                let x = solve(Matrix::identity(3), terms.clone(), method);
                let is_near = x
                    .iter()
                    .zip(expected)
                    .all(|(x, wanted)| (x - wanted).abs() < 1e-5);
                assert!(is_near, "node {index} at {miss:e}: {x:?}");
            }
        }
    }
}

#[test]
fn constraints_that_miss_by_more_are_refused() {
    for miss in [1e-4, 1e-2, 1.0] {
        for (index, (terms, _)) in near_misses(miss).into_iter().enumerate() {
            assert_eq!(mended(&terms), None, "node {index} at {miss:e}");
        }
    }
}

#[test]
fn a_node_in_small_units_misses_by_its_own_measure() {
    let mut terms = car(&[1.0; 3], &[22e-10], &[22e-10]);
    terms.upper.fill(7e-10);
    assert_eq!(mended(&terms), None);
}

/// A horizon that starts from its own last answer may find its store a little below empty.
#[test]
fn a_store_that_starts_below_empty_and_cannot_charge_stays_empty() {
    for start in [-1e-23, -1e-12, -1e-8] {
        let (a, mut terms) = battery(24, 5.0, 10.0, 0.9);
        terms.upper[..24].fill(0.0);
        let rows = terms.constraints.as_mut().unwrap();
        (rows.lower[0], rows.upper[0]) = (start, start);
        for method in METHODS {
            let x = solve(a.clone(), mended(&terms).unwrap(), method);
            assert!(x.iter().all(|x| x.abs() < 1e-7), "{start:e}: {x:?}");
        }
    }
}

/// At the feasible point nearest to zero, the battery's charge decays until its rows' terms are
/// only rounding error.
#[test]
fn a_battery_in_any_units_is_taken_as_it_is() {
    for periods in [24, 168, 720] {
        for power in [1e-3, 1.0, 23.7, 3.1e6] {
            let (_, terms) = battery(periods, power, 4.0 * power, 0.93);
            assert!(terms.validate().is_ok(), "{periods} periods at {power}");
        }
    }
}

#[test]
fn a_ball_whose_radius_is_round_off_below_zero_is_a_point() {
    let mut terms = inverter(0.0);
    terms.lower[0] = 0.0;
    terms.cones.as_mut().unwrap().offset[0] = -3e-17;
    for method in METHODS {
        let x = solve(Matrix::identity(3), mended(&terms).unwrap(), method);
        assert!(x.iter().all(|x| x.abs() < 1e-9), "{x:?}");
    }
}
