//! The weights of the variables and rows, which make the iteration blind to the user's units.
//!
//! Given a scale c_j for each variable and y_r for each multiplier, the weights
//! T_j = (|A|ᵀy)_j / c_j and R_r = y_r / (|A|c)_r satisfy ‖R^½ A T^-½‖ ≤ 1 (Pock and Chambolle,
//! 2011), so steps of weight ρT and ρR converge for every ρ. The scales start from the bounds and
//! follow how far things move.

use serde::{Deserialize, Serialize};

use super::Party;
use super::level::{at_most, level};
use crate::conic::largest_finite;

/// Keeps the convergence condition strict.
const SAFETY: f64 = 1.001;
/// No scale strays further than this factor from its first value.
const DRIFT: f64 = 1e12;
/// What stands still narrows only to this share of its first scale, so that it can wake again.
const IDLE_SHARE: f64 = 0.01;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Metric {
    pub rho: f64,
    pub first_rho: f64,
    /// T.
    pub variable_weights: Vec<f64>,
    /// R.
    pub row_weights: Vec<f64>,
    /// c.
    pub variable_scales: Vec<f64>,
    /// y.
    pub row_scales: Vec<f64>,
    pub first_variable_scales: Vec<f64>,
    first_row_scales: Vec<f64>,
    /// The variables that touch no row, each with its step's weight, which ρ does not govern.
    pub loose: Vec<(usize, f64)>,
    /// Whether every cost is known to be constant, so that any feasible point is optimal.
    pub is_costless: bool,
}

impl Metric {
    /// The scales that a node can guess alone.
    pub fn guess(party: &Party) -> Self {
        let (rows, variables) = (party.a.rows(), party.a.columns());
        let size = |row| largest_finite(party.coupling.lower[row], party.coupling.upper[row]);
        let row_scales: Vec<f64> = (0..rows).map(|row| if size(row) > 0.0 { 1.0 / size(row) } else { 0.0 }).collect();
        let variable_scales = variable_scales(party, &row_scales);
        Self {
            rho: 1.0,
            first_rho: 1.0,
            variable_weights: vec![1.0; variables],
            row_weights: vec![1.0; rows],
            first_variable_scales: variable_scales.clone(),
            first_row_scales: Vec::new(),
            variable_scales,
            row_scales,
            loose: Vec::new(),
            is_costless: false,
        }
    }

    /// The paper's weights.
    pub fn of_paper(party: &Party, rho: f64) -> Self {
        let variable_weights =
            vec![party.settings.paper_weight(party.nodes, party.a.norm_squared()); party.a.columns()];
        Self { rho, variable_weights, ..Self::guess(party) }
    }

    /// The level of this node's largest term in each row.
    pub fn reach(&self, party: &Party) -> Vec<i32> {
        let term = |(j, entry): (usize, f64)| level(entry * self.variable_scales[j]);
        (0..party.a.rows()).map(|row| party.a.row(row).map(term).max().unwrap_or(0)).collect()
    }

    /// Completes the first scales from the largest term of each row over all nodes.
    pub fn scale(&mut self, party: &Party, reach: &[i32]) {
        for (scale, &reach) in self.row_scales.iter_mut().zip(reach) {
            *scale = match (*scale > 0.0, at_most(reach)) {
                (true, 0.0) => *scale,
                (true, reach) => (*scale / reach).sqrt(),
                (false, 0.0) => 1.0,
                (false, reach) => 1.0 / reach,
            };
        }
        self.variable_scales = variable_scales(party, &self.row_scales);
        self.first_variable_scales.clone_from(&self.variable_scales);
        self.first_row_scales.clone_from(&self.row_scales);
        let gradients = party.cost.gradient_size(&self.variable_scales);
        let weight = |j: usize| {
            gradients.as_ref().map(|sizes| 0.01 * sizes[j] / self.variable_scales[j]).filter(|&weight| weight > 0.0)
        };
        let loads = party.a.transposed_magnitude_times(&self.row_scales);
        self.loose = (0..loads.len()).filter(|&j| loads[j] == 0.0).map(|j| (j, weight(j).unwrap_or(1.0))).collect();
        self.weigh_variables(party);
    }

    /// Sets T from the scales, as low as this node's own matrix allows.
    fn weigh_variables(&mut self, party: &Party) {
        let loads = party.a.transposed_magnitude_times(&self.row_scales);
        let weights: Vec<f64> = loads.iter().zip(&self.variable_scales).map(|(load, scale)| load / scale).collect();
        let terms = party.a.magnitude_times(&self.variable_scales);
        let scaled =
            party.a.map(|row, j, entry| entry * (self.row_scales[row] / terms[row]).sqrt() / weights[j].sqrt());
        let tightening = SAFETY * scaled.norm_squared().min(1.0);
        self.variable_weights = weights.iter().map(|weight| weight * tightening).collect();
    }

    /// The weights of the next local step, over ρ.
    pub fn shape(&self) -> Vec<f64> {
        let mut shape = self.variable_weights.clone();
        self.loose.iter().for_each(|&(j, weight)| shape[j] = weight / self.rho);
        shape
    }

    /// Σ_j T_j a_j b_j. Loose variables have no part in it.
    pub fn variable_product(&self, terms: impl Iterator<Item = f64>) -> f64 {
        self.variable_weights.iter().zip(terms).map(|(weight, term)| weight * term).sum()
    }

    /// Σ_j T_j (a_j − b_j)².
    pub fn variable_distance(&self, a: &[f64], b: &[f64]) -> f64 {
        self.variable_product(a.iter().zip(b).map(|(a, b)| (a - b) * (a - b)))
    }

    /// Σ_r (a_r − b_r)² / R_r.
    pub fn multiplier_distance(&self, a: &[f64], b: &[f64]) -> f64 {
        a.iter().zip(b).zip(&self.row_weights).map(|((a, b), weight)| (a - b) * (a - b) / weight).sum()
    }

    /// This node's terms of the sums that [`weigh_rows`](Self::weigh_rows) needs.
    pub fn loads(&self, party: &Party) -> Vec<f64> {
        let gradients = party.cost.gradient_size(&self.variable_scales);
        let has_cost = gradients.as_ref().is_none_or(|sizes| sizes.iter().any(|&size| size > 0.0));
        let coupled = gradients.iter().flatten().zip(&self.variable_weights).filter(|(_, weight)| **weight > 0.0);
        let mut loads = party.a.magnitude_times(&self.variable_scales);
        loads.push(coupled.map(|(size, weight)| size * size / weight).sum());
        loads.push(self.variable_product(self.variable_scales.iter().map(|scale| scale * scale)));
        loads.push(f64::from(u8::from(has_cost)));
        loads
    }

    /// Sets R, and at the start ρ, from the sums of all nodes' loads. Returns Σ T c².
    pub fn weigh_rows(&mut self, loads: &[f64], is_start: bool) -> f64 {
        let weight = |(&scale, &load): (&f64, &f64)| if load > 0.0 { scale / load } else { scale * scale };
        self.row_weights = self.row_scales.iter().zip(loads).map(weight).collect();
        let [gradient, extent, costs] = [0, 1, 2].map(|entry| loads[self.row_scales.len() + entry]);
        if is_start {
            self.rho = if gradient > 0.0 && extent > 0.0 { 0.1 * (gradient / extent).sqrt() } else { 1.0 };
            self.first_rho = self.rho;
            self.is_costless = costs == 0.0;
        }
        extent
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
    pub fn rebalance(&mut self, party: &Party, x: &[f64], travels: (&[f64], &[f64]), variable_mean: f64) {
        let (variable_travel, row_travel) = travels;
        let weighted = |factors: &[f64]| -> f64 {
            (0..factors.len()).map(|row| self.row_scales[row] * factors[row] / self.row_weights[row]).sum()
        };
        let row_mean = weighted(row_travel) / weighted(&self.row_scales);
        follow(&mut self.row_scales, &self.first_row_scales, row_travel, row_mean);
        follow(&mut self.variable_scales, &self.first_variable_scales, variable_travel, variable_mean);
        // A much smaller scale would make steps so short that rounding hides them.
        self.variable_scales.iter_mut().zip(x).for_each(|(scale, x)| *scale = scale.max(1e-6 * x.abs()));
        self.weigh_variables(party);
    }
}

fn follow(scales: &mut [f64], first: &[f64], travel: &[f64], mean: f64) {
    if mean > 0.0 {
        for ((scale, first), travel) in scales.iter_mut().zip(first).zip(travel) {
            let least = if *travel > 0.0 { first / DRIFT } else { scale.min(first * IDLE_SHARE) };
            *scale = (*scale * (travel / *scale / mean).max(0.01).sqrt()).clamp(least, first * DRIFT);
        }
    }
}

/// The size at which a variable alone would fill its rows, or reach its bounds.
fn variable_scales(party: &Party, row_scales: &[f64]) -> Vec<f64> {
    let scale = |(j, load): (usize, f64)| {
        let (lower, upper) = party.cost.bounds(j);
        let sizes = [1.0 / load, lower.abs().max(upper.abs())];
        sizes.into_iter().filter(|size| size.is_finite() && *size > 0.0).reduce(f64::min).unwrap_or(1.0)
    };
    party.a.transposed_magnitude_times(row_scales).into_iter().enumerate().map(scale).collect()
}
