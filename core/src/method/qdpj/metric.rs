//! The weights of the variables and rows, which make the iteration blind to the user's units.
//!
//! Given a scale c_j for each variable and y_r for each multiplier, the weights
//! T_j = (|A|ᵀy)_j / c_j and R_r = y_r / (|A|c)_r satisfy ‖R^½ A T^-½‖ ≤ 1 (Pock and Chambolle,
//! 2011), so steps of weight ρT and ρR converge for every ρ. That takes the place of the paper's
//! condition on P_i. The scales start from the natural sizes, and follow how far things move.

use serde::{Deserialize, Serialize};

use crate::method::common::natural_sizes::NaturalSizes;
use crate::method::{LocalProblem, WarmStart};

/// Keeps the convergence condition strict.
const SAFETY: f64 = 1.001;
/// No scale widens beyond this many times its natural size.
const WIDEST: f64 = 1e12;
/// Nor does any narrow below this share of it, so that what stands still can wake again.
const NARROWEST: f64 = 0.01;
/// Less travel than this share of the mean counts as this, so a scale narrows by ten at most.
const LEAST_TRAVEL: f64 = 0.01;
/// A variable whose bounds leave it no room starts at this share of its natural size.
const FIXED_SHARE: f64 = 1e-3;
/// No scale falls below this share of its variable, which could else never travel its own length.
const VISIBLE_SHARE: f64 = 1e-3;
/// Nor does ρ times a row's scale fall below this share of its multiplier. Beside cheap rows, one
/// that pays a huge penalty would else take steps that are lost in its multiplier's rounding.
const VISIBLE_PRICE_SHARE: f64 = 1e-6;
/// A variable in no shared row needs no weight to converge, and any holds the others back. It gets
/// this share of the node's median weight, in natural sizes, which keeps the local step well
/// conditioned.
const LOCAL_SHARE: f64 = 1e-4;
/// What an earlier solve has tuned is believed up to this factor from the first guess, so that it
/// cannot drift away over many solves.
const INHERITED_REACH: f64 = 10.0;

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
    /// One weight for all variables, as in the paper, and none for the rows.
    pub fn uniform(local: &LocalProblem, rho: f64, weight: f64) -> Self {
        Self {
            rho,
            variable_weights: vec![weight; local.a.columns()],
            row_weights: vec![1.0; local.a.rows()],
            variable_scales: Vec::new(),
            row_scales: Vec::new(),
        }
    }

    /// The first weights of the variables. Those of the rows, and ρ, need further agreements.
    pub fn new(local: &LocalProblem, natural: &NaturalSizes) -> Self {
        let mut metric = Self::uniform(local, 1.0, 1.0);
        for (j, &size) in natural.variables.iter().enumerate() {
            let (lower, upper) = local.cost.bounds(j);
            let room = (upper - lower).max(FIXED_SHARE * size);
            metric.variable_scales.push(room.min(size));
        }
        metric.row_scales.clone_from(&natural.multipliers);
        metric.weigh_variables(local, natural);
        metric
    }

    pub fn leave_scales(&self, start: &mut WarmStart) {
        start.common.tuning = Some((self.rho, self.row_scales.clone()));
        start.own.scales.clone_from(&self.variable_scales);
    }

    /// Takes the scales that an earlier solve has left, as far as they are near the first ones.
    pub fn inherit_scales(&mut self, start: &WarmStart) {
        if let Some((_, row_scales)) = &start.common.tuning {
            inherit(&mut self.row_scales, row_scales);
            inherit(&mut self.variable_scales, &start.own.scales);
        }
    }

    /// Sets T from the scales.
    pub fn weigh_variables(&mut self, local: &LocalProblem, natural: &NaturalSizes) {
        let prices = self.prices(local, natural).into_iter();
        let weights: Vec<f64> = prices
            .zip(&self.variable_scales)
            .map(|(price, scale)| price / scale)
            .collect();
        let tightening = self.tightening(local, &weights);
        self.variable_weights = weights.iter().map(|weight| weight * tightening).collect();
    }

    /// |A|ᵀy. A variable in no shared row gets the price at which its scale is worth a small share
    /// of what its natural size is.
    fn prices(&self, local: &LocalProblem, natural: &NaturalSizes) -> Vec<f64> {
        let mut prices = local.a.transposed_magnitude_times(&self.row_scales);
        for (j, price) in prices.iter_mut().enumerate() {
            if *price == 0.0 {
                let worth = LOCAL_SHARE * natural.prices[j] * natural.variables[j];
                *price = worth / self.variable_scales[j];
            }
        }
        prices
    }

    /// The bound on the norm ignores signs. So the weights may fall by the factor that the norm of
    /// this node's own scaled matrix leaves, which makes the steps longer.
    fn tightening(&self, local: &LocalProblem, weights: &[f64]) -> f64 {
        let loads = local.a.magnitude_times(&self.variable_scales);
        let scaled = local.a.map(|row, j, entry| {
            entry * (self.row_scales[row] / loads[row]).sqrt() / weights[j].sqrt()
        });
        if scaled.nonzeros() == 0 {
            return 1.0;
        }
        SAFETY * scaled.norm_squared().min(1.0)
    }

    /// This node's terms of the sums |A|c, which [`Self::weigh_rows`] needs, and then of Σ T c².
    pub fn loads(&self, local: &LocalProblem) -> Vec<f64> {
        let mut loads = local.a.magnitude_times(&self.variable_scales);
        loads.push(self.variable_product(&self.variable_scales, &self.variable_scales));
        loads
    }

    /// Sets R from the sums of all nodes' loads.
    pub fn weigh_rows(&mut self, loads: &[f64]) {
        for (row, &scale) in self.row_scales.iter().enumerate() {
            // A row that no node touches has no load, and any weight will do.
            self.row_weights[row] = if loads[row] > 0.0 {
                scale / loads[row]
            } else {
                scale * scale
            };
        }
    }

    /// Σ_r R_r.
    pub fn total_row_weight(&self) -> f64 {
        self.row_weights.iter().sum()
    }

    /// Σ_j T_j a_j b_j.
    fn variable_product(&self, a: &[f64], b: &[f64]) -> f64 {
        (0..a.len())
            .map(|j| self.variable_weights[j] * (a[j] * b[j]))
            .sum()
    }

    /// Σ_j T_j (a_j − b_j)².
    pub fn variable_distance(&self, a: &[f64], b: &[f64]) -> f64 {
        let squares = a.iter().zip(b).map(|(a, b)| (a - b) * (a - b));
        squares
            .zip(&self.variable_weights)
            .map(|(square, weight)| weight * square)
            .sum()
    }

    /// Σ_r (a_r − b_r)² / R_r.
    pub fn multiplier_distance(&self, a: &[f64], b: &[f64]) -> f64 {
        let squares = a.iter().zip(b).map(|(a, b)| (a - b) * (a - b));
        squares
            .zip(&self.row_weights)
            .map(|(square, weight)| square / weight)
            .sum()
    }

    /// This node's terms of two sums, whose ratio is the variables' mean travel over their scales.
    pub fn travel_terms(&self, travel: &[f64]) -> Vec<f64> {
        let scales = &self.variable_scales;
        vec![
            self.variable_product(scales, travel),
            self.variable_product(scales, scales),
        ]
    }

    /// Widens the scales of the multipliers that travel far, and narrows the others.
    pub fn rescale_rows(&mut self, natural: &NaturalSizes, travel: &[f64], w: &[f64]) {
        let mean = self.row_product(travel) / self.row_product(&self.row_scales);
        follow(&mut self.row_scales, &natural.multipliers, travel, mean);
        for (scale, w) in self.row_scales.iter_mut().zip(w) {
            *scale = scale.max(VISIBLE_PRICE_SHARE * w.abs() / self.rho);
        }
    }

    /// Σ_r y_r a_r / R_r.
    fn row_product(&self, a: &[f64]) -> f64 {
        (0..a.len())
            .map(|row| self.row_scales[row] * a[row] / self.row_weights[row])
            .sum()
    }

    /// The same for the variables, whose mean travel takes an agreement.
    pub fn rescale_variables(
        &mut self,
        natural: &NaturalSizes,
        travel: &[f64],
        mean: f64,
        x: &[f64],
    ) {
        follow(&mut self.variable_scales, &natural.variables, travel, mean);
        for (scale, x) in self.variable_scales.iter_mut().zip(x) {
            *scale = scale.max(VISIBLE_SHARE * x.abs());
        }
    }
}

fn inherit(scales: &mut [f64], earlier: &[f64]) {
    if scales.len() == earlier.len() {
        for (scale, &earlier) in scales.iter_mut().zip(earlier) {
            *scale = inherited(*scale, earlier);
        }
    }
}

/// An earlier solve's value in place of a first guess.
pub(super) fn inherited(guess: f64, earlier: f64) -> f64 {
    earlier.clamp(guess / INHERITED_REACH, guess * INHERITED_REACH)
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
