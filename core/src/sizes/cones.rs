//! What cones say about the natural sizes of their variables.

use super::{largest, largest_term};
use crate::terms::{Cone, Cones};

impl Cones {
    /// The sizes within which a ball of constant radius keeps a variable, as (variable, size).
    pub(super) fn limits(&self) -> Vec<(usize, f64)> {
        let mut limits = Vec::new();
        for (cone, rows) in self.blocks() {
            // The first row is the radius. It is constant if it has no entries.
            if matches!(cone, Cone::SecondOrder(_)) && self.matrix.row(rows.start).len() == 0 {
                let radius = self.offset[rows.start];
                for row in rows.filter(|&row| self.matrix.row(row).len() == 1) {
                    // |entry·x + offset| ≤ radius keeps |entry·x| within this bound.
                    let bound = radius + self.offset[row].abs();
                    limits.extend(
                        self.matrix
                            .row(row)
                            .map(|(j, entry)| (j, bound / entry.abs())),
                    );
                }
            }
        }
        limits
    }

    /// The terms under a norm, such as the misses of a fit, as (variable, entry, offset) in
    /// magnitude. Like a right-hand side, an offset hints at the size of the variables beside it.
    pub(super) fn terms_under_norms(&self) -> Vec<(usize, f64, f64)> {
        let mut terms = Vec::new();
        for (cone, rows) in self.blocks() {
            if matches!(cone, Cone::SecondOrder(_)) {
                // The first row bounds the norm. In a rotated cone the second, p − q, is part of
                // that bound too.
                let bounding_rows = 1 + usize::from(self.is_rotated(cone, rows.start));
                for row in rows.skip(bounding_rows) {
                    let offset = self.offset[row].abs();
                    terms.extend(
                        self.matrix
                            .row(row)
                            .map(|(j, entry)| (j, entry.abs(), offset)),
                    );
                }
            }
        }
        terms
    }

    /// Hints for the variables that have no size yet, as (variable, size). They come from the
    /// variables in the same cone that have one. A variable without a size mostly bounds a function
    /// of the others from above, so the point is taken to lie on the cone's surface.
    pub(super) fn hints(&self, sizes: &[f64]) -> Vec<(usize, f64)> {
        let mut hints = Vec::new();
        for (cone, rows) in self.blocks() {
            let terms = rows
                .clone()
                .map(|row| largest_term(&self.matrix, row, sizes));
            if terms.clone().all(|term| term == 0.0) {
                continue;
            }
            let offsets = self.offset[rows.clone()].iter();
            let known: Vec<f64> = terms
                .zip(offsets)
                .map(|(term, offset)| term.max(offset.abs()))
                .collect();
            let on_surface = sizes_on_surface(cone, &known, self.is_rotated(cone, rows.start));
            for (row, size) in rows.zip(on_surface) {
                let unknown = self.matrix.row(row).filter(|&(j, _)| sizes[j] == 0.0);
                hints.extend(unknown.map(|(j, entry)| (j, size / entry.abs())));
            }
        }
        hints
    }

    /// Whether a second-order cone has the form ‖(p − q, 2w)‖ ≤ p + q, which says ‖w‖² ≤ p·q.
    fn is_rotated(&self, cone: Cone, first: usize) -> bool {
        let magnitudes = |row| self.matrix.row(row).map(|(j, entry)| (j, entry.abs()));
        matches!(cone, Cone::SecondOrder(3..)) && magnitudes(first).eq(magnitudes(first + 1))
    }
}

/// The size of each entry of a point on the cone's surface, given the `known` sizes of its entries.
/// An unknown size is zero.
fn sizes_on_surface(cone: Cone, known: &[f64], is_rotated: bool) -> Vec<f64> {
    let widest = largest(known.iter().copied());
    let mut sizes = vec![widest; known.len()];
    match (cone, known) {
        (Cone::Exponential, &[r, s, t]) => sizes = vec![r.max(s), r.max(s), s.max(t)],
        (Cone::Power(alpha), &[u, v, z]) => {
            // A high power of a rough size is a wild guess. It is made only for a variable that has
            // an entry to itself, and so exists to be that power.
            let power = libm::pow;
            // The surface is u^α·v^(1−α) = |z|, which is solved for the entry that is unknown.
            match (u, v, z) {
                (0.0, _, _) => sizes[0] = z * power(z / v, (1.0 - alpha) / alpha),
                (_, 0.0, _) => sizes[1] = z * power(z / u, alpha / (1.0 - alpha)),
                (_, _, 0.0) => sizes[2] = power(u, alpha) * power(v, 1.0 - alpha),
                _ => {}
            }
        }
        (_, [sum, _, rest @ ..]) if is_rotated => {
            // In ‖w‖² ≤ p·q the rows hold 2w, and the known one of p and q gives the other.
            let root = largest(rest.iter().copied());
            sizes[..2].fill(0.25 * root * root / sum);
        }
        _ => {}
    }
    // A formula gives zero, infinity or NaN where too few entries are known.
    let or_widest = |size: f64| if size.is_normal() { size } else { widest };
    sizes.into_iter().map(or_widest).collect()
}
