//! The mathematics of QDPJ-ADMM, with no socket, clock or file.
//!
//! N nodes minimize Σ f_i(x_i) subject to Σ A_i x_i = b, and each keeps its cost f_i to itself. The
//! stable interface is the [`Cost`] trait, through which a program gives a node any convex cost.
//! The hidden modules serve the other qdpj crates and may change in any release.
//!
//! # A cost of your own
//!
//! Suppose that a generator makes x ≥ 0 at the cost f(x) = c·x^1.5. The method never asks for a
//! gradient. It asks for the *proximal step*: given a center v and a weight t > 0, the x that
//! minimizes f(x) + ½t(x − v)².
//!
//! If v ≤ 0, that is x = 0. Otherwise the derivative 1.5c√x + t(x − v) must be zero, which is a
//! quadratic equation in √x. [`Cost::prox`] solves it, and [`Cost::value`] gives f for the
//! objective. The trait's other methods are optional, and only help the solve.
//!
//! ```
//! use qdpj_core::{Cost, CostError, Step};
//!
//! struct Generator {
//!     c: f64,
//! }
//!
//! impl Cost for Generator {
//!     fn prox(&mut self, center: &[f64], step: Step, x: &mut [f64]) -> Result<(), CostError> {
//!         let (v, t) = (center[0].max(0.0), step.weight(0));
//!         // The positive root of t·s² + 1.5c·s − t·v, in the form that does not cancel.
//!         let slope = 1.5 * self.c;
//!         let s = 2.0 * t * v / (slope + (slope * slope + 4.0 * t * t * v).sqrt());
//!         x[0] = s * s;
//!         Ok(())
//!     }
//!
//!     fn value(&mut self, x: &[f64]) -> Result<f64, CostError> {
//!         Ok(self.c * x[0] * x[0].sqrt())
//!     }
//!
//!     // `prox` must keep the bounds itself. Stating them helps the nodes to scale the problem.
//!     fn bounds(&self, _j: usize) -> (f64, f64) {
//!         (0.0, f64::INFINITY)
//!     }
//! }
//!
//! // Test the step by itself first. At its result, f′(x) must equal t·(v − x).
//! let (v, t, mut x) = (7.0, 2.0, [0.0]);
//! Generator { c: 2.0 }.prox(&[v], Step::new(t, &[1.0]), &mut x)?;
//! assert!((3.0 * x[0].sqrt() - t * (v - x[0])).abs() < 1e-12);
//!
//! // This is how a method uses the step. Two generators must make 5 together, so each A_i is 1.
//! // The loop is the paper's iteration with exact sums. Its weight t must exceed N·ρ.
//! let mut generators = [Generator { c: 1.0 }, Generator { c: 2.0 }];
//! let (demand, rho, t) = (5.0, 1.0, 3.0);
//! let (mut outputs, mut lambda, mut residual) = ([[0.0]; 2], 0.0, -demand);
//! for _ in 0..500 {
//!     // Each node takes its local step, and needs only the price from the others.
//!     let price = lambda + rho * residual;
//!     for (generator, x) in generators.iter_mut().zip(&mut outputs) {
//!         generator.prox(&[x[0] - price / t], Step::new(t, &[1.0]), x)?;
//!     }
//!     // Real nodes find this sum by quantized agreement with their neighbours.
//!     residual = outputs[0][0] + outputs[1][0] - demand;
//!     lambda += rho * residual;
//! }
//!
//! // At the optimum, both marginal costs 1.5c√x equal −λ.
//! assert!((outputs[0][0] - 4.0).abs() < 1e-9 && (outputs[1][0] - 1.0).abs() < 1e-9);
//! assert!((lambda + 3.0).abs() < 1e-9);
//! # Ok::<(), CostError>(())
//! ```
//!
//! You need not write that loop, nor choose ρ and t. The crate `qdpj-node` runs a real node with
//! your cost, as its example `own_cost` shows.

#[doc(hidden)]
pub mod agreement;
#[doc(hidden)]
pub mod baseline;
#[doc(hidden)]
pub mod central;
#[doc(hidden)]
pub mod cost;
#[doc(hidden)]
pub mod graph;
#[doc(hidden)]
pub mod limits;
#[doc(hidden)]
pub mod matrix;
#[doc(hidden)]
pub mod method;
#[doc(hidden)]
pub mod problem;
#[doc(hidden)]
pub mod status;

mod conic;
mod root;
mod sizes;
mod terms;

pub use cost::{Cost, CostError, Step};
