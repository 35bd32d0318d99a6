//! The derivative of the last step, which Newton's method on the prices needs.
//!
//! If the right-hand side changes by v, the free variables move by W(v − Gᵀd). The change d of the
//! multipliers keeps the working rows at their bounds, so it solves G W Gᵀ·d = G W v. Only the
//! clusters that v touches are solved, so a response stays sparse.

use super::Solver;
use crate::matrix::Matrix;

impl Solver {
    /// [`Cost::responses`](crate::Cost::responses), for the solution that this solver found last.
    pub fn responses(&mut self, directions: &Matrix) -> Matrix {
        for row in &mut self.rows {
            // Every row is to stay where it is. Rows that depend on each other cannot disagree
            // about that, so the infinite tolerance leaves the dependent ones out.
            row.excess = 0.0;
            row.tolerance = f64::INFINITY;
        }
        for variable in &mut self.variables {
            variable.push = 0.0;
        }
        let mut responses = Matrix::with_columns(directions.columns());
        let mut moves = Vec::new();
        for index in 0..directions.rows() {
            self.respond(directions.row(index), &mut moves);
            moves.sort_unstable_by_key(|&(j, _)| j);
            responses.push_row(moves.drain(..));
        }
        responses
    }

    /// Appends to `moves` each variable's response to one direction.
    fn respond(
        &mut self,
        direction: impl Iterator<Item = (usize, f64)> + Clone,
        moves: &mut Vec<(usize, f64)>,
    ) {
        self.stamp += 1;
        let pass = self.stamp;
        // A push is a fall of the right-hand side. All are entered before any cluster is solved,
        // since a cluster is solved only once.
        for (j, amount) in direction.clone() {
            self.variables[j].push = -amount;
        }
        for (j, amount) in direction.clone() {
            let sensitivity = self.variables[j].sensitivity;
            let mut rows = self.columns.row(j).map(|(row, _)| row);
            let holder = rows.find(|&row| self.rows[row].is_working);
            drop(rows);
            match holder {
                _ if sensitivity == 0.0 => {}
                // No working row holds this variable, so it moves alone.
                None => moves.push((j, sensitivity * amount)),
                Some(row) if self.rows[row].clustered_at == pass => {}
                Some(row) => self.respond_in_cluster(row, pass, moves),
            }
        }
        for (j, _) in direction {
            self.variables[j].push = 0.0;
        }
    }

    fn respond_in_cluster(&mut self, seed: usize, pass: u64, moves: &mut Vec<(usize, f64)>) {
        self.gather_cluster(seed, pass);
        self.lists.held.clone_from(&self.lists.cluster);
        self.solve_newton_equations();
        for &j in &self.lists.free {
            // A border variable's unknown is how far it falls.
            if let Some(unknown) = self.variables[j].border {
                moves.push((j, -self.system.solution(unknown)));
                continue;
            }
            let mut push = self.variables[j].push;
            for (row, entry) in self.columns.row(j) {
                if self.rows[row].is_working {
                    push += entry * self.rows[row].direction;
                }
            }
            moves.push((j, -self.variables[j].sensitivity * push));
        }
    }
}
