//! The tests that end a solve. Each is made by every node from agreed values.
//!
//! Residuals are relative to their own row or variable, so a small quantity beside a large one
//! gets the same number of correct digits.

use serde::{Deserialize, Serialize};

use super::level::{at_least, at_most, fraction, largest, level};
use super::metric::Metric;
use super::quantizer::Quantizer;
use super::{Party, Point};
use crate::problem::Coupling;

/// A size counts as at least this much of the typical one, and of its own peak. Otherwise a
/// quantity that tends to zero could never be converged.
const SHARE_OF_TYPICAL: f64 = 1e-6;
const SHARE_OF_PEAK: f64 = 1e-5;
/// Peaks are taken up to this iteration, so that a later excursion cannot loosen the tests.
const PEAKS_UNTIL: u64 = 30;
/// They count only from this one, by when a multiplier that is tiny, but not zero, has mostly settled.
const PEAKS_FROM: u64 = 200;
/// The objective is what people compare, so it is held to this share of the tolerance.
const OBJECTIVE_SHARE: f64 = 0.05;
/// `infeasible` means that no feasible point lies within this many times a variable's size.
const SEARCH_RADIUS: f64 = 1e6;
/// Where a cost is opaque, it also means that any would cost this many times more.
const OPAQUE_COST_RISE: f64 = 1e15;
/// `unbounded` means that a variable has grown to this many times its natural size.
const RUNAWAY: f64 = 1e18;
const FLAT_RUNAWAY: f64 = 1e10;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Monitor {
    gradient_peaks: Vec<f64>,
    sum_peaks: Vec<f64>,
    multiplier_peaks: Vec<f64>,
    /// The largest |A_i||x_i| of each row, at the last audit.
    term_sizes: Vec<f64>,
    objective_size: f64,
    audited_at: Option<u64>,
    pub iteration: u64,
    /// This node's relative dual residual in each variable, at the last local step.
    pub dual_residuals: Vec<f64>,
}

/// A local step: from `current`, with weights ρ·`shape`, to `x`.
pub(super) struct Move<'a> {
    pub current: &'a Point,
    pub x: &'a [f64],
    pub shape: &'a [f64],
}

impl Monitor {
    pub fn new(variables: usize, rows: usize) -> Self {
        Self {
            gradient_peaks: vec![0.0; variables],
            sum_peaks: vec![0.0; rows],
            multiplier_peaks: vec![0.0; rows],
            term_sizes: vec![0.0; rows],
            objective_size: f64::INFINITY,
            audited_at: None,
            iteration: 0,
            dual_residuals: Vec::new(),
        }
    }

    /// How far the step's result is from minimizing the Lagrangian at the multipliers `w`.
    pub fn dual_residual(&mut self, party: &Party, metric: &Metric, step: &Move, w: &[f64]) -> f64 {
        let changes: Vec<f64> = step.current.w.iter().zip(w).map(|(old, new)| old - new).collect();
        let shifts = party.a.transposed_times(&changes);
        let prices = party.a.transposed_magnitude_times(w);
        let gradients = party.cost.gradient_size(step.x);
        let slopes = party.cost.gradient_size(&vec![0.0; step.x.len()]);
        let typical = (metric.multiplier_distance(w, &vec![0.0; w.len()]) / (w.len() * party.nodes) as f64).sqrt();
        let residual = |j: usize| {
            let force = metric.rho * step.shape[j] * (step.x[j] - step.current.x[j]);
            let gradient = gradients.as_ref().map_or(0.0, |sizes| sizes[j]);
            // An opaque cost shows its gradient only through the moves that it causes.
            let seen = if gradients.is_some() { gradient } else { force.abs() };
            // A variable that runs away must not be excused by the large numbers that it brings.
            let nearness = (1e3 * metric.first_variable_scales[j] / step.x[j].abs()).min(1.0);
            raise(&mut self.gradient_peaks[j], nearness * (prices[j] + seen), self.iteration);
            let peak = if self.iteration >= PEAKS_FROM { self.gradient_peaks[j] } else { 0.0 };
            let floor = SHARE_OF_TYPICAL * typical * metric.variable_weights[j].sqrt() + SHARE_OF_PEAK * peak;
            let slope = slopes.as_ref().map_or(0.0, |sizes| sizes[j]);
            // Nor where its scale was a blind guess: curvature excuses only so much beside a slope.
            let curved =
                if slope > 0.0 { (1e-3 * gradient).min(1e2 * slope + 1e-8 * gradient) } else { 1e-3 * gradient };
            fraction(force + shifts[j], prices[j] + 1e-3 * slope + nearness * (curved + floor))
        };
        self.dual_residuals = (0..step.x.len()).map(residual).collect();
        if metric.is_costless { 0.0 } else { largest(self.dual_residuals.iter().copied()) }
    }

    fn row_sizes(&self, frame: &Frame, metric: &Metric, sums: &[f64]) -> Vec<f64> {
        let size = |row: usize| (sums[row] + frame.origin[row]).abs().max(self.term_sizes[row]);
        let squares: f64 = (0..sums.len()).map(|row| metric.row_weights[row] * size(row) * size(row)).sum();
        let typical = (squares / sums.len() as f64).sqrt();
        let floor = |row: usize| {
            SHARE_OF_TYPICAL * typical / metric.row_weights[row].sqrt()
                + SHARE_OF_TYPICAL * SHARE_OF_TYPICAL * self.sum_peaks[row]
        };
        (0..sums.len()).map(|row| size(row) + floor(row)).collect()
    }

    /// How far the rows are from their ranges, or from the bounds that their multipliers press on.
    pub fn primal_residual(&mut self, frame: &Frame, metric: &Metric, quantizer: &Quantizer, point: &Point) -> f64 {
        self.sum_peaks.iter_mut().zip(&point.s).for_each(|(peak, sum)| raise(peak, sum.abs(), self.iteration));
        self.multiplier_peaks.iter_mut().zip(&point.w).for_each(|(peak, w)| raise(peak, w.abs(), self.iteration));
        let sizes = self.row_sizes(frame, metric, &point.s);
        let (mut worst, mut gap, mut stake) = (0.0f64, 0.0, 0.0);
        for (row, &size) in sizes.iter().enumerate() {
            let is_exactly_zero = self.audited_at.is_some() && self.term_sizes[row] == 0.0 && frame.origin[row] == 0.0;
            let doubt = if is_exactly_zero { 0.0 } else { 2.0 * quantizer.step(row) };
            let is_negligible = metric.is_costless
                || (self.iteration >= PEAKS_FROM && point.w[row].abs() < 1e-12 * self.multiplier_peaks[row]);
            let w = if is_negligible { 0.0 } else { point.w[row] };
            let distance = frame.distance(row, point.s[row], w, doubt);
            worst = worst.max(fraction(distance, size));
            gap += w.abs() * distance;
            stake += w.abs() * size;
        }
        // Under large multipliers, a small miss of the rows is a large error in the objective.
        worst.max(fraction(gap, (OBJECTIVE_SHARE * self.objective_size).max(1e-3 * stake)))
    }

    /// Whether the sizes of the rows' terms are unknown, or too old to refuse an audit on.
    pub fn is_stale(&self, iteration: u64) -> bool {
        self.audited_at.is_none_or(|at| iteration > at + 20 + at / 4)
    }

    /// Until the first audit, a row whose terms cancel has no size of its own to be measured by.
    /// `largest_term` is that of all rows, in units of 1/√R_r.
    pub fn guess_sizes(&mut self, frame: &Frame, metric: &Metric, largest_term: f64) {
        for row in (0..self.term_sizes.len()).filter(|&row| self.audited_at.is_none() && frame.origin[row] == 0.0) {
            self.term_sizes[row] = largest_term / metric.row_weights[row].sqrt();
        }
    }

    pub fn take_sizes(&mut self, terms: &[i32], objective: f64, iteration: u64) {
        self.objective_size = objective;
        self.term_sizes = terms.iter().map(|&level| at_least(level)).collect();
        self.audited_at = Some(iteration);
    }

    /// The rows that cannot hold together, if the multipliers `w` prove that some cannot.
    ///
    /// Every feasible point has wᵀ(Σ A_i x_i) at most that of the bounds. The local steps show that
    /// no node can lower its own part by more than its [`leeway`], so a larger gap is a proof.
    pub fn conflict(
        &self,
        frame: &Frame,
        metric: &Metric,
        quantizer: &Quantizer,
        w: &[f64],
        sums: &[f64],
        leeway: f64,
    ) -> Option<Vec<usize>> {
        let sizes = self.row_sizes(frame, metric, sums);
        let gap = |row: usize| match w[row] {
            0.0 => 0.0,
            w => {
                w * (sums[row] - frame.pressed_bound(row, w, sums[row]))
                    - w.abs() * (2.0 * quantizer.step(row) + 1e-10 * sizes[row])
            }
        };
        let is_proof = (0..w.len()).map(gap).sum::<f64>() > leeway;
        let weight = |row: usize| w[row].abs() / metric.row_weights[row].sqrt();
        is_proof.then(|| {
            let heaviest = largest((0..w.len()).map(weight));
            (0..w.len()).filter(|&row| weight(row) >= 1e-3 * heaviest).collect()
        })
    }
}

fn raise(peak: &mut f64, value: f64, iteration: u64) {
    if iteration <= PEAKS_UNTIL || *peak == 0.0 {
        *peak = peak.max(value);
    }
}

/// A bound on how much this node could lower wᵀA_i x_i from the step's result.
pub(super) fn leeway(party: &Party, metric: &Metric, step: &Move, opaque_value: Option<f64>) -> f64 {
    let radius = |j: usize| {
        let (lower, upper) = party.cost.bounds(j);
        (upper - lower).min(SEARCH_RADIUS * step.x[j].abs().max(metric.first_variable_scales[j]))
    };
    let radii: Vec<f64> = (0..step.x.len()).map(radius).collect();
    let force = |j: usize| metric.rho * step.shape[j] * (step.x[j] - step.current.x[j]).abs();
    let unsettled: f64 = (0..radii.len()).map(|j| force(j) * radii[j]).sum();
    let farthest: Vec<f64> = step.x.iter().zip(&radii).map(|(x, radius)| x.abs() + radius).collect();
    let cost_rise = match party.cost.gradient_size(&farthest) {
        // The factor covers the Hessian's entries off its diagonal, and the rise of a logarithm.
        Some(sizes) => 50.0 * radii.len() as f64 * crate::matrix::dot(&sizes, &radii),
        None => OPAQUE_COST_RISE * (1.0 + opaque_value.unwrap_or(0.0).abs()),
    };
    unsettled + cost_rise
}

/// Whether a variable has outgrown every size that its bounds and rows suggest, or has gone so
/// far along a flat direction of a quadratic term that rounding swamps the cost's slope.
pub(super) fn has_run_away(party: &Party, metric: &Metric, x: &[f64], w: &[f64]) -> bool {
    let growth = |j: usize| {
        let (lower, upper) = party.cost.bounds(j);
        let is_held = if x[j] > 0.0 { upper.is_finite() } else { lower.is_finite() };
        if is_held { 0.0 } else { x[j] / metric.first_variable_scales[j].max(0f64.clamp(lower, upper).abs()) }
    };
    let growth = largest((0..x.len()).map(growth));
    let is_swamped = || {
        let sizes = party.cost.gradient_size(x).zip(party.cost.gradient_size(&metric.first_variable_scales));
        let prices = party.a.transposed_magnitude_times(w);
        sizes.is_some_and(|(far, near)| (0..x.len()).any(|j| far[j] > FLAT_RUNAWAY * (near[j] + prices[j])))
    };
    growth > RUNAWAY || (growth > FLAT_RUNAWAY && is_swamped())
}

/// The coupling rows, measured from the point of their ranges nearest to zero. On an equality
/// row that is b, so the agreed sum is the paper's d̂.
#[derive(Clone, Debug)]
pub(super) struct Frame {
    pub origin: Vec<f64>,
    pub ranges: Coupling,
}

impl Frame {
    pub fn new(coupling: &Coupling) -> Self {
        let origin: Vec<f64> = (0..coupling.rows()).map(|row| coupling.clip(row, 0.0)).collect();
        let shifted = |bounds: &[f64]| bounds.iter().zip(&origin).map(|(bound, origin)| bound - origin).collect();
        Self { ranges: Coupling { lower: shifted(&coupling.lower), upper: shifted(&coupling.upper) }, origin }
    }

    /// The multiplier after a step of weight `weight`. It is exactly zero on a slack row.
    pub fn step_multiplier(&self, row: usize, w: f64, weight: f64, sum: f64) -> f64 {
        let probe = sum + w / weight;
        let bound = self.ranges.clip(row, probe);
        if bound == probe { 0.0 } else { w + weight * (sum - bound) }
    }

    fn pressed_bound(&self, row: usize, w: f64, sum: f64) -> f64 {
        match w {
            w if w > 0.0 => self.ranges.upper[row],
            w if w < 0.0 => self.ranges.lower[row],
            _ => self.ranges.clip(row, sum),
        }
    }

    /// The distance of a sum, known to within `doubt`, from where its multiplier says it must be.
    pub fn distance(&self, row: usize, sum: f64, w: f64, doubt: f64) -> f64 {
        largest([sum - doubt, sum + doubt].map(|sum| sum - self.pressed_bound(row, w, sum)))
    }
}

/// Notices when a fixed Δ allows no better: the rows hold to within it, and x has stopped moving.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Stall {
    due_at: u64,
    x: Vec<f64>,
    /// The least distance of the rows from their bounds in this window, in steps of Δ.
    nearest: f64,
}

impl Stall {
    pub fn new(variables: usize) -> Self {
        Self { due_at: 20, x: vec![0.0; variables], nearest: f64::INFINITY }
    }

    /// The level of this node's displacement over the window, if that ends with `iteration`.
    pub fn displacement(&self, metric: &Metric, x: &[f64], iteration: u64) -> i32 {
        if iteration == self.due_at { level(metric.variable_distance(x, &self.x)) } else { 0 }
    }

    /// `noise` is Σ_r R_r Δ².
    pub fn has_stalled(
        &mut self,
        iteration: u64,
        x: &[f64],
        distance_in_steps: f64,
        displacement: i32,
        noise: f64,
    ) -> bool {
        self.nearest = self.nearest.min(distance_in_steps);
        if iteration < self.due_at {
            return false;
        }
        // Noise can keep up a small cycle for ever, so patience wears thin.
        let patience = 2.0 + iteration as f64 / 200.0;
        let has_stalled = self.nearest <= patience && at_most(displacement) <= patience * noise;
        *self = Self { due_at: iteration + 20.max(iteration / 8), x: x.to_vec(), nearest: f64::INFINITY };
        has_stalled
    }
}
