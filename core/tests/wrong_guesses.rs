//! Problems whose natural sizes are hard to guess. A wrong guess may cost time, but nothing else.

mod support;

use nalgebra::{DMatrix, DVector};
use qdpj_core::central::Verdict;
use qdpj_core::cost::{Piecewise, Terms};
use qdpj_core::matrix::Matrix;
use qdpj_core::method::{Algorithm, METHODS, Settings};
use qdpj_core::problem::Coupling;
use qdpj_core::status::Status;
use support::fits::{consensus, with_variables};
use support::random::Draw;
use support::schedules::{reservoir, supplier};
use support::{Problem, Solved, scalar};

const INF: f64 = f64::INFINITY;

fn solve(problem: &Problem, method: Algorithm, max_iterations: u64) -> Solved {
    problem.solve(&Settings {
        method,
        max_iterations,
        ..Settings::default()
    })
}

#[track_caller]
fn assert_near(found: f64, wanted: f64) {
    let allowed = if wanted == 0.0 {
        1e-9
    } else {
        1e-5 * wanted.abs()
    };
    assert!((found - wanted).abs() <= allowed, "{found}, not {wanted}");
}

/// Three sites fit noisy samples of a wave on [0, 1] by least squares. Returns the problem, and its
/// optimum by a singular value decomposition of all samples together.
fn fit(seed: u64, order: usize, basis: impl Fn(f64, usize) -> f64) -> (Problem, f64) {
    let mut draw = Draw::new(seed);
    let (mut sites, mut entries, mut targets) = (Vec::new(), Vec::new(), Vec::new());
    for _ in 0..3 {
        let mut site = with_variables(order);
        for noise in draw.normals(40) {
            let at = draw.between(0.0, 1.0);
            let row: Vec<f64> = (0..order).map(|j| basis(at, j)).collect();
            let target = (5.0 * at).cos() + 0.1 * noise;
            site.square(row.iter().copied().enumerate().collect(), target);
            entries.extend(row);
            targets.push(target);
        }
        sites.push(site);
    }
    let matrix = DMatrix::from_row_slice(targets.len(), order, &entries);
    let targets = DVector::from_vec(targets);
    let best = matrix.clone().svd(true, true).solve(&targets, 0.0).unwrap();
    (
        consensus(sites, order),
        0.5 * (matrix * best - targets).norm_squared(),
    )
}

#[track_caller]
fn assert_optimal(problem: &Problem, solved: &Solved, optimum: f64) {
    assert_eq!(solved.status, Status::Converged);
    assert_eq!(problem.flaw(&solved.x, &solved.multipliers), None);
    assert_near(problem.objective(&solved.x), optimum);
}

/// A bell's tail is as small as 1e-30, and tells nothing of its coefficient's size.
#[test]
fn bell_curves_are_fitted() {
    for seed in 0..5 {
        let (problem, optimum) = fit(seed, 9, |at, j| (-(8.0 * at - j as f64).powi(2)).exp());
        assert_optimal(
            &problem,
            &solve(&problem, Algorithm::default(), 3000),
            optimum,
        );
        assert_optimal(&problem, &solve(&problem, support::newton(), 40), optimum);
        assert_near(problem.central().unwrap().objective, optimum);
    }
}

/// Its coefficients are a hundred times the samples, and the normal equations have a condition of
/// 1e8. That is too much for QDPJ-ADMM, which must then say so.
#[test]
fn a_polynomial_is_fitted_by_newtons_method() {
    for seed in 0..5 {
        let (problem, optimum) = fit(seed, 7, |at, j| at.powi(j as i32));
        assert_optimal(&problem, &solve(&problem, support::newton(), 100), optimum);
        assert_eq!(
            solve(&problem, Algorithm::default(), 500).status,
            Status::IterationLimit
        );
    }
}

/// In the first period load is shed. In the second, the wind gives all its 2, and the plant 0.5 at
/// a marginal cost of 20.1. In the third there is wind to spare, and the price is zero.
#[test]
fn a_penalty_in_one_period_leaves_the_others_exact() {
    for (penalty, shedders) in [(1e6, 1), (1e9, 1), (1e9, 4), (1e12, 1)] {
        let (a, plant) = supplier(3, &[1.0], &[20.0], &[100.0]);
        let quadratic = Some(Matrix::diagonal(&[0.2; 3]));
        let mut nodes = vec![
            (a, Terms { quadratic, ..plant }),
            supplier(3, &[1.0], &[0.0], &[2.0]),
        ];
        nodes.extend(vec![supplier(3, &[1.0], &[penalty], &[INF]); shedders]);
        let problem = Problem {
            nodes,
            coupling: Coupling::equals(vec![150.0, 2.5, 1.5]),
        };
        for method in METHODS {
            let solved = solve(&problem, method, 10_000);
            assert_eq!(solved.status, Status::Converged, "{penalty:e} {method:?}");
            let found = [&solved.x[0][..], &solved.x[1], &solved.multipliers].concat();
            let wanted = [100.0, 0.5, 0.0, 2.0, 2.0, 1.5, -penalty, -20.1, 0.0];
            found
                .into_iter()
                .zip(wanted)
                .for_each(|(found, wanted)| assert_near(found, wanted));
        }
    }
}

/// The first plant costs 20 up to 100 and a penalty beyond. The second meets that price at 50.
#[test]
fn a_steep_piece_of_a_cost_excuses_nothing_on_a_flat_one() {
    let (a, plant) = scalar(0.0, 0.0, 0.0, INF);
    let points = vec![[0.0, 0.0], [100.0, 2000.0], [101.0, 1e10]];
    let piecewise = Some(Piecewise::new(points).unwrap());
    let problem = Problem {
        nodes: vec![
            (a, Terms { piecewise, ..plant }),
            scalar(0.2, 10.0, 0.0, INF),
        ],
        coupling: Coupling::equals(vec![80.0]),
    };
    for method in METHODS {
        let solved = solve(&problem, method, 10_000);
        assert_optimal(&problem, &solved, 600.0 + 750.0);
        assert_near(solved.multipliers[0], -20.0);
    }
}

/// The first period lacks 0.04, at a penalty of 1e9. Beside that, the second costs 0.02.
#[test]
fn the_central_solve_takes_a_penalty_for_no_ray() {
    let (a, mut wind) = supplier(2, &[1.0], &[0.01], &[3.0]);
    wind.upper[0] = 0.0;
    let problem = Problem {
        nodes: vec![
            (a, wind),
            reservoir(0.01, [1.3, INF, 2.0], vec![0.0, 2.0]),
            supplier(2, &[1.0], &[1e9], &[1e3]),
        ],
        coupling: Coupling::equals(vec![0.04, 2.0]),
    };
    let answer = problem.central().unwrap();
    assert_eq!(answer.verdict, Verdict::Solved);
    assert_near(answer.objective, 4e7);
}
