//! All of a node's terms but the smooth ones, stated as sets in which rows of Mx + offset must lie.

use std::ops::Range;

use crate::matrix::{Matrix, add_scaled, max_norm};
use crate::sizes;
use crate::terms::separable::{self, Rhs};
use crate::terms::{Cone, Cones, Excess, Terms};

/// The matrix M and its blocks. The local rows come first, then the cones' rows, and then a row for
/// each variable with a bound, kink or logarithm.
pub(super) struct Stack {
    pub matrix: Matrix,
    offset: Vec<f64>,
    pub blocks: Vec<Block>,
}

/// Rows of the stack that have one set and one penalty.
pub(super) struct Block {
    pub rows: Range<usize>,
    set: Set,
}

#[derive(Clone, Copy)]
enum Set {
    Range(f64, f64),
    Cone(Cone),
    /// This variable's bounds, with its ℓ1, log and piecewise terms.
    Variable(usize),
}

impl Stack {
    /// Stacks the terms, with `cones` instead of their own. Those are the same cones, balanced.
    pub fn of(terms: &Terms, cones: &Cones) -> Self {
        let mut stack = Self {
            matrix: Matrix::with_columns(terms.variables()),
            offset: Vec::new(),
            blocks: Vec::new(),
        };
        // The order of the blocks is that of the multipliers which the caller keeps between steps.
        if let Some(rows) = &terms.constraints {
            for row in 0..rows.matrix.rows() {
                stack.push_row(rows.matrix.row(row), 0.0);
                stack.end_block(Set::Range(rows.lower[row], rows.upper[row]));
            }
        }
        for (cone, rows) in cones.blocks() {
            rows.for_each(|row| stack.push_row(cones.matrix.row(row), cones.offset[row]));
            stack.end_block(Set::Cone(cone));
        }
        for j in (0..terms.variables()).filter(|&j| !terms.is_plain(j)) {
            stack.push_row([(j, 1.0)], 0.0);
            stack.end_block(Set::Variable(j));
        }
        stack
    }

    fn push_row(&mut self, entries: impl IntoIterator<Item = (usize, f64)>, offset: f64) {
        self.matrix.push_row(entries);
        self.offset.push(offset);
    }

    /// Makes a block of the rows that were pushed since the last block.
    fn end_block(&mut self, set: Set) {
        let first = self.blocks.last().map_or(0, |block| block.rows.end);
        let rows = first..self.matrix.rows();
        self.blocks.push(Block { rows, set });
    }

    /// The rows of single variables, as (row, variable).
    pub fn own_rows(&self) -> impl Iterator<Item = (usize, usize)> {
        self.blocks.iter().filter_map(|block| match block.set {
            Set::Variable(j) => Some((block.rows.start, j)),
            _ => None,
        })
    }

    /// Mx + offset.
    pub fn sums(&self, x: &[f64]) -> Vec<f64> {
        let mut sums = self.matrix.times(x);
        add_scaled(&mut sums, 1.0, &self.offset);
        sums
    }

    /// For each block, the largest sum of the magnitudes of a row's terms at `x`.
    ///
    /// All terms of a block without an offset may vanish, which would leave it no tolerance. So its
    /// rows count as at least `share` of what they would be at the natural sizes.
    pub fn block_sizes(&self, x: &[f64], share: f64, natural_sizes: &[f64]) -> Vec<f64> {
        let terms = self.matrix.magnitude_times(x);
        let natural = self.matrix.magnitude_times(natural_sizes);
        let credible = sizes::most_credible(max_norm(&terms));
        let size = |block: &Block| {
            let rows = block.rows.clone();
            let has_offset = self.offset[rows.clone()]
                .iter()
                .any(|&offset| offset != 0.0);
            let share = if has_offset { 0.0 } else { share };
            rows.map(|row| {
                terms[row].max(share * natural[row].min(credible)) + self.offset[row].abs()
            })
            .fold(0.0, f64::max)
        };
        self.blocks.iter().map(size).collect()
    }
}

impl Block {
    pub fn is_cone(&self) -> bool {
        matches!(self.set, Set::Cone(_))
    }

    /// Writes the block's rows of `excess`: its rows of `point`, less their projection on its set.
    pub fn project(&self, terms: &Terms, penalty: f64, point: &[f64], excess: &mut [Excess]) {
        let (point, excess) = (&point[self.rows.clone()], &mut excess[self.rows.clone()]);
        match self.set {
            Set::Cone(cone) => cone.project(point, excess),
            // A sum exactly at a bound counts as held, so an equality is always in the equations.
            Set::Range(lower, upper) if lower < point[0] && point[0] < upper => {
                excess[0] = Excess::default();
            }
            Set::Range(lower, upper) => {
                excess[0] = Excess::held(point[0] - point[0].clamp(lower, upper));
            }
            Set::Variable(j) => excess[0] = excess_of_variable(terms, j, penalty, point[0]),
        }
    }

    /// A measure of how much the block resists a move. It is zero only where the block is inactive.
    pub fn firmness(&self, excess: &[Excess]) -> f64 {
        let rows = excess[self.rows.clone()].iter();
        rows.map(|row| row.firmness + row.outward * row.outward)
            .sum()
    }

    /// The first and second derivative of ½·dist², as the block's rows move at these `rates`.
    pub fn derivatives_along(&self, rates: &[f64], excess: &[Excess]) -> (f64, f64) {
        // The excess is the gradient of ½·dist². Its derivative is diag(firmness) +
        // outward·outwardᵀ − along·alongᵀ, and the second derivative is that matrix's quadratic
        // form in the rates.
        let (mut slope, mut bend, mut outward, mut along) = (0.0, 0.0, 0.0, 0.0);
        for row in self.rows.clone() {
            slope += excess[row].amount * rates[row];
            bend += excess[row].firmness * rates[row] * rates[row];
            outward += excess[row].outward * rates[row];
            along += excess[row].along * rates[row];
        }
        // The difference is never negative but for rounding.
        (slope, (bend - along * along).max(0.0) + outward * outward)
    }

    /// How the block's rows of the excess change, as its rows move at these `rates`.
    pub fn excess_rates(&self, rates: &[f64], excess: &[Excess]) -> Vec<f64> {
        let rows = self.rows.clone();
        let outward: f64 = rows
            .clone()
            .map(|row| excess[row].outward * rates[row])
            .sum();
        let along: f64 = rows.clone().map(|row| excess[row].along * rates[row]).sum();
        let rate = |row: usize| {
            excess[row].firmness * rates[row] + excess[row].outward * outward
                - excess[row].along * along
        };
        rows.map(rate).collect()
    }

    /// If this is a variable's block, sets that variable to the proximal step of its own terms from
    /// `point`.
    pub fn settle_variable(&self, terms: &Terms, penalty: f64, point: f64, x: &mut [f64]) {
        if let Set::Variable(j) = self.set {
            x[j] = separable::minimize(terms, j, penalty, Rhs::new(penalty * point)).0;
        }
    }
}

/// The excess of a variable's block, in which a proximal step stands for the projection.
fn excess_of_variable(terms: &Terms, j: usize, penalty: f64, point: f64) -> Excess {
    let (x, sensitivity) = separable::minimize(terms, j, penalty, Rhs::new(penalty * point));
    // At a bound or kink the variable does not follow the point, just like a row at its bound.
    if sensitivity == 0.0 {
        return Excess::held(point - x);
    }
    // Between kinks, point − x equals the terms' slope over the penalty. It is computed from the
    // slope, since under a large penalty the difference would be mostly rounding.
    let mut slope = terms.l1[j].copysign(x);
    slope += terms
        .piecewise
        .as_ref()
        .map_or(0.0, |term| term.line_at(x).0);
    let mut curvature = 0.0;
    if terms.log[j] > 0.0 {
        slope -= terms.log[j] / x;
        curvature = terms.log[j] / x / x;
    }
    Excess {
        amount: slope / penalty,
        // This is curvature / (curvature + penalty). Without a logarithm the division by zero makes
        // it zero, as it should be.
        firmness: 1.0 / (1.0 + penalty / curvature),
        ..Excess::default()
    }
}
