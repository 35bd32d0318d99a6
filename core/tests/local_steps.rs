//! Proximal steps of random sums of terms, against Clarabel's answer to the same minimization.

mod support;

use qdpj_core::Step;
use qdpj_core::central::Verdict;
use qdpj_core::cost::{LeastSquares, Piecewise, Terms};
use qdpj_core::matrix::Matrix;
use qdpj_core::problem::Coupling;
use support::Problem;
use support::random::Draw;

/// Of the 3,000 steps that are compared, Clarabel may fail to solve this many.
const UNJUDGED: usize = 15;

/// The terms plus ½ Σ_j weight_j (x_j − center_j)², but for a constant.
fn with_proximal_term(terms: &Terms, center: &[f64], step: Step) -> Terms {
    let order = center.len();
    let entries = terms
        .quadratic
        .iter()
        .flat_map(Matrix::entries)
        .chain((0..order).map(|j| (j, j, step.weight(j))));
    let linear = (0..order)
        .map(|j| terms.linear[j] - step.weight(j) * center[j])
        .collect();
    Terms {
        quadratic: Some(Matrix::from_triplets(order, order, entries.collect())),
        linear,
        ..terms.clone()
    }
}

#[test]
fn every_step_is_feasible_and_as_good_as_clarabels() {
    compare_steps(2.0, 1e-8, Draw::terms);
}

#[test]
fn so_is_every_step_under_cones() {
    compare_steps(2.0, 1e-8, Draw::conic_terms);
}

/// Where all rows are slack, ρ falls until a step all but minimizes the cost alone.
#[test]
fn so_is_a_step_of_almost_no_weight() {
    // Clarabel's own answer stands here at times, and it keeps a row only to 1e-8 of the row's
    // size.
    compare_steps(25.0, 1e-7, |draw, point| {
        let mut terms = draw.terms(point);
        terms
            .lower
            .iter_mut()
            .for_each(|lower| *lower = lower.max(-9.0));
        terms
            .upper
            .iter_mut()
            .for_each(|upper| *upper = upper.min(9.0));
        terms
    });
}

#[test]
fn a_dense_step_is_exact_under_weights_of_any_size() {
    for seed in 0..300 {
        let mut draw = Draw::new(seed);
        let (c, solution) = (draw.matrix(8, 4, 1.0), draw.normals(4));
        let shape: Vec<f64> = (0..4)
            .map(|_| 10f64.powf(draw.between(-20.0, 2.0)))
            .collect();
        // The fit is exact at `solution`, which is also the center. So it is the step for any
        // weights.
        let least_squares = Some(LeastSquares {
            e: c.times(&solution),
            c,
        });
        let mut x = [0.0; 4];
        Terms {
            least_squares,
            ..Terms::zero(4)
        }
        .into_cost()
        .prox(&solution, Step::new(1.0, &shape), &mut x)
        .unwrap();
        assert!(
            x.iter()
                .zip(&solution)
                .all(|(x, exact)| (x - exact).abs() < 1e-9),
            "seed {seed}: {x:?}"
        );
    }
}

/// Compares random steps with Clarabel's. A step's scale may be `decades` below one, and its result
/// may miss a local row or cone by `violation`.
fn compare_steps(decades: f64, violation: f64, choose: impl Fn(&mut Draw, &[f64]) -> Terms) {
    let mut unjudged = 0;
    for seed in 0..3000 {
        let mut draw = Draw::new(seed);
        let point: Vec<f64> = (0..draw.count(1, 6))
            .map(|_| draw.between(0.1, 2.0))
            .collect();
        let terms = choose(&mut draw, &point);
        terms.validate().unwrap();
        let shape: Vec<f64> = point
            .iter()
            .map(|_| 10f64.powf(draw.between(-2.0, 2.0)))
            .collect();
        let (center, step) = (
            draw.normals(point.len()),
            Step::new(10f64.powf(draw.between(-decades, 2.0)), &shape),
        );
        let mut x = vec![0.0; point.len()];
        terms
            .clone()
            .into_cost()
            .prox(&center, step, &mut x)
            .unwrap();

        assert!(
            (0..x.len()).all(|j| (terms.lower[j]..=terms.upper[j]).contains(&x[j])),
            "seed {seed}"
        );
        if let Some(rows) = &terms.constraints {
            let ranges = Coupling {
                lower: rows.lower.clone(),
                upper: rows.upper.clone(),
            };
            assert!(
                ranges.violation(&rows.matrix.times(&x)) < violation,
                "seed {seed}: {x:?} {terms:?}"
            );
        }
        if let Some(cones) = &terms.cones {
            let miss = cones.relative_miss(&x, &vec![1.0; x.len()]);
            assert!(miss < violation, "seed {seed}: {x:?} {terms:?}");
        }
        // The step is stated as a problem of one node and no shared row, for the central solve.
        let whole = with_proximal_term(&terms, &center, step);
        let alone = Problem {
            nodes: vec![(Matrix::with_columns(x.len()), whole.clone())],
            coupling: Coupling::equals(Vec::new()),
        };
        let expected = alone.central().unwrap();
        if expected.verdict != Verdict::Solved {
            unjudged += 1;
            continue;
        }
        let allowed = expected.objective + 1e-5 * (1.0 + expected.objective.abs());
        assert!(
            whole.value(&x) <= allowed,
            "seed {seed}: {x:?}, {expected:?}"
        );
    }
    assert!(
        unjudged <= UNJUDGED,
        "Clarabel has no answer for {unjudged}"
    );
}

#[test]
fn a_step_does_not_depend_on_the_steps_before_it() {
    for seed in 0..600 {
        let mut draw = Draw::new(seed);
        let terms = if seed < 300 {
            Draw::terms
        } else {
            Draw::conic_terms
        };
        let terms = terms(&mut draw, &[1.0, 0.5, 1.5]);
        let (mut used, mut fresh) = (terms.clone().into_cost(), terms.into_cost());
        let (center, mut x, mut expected) = (draw.normals(3), [0.0; 3], [0.0; 3]);
        used.prox(&draw.normals(3), Step::new(7.0, &[3.0, 0.1, 1.0]), &mut x)
            .unwrap();
        used.prox(&center, Step::new(0.3, &[2.0; 3]), &mut x)
            .unwrap();
        fresh
            .prox(&center, Step::new(0.3, &[2.0; 3]), &mut expected)
            .unwrap();
        assert_eq!(x, expected, "seed {seed}");
    }
}

#[test]
fn a_piecewise_cost_may_be_a_hair_short_of_convex() {
    assert!(
        Piecewise::new(vec![
            [0.0, 0.0],
            [10.0, 200.001],
            [20.0, 400.0],
            [30.0, 900.0]
        ])
        .is_ok()
    );
    assert!(
        Piecewise::new(vec![[0.0, 0.0], [10.0, 300.0], [20.0, 400.0]])
            .unwrap_err()
            .to_string()
            .contains("not convex")
    );
}
