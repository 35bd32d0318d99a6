//! Natural sizes: first guesses at how large each variable and each shared row is. The methods and
//! the solvers measure in these, which makes them independent of the user's units.
//!
//! Every bound, right-hand side and cost term is a *hint* at a size. Any one hint may be round-off
//! that stands for zero, or a huge number that stands for no limit. So hints are compared before
//! they are believed. Hints more than 1e8 apart contradict each other, and those nearer to one then
//! win, so that neither sin π nor 1e20 sets a scale.
//!
//! The sizes are found in three steps:
//!
//! 1. Each node collects the hints of its own terms (`variables.rs`, `cones.rs`). They give the
//!    size of its largest term in each shared row.
//! 2. A shared row's size is that of its bound, or of the nodes' typical term in it (`rows.rs`).
//!    The nodes agree on that term as a geometric mean.
//! 3. A variable's size is that at which it would fill its shared rows, within its own limits. A
//!    variable in no shared row takes its size from its neighbours in the local rows and cones.
//!
//! Throughout, a size of zero means that there is no hint.

mod cones;
mod rows;
mod variables;

use crate::matrix::Matrix;
pub(crate) use rows::{RowHints, of_rows};
pub(crate) use variables::{Hints, of_variables};

/// Hints at the same size contradict each other if they are further apart than this factor.
const HINT_GAP: f64 = 1e8;
/// Two sound hints at the same size may still differ by this factor.
const ROUGHNESS: f64 = 100.0;

/// The hints to believe, in rising order. The hints are cut into groups wherever two neighbours are
/// more than `gap` apart, and the group nearest to one is believed. Units are chosen for people to
/// read, but round-off and stand-ins for infinity are not.
fn plausible(hints: impl IntoIterator<Item = f64>, gap: f64) -> Vec<f64> {
    let mut hints: Vec<f64> = hints
        .into_iter()
        .filter(|hint| *hint > 0.0 && hint.is_finite())
        .collect();
    hints.sort_by(f64::total_cmp);
    let groups = hints.chunk_by(|low, high| *high <= gap * low);
    groups
        .min_by(|a, b| distance_from_one(a).total_cmp(&distance_from_one(b)))
        .unwrap_or_default()
        .to_vec()
}

/// The factor between one and the nearest of some values. It is at most one if they span one.
fn distance_from_one(rising: &[f64]) -> f64 {
    rising[0].max(1.0 / rising[rising.len() - 1])
}

/// Of the values above zero, the one that is nearest to one as a ratio. Zero if there is none.
pub(crate) fn nearest_to_one(values: impl IntoIterator<Item = f64>) -> f64 {
    let values = values.into_iter().filter(|value| *value > 0.0);
    values
        .min_by(|a, b| distance_from_one(&[*a]).total_cmp(&distance_from_one(&[*b])))
        .unwrap_or(0.0)
}

/// The least of the hints to believe.
pub(crate) fn least(hints: impl IntoIterator<Item = f64>) -> f64 {
    plausible(hints, HINT_GAP).first().copied().unwrap_or(0.0)
}

/// The largest of the hints to believe.
pub(crate) fn largest(hints: impl IntoIterator<Item = f64>) -> f64 {
    plausible(hints, HINT_GAP).last().copied().unwrap_or(0.0)
}

/// The median of the values above zero, or zero if there are none. Of two middle values it is the
/// lower.
pub(crate) fn median(values: impl IntoIterator<Item = f64>) -> f64 {
    let mut values: Vec<f64> = values.into_iter().filter(|value| *value > 0.0).collect();
    match values.len() {
        0 => 0.0,
        count => {
            *values
                .select_nth_unstable_by((count - 1) / 2, f64::total_cmp)
                .1
        }
    }
}

/// The size that a range hints at.
pub(crate) fn of_range(lower: f64, upper: f64) -> f64 {
    largest([lower.abs(), upper.abs()])
}

/// The most that a natural size may count as in a tolerance, given the `largest` size of its kind
/// that has really occurred. Without this cap, a guess that is far too large would let anything
/// pass.
pub(crate) fn most_credible(largest: f64) -> f64 {
    ROUGHNESS * largest.max(1.0)
}

/// The largest term of a row that can be believed.
pub(crate) fn largest_term(matrix: &Matrix, row: usize, sizes: &[f64]) -> f64 {
    largest(matrix.row(row).map(|(j, entry)| entry.abs() * sizes[j]))
}

fn is_within(factor: f64, a: f64, b: f64) -> bool {
    a <= factor * b && b <= factor * a
}

/// Gives the median size to each entry that has none, or whose size is further than `gap` both from
/// the rest and from one. If no entry has a size, all get the size 1.
fn replace_outliers(sizes: &[f64], gap: f64) -> Vec<f64> {
    let believed = plausible(sizes.iter().copied(), gap);
    let Some((&least, &largest)) = believed.first().zip(believed.last()) else {
        return vec![1.0; sizes.len()];
    };
    let middle = median(believed);
    let is_believed =
        |size: f64| size > 0.0 && ((least..=largest).contains(&size) || is_within(gap, size, 1.0));
    sizes
        .iter()
        .map(|&size| if is_believed(size) { size } else { middle })
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn hints_that_contradict_the_rest_are_not_believed() {
        assert_eq!(
            plausible([20.0, 1e-16, 6.0, 0.0, 1e20, f64::INFINITY], HINT_GAP),
            [6.0, 20.0]
        );
        assert_eq!((least([1e-16, 6.0]), largest([6.0, 1e20])), (6.0, 6.0));
    }

    #[test]
    fn hints_that_agree_are_believed_in_any_unit() {
        assert_eq!(
            (least([3e-16, 1e-15]), largest([2e19, 1e20])),
            (3e-16, 1e20)
        );
    }
}
