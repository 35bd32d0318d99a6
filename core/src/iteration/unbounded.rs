//! The proof that the cost falls without end: a ray that keeps every bound and row, and descends.
//!
//! Variables that have far outgrown their natural sizes suggest the ray. Whether it is one is then
//! checked against the problem's own numbers, so a wrong natural size cannot make a wrong proof.

use serde::{Deserialize, Serialize};

use super::LocalProblem;
use super::equilibration::known_terms;
use super::frame::Frame;
use super::level::{at_least, at_most, exponent, largest, level, power_of_two};
use super::state::State;
use crate::agreement::{Agreed, Proposal};
use crate::cost::Terms;
use crate::matrix::{Matrix, dot};

/// A ray is sought once a variable has grown to this many times its natural size.
const SUSPECT_GROWTH: f64 = 1e10;
/// A cost that shows no terms is taken to go on as it has, once it has let a variable grow this far.
const OPAQUE_GROWTH: f64 = 1e18;
/// A variable is part of the ray if it has grown this far, and by a share of the most that any has.
/// A share that parts variables which offset each other hides the ray, so the checks take turns.
const MEMBER_GROWTH: f64 = 1e3;
const MEMBER_SHARES: [f64; 3] = [1e-10, 1e-7, 1e-4];
/// Along the ray, a row may drift by this share of its terms.
const DRIFT: f64 = 1e-8;
/// The rows have settled when they miss by this share of the largest term.
const SETTLED: f64 = 1e-11;
/// They are given this many times the iterations so far to do so.
const PATIENCE: u64 = 8;
/// Curvature below this share of the diagonal's is rounding error.
const FLAT: f64 = 1e-14;
/// The cost must fall by this share of its terms, which is more than the rows' drift explains.
const DESCENT: f64 = 1e-6;
/// The sums are agreed to this many binary digits of their largest term.
const DIGITS: i32 = 36;

/// How many times its natural size the furthest variable is, of those that nothing seems to hold.
pub(super) fn growth(local: &LocalProblem, state: &State) -> f64 {
    largest((0..local.a.columns()).map(|j| growth_of(local, state, j)))
}

fn growth_of(local: &LocalProblem, state: &State, j: usize) -> f64 {
    let (x, (lower, upper)) = (state.latest.x[j], local.cost.bounds(j));
    let is_held = if x > 0.0 {
        upper.is_finite()
    } else {
        lower.is_finite()
    };
    if is_held {
        0.0
    } else {
        x.abs() / state.natural.variables[j]
    }
}

/// Whether to hold the weights while a ray is suspected. Longer steps would only stir the rows up
/// again before they can show the ray. They are let go when the rows have settled, or long failed to.
pub(super) fn holds_weights(frame: &Frame, state: &State) -> bool {
    let miss = |(row, &sum): (usize, &f64)| {
        frame.distance(row, sum, 0.0, 0.0) * state.metric.row_weights[row].sqrt()
    };
    let have_settled =
        largest(state.latest.s.iter().enumerate().map(miss)) <= SETTLED * state.magnitude;
    state
        .held_since
        .is_some_and(|since| !have_settled && state.iteration < PATIENCE * since)
}

/// The two agreements that check a ray.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct RayCheck {
    /// The largest [`growth`] of all nodes.
    growth: f64,
    /// From the first agreement: the level of the largest term of each row, and of the cost's slope.
    levels: Vec<i32>,
    is_logarithm_growing: bool,
}

/// One node's part of a ray.
struct Ray {
    /// A_i·direction, then the cost's slope; and the sums of their terms' magnitudes.
    sums: Vec<f64>,
    sizes: Vec<f64>,
    is_refuted: bool,
    is_logarithm_growing: bool,
}

impl RayCheck {
    pub fn if_suspect(growth: f64) -> Option<Self> {
        (growth >= SUSPECT_GROWTH).then_some(Self {
            growth,
            levels: Vec::new(),
            is_logarithm_growing: false,
        })
    }

    pub fn propose(&self, local: &LocalProblem, state: &State) -> Proposal {
        let ray = self.own_part(local, state);
        if self.levels.is_empty() {
            let flags = [ray.is_refuted, ray.is_logarithm_growing].map(i32::from);
            return Proposal {
                maxima: ray.sizes.into_iter().map(level).chain(flags).collect(),
                ..Proposal::default()
            };
        }
        let share =
            |(sum, &level): (&f64, &i32)| (sum * local.nodes as f64 / unit(level)).round() as i64;
        Proposal {
            sums: ray.sums.iter().zip(&self.levels).map(share).collect(),
            ..Proposal::default()
        }
    }

    /// Whether it is a ray of descent; `None` if that takes another agreement.
    pub fn absorb(&mut self, local: &LocalProblem, agreed: &Agreed) -> Option<bool> {
        if let [levels @ .., is_refuted, is_logarithm_growing] = &agreed.maxima[..] {
            (self.levels, self.is_logarithm_growing) = (levels.to_vec(), *is_logarithm_growing > 0);
            return (*is_refuted > 0).then_some(false);
        }
        let share = |entry: usize| match self.levels[entry] {
            ..=0 => 0.0,
            level => agreed.means[entry] as f64 * unit(level) / at_least(level),
        };
        let rows = local.coupling.rows();
        let keeps_rows = (0..rows).all(|row| {
            keeps(
                share(row),
                DRIFT,
                local.coupling.lower[row],
                local.coupling.upper[row],
            )
        });
        // A logarithm has no slope in the end, yet falls for ever.
        Some(
            keeps_rows
                && share(rows)
                    <= if self.is_logarithm_growing {
                        DRIFT
                    } else {
                        -DESCENT
                    },
        )
    }

    fn own_part(&self, local: &LocalProblem, state: &State) -> Ray {
        let terms = known_terms(local);
        let least_growth = MEMBER_GROWTH
            .max(MEMBER_SHARES[state.rays_checked % MEMBER_SHARES.len()] * self.growth);
        let member = |(j, &x): (usize, &f64)| {
            if growth_of(local, state, j) >= least_growth {
                x
            } else {
                0.0
            }
        };
        let direction: Vec<f64> = state.latest.x.iter().enumerate().map(member).collect();
        let is_moving = direction.iter().any(|&step| step != 0.0);
        let slopes: Vec<f64> = match state.opaque_value {
            Some(value) if is_moving => vec![value],
            _ => (0..direction.len())
                .map(|j| far_slope(&terms, j, direction[j]))
                .collect(),
        };
        let (mut sums, mut sizes) = (
            local.a.times(&direction),
            local.a.magnitude_times(&direction),
        );
        sums.push(slopes.iter().sum());
        sizes.push(slopes.iter().map(|slope| slope.abs()).sum());
        let is_unknown = is_moving && state.opaque_value.is_some() && self.growth < OPAQUE_GROWTH;
        Ray {
            sums,
            sizes,
            is_refuted: is_unknown
                || !is_flat(&terms, &direction)
                || !keeps_local_rows(&terms, &direction),
            is_logarithm_growing: direction
                .iter()
                .zip(&terms.log)
                .any(|(step, log)| step * log > 0.0),
        }
    }
}

fn unit(level: i32) -> f64 {
    power_of_two((exponent(at_most(level)) - DIGITS).max(-1000))
}

/// Whether a row that changes at this rate stays within its bounds for ever.
fn keeps(rate: f64, allowed: f64, lower: f64, upper: f64) -> bool {
    (rate <= allowed || upper.is_infinite()) && (rate >= -allowed || lower.is_infinite())
}

fn keeps_local_rows(terms: &Terms, direction: &[f64]) -> bool {
    terms.constraints.as_ref().is_none_or(|rows| {
        let (rates, sizes) = (
            rows.matrix.times(direction),
            rows.matrix.magnitude_times(direction),
        );
        (0..rates.len()).all(|row| {
            keeps(
                rates[row],
                DRIFT * sizes[row],
                rows.lower[row],
                rows.upper[row],
            )
        })
    })
}

/// Whether the quadratic terms have no curvature in this direction.
fn is_flat(terms: &Terms, direction: &[f64]) -> bool {
    let quadratic_is_flat = |q: &Matrix| {
        dot(direction, &q.times(direction))
            <= FLAT * dot(&abs(direction), &q.magnitude_times(direction))
    };
    let fit_is_flat = |c: &Matrix| {
        c.times(direction)
            .iter()
            .zip(c.magnitude_times(direction))
            .all(|(rate, size)| rate.abs() <= DRIFT * size)
    };
    terms.quadratic.as_ref().is_none_or(quadratic_is_flat)
        && terms
            .least_squares
            .as_ref()
            .is_none_or(|term| fit_is_flat(&term.c))
}

fn abs(values: &[f64]) -> Vec<f64> {
    values.iter().map(|value| value.abs()).collect()
}

/// What variable `j`'s cost changes by over `step`, far out in that direction.
fn far_slope(terms: &Terms, j: usize, step: f64) -> f64 {
    let lines = terms
        .piecewise
        .iter()
        .flat_map(|piecewise| piecewise.lines());
    let piecewise = lines
        .map(|(slope, _)| slope * step)
        .reduce(f64::max)
        .unwrap_or(0.0);
    terms.linear[j] * step + terms.l1[j] * step.abs() + piecewise
}
