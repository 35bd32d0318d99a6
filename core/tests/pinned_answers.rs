//! The nodes and the central solve against answers that owe nothing to this crate.
//!
//! The random problems are judged by the central solve, which states them for Clarabel through the
//! same code as the local steps do. These optima of the first seeds are those of CVXPY with SCS.

mod support;

use qdpj_core::central::Verdict;
use qdpj_core::method::Settings;
use qdpj_core::status::Status;
use support::Problem;
use support::random::Draw;

const INFEASIBLE: f64 = f64::INFINITY;
const UNBOUNDED: f64 = f64::NEG_INFINITY;

const PROBLEMS: [f64; 16] = [
    -2.7983313,
    -0.52482681,
    -9.4513521,
    -23.618782,
    -6.8030983,
    -3.0091687,
    UNBOUNDED,
    -12.839268,
    6.9744985,
    UNBOUNDED,
    INFEASIBLE,
    UNBOUNDED,
    16.86291,
    -2.569149,
    12.242858,
    1.279151,
];
const SCHEDULES: [f64; 16] = [
    4622.5945, 7.9349, 2.576888, 7.9742822, 10223.188, INFEASIBLE, 4.9025036, 0.0, 15.626882,
    INFEASIBLE, 4.5997448, 11.373918, INFEASIBLE, 20.781433, 0.0, -39.640013,
];

fn by_the_nodes(problem: &Problem) -> f64 {
    let solved = problem.solve(&Settings::default());
    match solved.status {
        Status::Converged => problem.objective(&solved.x),
        Status::Infeasible => INFEASIBLE,
        Status::Unbounded => UNBOUNDED,
        _ => f64::NAN,
    }
}

fn centrally(problem: &Problem) -> f64 {
    let answer = problem.central().unwrap();
    match answer.verdict {
        Verdict::Solved => answer.objective,
        Verdict::Infeasible => INFEASIBLE,
        Verdict::Unbounded => UNBOUNDED,
        Verdict::Undecided => f64::NAN,
    }
}

fn check(draw: fn(&mut Draw) -> Problem, optima: &[f64]) {
    for (seed, &optimum) in optima.iter().enumerate() {
        let problem = draw(&mut Draw::new(seed as u64));
        for found in [by_the_nodes(&problem), centrally(&problem)] {
            let is_near =
                optimum.is_finite() && (found - optimum).abs() <= 1e-6 * (1.0 + optimum.abs());
            assert!(
                found == optimum || is_near,
                "seed {seed}: {found}, not {optimum}"
            );
        }
    }
}

#[test]
fn problems_of_every_cost_kind_have_cvxpys_optima() {
    check(Draw::problem, &PROBLEMS);
}

#[test]
fn schedules_have_cvxpys_optima() {
    check(Draw::schedule, &SCHEDULES);
}
