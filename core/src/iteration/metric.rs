//! The weights of the variables and rows, which make the iteration blind to the user's units.
//!
//! Given a scale c_j for each variable and y_r for each multiplier, the weights
//! T_j = (|A|ᵀy)_j / c_j and R_r = y_r / (|A|c)_r satisfy ‖R^½ A T^-½‖ ≤ 1 (Pock and Chambolle,
//! 2011), so steps of weight ρT and ρR converge for every ρ. The scales start from the natural sizes and
//! follow how far things move.

use serde::{Deserialize, Serialize};

use super::LocalProblem;
use super::equilibration::Natural;
use crate::sizes::median;

/// Keeps the convergence condition strict.
const SAFETY: f64 = 1.001;
/// No scale widens beyond this many times its natural size.
const WIDEST: f64 = 1e12;
/// Nor does any narrow below this share of it, so that what stands still can wake again.
const NARROWEST: f64 = 0.01;
/// Less travel than this share of the mean counts as this, so one rebalancing narrows by ten at most.
const LEAST_TRAVEL: f64 = 0.01;
/// A variable whose bounds leave it no room starts at this share of its natural size.
const FIXED_SHARE: f64 = 1e-3;
/// No scale falls below this share of its variable, which could otherwise never travel its own length.
const VISIBLE_SHARE: f64 = 1e-3;
/// A variable in no shared row needs no weight to converge, and any holds its neighbours back. It
/// gets this share of theirs, which keeps the local step well conditioned.
const LOCAL_SHARE: f64 = 1e-4;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Metric {
    pub rho: f64,
    /// T.
    pub variable_weights: Vec<f64>,
    /// R.
    pub row_weights: Vec<f64>,
    /// c.
    variable_scales: Vec<f64>,
    /// y.
    row_scales: Vec<f64>,
}

impl Metric {
    /// The first weights of the variables. Those of the rows need the sums of [`loads`](Self::loads).
    pub fn new(local: &LocalProblem, natural: &Natural, rho: f64) -> Self {
        let scale = |(j, &size): (usize, &f64)| {
            let (lower, upper) = local.cost.bounds(j);
            (upper - lower).max(FIXED_SHARE * size).min(size)
        };
        let mut metric = Self {
            rho,
            variable_weights: Vec::new(),
            row_weights: vec![1.0; local.a.rows()],
            variable_scales: natural.variables.iter().enumerate().map(scale).collect(),
            row_scales: natural.multipliers.clone(),
        };
        metric.weigh_variables(local, natural);
        metric
    }

    /// One weight for all variables, as in the paper, and none for the rows.
    pub fn uniform(local: &LocalProblem, rho: f64, weight: f64) -> Self {
        let (variable_weights, row_weights) =
            (vec![weight; local.a.columns()], vec![1.0; local.a.rows()]);
        Self {
            rho,
            variable_weights,
            row_weights,
            variable_scales: Vec::new(),
            row_scales: Vec::new(),
        }
    }

    /// Sets T from the scales, as low as this node's own matrix allows.
    pub fn weigh_variables(&mut self, local: &LocalProblem, natural: &Natural) {
        let prices = self.prices(local, natural);
        let weights: Vec<f64> = prices
            .iter()
            .zip(&self.variable_scales)
            .map(|(price, scale)| price / scale)
            .collect();
        let terms = local.a.magnitude_times(&self.variable_scales);
        let scaled = local.a.map(|row, j, entry| {
            entry * (self.row_scales[row] / terms[row]).sqrt() / weights[j].sqrt()
        });
        let tightening = if scaled.nonzeros() > 0 {
            SAFETY * scaled.norm_squared().min(1.0)
        } else {
            1.0
        };
        self.variable_weights = weights.iter().map(|weight| weight * tightening).collect();
    }

    /// |A|ᵀy. A variable in no shared row gets a small price, which rises and falls with the others'.
    fn prices(&self, local: &LocalProblem, natural: &Natural) -> Vec<f64> {
        let mut prices = local.a.transposed_magnitude_times(&self.row_scales);
        let (shared, local): (Vec<usize>, Vec<usize>) =
            (0..prices.len()).partition(|&j| prices[j] > 0.0);
        let worth = median(shared.iter().map(|&j| prices[j] * self.variable_scales[j]));
        let natural_worth = median(
            shared
                .iter()
                .map(|&j| natural.prices[j] * natural.variables[j]),
        );
        let rise = if worth > 0.0 {
            worth / natural_worth
        } else {
            1.0
        };
        for j in local {
            prices[j] = rise * LOCAL_SHARE * natural.prices[j] * natural.variables[j]
                / self.variable_scales[j];
        }
        prices
    }

    /// Σ_j T_j a_j b_j.
    pub fn variable_product(&self, terms: impl Iterator<Item = f64>) -> f64 {
        self.variable_weights
            .iter()
            .zip(terms)
            .map(|(weight, term)| weight * term)
            .sum()
    }

    /// Σ_j T_j (a_j − b_j)².
    pub fn variable_distance(&self, a: &[f64], b: &[f64]) -> f64 {
        self.variable_product(a.iter().zip(b).map(|(a, b)| (a - b) * (a - b)))
    }

    /// Σ_r (a_r − b_r)² / R_r.
    pub fn multiplier_distance(&self, a: &[f64], b: &[f64]) -> f64 {
        a.iter()
            .zip(b)
            .zip(&self.row_weights)
            .map(|((a, b), weight)| (a - b) * (a - b) / weight)
            .sum()
    }

    /// This node's terms of the sums that [`weigh_rows`](Self::weigh_rows) needs: |A|c, and Σ T c².
    pub fn loads(&self, local: &LocalProblem) -> Vec<f64> {
        let mut loads = local.a.magnitude_times(&self.variable_scales);
        loads.push(self.variable_product(self.variable_scales.iter().map(|scale| scale * scale)));
        loads
    }

    /// Sets R from the sums of all nodes' loads. Returns Σ T c².
    pub fn weigh_rows(&mut self, loads: &[f64]) -> f64 {
        let weight = |(&scale, &load): (&f64, &f64)| {
            if load > 0.0 {
                scale / load
            } else {
                scale * scale
            }
        };
        self.row_weights = self.row_scales.iter().zip(loads).map(weight).collect();
        loads[self.row_scales.len()]
    }

    /// This node's terms of the mean of the variables' travel relative to their scales.
    pub fn travel_terms(&self, travel: &[f64]) -> Vec<f64> {
        let scales = || self.variable_scales.iter();
        vec![
            self.variable_product(scales().zip(travel).map(|(scale, travel)| scale * travel)),
            self.variable_product(scales().map(|scale| scale * scale)),
        ]
    }

    /// Widens the scales of what travels far, and narrows those of what stands still.
    pub fn rebalance(
        &mut self,
        local: &LocalProblem,
        natural: &Natural,
        x: &[f64],
        travels: (&[f64], &[f64]),
        variable_mean: f64,
    ) {
        let (variable_travel, row_travel) = travels;
        let weighted = |factors: &[f64]| -> f64 {
            (0..factors.len())
                .map(|row| self.row_scales[row] * factors[row] / self.row_weights[row])
                .sum()
        };
        let row_mean = weighted(row_travel) / weighted(&self.row_scales);
        follow(
            &mut self.row_scales,
            &natural.multipliers,
            row_travel,
            row_mean,
        );
        follow(
            &mut self.variable_scales,
            &natural.variables,
            variable_travel,
            variable_mean,
        );
        self.variable_scales
            .iter_mut()
            .zip(x)
            .for_each(|(scale, x)| *scale = scale.max(VISIBLE_SHARE * x.abs()));
        self.weigh_variables(local, natural);
    }
}

/// Moves each scale halfway, as a ratio, to where its travel would be the mean.
fn follow(scales: &mut [f64], natural: &[f64], travel: &[f64], mean: f64) {
    if mean > 0.0 {
        for ((scale, natural), travel) in scales.iter_mut().zip(natural).zip(travel) {
            let factor = (travel / *scale / mean).max(LEAST_TRAVEL).sqrt();
            *scale = (*scale * factor).clamp(scale.min(NARROWEST * natural), WIDEST * natural);
        }
    }
}
