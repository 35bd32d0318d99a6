//! The paper's claims, and the places where it cannot be followed to the letter.

mod support;

use nalgebra::{DMatrix, DVector};
use qdpj_core::cost::{LeastSquares, Terms};
use qdpj_core::matrix::Matrix;
use qdpj_core::method::Settings;
use qdpj_core::problem::Coupling;
use qdpj_core::status::Status;
use support::random::Draw;
use support::{Problem, points, scalar};

const ROWS: usize = 3;
const FREE: (f64, f64) = (f64::NEG_INFINITY, f64::INFINITY);

fn dense(matrix: &Matrix) -> DMatrix<f64> {
    DMatrix::from_row_slice(matrix.rows(), matrix.columns(), &matrix.to_rows())
}

/// Least-squares nodes of different sizes, with rectangular matrices and b ≠ 0.
fn least_squares(seed: u64) -> Problem {
    let mut draw = Draw::new(seed);
    let node = |variables: usize| {
        let least_squares = Some(LeastSquares {
            c: draw.matrix(variables + 3, variables, 1.0),
            e: draw.normals(variables + 3),
        });
        (
            draw.matrix(ROWS, variables, 1.0),
            Terms {
                least_squares,
                ..Terms::zero(variables)
            },
        )
    };
    Problem {
        nodes: [2, 4, 1, 3, 5].map(node).into(),
        coupling: Coupling::equals(vec![3.0, -1.5, 0.25]),
    }
}

/// x* and λ*, from the KKT equations.
fn kkt(problem: &Problem) -> (Vec<DVector<f64>>, DVector<f64>) {
    let part = |(a, terms): &(Matrix, Terms)| {
        let LeastSquares { c, e } = terms.least_squares.as_ref().unwrap();
        let inverse = dense(c).tr_mul(&dense(c)).try_inverse().unwrap();
        (
            dense(a),
            &inverse * dense(c).tr_mul(&DVector::from_column_slice(e)),
            inverse * dense(a).transpose(),
        )
    };
    let parts: Vec<_> = problem.nodes.iter().map(part).collect();
    // Each x_i is alone − response·λ. Putting that into the shared rows gives λ.
    let excess = parts.iter().fold(
        -DVector::from_column_slice(&problem.coupling.lower),
        |sum, (a, alone, _)| sum + a * alone,
    );
    let lambda = parts
        .iter()
        .map(|(a, _, response)| a * response)
        .reduce(|a, b| a + b)
        .unwrap()
        .try_inverse()
        .unwrap()
        * excess;
    (
        parts
            .iter()
            .map(|(_, alone, response)| alone - response * &lambda)
            .collect(),
        lambda,
    )
}

fn fixed(rho: f64, delta: f64, iterations: u64) -> Settings {
    Settings {
        rho: Some(rho),
        delta: Some(delta),
        iterations: Some(iterations),
        ..Settings::default()
    }
}

#[test]
fn lemma_1_the_agreed_residual_is_within_two_root_m_delta() {
    for delta in [0.5, 1e-2, 1e-5] {
        let (problem, mut worst) = (least_squares(1), 0f64);
        problem.watch(&fixed(0.7, delta, 100), |nodes, _| {
            let exact = DVector::from_vec(problem.sums(&points(nodes)))
                - DVector::from_column_slice(&problem.coupling.lower);
            worst = worst.max((exact - DVector::from_column_slice(nodes[0].iterate().sums)).norm());
        });
        let bound = 2.0 * (ROWS as f64).sqrt() * delta;
        // The error must also come near the bound, or the test would say little of it.
        assert!(
            worst <= bound && worst > 0.3 * bound,
            "{worst} against {bound}"
        );
    }
}

#[test]
fn theorem_1_the_gap_of_the_mean_falls_as_c_over_k_plus_order_delta() {
    for (gamma, delta) in [(1.0, 1e-7), (0.5, 1e-3), (1.6, 1e-2)] {
        let (problem, rho) = (least_squares(2), 0.5);
        let (optimum, lambda) = kkt(&problem);
        let lagrangian =
            |x: &[Vec<f64>]| problem.objective(x) + lambda.dot(&DVector::from_vec(problem.sums(x)));
        let least = lagrangian(
            &optimum
                .iter()
                .map(|x| x.as_slice().to_vec())
                .collect::<Vec<_>>(),
        );
        // This is the theorem's constant for a start at x = 0 and λ = 0, with ρAᵀA + P = tI.
        let weight = |a: &Matrix| {
            rho * (5.0 / (2.0 - gamma) + 0.001) * dense(a).singular_values().max().powi(2)
        };
        let start: f64 = problem
            .nodes
            .iter()
            .zip(&optimum)
            .map(|((a, _), x)| 0.5 * weight(a) * x.norm_squared())
            .sum();
        let constant = start + lambda.norm_squared() / (2.0 * gamma * rho);
        let (mut total, mut gap) = (
            optimum.iter().map(|x| 0.0 * x).collect::<Vec<_>>(),
            f64::NAN,
        );
        problem.watch(
            &Settings {
                gamma,
                ..fixed(rho, delta, 3000)
            },
            |nodes, record| {
                let count = record.iteration as f64;
                total
                    .iter_mut()
                    .zip(points(nodes))
                    .for_each(|(total, x)| *total += DVector::from_vec(x));
                gap = lagrangian(
                    &total
                        .iter()
                        .map(|total| (total / count).as_slice().to_vec())
                        .collect::<Vec<_>>(),
                ) - least;
                assert!(
                    gap <= constant / count + delta,
                    "iteration {count}: {gap} against {constant}"
                );
            },
        );
        assert!(gap > -1e-12 && gap < 1e-3 * constant);
    }
}

/// With the paper's φ_i = N(A_i x_i − b), the hundred nodes' variables would add up to 100.
#[test]
fn the_nodes_meet_b_and_not_n_times_b() {
    let problem = Problem {
        nodes: vec![scalar(1.0, 0.0, FREE.0, FREE.1); 100],
        coupling: Coupling::equals(vec![1.0]),
    };
    let solved = problem.solve(&fixed(0.01, 1e-9, 200));
    assert!((problem.sums(&solved.x)[0] - 1.0).abs() < 1e-6);
}

/// The paper has each node draw its own first multiplier. Those would never become equal.
#[test]
fn all_nodes_hold_one_multiplier_from_a_start_at_zero() {
    let problem = least_squares(3);
    problem.watch(&fixed(0.5, 1e-3, 20), |nodes, record| {
        let first = nodes[0].iterate();
        assert!(
            nodes
                .iter()
                .all(|node| node.iterate().multipliers == first.multipliers)
        );
        // From λ = 0, the first update gives γρ times the agreed residual.
        assert!(
            record.iteration > 1
                || first
                    .multipliers
                    .iter()
                    .zip(nodes[0].iterate().sums)
                    .all(|(lambda, sum)| *lambda == 0.5 * sum)
        );
    });
}

/// The paper has no stopping rule. `watch` checks that all nodes end on the same iteration.
#[test]
fn every_mix_of_fixed_and_tuned_parameters_stops_by_itself() {
    let problem = least_squares(4);
    let (optimum, lambda) = kkt(&problem);
    let mixes = [
        (None, None, 1e-5),
        (Some(0.3), None, 1e-4),
        (None, Some(1e-4), 1e-2),
        (Some(0.3), Some(1e-4), 1e-2),
    ];
    for (rho, delta, accuracy) in mixes {
        let solved = problem.solve(&Settings {
            rho,
            delta,
            ..Settings::default()
        });
        assert_eq!(
            solved.status,
            if delta.is_some() {
                Status::ResolutionLimit
            } else {
                Status::Converged
            }
        );
        let error = solved
            .x
            .iter()
            .zip(&optimum)
            .map(|(x, optimal)| (DVector::from_column_slice(x) - optimal).norm())
            .fold(0.0, f64::max);
        assert!(
            error < accuracy
                && (DVector::from_vec(solved.multipliers) - &lambda).norm() < 10.0 * accuracy,
            "{rho:?} {delta:?}: {error}"
        );
    }
}

#[test]
fn the_papers_iteration_takes_range_rows() {
    // Alone the two would take 4 and 2. The first row binds, at a price of 1.5; the second does
    // not.
    let node = |linear| {
        (
            Matrix::from_rows(2, 1, &[1.0, 1.0]),
            scalar(1.0, linear, FREE.0, FREE.1).1,
        )
    };
    let problem = Problem {
        nodes: vec![node(-4.0), node(-2.0)],
        coupling: Coupling {
            lower: vec![FREE.0, 1.0],
            upper: vec![3.0, FREE.1],
        },
    };
    for gamma in [0.6, 1.0, 1.5] {
        let solved = problem.solve(&Settings {
            rho: Some(1.0),
            gamma,
            ..Settings::default()
        });
        assert_eq!(solved.status, Status::Converged);
        let found = [
            solved.x[0][0],
            solved.x[1][0],
            solved.multipliers[0],
            solved.multipliers[1],
        ];
        assert!(
            found
                .iter()
                .zip([2.5, 0.5, 1.5, 0.0])
                .all(|(found, expected)| (found - expected).abs() < 1e-4),
            "{found:?}"
        );
    }
}
