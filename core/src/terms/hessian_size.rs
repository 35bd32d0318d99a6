//! The memory and the work that a dense Hessian needs. They may be far more than its terms take in
//! a file, so they are checked against the limits before it is formed.

use super::Terms;

/// The size of the Hessian of a node's quadratic and least-squares terms.
#[derive(Clone, Copy, Debug, Default)]
pub struct HessianSize {
    /// The number of its entries.
    pub numbers: usize,
    /// The multiplications that form CᵀC.
    pub products: u64,
}

impl HessianSize {
    /// Finds the size without forming the Hessian. A diagonal Hessian counts as nothing.
    pub fn of(terms: &Terms) -> Self {
        if terms.is_diagonal() {
            return Self::default();
        }
        let fits = terms.least_squares.iter().map(|term| &term.c);
        // A row of C with k entries adds its outer product to CᵀC, in k² multiplications.
        let row_lengths = fits.flat_map(|c| (0..c.rows()).map(|row| c.row(row).len() as u64));
        Self {
            numbers: terms.variables().saturating_pow(2),
            products: row_lengths.map(|length| length * length).sum(),
        }
    }
}
