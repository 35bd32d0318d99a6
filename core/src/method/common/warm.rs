//! What a solve leaves to the next, when a live network's problem has changed a little.
//!
//! It is only a start. The natural sizes are found anew, so the next solve stops by the same test
//! as a cold one, whatever has changed.

use serde::{Deserialize, Serialize};

use super::natural_sizes::NaturalSizes;
use crate::method::LocalProblem;
use crate::method::qdpj::Point;

/// From this many natural sizes away, the way back is longer than a cold solve, and a node's step
/// may be beyond double precision.
const REACH: f64 = 1e4;

/// Where a node starts. A change to its fields changes the files of live networks.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct WarmStart {
    /// The same at every node, a newcomer included.
    pub common: CommonStart,
    /// Empty at a newcomer.
    pub own: OwnStart,
}

/// The part of a [`WarmStart`] that steers, and so must be the same at every node.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct CommonStart {
    pub(in crate::method) prices: Vec<f64>,
    /// QDPJ-ADMM's ρ and y, where it has tuned them.
    pub(in crate::method) tuning: Option<(f64, Vec<f64>)>,
}

/// The part of a [`WarmStart`] that belongs to one node's variables.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct OwnStart {
    pub(in crate::method) x: Vec<f64>,
    /// QDPJ-ADMM's c, where it has tuned them.
    pub(in crate::method) scales: Vec<f64>,
}

impl WarmStart {
    pub(in crate::method) fn at(x: &[f64], prices: &[f64]) -> Self {
        let mut start = Self::default();
        start.own.x = x.into();
        start.common.prices = prices.into();
        start
    }

    /// What is of use to a problem of these sizes. All nodes judge the prices alike, and each its
    /// own x.
    pub(in crate::method) fn within_reach(&self, natural: &NaturalSizes) -> Option<Self> {
        let mut start = self.clone();
        if !is_near(&self.own.x, &natural.variables, 1.0) {
            start.own.x.clear();
        }
        self.has_prices_within_reach(natural).then_some(start)
    }

    pub(in crate::method) fn has_prices_within_reach(&self, natural: &NaturalSizes) -> bool {
        is_near(&self.common.prices, &natural.multipliers, natural.cost)
    }

    /// Moves a point here, as far as the problem still allows: a variable keeps its new bounds, and
    /// a bound that has gone has no price.
    pub(in crate::method) fn place(&self, local: &LocalProblem, point: &mut Point) {
        if self.own.x.len() == point.x.len() {
            for (j, (x, last)) in point.x.iter_mut().zip(&self.own.x).enumerate() {
                let (lower, upper) = local.cost.bounds(j);
                *x = last.max(lower).min(upper);
            }
        }
        for (row, (w, &price)) in point.w.iter_mut().zip(&self.common.prices).enumerate() {
            let pressed = match price > 0.0 {
                true => local.coupling.upper[row],
                false => local.coupling.lower[row],
            };
            *w = if pressed.is_finite() { price } else { 0.0 };
        }
    }
}

fn is_near(values: &[f64], sizes: &[f64], unit: f64) -> bool {
    let mut pairs = values.iter().zip(sizes);
    pairs.all(|(value, size)| value.abs() <= REACH * unit * size)
}
