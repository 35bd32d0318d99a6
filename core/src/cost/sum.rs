//! The cost that a file's terms make. It picks the cheapest exact way to take a step.

use super::active_set::ActiveSet;
use super::dense::{self, SINGULAR};
use super::subproblem::Subproblem;
use super::{Cost, CostError, LastStep, Step, augmented, fallback, sparse};
use crate::matrix::Matrix;
use crate::terms::{Cones, Curvature, Piecewise, Terms};

/// With no more variables or entries in its local rows than this, a step is over in a moment.
const QUICK_SIZE: usize = 500;

impl Terms {
    /// The cost that these terms make. They must have passed [`validate`](Self::validate).
    pub fn into_cost(self) -> Box<dyn Cost> {
        Box::new(Sum::new(self))
    }
}

pub(super) struct Sum {
    terms: Terms,
    curvature: Curvature,
    slope: Vec<f64>,
    solver: Solver,
}

enum Solver {
    /// One closed form per variable.
    Separable,
    /// The same, under local rows.
    Sparse(Box<sparse::Solver>),
    /// A dense quadratic of free variables.
    Dense(dense::Solver),
    /// A dense quadratic with anything else. Where Newton's steps fail, the method of multipliers
    /// takes over; its solver is made the first time, and kept here.
    General(Option<Box<augmented::Solver>>),
    /// Any terms under cones.
    Conic(Box<augmented::Solver>),
}

impl Sum {
    pub fn new(terms: Terms) -> Self {
        let curvature = terms.curvature();
        let solver = match (&curvature.dense, &terms.constraints, &terms.cones) {
            (.., Some(cones)) => Solver::Conic(Box::new(
                augmented::Solver::new(&terms, cones, curvature.coupled())
                    .expect("the cones have been validated"),
            )),
            (None, None, _) => Solver::Separable,
            (None, Some(rows), _) => Solver::Sparse(Box::new(
                sparse::Solver::new(&terms, rows).expect("the rows have been validated"),
            )),
            (Some(_), ..) if terms.is_smooth_and_free() => Solver::Dense(dense::Solver::default()),
            (Some(_), ..) => Solver::General(None),
        };
        Self {
            slope: terms.slope(),
            terms,
            curvature,
            solver,
        }
    }

    /// The sum of the magnitudes of each variable's slopes at `x`, given that of the piecewise
    /// term.
    fn slope_sizes(&self, x: &[f64], piecewise: Option<f64>) -> Vec<f64> {
        let mut sizes = Vec::with_capacity(x.len());
        for (j, x) in x.iter().map(|x| x.abs()).enumerate() {
            let smooth = self.slope[j].abs() + self.curvature.diagonal[j] * x;
            let barrier = if x != 0.0 { self.terms.log[j] / x } else { 0.0 };
            sizes.push(smooth + self.terms.l1[j] + barrier + piecewise.unwrap_or(0.0));
        }
        sizes
    }

    /// See [`Subproblem`].
    fn pull(&self, center: &[f64], step: Step) -> Vec<f64> {
        (0..center.len())
            .map(|j| step.weight(j) * center[j] - self.slope[j])
            .collect()
    }

    /// See [`Subproblem`].
    fn diagonal(&self, step: Step) -> Vec<f64> {
        let Curvature { diagonal, dense } = &self.curvature;
        let margin = if dense.is_some() { 1.0 + SINGULAR } else { 1.0 };
        (0..diagonal.len())
            .map(|j| margin * diagonal[j] + step.weight(j))
            .collect()
    }
}

impl Cost for Sum {
    fn prox(&mut self, center: &[f64], step: Step, x: &mut [f64]) -> Result<(), CostError> {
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
        let pull = self.pull(center, step);
        let dense = self.curvature.dense.as_ref();
        if let (Solver::Dense(solver), Some(hessian)) = (&mut self.solver, dense) {
            solver.solve(hessian, step, &pull, x)?;
            solver.refine(&self.terms, center, x);
            return Ok(());
        }
        let diagonal = self.diagonal(step);
        let problem = Subproblem {
            terms: &self.terms,
            dense,
            diagonal: &diagonal,
            pull: &pull,
        };
        multipliers.resize(self.terms.local_rows(), 0.0);
        match (&mut self.solver, dense) {
            (Solver::Conic(conic), _) => {
                fallback::solve(&problem, x, multipliers, |x, multipliers| {
                    conic.solve(&problem, x, multipliers)
                })
            }
            (Solver::Sparse(sparse), _) => {
                fallback::solve(&problem, x, multipliers, |x, multipliers| {
                    sparse.solve(problem.terms, &diagonal, &pull, multipliers, x)
                })
            }
            (Solver::General(conic), Some(hessian)) => {
                let newton = ActiveSet::new(&problem, hessian);
                fallback::solve(&problem, x, multipliers, |x, multipliers| {
                    let start = (x.to_vec(), multipliers.to_vec());
                    if newton.solve(x, multipliers) {
                        return true;
                    }
                    // Dense Newton steps may cycle where more rows bind than there are free
                    // variables, as at the kink of an ℓ1 term that CVXPY has written as two rows.
                    // The method of multipliers is slower, but does not.
                    x.copy_from_slice(&start.0);
                    multipliers.copy_from_slice(&start.1);
                    if conic.is_none() {
                        let (no_cones, coupled) = (Cones::none(x.len()), self.curvature.coupled());
                        *conic = augmented::Solver::new(&self.terms, &no_cones, coupled)
                            .ok()
                            .map(Box::new);
                    }
                    conic
                        .as_mut()
                        .is_some_and(|conic| conic.solve(&problem, x, multipliers))
                })
            }
            _ => {
                problem.minimize_each(x);
                Ok(())
            }
        }
    }

    fn responses(&mut self, last: &LastStep, pulls: &Matrix) -> Option<Matrix> {
        let (diagonal, pull) = (self.diagonal(last.step), self.pull(last.center, last.step));
        let problem = Subproblem {
            terms: &self.terms,
            dense: self.curvature.dense.as_ref(),
            diagonal: &diagonal,
            pull: &pull,
        };
        match (&mut self.solver, problem.dense) {
            (Solver::Conic(conic), _) => conic.responses(&problem, last.x, last.multipliers, pulls),
            (Solver::Sparse(sparse), _) => Some(sparse.responses(pulls)),
            (Solver::Dense(solver), Some(hessian)) => pulls.map_dense_rows(|pull, response| {
                solver.solve(hessian, last.step, pull, response).is_ok()
            }),
            (_, Some(hessian)) => {
                ActiveSet::new(&problem, hessian).responses(last.x, last.multipliers, pulls)
            }
            (_, None) => Some(problem.responses_of_each(pulls)),
        }
    }

    fn curvature(&self, x: &[f64]) -> Option<Vec<f64>> {
        let mut curvature = self.curvature.diagonal.clone();
        for (j, &x) in x.iter().enumerate().filter(|&(_, &x)| x > 0.0) {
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
        let entries = self
            .terms
            .constraints
            .as_ref()
            .map_or(0, |rows| rows.matrix.nonzeros());
        !matches!(self.solver, Solver::General(_) | Solver::Conic(_))
            && self.terms.variables().max(entries) <= QUICK_SIZE
    }
}
