//! The natural sizes of a node's variables.
//!
//! A variable has two kinds of hints of its own. A *limit* is a size that it cannot exceed, and a
//! *guess* is a size that its cost or a right-hand side suggests. The shared rows suggest a third
//! size, which is preferred, within the limit.

use super::{
    HINT_GAP, ROUGHNESS, is_within, largest, largest_term, least, median, of_range, plausible,
    replace_outliers,
};
use crate::matrix::Matrix;
use crate::terms::{Cones, Constraints, Terms};

/// Sizes are passed along a chain of at most this many cones. Each link takes a sweep over the
/// node.
const NESTED_CONES: usize = 16;

/// What a node's own terms say about the size of each of its variables.
pub(crate) struct Hints {
    /// The size within which its bounds, a local row or a cone keep each variable.
    limits: Vec<f64>,
    /// The size that its cost, a bound on one side or a right-hand side suggests.
    guesses: Vec<f64>,
}

impl Hints {
    pub fn of(terms: &Terms) -> Self {
        let mut limits = vec![Vec::new(); terms.variables()];
        let mut guesses = cost_hints(terms);
        for j in 0..terms.variables() {
            let (lower, upper) = terms.domain(j);
            // Only bounds on both sides limit a variable's size. A bound on one side merely
            // suggests it.
            let hints = if (upper - lower).is_finite() {
                &mut limits
            } else {
                &mut guesses
            };
            hints[j].push(of_range(lower, upper));
        }
        // A row whose terms may cancel limits nothing, and only suggests a size. For each variable,
        // this lists its entry and the right-hand side in each such row.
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
        for (j, entry, offset) in terms.cones.iter().flat_map(Cones::terms_under_norms) {
            open_rows[j].push((entry, offset));
        }
        for (guesses, rows) in guesses.iter_mut().zip(open_rows) {
            guesses.push(size_that_matters(&rows));
        }
        for (j, limit) in terms.cones.iter().flat_map(Cones::limits) {
            limits[j].push(limit);
        }
        Self {
            // The tightest limit is the one that holds. Of the guesses, the largest is taken.
            limits: limits.into_iter().map(least).collect(),
            guesses: guesses.into_iter().map(largest).collect(),
        }
    }

    /// The size of variable `j`, if the shared rows are left aside.
    fn alone(&self, j: usize) -> f64 {
        // The limit is preferred, unless it contradicts the guess and is further from one.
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

    /// The sizes that follow from the shared rows. The other variables get zero.
    ///
    /// A variable in no shared row, such as a state of charge, moves only as the local rows make
    /// it. So it takes its size from its neighbours in those rows, and passes it on to its own.
    pub fn sizes_from_shared_rows(&self, terms: &Terms, a: &Matrix, row_sizes: &[f64]) -> Vec<f64> {
        let mut sizes = vec![0.0; terms.variables()];
        // Entries above one stay as they are. Only a small entry can inflate a size, and so is
        // doubted.
        let plain_fills = fills(&a.map(|_, _, entry| entry.abs().max(1.0)), row_sizes);
        for (j, fill) in fills(a, row_sizes).into_iter().enumerate() {
            // A variable in no shared row has an infinite fill, and keeps the size zero.
            if fill.is_normal() {
                sizes[j] = self.size_through_entries(j, fill, plain_fills[j]);
            }
        }
        self.spread(terms, &mut sizes);
        sizes
    }

    /// The size of variable `j`, given that its rows suggest `derived`, and would suggest `plain`
    /// if their entries were one.
    ///
    /// An entry far from one may convert a unit, and then `derived` is right. Or its term may
    /// hardly matter, like the tail of a bell curve, and then it says nothing of a size. The
    /// variable's own hints decide: if they lie towards `plain`, it is the latter.
    fn size_through_entries(&self, j: usize, derived: f64, plain: f64) -> f64 {
        let own = self.alone(j);
        let explained = own.clamp(derived.min(plain), derived.max(plain));
        // A hint that is far from both `derived` and `plain` may be round-off, and refutes nothing.
        let is_refuted = is_within(ROUGHNESS * ROUGHNESS, own, explained)
            && !is_within(ROUGHNESS, explained, derived);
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
        // With an infinite gap every size is believed, and only the missing ones get the median.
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
            // A variable may get hints from several rows, and takes the least that is believed.
            for (j, hint) in hints {
                sizes[j] = least([sizes[j], hint, self.limits[j]]);
            }
            // The new sizes may pass through local rows to the variables of a further cone.
            self.spread_through_rows(terms, sizes);
        }
    }

    /// Passes sizes on through the local rows, breadth first, so that each variable takes its size
    /// from the nearest that have one.
    fn spread_through_rows(&self, terms: &Terms, sizes: &mut [f64]) {
        let Some(Constraints { matrix: rows, .. }) =
            terms.constraints.as_ref().filter(|_| sizes.contains(&0.0))
        else {
            return;
        };
        let columns = rows.transposed();
        let mut row_sizes = vec![0.0; rows.rows()];
        // These are the sizes that the rows would have if all their entries were one.
        let mut plain_sizes = row_sizes.clone();
        let mut newly_sized: Vec<usize> = (0..sizes.len()).filter(|&j| sizes[j] > 0.0).collect();
        while !newly_sized.is_empty() {
            let mut reached = Vec::new();
            for (row, _) in newly_sized.iter().flat_map(|&j| columns.row(j)) {
                // A row keeps the size that it gets first, which comes from the nearest variables.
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
                    // A variable that still has no size has nothing to pass on.
                    newly_sized.extend((sizes[j] > 0.0).then_some(j));
                }
            }
        }
    }
}

/// The size of each variable of a node that is taken alone.
pub(crate) fn of_variables(terms: &Terms) -> Vec<f64> {
    Hints::of(terms).complete(terms, vec![0.0; terms.variables()])
}

/// The size at which a variable matters in these rows, each given as (entry, right-hand side).
///
/// A row in which its entry is small is filled by other variables. So the size is the median
/// right-hand side over the largest entry. Rows may have units of their own, so the result is kept
/// within the range of the rows' own ratios of right-hand side to entry.
fn size_that_matters(rows: &[(f64, f64)]) -> f64 {
    let ratios = plausible(rows.iter().map(|(entry, size)| size / entry), HINT_GAP);
    let Some((&least, &largest)) = ratios.first().zip(ratios.last()) else {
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
        // With a logarithm the domain starts at zero, which settles the sign as a bound would.
        let (lower, upper) = terms.domain(j);
        if sign * entry > 0.0 {
            lower >= 0.0
        } else {
            upper <= 0.0
        }
    })
}

/// For each variable, the sizes at which the slopes of two of its cost terms are equal.
fn cost_hints(terms: &Terms) -> Vec<Vec<f64>> {
    let curvatures = terms.diagonal_curvature();
    let mut hints = Vec::new();
    for ((slope, curvature), log) in terms.slope().iter().zip(curvatures).zip(&terms.log) {
        // A term that is absent gives zero, infinity or NaN, none of which is believed.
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

/// The size at which each variable of `a` would alone fill rows of these sizes; ∞ if it is in none.
fn fills(a: &Matrix, row_sizes: &[f64]) -> Vec<f64> {
    // The size s of a variable solves s·Σ_r |a_rj| / row_size_r = 1.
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
