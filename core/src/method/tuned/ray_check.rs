//! The check that a direction is a ray of descent: one that keeps every bound and row, has no
//! curvature, and lowers the cost.
//!
//! Variables that have far outgrown their natural sizes suggest the direction. It is then checked
//! against the problem's own numbers, so a wrong natural size cannot make a wrong proof. That takes
//! two agreements. In the first, any node may refute the direction by its own terms, and the nodes
//! find the sizes of the sums. In the second, they add up A_i·direction and the cost's slope.

use serde::{Deserialize, Serialize};

use super::ray_terms::{self, DRIFT};
use crate::agreement::{Agreed, Proposal};
use crate::method::admm::step::AdmmStep;
use crate::method::common::encoding::{
    WIDEST_EXPONENT, at_least, at_most, exponent, power_of_two, rounded_log,
};
use crate::method::common::{LocalProblem, NaturalSizes};

/// A black-box cost shows no terms to check. It is taken to fall for ever once it has let a
/// variable grow to this many times its natural size.
const BLACK_BOX_GROWTH: f64 = 1e18;
/// A variable is part of the ray if it has grown this far, and by a share of the most that any has.
/// If a buyer and a seller run away together and only one of them passes that test, the direction
/// breaks their shared row. No single share avoids that, so successive checks try these in turn.
const MEMBER_GROWTH: f64 = 1e3;
const MEMBER_SHARES: [f64; 3] = [1e-10, 1e-7, 1e-4];
/// The cost must fall by this share of its terms, which is more than the rows' drift explains.
const DESCENT: f64 = 1e-6;
/// The sums are agreed to this many binary digits of their largest term, well below the drift.
const DIGITS: i32 = 36;

/// A check that is under way.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct RayCheck {
    /// How many times its natural size the furthest variable of any node is.
    pub growth: f64,
    /// The rounded logarithm of the largest term of each row, and then of the slope. It is empty
    /// until the first agreement has given it.
    logs: Vec<i32>,
    /// Whether a variable with a cost −ln x grows along the ray.
    is_logarithm_growing: bool,
}

pub enum Finding {
    Ray,
    NoRay,
    /// The cost falls along the direction, but the shared rows do not keep to it.
    Drift,
    /// The check needs its second agreement.
    Open,
}

impl RayCheck {
    pub fn new(growth: f64) -> Self {
        Self {
            growth,
            logs: Vec::new(),
            is_logarithm_growing: false,
        }
    }

    /// `turn` counts the checks of this solve.
    pub fn propose(
        &self,
        local: &LocalProblem,
        natural: &NaturalSizes,
        step: &AdmmStep,
        turn: usize,
    ) -> Proposal {
        let least_growth =
            MEMBER_GROWTH.max(MEMBER_SHARES[turn % MEMBER_SHARES.len()] * self.growth);
        let direction: Vec<f64> = (step.end.x.iter().zip(natural.growth(local, &step.end.x)))
            .map(|(&x, growth)| if growth < least_growth { 0.0 } else { x })
            .collect();

        let terms = local.known_terms();
        let is_moving = direction.iter().any(|&entry| entry != 0.0);
        // So far from the start, a black box's value is almost all its change along the way.
        let black_box_value = step.black_box_value.filter(|_| is_moving);
        let slopes: Vec<f64> = match black_box_value {
            Some(value) => vec![value],
            None => (0..direction.len())
                .map(|j| ray_terms::far_slope(&terms, j, direction[j]))
                .collect(),
        };

        let mut proposal = Proposal::default();
        if self.logs.is_empty() {
            let mut sizes = local.a.magnitude_times(&direction);
            sizes.push(slopes.iter().map(|slope| slope.abs()).sum());
            let is_too_early = black_box_value.is_some() && self.growth < BLACK_BOX_GROWTH;
            let is_refuted = is_too_early || !ray_terms::allow(&terms, &direction);
            let mut logarithms = direction.iter().zip(&terms.log);
            let is_logarithm_growing = logarithms.any(|(entry, log)| entry * log > 0.0);
            proposal.maxima.extend(sizes.into_iter().map(rounded_log));
            (proposal.maxima).extend([is_refuted, is_logarithm_growing].map(i32::from));
        } else {
            let mut sums = local.a.times(&direction);
            sums.push(slopes.iter().sum());
            for (sum, &log) in sums.iter().zip(&self.logs) {
                // Times N, since an agreement gives a mean.
                let steps = sum * local.nodes as f64 / unit(log);
                proposal.sums.push(steps.round() as i64);
            }
        }
        proposal
    }

    pub fn absorb(&mut self, local: &LocalProblem, agreed: &Agreed) -> Finding {
        // Only the first of the two agreements has maxima.
        if let [logs @ .., is_refuted, is_logarithm_growing] = &agreed.maxima[..] {
            self.logs = logs.to_vec();
            self.is_logarithm_growing = *is_logarithm_growing > 0;
            return match *is_refuted > 0 {
                true => Finding::NoRay,
                false => Finding::Open,
            };
        }
        let means = agreed.means.iter().zip(&self.logs);
        let rates: Vec<f64> = means.map(|(&mean, &log)| relative_sum(mean, log)).collect();
        let coupling = &local.coupling;
        let keeps_rows = (0..coupling.rows()).all(|row| {
            ray_terms::keeps_bounds(rates[row], DRIFT, coupling.lower[row], coupling.upper[row])
        });
        // The cost −ln x has no slope in the end, yet falls for ever. So a slope of zero will do
        // then.
        let steepest = match self.is_logarithm_growing {
            true => DRIFT,
            false => -DESCENT,
        };
        let descends = rates[coupling.rows()] <= steepest;
        match (descends, keeps_rows) {
            (true, true) => Finding::Ray,
            (true, false) => Finding::Drift,
            (false, _) => Finding::NoRay,
        }
    }
}

/// The unit of a sum whose largest term has this rounded logarithm.
fn unit(log: i32) -> f64 {
    power_of_two((exponent(at_most(log)) - DIGITS).max(-WIDEST_EXPONENT))
}

/// An agreed sum, relative to its largest term.
fn relative_sum(mean: i64, log: i32) -> f64 {
    match log {
        ..=0 => 0.0,
        _ => mean as f64 * unit(log) / at_least(log),
    }
}
