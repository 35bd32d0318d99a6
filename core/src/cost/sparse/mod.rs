//! The local step of a separable cost under sparse local rows l ≤ Gx ≤ u, such as ramp limits or a
//! state of charge: Newton's method on the dual.
//!
//! Given the rows' multipliers y, each variable has a closed form x_j(y), with the right-hand side
//! rhs − Gᵀy. The dual function of y is concave. Its gradient is the rows' *excess*: Gx(y) less the
//! bound that each multiplier presses on. A Newton step therefore solves
//!
//! ```text
//! G W Gᵀ · direction = excess,    W = diag(dx_j / d rhs_j)
//! ```
//!
//! over the *working* rows, which are equalities, are violated, or have a multiplier. W is zero for
//! a variable at a bound or kink. Such variables cut the matrix into *clusters*, such as the hours
//! between two in which a battery is full. A pass over the rows does the following:
//!
//! 1. It measures the rows whose variables have moved, and ends the search if none is off.
//! 2. It gathers the cluster of each row that is off.
//! 3. It solves that cluster's Newton equations (`direction.rs`), by a sparse factorization
//!    (`system.rs`) in an order that was chosen once (`pattern.rs`).
//! 4. It moves the cluster's multipliers along the direction (`advance.rs`), by a length that an
//!    exact line search finds (`line.rs`).
//!
//! Each cluster takes a step of its own length, and clusters that hold are never factored. So the
//! time is linear in the number of periods, and short when y starts from the last step. A
//! checkpoint holds y, so a resumed run has the same bits. A variable in very many rows, such as a
//! peak, is kept out of the product G W Gᵀ, which it would make dense.
//!
//! `response.rs` differentiates the solution, with the same equations.

mod advance;
mod direction;
mod line;
mod pattern;
mod response;
mod system;

use super::subproblem::Subproblem;
use crate::matrix::{Matrix, max_norm};
use crate::sizes;
use crate::terms::separable::{self, Rhs};
use crate::terms::{Constraints, Terms};
pub(super) use pattern::Pattern;
pub(crate) use pattern::TooDense;
pub(super) use system::System;

/// A pass takes one Newton step in each cluster. After this many, Clarabel is likely to be quicker.
const PASSES: usize = 300;
/// A row holds if it is within this share of its terms.
const HOLDS: f64 = 1e-13;
/// A row whose own terms vanish holds within this share of its natural size.
const ROUND_OFF: f64 = 1e-14;
/// Rows that depend on each other may disagree by this many times what one row may be off.
const DISAGREEMENT: f64 = 100.0;
/// Where the rows cannot be met exactly, they must be within this share of their size.
const ACCEPTABLE: f64 = 1e-9;

/// A node's local rows, analysed once. Only the multipliers carry over from step to step.
pub(super) struct Solver {
    /// G, with its rows in the order of their elimination. The solver numbers rows in that order.
    matrix: Matrix,
    /// The transpose of `matrix`.
    columns: Matrix,
    /// Each row's index in the user's order.
    order: Vec<usize>,
    rows: Vec<Row>,
    variables: Vec<Variable>,
    system: System,
    /// The largest share of its natural size that any variable has had in this step, up to one.
    /// Natural sizes may be blind guesses, so tolerances use only this share of them.
    fill: f64,
    /// The largest Σ_j |G_rj·x_j| that any row has had in this step.
    largest_size: f64,
    /// A counter that rises with each traversal. A row or variable has been visited if it bears the
    /// present stamp, so no marks need clearing, which would take time for every row.
    stamp: u64,
    lists: Lists,
}

#[derive(Clone, Default)]
struct Row {
    lower: f64,
    upper: f64,
    natural_size: f64,
    /// Positive if it presses on the upper bound, and negative if on the lower.
    multiplier: f64,
    /// The row's sum less the bound that it is held to. It is zero if within the tolerance.
    excess: f64,
    tolerance: f64,
    /// Whether the row takes part in the Newton equations.
    is_working: bool,
    /// The change of its multiplier in a full Newton step.
    direction: f64,
    /// Σ entry²·sensitivity over its free border variables, while its equation is set up.
    border_compliance: f64,
    /// The stamps at which it last joined a cluster, a system of equations and the stale rows.
    clustered_at: u64,
    solved_at: u64,
    queued_at: u64,
}

#[derive(Clone, Default)]
struct Variable {
    natural_size: f64,
    /// The index of its own unknown, if it is in the [`Pattern`]'s border.
    border: Option<usize>,
    curvature: f64,
    /// Its entry of rhs − Gᵀy.
    rhs: Rhs,
    x: f64,
    /// dx/d(rhs), which is its entry of W. The variable is *free* unless this is zero.
    sensitivity: f64,
    /// Its entry of Gᵀ·direction: how far its right-hand side falls in a full step.
    push: f64,
    /// The stamps at which it last joined the lists `free`, `pushed` and `moved`.
    clustered_at: u64,
    pushed_at: u64,
    moved_at: u64,
}

/// Work lists. They are kept between steps only to save their allocation.
#[derive(Default)]
struct Lists {
    /// The rows whose excess is out of date.
    stale: Vec<usize>,
    /// The variables that have moved in this pass.
    moved: Vec<usize>,
    /// The rows of the present cluster, in rising order.
    cluster: Vec<usize>,
    /// Those of its rows that the Newton step holds to their bounds.
    held: Vec<usize>,
    /// The cluster's free variables.
    free: Vec<usize>,
    /// All variables in the cluster's rows, free or not.
    pushed: Vec<usize>,
    entries: Vec<(usize, f64)>,
    kinks: Vec<f64>,
}

impl Row {
    /// Lists the row as stale, at most once in a pass.
    fn queue(&mut self, index: usize, pass: u64, stale: &mut Vec<usize>) {
        if std::mem::replace(&mut self.queued_at, pass) != pass {
            stale.push(index);
        }
    }

    fn is_off(&self) -> bool {
        self.excess != 0.0
    }

    /// Whether the direction would move the zero multiplier of a range to the wrong sign, so that
    /// it presses on a bound that the row does not violate.
    fn would_turn_wrong(&self) -> bool {
        self.lower < self.upper && self.multiplier == 0.0 && self.direction * self.excess <= 0.0
    }

    /// The length of step at which the multiplier of a range reaches zero, which *releases* the
    /// row. An equality's multiplier may change its sign, so it is never released.
    fn release(&self) -> f64 {
        let is_falling = self.lower < self.upper && self.multiplier * self.direction < 0.0;
        if is_falling {
            -self.multiplier / self.direction
        } else {
            f64::INFINITY
        }
    }
}

impl Variable {
    fn fill(&self) -> f64 {
        (self.x.abs() / self.natural_size).min(1.0)
    }
}

impl Solver {
    pub fn new(terms: &Terms, constraints: &Constraints) -> Result<Self, TooDense> {
        let pattern = Pattern::of(&constraints.matrix)?;
        let sizes = sizes::of_variables(terms);
        let matrix = constraints.matrix.select_rows(&pattern.order);
        let mut rows = Vec::new();
        for &row in &pattern.order {
            let entries = constraints.matrix.row(row);
            // The row's natural size is that of its smallest term that can be believed, so that one
            // loose bound does not widen its tolerance.
            let natural_size = sizes::least(entries.map(|(j, entry)| entry.abs() * sizes[j]));
            let (lower, upper) = (constraints.lower[row], constraints.upper[row]);
            rows.push(Row {
                lower,
                upper,
                natural_size,
                ..Row::default()
            });
        }
        let mut variables: Vec<Variable> = sizes
            .into_iter()
            .map(|natural_size| Variable {
                natural_size,
                ..Variable::default()
            })
            .collect();
        // The border's unknowns are numbered after the rows.
        for (index, &j) in pattern.border.iter().enumerate() {
            variables[j].border = Some(rows.len() + index);
        }
        Ok(Self {
            columns: matrix.transposed(),
            matrix,
            order: pattern.order.clone(),
            rows,
            variables,
            system: System::new(pattern),
            fill: 0.0,
            largest_size: 0.0,
            stamp: 0,
            lists: Lists::default(),
        })
    }

    /// Moves the `multipliers` towards the solution, writes the `x` that they give, and returns
    /// whether that is the solution. The Hessian must be diagonal.
    pub fn solve(&mut self, problem: &Subproblem, x: &mut [f64], multipliers: &mut [f64]) -> bool {
        self.start(problem, multipliers);
        let mut passes = 0;
        // The rows are measured first, so the test below sees the excess of the last point even
        // when the passes run out.
        while self.measure_stale_rows() && passes < PASSES {
            self.step_clusters(problem.terms);
            passes += 1;
        }
        for (x, variable) in x.iter_mut().zip(&self.variables) {
            *x = variable.x;
        }
        for (&given, row) in self.order.iter().zip(&self.rows) {
            multipliers[given] = row.multiplier;
        }
        // Rows that depend on each other may never hold to `HOLDS` together, so the final test is
        // looser.
        let credible = sizes::most_credible(self.largest_size);
        self.rows.iter().all(|row| {
            let round_off = DISAGREEMENT * ROUND_OFF * row.natural_size.min(credible);
            row.excess.abs() <= ACCEPTABLE / HOLDS * row.tolerance + round_off
        })
    }

    /// Takes over the multipliers, finds the x that they give, and marks all rows as stale.
    fn start(&mut self, problem: &Subproblem, multipliers: &[f64]) {
        for (row, &given) in self.rows.iter_mut().zip(&self.order) {
            let pressed = if multipliers[given] > 0.0 {
                row.upper
            } else {
                row.lower
            };
            // A multiplier is dropped if it is not finite, or presses on a bound that the row
            // lacks.
            row.multiplier = if (pressed + multipliers[given]).is_finite() {
                multipliers[given]
            } else {
                0.0
            };
        }
        for (j, variable) in self.variables.iter_mut().enumerate() {
            let push: f64 = self
                .columns
                .row(j)
                .map(|(row, entry)| entry * self.rows[row].multiplier)
                .sum();
            variable.curvature = problem.diagonal[j];
            variable.rhs = Rhs::new(problem.rhs[j] - push);
            (variable.x, variable.sensitivity) =
                separable::minimize(problem.terms, j, variable.curvature, variable.rhs);
        }
        self.fill = max_norm(self.variables.iter().map(Variable::fill));
        self.largest_size = 0.0;
        self.lists.stale.clear();
        self.lists.stale.extend(0..self.rows.len());
    }

    /// Computes the excess of the stale rows, and returns whether any of them is off.
    fn measure_stale_rows(&mut self) -> bool {
        let mut is_any_off = false;
        for &index in &self.lists.stale {
            let (mut sum, mut size) = (0.0, 0.0);
            for (j, entry) in self.matrix.row(index) {
                let term = entry * self.variables[j].x;
                sum += term;
                size += term.abs();
            }
            let row = &mut self.rows[index];
            // A multiplier holds its row to the bound that it presses on, even from within the
            // range. A row without one is off only outside its range.
            let bound = match row.multiplier {
                y if y > 0.0 => row.upper,
                y if y < 0.0 => row.lower,
                _ => sum.clamp(row.lower, row.upper),
            };
            self.largest_size = self.largest_size.max(size);
            let natural_size =
                (self.fill * row.natural_size).min(sizes::most_credible(self.largest_size));
            row.tolerance = HOLDS * size + ROUND_OFF * natural_size;
            // An excess within the tolerance counts as zero. Otherwise the rounding error of a
            // large row would drown the excess of a small one in the same cluster.
            row.excess = if (sum - bound).abs() <= row.tolerance {
                0.0
            } else {
                sum - bound
            };
            row.is_working = row.multiplier != 0.0 || row.lower == row.upper || row.is_off();
            is_any_off |= row.is_off();
        }
        is_any_off
    }

    /// Takes one Newton step in every cluster that has a row that is off.
    fn step_clusters(&mut self, terms: &Terms) {
        self.stamp += 1;
        let pass = self.stamp;
        // The list is taken, since the steps below fill it anew for the next pass.
        let seeds = std::mem::take(&mut self.lists.stale);
        for &seed in &seeds {
            if self.rows[seed].is_off() && self.rows[seed].clustered_at != pass {
                self.gather_cluster(seed, pass);
                // If another cluster's step has just moved one of this cluster's variables, its
                // excess is out of date, and a step now could undo the other. So it waits for the
                // next pass, in which the two may be one cluster.
                if self.has_moved(pass) {
                    self.lists
                        .cluster
                        .iter()
                        .for_each(|&row| self.rows[row].queue(row, pass, &mut self.lists.stale));
                    continue;
                }
                self.find_direction();
                self.advance(terms, pass);
            }
        }
        // A variable that has moved changes all its rows, also those outside its cluster.
        for j in self.lists.moved.drain(..) {
            self.fill = self.fill.max(self.variables[j].fill());
            for (row, _) in self.columns.row(j) {
                self.rows[row].queue(row, pass, &mut self.lists.stale);
            }
        }
    }

    /// Lists the working rows that free variables tie to the row `seed`, and those variables, by a
    /// breadth-first search.
    fn gather_cluster(&mut self, seed: usize, pass: u64) {
        let Lists { cluster, free, .. } = &mut self.lists;
        self.stamp += 1;
        cluster.clear();
        free.clear();
        cluster.push(seed);
        self.rows[seed].clustered_at = pass;
        let mut next = 0;
        while let Some(&index) = cluster.get(next) {
            next += 1;
            for (j, _) in self.matrix.row(index) {
                let variable = &mut self.variables[j];
                // A variable at a bound or kink has a zero in W, and so ties no rows together.
                if variable.sensitivity == 0.0
                    || std::mem::replace(&mut variable.clustered_at, self.stamp) == self.stamp
                {
                    continue;
                }
                free.push(j);
                for (other, _) in self.columns.row(j) {
                    let row = &mut self.rows[other];
                    if row.is_working && std::mem::replace(&mut row.clustered_at, pass) != pass {
                        cluster.push(other);
                    }
                }
            }
        }
        // The factorization needs the rows in the order of their elimination.
        cluster.sort_unstable();
    }

    /// Whether any variable in the cluster's rows has moved in this pass.
    fn has_moved(&self, pass: u64) -> bool {
        let mut variables = self
            .lists
            .cluster
            .iter()
            .flat_map(|&row| self.matrix.row(row));
        variables.any(|(j, _)| self.variables[j].moved_at == pass)
    }
}
