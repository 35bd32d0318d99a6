//! The same cones, stated so that all entries of each are of one size.
//!
//! In t ≥ x² or t ≤ ln x, a constant of one may stand beside a million. No choice of the variables'
//! units mends that, but each cone has linear maps onto itself that do.

use super::{Cone, Cones};
use crate::matrix::Matrix;

/// Factors are powers of two to a multiple of this, so that they are exact and seldom change.
const BITS_PER_EXPONENT: i32 = 4;
/// Further levels could overflow.
const LARGEST_EXPONENT: f64 = 20.0;

/// The factors on two of a cone's entries, as levels.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Balance([i32; 2]);

fn exponent(ratio: f64) -> i32 {
    if !ratio.is_normal() {
        return 0;
    }
    let exponent = libm::log2(ratio) / f64::from(BITS_PER_EXPONENT);
    exponent.clamp(-LARGEST_EXPONENT, LARGEST_EXPONENT) as i32
}

impl Balance {
    /// Whether it would serve nearly as well as the other.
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
                let (p, q) = (0.5 * first * (a + b), 0.5 * second * (a - b));
                [p + q, p - q]
            }
            Cone::Exponential => [a + libm::log(first) * b, b],
            Cone::Power(_) => [first * a, second * b],
        }
    }

    /// The factor on its other entries.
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
    /// One for each cone, where the variables have these magnitudes.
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
                    let boost = exponent((q / p).sqrt());
                    Balance([boost, -boost])
                }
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

    /// Column by column, so that what cancels between the two rows does so exactly.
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

    /// Turns the multipliers of the balanced cones into those of these.
    pub(crate) fn unbalance_multipliers(&self, balances: &[Balance], multipliers: &mut [f64]) {
        for ((cone, rows), &balance) in self.blocks().zip(balances) {
            if let [a, b, rest @ ..] = &mut multipliers[rows] {
                // They go by the transposed map.
                let columns = [[1.0, 0.0], [0.0, 1.0]].map(|unit| balance.mix(cone, unit));
                [*a, *b] = columns.map(|column| column[0] * *a + column[1] * *b);
                let stretch = balance.stretch(cone);
                rest.iter_mut().for_each(|entry| *entry *= stretch);
            }
        }
    }

    /// The other way round.
    pub(crate) fn balance_multipliers(&self, balances: &[Balance], multipliers: &mut [f64]) {
        let inverses: Vec<Balance> = balances.iter().map(|balance| balance.inverse()).collect();
        self.unbalance_multipliers(&inverses, multipliers);
    }
}
