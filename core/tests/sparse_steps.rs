//! Steps under many local rows, each checked by the conditions that define its solution.

mod support;

use qdpj_core::cost::{Constraints, Terms};
use qdpj_core::matrix::Matrix;
use qdpj_core::{Cost, Step};
use support::local_violation;
use support::random::Draw;
use support::schedules::{battery, load_with_peak, plant, reservoir};

/// What a step leaves behind for the next.
#[derive(Clone, Debug, PartialEq)]
struct Warm {
    x: Vec<f64>,
    multipliers: Vec<f64>,
}

/// Asserts the KKT conditions: the rows hold, each multiplier presses on a bound that its row is
/// at, and no variable gains by moving.
#[track_caller]
fn assert_optimal(terms: &Terms, center: &[f64], step: Step, Warm { x, multipliers }: &Warm) {
    let rows = terms.constraints.as_ref().unwrap();
    assert!(
        local_violation(terms, x) < 1e-10,
        "{}",
        local_violation(terms, x)
    );
    for (row, (sum, &multiplier)) in rows
        .matrix
        .times(x)
        .into_iter()
        .zip(multipliers)
        .enumerate()
    {
        let bound = if multiplier > 0.0 {
            rows.upper[row]
        } else {
            rows.lower[row]
        };
        assert!(
            multiplier == 0.0 || (sum - bound).abs() < 1e-10,
            "row {row}"
        );
    }
    let (pushes, sizes) = (
        rows.matrix.transposed_times(multipliers),
        rows.matrix.transposed_magnitude_times(multipliers),
    );
    for j in 0..x.len() {
        let barrier = if terms.log[j] > 0.0 {
            terms.log[j] / x[j]
        } else {
            0.0
        };
        let slope = step.weight(j) * (x[j] - center[j]) + terms.linear[j] - barrier + pushes[j];
        let is_held = if slope > 0.0 {
            x[j] == terms.lower[j]
        } else {
            x[j] == terms.upper[j]
        };
        assert!(
            is_held || slope.abs() < 1e-10 * (1.0 + sizes[j] + barrier),
            "variable {j}: {slope}"
        );
    }
}

/// Steps towards a center that wanders less and less, as in a solve. Each is also taken by a new
/// cost that is given only what a checkpoint holds.
fn check_steps(terms: &Terms) {
    terms.validate().unwrap();
    let (mut draw, mut cost) = (Draw::new(1), terms.clone().into_cost());
    let shape: Vec<f64> = (0..terms.variables())
        .map(|_| 10f64.powf(draw.between(-4.0, 0.0)))
        .collect();
    let (mut center, mut warm) = (
        vec![0.0; shape.len()],
        Warm {
            x: vec![0.0; shape.len()],
            multipliers: Vec::new(),
        },
    );
    for wander in [3.0, 3.0, 1.0, 0.1, 1e-3, 1e-6] {
        center
            .iter_mut()
            .zip(draw.normals(shape.len()))
            .for_each(|(center, change)| *center += wander * change);
        let step = Step::new(draw.between(0.5, 2.0), &shape);
        let take = |cost: &mut dyn Cost, mut warm: Warm| {
            cost.prox_from(&center, step, &mut warm.x, &mut warm.multipliers)
                .unwrap();
            warm
        };
        let resumed = take(&mut *terms.clone().into_cost(), warm.clone());
        warm = take(&mut *cost, warm);
        assert!(warm == resumed);
        assert_optimal(terms, &center, step, &warm);
    }
}

#[test]
fn a_battery_steps_exactly_for_a_day_a_week_and_a_year() {
    for periods in [24, 168, 8760] {
        check_steps(&battery(periods, 1.0, 4.0, 0.9).1);
    }
}

#[test]
fn so_do_ramps() {
    check_steps(&plant(2000, 0.3, 4.0, 0.5).1);
}

#[test]
fn so_do_logarithms_under_a_stock() {
    let (_, mut terms) = reservoir(0.0, [3.0, f64::INFINITY, 8.0], vec![0.7; 2000]);
    terms.log[..2000].fill(0.5);
    check_steps(&terms);
}

#[test]
fn so_does_a_peak_that_is_in_every_row() {
    check_steps(&load_with_peak(8760, 1.0, 500.0).1);
}

/// The balances of a network's junctions add up to nothing, so any one follows from the others.
#[test]
fn so_does_a_flow_whose_rows_depend_on_each_other() {
    let (junctions, mut draw) = (60, Draw::new(2));
    let mut links: Vec<(usize, usize)> = (0..junctions)
        .map(|from| (from, (from + 1) % junctions))
        .collect();
    links.extend(
        (0..3 * junctions).map(|link| (link / 3, (link / 3 + draw.count(2, 58)) % junctions)),
    );
    let entries = links
        .iter()
        .enumerate()
        .flat_map(|(link, &(from, to))| [(from, link, 1.0), (to, link, -1.0)]);
    let matrix = Matrix::from_triplets(junctions, links.len(), entries.collect());
    let mut supplies = vec![0.0; junctions];
    (supplies[0], supplies[30]) = (1.0, -1.0);
    let constraints = Some(Constraints {
        matrix,
        lower: supplies.clone(),
        upper: supplies,
    });
    check_steps(&Terms {
        lower: vec![0.0; links.len()],
        constraints,
        ..Terms::zero(links.len())
    });
}

/// Free variables under random rows. Each row has five entries, and must stay within one of zero.
fn random_rows(rows: usize, variables: usize) -> Terms {
    let mut draw = Draw::new(3);
    let entries = (0..5 * rows).map(|entry| {
        (
            entry / 5,
            draw.count(0, variables as u32 - 1),
            draw.between(-0.05, 0.05),
        )
    });
    let matrix = Matrix::from_triplets(rows, variables, entries.collect());
    let constraints = Some(Constraints {
        matrix,
        lower: vec![-1.0; rows],
        upper: vec![1.0; rows],
    });
    Terms {
        constraints,
        ..Terms::zero(variables)
    }
}

#[test]
fn so_do_very_many_rows_over_few_variables() {
    check_steps(&random_rows(6000, 450));
}

#[test]
fn rows_whose_factor_is_beyond_the_limit_are_refused() {
    let error = random_rows(30_000, 30_000).validate().unwrap_err();
    assert!(
        error.key == "constraints" && error.problem.contains("split the node"),
        "{error:?}"
    );
}
