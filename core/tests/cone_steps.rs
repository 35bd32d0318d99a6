//! Steps under cones against closed forms, which are exact where an interior-point method is not.

mod support;

use qdpj_core::Step;
use qdpj_core::cost::{Cone, Cones, LastStep, Terms};
use qdpj_core::matrix::Matrix;
use support::random::Draw;

/// The cost `linear`·x, under one cone. Each entry of the cone is its `offset`, plus the variable
/// that `rows` names for it, if any.
fn under(cone: Cone, rows: &[Option<usize>], offset: &[f64], linear: &[f64]) -> Terms {
    let mut matrix = Matrix::with_columns(linear.len());
    for row in rows {
        matrix.push_row(row.map(|j| (j, 1.0)));
    }
    let cones = Cones {
        matrix,
        offset: offset.into(),
        list: vec![cone],
    };
    Terms {
        linear: linear.into(),
        cones: Some(cones),
        ..Terms::zero(linear.len())
    }
}

fn assert_step(terms: Terms, center: &[f64], weights: &[f64], expected: &[f64]) {
    terms.validate().unwrap();
    let mut x = vec![0.0; center.len()];
    let step = Step::new(1.0, weights);
    terms.into_cost().prox(center, step, &mut x).unwrap();
    let size = center
        .iter()
        .chain(expected)
        .fold(0.0, |size, x| x.abs().max(size));
    for (found, wanted) in x.iter().zip(expected) {
        assert!(
            (found - wanted).abs() <= 1e-11 * size,
            "{x:?}, not {expected:?}"
        );
    }
}

fn length(vector: &[f64]) -> f64 {
    vector.iter().map(|entry| entry * entry).sum::<f64>().sqrt()
}

#[test]
fn a_ball_of_any_size_and_dimension_takes_its_nearest_point() {
    for seed in 0..200 {
        let mut draw = Draw::new(seed);
        let order = [2, 3, 40, 5000][seed as usize % 4];
        let radius = 10f64.powf(draw.between(-6.0, 6.0));
        let center: Vec<f64> = draw.normals(order).iter().map(|x| x * radius).collect();
        let shrink = (radius / length(&center)).min(1.0);
        let expected: Vec<f64> = center.iter().map(|x| x * shrink).collect();

        let rows: Vec<_> = [None].into_iter().chain((0..order).map(Some)).collect();
        let mut offset = vec![0.0; order + 1];
        offset[0] = radius;
        let terms = under(
            Cone::SecondOrder(order + 1),
            &rows,
            &offset,
            &vec![0.0; order],
        );
        let weight = 10f64.powf(draw.between(-6.0, 6.0));
        assert_step(terms, &center, &vec![weight; order], &expected);
    }
}

/// The step of ‖u‖ shortens its center by 1/weight, and may end at the cone's apex.
#[test]
fn a_norm_that_is_bounded_from_above_shrinks_its_variables() {
    for seed in 0..200 {
        let mut draw = Draw::new(seed);
        let u = draw.normals(3);
        let shrink = (1.0 - 1.0 / length(&u)).max(0.0);
        let bound = shrink * length(&u);
        // The center's first entry is the answer's, so that the weight on the bound adds no slope
        // there.
        let expected = [bound, shrink * u[0], shrink * u[1], shrink * u[2]];
        let rows = [0, 1, 2, 3].map(Some);
        let terms = under(
            Cone::SecondOrder(4),
            &rows,
            &[0.0; 4],
            &[1.0, 0.0, 0.0, 0.0],
        );
        let weights = [10f64.powf(draw.between(-10.0, 0.0)), 1.0, 1.0, 1.0];
        assert_step(terms, &[bound, u[0], u[1], u[2]], &weights, &expected);
    }
}

/// The step maximizes a variable t that must stay below ln x or x^α. The answer is chosen first,
/// and the center is computed from it and from the utility's slope there.
#[test]
fn utilities_are_exact_over_many_orders_of_magnitude() {
    for seed in 0..200 {
        let mut draw = Draw::new(seed);
        let x = 10f64.powf(draw.between(-3.0, 3.0));
        let alpha = draw.between(0.05, 0.95);
        let (cone, rows, t, slope) = match seed % 2 {
            0 => (Cone::Exponential, [Some(1), None, Some(0)], x.ln(), 1.0 / x),
            _ => (
                Cone::Power(alpha),
                [Some(0), None, Some(1)],
                x.powf(alpha),
                alpha * x.powf(alpha - 1.0),
            ),
        };
        let terms = under(cone, &rows, &[0.0, 1.0, 0.0], &[0.0, -1.0]);
        let weight = slope / x * 10f64.powf(draw.between(-2.0, 2.0));
        assert_step(terms, &[x - slope / weight, t], &[weight, 1e-6], &[x, t]);
    }
}

#[test]
fn the_derivative_of_a_step_is_that_of_differences() {
    let mut compared = 0;
    for seed in 0..300 {
        let mut draw = Draw::new(seed);
        let terms = draw.conic_terms(&[1.0, 0.5, 1.5]);
        let mut cost = terms.clone().into_cost();
        let (center, direction) = (draw.normals(3), draw.normals(3));
        let step = Step::new(1.0, &[1.0; 3]);
        let [before, after] = [-1e-5, 1e-5].map(|length| {
            let moved: Vec<f64> = (0..3).map(|j| center[j] + length * direction[j]).collect();
            let mut x = [0.0; 3];
            cost.prox(&moved, step, &mut x).unwrap();
            x
        });
        let (mut x, mut multipliers) = ([0.0; 3], Vec::new());
        cost.prox_from(&center, step, &mut x, &mut multipliers)
            .unwrap();
        let last = LastStep {
            center: &center,
            step,
            x: &x,
            multipliers: &multipliers,
        };
        let given = cost
            .responses(&last, &Matrix::from_rows(1, 3, &direction))
            .unwrap()
            .to_rows();
        for j in 0..3 {
            // A central difference over ±1e-5. The weights are one, so moving the center moves the
            // right-hand side by as much.
            let measured = (after[j] - before[j]) / 2e-5;
            assert!(
                (given[j] - measured).abs() < 1e-4,
                "seed {seed}: {given:?}, not {measured} at {x:?} of {terms:?}"
            );
            compared += usize::from(measured.abs() > 0.01);
        }
    }
    // Derivatives that are all zero would pass, so enough of them must be large.
    assert!(compared > 300);
}
