//! What a problem may still take of the limits on memory and work, over all its nodes.

use qdpj_core::cost::{HessianSize, Terms};
use qdpj_core::limits;
use qdpj_core::matrix::Matrix;

use crate::document::Table;
use crate::text::Result;

/// It is charged before the numbers are allocated, or the work is done.
pub(crate) struct Budget {
    numbers: usize,
    products: u64,
}

impl Default for Budget {
    fn default() -> Self {
        Self {
            numbers: limits::NUMBERS,
            products: limits::HESSIAN_PRODUCTS,
        }
    }
}

impl Budget {
    pub fn charge(&mut self, table: &Table, numbers: usize) -> Result<()> {
        if numbers > self.numbers {
            return Err(table.error(format!(
                "the problem holds more than the limit of {} numbers; use fewer rows, variables \
                 or nodes",
                limits::NUMBERS
            )));
        }
        self.numbers -= numbers;
        Ok(())
    }

    pub fn charge_products(&mut self, table: &Table, products: u64) -> Result<()> {
        if products > self.products {
            return Err(table.error(format!(
                "forming CᵀC for the least squares takes more than the limit of {:e} \
                 multiplications; give `quadratic` and `linear` instead, or use fewer rows, \
                 variables or nodes",
                limits::HESSIAN_PRODUCTS
            )));
        }
        self.products -= products;
        Ok(())
    }

    /// Charges a node's matrices. Those of the cost count as their dense Hessian, if that is
    /// larger.
    pub fn charge_matrices(&mut self, node: &Table, terms: &Terms) -> Result<()> {
        let of_cost = terms.quadratic.as_ref().map_or(0, stored)
            + terms
                .least_squares
                .as_ref()
                .map_or(0, |term| stored(&term.c));
        let of_constraints = terms
            .constraints
            .as_ref()
            .map_or(0, |rows| stored(&rows.matrix));
        self.charge(node, of_cost + of_constraints)?;
        // With more variables no Hessian is formed: validation refuses them, with a better remedy.
        if terms.variables() > limits::DENSE_VARIABLES {
            return Ok(());
        }
        let hessian = HessianSize::of(terms);
        self.charge(node, hessian.numbers.saturating_sub(of_cost))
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

fn stored(matrix: &Matrix) -> usize {
    matrix.nonzeros() + matrix.rows()
}
