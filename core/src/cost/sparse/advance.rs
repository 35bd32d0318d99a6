//! Moves a cluster's multipliers along their direction, and its variables with them.

use super::line::{self, Line};
use super::{Solver, Variable};
use crate::terms::{Terms, separable};

impl Solver {
    /// Moves the cluster's multipliers along their direction for as long as the dual function
    /// rises, but no further than to the first release of a row.
    pub(super) fn advance(&mut self, terms: &Terms, pass: u64) {
        self.push_variables();
        let (slope, longest) = self.slope_and_longest();
        let path = Path {
            terms,
            variables: &self.variables,
            pushed: &self.lists.pushed,
            first_slope: slope,
        };
        // Only rounding or a singular system gives a direction that does not rise. The cluster then
        // stays where it is.
        let length = if slope > 0.0 {
            line::search(&path, slope, longest, &mut self.lists.kinks)
        } else {
            0.0
        };
        if !(length > 0.0 && length.is_finite()) {
            return;
        }
        for &index in &self.lists.cluster {
            let row = &mut self.rows[index];
            // A released multiplier must be exactly zero, or its row would go on working.
            row.multiplier = if length >= row.release() {
                0.0
            } else {
                row.multiplier + length * row.direction
            };
            row.queue(index, pass, &mut self.lists.stale);
        }
        for &j in &self.lists.pushed {
            let variable = &mut self.variables[j];
            let before = variable.x;
            // The right-hand side is updated, and not computed anew from y. That keeps changes that
            // are below the last digit of y.
            variable.rhs = variable.rhs.plus(-length * variable.push);
            (variable.x, variable.sensitivity) =
                separable::minimize(terms, j, variable.curvature, variable.rhs);
            // A variable that stays at its bound changes no row, so its other rows need no new
            // measure.
            if variable.x != before && std::mem::replace(&mut variable.moved_at, pass) != pass {
                self.lists.moved.push(j);
            }
        }
    }

    /// Computes Gᵀ·direction, and lists the variables that it touches.
    fn push_variables(&mut self) {
        self.stamp += 1;
        self.lists.pushed.clear();
        for &index in &self.lists.cluster {
            let row = &self.rows[index];
            for (j, entry) in self.matrix.row(index) {
                let variable = &mut self.variables[j];
                // Several rows may share the variable, so its push is cleared only at the first
                // visit.
                if std::mem::replace(&mut variable.pushed_at, self.stamp) != self.stamp {
                    variable.push = 0.0;
                    self.lists.pushed.push(j);
                }
                variable.push += entry * row.direction;
            }
        }
    }
}

/// The dual function along a cluster's direction.
struct Path<'a> {
    terms: &'a Terms,
    variables: &'a [Variable],
    pushed: &'a [usize],
    first_slope: f64,
}

impl Line for Path<'_> {
    fn slope(&self, length: f64) -> (f64, f64) {
        let (mut change, mut steepness) = (0.0, 0.0);
        for &j in self.pushed {
            let Variable {
                curvature,
                rhs,
                push,
                x: before,
                ..
            } = self.variables[j];
            let (x, sensitivity) =
                separable::minimize(self.terms, j, curvature, rhs.plus(-length * push));
            change += push * (x - before);
            steepness += push * push * sensitivity;
        }
        // The slope is directionᵀ·excess. It is found from the moves of x, since the rows' sums
        // would cancel against their bounds.
        (self.first_slope + change, steepness)
    }

    fn kinks(&self, lengths: &mut Vec<f64>) {
        for &j in self.pushed {
            let Variable {
                curvature,
                rhs,
                push,
                ..
            } = self.variables[j];
            lengths.extend(
                // The right-hand side falls by `push` per unit of length. A push of zero gives no
                // finite length, and the search drops those.
                separable::kinks(self.terms, j, curvature, rhs).map(|change| -change / push),
            );
        }
    }
}
