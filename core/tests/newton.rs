//! Newton's method: its derivatives, its kinds of curvature, and its hand-over.

mod support;

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use qdpj_core::cost::{LastStep, LeastSquares, Terms};
use qdpj_core::matrix::Matrix;
use qdpj_core::method::{LocalProblem, Settings, Solver};
use qdpj_core::problem::Coupling;
use qdpj_core::status::Status;
use qdpj_core::{Cost, CostError, Step};
use support::random::Draw;
use support::schedules::{battery, plant};
use support::{Problem, Solved, scalar};

fn newton() -> Settings {
    Settings {
        method: support::newton(),
        ..Settings::default()
    }
}

#[track_caller]
fn assert_optimal(problem: &Problem, solved: &Solved, optimum: f64, most_agreements: u64) {
    assert_eq!(
        (solved.status, solved.handed_over_at),
        (Status::Converged, None)
    );
    let found = problem.objective(&solved.x);
    assert!(
        (found - optimum).abs() <= 1e-6 * optimum.abs(),
        "{found} is not {optimum}"
    );
    assert!(
        solved.agreements <= most_agreements,
        "{}",
        solved.agreements
    );
}

/// The largest difference between a cost's responses and differences of its steps. Returns None at
/// a kink, where the differences to the two sides disagree.
fn error_of_responses(terms: &Terms, draw: &mut Draw) -> Option<f64> {
    const LENGTH: f64 = 1e-6;
    let variables = terms.variables();
    let shape: Vec<f64> = (0..variables).map(|_| draw.between(0.5, 2.0)).collect();
    let (center, direction) = (draw.normals(variables), draw.normals(variables));
    let step = Step::new(0.7, &shape);
    let mut cost = terms.clone().into_cost();
    let mut multipliers = Vec::new();
    // The step at the center comes last, since `responses` differentiates the last step.
    let [below, above, x] = [-LENGTH, LENGTH, 0.0].map(|length| {
        let moved: Vec<f64> = (0..variables)
            .map(|j| center[j] + length * direction[j] / step.weight(j))
            .collect();
        let mut x = moved.clone();
        cost.prox_from(&moved, step, &mut x, &mut multipliers)
            .unwrap();
        x
    });
    let last = LastStep {
        center: &center,
        step,
        x: &x,
        multipliers: &multipliers,
    };
    let directions = Matrix::from_rows(1, variables, &direction);
    let response = cost.responses(&last, &directions).unwrap().to_rows();
    let mut error: f64 = 0.0;
    for j in 0..variables {
        let [left, right] = [(x[j] - below[j]) / LENGTH, (above[j] - x[j]) / LENGTH];
        if (left - right).abs() > 1e-4 {
            return None;
        }
        error = error.max((response[j] - right).abs());
    }
    Some(error)
}

#[test]
fn every_kind_of_cost_gives_the_derivative_of_its_step() {
    let (mut tried, mut at_kinks) = (0, 0);
    for seed in 0..200 {
        let mut draw = Draw::new(seed);
        for (_, terms) in [draw.problem().nodes, draw.schedule().nodes].concat() {
            tried += 1;
            match error_of_responses(&terms, &mut draw) {
                Some(error) => assert!(error < 2e-4, "seed {seed}: {error} for {terms:?}"),
                None => at_kinks += 1,
            }
        }
    }
    assert!(100 * at_kinks <= tried, "{at_kinks} of {tried}");
}

/// Two plants with ramps and a battery, over a day.
fn day() -> Problem {
    let demand = (0..24).map(|hour| 90.0 + 40.0 * (f64::from(hour) / 4.0).sin());
    Problem {
        nodes: vec![
            plant(24, 20.0, 100.0, 10.0),
            plant(24, 55.0, 80.0, 30.0),
            battery(24, 15.0, 50.0, 0.9),
        ],
        coupling: Coupling::equals(demand.collect()),
    }
}

#[test]
fn a_schedule_takes_fewer_agreements_than_under_admm() {
    let problem = day();
    let admm = problem.solve(&Settings::default());
    let optimum = problem.central().unwrap().objective;
    assert_optimal(
        &problem,
        &problem.solve(&newton()),
        optimum,
        admm.agreements / 2,
    );
}

/// A black-box cost, which shows only its steps and bounds, as a user's does. It counts its steps.
struct BlackBox {
    inner: Box<dyn Cost>,
    steps: Arc<AtomicUsize>,
    /// The curvature of a separable quadratic. If it is given, the cost computes its own
    /// derivative.
    curvature: Option<Vec<f64>>,
}

impl Cost for BlackBox {
    fn prox(&mut self, center: &[f64], step: Step, x: &mut [f64]) -> Result<(), CostError> {
        self.steps.fetch_add(1, Ordering::Relaxed);
        self.inner.prox(center, step, x)
    }

    fn value(&mut self, x: &[f64]) -> Result<f64, CostError> {
        self.inner.value(x)
    }

    fn bounds(&self, j: usize) -> (f64, f64) {
        self.inner.bounds(j)
    }

    fn prox_derivative(
        &mut self,
        x: &[f64],
        step: Step,
        direction: &[f64],
        change: &mut [f64],
    ) -> bool {
        let Some(curvature) = &self.curvature else {
            return false;
        };
        for (j, &x) in x.iter().enumerate() {
            let (lower, upper) = self.bounds(j);
            let is_free = lower < x && x < upper;
            change[j] = f64::from(is_free) * direction[j] * step.weight(j)
                / (step.weight(j) + curvature[j]);
        }
        true
    }
}

/// Solves with every cost as a black box. Returns the result, and the number of local steps.
fn solve_as_black_boxes(problem: &Problem, gives_derivative: bool) -> (Solved, usize) {
    let steps = Arc::new(AtomicUsize::new(0));
    let hide_terms = |mut local: LocalProblem| {
        let curvature = local.cost.curvature(&vec![0.0; local.a.columns()]);
        local.cost = Box::new(BlackBox {
            inner: local.cost,
            steps: steps.clone(),
            curvature: curvature.filter(|_| gives_derivative),
        });
        local
    };
    let solved = problem.run(&newton(), hide_terms, |_, _| {});
    (solved, steps.load(Ordering::Relaxed))
}

#[test]
fn a_black_box_cost_is_solved_by_differences() {
    let problem = day();
    let optimum = problem.central().unwrap().objective;
    assert_optimal(
        &problem,
        &solve_as_black_boxes(&problem, false).0,
        optimum,
        120,
    );
}

/// Each of three nodes has ½·k·x² in every row, with k = 1, 2 and 4, up to a bound. Their shares of
/// a demand are as 4 : 2 : 1, until the first is at its bound.
fn shares(demands: &[f64], upper: f64) -> (Problem, f64) {
    let rows = demands.len();
    let node = |curvature: f64| {
        let terms = Terms {
            quadratic: Some(Matrix::diagonal(&vec![curvature; rows])),
            upper: vec![upper; rows],
            ..Terms::zero(rows)
        };
        (Matrix::identity(rows), terms)
    };
    let cost = |demand: &f64| {
        let first = upper.min(demand * 4.0 / 7.0);
        // The other two share the rest as 2 : 1, at the cost (2/3)·rest².
        0.5 * first * first + (demand - first).powi(2) * 2.0 / 3.0
    };
    let problem = Problem {
        nodes: [1.0, 2.0, 4.0].map(node).into(),
        coupling: Coupling::equals(demands.into()),
    };
    (problem, demands.iter().map(cost).sum())
}

fn demands(rows: usize) -> Vec<f64> {
    (0..rows)
        .map(|row| 7.0 + 2.0 * (row as f64).sin())
        .collect()
}

#[test]
fn a_cost_that_gives_its_derivative_is_asked_for_fewer_steps() {
    let (problem, optimum) = shares(&demands(30), 4.5);
    let [(by_differences, many), (by_derivative, few)] =
        [false, true].map(|gives| solve_as_black_boxes(&problem, gives));
    assert_optimal(&problem, &by_differences, optimum, 40);
    assert_optimal(&problem, &by_derivative, optimum, 40);
    assert!(3 * few < many, "{few} and {many}");
}

#[test]
fn a_hundred_thousand_rows_need_no_hessian() {
    for (upper, most_agreements) in [(f64::INFINITY, 15), (4.5, 60)] {
        let (problem, optimum) = shares(&demands(100_000), upper);
        let node = Solver::new(problem.local(&problem.nodes[0], &newton()));
        assert!(node.longest_proposal() < 1_000_000);
        assert_optimal(
            &problem,
            &problem.solve(&newton()),
            optimum,
            most_agreements,
        );
    }
}

/// The paper's benchmark in small, with columns of sizes that are this many decades apart.
fn least_squares(decades: f64) -> Problem {
    let (variables, mut draw) = (40, Draw::new(1));
    let mixing = Matrix::from_rows(variables, variables, &draw.normals(variables * variables));
    let mut nodes = Vec::new();
    for _ in 0..10 {
        let c = Matrix::from_rows(48, variables, &draw.normals(48 * variables));
        let c = c.map(|_, j, entry| entry * 10f64.powf(decades * j as f64 / variables as f64));
        let least_squares = Some(LeastSquares {
            c,
            e: draw.normals(48),
        });
        let a = if decades > 0.0 {
            mixing.clone()
        } else {
            Matrix::identity(variables)
        };
        nodes.push((
            a,
            Terms {
                least_squares,
                ..Terms::zero(variables)
            },
        ));
    }
    Problem {
        nodes,
        coupling: Coupling::equals(vec![0.0; variables]),
    }
}

/// Quasi-Newton steps alone would take hundreds of agreements for the badly scaled case.
#[test]
fn smooth_costs_take_quasi_newton_steps_until_those_lag() {
    for (decades, most_agreements) in [(0.0, 32), (2.0, 40)] {
        let problem = least_squares(decades);
        let optimum = problem.central().unwrap().objective;
        assert_optimal(
            &problem,
            &problem.solve(&newton()),
            optimum,
            most_agreements,
        );
    }
}

#[test]
fn a_problem_without_an_optimum_is_handed_over_for_its_status() {
    let inf = f64::INFINITY;
    let too_small = vec![scalar(1.0, 0.0, 0.0, 2.0), scalar(0.0, 3.0, 0.0, 2.0)];
    let falling = vec![scalar(0.0, 1.0, -inf, inf), scalar(0.0, 2.0, -inf, inf)];
    for (nodes, status) in [
        (too_small, Status::Infeasible),
        (falling, Status::Unbounded),
    ] {
        let coupling = Coupling::equals(vec![5.0]);
        let solved = Problem { nodes, coupling }.solve(&newton());
        assert_eq!(solved.status, status);
        assert!(solved.handed_over_at.unwrap() < solved.iterations);
    }
}

#[test]
fn the_limits_on_iterations_count_those_of_both_methods() {
    let problem = Problem {
        nodes: vec![scalar(1.0, 0.0, 0.0, 2.0), scalar(0.0, 3.0, 0.0, 2.0)],
        coupling: Coupling::equals(vec![5.0]),
    };
    let solved = problem.solve(&Settings {
        iterations: Some(150),
        ..newton()
    });
    assert_eq!(
        (solved.status, solved.iterations),
        (Status::IterationsDone, 150)
    );
    assert!(solved.handed_over_at.is_some());
    let solved = day().solve(&Settings {
        max_iterations: 5,
        ..newton()
    });
    assert_eq!(
        (solved.status, solved.iterations),
        (Status::IterationLimit, 5)
    );
}
