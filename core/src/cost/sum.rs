//! The [`Cost`] that a file's terms make. It picks the solver of the local step, by the table in
//! the overview of this folder.

use super::active_set::ActiveSet;
use super::dense::{self, SINGULAR};
use super::subproblem::Subproblem;
use super::{Cost, CostError, LastStep, Step, augmented, fallback, sparse};
use crate::matrix::Matrix;
use crate::terms::{Curvature, Piecewise, Terms};

/// With at most this many variables, and entries in its local rows, a step is quick enough to run
/// on the node's main thread.
const QUICK_SIZE: usize = 500;

impl Terms {
    /// The cost that these terms make. They must have passed [`validate`](Self::validate).
    pub fn into_cost(self) -> Box<dyn Cost> {
        Box::new(Sum::new(self))
    }
}

/// A sum of terms, with what all its steps have in common computed once.
pub(super) struct Sum {
    terms: Terms,
    curvature: Curvature,
    /// The gradient of the smooth terms at zero.
    slope: Vec<f64>,
    solver: Solver,
}

enum Solver {
    /// A diagonal Hessian, and nothing that ties variables together.
    Separable,
    /// A diagonal Hessian under local rows.
    Sparse(Box<sparse::Solver>),
    /// A dense Hessian, and no bound, kink, logarithm or constraint.
    Dense(dense::Solver),
    /// A dense Hessian with any other terms but cones. It holds the solver that takes over when the
    /// active-set method gives up. Most nodes never need that one, so it is built on first use.
    ActiveSet(Option<Box<augmented::Solver>>),
    /// Any terms under cones.
    Augmented(Box<augmented::Solver>),
}

impl Solver {
    /// Moves `x` and the `multipliers` towards the solution, and returns whether they reached it.
    fn attempt(
        &mut self,
        problem: &Subproblem,
        curvature: &Curvature,
        x: &mut [f64],
        multipliers: &mut [f64],
    ) -> bool {
        match (self, problem.dense) {
            (Self::Sparse(solver), _) => solver.solve(problem, x, multipliers),
            (Self::Augmented(solver), _) => solver.solve(problem, x, multipliers),
            (Self::ActiveSet(reserve), Some(hessian)) => {
                let start = (x.to_vec(), multipliers.to_vec());
                if ActiveSet::new(problem, hessian).solve(x, multipliers) {
                    return true;
                }
                // The active-set method may cycle where more rows bind than variables are free, as
                // at the kink of an ℓ1 term that CVXPY has written as two rows. The method of
                // multipliers is slower, but does not cycle. It starts from the same point, since
                // the failed steps may have left x anywhere.
                x.copy_from_slice(&start.0);
                multipliers.copy_from_slice(&start.1);
                if reserve.is_none() {
                    *reserve = augmented::Solver::new(problem.terms, curvature)
                        .ok()
                        .map(Box::new);
                }
                reserve
                    .as_mut()
                    .is_some_and(|solver| solver.solve(problem, x, multipliers))
            }
            // Only `Separable` comes here. The steps of `Dense` never call this function.
            _ => {
                problem.minimize_each(x);
                true
            }
        }
    }
}

impl Sum {
    pub fn new(terms: Terms) -> Self {
        let curvature = terms.curvature();
        // Cones are matched first, since only the method of multipliers handles them.
        let solver = match (&curvature.dense, &terms.constraints, &terms.cones) {
            (.., Some(_)) => Solver::Augmented(Box::new(
                augmented::Solver::new(&terms, &curvature).expect("the cones have been validated"),
            )),
            (None, None, _) => Solver::Separable,
            (None, Some(rows), _) => Solver::Sparse(Box::new(
                sparse::Solver::new(&terms, rows).expect("the rows have been validated"),
            )),
            (Some(_), ..) if terms.is_smooth_and_free() => Solver::Dense(dense::Solver::default()),
            (Some(_), ..) => Solver::ActiveSet(None),
        };
        Self {
            slope: terms.slope(),
            terms,
            curvature,
            solver,
        }
    }

    /// For each variable, the sum of the magnitudes of its terms' slopes at `x`. The caller gives
    /// that of the piecewise term. Only the Hessian's diagonal is counted.
    fn slope_sizes(&self, x: &[f64], piecewise: Option<f64>) -> Vec<f64> {
        let mut sizes = Vec::with_capacity(x.len());
        for (j, x) in x.iter().map(|x| x.abs()).enumerate() {
            let smooth = self.slope[j].abs() + self.curvature.diagonal[j] * x;
            let barrier = if x != 0.0 { self.terms.log[j] / x } else { 0.0 };
            sizes.push(smooth + self.terms.l1[j] + barrier + piecewise.unwrap_or(0.0));
        }
        sizes
    }

    /// The right-hand side of the [`Subproblem`].
    fn rhs(&self, center: &[f64], step: Step) -> Vec<f64> {
        (0..center.len())
            .map(|j| step.weight(j) * center[j] - self.slope[j])
            .collect()
    }

    /// The diagonal of the [`Subproblem`]'s Hessian.
    fn diagonal(&self, step: Step) -> Vec<f64> {
        let Curvature { diagonal, dense } = &self.curvature;
        // Rounding can leave a singular Hessian slightly indefinite, by more than a tiny weight
        // makes up for.
        let margin = if dense.is_some() { 1.0 + SINGULAR } else { 1.0 };
        (0..diagonal.len())
            .map(|j| margin * diagonal[j] + step.weight(j))
            .collect()
    }
}

impl Cost for Sum {
    fn prox(&mut self, center: &[f64], step: Step, x: &mut [f64]) -> Result<(), CostError> {
        // A cold start makes the result depend on the arguments alone, as the trait demands.
        x.copy_from_slice(center);
        self.prox_from(center, step, x, &mut Vec::new())
    }

    fn prox_from(
        &mut self,
        center: &[f64],
        step: Step,
        x: &mut [f64],
        multipliers: &mut Vec<f64>,
    ) -> Result<(), CostError> {
        let rhs = self.rhs(center, step);
        let dense = self.curvature.dense.as_ref();
        // The dense solver is direct, so it needs neither a start nor a fallback.
        if let (Solver::Dense(solver), Some(hessian)) = (&mut self.solver, dense) {
            solver.solve(hessian, step, &rhs, x)?;
            solver.refine(&self.terms, center, x);
            return Ok(());
        }
        let diagonal = self.diagonal(step);
        let problem = Subproblem {
            terms: &self.terms,
            dense,
            diagonal: &diagonal,
            rhs: &rhs,
        };
        // Before the first step the caller has no multipliers, and they start at zero.
        multipliers.resize(self.terms.local_rows(), 0.0);
        fallback::solve(&problem, x, multipliers, |x, multipliers| {
            self.solver
                .attempt(&problem, &self.curvature, x, multipliers)
        })
    }

    fn responses(&mut self, last: &LastStep, directions: &Matrix) -> Option<Matrix> {
        let (diagonal, rhs) = (self.diagonal(last.step), self.rhs(last.center, last.step));
        let problem = Subproblem {
            terms: &self.terms,
            dense: self.curvature.dense.as_ref(),
            diagonal: &diagonal,
            rhs: &rhs,
        };
        match (&mut self.solver, problem.dense) {
            (Solver::Augmented(solver), _) => {
                solver.responses(&problem, last.x, last.multipliers, directions)
            }
            // This solver still holds the solution of the last step.
            (Solver::Sparse(solver), _) => Some(solver.responses(directions)),
            (Solver::Dense(solver), Some(hessian)) => {
                // The step is linear in its right-hand side, so a response is one more solve.
                directions.map_dense_rows(|direction, response| {
                    solver
                        .solve(hessian, last.step, direction, response)
                        .is_ok()
                })
            }
            (_, Some(hessian)) => {
                ActiveSet::new(&problem, hessian).responses(last.x, last.multipliers, directions)
            }
            (_, None) => Some(problem.responses_of_each(directions)),
        }
    }

    fn curvature(&self, x: &[f64]) -> Option<Vec<f64>> {
        let mut curvature = self.curvature.diagonal.clone();
        for (j, &x) in x.iter().enumerate().filter(|&(_, &x)| x > 0.0) {
            // The second derivative of −w·ln x.
            curvature[j] += self.terms.log[j] / x / x;
        }
        Some(curvature)
    }

    fn terms(&self) -> Option<&Terms> {
        Some(&self.terms)
    }

    fn value(&mut self, x: &[f64]) -> Result<f64, CostError> {
        Ok(self.terms.value(x))
    }

    fn gradient_size(&self, magnitudes: &[f64]) -> Option<Vec<f64>> {
        let steepest = self.terms.piecewise.as_ref().map(Piecewise::steepest);
        Some(self.slope_sizes(magnitudes, steepest))
    }

    fn gradient_size_at(&self, x: &[f64]) -> Option<Vec<f64>> {
        let piecewise = self.terms.piecewise.as_ref();
        Some(self.slope_sizes(x, piecewise.map(|term| term.steepness_at(x[0]))))
    }

    fn bounds(&self, j: usize) -> (f64, f64) {
        (self.terms.lower[j], self.terms.upper[j])
    }

    fn has_steady_pace(&self) -> bool {
        let rows = self.terms.constraints.as_ref();
        let entries = rows.map_or(0, |rows| rows.matrix.nonzeros());
        // These two solvers may take many factorizations in one step, and few in the next.
        !matches!(self.solver, Solver::ActiveSet(_) | Solver::Augmented(_))
            && self.terms.variables().max(entries) <= QUICK_SIZE
    }
}
