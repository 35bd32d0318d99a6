//! The outer loop: a proximal point method in the variables.
//!
//! Node i minimizes f_i + yᵀA_i x + ½‖x − x̄‖²_T, with the diagonal weights
//!
//! ```text
//! T_j = τ · (natural price of variable j) / (width of variable j).
//! ```
//!
//! With a linear cost, a variable then crosses its whole width as its price changes by τ times its
//! natural size. A large τ makes the dual function smooth, so that Newton's steps converge quickly.
//! A small τ lets the centers x̄ take long steps. So τ starts large, and falls as the centers move.

use serde::{Deserialize, Serialize};

use crate::cost::Step;
use crate::matrix::max_norm;
use crate::method::common::encoding::{exponent, power_of_two};
use crate::method::common::{LocalProblem, NaturalSizes, Point, shifted_center};

/// The first τ of a cold start.
pub const FIRST_TAU: f64 = 0.3;
/// The first τ of a warm start.
const WARM_TAU: f64 = 0.03;
/// Below this τ, a step's rounding error would come near the default tolerance.
const LEAST_TAU: f64 = 1e-6;
/// Smooth costs need no proximal term. This τ only keeps a singular step finite.
const SMOOTH_TAU: f64 = 1e-11;
/// A variable's width is the room between its bounds, within these multiples of its natural size.
const NARROWEST: f64 = 1e-3;
const WIDEST: f64 = 4.0;
/// If the bounds allow, the width is at least this share of the variable's center.
const SHARE_OF_CENTER: f64 = 1.0 / 16.0;
/// A variable in no shared row gets this share of its weight, since any weight holds the others
/// back.
const LOCAL_SHARE: f64 = 1e-4;
/// Pairs of a number of Newton steps and a factor. If the prices needed no more than those steps, τ
/// is reduced by that factor. A faster reduction leaves a dual function so sharp that it takes many
/// steps.
const REDUCTIONS: [(u32, f64); 2] = [(3, 0.2), (9, 0.45)];
/// The guess of a typical price is corrected once it is this many times too low, and by no more
/// than this factor.
const LOW_GUESS: f64 = 20.0;
const WIDEST_CORRECTION: f64 = 1e12;
/// A finite difference is this share of the node's move. It is no less than this share of a natural
/// size, below which a program's own inaccuracy would show.
const PROBE_SHARE: f64 = 1e-3;
const SHORTEST_PROBE: f64 = 1e-7;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Proximal {
    /// The factor τ of all weights.
    pub tau: f64,
    /// The weights without that factor, T/τ.
    shape: Vec<f64>,
    /// The centers x̄.
    pub center: Vec<f64>,
    /// The number of steps that the prices have taken since the centers last moved.
    pub steps: u32,
    /// Whether τ is still a guess from the costs' slopes, which the prices may correct.
    is_guessed: bool,
}

/// Whether a cost is a strictly convex quadratic of free variables.
pub fn is_smooth_quadratic(local: &LocalProblem) -> bool {
    let curvature = local.cost.curvature(&vec![0.0; local.a.columns()]);
    curvature.is_some_and(|curvature| curvature.iter().all(|&entry| entry > 0.0))
        && local.known_terms().is_smooth_and_free()
}

/// The mean price over its natural size, or one if there are no prices.
fn relative_price(natural: &NaturalSizes, prices: &[f64]) -> f64 {
    let ratios = prices
        .iter()
        .zip(&natural.multipliers)
        .map(|(price, size)| price.abs() / size);
    match ratios.sum::<f64>() / (natural.cost * prices.len() as f64) {
        0.0 => 1.0,
        mean => mean.clamp(1.0 / WIDEST_CORRECTION, WIDEST_CORRECTION),
    }
}

/// T/τ around these centers.
fn shape_at(local: &LocalProblem, natural: &NaturalSizes, center: &[f64]) -> Vec<f64> {
    let shared = local.a.transposed_magnitude_times(&natural.multipliers);
    let entries = natural.variables.iter().enumerate().map(|(j, &size)| {
        let (lower, upper) = local.cost.bounds(j);
        // A center far beyond its natural size shows that guess to be too small. The width then
        // grows in powers of two, so that a dense cost seldom has to factor anew.
        let widest = (WIDEST * size).max(power_of_two(exponent(SHARE_OF_CENTER * center[j])));
        let width = (upper - lower).max(NARROWEST * size).min(widest);
        let share = if shared[j] > 0.0 { 1.0 } else { LOCAL_SHARE };
        share * natural.cost * natural.prices[j] / width
    });
    entries.collect()
}

impl Proximal {
    pub fn new(local: &LocalProblem, natural: &NaturalSizes, are_all_smooth: bool) -> Self {
        let center = (0..local.a.columns()).map(|j| {
            let (lower, upper) = local.cost.bounds(j);
            0f64.max(lower).min(upper)
        });
        let center: Vec<f64> = center.collect();
        Self {
            tau: if are_all_smooth {
                SMOOTH_TAU
            } else {
                FIRST_TAU
            },
            shape: shape_at(local, natural, &center),
            center,
            steps: 0,
            is_guessed: !are_all_smooth,
        }
    }

    /// Centers on the answer to a similar problem. The prices have few kinks left to cross, so τ
    /// can start small.
    pub fn start_at(&mut self, x: &[f64]) {
        self.center = x.into();
        if std::mem::take(&mut self.is_guessed) {
            self.tau = WARM_TAU;
        }
    }

    pub fn weights(&self) -> Step<'_> {
        Step::new(self.tau, &self.shape)
    }

    /// x̄ − T⁻¹·`prices`, where those are the prices A_iᵀy that the variables see.
    pub fn shifted_center(&self, prices: &[f64]) -> Vec<f64> {
        shifted_center(&self.center, prices, self.weights())
    }

    /// ‖x − x̄‖²_T.
    pub fn distance(&self, x: &[f64]) -> f64 {
        let moves = x.iter().zip(&self.center).map(|(x, center)| x - center);
        let squares = moves
            .zip(&self.shape)
            .map(|(moved, shape)| shape * moved * moved);
        self.tau * squares.sum::<f64>()
    }

    /// How far each center may move in a finite difference. Near the solution the kinks that matter
    /// lie close by, so the differences shrink with the steps.
    pub fn probes(&self, natural: &NaturalSizes, x: &[f64]) -> Vec<f64> {
        let sizes = &natural.variables;
        let moved = max_norm((0..x.len()).map(|j| (x[j] - self.center[j]) / sizes[j]));
        let share = (PROBE_SHARE * moved).max(SHORTEST_PROBE);
        sizes.iter().map(|size| share * size).collect()
    }

    /// This node's part of each row's sensitivity d = diag Σ A_i (T + ∇²f_i)⁻¹A_iᵀ. That is what
    /// the Hessian's diagonal would be if no variable were at a bound.
    pub fn sensitivity(&self, local: &LocalProblem, x: &[f64]) -> Vec<f64> {
        let mut compliances = local
            .cost
            .curvature(x)
            .unwrap_or_else(|| vec![0.0; x.len()]);
        for (j, entry) in compliances.iter_mut().enumerate() {
            let (lower, upper) = local.cost.bounds(j);
            // A variable that its bounds fix cannot move any row.
            *entry = f64::from(lower < upper) / (*entry + self.weights().weight(j));
        }
        let mut sensitivity = vec![0.0; local.a.rows()];
        for (row, j, entry) in local.a.entries() {
            sensitivity[row] += entry * entry * compliances[j];
        }
        sensitivity
    }

    /// Raises the first τ if the prices are far above their guess, as they may be where the costs
    /// are black boxes. Returns whether it did.
    pub fn correct_guess(&mut self, natural: &NaturalSizes, prices: &[f64]) -> bool {
        let wanted = FIRST_TAU * relative_price(natural, prices);
        let is_too_weak = self.is_guessed && wanted > LOW_GUESS * self.tau;
        if is_too_weak {
            self.tau = wanted;
        }
        is_too_weak
    }

    /// Moves the centers to a point whose prices maximize the dual function, and reduces τ. The
    /// fewer Newton steps were needed, the larger the reduction.
    pub fn move_centers(&mut self, local: &LocalProblem, natural: &NaturalSizes, point: &Point) {
        self.center.clone_from(&point.x);
        self.shape = shape_at(local, natural, &self.center);
        self.is_guessed = false;
        let steps = std::mem::take(&mut self.steps);
        let earned = REDUCTIONS
            .iter()
            .find(|&&(most_steps, _)| steps <= most_steps);
        let factor = earned.map_or(1.0, |&(_, factor)| factor);
        // The lower limit follows the prices, but it never raises τ.
        let least = LEAST_TAU * relative_price(natural, &point.w);
        self.tau = (self.tau * factor).max(least.min(self.tau));
    }
}
