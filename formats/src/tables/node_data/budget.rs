//! What a problem may still take of the limits on memory and work, over all its nodes.

use qdpj_core::cost::{HessianSize, Terms};
use qdpj_core::limits;
use qdpj_core::matrix::Matrix;

use super::NodeData;
use crate::document::Table;
use crate::text::Result;

/// The numbers that each variable takes whatever the cost: one in each vector of its terms.
const NUMBERS_PER_VARIABLE: usize = 6;

/// What has been taken so far. It is charged before the numbers are allocated, or the work is done.
#[derive(Debug, Default, PartialEq)]
pub(crate) struct Budget {
    numbers: usize,
    products: u64,
}

impl Budget {
    /// What reading these nodes has charged.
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

    /// Gives back what a node has taken.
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

    /// Charges a node's matrices. Those of the cost count as their dense Hessian, if that is
    /// larger.
    pub fn charge_matrices(&mut self, node: &Table, terms: &Terms) -> Result<()> {
        self.charge(node, of_cost(terms) + of_constraints(terms))?;
        // With more variables no Hessian is formed: validation refuses them, with a better remedy.
        if terms.variables() > limits::DENSE_VARIABLES {
            return Ok(());
        }
        let hessian = HessianSize::of(terms);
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

/// Each row has an offset too.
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
    fn a_node_that_stands_counts_for_what_reading_it_has_charged() {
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
