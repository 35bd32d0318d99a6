//! Seeded random terms under cones.

use qdpj_core::cost::{Cone, Cones, Terms};
use qdpj_core::matrix::Matrix;

use super::Problem;
use super::random::Draw;

impl Draw {
    /// A cone, and a point inside it.
    fn cone(&mut self) -> (Cone, Vec<f64>) {
        let (u, v, room) = (
            self.between(0.1, 2.0),
            self.between(0.1, 2.0),
            self.between(0.05, 1.0),
        );
        match self.count(0, 2) {
            0 => {
                let size = self.count(2, 5);
                let mut point = self.normals(size);
                point[0] = room + point[1..].iter().map(|u| u * u).sum::<f64>().sqrt();
                (Cone::SecondOrder(size), point)
            }
            1 => (Cone::Exponential, vec![u * (v / u).ln() - room, u, v]),
            _ => {
                let alpha = self.between(0.1, 0.9);
                let z = (1.0 - room) * u.powf(alpha) * v.powf(1.0 - alpha);
                (Cone::Power(alpha), vec![u, v, z])
            }
        }
    }

    /// [`terms`](Self::terms) with a few cones that hold `point`.
    pub fn conic_terms(&mut self, point: &[f64]) -> Terms {
        let mut cones = Cones {
            matrix: Matrix::with_columns(point.len()),
            offset: Vec::new(),
            list: Vec::new(),
        };
        for _ in 0..self.count(1, 3) {
            let (cone, inside) = self.cone();
            let matrix = self.matrix(cone.size(), point.len(), 0.6);
            for (row, sum) in matrix.times(point).into_iter().enumerate() {
                cones.matrix.push_row(matrix.row(row));
                // The offset puts the cone's rows, at `point`, on the point that was drawn inside
                // the cone.
                cones.offset.push(inside[row] - sum);
            }
            cones.list.push(cone);
        }
        Terms {
            cones: Some(cones),
            ..self.terms(point)
        }
    }

    pub fn conic_problem(&mut self) -> Problem {
        self.problem_of(Self::conic_terms)
    }
}
