//! The direction in which a cluster's multipliers move.

use super::{DISAGREEMENT, Lists, Row, Solver, Variable};

/// Up to this many rows of a cluster are released one to a step.
const FEW_RELEASES: usize = 2;
/// The share of a border variable's curvature that stays in its rows, to keep their pivots
/// positive.
const BORDER_DAMPING: f64 = 1e-8;

impl Solver {
    /// Newton's direction, which gives no multiplier the wrong sign at once.
    ///
    /// A step ends where the first multiplier reaches zero. If many would, it is better to let all
    /// of them go in one step, provided that this promises more.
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
                self.solve_releasing(Row::would_turn_wrong);
            }
        }
    }

    /// The dual function's slope along the direction, and the length at which a row is first
    /// released.
    pub(super) fn slope_and_reach(&self) -> (f64, f64) {
        let rows = self.lists.cluster.iter().map(|&row| &self.rows[row]);
        rows.fold((0.0, f64::INFINITY), |(slope, reach), row| {
            (slope + row.direction * row.excess, row.release().min(reach))
        })
    }

    /// What the dual function would gain along the direction, if it kept its slope.
    fn promise(&self) -> f64 {
        let (slope, reach) = self.slope_and_reach();
        slope * reach.min(1.0)
    }

    /// Solves the Newton equations, again and again while there are rows to release. The
    /// multipliers of those go straight to zero.
    fn solve_releasing(&mut self, is_released: impl Fn(&Row) -> bool) {
        self.lists.held.clone_from(&self.lists.cluster);
        self.lists
            .free
            .iter()
            .for_each(|&j| self.variables[j].push = 0.0);
        loop {
            self.solve_newton_equations();
            let before = self.lists.held.len();
            self.lists.held.retain(|&index| {
                let row = &mut self.rows[index];
                if !is_released(row) {
                    return true;
                }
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

    /// G W Gᵀ·direction = excess, for the rows that are held, after the push of those released.
    pub(super) fn solve_newton_equations(&mut self) {
        let Lists {
            held,
            free,
            entries,
            ..
        } = &mut self.lists;
        self.stamp += 1;
        for &index in held.iter() {
            let row = &mut self.rows[index];
            row.solved_at = self.stamp;
            self.system
                .begin(index, 0.0, row.excess, DISAGREEMENT * row.tolerance);
        }
        let row_count = held.len();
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
            entries
                .iter()
                .for_each(|&(row, entry)| self.system.add_right(row, -entry * sensitivity * push));
            let Some(unknown) = border else {
                self.system.add_product(sensitivity, entries);
                continue;
            };
            self.system.begin(unknown, -1.0 / sensitivity, 0.0, 0.0);
            held.push(unknown);
            for &(row, entry) in entries.iter() {
                self.system
                    .add_product(BORDER_DAMPING * sensitivity, &[(row, entry)]);
                self.system.add_below(row, entry, &[(unknown, 1.0)]);
            }
        }
        for &index in &held[..row_count] {
            // A row with no free variable steps as if all were free. The line search goes on from
            // there.
            if self.system.is_empty(index) {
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
        held[row_count..].sort_unstable();
        self.system.solve(held);
        held.truncate(row_count);
        held.iter()
            .for_each(|&row| self.rows[row].direction = self.system.solution(row));
    }
}
