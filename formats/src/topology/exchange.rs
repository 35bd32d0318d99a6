//! The paper's benchmark: f_i = ½‖C_i x_i − e_i‖² with standard normal data, and Σ x_i = 0.

use qdpj_core::cost::{LeastSquares, Terms};
use qdpj_core::matrix::Matrix;
use rand::rngs::ChaCha8Rng;
use rand::{Rng, SeedableRng};

use crate::tables::node_data::NodeData;

/// Generates the data of node number `node`. Stored runs record only the seed, so these random
/// draws must never change.
pub(crate) fn data(node: usize, variables: usize, rows: usize, seed: u64) -> NodeData {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    // Each node has its own stream, so its data does not depend on the number of nodes.
    rng.set_stream(1 + node as u64);
    let pairs = std::iter::repeat_with(|| normal_pair(&mut rng));
    // C_i is drawn first, row after row, and then e_i, which takes one more number for each row.
    let normals: Vec<f64> = pairs.flatten().take(rows * (variables + 1)).collect();
    let (c, e) = normals.split_at(rows * variables);
    let least_squares = Some(LeastSquares {
        c: Matrix::from_rows(rows, variables, c),
        e: e.to_vec(),
    });
    NodeData {
        a: Matrix::identity(variables),
        terms: Terms {
            least_squares,
            ..Terms::zero(variables)
        },
        program: None,
    }
}

/// Draws two independent standard normal numbers, by Marsaglia's polar method.
fn normal_pair(rng: &mut ChaCha8Rng) -> [f64; 2] {
    loop {
        let u = uniform(rng);
        let v = uniform(rng);
        let square = u * u + v * v;
        // The method needs a uniform point in the unit disc, so points outside it are rejected. The
        // origin is rejected too, since it has no logarithm.
        if square > 0.0 && square < 1.0 {
            // libm's logarithm gives the same bits on every platform, which the system's may not.
            let factor = (-2.0 * libm::log(square) / square).sqrt();
            return [u * factor, v * factor];
        }
    }
}

/// Draws a uniform number in [−1, 1), from as many random bits as a double holds.
fn uniform(rng: &mut ChaCha8Rng) -> f64 {
    let bits = rng.next_u64() >> (u64::BITS - f64::MANTISSA_DIGITS);
    // The 53 bits times 2^−52 lie in [0, 2).
    bits as f64 * f64::EPSILON - 1.0
}

#[cfg(test)]
mod tests {
    use super::*;

    /// C_i row after row, and then e_i.
    fn draws(node: usize, variables: usize, rows: usize, seed: u64) -> Vec<f64> {
        let term = data(node, variables, rows, seed)
            .terms
            .least_squares
            .unwrap();
        [term.c.to_rows(), term.e].concat()
    }

    fn moment(values: &[f64], power: i32) -> f64 {
        values.iter().map(|value| value.powi(power)).sum::<f64>() / values.len() as f64
    }

    #[test]
    fn the_draws_are_standard_normal() {
        let c = &draws(0, 200, 200, 0)[..200 * 200];
        assert!(moment(c, 1).abs() < 0.02);
        assert!((moment(c, 2) - 1.0).abs() < 0.03);
        assert!((moment(c, 4) - 3.0).abs() < 0.15);
    }

    #[test]
    fn a_seed_gives_the_draws_that_stored_runs_had() {
        assert_eq!(
            draws(0, 2, 2, 0),
            [
                0.8763746527330769,
                0.8166503587422813,
                0.17684536566387132,
                0.8087022381045604,
                -0.20323163268552366,
                1.4668968126582385
            ]
        );
        assert_eq!(
            draws(7, 2, 1, u64::MAX),
            [0.5812231166468198, 0.8643666143367894, -0.2893625558861241]
        );
        // The last of the paper's benchmark, which any change in the rejections would move.
        assert_eq!(draws(99, 100, 120, 1).last(), Some(&0.391876460770696));
    }
}
