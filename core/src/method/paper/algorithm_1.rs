//! Algorithm 1 of the paper, at one node, in the paper's symbols.
//!
//! ```text
//! 1.  x_i⁺ = argmin f_i(x) + ½‖x − x_i‖²_{P_i} + ρ/2 ‖A_i x − A_i x_i + d̂ + λ̂/ρ‖²
//! 2.  d̂⁺   = Algorithm 2(φ_i⁺, D, Δ),   where φ_i⁺ = N A_i x_i⁺ − b
//! 3.  λ̂⁺   = λ̂ + γρd̂⁺
//! ```
//!
//! The paper leaves P_i free. We take P_i = t_i I − ρA_iᵀA_i, with a number t_i that keeps the
//! condition of Theorem 1 (`Settings::paper_weight`). The terms in A_iᵀA_i then cancel, and step 1
//! becomes a proximal step, which is all that a cost must be able to compute:
//!
//! ```text
//! 1.  x_i⁺ = argmin f_i(x) + t_i/2 ‖x − c‖²,   where c = x_i − A_iᵀ(λ̂ + ρd̂)/t_i
//! ```
//!
//! The options `--rho R --delta D --consensus dfqac-plain` run this as printed. Without `--delta`,
//! Δ shrinks as the solve converges, and φ_i is rounded to the nearest integer. The other protocols
//! give the same d̂ as Algorithm 2, in fewer rounds.
//!
//! Three things always differ from the printed algorithm:
//!
//! - The paper has φ_i = N(A_i x_i − b), with which the nodes would meet N·b in place of b.
//! - The paper draws the first λ̂ and d̂ at random at each node. All nodes add the same γρd̂ to λ̂,
//!   so their differences would never fade. Here all start from x_i = 0, λ̂ = 0 and d̂ = −b.
//! - A row may be an inequality. Only the part of d̂ that [`excess`] gives then counts.

use serde::{Deserialize, Serialize};

use crate::cost::Step;
use crate::method::common::{LocalProblem, SolveError, shifted_center};

/// The parameters and the iterates. All but `t_over_rho` and `x` are the same at every node.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Algorithm1 {
    pub rho: f64,
    /// t_i is stored as t_i/ρ, since a cost takes its weights as a common factor times the rest.
    pub t_over_rho: f64,
    pub x: Vec<f64>,
    pub lambda: Vec<f64>,
    /// The product ρd̂, since d̂ appears in no other form.
    pub rho_d_hat: Vec<f64>,
}

impl Algorithm1 {
    /// Initialization: x_i = 0 and λ̂ = 0. At that point `d_hat` is −b, quantized.
    pub fn new(local: &LocalProblem, rho: f64, d_hat: &[f64]) -> Self {
        let rows = 0..d_hat.len();
        Self {
            rho,
            t_over_rho: (local.settings).paper_weight(local.nodes, local.a.norm_squared()),
            x: vec![0.0; local.a.columns()],
            lambda: vec![0.0; d_hat.len()],
            rho_d_hat: rows
                .map(|row| rho * excess(local, row, d_hat[row], 0.0))
                .collect(),
        }
    }

    /// λ̂ + ρd̂, the multipliers that step 1 sees.
    pub fn prices(&self) -> Vec<f64> {
        let rows = self.lambda.iter().zip(&self.rho_d_hat);
        rows.map(|(lambda, rho_d_hat)| lambda + rho_d_hat).collect()
    }

    /// Step 1: x_i becomes the proximal point of f_i, with the weight t_i, at x_i − A_iᵀ(λ̂ +
    /// ρd̂)/t_i.
    ///
    /// The `local_multipliers` only help the cost's own solver to start from its last result.
    pub fn update_x(
        &mut self,
        local: &mut LocalProblem,
        local_multipliers: &mut Vec<f64>,
    ) -> Result<(), SolveError> {
        let t_over_rho = vec![self.t_over_rho; self.x.len()];
        let t = Step::new(self.rho, &t_over_rho);
        let gradient = local.a.transposed_times(&self.prices());
        let center = shifted_center(&self.x, &gradient, t);
        local.prox(&center, t, &mut self.x, local_multipliers)
    }

    /// Step 2: this node's input φ_i = N A_i x_i − b to Algorithm 2.
    ///
    /// With a fixed Δ, `Floor` in `common/quantizer.rs` sends it as q_i = ⌊φ_i/Δ⌋. Algorithm 2 is
    /// in `agreement/plain.rs`, and gives every node d̂ = Δ⌊Σ q_i/N⌋.
    pub fn phi(&self, local: &LocalProblem) -> Vec<f64> {
        local.phi(&self.x)
    }

    /// Step 3: λ̂ becomes λ̂ + γρd̂, given the new `d_hat`.
    pub fn update_lambda(&mut self, local: &LocalProblem, d_hat: &[f64]) {
        let (rho, gamma) = (self.rho, local.settings.gamma);
        for (row, lambda) in self.lambda.iter_mut().enumerate() {
            self.rho_d_hat[row] = rho * excess(local, row, d_hat[row], *lambda / rho);
            *lambda += gamma * self.rho_d_hat[row];
        }
    }
}

/// The part of a row's d̂ that counts. On an equality row, as in the paper, it is d̂ itself.
///
/// An inequality row is the equality d̂ = z with a slack variable z in the row's range. The
/// augmented Lagrangian is least where z is the point of that range nearest to d̂ + λ̂/ρ.
fn excess(local: &LocalProblem, row: usize, d_hat: f64, lambda_over_rho: f64) -> f64 {
    d_hat - local.rows.ranges.clip(row, d_hat + lambda_over_rho)
}
