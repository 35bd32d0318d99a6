//! A local step, with its proximal term folded into the cost.

use nalgebra::DMatrix;

use super::Terms;
use super::separable::{self, Pull};

/// Minimize ½ xᵀHx − pullᵀx plus the nonsmooth terms, within bounds and local rows.
pub(super) struct Subproblem<'a> {
    pub terms: &'a Terms,
    /// H off its diagonal, if anything is there.
    pub dense: Option<&'a DMatrix<f64>>,
    /// H on its diagonal.
    pub diagonal: &'a [f64],
    pub pull: &'a [f64],
}

impl Subproblem<'_> {
    /// Minimizes over each variable alone, which is the solution where nothing ties them together.
    pub fn minimize_each(&self, x: &mut [f64]) {
        for (j, x) in x.iter_mut().enumerate() {
            *x = separable::minimize(self.terms, j, self.diagonal[j], Pull::new(self.pull[j])).0;
        }
    }
}
