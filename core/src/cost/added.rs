//! A file's terms added to a cost that is known only through its proximal steps.

use super::sum::Sum;
use super::terms::Curvature;
use super::{Cost, CostError, Step, Terms};

const SWEEPS: usize = 20_000;
/// The two halves of a split step agree when they are this near, relative to the step.
const SETTLED: f64 = 1e-9;

pub(super) struct Added {
    other: Box<dyn Cost>,
    /// With the other cost's bounds too.
    terms: Terms,
    curvature: Vec<f64>,
    slope: Vec<f64>,
    /// What cannot be folded into the other cost's step, if anything.
    rest: Option<Sum>,
}

impl Added {
    pub fn new(mut terms: Terms, other: Box<dyn Cost>) -> Self {
        let zero = Terms::zero(terms.variables());
        let (curvature, slope, rest) = match terms.curvature() {
            Curvature {
                diagonal,
                dense: None,
            } => {
                let rest = Terms {
                    quadratic: None,
                    least_squares: None,
                    linear: zero.linear.clone(),
                    constant: 0.0,
                    ..terms.clone()
                };
                (diagonal, terms.slope(), rest)
            }
            _ => (zero.linear.clone(), zero.linear.clone(), terms.clone()),
        };
        for j in 0..terms.variables() {
            let (lower, upper) = other.bounds(j);
            (terms.lower[j], terms.upper[j]) =
                (lower.max(terms.lower[j]), upper.min(terms.upper[j]));
        }
        Self {
            other,
            terms,
            curvature,
            slope,
            rest: (rest != zero).then(|| Sum::new(rest)),
        }
    }
}

impl Cost for Added {
    fn prox(&mut self, center: &[f64], step: Step, x: &mut [f64]) -> Result<(), CostError> {
        let weights: Vec<f64> = (0..x.len())
            .map(|j| step.weight(j) + self.curvature[j])
            .collect();
        let center: Vec<f64> = (0..x.len())
            .map(|j| (step.weight(j) * center[j] - self.slope[j]) / weights[j])
            .collect();
        let Some(rest) = &mut self.rest else {
            return self.other.prox(&center, Step::new(1.0, &weights), x);
        };
        // ADMM on two copies of x, with a penalty that follows the balance of its residuals.
        let (mut copy, mut push, mut penalty) = (center.clone(), vec![0.0; x.len()], 1.0);
        let mut multipliers = Vec::new();
        x.copy_from_slice(&center);
        rest.prox_from(&center, Step::new(1.0, &weights), x, &mut multipliers)?;
        let norm = |entry: &dyn Fn(usize) -> f64| {
            (0..weights.len())
                .map(|j| weights[j] * entry(j) * entry(j))
                .sum::<f64>()
                .sqrt()
        };
        for sweep in 0..SWEEPS {
            let towards: Vec<f64> = (0..x.len()).map(|j| x[j] - push[j] / penalty).collect();
            self.other
                .prox(&towards, Step::new(penalty, &weights), &mut copy)?;
            let before = x.to_vec();
            let towards: Vec<f64> = (0..x.len())
                .map(|j| (center[j] + penalty * copy[j] + push[j]) / (1.0 + penalty))
                .collect();
            rest.prox_from(
                &towards,
                Step::new(1.0 + penalty, &weights),
                x,
                &mut multipliers,
            )?;
            (0..x.len()).for_each(|j| push[j] += penalty * (copy[j] - x[j]));
            let (apart, moved) = (
                norm(&|j| copy[j] - x[j]),
                penalty * norm(&|j| x[j] - before[j]),
            );
            let (size, force) = (
                norm(&|j| x[j]).max(1e-3 * norm(&|j| center[j])),
                norm(&|j| push[j]).max(norm(&|j| x[j] - center[j])),
            );
            // A step that is no number ends here too, and is reported by the caller.
            if !(apart > SETTLED * size || moved > SETTLED * force + 1e-14 * size * penalty) {
                (0..x.len())
                    .filter(|&j| !copy[j].is_finite())
                    .for_each(|j| x[j] = copy[j]);
                return Ok(());
            }
            let balance = (apart / size) / (moved / force);
            penalty *= if sweep > 200 {
                1.0
            } else if balance > 10.0 {
                2.0
            } else if balance < 0.1 {
                0.5
            } else {
                1.0
            };
        }
        Err(CostError::new(
            "the program's cost and the node's other terms found no common point; state the bounds and constraints in the program",
        ))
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
