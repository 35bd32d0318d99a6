//! What a dense Hessian takes, which may be far more than the terms that it is made from.

use super::Terms;

/// The room and the work for the Hessian of a node's quadratic and least-squares terms.
#[derive(Clone, Copy, Debug, Default)]
pub struct HessianSize {
    /// Its entries.
    pub numbers: usize,
    /// The multiplications that form CᵀC.
    pub products: u64,
}

impl HessianSize {
    /// It is known without forming the Hessian. A diagonal one counts as nothing.
    pub fn of(terms: &Terms) -> Self {
        if terms.is_diagonal() {
            return Self::default();
        }
        let fits = terms.least_squares.iter().map(|term| &term.c);
        let row_lengths = fits.flat_map(|c| (0..c.rows()).map(|row| c.row(row).len() as u64));
        Self {
            numbers: terms.variables().saturating_pow(2),
            products: row_lengths.map(|length| length * length).sum(),
        }
    }
}
