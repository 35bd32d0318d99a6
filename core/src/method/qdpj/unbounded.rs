//! The proof that the cost falls without end: a ray that keeps every bound and row, and descends.
//!
//! Variables that have far outgrown their natural sizes suggest the ray. Whether it is one is then
//! checked against the problem's own numbers, so a wrong natural size cannot make a wrong proof.

use serde::{Deserialize, Serialize};

use super::Qdpj;
use super::ray::{self, DRIFT};
use super::state::{Phase, Point, State};
use crate::agreement::{Agreed, Proposal};
use crate::method::LocalProblem;
use crate::method::common::encoding::{
    WIDEST_EXPONENT, at_least, at_most, exponent, largest, power_of_two, rounded_log,
};

/// A ray is sought once a variable has grown to this many times its natural size. Before that, the
/// variables that stay behind would blur its direction.
const SUSPECT_GROWTH: f64 = 1e10;
/// Beyond this, the rounding of a dense quadratic's step may outweigh the slope along the ray.
const LOST_GROWTH: f64 = 1e12;
/// A point beyond that growth counts as lost only once the solve has run this many times as long as
/// it had when a ray was first suspected. Until then the rows may still settle.
const LOST_PATIENCE: u64 = 4;
/// An opaque cost is taken to go on as it has, once it has let a variable grow this far.
const BLACK_BOX_GROWTH: f64 = 1e18;
/// A variable is part of the ray if it has grown this far, and by a share of the most that any has.
/// A share that parts variables which offset each other hides the ray, so the checks take turns.
const MEMBER_GROWTH: f64 = 1e3;
const MEMBER_SHARES: [f64; 3] = [1e-10, 1e-7, 1e-4];
/// The rows have settled when they miss by this share of the largest term.
const SETTLED: f64 = 1e-11;
/// They are given this many times the iterations so far to do so.
const PATIENCE: u64 = 8;
/// The cost must fall by this share of its terms, which is more than the rows' drift explains.
const DESCENT: f64 = 1e-6;
/// The sums are agreed to this many binary digits of their largest term, well below the drift.
const DIGITS: i32 = 36;
/// Under this ρ, in units of the natural cost, the costs are as good as zero.
pub(super) const COSTLESS_RHO: f64 = 1e24;

/// How many times its natural size the furthest variable is, of those that no bound holds.
pub(super) fn growth(local: &LocalProblem, state: &State) -> f64 {
    largest((0..local.a.columns()).map(|j| growth_of(local, state, j)))
}

fn growth_of(local: &LocalProblem, state: &State, j: usize) -> f64 {
    let x = state.latest.x[j];
    let (lower, upper) = local.cost.bounds(j);
    let bound_ahead = if x > 0.0 { upper } else { lower };
    if bound_ahead.is_finite() {
        0.0
    } else {
        x.abs() / state.natural.variables[j]
    }
}

impl Qdpj {
    /// The check to make, given the largest [`growth`] of all nodes.
    pub(super) fn suspect_ray(&mut self, growth: f64) -> Option<RayCheck> {
        // Under a fixed ρ a runaway gains no speed, so it never gets that far.
        let is_sought = self.is_self_tuned() && self.state.far_point.is_none();
        let state = &mut self.state;
        if !is_sought || growth < SUSPECT_GROWTH {
            state.held_since = None;
            return None;
        }
        state.held_since.get_or_insert(state.iteration);
        state.rays_checked += 1;
        Some(RayCheck {
            growth,
            levels: Vec::new(),
            is_logarithm_growing: false,
        })
    }

    /// Whether to hold the weights while a ray is suspected. Longer steps would only stir the rows
    /// up again before they can show it. They are let go when the rows settle, or long fail to.
    pub(super) fn holds_weights(&self) -> bool {
        let state = &self.state;
        let Some(since) = state.held_since else {
            return false;
        };
        let sums = state.latest.s.iter().enumerate();
        let misses =
            sums.map(|(row, &sum)| self.rows.miss(row, sum) * state.metric.row_weights[row].sqrt());
        largest(misses) > SETTLED * state.magnitude && state.iteration < PATIENCE * since
    }

    pub(super) fn absorb_ray_check(&mut self, mut check: RayCheck, agreed: &Agreed) {
        match check.absorb(&self.local, agreed) {
            Finding::Open => self.state.phase = Phase::Ray(check),
            Finding::Ray => self.seek_feasible_point(),
            _ if self.is_within_tolerance() => self.state.phase = Phase::Audit,
            Finding::Drift if self.is_lost(check.growth) => self.step_back(check.growth),
            Finding::Drift | Finding::NoRay => self.prepare_next_step(),
        }
    }

    /// Whether the variables have run so far that the rows, which have had their time, will never
    /// settle.
    fn is_lost(&self, growth: f64) -> bool {
        let state = &self.state;
        let has_waited = state
            .held_since
            .is_some_and(|since| state.iteration >= LOST_PATIENCE * since);
        growth > LOST_GROWTH && has_waited
    }

    /// Shrinks the point to where a ray is first sought, and its steps with it. Along a ray the
    /// iteration is the same at every scale, but for the rounding.
    fn step_back(&mut self, growth: f64) {
        self.prepare_next_step();
        let shrinkage = growth / SUSPECT_GROWTH;
        let Self { rows, state, .. } = self;
        for point in [&mut state.current, &mut state.anchor] {
            point.x.iter_mut().for_each(|x| *x /= shrinkage);
            for (sum, origin) in point.s.iter_mut().zip(&rows.origin) {
                *sum = (*sum + origin) / shrinkage - origin;
            }
        }
        state.metric.rho *= shrinkage;
        state.held_since = Some(state.iteration);
    }

    /// A ray of descent makes a problem unbounded only if it has a feasible point at all. Far out,
    /// a row's miss is lost among its terms, so the search for one starts afresh.
    fn seek_feasible_point(&mut self) {
        let start = Point::zero(&self.local, &self.rows);
        let state = &mut self.state;
        state.far_point = Some(std::mem::replace(&mut state.latest, start).x);
        state.start_from_latest();
        state.local_multipliers.clear();
        self.begin_anew(self.state.natural.clone());
    }
}

/// The two agreements that check a ray: the sizes of its sums, and then those sums.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct RayCheck {
    /// The largest [`growth`] of all nodes.
    growth: f64,
    /// From the first agreement: the level of the largest term of each row, and of the slope.
    levels: Vec<i32>,
    is_logarithm_growing: bool,
}

enum Finding {
    Ray,
    NoRay,
    /// The cost falls along the direction, but the shared rows do not keep to it.
    Drift,
    /// It takes another agreement.
    Open,
}

/// One node's part of a ray.
struct OwnPart {
    /// A_i·direction, then the cost's slope; and the sums of their terms' magnitudes.
    sums: Vec<f64>,
    sizes: Vec<f64>,
    is_refuted: bool,
    is_logarithm_growing: bool,
}

impl RayCheck {
    pub fn propose(&self, local: &LocalProblem, state: &State) -> Proposal {
        let own = self.own_part(local, state);
        let mut proposal = Proposal::default();
        if self.levels.is_empty() {
            proposal
                .maxima
                .extend(own.sizes.into_iter().map(rounded_log));
            proposal
                .maxima
                .extend([own.is_refuted, own.is_logarithm_growing].map(i32::from));
        } else {
            for (sum, &level) in own.sums.iter().zip(&self.levels) {
                proposal
                    .sums
                    .push((sum * local.nodes as f64 / unit(level)).round() as i64);
            }
        }
        proposal
    }

    fn absorb(&mut self, local: &LocalProblem, agreed: &Agreed) -> Finding {
        if let [levels @ .., is_refuted, is_logarithm_growing] = &agreed.maxima[..] {
            self.levels = levels.to_vec();
            self.is_logarithm_growing = *is_logarithm_growing > 0;
            return if *is_refuted > 0 {
                Finding::NoRay
            } else {
                Finding::Open
            };
        }
        let means = agreed.means.iter().zip(&self.levels);
        let rates: Vec<f64> = means
            .map(|(&mean, &level)| relative_sum(mean, level))
            .collect();
        let coupling = &local.coupling;
        let keeps_rows = (0..coupling.rows()).all(|row| {
            ray::keeps_bounds(rates[row], DRIFT, coupling.lower[row], coupling.upper[row])
        });
        // A logarithm has no slope in the end, yet falls for ever.
        let steepest = if self.is_logarithm_growing {
            DRIFT
        } else {
            -DESCENT
        };
        let descends = rates[coupling.rows()] <= steepest;
        match (descends, keeps_rows) {
            (true, true) => Finding::Ray,
            (true, false) => Finding::Drift,
            (false, _) => Finding::NoRay,
        }
    }

    /// The variables that have run away, and zero for the others.
    fn direction(&self, local: &LocalProblem, state: &State) -> Vec<f64> {
        let share = MEMBER_SHARES[state.rays_checked % MEMBER_SHARES.len()];
        let least_growth = MEMBER_GROWTH.max(share * self.growth);
        let mut direction = state.latest.x.clone();
        for (j, step) in direction.iter_mut().enumerate() {
            if growth_of(local, state, j) < least_growth {
                *step = 0.0;
            }
        }
        direction
    }

    fn own_part(&self, local: &LocalProblem, state: &State) -> OwnPart {
        let terms = local.known_terms();
        let direction = self.direction(local, state);
        let is_moving = direction.iter().any(|&step| step != 0.0);
        // So far from the start, an opaque cost's value is all but its change along the way.
        let black_box_value = state.black_box_value.filter(|_| is_moving);
        let slopes: Vec<f64> = match black_box_value {
            Some(value) => vec![value],
            None => (0..direction.len())
                .map(|j| ray::far_slope(&terms, j, direction[j]))
                .collect(),
        };
        let mut sums = local.a.times(&direction);
        sums.push(slopes.iter().sum());
        let mut sizes = local.a.magnitude_times(&direction);
        sizes.push(slopes.iter().map(|slope| slope.abs()).sum());

        let is_too_early = black_box_value.is_some() && self.growth < BLACK_BOX_GROWTH;
        let is_ray = ray::is_flat(&terms, &direction)
            && ray::keeps_local_rows(&terms, &direction)
            && ray::keeps_cones(&terms, &direction);
        let mut logarithms = direction.iter().zip(&terms.log);
        OwnPart {
            sums,
            sizes,
            is_refuted: is_too_early || !is_ray,
            is_logarithm_growing: logarithms.any(|(step, log)| step * log > 0.0),
        }
    }
}

/// The unit of a sum whose largest term has this level.
fn unit(level: i32) -> f64 {
    power_of_two((exponent(at_most(level)) - DIGITS).max(-WIDEST_EXPONENT))
}

/// An agreed sum, over its largest term.
fn relative_sum(mean: i64, level: i32) -> f64 {
    if level <= 0 {
        0.0
    } else {
        mean as f64 * unit(level) / at_least(level)
    }
}
