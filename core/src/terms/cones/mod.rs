//! Local constraints that keep Mx + offset in second-order, exponential and power cones.
//!
//! `projection.rs` projects a point on a cone and differentiates the projection. `balance.rs`
//! restates a cone so that its entries are of one size.

mod balance;
mod projection;

use std::ops::Range;

use super::Miss;
use crate::matrix::{Matrix, max_norm, norm};
pub(crate) use balance::Balance;
pub(crate) use projection::Excess;

/// A closed convex cone.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Cone {
    /// The (t, u) with ‖u‖₂ ≤ t, of this many entries in all.
    SecondOrder(usize),
    /// The closure of the (r, s, t) with s·exp(r/s) ≤ t and s > 0.
    Exponential,
    /// The (u, v, z) with |z| ≤ u^α·v^(1−α) and u, v ≥ 0, for this α between 0 and 1.
    Power(f64),
}

impl Cone {
    /// The number of entries of a point in the cone.
    pub fn size(self) -> usize {
        match self {
            Self::SecondOrder(size) => size,
            Self::Exponential | Self::Power(_) => 3,
        }
    }
}

/// Mx + offset lies in a product of cones, at one node.
#[derive(Clone, Debug, PartialEq)]
pub struct Cones {
    /// M.
    pub matrix: Matrix,
    /// One per row.
    pub offset: Vec<f64>,
    /// The cones, in order. Each takes as many of the next rows as its size.
    pub list: Vec<Cone>,
}

impl Cones {
    /// An empty list of cones, for this many variables.
    pub(crate) fn none(variables: usize) -> Self {
        Self {
            matrix: Matrix::with_columns(variables),
            offset: Vec::new(),
            list: Vec::new(),
        }
    }

    /// Each cone, with its rows.
    pub fn blocks(&self) -> impl Iterator<Item = (Cone, Range<usize>)> + '_ {
        self.list.iter().scan(0, |next, &cone| {
            let first = std::mem::replace(next, *next + cone.size());
            Some((cone, first..*next))
        })
    }

    /// The largest distance of Mx + offset from a cone, over the size of that cone's terms where
    /// the variables have these `magnitudes`.
    pub fn relative_miss(&self, x: &[f64], magnitudes: &[f64]) -> f64 {
        largest_share(self.misses(x, magnitudes))
    }

    /// For each cone, the distance and the size that `relative_miss` divides.
    pub(super) fn misses(&self, x: &[f64], magnitudes: &[f64]) -> Vec<Miss> {
        let mut sums = self.matrix.times(x);
        let mut sizes = self.matrix.magnitude_times(magnitudes);
        for (row, offset) in self.offset.iter().enumerate() {
            sums[row] += offset;
            sizes[row] += offset.abs();
        }
        self.misses_of_sums(&sums, &sizes)
    }

    /// The relative miss far along a direction, where the offset no longer counts. It is zero if x
    /// can move along the direction for ever.
    pub(crate) fn relative_drift(&self, direction: &[f64]) -> f64 {
        // x can move along d for ever exactly if M·d lies in the cones.
        let sizes = self.matrix.magnitude_times(direction);
        largest_share(self.misses_of_sums(&self.matrix.times(direction), &sizes))
    }

    fn misses_of_sums(&self, sums: &[f64], sizes: &[f64]) -> Vec<Miss> {
        let mut excess = vec![Excess::default(); sums.len()];
        let misses = self.blocks().map(|(cone, rows)| {
            cone.project(&sums[rows.clone()], &mut excess[rows.clone()]);
            let amounts: Vec<f64> = excess[rows.clone()].iter().map(|row| row.amount).collect();
            Miss {
                distance: norm(&amounts),
                size: norm(&sizes[rows]),
            }
        });
        misses.collect()
    }
}

fn largest_share(misses: Vec<Miss>) -> f64 {
    // A cone whose terms are all zero gives NaN, which is passed over.
    max_norm(misses.into_iter().map(|miss| miss.distance / miss.size))
}
