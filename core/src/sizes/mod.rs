//! Natural sizes of variables and rows, which make the solvers blind to the user's units.
//!
//! Every bound, right-hand side and cost term is a *hint* at a size. Any one of them may be
//! round-off that stands for zero, or a huge number that stands for no limit, so hints are believed
//! only after they have been compared. A size of zero means that there is no hint.

mod cones;
mod rows;
mod variables;

use crate::matrix::Matrix;
pub(crate) use rows::{RowHints, of_rows};
pub(crate) use variables::{Hints, of_variables};

/// Hints at one size that lie further apart than this contradict each other.
const HINT_GAP: f64 = 1e8;
/// Two sound hints at one size may still be this far apart.
const ROUGHNESS: f64 = 100.0;

/// The hints to believe, in rising order. Where they contradict each other, it is those on the
/// side of one: units are chosen for people, but round-off and stand-ins for infinity are not.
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

/// The middle one of the values above zero, or zero. Of two, it is the lower.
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

/// The most that a natural size counts as in a tolerance, beside the `largest` size of its kind
/// that a step has met. A guess that is far too large would else let anything pass.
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

/// Gives the middle size to what has none, or has one that is further than `gap` both from the
/// rest and from one.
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
