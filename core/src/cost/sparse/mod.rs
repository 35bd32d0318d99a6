//! The step of a separable cost under sparse local rows, such as ramps or a state of charge.
//!
//! Given the rows' multipliers y, each variable has a closed form. So this is Newton's method on
//! the dual function of y, whose Hessian is G W Gᵀ over the free variables and the working rows.
//! Variables at their bounds cut that matrix into *clusters*, such as the hours between two in
//! which a battery is full. Each cluster takes a step of its own length, and only while it has a
//! row that is off. That keeps the time linear in the periods, and short from the last step's y.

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

/// Rounds of one Newton step in each cluster, after which Clarabel is likely to be quicker.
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
    /// G and Gᵀ, with the rows in the order of their elimination.
    matrix: Matrix,
    columns: Matrix,
    /// Each row's place in the user's order.
    order: Vec<usize>,
    rows: Vec<Row>,
    variables: Vec<Variable>,
    system: System,
    /// The largest share of its natural size that a variable has had in this step. Natural sizes
    /// may be blind guesses, so they count only that far.
    fill: f64,
    /// The largest sum of a row's terms in this step.
    largest_size: f64,
    /// Marks rows and variables as seen, without clearing the marks in between.
    stamp: u64,
    lists: Lists,
}

#[derive(Clone, Default)]
struct Row {
    lower: f64,
    upper: f64,
    natural_size: f64,
    multiplier: f64,
    /// The row's sum less the bound that it is held to, and how much of that is allowed.
    excess: f64,
    tolerance: f64,
    /// Whether the Newton step holds it to a bound.
    is_working: bool,
    /// Of its multiplier.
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
    /// Its unknown, if it is in the border.
    border: Option<usize>,
    curvature: f64,
    /// Less Gᵀy.
    rhs: Rhs,
    x: f64,
    /// dx/d(pull), which is zero at a bound.
    sensitivity: f64,
    /// Gᵀ times the direction.
    push: f64,
    /// The stamps at which it last joined the lists `free`, `pushed` and `moved`.
    clustered_at: u64,
    pushed_at: u64,
    moved_at: u64,
}

/// Kept only to save their allocation.
#[derive(Default)]
struct Lists {
    /// The rows whose excess is out of date.
    stale: Vec<usize>,
    /// The variables that have moved in this round.
    moved: Vec<usize>,
    cluster: Vec<usize>,
    /// The cluster's rows that the Newton step holds to their bounds, and its free variables.
    held: Vec<usize>,
    free: Vec<usize>,
    pushed: Vec<usize>,
    entries: Vec<(usize, f64)>,
    kinks: Vec<f64>,
}

impl Row {
    fn queue(&mut self, index: usize, pass: u64, stale: &mut Vec<usize>) {
        if std::mem::replace(&mut self.queued_at, pass) != pass {
            stale.push(index);
        }
    }

    fn is_off(&self) -> bool {
        self.excess != 0.0
    }

    /// Whether the multiplier would leave zero towards a bound that the row does not press on.
    fn would_turn_wrong(&self) -> bool {
        self.lower < self.upper && self.multiplier == 0.0 && self.direction * self.excess <= 0.0
    }

    /// The length of step at which the multiplier of a range reaches zero.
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

    /// Minimizes ½ Σ curvature·x² − pullᵀx plus the nonsmooth terms, from `multipliers`, and leaves
    /// the new ones there. Returns whether `x` is the solution.
    pub fn solve(&mut self, problem: &Subproblem, x: &mut [f64], multipliers: &mut [f64]) -> bool {
        self.start(problem, multipliers);
        let mut passes = 0;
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
        let credible = sizes::most_credible(self.largest_size);
        self.rows.iter().all(|row| {
            let round_off = DISAGREEMENT * ROUND_OFF * row.natural_size.min(credible);
            row.excess.abs() <= ACCEPTABLE / HOLDS * row.tolerance + round_off
        })
    }

    fn start(&mut self, problem: &Subproblem, multipliers: &[f64]) {
        for (row, &given) in self.rows.iter_mut().zip(&self.order) {
            let pressed = if multipliers[given] > 0.0 {
                row.upper
            } else {
                row.lower
            };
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

    /// Returns whether any of them is off.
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
            let bound = match row.multiplier {
                y if y > 0.0 => row.upper,
                y if y < 0.0 => row.lower,
                _ => sum.clamp(row.lower, row.upper),
            };
            self.largest_size = self.largest_size.max(size);
            let natural_size =
                (self.fill * row.natural_size).min(sizes::most_credible(self.largest_size));
            row.tolerance = HOLDS * size + ROUND_OFF * natural_size;
            // The rounding of large rows would drown what small ones in their cluster are off by.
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

    /// One Newton step in every cluster that has a row that is off.
    fn step_clusters(&mut self, terms: &Terms) {
        self.stamp += 1;
        let pass = self.stamp;
        let seeds = std::mem::take(&mut self.lists.stale);
        for &seed in &seeds {
            if self.rows[seed].is_off() && self.rows[seed].clustered_at != pass {
                self.gather_cluster(seed, pass);
                // Where a neighbour has just freed one of its variables, the two are one cluster in
                // the next round. Stepping now would undo the neighbour's step.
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
        for j in self.lists.moved.drain(..) {
            self.fill = self.fill.max(self.variables[j].fill());
            for (row, _) in self.columns.row(j) {
                self.rows[row].queue(row, pass, &mut self.lists.stale);
            }
        }
    }

    /// Lists the working rows that free variables tie to `seed`, and those variables.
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
        cluster.sort_unstable();
    }

    fn has_moved(&self, pass: u64) -> bool {
        let mut variables = self
            .lists
            .cluster
            .iter()
            .flat_map(|&row| self.matrix.row(row));
        variables.any(|(j, _)| self.variables[j].moved_at == pass)
    }
}
