//! Finds the direction in which a cluster's multipliers move.
//!
//! The multiplier of a range must not pass through zero, where its row is released. So the Newton
//! equations hold only some of the cluster's rows to their bounds, and the multipliers of the
//! others head straight for zero.

use super::{DISAGREEMENT, Lists, Row, Solver, Variable};

/// If a full step would release at most this many rows, they are released one in each step.
const FEW_RELEASES: usize = 2;
/// A row whose free variables are all in the border would have a zero pivot. So this share of what
/// those variables would add to the diagonal stays there, as damping.
const BORDER_DAMPING: f64 = 1e-8;
/// Damping shortens the steps. So a row that has a pivot of its own is damped by at most this share
/// of that pivot.
const SHARE_OF_PIVOT: f64 = 1e-4;
/// No row is damped by less than this share of what its border variables would add, since rounding
/// would then spoil the steps.
const LEAST_BORDER_DAMPING: f64 = 1e-13;

/// What is added to a row's `pivot`, given the `compliance` that its border variables would add.
fn border_damping(pivot: f64, compliance: f64) -> f64 {
    let most = BORDER_DAMPING * compliance;
    match pivot > 0.0 {
        true => (SHARE_OF_PIVOT * pivot)
            .max(LEAST_BORDER_DAMPING * compliance)
            .min(most),
        false => most,
    }
}

impl Solver {
    /// Finds Newton's direction, such that no multiplier takes the wrong sign at once.
    ///
    /// A step ends where the first multiplier reaches zero. If many would reach it, releasing them
    /// one by one takes as many steps. They are then all released together, provided that this
    /// promises a larger gain.
    pub(super) fn find_direction(&mut self) {
        self.solve_releasing(Row::would_turn_wrong);
        let releases = self
            .lists
            .cluster
            .iter()
            .filter(|&&row| self.rows[row].release() < 1.0);
        if releases.count() > FEW_RELEASES {
            let promise = self.promise();
            self.solve_releasing(|row| row.would_turn_wrong() || row.release() < 1.0);
            if self.promise() <= promise {
                // The first direction was better. It has been overwritten, so it is found again.
                self.solve_releasing(Row::would_turn_wrong);
            }
        }
    }

    /// The dual function's slope along the direction, and the length at which a row is first
    /// released.
    pub(super) fn slope_and_longest(&self) -> (f64, f64) {
        let rows = self.lists.cluster.iter().map(|&row| &self.rows[row]);
        rows.fold((0.0, f64::INFINITY), |(slope, longest), row| {
            (
                slope + row.direction * row.excess,
                row.release().min(longest),
            )
        })
    }

    /// What the dual function would gain along the direction, if it kept its slope.
    fn promise(&self) -> f64 {
        let (slope, longest) = self.slope_and_longest();
        slope * longest.min(1.0)
    }

    /// Solves the Newton equations, takes out the rows that `is_released` picks, and repeats until
    /// it picks none. The multipliers of those rows reach zero at a full step.
    fn solve_releasing(&mut self, is_released: impl Fn(&Row) -> bool) {
        self.lists.held.clone_from(&self.lists.cluster);
        self.lists
            .free
            .iter()
            .for_each(|&j| self.variables[j].push = 0.0);
        // Releasing a row changes the directions of the others, which may release further rows.
        // Each turn but the last takes out at least one row, so the loop ends.
        loop {
            self.solve_newton_equations();
            let before = self.lists.held.len();
            self.lists.held.retain(|&index| {
                let row = &mut self.rows[index];
                if !is_released(row) {
                    return true;
                }
                // This row's change is settled, so it enters the other rows' equations as a known
                // push.
                row.direction = -row.multiplier;
                self.matrix
                    .row(index)
                    .for_each(|(j, entry)| self.variables[j].push += entry * row.direction);
                false
            });
            if self.lists.held.len() == before {
                return;
            }
        }
    }

    /// Solves G W Gᵀ·direction = excess − G W·push for the rows that are held. The variables'
    /// `push` is what the released rows contribute to Gᵀ·direction.
    pub(super) fn solve_newton_equations(&mut self) {
        let Lists {
            held,
            free,
            entries,
            ..
        } = &mut self.lists;
        // The stamp marks the rows that are held, so that each column can be cut down to them.
        self.stamp += 1;
        for &index in held.iter() {
            let row = &mut self.rows[index];
            row.solved_at = self.stamp;
            self.system
                .begin(index, 0.0, row.excess, DISAGREEMENT * row.tolerance);
        }
        let row_count = held.len();
        // G W Gᵀ is the sum of one outer product for each free variable.
        for &j in free.iter() {
            let Variable {
                sensitivity,
                border,
                push,
                ..
            } = self.variables[j];
            entries.clear();
            entries.extend(
                self.columns
                    .row(j)
                    .filter(|&(row, _)| self.rows[row].solved_at == self.stamp),
            );
            let Some(unknown) = border else {
                for &(row, entry) in entries.iter() {
                    self.system.add_right(row, -entry * sensitivity * push);
                }
                self.system.add_product(sensitivity, entries);
                continue;
            };
            // A border variable's unknown is how far the variable falls in all, so its push goes
            // into its own equation. Were the push entered in the rows, the fall would be a small
            // difference of two large numbers.
            self.system.begin(unknown, -1.0 / sensitivity, -push, 0.0);
            held.push(unknown);
            for &(row, entry) in entries.iter() {
                self.rows[row].border_compliance += sensitivity * entry * entry;
                self.system.add_below(row, entry, &[(unknown, 1.0)]);
            }
        }
        for &index in &held[..row_count] {
            let compliance = std::mem::take(&mut self.rows[index].border_compliance);
            let damping = border_damping(self.system.diagonal(index), compliance);
            self.system.add_product(damping, &[(index, 1.0)]);
            // A row with no free variable steps as if all its variables were free. The line search
            // then finds the right length.
            if self.system.diagonal(index) == 0.0 {
                let compliance = self
                    .matrix
                    .row(index)
                    .map(|(j, entry)| entry * entry / self.variables[j].curvature);
                self.system.add_product(
                    compliance.sum::<f64>().max(f64::MIN_POSITIVE),
                    &[(index, 1.0)],
                );
            }
        }
        // The border's unknowns joined the list for this solve only.
        held[row_count..].sort_unstable();
        self.system.solve(held);
        held.truncate(row_count);
        held.iter()
            .for_each(|&row| self.rows[row].direction = self.system.solution(row));
    }
}
