//! The Newton equations of the augmented Lagrangian, whose unknowns are the moves of the variables.
//!
//! Their matrix is the Hessian H plus a sum of outer products w·v·vᵀ. There is one product for each
//! row of the stack, and two more for each cone, which come from the derivative of its [`Excess`].
//!
//! A long v, such as that of a norm over all periods, would make the matrix dense. It goes into the
//! pattern's border instead, with an unknown z of its own: vᵀ·move − z/w = 0.

use super::blocks::{Block, Stack};
use crate::cost::sparse::{Pattern, System, TooDense};
use crate::cost::subproblem::Subproblem;
use crate::matrix::Matrix;
use crate::terms::Excess;

/// Along a cone's ray, two products cancel. This share of one stays, so that rounding cannot leave
/// the matrix indefinite.
const UNCANCELLED: f64 = 1e-13;

pub(super) struct Equations {
    system: System,
    /// The variables in the order of their elimination.
    order: Vec<usize>,
    /// The stack's matrix, with its columns in that order.
    matrix: Matrix,
    /// The positions in that order of the variables that the Hessian couples, rising.
    coupled: Vec<usize>,
    /// The products that have an unknown of their own, in rising order.
    border: Vec<usize>,
    /// Working space, kept only to save its allocation.
    entries: Vec<(usize, f64)>,
}

impl Equations {
    pub fn new(stack: &Stack, coupled: &[usize]) -> Result<Self, TooDense> {
        let mut products = stack.matrix.clone();
        // Each of a cone's two further products may touch every variable in the cone.
        for block in stack.blocks.iter().filter(|block| block.is_cone()) {
            let mut support = Vec::new();
            stack
                .matrix
                .combine_rows(block.rows.clone().map(|row| (row, 1.0)), &mut support);
            for _ in 0..2 {
                products.push_row(support.iter().map(|&(j, _)| (j, 1.0)));
            }
        }
        let pattern = Pattern::with_clique(products, coupled)?;
        let mut coupled: Vec<usize> = coupled.iter().map(|&j| pattern.positions[j]).collect();
        coupled.sort_unstable();
        Ok(Self {
            order: pattern.order.clone(),
            matrix: stack
                .matrix
                .transposed()
                .select_rows(&pattern.order)
                .transposed(),
            coupled,
            border: pattern.border.clone(),
            system: System::new(pattern),
            entries: Vec::new(),
        })
    }

    /// Builds and factors the matrix at a point with this `excess`. `blocks` come with their
    /// penalties. `doubts` say how much of each entry of the gradient may be rounding error.
    pub fn factor<'a>(
        &mut self,
        problem: &Subproblem,
        blocks: impl Iterator<Item = (&'a Block, f64)>,
        excess: &[Excess],
        doubts: &[f64],
    ) {
        self.begin(problem, doubts);
        // The cones' products are numbered after the rows', as in `new`.
        let mut next_product = self.matrix.rows();
        for (block, penalty) in blocks {
            let rows = block.rows.clone();
            // A row of an inactive block adds nothing to the matrix.
            for row in rows.clone().filter(|&row| excess[row].firmness > 0.0) {
                self.add(row, penalty * excess[row].firmness, [(row, 1.0)]);
            }
            if block.is_cone() {
                let outward = rows.clone().map(|row| (row, excess[row].outward));
                let along = rows.map(|row| (row, excess[row].along));
                self.add(next_product, penalty, outward);
                self.add(next_product + 1, (UNCANCELLED - 1.0) * penalty, along);
                next_product += 2;
            }
        }
        self.system.factor();
    }

    /// Enters the Hessian. Each border unknown gets an equation that ties it to nothing, which
    /// stands unless its product is added.
    fn begin(&mut self, problem: &Subproblem, doubts: &[f64]) {
        for (position, &j) in self.order.iter().enumerate() {
            self.system
                .begin(position, problem.diagonal[j], 0.0, doubts[j]);
        }
        for index in 0..self.border.len() {
            self.system.begin(self.order.len() + index, -1.0, 0.0, 0.0);
        }
        let Some(hessian) = problem.dense else {
            return;
        };
        for (index, &position) in self.coupled.iter().enumerate() {
            let column = hessian.column(self.order[position]);
            let later = self.coupled[index + 1..].iter();
            self.entries.clear();
            self.entries
                .extend(later.map(|&other| (other, column[self.order[other]])));
            self.system.add_below(position, 1.0, &self.entries);
        }
    }

    /// Adds weight·v·vᵀ as the product with this number. v is Σ factor·row over `rows`.
    fn add(&mut self, product: usize, weight: f64, rows: impl IntoIterator<Item = (usize, f64)>) {
        self.matrix.combine_rows(rows, &mut self.entries);
        let Ok(index) = self.border.binary_search(&product) else {
            return self.system.add_product(weight, &self.entries);
        };
        let unknown = self.order.len() + index;
        // Eliminating z from vᵀ·move − z/w = 0 gives back the product w·v·vᵀ.
        self.system.begin(unknown, -1.0 / weight, 0.0, 0.0);
        for &(position, entry) in &self.entries {
            self.system.add_below(position, entry, &[(unknown, 1.0)]);
        }
    }

    /// The Newton decrement that the gradient's rounding error alone could cause.
    pub fn noise(&self) -> f64 {
        self.system.doubtful_energy()
    }

    /// Solves the equations for this right-hand side, with the last factors.
    pub fn solve(&self, right: &[f64]) -> Vec<f64> {
        let mut values: Vec<f64> = self.order.iter().map(|&j| right[j]).collect();
        // The border's equations have a right-hand side of zero, and their unknowns are dropped.
        values.resize(self.order.len() + self.border.len(), 0.0);
        self.system.substitute(&mut values);
        let mut solution = vec![0.0; right.len()];
        for (&j, value) in self.order.iter().zip(values) {
            solution[j] = value;
        }
        solution
    }
}
