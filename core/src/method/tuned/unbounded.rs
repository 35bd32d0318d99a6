//! How the solve of an unbounded problem comes to that status.
//!
//! 1. Some variables outgrow their natural sizes by far, so a ray is suspected. The weights are
//!    then held fixed, which lets the shared rows settle.
//! 2. After each restart, a `ray_check` tests the direction of those variables.
//! 3. A ray of descent makes a problem unbounded only if it has a feasible point at all. So the
//!    solve starts afresh with a ρ under which the costs hardly count, and ends as `unbounded` if
//!    it meets the rows. Otherwise it ends as `infeasible`.

use super::ray_check::{Finding, RayCheck};
use super::state::{Phase, SelfTuned};
use crate::agreement::{Agreed, Proposal};
use crate::matrix::max_norm;
use crate::method::common::{LocalProblem, Point};

/// A ray is suspected once a variable has grown to this many times its natural size. Before that,
/// the variables that stay behind would blur its direction.
const SUSPECT_GROWTH: f64 = 1e10;
/// Beyond this growth, the rounding of a dense quadratic's step may outweigh the slope along the
/// ray.
const LOST_GROWTH: f64 = 1e12;
/// A point beyond that growth counts as lost only once the solve has run this many times as long as
/// it had when a ray was first suspected. Until then the rows may still settle.
const LOST_PATIENCE: u64 = 4;
/// The rows have settled when they miss by this share of the largest term.
const SETTLED: f64 = 1e-11;
/// They are given this many times the iterations so far to do so.
const PATIENCE: u64 = 8;

impl SelfTuned {
    /// The check to make, given the largest growth of any node's variables.
    pub(super) fn suspect_ray(&mut self, growth: f64) -> Option<RayCheck> {
        let runaway = &mut self.runaway;
        if runaway.far_point.is_some() || growth < SUSPECT_GROWTH {
            runaway.suspected_since = None;
            return None;
        }
        runaway
            .suspected_since
            .get_or_insert(self.monitor.iteration);
        runaway.rays_checked += 1;
        Some(RayCheck::new(growth))
    }

    /// Whether a ray is suspected, and the rows have neither settled nor run out of time to do so.
    pub(super) fn awaits_settled_rows(&self, local: &LocalProblem) -> bool {
        let Some(since) = self.runaway.suspected_since else {
            return false;
        };
        let rows = self
            .step
            .end
            .s
            .iter()
            .zip(&self.step.weights.rows)
            .enumerate();
        let misses = rows.map(|(row, (&sum, weight))| local.rows.miss(row, sum) * weight.sqrt());
        max_norm(misses) > SETTLED * self.monitor.exchange.magnitude
            && self.monitor.iteration < PATIENCE * since
    }

    pub(super) fn propose_ray_check(&self, local: &LocalProblem, check: &RayCheck) -> Proposal {
        check.propose(
            local,
            &self.monitor.natural,
            &self.step,
            self.runaway.rays_checked,
        )
    }

    pub(super) fn absorb_ray_check(
        &mut self,
        local: &LocalProblem,
        mut check: RayCheck,
        agreed: &Agreed,
    ) {
        match check.absorb(local, agreed) {
            Finding::Open => self.phase = Phase::Ray(check),
            Finding::Ray => self.seek_feasible_point(local),
            // A huge solution is no runaway, and may just have converged.
            _ if self.is_within_tolerance(local) => self.phase = Phase::FinalCheck,
            Finding::Drift if self.is_lost(check.growth) => self.step_back(local, check.growth),
            Finding::Drift | Finding::NoRay => self.prepare_next_step(local),
        }
    }

    /// Whether the variables have run so far that the rows, which have had their time, will never
    /// settle.
    fn is_lost(&self, growth: f64) -> bool {
        let has_waited = |since| self.monitor.iteration >= LOST_PATIENCE * since;
        growth > LOST_GROWTH && self.runaway.suspected_since.is_some_and(has_waited)
    }

    /// Shrinks the point to where a ray is first suspected, and its steps with it. Along a ray the
    /// iteration is the same at every scale, but for the rounding.
    fn step_back(&mut self, local: &LocalProblem, growth: f64) {
        self.prepare_next_step(local);
        let shrinkage = growth / SUSPECT_GROWTH;
        for point in [&mut self.step.start, &mut self.anchor] {
            point.x.iter_mut().for_each(|x| *x /= shrinkage);
            // Of s = Σ A_i x_i − b, only the first part shrinks.
            for (sum, b) in point.s.iter_mut().zip(&local.rows.origin) {
                *sum = (*sum + b) / shrinkage - b;
            }
        }
        self.step.weights.rho *= shrinkage;
        self.runaway.suspected_since = Some(self.monitor.iteration);
    }

    /// Far out, a row's miss is lost among its terms. So the search starts again from zero.
    fn seek_feasible_point(&mut self, local: &LocalProblem) {
        self.runaway.far_point = Some(self.step.end.x.clone());
        self.restart_at(Point::zero(local));
        self.step.local_multipliers.clear();
        self.begin_anew(local, self.monitor.natural.clone());
    }
}
