//! The cost that a file's terms make. It picks the cheapest exact way to take a step.

use super::dense::{SINGULAR, Spectrum};
use super::newton::Subproblem;
use super::terms::Curvature;
use super::{Cost, CostError, Step, Terms, budget, general, separable};

pub(super) struct Sum {
    terms: Terms,
    curvature: Curvature,
    slope: Vec<f64>,
    method: Method,
}

enum Method {
    /// One closed form per variable, then a search per local row.
    Separable,
    Dense(Spectrum),
    General,
}

impl Sum {
    pub fn new(terms: Terms) -> Self {
        let curvature = terms.curvature();
        let method = match &curvature.dense {
            None if terms.constraints.as_ref().is_none_or(budget::applies) => Method::Separable,
            Some(hessian) if terms.is_smooth_and_free() => {
                Method::Dense(Spectrum::new(hessian, &vec![1.0; terms.variables()]))
            }
            _ => Method::General,
        };
        Self { slope: terms.slope(), terms, curvature, method }
    }
}

impl Cost for Sum {
    fn prox(&mut self, center: &[f64], step: Step, x: &mut [f64]) -> Result<(), CostError> {
        let pull: Vec<f64> = (0..x.len()).map(|j| step.weight(j) * center[j] - self.slope[j]).collect();
        if let (Method::Dense(spectrum), Some(hessian)) = (&mut self.method, &self.curvature.dense) {
            if !spectrum.fits(step.shape) {
                *spectrum = Spectrum::new(hessian, step.shape);
            }
            return spectrum.solve(hessian, step, &pull, x);
        }
        let margin = if self.curvature.dense.is_some() { 1.0 + SINGULAR } else { 1.0 };
        let diagonal: Vec<f64> = (0..x.len()).map(|j| margin * self.curvature.diagonal[j] + step.weight(j)).collect();
        for (j, x) in x.iter_mut().enumerate() {
            *x = separable::minimize(&self.terms, j, diagonal[j], pull[j]).0;
        }
        match (&self.method, &self.terms.constraints) {
            (Method::General, _) => {
                let dense = self.curvature.dense.as_ref();
                return general::solve(&Subproblem { terms: &self.terms, dense, diagonal: &diagonal, pull: &pull }, x);
            }
            (_, Some(constraints)) => budget::enforce(&self.terms, constraints, &diagonal, &pull, x),
            (_, None) => {}
        }
        Ok(())
    }

    fn value(&mut self, x: &[f64]) -> Result<f64, CostError> {
        Ok(self.terms.value(x))
    }

    fn gradient_size(&self, magnitudes: &[f64]) -> Option<Vec<f64>> {
        let steepest = self.terms.piecewise.as_ref().map_or(0.0, |piecewise| piecewise.steepest());
        let size = |(j, &x): (usize, &f64)| {
            let barrier = if x != 0.0 { self.terms.log[j] / x.abs() } else { 0.0 };
            self.slope[j].abs() + self.curvature.diagonal[j] * x.abs() + self.terms.l1[j] + barrier + steepest
        };
        Some(magnitudes.iter().enumerate().map(size).collect())
    }

    fn bounds(&self, j: usize) -> (f64, f64) {
        (self.terms.lower[j], self.terms.upper[j])
    }

    fn has_steady_pace(&self) -> bool {
        !matches!(self.method, Method::General) && self.terms.variables() <= 500
    }
}
