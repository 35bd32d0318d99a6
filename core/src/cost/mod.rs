//! A node's private cost, and the solvers of its local step.
//!
//! A method touches a cost f only through the [`Cost`] trait. The main operation is the proximal
//! step below. The paper's local update (step 1 of Algorithm 1) takes this form when its proximal
//! matrix is P_i = diag(weights) − ρ·A_iᵀA_i.
//!
//! ```text
//! x = argmin f(x) + ½ Σ_j weight_j (x_j − center_j)²
//! ```
//!
//! A program may implement the trait itself. A file describes its cost as [`Terms`], and `sum.rs`
//! then picks the cheapest solver that is exact for those terms:
//!
//! | Hessian | Other terms | Solver | Method |
//! |---|---|---|---|
//! | diagonal | bounds, ℓ1, log, piecewise | `terms/separable.rs` | closed forms |
//! | diagonal | local rows too | `sparse/` | Newton's method on the dual of the rows |
//! | dense | none | `dense.rs` | one Cholesky factor, kept between steps |
//! | dense | any but cones | `active_set.rs` | a primal-dual active-set method |
//! | any | cones | `augmented/` | the method of multipliers |
//!
//! The three iterative solvers all take a `Subproblem`, start from the last step, and end at
//! rounding error. When the active-set method gives up, `augmented/` takes over. When `augmented/`
//! or `sparse/` gives up, `fallback.rs` restarts it from Clarabel's answer.
//!
//! `added.rs` adds a file's terms to a black-box cost. `validation.rs` and `loosening.rs` run
//! before a solve: they check that the local constraints have a common point, and repair those that
//! miss each other by round-off.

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
///         let threshold = 1.0 / step.weight(0);
///         x[0] = center[0] - (center[0] - 3.0).clamp(-threshold, threshold);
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

    /// The rough size of each partial derivative, where the variables have the given magnitudes. A
    /// cost that knows it gets a better first ρ and an earlier proof of infeasibility.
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

    /// Writes to `change` how the result `x` of the last [`prox`](Self::prox) moves as its center
    /// moves along `direction`, and returns true. At a kink, the derivative of either side will do.
    ///
    /// Only Newton's method calls this. If it returns false, that method takes finite differences
    /// of further steps.
    fn prox_derivative(
        &mut self,
        _x: &[f64],
        _step: Step,
        _direction: &[f64],
        _change: &mut [f64],
    ) -> bool {
        false
    }

    /// How the result of the last step moves as the cost's linear term falls along each row of
    /// `directions`. The result has a row for each direction. This does the work of
    /// [`prox_derivative`](Self::prox_derivative) for many sparse directions at once.
    #[doc(hidden)]
    fn responses(&mut self, _last: &LastStep, _directions: &Matrix) -> Option<Matrix> {
        None
    }

    /// Like [`gradient_size`](Self::gradient_size), but at the point `x` itself. A steep piece of
    /// the cost that lies elsewhere does not count.
    #[doc(hidden)]
    fn gradient_size_at(&self, x: &[f64]) -> Option<Vec<f64>> {
        self.gradient_size(x)
    }

    /// The diagonal of the Hessian at `x`, kinks aside.
    #[doc(hidden)]
    fn curvature(&self, _x: &[f64]) -> Option<Vec<f64>> {
        None
    }

    /// Like [`prox`](Self::prox), but starts from the `x` and the local `multipliers` of the last
    /// step. The caller keeps both and saves them in its checkpoints, so that a resumed solve
    /// repeats the same bits.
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
    /// The center of the proximal term.
    pub center: &'a [f64],
    /// The weights.
    pub step: Step<'a>,
    /// The minimizer.
    pub x: &'a [f64],
    /// The multipliers of the local rows, followed by those of the cones' rows.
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
