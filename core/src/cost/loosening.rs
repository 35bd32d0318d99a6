//! Repairs bounds, local rows and cones that miss each other only by round-off.
//!
//! Such constraints come from computed data. A receding horizon, for example, starts from its own
//! last answer, which was right only to the tolerance. No local step exists until the constraints
//! are made to meet. The repairs are tried from the gentlest on:
//!
//! 1. A lower bound that is just above its upper bound is made equal to it.
//! 2. Limits that are almost zero become zero.
//! 3. A search finds the point that misses the rows and cones least, and they are moved to it.

use super::subproblem::Subproblem;
use super::{augmented, sparse};
use crate::matrix::{Matrix, max_norm};
use crate::sizes;
use crate::terms::{Cone, Cones, Terms};

/// A constraint may be moved by this share of its terms, which is a solve's default tolerance.
const MOST_SHARE: f64 = 1e-6;
/// A constraint whose terms are zero may be moved by this much. In a node whose limits are all
/// below one, it may be moved by this share of the largest limit.
const MOST_SHARE_AT_ZERO: f64 = 1e-8;
/// Limits that are all below this stand for zero, and say nothing of the node's units.
const ROUND_OFF: f64 = 1e-14;
/// A miss below this share of the node's largest constraint is the search's own rounding.
const EXACT_SHARE: f64 = 1e-12;
/// In the search for the least miss, missing a constraint by this share of its size costs as much
/// as moving a variable by its whole size. So variables move first.
const MOVE_UNIT: f64 = 1e-7;
/// A cone is moved this many times as far as it must be. If the other constraints only touched it,
/// no multiplier need exist, and a step could not converge.
const CONE_MARGIN: f64 = 2.0;

/// Terms whose constraints have a common point.
#[derive(Debug)]
pub struct Loosened {
    /// The terms, with some bounds moved.
    pub terms: Terms,
    /// The most by which a bound was moved.
    pub largest_change: f64,
}

/// What a search for the point that misses the constraints least has found.
pub(super) enum Nearest {
    /// The point keeps the constraints.
    Feasible,
    /// The point misses them by round-off. These terms have them moved to meet.
    Near(Box<Loosened>),
    /// The point misses them by more than round-off.
    Far,
    /// The search failed.
    Unknown,
}

/// The terms with their constraints moved just enough to meet. Returns None if nothing was moved,
/// either because they meet already or because round-off does not explain the miss.
pub fn loosen(given: &Terms) -> Option<Loosened> {
    let mut terms = given.clone();
    let least = least_allowance(given);
    // Crossed bounds are mended first, since the search below clamps values to them.
    let mut largest_change = uncross(&mut terms.lower, &mut terms.upper, least)?;
    if let Some(rows) = &mut terms.constraints {
        largest_change = largest_change.max(uncross(&mut rows.lower, &mut rows.upper, least)?);
    }
    if let Nearest::Near(loosened) = nearest(&terms) {
        terms = loosened.terms;
        largest_change = largest_change.max(loosened.largest_change);
    }
    (largest_change > 0.0).then_some(Loosened {
        terms,
        largest_change,
    })
}

/// The terms with zero for each limit that is only round-off, if they then have a feasible point.
/// That is better than moving a constraint, which at a cone's tip would leave a sliver too thin for
/// any step.
fn with_round_off_at_zero(given: &Terms) -> Option<Loosened> {
    let allowance = least_allowance(given);
    let mut terms = given.clone();
    let rows = terms.constraints.iter_mut();
    let limits = (terms.lower.iter_mut().chain(&mut terms.upper))
        .chain(rows.flat_map(|rows| rows.lower.iter_mut().chain(&mut rows.upper)))
        .chain(terms.cones.iter_mut().flat_map(|cones| &mut cones.offset));
    let tiny = limits.filter(|limit| limit.abs() <= allowance);
    // Taking a limit leaves zero in its place.
    let largest_change = max_norm(tiny.map(std::mem::take));
    let domain = terms.without_cost();
    let has_point = largest_change > 0.0
        && point_nearest_to_zero(&domain, &sizes::of_variables(&domain)).is_some();
    has_point.then_some(Loosened {
        terms,
        largest_change,
    })
}

/// How far a constraint may be moved, however small its own terms are.
fn least_allowance(terms: &Terms) -> f64 {
    let rows = terms.constraints.iter();
    let limits = (terms.lower.iter().chain(&terms.upper))
        .chain(rows.flat_map(|rows| rows.lower.iter().chain(&rows.upper)))
        .chain(terms.cones.iter().flat_map(|cones| &cones.offset));
    let largest = max_norm(limits.filter(|limit| limit.is_finite()));
    let unit = if largest > ROUND_OFF {
        largest.min(1.0)
    } else {
        1.0
    };
    MOST_SHARE_AT_ZERO * unit
}

/// Where a lower bound exceeds its upper one, sets both to the value between them that is nearest
/// to zero. Returns the largest change, or None if a pair is too far apart.
fn uncross(lower: &mut [f64], upper: &mut [f64], least_allowance: f64) -> Option<f64> {
    let mut largest_change: f64 = 0.0;
    for (lower, upper) in lower
        .iter_mut()
        .zip(upper)
        .filter(|(lower, upper)| lower > upper)
    {
        // The bounds are crossed, so `upper` is the smaller one.
        let kept = 0f64.clamp(*upper, *lower);
        let change = *lower - *upper;
        if !change.is_finite() || change > MOST_SHARE * kept.abs() + least_allowance {
            return None;
        }
        (*lower, *upper) = (kept, kept);
        largest_change = largest_change.max(change);
    }
    Some(largest_change)
}

/// Seeks a point that keeps the constraints. Failing that, it seeks the point within the bounds
/// that misses the local rows and cones least. For that, each row and cone gets a slack variable,
/// which moves it at a high cost.
pub(super) fn nearest(terms: &Terms) -> Nearest {
    let domain = terms.without_cost();
    let mut units = sizes::of_variables(&domain);
    if point_nearest_to_zero(&domain, &units).is_some() {
        return Nearest::Feasible;
    }
    if let Some(loosened) = with_round_off_at_zero(terms) {
        return Nearest::Near(Box::new(loosened));
    }
    // Only the sizes are used: those of the constraints' terms at the variables' natural sizes.
    let constraints = domain.misses(&units);
    let elastic = with_moves(&domain, constraints.len());
    // The unit of a slack is tiny, which makes the slack costly. A constraint without terms has no
    // size to measure it by.
    units.extend(constraints.iter().map(|constraint| match constraint.size {
        0.0 => 1.0,
        size => MOVE_UNIT * size,
    }));
    let Some(point) = point_nearest_to_zero(&elastic, &units) else {
        return Nearest::Unknown;
    };
    let (x, moves) = point.split_at(domain.variables());
    // A share of zero would allow no move at all, so each variable's magnitude has a floor.
    let least = least_allowance(&domain) / MOST_SHARE;
    let magnitudes: Vec<f64> = x.iter().map(|x| x.abs() + least).collect();
    let sizes: Vec<f64> = domain
        .misses(&magnitudes)
        .iter()
        .map(|miss| miss.size)
        .collect();
    let exact = EXACT_SHARE * max_norm(&sizes);
    let misses = domain.misses(x).into_iter().zip(sizes);
    let inexact: Vec<_> = misses.filter(|(miss, _)| miss.distance > exact).collect();
    if inexact.is_empty() {
        Nearest::Feasible
    } else if inexact
        .iter()
        .all(|(miss, size)| miss.distance <= MOST_SHARE * size)
    {
        Nearest::Near(Box::new(moved_to(terms, x, moves)))
    } else {
        Nearest::Far
    }
}

/// The point that keeps the constraints and is nearest to zero, with each variable measured in its
/// unit. `None` if the search fails.
fn point_nearest_to_zero(domain: &Terms, units: &[f64]) -> Option<Vec<f64>> {
    // This is a local step whose cost is ½ Σ (x_j / unit_j)² alone.
    let curvature: Vec<f64> = units.iter().map(|unit| 1.0 / (unit * unit)).collect();
    let rhs = vec![0.0; units.len()];
    let problem = Subproblem {
        terms: domain,
        dense: None,
        diagonal: &curvature,
        rhs: &rhs,
    };
    let (mut x, mut multipliers) = (rhs.clone(), vec![0.0; domain.local_rows()]);
    let is_solved = match (&domain.cones, &domain.constraints) {
        (Some(_), _) => {
            let mut solver = augmented::Solver::new(domain, &domain.curvature()).ok()?;
            solver.solve(&problem, &mut x, &mut multipliers)
        }
        (None, Some(rows)) => {
            let mut solver = sparse::Solver::new(domain, rows).ok()?;
            solver.solve(&problem, &mut x, &mut multipliers)
        }
        (None, None) => {
            problem.minimize_each(&mut x);
            true
        }
    };
    is_solved.then_some(x)
}

/// The constraints with a slack variable for each of the `count` local rows and cones.
fn with_moves(domain: &Terms, count: usize) -> Terms {
    let (first, order) = (domain.variables(), domain.variables() + count);
    let mut elastic = Terms::zero(order);
    elastic.lower[..first].copy_from_slice(&domain.lower);
    elastic.upper[..first].copy_from_slice(&domain.upper);
    let widened = |matrix: &Matrix, moves: Vec<(usize, usize, f64)>| {
        Matrix::from_triplets(
            matrix.rows(),
            order,
            matrix.entries().chain(moves).collect(),
        )
    };
    elastic.constraints = domain.constraints.clone().map(|mut rows| {
        let moves = (0..rows.matrix.rows()).map(|row| (row, first + row, 1.0));
        rows.matrix = widened(&rows.matrix, moves.collect());
        rows
    });
    elastic.cones = domain.cones.clone().map(|mut cones| {
        // The cones' slacks come last, after those of the local rows.
        let first = order - cones.list.len();
        let moves = inward_rows(&cones).map(|(cone, row, rate)| (row, first + cone, rate));
        cones.matrix = widened(&cones.matrix, moves.collect());
        cones
    });
    elastic
}

/// A direction into the interior of each cone, as (the cone's index, row, rate).
fn inward_rows(cones: &Cones) -> impl Iterator<Item = (usize, usize, f64)> {
    cones
        .blocks()
        .enumerate()
        .flat_map(|(index, (cone, rows))| {
            let rates: &[f64] = match cone {
                Cone::SecondOrder(_) => &[1.0],
                Cone::Exponential => &[-1.0, 1.0, 1.0],
                Cone::Power(_) => &[1.0, 1.0],
            };
            rows.zip(rates).map(move |(row, &rate)| (index, row, rate))
        })
}

/// The terms with each constraint moved so that `x` keeps it.
fn moved_to(given: &Terms, x: &[f64], moves: &[f64]) -> Loosened {
    let mut terms = given.clone();
    let mut largest_change: f64 = 0.0;
    if let Some(rows) = &mut terms.constraints {
        let ranges = rows.lower.iter_mut().zip(&mut rows.upper);
        for ((lower, upper), sum) in ranges.zip(rows.matrix.times(x)) {
            largest_change = largest_change.max((sum - sum.clamp(*lower, *upper)).abs());
            // An equality moves and stays an equality. A range only widens.
            (*lower, *upper) = match lower == upper {
                true => (sum, sum),
                false => (lower.min(sum), upper.max(sum)),
            };
        }
    }
    if let Some(cones) = &mut terms.cones {
        let moves = &moves[moves.len() - cones.list.len()..];
        for (cone, row, rate) in inward_rows(cones).collect::<Vec<_>>() {
            // The slacks of cones are free in sign, but a cone is only ever loosened.
            let change = CONE_MARGIN * moves[cone].max(0.0);
            cones.offset[row] += rate * change;
            largest_change = largest_change.max(change);
        }
    }
    Loosened {
        terms,
        largest_change,
    }
}
