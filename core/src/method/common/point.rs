//! A point of an iteration, and the points from which a solve can start.

use serde::{Deserialize, Serialize};

use super::local::LocalProblem;
use super::natural_sizes::NaturalSizes;
use super::warm::WarmStart;

/// A warm start is left unused if it lies this many natural sizes away. The way back would be
/// longer than a cold solve, and a node's step there may be beyond double precision.
const FARTHEST_START: f64 = 1e4;

/// A primal-dual point. Only `x` differs between the nodes.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Point {
    /// This node's variables.
    pub x: Vec<f64>,
    /// The multipliers of the shared rows. A step from this point adds wᵀA_i x to the cost.
    pub w: Vec<f64>,
    /// The agreed value of Σ A_i x_i − b, which is the paper's d̂.
    pub s: Vec<f64>,
}

impl Point {
    /// x = 0 and w = 0. The sums are then −b, which every node knows without an agreement.
    pub fn zero(local: &LocalProblem) -> Self {
        let sums = local.rows.origin.iter();
        Self {
            x: vec![0.0; local.a.columns()],
            w: vec![0.0; local.rows.count()],
            s: sums.map(|b| local.quantizer.on_fixed_grid(-b)).collect(),
        }
    }

    /// An earlier solve's point, as far as the changed problem still allows it. Its sums are not
    /// known yet, and are left as those of zero.
    pub fn warm(local: &LocalProblem, warm: &WarmStart) -> Self {
        let mut point = Self::zero(local);
        // A node that has just joined, or has other variables than before, starts from zero.
        if warm.own.x.len() == point.x.len() {
            for (j, (x, last)) in point.x.iter_mut().zip(&warm.own.x).enumerate() {
                let (lower, upper) = local.cost.bounds(j);
                *x = last.max(lower).min(upper);
            }
        }
        for (row, (w, &price)) in point.w.iter_mut().zip(&warm.common.prices).enumerate() {
            let bound = match price > 0.0 {
                true => local.coupling.upper[row],
                false => local.coupling.lower[row],
            };
            // A bound that has been removed has no multiplier.
            *w = if bound.is_finite() { price } else { 0.0 };
        }
        point
    }

    /// The problem's warm start, unless it is too far from a problem of these sizes. All nodes
    /// judge the multipliers alike, and each judges its own x.
    pub fn warm_if_near(local: &LocalProblem, natural: &NaturalSizes) -> Option<Self> {
        let warm = near_warm_start(local, natural)?;
        let mut point = Self::warm(local, warm);
        if !is_near(&warm.own.x, &natural.variables, 1.0) {
            point.x.fill(0.0);
        }
        Some(point)
    }
}

/// The problem's warm start, if its multipliers are near enough to a problem of these sizes.
pub fn near_warm_start<'a>(
    local: &'a LocalProblem,
    natural: &NaturalSizes,
) -> Option<&'a WarmStart> {
    let warm = local.warm.as_ref();
    warm.filter(|warm| is_near(&warm.common.prices, &natural.multipliers, natural.cost))
}

fn is_near(values: &[f64], sizes: &[f64], unit: f64) -> bool {
    let mut pairs = values.iter().zip(sizes);
    pairs.all(|(value, size)| value.abs() <= FARTHEST_START * unit * size)
}
