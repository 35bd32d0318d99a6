//! The step of a cost under cones, by the method of multipliers.
//!
//! Every bound, kink, local row and cone is a *block* of rows of Mx + offset, with multipliers y
//! and a penalty σ. The augmented Lagrangian adds ½σ·dist²(Mx + offset + y/σ) for each, so it is
//! smooth and strongly convex, and semismooth Newton steps with a line search minimize it. Then y
//! takes on the penalties' forces, and σ rises where a block is slow to hold.
//!
//! Unlike an interior-point method, this starts from the last step, and ends at rounding error.

mod blocks;
mod equations;
mod search;

use super::sparse::TooDense;
use super::subproblem::Subproblem;
use crate::matrix::Matrix;
use crate::sizes;
use crate::terms::{Balance, Cones, Curvature, Terms};
use blocks::Stack;
use equations::Equations;
use search::Search;

/// A search that fails, or ends far from where its cones were balanced, is followed by another.
/// After so many, Clarabel is likely to be quicker.
const SEARCHES: usize = 3;
/// Below this share of its natural size, a variable is at zero, and tells nothing of its size.
const VANISHED: f64 = 1e-10;

/// A node's blocks. Only x and y carry over from step to step: the rest follows from those.
pub(super) struct Solver {
    cones: Cones,
    coupled: Vec<usize>,
    natural_sizes: Vec<f64>,
    /// The blocks and their equations, analysed for the cones under `balances`.
    balances: Vec<Balance>,
    stack: Stack,
    equations: Equations,
}

impl Solver {
    pub fn new(terms: &Terms, curvature: &Curvature) -> Result<Self, TooDense> {
        let cones = terms
            .cones
            .clone()
            .unwrap_or_else(|| Cones::none(terms.variables()));
        let (stack, coupled) = (Stack::of(terms, &cones), curvature.coupled());
        Ok(Self {
            equations: Equations::new(&stack, &coupled)?,
            stack,
            balances: vec![Balance::default(); cones.list.len()],
            cones,
            coupled,
            natural_sizes: sizes::of_variables(terms),
        })
    }

    /// Moves `x` and the `multipliers` of the local rows and cones towards the solution, and says
    /// if they reach it.
    pub fn solve(&mut self, problem: &Subproblem, x: &mut [f64], multipliers: &mut [f64]) -> bool {
        let mut magnitudes = self.magnitudes(x, VANISHED);
        let mut has_solution = false;
        for _ in 0..SEARCHES {
            let Some((mut search, equations)) = self.start(problem, x, multipliers, &magnitudes)
            else {
                break;
            };
            let is_solved = search.run(equations);
            if has_solution && !is_solved {
                break;
            }
            search.write_point(x);
            let found = match is_solved {
                true => search.final_multipliers(equations),
                false => search.next_multipliers(),
            };
            multipliers.copy_from_slice(&found[..multipliers.len()]);
            let first_of_cones = multipliers.len() - self.cones.offset.len();
            self.cones
                .unbalance_multipliers(&self.balances, &mut multipliers[first_of_cones..]);
            has_solution = is_solved;

            // A cone that was balanced for a variable near zero may be what held the search up.
            magnitudes = self.magnitudes(x, if is_solved { VANISHED } else { 1.0 });
            let wanted = self.cones.balances(&magnitudes);
            if is_solved && wanted.iter().zip(&self.balances).all(|(a, b)| a.is_near(b)) {
                break;
            }
        }
        has_solution
    }

    /// See [`Cost::responses`](super::Cost::responses), at the solution.
    pub fn responses(
        &mut self,
        problem: &Subproblem,
        x: &[f64],
        multipliers: &[f64],
        directions: &Matrix,
    ) -> Option<Matrix> {
        let magnitudes = self.magnitudes(x, VANISHED);
        let (mut search, equations) = self.start(problem, x, multipliers, &magnitudes)?;
        search.stiffen(&magnitudes);
        search.factor(equations);
        directions.map_dense_rows(|direction, response| {
            response.copy_from_slice(&equations.solve(direction));
            response.iter().all(|change| change.is_finite())
        })
    }

    /// |x|, or the natural size where it is below this share of that.
    fn magnitudes(&self, x: &[f64], least_share: f64) -> Vec<f64> {
        let magnitude = |(x, &natural): (&f64, &f64)| match x.abs() > least_share * natural {
            true => x.abs(),
            false => natural,
        };
        x.iter().zip(&self.natural_sizes).map(magnitude).collect()
    }

    /// A search from this point, with the cones balanced for these magnitudes.
    fn start<'a>(
        &'a mut self,
        problem: &'a Subproblem,
        x: &[f64],
        multipliers: &[f64],
        magnitudes: &[f64],
    ) -> Option<(Search<'a>, &'a mut Equations)> {
        let balances = self.cones.balances(magnitudes);
        if balances != self.balances {
            let stack = Stack::of(problem.terms, &self.cones.balanced(&balances));
            self.equations = Equations::new(&stack, &self.coupled).ok()?;
            (self.stack, self.balances) = (stack, balances);
        }
        let mut multipliers = multipliers.to_vec();
        let first_of_cones = multipliers.len() - self.cones.offset.len();
        self.cones
            .balance_multipliers(&self.balances, &mut multipliers[first_of_cones..]);
        let search = Search::new(
            problem,
            &self.stack,
            &self.natural_sizes,
            x,
            &multipliers,
            magnitudes,
        );
        Some((search, &mut self.equations))
    }
}
