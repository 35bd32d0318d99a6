//! All that one node knows of the problem, and the two things that every method computes from it:
//! a proximal step, and the node's part φ_i of the shared rows.

use std::borrow::Cow;

use super::error::SolveError;
use super::quantizer::{self, Quantizer};
use super::rows::SharedRows;
use super::warm::WarmStart;
use crate::cost::{Cost, Step, Terms};
use crate::matrix::Matrix;
use crate::method::settings::Settings;
use crate::problem::Coupling;

/// Beyond this magnitude, the square of a variable may overflow.
const DIVERGED: f64 = 1e140;

/// All that one node knows of the problem.
pub struct LocalProblem {
    /// The node's columns A_i of the shared rows.
    pub a: Matrix,
    /// The node's cost f_i, with its own constraints.
    pub cost: Box<dyn Cost>,
    /// The number of nodes, N.
    pub nodes: usize,
    /// The settings, which are the same at every node.
    pub settings: Settings,
    /// What an earlier solve has left. Without it, the solve starts from zero.
    pub warm: Option<WarmStart>,
    pub(in crate::method) coupling: Coupling,
    pub(in crate::method) rows: SharedRows,
    pub(in crate::method) quantizer: Box<dyn Quantizer>,
}

impl LocalProblem {
    /// The problem of one of `nodes` nodes, whose shared rows have the bounds `coupling`.
    pub fn new(
        a: Matrix,
        cost: Box<dyn Cost>,
        coupling: Coupling,
        nodes: usize,
        settings: Settings,
        warm: Option<WarmStart>,
    ) -> Self {
        Self {
            rows: SharedRows::new(&coupling),
            quantizer: quantizer::chosen(settings.delta),
            a,
            cost,
            coupling,
            nodes,
            settings,
            warm,
        }
    }

    /// φ_i = N A_i x_i − b, whose mean over the nodes is Σ A_i x_i − b.
    ///
    /// The paper has N(A_i x_i − b). Its mean is Σ A_i x_i − N·b, which is right only for b = 0.
    pub(in crate::method) fn phi(&self, x: &[f64]) -> Vec<f64> {
        let mut phi = self.a.times(x);
        for (value, b) in phi.iter_mut().zip(&self.rows.origin) {
            *value = self.nodes as f64 * *value - b;
        }
        phi
    }

    /// Writes to `x` the minimizer of f_i(x) + ½ Σ_j weight_j (x_j − center_j)².
    ///
    /// The cost's solver starts from the `x` and the `local_multipliers` of the last step. Those
    /// belong to the method's state, so that a resumed solve repeats the same bits.
    pub(in crate::method) fn prox(
        &mut self,
        center: &[f64],
        weights: Step,
        x: &mut [f64],
        local_multipliers: &mut Vec<f64>,
    ) -> Result<(), SolveError> {
        if !center.iter().all(|value| value.abs() <= DIVERGED) {
            return Err(SolveError::Diverged);
        }
        self.cost.prox_from(center, weights, x, local_multipliers)?;
        let flaw = x.iter().enumerate().find(|(_, value)| !value.is_finite());
        match flaw {
            Some((variable, &value)) => Err(SolveError::NotFinite { variable, value }),
            None => Ok(()),
        }
    }

    /// The number of iterations, if it is fixed and the solve goes on from an earlier one. That is
    /// how a controller runs: a few iterations for each change of the problem.
    pub(in crate::method) fn warm_budget(&self) -> Option<u64> {
        self.settings.iterations.filter(|_| self.warm.is_some())
    }

    /// The cost's terms. A black box, such as a user's program, shows only its bounds.
    pub(in crate::method) fn known_terms(&self) -> Cow<'_, Terms> {
        if let Some(terms) = self.cost.terms() {
            return Cow::Borrowed(terms);
        }
        let variables = self.a.columns();
        let (lower, upper) = (0..variables).map(|j| self.cost.bounds(j)).unzip();
        Cow::Owned(Terms {
            lower,
            upper,
            ..Terms::zero(variables)
        })
    }

    /// The size of each partial derivative of the cost where the variables have these magnitudes.
    /// A black box gives zeros.
    pub(in crate::method) fn slopes(&self, magnitudes: &[f64]) -> Vec<f64> {
        self.cost
            .gradient_size(magnitudes)
            .unwrap_or_else(|| vec![0.0; magnitudes.len()])
    }
}

/// x_j − gradient_j/weight_j for each j.
///
/// A linear term gradientᵀx in a proximal step only moves its center, from x to this point.
pub fn shifted_center(x: &[f64], gradient: &[f64], weights: Step) -> Vec<f64> {
    (0..x.len())
        .map(|j| x[j] - gradient[j] / weights.weight(j))
        .collect()
}
