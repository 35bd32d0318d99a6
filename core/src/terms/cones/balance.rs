//! Restates cones so that all entries of each are of one size.
//!
//! In t ≥ x² or t ≤ ln x, a constant of one may stand beside a million. No choice of the variables'
//! units mends that. But each cone has linear maps onto itself that do, for any f, g > 0:
//!
//! ```text
//! second-order   (a + b, a − b, rest) → (f·(a + b), (a − b)/f, rest)
//! exponential    (r, s, t)            → (r + s·ln f, s, f·t)
//! power          (u, v, z)            → (f·u, g·v, f^α·g^(1−α)·z)
//! ```
//!
//! Here a and b are the first two entries of the second-order cone.

use super::{Cone, Cones};
use crate::matrix::Matrix;

/// The factors f and g are powers of 2⁴, so that they are exact and seldom change.
const BITS_PER_EXPONENT: i32 = 4;
/// Larger exponents could overflow.
const LARGEST_EXPONENT: f64 = 20.0;

/// The map of one cone onto itself, as the exponents of its two factors. The default is the
/// identity.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Balance([i32; 2]);

/// The exponent of the factor that comes nearest to `ratio` from the side of one.
fn exponent(ratio: f64) -> i32 {
    // A size of zero makes the ratio zero, infinite or NaN. The cone then stays as it is.
    if !ratio.is_normal() {
        return 0;
    }
    let exponent = libm::log2(ratio) / f64::from(BITS_PER_EXPONENT);
    // The cast rounds towards zero, so a ratio between 1/16 and 16 changes nothing.
    exponent.clamp(-LARGEST_EXPONENT, LARGEST_EXPONENT) as i32
}

impl Balance {
    /// Whether this balance would serve nearly as well as the other.
    pub fn is_near(&self, other: &Self) -> bool {
        self.0
            .iter()
            .zip(other.0)
            .all(|(own, other)| own.abs_diff(other) <= 1)
    }

    fn factors(self) -> [f64; 2] {
        self.0
            .map(|exponent| libm::scalbn(1.0, exponent * BITS_PER_EXPONENT))
    }

    /// The map of a cone's first two entries.
    fn mix(self, cone: Cone, [a, b]: [f64; 2]) -> [f64; 2] {
        let [first, second] = self.factors();
        match cone {
            Cone::SecondOrder(_) => {
                // The two exponents are opposite, so `second` is 1/f.
                let (p, q) = (0.5 * first * (a + b), 0.5 * second * (a - b));
                [p + q, p - q]
            }
            Cone::Exponential => [a + libm::log(first) * b, b],
            Cone::Power(_) => [first * a, second * b],
        }
    }

    /// The factor on the cone's other entries.
    fn stretch(self, cone: Cone) -> f64 {
        let [first, second] = self.factors();
        match cone {
            Cone::SecondOrder(_) => 1.0,
            Cone::Exponential => first,
            Cone::Power(alpha) => libm::pow(first, alpha) * libm::pow(second, 1.0 - alpha),
        }
    }

    fn inverse(self) -> Self {
        Self(self.0.map(|exponent| -exponent))
    }
}

impl Cones {
    /// The balance that suits each cone, where the variables have these magnitudes.
    pub(crate) fn balances(&self, magnitudes: &[f64]) -> Vec<Balance> {
        let balance = |(cone, rows): (Cone, std::ops::Range<usize>)| {
            let first = rows.start;
            let size = |combination: &[(usize, f64)]| {
                let (entries, offset) = self.combined(combination);
                let terms = entries
                    .iter()
                    .map(|&(j, entry)| entry.abs() * magnitudes[j]);
                terms.sum::<f64>() + offset.abs()
            };
            let alone = |entry: usize| size(&[(first + entry, 1.0)]);
            match cone {
                Cone::SecondOrder(..3) => Balance::default(),
                Cone::SecondOrder(_) => {
                    let [p, q] = [1.0, -1.0].map(|sign| size(&[(first, 1.0), (first + 1, sign)]));
                    // The factor √(q/p) brings both a + b and a − b to the size √(pq).
                    let boost = exponent((q / p).sqrt());
                    Balance([boost, -boost])
                }
                // The factor f brings t to the size of s here, and u to the size of v in a power
                // cone.
                Cone::Exponential => Balance([exponent(alone(1) / alone(2)), 0]),
                Cone::Power(_) => Balance([exponent(alone(1) / alone(0)), 0]),
            }
        };
        self.blocks().map(balance).collect()
    }

    /// The entries and the offset of Σ factor·row.
    fn combined(&self, rows: &[(usize, f64)]) -> (Vec<(usize, f64)>, f64) {
        let mut entries = Vec::new();
        self.matrix.combine_rows(rows.iter().copied(), &mut entries);
        let offsets = rows.iter().map(|&(row, factor)| factor * self.offset[row]);
        (entries, offsets.sum())
    }

    /// The same constraints, under these maps.
    pub(crate) fn balanced(&self, balances: &[Balance]) -> Self {
        let mut matrix = Matrix::with_columns(self.matrix.columns());
        let mut offset = self.offset.clone();
        for ((cone, mut rows), &balance) in self.blocks().zip(balances) {
            if balance != Balance::default() {
                let pair = [rows.start, rows.start + 1];
                let [upper, lower] = self.mixed_rows(cone, balance, pair);
                matrix.push_row(upper);
                matrix.push_row(lower);
                [offset[pair[0]], offset[pair[1]]] = balance.mix(cone, pair.map(|row| offset[row]));
                rows.start += 2;
            }
            // These are the rows after the mixed pair, or all rows if the balance is the identity.
            let stretch = balance.stretch(cone);
            for row in rows {
                matrix.push_row(self.matrix.row(row).map(|(j, entry)| (j, stretch * entry)));
                offset[row] *= stretch;
            }
        }
        Self {
            matrix,
            offset,
            list: self.list.clone(),
        }
    }

    /// Maps a cone's first two rows. It goes column by column, so that entries which cancel between
    /// the two rows do so exactly.
    fn mixed_rows(&self, cone: Cone, balance: Balance, pair: [usize; 2]) -> [Vec<(usize, f64)>; 2] {
        let mut columns = std::collections::BTreeMap::<usize, [f64; 2]>::new();
        for (side, row) in pair.into_iter().enumerate() {
            for (j, entry) in self.matrix.row(row) {
                columns.entry(j).or_default()[side] = entry;
            }
        }
        let mixed = columns
            .iter()
            .map(|(&j, &entries)| (j, balance.mix(cone, entries)));
        [0, 1].map(|side| {
            mixed
                .clone()
                .map(|(j, entries)| (j, entries[side]))
                .collect()
        })
    }

    /// Turns the multipliers of the balanced cones into those of the cones as given.
    pub(crate) fn unbalance_multipliers(&self, balances: &[Balance], multipliers: &mut [f64]) {
        for ((cone, rows), &balance) in self.blocks().zip(balances) {
            if let [a, b, rest @ ..] = &mut multipliers[rows] {
                // Multipliers are dual to the rows, so they go by the transposed map.
                let columns = [[1.0, 0.0], [0.0, 1.0]].map(|unit| balance.mix(cone, unit));
                [*a, *b] = columns.map(|column| column[0] * *a + column[1] * *b);
                let stretch = balance.stretch(cone);
                rest.iter_mut().for_each(|entry| *entry *= stretch);
            }
        }
    }

    /// Turns the multipliers of the cones as given into those of the balanced cones.
    pub(crate) fn balance_multipliers(&self, balances: &[Balance], multipliers: &mut [f64]) {
        let inverses: Vec<Balance> = balances.iter().map(|balance| balance.inverse()).collect();
        self.unbalance_multipliers(&inverses, multipliers);
    }
}
