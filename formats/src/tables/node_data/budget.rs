//! Limits the memory and the work that all nodes of a problem take together.
//!
//! A limit on each file is not enough. Thousands of nodes can name the same large file, and one
//! number in the text can stand for a long vector. So each node is charged to a common [`Budget`]
//! while it is read, and the problem is refused as soon as the total passes a limit.

use qdpj_core::cost::{HessianSize, Terms};
use qdpj_core::limits;
use qdpj_core::matrix::Matrix;

use super::NodeData;
use crate::document::Table;
use crate::text::Result;

/// Each variable takes this many numbers whatever the cost is, one in each vector of the terms.
const NUMBERS_PER_VARIABLE: usize = 6;

/// What the nodes have been charged so far.
#[derive(Debug, Default, PartialEq)]
pub(crate) struct Budget {
    /// How many numbers the nodes store.
    numbers: usize,
    /// How many multiplications it takes to form the nodes' Hessians.
    products: u64,
}

impl Budget {
    /// Returns what reading these nodes would have charged. A test keeps the two counts equal.
    pub fn of<'a>(nodes: impl IntoIterator<Item = &'a NodeData>) -> Self {
        let mut budget = Self::default();
        for NodeData { a, terms, .. } in nodes {
            let hessian = HessianSize::of(terms);
            let is_formed = terms.variables() <= limits::DENSE_VARIABLES;
            let cones = terms.cones.as_ref();
            budget.numbers += a.rows()
                + of_variables(a)
                + cones.map_or(0, |cones| of_cones(&cones.matrix))
                + of_constraints(terms)
                + of_cost(terms).max(if is_formed { hessian.numbers } else { 0 });
            budget.products += if is_formed { hessian.products } else { 0 };
        }
        budget
    }

    /// Takes a node's charges back, before its changed data is read.
    pub fn refund(&mut self, data: &NodeData) {
        let taken = Self::of([data]);
        self.numbers = self.numbers.saturating_sub(taken.numbers);
        self.products = self.products.saturating_sub(taken.products);
    }

    /// Charges A_i, and the vectors that have an entry for each of its columns.
    pub fn charge_variables(&mut self, node: &Table, a: &Matrix) -> Result<()> {
        self.charge(node, of_variables(a))
    }

    pub fn charge_cones(&mut self, table: &Table, matrix: &Matrix) -> Result<()> {
        self.charge(table, of_cones(matrix))
    }

    /// Charges some numbers. If they pass the limit, the error points at `table`.
    pub fn charge(&mut self, table: &Table, numbers: usize) -> Result<()> {
        if self.numbers + numbers > limits::NUMBERS && !table.source.is_stored {
            return Err(table.error(format!(
                "the problem holds more than the limit of {} numbers; use fewer rows, variables \
                 or nodes",
                limits::NUMBERS
            )));
        }
        self.numbers += numbers;
        Ok(())
    }

    pub fn charge_products(&mut self, table: &Table, products: u64) -> Result<()> {
        if self.products.saturating_add(products) > limits::HESSIAN_PRODUCTS
            && !table.source.is_stored
        {
            return Err(table.error(format!(
                "forming CᵀC for the least squares takes more than the limit of {:e} \
                 multiplications; give `quadratic` and `linear` instead, or use fewer rows, \
                 variables or nodes",
                limits::HESSIAN_PRODUCTS
            )));
        }
        self.products += products;
        Ok(())
    }

    /// Charges the matrices of a node's cost and local rows. The cost counts as its dense Hessian,
    /// if that is larger than its matrices.
    pub fn charge_matrices(&mut self, node: &Table, terms: &Terms) -> Result<()> {
        self.charge(node, of_cost(terms) + of_constraints(terms))?;
        // With more variables, no dense Hessian is formed. A node that would need one is refused by
        // the validation of its terms, which gives a better remedy.
        if terms.variables() > limits::DENSE_VARIABLES {
            return Ok(());
        }
        let hessian = HessianSize::of(terms);
        // The cost's matrices were charged above, so only the Hessian's excess over them is added.
        self.charge(node, hessian.numbers.saturating_sub(of_cost(terms)))
            .map_err(|_| {
                node.error(format!(
                    "this node's Hessian is {0} × {0}, with which the problem holds more than the \
                     limit of {1} numbers; couple fewer variables by `quadratic` or \
                     `least_squares`, or use fewer nodes",
                    terms.variables(),
                    limits::NUMBERS
                ))
            })?;
        self.charge_products(node, hessian.products)
    }
}

fn of_variables(a: &Matrix) -> usize {
    NUMBERS_PER_VARIABLE * a.columns() + a.nonzeros()
}

/// Counts the cones' matrix, and the offset of each of its rows.
fn of_cones(matrix: &Matrix) -> usize {
    stored(matrix) + matrix.rows()
}

fn of_cost(terms: &Terms) -> usize {
    let least_squares = terms.least_squares.as_ref();
    terms.quadratic.as_ref().map_or(0, stored) + least_squares.map_or(0, |term| stored(&term.c))
}

fn of_constraints(terms: &Terms) -> usize {
    let rows = terms.constraints.as_ref();
    rows.map_or(0, |rows| stored(&rows.matrix))
}

/// Counts a sparse matrix: its entries, and the start of each row.
fn stored(matrix: &Matrix) -> usize {
    matrix.nonzeros() + matrix.rows()
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use super::*;
    use crate::document;
    use crate::text::Source;

    #[test]
    fn a_stored_node_counts_for_what_reading_it_has_charged() {
        let text = "a = [[1, 0, 2], [0, 1, 1]]
            quadratic = [[2, 1, 0], [1, 2, 0], [0, 0, 1]]
            least_squares = { c = [[1, 2, 3]], e = 1 }
            constraints = { matrix = [[1, 1, 0]], upper = 4 }
            cones = { kind = 'second_order', matrix = [[0, 0, 1], [1, 0, 0]] }";
        let source = Source::standing_for(Path::new("node"), text.into());
        let mut charged = Budget::default();
        let data = document::parse(&source, |node| NodeData::read(&node, 2, &mut charged));
        assert_eq!(Budget::of([&data.unwrap()]), charged);
    }
}
