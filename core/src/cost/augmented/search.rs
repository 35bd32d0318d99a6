//! One search of the method of multipliers: Newton steps in x, and updates of y and σ.

use super::blocks::{Block, Stack};
use super::equations::Equations;
use crate::cost::subproblem::Subproblem;
use crate::matrix::{add_scaled, dot, max_norm};
use crate::root;
use crate::terms::Excess;

/// The search gives up after this many Newton steps.
const STEPS: usize = 100;
/// A block holds if it is within this share of its terms.
const HOLDS: f64 = 1e-13;
/// In a block's tolerance, a variable at zero counts as this share of the size that the other
/// variables make likely for it.
const SHARE_OF_NATURAL: f64 = 0.1;
/// This share of the gradient's terms may be rounding error.
const ROUND_OFF: f64 = 16.0 * f64::EPSILON;
/// The penalties with which a search starts. Larger ones would confine the steps to a narrow valley
/// around a cone's surface.
const FIRST: Stiffness = Stiffness {
    of_gradient: 10.0,
    of_curvature: 10.0,
    share_of_natural: 1.0,
};
/// The penalties for the derivative, in which no active block may give way.
const RIGID: Stiffness = Stiffness {
    of_gradient: 1e5,
    of_curvature: 1e8,
    share_of_natural: 1e-2,
};
/// σ rises until an update of y cuts the block's miss to this share.
const WANTED_FALL: f64 = 1e-3;
/// σ changes by at most this factor at a time.
const STEEPEST_RISE: f64 = 30.0;
/// After this many steps with no update of y, the valley is too narrow, and all σ are lowered.
const PATIENCE: usize = 10;
/// y is updated once the Newton decrement is within this share of what the update gains, which is Σ
/// σ·miss² (Rockafellar, 1976, criterion B).
const INEXACTNESS: f64 = 1e-2;
/// The line search ends where the slope is down to this share of the first.
const FLAT_ENOUGH: f64 = 1e-2;
/// A step that is within rounding error may still release a block. So it takes this many such steps
/// in a row to show that the solution is reached.
const QUIET_STEPS: usize = 2;
/// Once y/σ exceeds a block's size by this factor, its rounding error hides the block's miss.
const RUNAWAY: f64 = 1e8;

/// A rule for the penalties. Each σ is one cost over its block's squared size, so that the
/// penalties do not depend on the user's units.
///
/// That cost is the largest, over all variables, of `of_gradient`·|gradient|·size and
/// `of_curvature`·curvature·size².
struct Stiffness {
    of_gradient: f64,
    of_curvature: f64,
    /// A block's size is at least this share of its natural size.
    share_of_natural: f64,
}

pub(super) struct Search<'a> {
    problem: &'a Subproblem<'a>,
    stack: &'a Stack,
    natural_sizes: &'a [f64],
    x: Vec<f64>,
    /// y, for each row.
    multipliers: Vec<f64>,
    /// Mx + offset.
    sums: Vec<f64>,
    /// Mx + offset + y/σ, less its projection on the blocks' sets.
    excess: Vec<Excess>,
    /// σ, for each block.
    penalties: Vec<f64>,
    /// Each block's miss at the last update of y.
    last_misses: Vec<f64>,
    /// The largest share of its natural size that any variable has had, up to one. Natural sizes
    /// may be blind guesses, so tolerances use only this share of them.
    fill: f64,
}

impl<'a> Search<'a> {
    /// Starts from `x` and the multipliers of the local rows and cones.
    pub fn new(
        problem: &'a Subproblem,
        stack: &'a Stack,
        natural_sizes: &'a [f64],
        x: &[f64],
        kept_multipliers: &[f64],
        magnitudes: &[f64],
    ) -> Self {
        let mut multipliers = kept_multipliers.to_vec();
        multipliers.resize(stack.matrix.rows(), 0.0);
        let pushes = stack.matrix.transposed_times(&multipliers);
        let slopes = problem.smooth_gradient(x);
        // The multiplier of a variable's own block is not kept between steps. It is the one that
        // makes the variable's gradient zero.
        for (row, j) in stack.own_rows() {
            multipliers[row] = -slopes[j] - pushes[j];
        }
        let mut search = Self {
            problem,
            stack,
            natural_sizes,
            x: x.to_vec(),
            sums: Vec::new(),
            excess: vec![Excess::default(); multipliers.len()],
            multipliers,
            penalties: Vec::new(),
            last_misses: vec![0.0; stack.blocks.len()],
            fill: 0.0,
        };
        search.set_penalties(&FIRST, magnitudes);
        search.evaluate();
        search
    }

    /// Raises the penalties at a solution, for its derivative.
    pub fn stiffen(&mut self, magnitudes: &[f64]) {
        // A larger σ would magnify the blocks' last misses. So the sums are first replaced by their
        // projections, which miss nothing.
        let mut sums = self.sums.clone();
        for (block, penalty) in self.blocks() {
            for row in block.rows.clone() {
                sums[row] += self.multipliers[row] / penalty - self.excess[row].amount;
            }
        }
        self.multipliers = self.next_multipliers();
        self.set_penalties(&RIGID, magnitudes);
        self.project(sums);
    }

    fn set_penalties(&mut self, stiffness: &Stiffness, magnitudes: &[f64]) {
        let Subproblem {
            terms,
            diagonal,
            rhs,
            ..
        } = self.problem;
        let mut cost_scale: f64 = 0.0;
        // A logarithm's slope times the size is its weight, so the weight is added as it is.
        for (j, (x, size)) in self.x.iter().zip(magnitudes).enumerate() {
            let gradient = (rhs[j] - diagonal[j] * x).abs() + terms.l1[j];
            cost_scale = cost_scale
                .max(stiffness.of_gradient * (gradient * size + terms.log[j]))
                .max(stiffness.of_curvature * diagonal[j] * size * size);
        }
        let sizes = self
            .stack
            .block_sizes(magnitudes, stiffness.share_of_natural, self.natural_sizes)
            .into_iter();
        self.penalties = sizes
            .map(|size| cost_scale / if size > 0.0 { size * size } else { 1.0 })
            .collect();
    }

    /// Runs the search, and returns whether it reached the solution.
    pub fn run(&mut self, equations: &mut Equations) -> bool {
        let (mut quiet_steps, mut crawling_steps) = (0, 0);
        for _ in 0..STEPS {
            self.factor(equations);
            let (step, decrement) = self.newton_step(equations);
            if !decrement.is_finite() {
                return false;
            }
            self.advance(&step, decrement);

            // The search ends once all blocks hold, and the steps gain no more than rounding
            // explains.
            let (tolerances, misses) = (self.tolerances(), self.misses());
            let noise = equations.noise() + self.noise(&tolerances);
            let all_hold = misses
                .iter()
                .zip(&tolerances)
                .all(|(miss, most)| miss <= most);
            let is_quiet = all_hold && decrement <= noise;
            quiet_steps = if is_quiet { quiet_steps + 1 } else { 0 };
            if quiet_steps == QUIET_STEPS {
                return !self.have_multipliers_run_away();
            }
            let gains = misses.iter().zip(&self.penalties);
            let gain: f64 = gains.map(|(miss, penalty)| penalty * miss * miss).sum();
            // The factors from before the step are good enough to tell how much L can still fall.
            if !all_hold && self.newton_step(equations).1 <= noise.max(INEXACTNESS * gain) {
                self.update_multipliers(misses, &tolerances);
                crawling_steps = 0;
            } else if crawling_steps == PATIENCE {
                self.penalties
                    .iter_mut()
                    .for_each(|penalty| *penalty /= STEEPEST_RISE);
                self.evaluate();
                crawling_steps = 0;
            } else {
                crawling_steps += 1;
            }
        }
        false
    }

    fn blocks(&self) -> impl Iterator<Item = (&'a Block, f64)> {
        self.stack.blocks.iter().zip(self.penalties.iter().copied())
    }

    /// Brings the sums and the excess up to date, after a change of x, y or σ.
    fn evaluate(&mut self) {
        self.sums = self.stack.sums(&self.x);
        self.project(self.sums.clone());
        for (x, natural) in self.x.iter().zip(self.natural_sizes) {
            self.fill = self.fill.max((x.abs() / natural).min(1.0));
        }
    }

    /// Finds the excess for these sums.
    fn project(&mut self, mut sums: Vec<f64>) {
        for (block, &penalty) in self.stack.blocks.iter().zip(&self.penalties) {
            for row in block.rows.clone() {
                sums[row] += self.multipliers[row] / penalty;
            }
            block.project(self.problem.terms, penalty, &sums, &mut self.excess);
        }
    }

    /// σ times the excess. Mᵀ times this is the penalties' part of L's gradient.
    pub fn next_multipliers(&self) -> Vec<f64> {
        let mut multipliers = Vec::with_capacity(self.excess.len());
        for (block, penalty) in self.blocks() {
            let rows = self.excess[block.rows.clone()].iter();
            multipliers.extend(rows.map(|row| penalty * row.amount));
        }
        multipliers
    }

    /// Factors L's Hessian at the present point.
    pub fn factor(&self, equations: &mut Equations) {
        let pushes = self
            .stack
            .matrix
            .transposed_magnitude_times(&self.next_multipliers());
        let slopes = self.problem.smooth_gradient_size(&self.x).into_iter();
        let doubts: Vec<f64> = slopes
            .zip(pushes)
            .map(|(slope, push)| ROUND_OFF * (slope + push))
            .collect();
        equations.factor(self.problem, self.blocks(), &self.excess, &doubts);
    }

    /// The Newton step by the last factors, and its decrement, which is twice the fall of L that it
    /// promises.
    fn newton_step(&self, equations: &Equations) -> (Vec<f64>, f64) {
        let pushes = self.stack.matrix.transposed_times(&self.next_multipliers());
        let slopes = self.problem.smooth_gradient(&self.x).into_iter();
        let descent: Vec<f64> = slopes
            .zip(pushes)
            .map(|(slope, push)| -slope - push)
            .collect();
        let step = equations.solve(&descent);
        let decrement = dot(&step, &descent).abs();
        (step, decrement)
    }

    /// Goes along the step, up to its end, for as long as the Lagrangian falls.
    fn advance(&mut self, step: &[f64], decrement: f64) {
        let rates = self.stack.matrix.times(step);
        // The quadratic part is known in closed form along the line, so a trial length only needs
        // new projections.
        let own_slope = dot(step, &self.problem.smooth_gradient(&self.x));
        let own_bend = dot(step, &self.problem.hessian_times(step));
        let slope_and_bend = |length: f64| {
            let sums = self.sums.iter().zip(&rates);
            self.project(sums.map(|(sum, rate)| sum + length * rate).collect());
            let (mut slope, mut bend) = (own_slope + length * own_bend, own_bend);
            for (block, penalty) in self.blocks() {
                let (block_slope, block_bend) = block.derivatives_along(&rates, &self.excess);
                slope += penalty * block_slope;
                bend += penalty * block_bend;
            }
            (slope, bend)
        };
        // L is convex, so its slope along the line rises. At length zero it is −decrement.
        let length = root::of_rising(slope_and_bend, [0.0, 1.0], 1.0, FLAT_ENOUGH * decrement);
        add_scaled(&mut self.x, length, step);
        self.evaluate();
        // A step that ends early has usually met a block that the equations took to be inactive.
        if length < 1.0 {
            self.firm_blocks_ahead(&rates);
        }
    }

    /// Gives each block the derivative that it has one tolerance further along the step, if that is
    /// firmer.
    ///
    /// A block may stop the line search with an excess that is lost in rounding, and so look
    /// inactive. The next step would then ignore the block, and end at the same point.
    fn firm_blocks_ahead(&mut self, rates: &[f64]) {
        let here = self.excess.clone();
        let mut ahead = self.sums.clone();
        for (block, tolerance) in self.stack.blocks.iter().zip(self.tolerances()) {
            // The block's fastest row moves by exactly one tolerance.
            let pace = max_norm(&rates[block.rows.clone()]).max(f64::MIN_POSITIVE);
            for row in block.rows.clone() {
                ahead[row] += tolerance * (rates[row] / pace);
            }
        }
        self.project(ahead);
        for block in &self.stack.blocks {
            let is_firmer = block.firmness(&self.excess) > block.firmness(&here);
            for row in block.rows.clone() {
                let derivative = if is_firmer {
                    self.excess[row]
                } else {
                    here[row]
                };
                // Only the derivative comes from the point ahead. The gradient stays that of this
                // point.
                self.excess[row] = Excess {
                    amount: here[row].amount,
                    ..derivative
                };
            }
        }
    }

    /// How far each block may miss.
    fn tolerances(&self) -> Vec<f64> {
        let share = SHARE_OF_NATURAL * self.fill;
        let sizes = self.stack.block_sizes(&self.x, share, self.natural_sizes);
        sizes.into_iter().map(|size| HOLDS * size).collect()
    }

    /// How far each block's sums are from the projection of sums + y/σ. That is zero only if the
    /// block is feasible and its multipliers are complementary.
    fn misses(&self) -> Vec<f64> {
        let miss = |(block, penalty): (&Block, f64)| {
            let rows = block.rows.clone();
            // The excess is sums + y/σ − projection, so taking y/σ away leaves sums − projection.
            rows.map(|row| (self.excess[row].amount - self.multipliers[row] / penalty).abs())
                .fold(0.0, f64::max)
        };
        self.blocks().map(miss).collect()
    }

    /// Whether y has grown without bound, as it does where the blocks have no common point.
    fn have_multipliers_run_away(&self) -> bool {
        let sizes = self.stack.block_sizes(&self.x, 1.0, self.natural_sizes);
        self.blocks().zip(sizes).any(|((block, penalty), size)| {
            let multipliers = &self.multipliers[block.rows.clone()];
            multipliers
                .iter()
                .any(|y| y.abs() > RUNAWAY * penalty * size)
        })
    }

    /// The decrement that the blocks' tolerances explain.
    fn noise(&self, tolerances: &[f64]) -> f64 {
        let mut noise = 0.0;
        for ((block, penalty), tolerance) in self.blocks().zip(tolerances) {
            // An error in a block's sums changes the gradient only if the block is firm.
            if block.firmness(&self.excess) > 0.0 {
                noise += penalty * tolerance * tolerance;
            }
        }
        noise
    }

    /// Updates y, and raises σ for the blocks whose miss fell too slowly.
    fn update_multipliers(&mut self, misses: Vec<f64>, tolerances: &[f64]) {
        self.multipliers = self.next_multipliers();
        for (block, penalty) in self.penalties.iter_mut().enumerate() {
            if misses[block] > tolerances[block] {
                // Before the first update the last miss is zero, so σ rises by the most.
                let fall = misses[block] / self.last_misses[block];
                *penalty *= (fall / WANTED_FALL).clamp(1.0, STEEPEST_RISE);
            }
        }
        self.last_misses = misses;
        self.evaluate();
    }

    /// The multipliers of a solution. Under a large σ, a move below the last digit of x still
    /// changes them. So they include what one more Newton step would add.
    pub fn final_multipliers(&self, equations: &mut Equations) -> Vec<f64> {
        self.factor(equations);
        let rates = self.stack.matrix.times(&self.newton_step(equations).0);
        let mut multipliers = self.next_multipliers();
        for (block, penalty) in self.blocks() {
            let changes = block.excess_rates(&rates, &self.excess);
            add_scaled(&mut multipliers[block.rows.clone()], penalty, &changes);
        }
        multipliers
    }

    /// Writes x, such that it keeps its bounds exactly and a logarithm's variable stays above zero.
    pub fn write_point(&self, x: &mut [f64]) {
        x.copy_from_slice(&self.x);
        for (block, penalty) in self.blocks() {
            let row = block.rows.start;
            let point = self.sums[row] + self.multipliers[row] / penalty;
            block.settle_variable(self.problem.terms, penalty, point, x);
        }
    }
}
