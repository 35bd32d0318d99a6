//! The paper's benchmark: f_i = ½‖C_i x_i − e_i‖² with standard normal data, and Σ x_i = 0.

use qdpj_core::cost::{LeastSquares, Terms};
use qdpj_core::matrix::Matrix;
use rand::rngs::ChaCha8Rng;
use rand::{Rng, SeedableRng};

use crate::tables::node_data::NodeData;

/// Node `node`'s data. Stored runs name only the seed, so these draws must never change.
pub(crate) fn data(node: usize, variables: usize, rows: usize, seed: u64) -> NodeData {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    rng.set_stream(1 + node as u64);
    let mut uniform = || (rng.next_u64() >> 11) as f64 / (1u64 << 52) as f64 - 1.0;
    // Marsaglia's polar method.
    let pairs = std::iter::repeat_with(|| (uniform(), uniform())).filter_map(|(u, v)| {
        let square = u * u + v * v;
        let factor =
            (square > 0.0 && square < 1.0).then(|| (-2.0 * libm::log(square) / square).sqrt())?;
        Some([u * factor, v * factor])
    });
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

#[cfg(test)]
mod tests {
    #[test]
    fn the_draws_are_standard_normal() {
        let values = super::data(0, 200, 200, 0)
            .terms
            .least_squares
            .unwrap()
            .c
            .to_rows();
        let moment = |power: i32| {
            values.iter().map(|value| value.powi(power)).sum::<f64>() / values.len() as f64
        };
        assert!(
            moment(1).abs() < 0.02
                && (moment(2) - 1.0).abs() < 0.03
                && (moment(4) - 3.0).abs() < 0.15
        );
    }
}
