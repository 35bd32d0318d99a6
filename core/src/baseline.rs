//! The paper's baselines: PJ-ADMM with a coordinator, on real numbers or on quantized ones.
//!
//! No network runs. The bytes are those that a coordinator would exchange: each node's A_i x_i up
//! and the multipliers and the residual down, as doubles. Quantized, x_i goes up, and all are
//! varints.

use crate::cost::{Cost, CostError, Step, Terms};
use crate::matrix::Matrix;
use crate::problem::Settings;

/// One round from the coordinator to every node, and one back.
pub const ROUNDS_PER_ITERATION: u64 = 2;

const DOUBLE_BYTES: u64 = 8;
const BITS_PER_VARINT_BYTE: u32 = 7;

/// PJ-ADMM for Σ A_i x_i = b, started from x = 0 and λ = 0.
pub struct Baseline<'a> {
    nodes: Vec<Node<'a>>,
    b: &'a [f64],
    rho: f64,
    gamma: f64,
    channel: Channel,
    multipliers: Vec<f64>,
    /// Σ A_i x_i − b, as the coordinator knows it.
    residual: Vec<f64>,
}

/// One node's part of the iteration.
pub struct Node<'a> {
    a: &'a Matrix,
    cost: Box<dyn Cost>,
    /// t_i / ρ, for each variable.
    shape: Vec<f64>,
    /// Its variables.
    pub x: Vec<f64>,
    /// The local steps that it has taken.
    pub steps: u64,
}

impl<'a> Baseline<'a> {
    /// With `delta`, all that is sent is rounded down to a multiple of it. The settings give γ
    /// and the proximal weights.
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
            steps: 0,
        });
        Self {
            nodes: nodes.collect(),
            b,
            rho,
            gamma: settings.gamma,
            channel: Channel { delta, bytes: 0 },
            multipliers: vec![0.0; b.len()],
            residual: negated(b),
        }
    }

    /// Does one iteration. All nodes step from the same prices, as Jacobi's method has it.
    pub fn iterate(&mut self) -> Result<(), CostError> {
        let prices = self.broadcast_prices();
        self.residual = negated(self.b);
        for node in &mut self.nodes {
            node.step(&prices, self.rho)?;
            let terms = node.send_terms(&mut self.channel);
            add_scaled(&mut self.residual, 1.0, &terms);
        }
        // λ ← λ + γρ (Σ A_i x_i − b)
        add_scaled(&mut self.multipliers, self.gamma * self.rho, &self.residual);
        Ok(())
    }

    /// λ + ρ (Σ A_i x_i − b), from what reaches the nodes of each.
    fn broadcast_prices(&mut self) -> Vec<f64> {
        let receivers = self.nodes.len() as u64;
        let mut prices = self.channel.send(&self.multipliers, receivers);
        let residual = self.channel.send(&self.residual, receivers);
        add_scaled(&mut prices, self.rho, &residual);
        prices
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
        self.residual
            .iter()
            .map(|row| row.abs())
            .fold(0.0, f64::max)
    }

    /// The bytes sent so far, in both directions.
    pub fn bytes(&self) -> u64 {
        self.channel.bytes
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
        self.steps += 1;
        Ok(())
    }

    /// A_i x_i, as the coordinator learns it.
    fn send_terms(&self, channel: &mut Channel) -> Vec<f64> {
        match channel.delta {
            Some(_) => self.a.times(&channel.send(&self.x, 1)),
            None => channel.send(&self.a.times(&self.x), 1),
        }
    }
}

/// The links to and from the coordinator.
struct Channel {
    delta: Option<f64>,
    bytes: u64,
}

impl Channel {
    /// Counts the bytes of a copy for each receiver, and gives the values that arrive.
    fn send(&mut self, values: &[f64], receivers: u64) -> Vec<f64> {
        let Some(delta) = self.delta else {
            self.bytes += receivers * DOUBLE_BYTES * values.len() as u64;
            return values.to_vec();
        };
        let mut received = Vec::with_capacity(values.len());
        for value in values {
            let steps = (value / delta).floor();
            self.bytes += receivers * varint_bytes(steps);
            received.push(steps * delta);
        }
        received
    }
}

/// The length of a whole number as a varint, with one bit for its sign.
fn varint_bytes(integer: f64) -> u64 {
    let with_sign = (integer.abs() as u64).saturating_mul(2);
    u64::from(with_sign.max(1).ilog2() / BITS_PER_VARINT_BYTE + 1)
}

fn negated(values: &[f64]) -> Vec<f64> {
    values.iter().map(|value| -value).collect()
}

/// sum ← sum + factor · values
fn add_scaled(sum: &mut [f64], factor: f64, values: &[f64]) {
    for (sum, value) in sum.iter_mut().zip(values) {
        *sum += factor * value;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn real_values_arrive_whole_at_eight_bytes_a_copy() {
        let mut channel = Channel {
            delta: None,
            bytes: 0,
        };
        assert_eq!(channel.send(&[0.3, -7.0], 3), [0.3, -7.0]);
        assert_eq!(channel.bytes, 48);
    }

    #[test]
    fn quantized_values_are_rounded_down_and_counted_as_varints() {
        let mut channel = Channel {
            delta: Some(0.5),
            bytes: 0,
        };
        assert_eq!(channel.send(&[-0.1, 31.9, 32.0], 2), [-0.5, 31.5, 32.0]);
        assert_eq!(channel.bytes, 2 * (1 + 1 + 2));
    }
}
