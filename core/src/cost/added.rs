//! The local step of a black-box cost f, such as a program, plus a file's terms.
//!
//! Linear and diagonal quadratic terms only change the weights and the center of f's own step. If
//! there are no other terms, that one step is the answer.
//!
//! Any other terms g get a copy of the variables, and ADMM brings the two copies together (Boyd et
//! al., 2011, §3). With the norm of the step's weights, a penalty σ and duals u, a sweep is
//!
//! ```text
//! z ← argmin f(z) + ½σ‖z − x + u/σ‖²
//! x ← argmin g(x) + ½‖x − center‖² + ½σ‖x − z − u/σ‖²
//! u ← u + σ(z − x)
//! ```
//!
//! The result is x, so it keeps the file's bounds exactly.

use super::sum::Sum;
use super::{Cost, CostError, Step};
use crate::terms::Terms;

/// After this many sweeps of ADMM, the two costs are taken to have no common point.
const SWEEPS: usize = 20_000;
/// ADMM ends once its primal and dual residuals are within this share of their sizes.
const SETTLED: f64 = 1e-9;
/// A move of this share of the point is round-off.
const ROUND_OFF: f64 = 1e-14;
/// A point near zero counts as at least this share of the step's center.
const SHARE_OF_CENTER: f64 = 1e-3;
/// The penalty doubles or halves while one residual is this many times the other (Boyd et al.,
/// 2011, §3.4.1).
const IMBALANCE: f64 = 10.0;
/// After this many sweeps the penalty stays, since only a fixed one is sure to converge.
const TUNING_SWEEPS: usize = 200;

impl Terms {
    /// The sum of these terms and any other cost.
    pub fn added_to(self, other: Box<dyn Cost>) -> Box<dyn Cost> {
        // Without terms the black box is used as it is, so its optional methods stay available.
        if self == Self::zero(self.variables()) {
            other
        } else {
            Box::new(Added::new(self, other))
        }
    }
}

struct Added {
    other: Box<dyn Cost>,
    /// The file's terms, with their bounds narrowed to those of the other cost.
    terms: Terms,
    /// The diagonal curvature and the slope that are folded into the other cost's step.
    curvature: Vec<f64>,
    slope: Vec<f64>,
    /// The terms that cannot be folded in, if there are any.
    rest: Option<Sum>,
}

impl Added {
    fn new(mut terms: Terms, other: Box<dyn Cost>) -> Self {
        let zero = Terms::zero(terms.variables());
        let mut curvature = vec![0.0; terms.variables()];
        let mut slope = vec![0.0; terms.variables()];
        let mut rest = terms.clone();
        // A quadratic that is not diagonal would tie the weights together, which a `Step` cannot
        // express. All smooth terms then stay in `rest`.
        if terms.is_diagonal() {
            curvature = terms.curvature().diagonal;
            slope = terms.slope();
            rest.quadratic = None;
            rest.least_squares = None;
            rest.linear.fill(0.0);
            rest.constant = 0.0;
        }
        // `rest` keeps the file's own bounds, since the other cost's step enforces its own.
        for j in 0..terms.variables() {
            let (lower, upper) = other.bounds(j);
            terms.lower[j] = lower.max(terms.lower[j]);
            terms.upper[j] = upper.min(terms.upper[j]);
        }
        let rest = (rest != zero).then(|| Sum::new(rest));
        Self {
            other,
            terms,
            curvature,
            slope,
            rest,
        }
    }
}

impl Cost for Added {
    fn prox(&mut self, center: &[f64], step: Step, x: &mut [f64]) -> Result<(), CostError> {
        let mut weights = Vec::new();
        let mut shifted = Vec::new();
        for (j, center) in center.iter().enumerate() {
            // Completing the square makes one proximal term of the step's own and the folded terms.
            weights.push(step.weight(j) + self.curvature[j]);
            shifted.push((step.weight(j) * center - self.slope[j]) / weights[j]);
        }
        match &mut self.rest {
            None => self.other.prox(&shifted, Step::new(1.0, &weights), x),
            Some(rest) => Splitting::new(&shifted, &weights).solve(&mut *self.other, rest, x),
        }
    }

    fn value(&mut self, x: &[f64]) -> Result<f64, CostError> {
        Ok(self.other.value(x)? + self.terms.value(x))
    }

    fn bounds(&self, j: usize) -> (f64, f64) {
        (self.terms.lower[j], self.terms.upper[j])
    }

    fn terms(&self) -> Option<&Terms> {
        Some(&self.terms)
    }
}

/// ADMM on one step of the sum of two costs.
struct Splitting<'a> {
    center: &'a [f64],
    weights: &'a [f64],
    /// The other cost's copy of x, which is z in the overview.
    copy: Vec<f64>,
    /// The multipliers of copy = x, each divided by its variable's weight.
    duals: Vec<f64>,
    penalty: f64,
    /// The multipliers of the local rows, from which the next sweep starts.
    multipliers: Vec<f64>,
}

impl<'a> Splitting<'a> {
    fn new(center: &'a [f64], weights: &'a [f64]) -> Self {
        Self {
            center,
            weights,
            copy: center.to_vec(),
            duals: vec![0.0; center.len()],
            penalty: 1.0,
            multipliers: Vec::new(),
        }
    }

    fn solve(
        mut self,
        other: &mut dyn Cost,
        rest: &mut Sum,
        x: &mut [f64],
    ) -> Result<(), CostError> {
        // The first x is the step of the file's terms alone, so it already keeps their constraints.
        x.copy_from_slice(self.center);
        rest.prox_from(
            self.center,
            Step::new(1.0, self.weights),
            x,
            &mut self.multipliers,
        )?;
        for sweep in 0..SWEEPS {
            let before = x.to_vec();
            self.sweep(other, rest, x)?;
            let Some(imbalance) = self.imbalance_unless_settled(x, &before) else {
                // If the other cost returns NaN, the residuals are NaN and count as settled. The
                // NaN is passed on in x, so that the caller reports it.
                for (x, &copy) in x
                    .iter_mut()
                    .zip(&self.copy)
                    .filter(|(_, copy)| !copy.is_finite())
                {
                    *x = copy;
                }
                return Ok(());
            };
            // A larger penalty lowers the primal residual, and a smaller one the dual. The duals
            // are not divided by the penalty, so they need no rescaling when it changes.
            if sweep <= TUNING_SWEEPS && imbalance > IMBALANCE {
                self.penalty *= 2.0;
            } else if sweep <= TUNING_SWEEPS && imbalance < 1.0 / IMBALANCE {
                self.penalty /= 2.0;
            }
        }
        Err(CostError::new(
            "the program's cost and the node's other terms found no common point; \
             state the bounds and constraints in the program",
        ))
    }

    fn sweep(
        &mut self,
        other: &mut dyn Cost,
        rest: &mut Sum,
        x: &mut [f64],
    ) -> Result<(), CostError> {
        let Self {
            center,
            weights,
            copy,
            duals,
            penalty,
            multipliers,
        } = self;
        let penalty = *penalty;
        let towards: Vec<f64> = (0..x.len()).map(|j| x[j] - duals[j] / penalty).collect();
        other.prox(&towards, Step::new(penalty, weights), copy)?;

        // The step's own proximal term and the penalty make one, about their weighted mean.
        let towards: Vec<f64> = (0..x.len())
            .map(|j| (center[j] + penalty * copy[j] + duals[j]) / (1.0 + penalty))
            .collect();
        rest.prox_from(&towards, Step::new(1.0 + penalty, weights), x, multipliers)?;

        for (j, duals) in duals.iter_mut().enumerate() {
            *duals += penalty * (copy[j] - x[j]);
        }
        Ok(())
    }

    /// The relative primal residual over the relative dual one, or None once both are small enough.
    fn imbalance_unless_settled(&self, x: &[f64], before: &[f64]) -> Option<f64> {
        // These are the residuals of Boyd et al., §3.3: how far the copies are apart, and how far x
        // moved in this sweep.
        let primal = self.distance(&self.copy, x);
        let dual = self.penalty * self.distance(x, before);
        let size = self.norm(x).max(SHARE_OF_CENTER * self.norm(self.center));
        // The duals vanish where the other cost is flat. The gradient of the proximal term, x −
        // center, then gives the dual residual its scale.
        let dual_size = self.norm(&self.duals).max(self.distance(x, self.center));
        let is_unsettled =
            primal > SETTLED * size || dual > SETTLED * dual_size + ROUND_OFF * size * self.penalty;
        is_unsettled.then(|| (primal / size) / (dual / dual_size))
    }

    /// The Euclidean norm under the step's weights.
    fn norm(&self, a: &[f64]) -> f64 {
        let squares = self.weights.iter().zip(a).map(|(weight, a)| weight * a * a);
        squares.sum::<f64>().sqrt()
    }

    fn distance(&self, a: &[f64], b: &[f64]) -> f64 {
        let difference: Vec<f64> = a.iter().zip(b).map(|(a, b)| a - b).collect();
        self.norm(&difference)
    }
}
