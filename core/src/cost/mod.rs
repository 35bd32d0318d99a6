//! A node's private cost: the trait, and the terms that files can give.

mod active_set;
mod added;
mod augmented;
mod dense;
mod fallback;
mod loosening;
mod sparse;
mod subproblem;
mod sum;
mod validation;

use crate::matrix::Matrix;
pub(crate) use crate::terms::Miss;
pub use crate::terms::{
    Cone, Cones, Constraints, HessianSize, LeastSquares, Piecewise, PiecewiseError, Terms,
    Unrounded, unround,
};
pub use loosening::{Loosened, loosen};
pub use validation::TermError;

/// A closed convex function of one node's variables, its local constraints included.
///
/// To keep a solve repeatable, every method must give the same bits for the same arguments,
/// whatever was asked before.
///
/// ```
/// use qdpj_core::{Cost, CostError, Step};
///
/// /// |x − 3|
/// struct Distance;
///
/// impl Cost for Distance {
///     fn prox(&mut self, center: &[f64], step: Step, x: &mut [f64]) -> Result<(), CostError> {
///         let reach = 1.0 / step.weight(0);
///         x[0] = center[0] - (center[0] - 3.0).clamp(-reach, reach);
///         Ok(())
///     }
///
///     fn value(&mut self, x: &[f64]) -> Result<f64, CostError> {
///         Ok((x[0] - 3.0).abs())
///     }
/// }
///
/// let mut x = [0.0];
/// Distance.prox(&[10.0], Step::new(0.5, &[1.0]), &mut x)?;
/// assert_eq!(x, [8.0]);
/// # Ok::<(), CostError>(())
/// ```
pub trait Cost: Send {
    /// Writes to `x` the minimizer of f(x) + ½ Σ_j `step.weight(j)` (x_j − `center[j]`)².
    fn prox(&mut self, center: &[f64], step: Step, x: &mut [f64]) -> Result<(), CostError>;

    /// f at the point that [`prox`](Self::prox) wrote last.
    fn value(&mut self, x: &[f64]) -> Result<f64, CostError>;

    /// The size of each partial derivative where the variables have the given magnitudes.
    /// Knowing it gives a better first ρ and an earlier proof of infeasibility.
    fn gradient_size(&self, _magnitudes: &[f64]) -> Option<Vec<f64>> {
        None
    }

    /// Bounds that variable `j` is known to keep. They help the nodes to scale the problem.
    fn bounds(&self, _j: usize) -> (f64, f64) {
        (f64::NEG_INFINITY, f64::INFINITY)
    }

    /// Whether every step takes about as long as the last, and never waits for anything.
    /// Steps of other costs run on a thread of their own, so that the node stays responsive.
    fn has_steady_pace(&self) -> bool {
        false
    }

    /// Writes to `change` the derivative of the last [`prox`](Self::prox) along `direction`, a move
    /// of its center, and returns true. At a kink either side's will do. `x` is that step's result.
    ///
    /// Only Newton's method asks. Without an answer it takes differences of further steps.
    fn prox_derivative(
        &mut self,
        _x: &[f64],
        _step: Step,
        _direction: &[f64],
        _change: &mut [f64],
    ) -> bool {
        false
    }

    /// How the result of the last step moves as the cost's slope falls by each row of `pulls`: a
    /// row for each. It is [`prox_derivative`](Self::prox_derivative) for many sparse directions.
    #[doc(hidden)]
    fn responses(&mut self, _last: &LastStep, _directions: &Matrix) -> Option<Matrix> {
        None
    }

    /// [`gradient_size`](Self::gradient_size) at this very point. A steep piece of the cost that
    /// lies elsewhere does not count.
    #[doc(hidden)]
    fn gradient_size_at(&self, x: &[f64]) -> Option<Vec<f64>> {
        self.gradient_size(x)
    }

    /// The diagonal of the Hessian at `x`, kinks aside.
    #[doc(hidden)]
    fn curvature(&self, _x: &[f64]) -> Option<Vec<f64>> {
        None
    }

    /// [`prox`](Self::prox), started from what the last step left in `x` and `multipliers`. Those
    /// are the caller's to keep, so that a resumed solve repeats the same bits.
    #[doc(hidden)]
    fn prox_from(
        &mut self,
        center: &[f64],
        step: Step,
        x: &mut [f64],
        _multipliers: &mut Vec<f64>,
    ) -> Result<(), CostError> {
        self.prox(center, step, x)
    }

    /// The terms that are known to be part of this cost.
    #[doc(hidden)]
    fn terms(&self) -> Option<&Terms> {
        None
    }
}

/// The positive weights of a proximal step: `scale` times `shape`.
///
/// The shape changes rarely, so a cost can keep a factorization for it across changes of scale.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Step<'a> {
    /// The factor common to all weights.
    pub scale: f64,
    /// One factor per variable.
    pub shape: &'a [f64],
}

impl<'a> Step<'a> {
    /// A step with the weights `scale * shape[j]`.
    pub fn new(scale: f64, shape: &'a [f64]) -> Self {
        Self { scale, shape }
    }

    /// The weight of variable `j`.
    pub fn weight(&self, j: usize) -> f64 {
        self.scale * self.shape[j]
    }
}

/// The arguments and the results of the last call of [`Cost::prox_from`].
pub struct LastStep<'a> {
    /// What x was pulled towards.
    pub center: &'a [f64],
    /// The weights.
    pub step: Step<'a>,
    /// The minimizer.
    pub x: &'a [f64],
    /// Those of the local rows and cones.
    pub multipliers: &'a [f64],
}

/// Why a local step failed. It ends the run, and the user sees its text.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{0}")]
pub struct CostError(String);

impl CostError {
    /// An error with this text.
    pub fn new(message: impl Into<String>) -> Self {
        Self(message.into())
    }
}
