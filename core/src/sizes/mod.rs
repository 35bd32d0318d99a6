//! Natural sizes of variables and rows, which make the solvers blind to the user's units.
//!
//! Every bound, right-hand side and cost term is a *hint* at a size. Any one of them may be
//! round-off that stands for zero, or a huge number that stands for no limit, so hints are believed
//! only after they have been compared. A size of zero means that there is no hint.

use serde::{Deserialize, Serialize};

use crate::cost::{Cones, Constraints, Terms};
use crate::matrix::Matrix;

/// Hints at one size that lie further apart than this contradict each other.
const HINT_GAP: f64 = 1e8;
/// Rows have units of their own, so it takes this much for one row to contradict the others.
const ROW_GAP: f64 = 1e10;
/// One node's term counts as no further than this from the likeliest of its row.
const INFLUENCE: f64 = 1024.0;
/// Hints are too rough to tell sizes apart that are within this factor.
const ALIKE: f64 = 4.0;
/// Two sound hints at one size may still be this far apart.
const ROUGHNESS: f64 = 100.0;
/// Sizes pass through this many cones in a row. Each takes a sweep over the node.
const NESTED_CONES: usize = 16;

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

/// What a node's own terms say about the size of each of its variables.
pub(crate) struct Hints {
    /// What the bounds, a local row or a cone keep it within.
    limits: Vec<f64>,
    /// Where its cost, a bound on one side or a right-hand side would put it.
    guesses: Vec<f64>,
}

impl Hints {
    pub fn of(terms: &Terms) -> Self {
        let mut limits = vec![Vec::new(); terms.variables()];
        let mut guesses = cost_hints(terms);
        for j in 0..terms.variables() {
            let (lower, upper) = terms.domain(j);
            let hints = if (upper - lower).is_finite() {
                &mut limits
            } else {
                &mut guesses
            };
            hints[j].push(of_range(lower, upper));
        }
        // For each variable, its entry and the right-hand side in each row whose terms may cancel.
        let mut open_rows = vec![Vec::new(); terms.variables()];
        if let Some(rows) = &terms.constraints {
            for row in 0..rows.matrix.rows() {
                let size = of_range(rows.lower[row], rows.upper[row]);
                let is_budget = is_budget(terms, rows, row);
                for (j, entry) in rows.matrix.row(row) {
                    match is_budget {
                        true => limits[j].push(size / entry.abs()),
                        false => open_rows[j].push((entry.abs(), size)),
                    }
                }
            }
        }
        for (guesses, rows) in guesses.iter_mut().zip(open_rows) {
            guesses.push(size_to_reach(&rows));
        }
        for (j, limit) in terms.cones.iter().flat_map(Cones::limits) {
            limits[j].push(limit);
        }
        Self {
            limits: limits.into_iter().map(least).collect(),
            guesses: guesses.into_iter().map(largest).collect(),
        }
    }

    /// The size of variable `j`, if the shared rows are left aside.
    fn alone(&self, j: usize) -> f64 {
        let believed = plausible([self.limits[j], self.guesses[j]], HINT_GAP);
        if believed.contains(&self.limits[j]) {
            self.limits[j]
        } else {
            self.guesses[j]
        }
    }

    /// The size of this node's largest term in each row of `a`.
    pub fn terms_in(&self, a: &Matrix) -> Vec<f64> {
        let sizes: Vec<f64> = (0..a.columns()).map(|j| self.alone(j)).collect();
        (0..a.rows())
            .map(|row| largest_term(a, row, &sizes))
            .collect()
    }

    /// Each variable's size, given those of the shared rows `a`.
    pub fn variable_sizes(&self, terms: &Terms, a: &Matrix, row_sizes: &[f64]) -> Vec<f64> {
        self.complete(terms, self.sizes_from_shared_rows(terms, a, row_sizes))
    }

    /// Those of the sizes that follow from the shared rows; the others are zero.
    ///
    /// A variable in no shared row, such as a state of charge, moves only as the local rows make
    /// it. So it takes its size from its neighbours there, and those further off from theirs.
    pub fn sizes_from_shared_rows(&self, terms: &Terms, a: &Matrix, row_sizes: &[f64]) -> Vec<f64> {
        let mut sizes = vec![0.0; terms.variables()];
        let plain_fills = fills(&a.map(|_, _, entry| entry.abs().max(1.0)), row_sizes);
        for (j, fill) in fills(a, row_sizes).into_iter().enumerate() {
            if fill.is_normal() {
                sizes[j] = self.size_through_entries(j, fill, plain_fills[j]);
            }
        }
        self.spread(terms, &mut sizes);
        sizes
    }

    /// The size of variable `j`, if its rows call for `derived`, and would call for `plain` were
    /// their entries one.
    ///
    /// An entry far from one may convert a unit, and then `derived` is right. Or its term hardly
    /// matters, like the tail of a bell curve, and says nothing of a size. Where the variable's
    /// own hints lie towards `plain`, they show that it is the latter.
    fn size_through_entries(&self, j: usize, derived: f64, plain: f64) -> f64 {
        let own = self.alone(j);
        let explained = own.clamp(derived.min(plain), derived.max(plain));
        let is_refuted = own > 0.0 && !is_within(ROUGHNESS, explained, derived);
        least([self.limits[j], if is_refuted { explained } else { derived }])
    }

    /// Gives a size to each variable that has none yet.
    pub fn complete(&self, terms: &Terms, mut sizes: Vec<f64>) -> Vec<f64> {
        for (j, size) in sizes
            .iter_mut()
            .enumerate()
            .filter(|(_, size)| **size == 0.0)
        {
            *size = self.alone(j);
        }
        self.spread(terms, &mut sizes);
        replace_outliers(&sizes, f64::INFINITY)
    }

    /// Passes sizes on to the variables that have none.
    fn spread(&self, terms: &Terms, sizes: &mut [f64]) {
        self.spread_through_rows(terms, sizes);
        let Some(cones) = &terms.cones else {
            return;
        };
        for _ in 0..NESTED_CONES {
            let hints = cones.hints(sizes);
            if hints.is_empty() {
                break;
            }
            for (j, hint) in hints {
                sizes[j] = least([sizes[j], hint, self.limits[j]]);
            }
            self.spread_through_rows(terms, sizes);
        }
    }

    /// The nearest variables come first.
    fn spread_through_rows(&self, terms: &Terms, sizes: &mut [f64]) {
        let Some(Constraints { matrix: rows, .. }) =
            terms.constraints.as_ref().filter(|_| sizes.contains(&0.0))
        else {
            return;
        };
        let columns = rows.transposed();
        let mut row_sizes = vec![0.0; rows.rows()];
        // The same if all entries were one.
        let mut plain_sizes = row_sizes.clone();
        let mut newly_sized: Vec<usize> = (0..sizes.len()).filter(|&j| sizes[j] > 0.0).collect();
        while !newly_sized.is_empty() {
            let mut reached = Vec::new();
            for (row, _) in newly_sized.iter().flat_map(|&j| columns.row(j)) {
                if row_sizes[row] == 0.0 {
                    row_sizes[row] = largest_term(rows, row, sizes);
                    plain_sizes[row] = largest(rows.row(row).map(|(j, _)| sizes[j]));
                    reached.push(row);
                }
            }
            newly_sized.clear();
            for (j, _) in reached.iter().flat_map(|&row| rows.row(row)) {
                if sizes[j] == 0.0 {
                    let hints = columns
                        .row(j)
                        .map(|(row, entry)| row_sizes[row] / entry.abs());
                    let plain = least(columns.row(j).map(|(row, _)| plain_sizes[row]));
                    sizes[j] = self.size_through_entries(j, least(hints), plain);
                    newly_sized.extend((sizes[j] > 0.0).then_some(j));
                }
            }
        }
    }
}

/// The most that a natural size counts as in a tolerance, beside the `largest` size of its kind that
/// a step has met. A guess that is far too large would else let anything pass.
pub(crate) fn most_credible(largest: f64) -> f64 {
    ROUGHNESS * largest.max(1.0)
}

/// The size of each variable of a node that is taken alone.
pub(crate) fn of_variables(terms: &Terms) -> Vec<f64> {
    Hints::of(terms).complete(terms, vec![0.0; terms.variables()])
}

/// The largest term of a row that can be believed.
pub(crate) fn largest_term(matrix: &Matrix, row: usize, sizes: &[f64]) -> f64 {
    largest(matrix.row(row).map(|(j, entry)| entry.abs() * sizes[j]))
}

/// The size at which a variable matters in these rows, each given as (entry, right-hand side).
///
/// Where its entry is small, other variables fill the row. So it is the size at which its largest
/// entry reaches the middle right-hand side. Rows may have units of their own, so that is kept
/// among the sizes at which it reaches each.
fn size_to_reach(rows: &[(f64, f64)]) -> f64 {
    let reaches = plausible(rows.iter().map(|(entry, size)| size / entry), HINT_GAP);
    let Some((&least, &largest)) = reaches.first().zip(reaches.last()) else {
        return 0.0;
    };
    let largest_entry = rows.iter().map(|row| row.0).fold(0.0, f64::max);
    (median(rows.iter().map(|row| row.1)) / largest_entry).clamp(least, largest)
}

/// Whether a row's terms cannot cancel, so that its bound limits each of them.
fn is_budget(terms: &Terms, rows: &Constraints, row: usize) -> bool {
    (rows.upper[row].is_finite() && has_sign(terms, rows, row, 1.0))
        || (rows.lower[row].is_finite() && has_sign(terms, rows, row, -1.0))
}

/// Whether the bounds give every term of a row this sign.
fn has_sign(terms: &Terms, rows: &Constraints, row: usize, sign: f64) -> bool {
    rows.matrix.row(row).all(|(j, entry)| {
        let (lower, upper) = terms.domain(j);
        if sign * entry > 0.0 {
            lower >= 0.0
        } else {
            upper <= 0.0
        }
    })
}

/// For each variable, the sizes at which two of its cost terms balance.
fn cost_hints(terms: &Terms) -> Vec<Vec<f64>> {
    let curvatures = terms.diagonal_curvature();
    let mut hints = Vec::new();
    for ((slope, curvature), log) in terms.slope().iter().zip(curvatures).zip(&terms.log) {
        hints.push(vec![
            least([slope.abs() / curvature, log / slope.abs()]),
            (log / curvature).sqrt(),
        ]);
    }
    if let Some(piecewise) = &terms.piecewise {
        hints[0].extend(piecewise.points().iter().map(|point| point[0].abs()));
    }
    hints
}

/// The hints at one shared row's size: its bounds, and the nodes' terms in it.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct RowHints {
    /// Zero if the terms contradict it.
    bound: f64,
    /// Of the nodes' terms, the one nearest to one, and the largest.
    likeliest: f64,
    largest: f64,
}

impl RowHints {
    pub fn new(bound: f64, likeliest: f64, largest: f64) -> Self {
        let is_believed = plausible([bound, likeliest], HINT_GAP).contains(&bound);
        Self {
            bound: if is_believed { bound } else { 0.0 },
            likeliest,
            largest,
        }
    }

    /// From all nodes' terms at once.
    pub fn of_terms(bound: f64, terms: &[f64]) -> Self {
        let likeliest = nearest_to_one(terms.iter().copied());
        let largest = terms.iter().copied().fold(0.0, f64::max);
        Self::new(bound, likeliest, largest)
    }

    /// Whether the row's size may depend on its typical term.
    pub fn needs_typical_term(&self) -> bool {
        self.largest > self.bound
    }

    /// What a node's term counts as towards the typical one, so that an odd one cannot move it far.
    /// One that is not believed counts as none.
    pub fn limit_influence(&self, term: f64) -> f64 {
        if term > 0.0 && is_within(HINT_GAP, term, self.likeliest) {
            term.clamp(self.likeliest / INFLUENCE, self.likeliest * INFLUENCE)
        } else {
            0.0
        }
    }

    /// What the row's multiplier is in inverse proportion to: its size, or if no term can fill
    /// that, halfway down to the largest.
    pub fn span(&self, size: f64) -> f64 {
        if self.largest < size && is_within(HINT_GAP, self.largest, size) {
            (size * self.largest).sqrt()
        } else {
            size
        }
    }
}

fn is_within(factor: f64, a: f64, b: f64) -> bool {
    a <= factor * b && b <= factor * a
}

/// Each shared row's size: that of its bound, unless that is unusually small beside its typical
/// term.
///
/// Where all bounds are small beside the terms, it is rather the variables' limits that are loose.
pub(crate) fn of_rows(hints: &[RowHints], typical_terms: &[f64]) -> Vec<f64> {
    let bounded = hints
        .iter()
        .zip(typical_terms)
        .filter(|(hints, _)| hints.bound > 0.0);
    let usual_share = median(bounded.map(|(hints, term)| (hints.bound / term).min(1.0)));
    let usual_share = if usual_share > 0.0 { usual_share } else { 1.0 };
    // Rows that are alike get the very same size, so that a dense cost keeps its one decomposition.
    let middle = median(typical_terms.iter().copied());
    let mut sizes = Vec::new();
    for (hints, &term) in hints.iter().zip(typical_terms) {
        let term = usual_share
            * if is_within(ALIKE, term, middle) {
                middle
            } else {
                term
            };
        let is_loose = hints.bound > 0.0 && !is_within(HINT_GAP, hints.bound, hints.likeliest);
        sizes.push(if is_loose {
            hints.bound
        } else {
            hints.bound.max(term)
        });
    }
    replace_outliers(&sizes, ROW_GAP)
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

/// The size at which each variable of `a` would alone fill rows of these sizes; ∞ if it is in none.
fn fills(a: &Matrix, row_sizes: &[f64]) -> Vec<f64> {
    let shares: Vec<f64> = row_sizes.iter().map(|size| 1.0 / size).collect();
    a.transposed_magnitude_times(&shares)
        .into_iter()
        .map(f64::recip)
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

    #[test]
    fn a_stock_takes_its_size_from_the_flow_that_fills_it() {
        let matrix = Matrix::from_rows(1, 2, &[3600.0, -1.0]);
        let constraints = Some(Constraints {
            matrix,
            lower: vec![1e-16],
            upper: vec![1e-16],
        });
        let terms = Terms {
            constraints,
            ..Terms::zero(2)
        };
        assert_eq!(
            Hints::of(&terms).variable_sizes(&terms, &Matrix::from_rows(1, 2, &[1.0, 0.0]), &[5.0]),
            [5.0, 18_000.0]
        );
    }
}
