//! The scales of the variables and multipliers, from which their weights follow. They make the
//! iteration blind to the user's units.
//!
//! Given a scale c_j for each variable and y_r for each multiplier, the weights
//!
//! ```text
//! T_j = (|A|ᵀy)_j / c_j        R_r = y_r / (|A|c)_r
//! ```
//!
//! satisfy ‖R^½ A T^-½‖ ≤ 1 (Pock and Chambolle, 2011). So steps with the weights ρT and ρR
//! converge for every ρ, which takes the place of the paper's condition on P_i. Each node computes
//! its own T. The row norms |A|c are sums over all nodes, and take an agreement.
//!
//! The scales start from the natural sizes, and later follow how far things move.

use serde::{Deserialize, Serialize};

use super::rebalancing::Rebalancing;
use crate::method::admm::step::{AdmmStep, Weights};
use crate::method::common::{LocalProblem, NaturalSizes, WarmStart};

/// Keeps the condition for convergence strict.
const SAFETY: f64 = 1.001;
/// No scale widens beyond this many times its natural size.
const WIDEST: f64 = 1e12;
/// No scale narrows below this share of its natural size, so that what stands still can move again.
const NARROWEST: f64 = 0.01;
/// A shorter path than this share of the mean counts as this, so a scale narrows by ten at most.
const SHORTEST_PATH: f64 = 0.01;
/// A variable whose bounds leave it no room starts at this share of its natural size.
const FIXED_SHARE: f64 = 1e-3;
/// No scale falls below this share of its variable, which could otherwise never get back to zero.
const VISIBLE_SHARE: f64 = 1e-3;
/// ρ times a row's scale stays above this share of its multiplier. Otherwise a row that pays a huge
/// penalty, beside cheap rows, would take steps that are lost in its multiplier's rounding.
const VISIBLE_PRICE_SHARE: f64 = 1e-6;
/// A variable in no shared row, such as a state of charge, needs no weight to converge, and any
/// weight holds the others back. It gets this share of the node's median weight, in natural sizes,
/// which keeps the local step well conditioned.
const LOCAL_SHARE: f64 = 1e-4;
/// What an earlier solve has tuned is believed up to this factor from the first guess, so that it
/// cannot drift away over many solves.
const INHERITED_RANGE: f64 = 10.0;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Scales {
    /// c_j, for each of this node's variables.
    pub variables: Vec<f64>,
    /// y_r, for each shared row.
    pub rows: Vec<f64>,
}

impl Scales {
    /// The natural sizes, or the scales that a `warm` start has tuned, as far as they are near
    /// those.
    pub fn new(local: &LocalProblem, natural: &NaturalSizes, warm: Option<&WarmStart>) -> Self {
        let variables = natural.variables.iter().enumerate().map(|(j, &size)| {
            let (lower, upper) = local.cost.bounds(j);
            (upper - lower).max(FIXED_SHARE * size).min(size)
        });
        let mut scales = Self {
            variables: variables.collect(),
            rows: natural.multipliers.clone(),
        };
        if let Some(warm) = warm
            && let Some((_, rows)) = &warm.common.tuning
        {
            inherit(&mut scales.rows, rows);
            inherit(&mut scales.variables, &warm.own.scales);
        }
        scales
    }

    /// The weights T.
    pub fn variable_weights(&self, local: &LocalProblem, natural: &NaturalSizes) -> Vec<f64> {
        let mut weights = local.a.transposed_magnitude_times(&self.rows);
        for (j, (weight, scale)) in weights.iter_mut().zip(&self.variables).enumerate() {
            if *weight == 0.0 {
                *weight = LOCAL_SHARE * natural.prices[j] * natural.variables[j] / scale;
            }
            *weight /= scale;
        }
        let tightening = self.tightening(local, &weights);
        weights.iter().map(|weight| weight * tightening).collect()
    }

    /// The bound on ‖R^½ A T^-½‖ ignores the entries' signs, so it is often not attained. This is
    /// the squared norm of the node's own scaled matrix, by which its weights may fall. That makes
    /// its steps longer.
    fn tightening(&self, local: &LocalProblem, weights: &[f64]) -> f64 {
        let norms = local.a.magnitude_times(&self.variables);
        let scaled = (local.a)
            .map(|row, j, entry| entry * (self.rows[row] / norms[row]).sqrt() / weights[j].sqrt());
        if scaled.nonzeros() == 0 {
            return 1.0;
        }
        SAFETY * scaled.norm_squared().min(1.0)
    }

    /// This node's terms of the row norms |A|c, and then its term of Σ T c².
    pub fn row_norm_terms(&self, local: &LocalProblem, weights: &Weights) -> Vec<f64> {
        let mut terms = local.a.magnitude_times(&self.variables);
        terms.push(self.variable_product(weights, &self.variables));
        terms
    }

    /// The weights R, from the agreed row norms.
    pub fn row_weights(&self, norms: &[f64]) -> Vec<f64> {
        let rows = self.rows.iter().zip(norms);
        // A row that no node touches has the norm zero, and any weight will do.
        rows.map(|(scale, &norm)| {
            if norm > 0.0 {
                scale / norm
            } else {
                scale * scale
            }
        })
        .collect()
    }

    /// This node's terms of two sums, whose ratio is the variables' mean path relative to their
    /// scales.
    pub fn path_terms(&self, weights: &Weights, paths: &[f64]) -> Vec<f64> {
        let products = [paths, &self.variables];
        products
            .map(|values| self.variable_product(weights, values))
            .into()
    }

    /// Widens the scales of what has moved far, and narrows the others. The variables' `mean_path`
    /// has been agreed from [`Self::path_terms`].
    pub fn rebalance(
        &mut self,
        natural: &NaturalSizes,
        step: &AdmmStep,
        paths: &Rebalancing,
        mean_path: f64,
    ) {
        // Every node holds all multipliers, so their mean path needs no agreement.
        let weights = &step.weights;
        let mean =
            self.row_product(weights, &paths.row_paths) / self.row_product(weights, &self.rows);
        follow(&mut self.rows, &natural.multipliers, &paths.row_paths, mean);
        for (scale, w) in self.rows.iter_mut().zip(&step.end.w) {
            *scale = scale.max(VISIBLE_PRICE_SHARE * w.abs() / weights.rho);
        }

        follow(
            &mut self.variables,
            &natural.variables,
            &paths.variable_paths,
            mean_path,
        );
        for (scale, x) in self.variables.iter_mut().zip(&step.end.x) {
            *scale = scale.max(VISIBLE_SHARE * x.abs());
        }
    }

    /// Σ_j T_j c_j values_j.
    fn variable_product(&self, weights: &Weights, values: &[f64]) -> f64 {
        (0..values.len())
            .map(|j| weights.variables[j] * (self.variables[j] * values[j]))
            .sum()
    }

    /// Σ_r y_r values_r / R_r.
    fn row_product(&self, weights: &Weights, values: &[f64]) -> f64 {
        (0..values.len())
            .map(|row| self.rows[row] * values[row] / weights.rows[row])
            .sum()
    }
}

fn inherit(scales: &mut [f64], earlier: &[f64]) {
    // A node that has just joined, or has other variables than before, inherits nothing.
    if scales.len() == earlier.len() {
        for (scale, &earlier) in scales.iter_mut().zip(earlier) {
            *scale = inherited(*scale, earlier);
        }
    }
}

/// An earlier solve's value in place of a first guess.
pub fn inherited(guess: f64, earlier: f64) -> f64 {
    earlier.clamp(guess / INHERITED_RANGE, guess * INHERITED_RANGE)
}

/// Moves each scale halfway, as a ratio, to where its relative path would be the mean.
fn follow(scales: &mut [f64], natural: &[f64], paths: &[f64], mean: f64) {
    if mean > 0.0 {
        for ((scale, natural), path) in scales.iter_mut().zip(natural).zip(paths) {
            let factor = (path / *scale / mean).max(SHORTEST_PATH).sqrt();
            *scale = (*scale * factor).clamp(scale.min(NARROWEST * natural), WIDEST * natural);
        }
    }
}
