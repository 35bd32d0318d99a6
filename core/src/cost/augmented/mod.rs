//! The local step of any cost under cones: the method of multipliers, with semismooth Newton steps
//! inside (Rockafellar, 1976).
//!
//! An interior-point method cannot start from the last step, and on a curved cone it gives x only
//! to the square root of its gap. This method starts from the last step, and ends at rounding
//! error.
//!
//! Every local row, every cone, and every variable with a bound or kink is a *block* b of rows of
//! Mx + offset (`blocks.rs`). A block has a set K_b, multipliers y_b and a penalty σ_b of its own.
//! The augmented Lagrangian is
//!
//! ```text
//! L(x) = ½ xᵀHx − rhsᵀx + Σ_b ½ σ_b · dist²(M_b x + offset_b + y_b/σ_b, K_b)
//! ```
//!
//! For a variable's ℓ1, log and piecewise terms, their Moreau envelope takes the place of the
//! squared distance. L is differentiable and strongly convex. A *search* (`search.rs`) repeats
//! these steps until every block holds to 1e-13 of its terms:
//!
//! 1. It takes a Newton step on L (`equations.rs`), with a line search.
//! 2. Once L is nearly minimized, it sets y_b to σ_b times the block's *excess*, which is the
//!    argument of dist less its projection on K_b.
//! 3. It then raises σ_b for each block whose miss has not fallen fast enough.
//!
//! Before a search, each cone is mapped onto itself so that its entries are of one size at the last
//! x (see [`Balance`]). The same factors as in step 1 give the step's derivative to Newton's method
//! on the prices.
//!
//! This solver also takes over when `active_set.rs` gives up on a dense quadratic without cones. It
//! does not replace that solver, because on warm-started steps it takes from 4 to 180 times as
//! long. That file has the figures.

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

/// A search is followed by another if it fails, or if it ends far from the point for which its
/// cones were balanced. After this many, Clarabel is likely to be quicker.
const SEARCHES: usize = 3;
/// Below this share of its natural size, a variable counts as zero, and its value tells nothing of
/// its size.
const VANISHED: f64 = 1e-10;

/// A node's blocks and their equations. The result of a step depends only on the x and y from which
/// it starts, so a resumed run has the same bits.
pub(super) struct Solver {
    cones: Cones,
    /// The variables that have entries off the Hessian's diagonal.
    coupled: Vec<usize>,
    natural_sizes: Vec<f64>,
    /// The balances of the cones for which `stack` and `equations` were built.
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

    /// Moves `x` and the `multipliers` of the local rows and cones towards the solution, and
    /// returns whether they reached it.
    pub fn solve(&mut self, problem: &Subproblem, x: &mut [f64], multipliers: &mut [f64]) -> bool {
        let mut magnitudes = self.magnitudes(x, VANISHED);
        let mut has_solution = false;
        for _ in 0..SEARCHES {
            let Some((mut search, equations)) = self.start(problem, x, multipliers, &magnitudes)
            else {
                break;
            };
            let is_solved = search.run(equations);
            // This search was only meant to sharpen the last one's solution. It failed, so that
            // solution stands.
            if has_solution && !is_solved {
                break;
            }
            // Even a failed search leaves its point, from which the next one starts.
            search.write_point(x);
            let found = match is_solved {
                true => search.final_multipliers(equations),
                false => search.next_multipliers(),
            };
            // The variables' own blocks come last. Their multipliers are not kept.
            multipliers.copy_from_slice(&found[..multipliers.len()]);
            // The caller's multipliers are those of the cones as given, since the balances may
            // differ in the next step.
            let first_of_cones = multipliers.len() - self.cones.offset.len();
            self.cones
                .unbalance_multipliers(&self.balances, &mut multipliers[first_of_cones..]);
            has_solution = is_solved;

            // A cone that was balanced for a variable near zero may be why a search failed. So
            // after a failure, no variable counts as less than its natural size.
            magnitudes = self.magnitudes(x, if is_solved { VANISHED } else { 1.0 });
            let wanted = self.cones.balances(&magnitudes);
            if is_solved && wanted.iter().zip(&self.balances).all(|(a, b)| a.is_near(b)) {
                break;
            }
        }
        has_solution
    }

    /// [`Cost::responses`](super::Cost::responses), given the solution. Under very large penalties,
    /// the inverse of L's Hessian is the derivative of the constrained step.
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

    /// Each |x_j|, or the variable's natural size where |x_j| is below `least_share` of that.
    fn magnitudes(&self, x: &[f64], least_share: f64) -> Vec<f64> {
        let magnitude = |(x, &natural): (&f64, &f64)| match x.abs() > least_share * natural {
            true => x.abs(),
            false => natural,
        };
        x.iter().zip(&self.natural_sizes).map(magnitude).collect()
    }

    /// Prepares a search from this point, with the cones balanced for these magnitudes. Returns
    /// None if the balanced cones' equations are too dense.
    fn start<'a>(
        &'a mut self,
        problem: &'a Subproblem,
        x: &[f64],
        multipliers: &[f64],
        magnitudes: &[f64],
    ) -> Option<(Search<'a>, &'a mut Equations)> {
        let balances = self.cones.balances(magnitudes);
        // A balance mixes a cone's rows, which may change the pattern of the equations.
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
