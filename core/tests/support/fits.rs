//! Sites that fit one curve to their own samples, each with a copy of its coefficients.
//!
//! Far from its center a basis function is tiny but not zero, so these matrices have entries of
//! every size. No bound and no shared right-hand side hints at the size of the answer.

use qdpj_core::matrix::Matrix;
use qdpj_core::problem::Coupling;

use super::Problem;
use super::compiled::Compiler;
use super::random::Draw;

/// The basis functions. Each takes the distance from its center, in spacings between centers.
const BASES: [fn(f64) -> f64; 3] = [
    |distance| (-distance * distance).exp(),
    |distance| (-3.0 * distance * distance).exp(),
    |distance| (-8.0 * distance.abs()).exp(),
];

#[derive(Clone, Copy)]
enum Loss {
    Squares,
    Magnitudes,
    Largest,
    Length,
}

impl Draw {
    pub fn curve_fit(&mut self) -> Problem {
        let (sites, order) = (self.count(2, 3), self.count(3, 7));
        let basis = self.one_of(&BASES);
        let loss = self.one_of(&[
            Loss::Squares,
            Loss::Squares,
            Loss::Magnitudes,
            Loss::Largest,
            Loss::Length,
        ]);
        consensus(
            (0..sites).map(|_| self.site(order, basis, loss)).collect(),
            order,
        )
    }

    fn site(&mut self, order: usize, basis: fn(f64) -> f64, loss: Loss) -> Compiler {
        let mut misses = Vec::new();
        // Two samples near each center determine its coefficient.
        for sample in 0..2 * order {
            let at = (sample / 2) as f64 + self.between(-0.4, 0.4);
            let entries: Vec<_> = (0..order).map(|j| (j, basis(at - j as f64))).collect();
            misses.push((entries, -at.cos() - self.between(-0.2, 0.2)));
        }
        let both_signs = |(entries, constant): (Vec<(usize, f64)>, f64)| {
            let opposite = entries.iter().map(|&(j, entry)| (j, -entry)).collect();
            [(entries, constant), (opposite, -constant)]
        };
        let mut compiler = with_variables(order);
        match loss {
            Loss::Squares => misses
                .into_iter()
                .for_each(|(entries, constant)| compiler.square(entries, -constant)),
            Loss::Magnitudes => misses
                .into_iter()
                .for_each(|miss| compiler.maximum(1.0, both_signs(miss))),
            Loss::Largest => compiler.maximum(1.0, misses.into_iter().flat_map(both_signs)),
            Loss::Length => compiler.norm(misses),
        }
        compiler
    }
}

/// The sites' first `order` variables must be equal. A last node holds their common value, at no
/// cost.
pub fn consensus(sites: Vec<Compiler>, order: usize) -> Problem {
    let rows = sites.len() * order;
    let mut nodes = Vec::new();
    for (site, compiler) in sites.into_iter().enumerate() {
        let own_rows = (0..order).map(|j| (site * order + j, j, 1.0)).collect();
        nodes.push(compiler.node(&Matrix::from_triplets(rows, order, own_rows)));
    }
    let all_rows = (0..rows).map(|row| (row, row % order, -1.0)).collect();
    nodes.push(with_variables(order).node(&Matrix::from_triplets(rows, order, all_rows)));
    Problem {
        nodes,
        coupling: Coupling::equals(vec![0.0; rows]),
    }
}

/// A site with so many free variables, and no cost yet.
pub fn with_variables(count: usize) -> Compiler {
    let mut compiler = Compiler::default();
    for _ in 0..count {
        compiler.variable(0.0);
    }
    compiler
}
