//! The paper's baselines: centralized PJ-ADMM (Deng, Lai, Peng and Yin, 2017), on real numbers or
//! on quantized ones.
//!
//! With the proximal matrix P_i = t_i·I − ρ·A_iᵀA_i, an iteration is
//!
//! ```text
//! w   = λ + ρ(Σ A_i x_i − b)                                broadcast
//! x_i ← argmin f_i(x) + ½ t_i ‖x − (x_i − A_iᵀw / t_i)‖²    step_node, for each i
//! λ   ← λ + γρ(Σ A_i x_i − b)                               step_multipliers
//! ```
//!
//! No network runs. The bytes are those that a coordinator would exchange. It sends λ and the
//! residual to each node, and gets A_i x_i back, all as doubles. In the quantized baseline a node
//! sends x_i instead, and all numbers are varints.

use crate::cost::{Cost, CostError, Step, Terms};
use crate::matrix::{Matrix, add_scaled, max_norm};
use crate::method::Settings;

/// One round from the coordinator to every node, and one back.
pub const ROUNDS_PER_ITERATION: u64 = 2;

const DOUBLE_BYTES: u64 = 8;
const BITS_PER_VARINT_BYTE: u32 = 7;
/// A residual's terms count as at least this share of the largest that they have been. Otherwise a
/// relative residual could not fall where its terms tend to zero too.
const SHARE_OF_PEAK: f64 = 1e-4;
/// The square of a larger number, as in a quadratic cost, would be close to overflow.
const DIVERGED: f64 = 1e150;

/// PJ-ADMM for Σ A_i x_i = b, started from x = 0 and λ = 0.
pub struct Baseline<'a> {
    nodes: Vec<Node<'a>>,
    b: &'a [f64],
    rho: f64,
    gamma: f64,
    channel: Channel,
    multipliers: Vec<f64>,
    /// w = λ + ρ (Σ A_i x_i − b), from λ and the residual as the nodes received them.
    prices: Vec<f64>,
    /// Σ A_i x_i − b, as the coordinator knows it.
    residual: Vec<f64>,
    primal_size: Size,
    dual_size: Size,
}

/// How far x and λ are from optimal, relative to the terms that should cancel.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Residuals {
    /// ‖Σ A_i x_i − b‖∞, over the largest entry of b and of any |A_i||x_i|.
    pub primal: f64,
    /// The largest entry of any g_i + A_iᵀλ, over the largest of any g_i and |A_i|ᵀ|λ|. Here g_i is
    /// the subgradient of f_i that the local step gives.
    pub dual: f64,
}

/// One node's part of the iteration.
pub struct Node<'a> {
    a: &'a Matrix,
    cost: Box<dyn Cost>,
    /// t_i / ρ, for each variable.
    shape: Vec<f64>,
    /// The node's variables.
    pub x: Vec<f64>,
    /// A subgradient of its cost at `x`.
    subgradient: Vec<f64>,
    /// The number of local steps that the node has taken.
    pub steps: u64,
}

impl<'a> Baseline<'a> {
    /// With `delta`, every number that is sent is rounded down to a multiple of it. The settings
    /// give γ and the proximal weights.
    pub fn new(
        nodes: &[(&'a Matrix, &Terms)],
        b: &'a [f64],
        settings: &Settings,
        rho: f64,
        delta: Option<f64>,
    ) -> Self {
        let count = nodes.len();
        let nodes = nodes.iter().map(|&(a, terms)| Node {
            a,
            cost: terms.clone().into_cost(),
            shape: vec![settings.paper_weight(count, a.norm_squared()); a.columns()],
            x: vec![0.0; a.columns()],
            subgradient: vec![0.0; a.columns()],
            steps: 0,
        });
        Self {
            nodes: nodes.collect(),
            b,
            rho,
            gamma: settings.gamma,
            channel: Channel { delta },
            multipliers: vec![0.0; b.len()],
            prices: vec![0.0; b.len()],
            // At x = 0 the residual is −b.
            residual: negated(b),
            primal_size: Size::default(),
            dual_size: Size::default(),
        }
    }

    /// Begins an iteration: the coordinator sends λ and the residual. Returns the bytes that go to
    /// each node.
    pub fn broadcast(&mut self) -> u64 {
        let (mut prices, multiplier_bytes) = self.channel.send(&self.multipliers);
        let (residual, residual_bytes) = self.channel.send(&self.residual);
        add_scaled(&mut prices, self.rho, &residual);
        self.prices = prices;
        // The nodes' answers add their terms to this.
        self.residual = negated(self.b);
        multiplier_bytes + residual_bytes
    }

    /// Has one node take its step and answer, and returns the bytes of the answer. All nodes step
    /// from the same prices, as in Jacobi's method.
    pub fn step_node(&mut self, node: usize) -> Result<u64, CostError> {
        let node = &mut self.nodes[node];
        node.step(&self.prices, self.rho)?;
        let (terms, bytes) = node.send_terms(&self.channel);
        add_scaled(&mut self.residual, 1.0, &terms);
        Ok(bytes)
    }

    /// Ends the iteration, once every node has answered: λ ← λ + γρ (Σ A_i x_i − b).
    pub fn step_multipliers(&mut self) {
        add_scaled(&mut self.multipliers, self.gamma * self.rho, &self.residual);
    }

    /// The residuals of the iteration that has just ended. They come from the nodes' true x, so
    /// quantization hides nothing. They cost no bytes, since the method does not use them.
    pub fn measure_residuals(&mut self) -> Residuals {
        let mut rows = negated(self.b);
        let mut largest_term = max_norm(self.b);
        let (mut stationarity, mut largest_slope) = (0.0f64, 0.0f64);
        for node in &self.nodes {
            add_scaled(&mut rows, 1.0, &node.a.times(&node.x));
            largest_term = largest_term.max(max_norm(node.a.magnitude_times(&node.x)));
            // This is the gradient of the Lagrangian in x_i, which is zero at a solution.
            let mut gradient = node.a.transposed_times(&self.multipliers);
            add_scaled(&mut gradient, 1.0, &node.subgradient);
            stationarity = stationarity.max(max_norm(gradient));
            let prices = node.a.transposed_magnitude_times(&self.multipliers);
            largest_slope = largest_slope.max(max_norm(prices).max(max_norm(&node.subgradient)));
        }
        Residuals {
            primal: self.primal_size.relative(max_norm(rows), largest_term),
            dual: self.dual_size.relative(stationarity, largest_slope),
        }
    }

    /// Whether the iteration has run so far away that its numbers are about to overflow.
    pub fn has_diverged(&self) -> bool {
        let variables = self.nodes.iter().flat_map(|node| &node.x);
        let mut values = variables.chain(&self.multipliers);
        // Asking whether all are below the limit counts a NaN as diverged too.
        !values.all(|value| value.abs() < DIVERGED)
    }

    /// The nodes, in the order in which they were given.
    pub fn nodes(&self) -> &[Node<'a>] {
        &self.nodes
    }

    /// λ, one for each row.
    pub fn multipliers(&self) -> &[f64] {
        &self.multipliers
    }

    /// ‖Σ A_i x_i − b‖∞, as the coordinator knows it.
    pub fn violation(&self) -> f64 {
        max_norm(&self.residual)
    }
}

/// The size to which a residual is relative. It remembers its largest value.
#[derive(Default)]
struct Size {
    peak: f64,
}

impl Size {
    /// A residual whose terms have all been zero is zero itself.
    fn relative(&mut self, residual: f64, size: f64) -> f64 {
        self.peak = self.peak.max(size);
        residual / size.max(SHARE_OF_PEAK * self.peak).max(f64::MIN_POSITIVE)
    }
}

impl Node<'_> {
    /// x_i ← prox(x_i − A_iᵀ prices / t_i), with weight t_i.
    fn step(&mut self, prices: &[f64], rho: f64) -> Result<(), CostError> {
        let step = Step::new(rho, &self.shape);
        let mut center = self.x.clone();
        for (j, slope) in self.a.transposed_times(prices).into_iter().enumerate() {
            center[j] -= slope / step.weight(j);
        }
        self.cost.prox(&center, step, &mut self.x)?;
        // The step is optimal, so weight·(center − x) is a subgradient of the cost at x.
        for (j, slope) in self.subgradient.iter_mut().enumerate() {
            *slope = step.weight(j) * (center[j] - self.x[j]);
        }
        self.steps += 1;
        Ok(())
    }

    /// A_i x_i as the coordinator learns it, and the bytes that this takes.
    fn send_terms(&self, channel: &Channel) -> (Vec<f64>, u64) {
        if channel.delta.is_none() {
            return channel.send(&self.a.times(&self.x));
        }
        let (x, bytes) = channel.send(&self.x);
        (self.a.times(&x), bytes)
    }
}

/// A link to or from the coordinator.
struct Channel {
    delta: Option<f64>,
}

impl Channel {
    /// Returns the values as they arrive, and the bytes that they take.
    fn send(&self, values: &[f64]) -> (Vec<f64>, u64) {
        let Some(delta) = self.delta else {
            return (values.to_vec(), DOUBLE_BYTES * values.len() as u64);
        };
        let steps = values.iter().map(|value| (value / delta).floor());
        let bytes = steps.clone().map(varint_bytes).sum();
        (steps.map(|steps| steps * delta).collect(), bytes)
    }
}

/// The length of a whole number as a varint, with one bit for its sign.
fn varint_bytes(integer: f64) -> u64 {
    // Zero has no logarithm, but takes one byte too.
    let with_sign = (integer.abs() as u64).saturating_mul(2);
    u64::from(with_sign.max(1).ilog2() / BITS_PER_VARINT_BYTE + 1)
}

fn negated(values: &[f64]) -> Vec<f64> {
    values.iter().map(|value| -value).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn real_values_arrive_whole_at_eight_bytes_each() {
        let channel = Channel { delta: None };
        assert_eq!(channel.send(&[0.3, -7.0]), (vec![0.3, -7.0], 16));
    }

    #[test]
    fn quantized_values_are_rounded_down_and_counted_as_varints() {
        let channel = Channel { delta: Some(0.5) };
        let arrived = vec![-0.5, 31.5, 32.0];
        assert_eq!(channel.send(&[-0.1, 31.9, 32.0]), (arrived, 1 + 1 + 2));
    }
}
