//! The derivative of the last step, which Newton's method on the prices needs.
//!
//! Under a further pull v, the free variables move by W(v − Gᵀd), where d keeps the working rows at
//! their bounds. Only the clusters that v touches are solved, so a response stays sparse.

use super::Solver;
use crate::matrix::Matrix;

impl Solver {
    /// See [`Cost::responses`](crate::Cost::responses).
    pub fn responses(&mut self, directions: &Matrix) -> Matrix {
        for row in &mut self.rows {
            // Rows that depend on each other cannot disagree about staying where they are.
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

    fn respond(
        &mut self,
        direction: impl Iterator<Item = (usize, f64)> + Clone,
        moves: &mut Vec<(usize, f64)>,
    ) {
        self.stamp += 1;
        let pass = self.stamp;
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
