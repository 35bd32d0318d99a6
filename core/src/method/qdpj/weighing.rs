//! The agreements that set the weights: at the start, and again while convergence is slow.
//!
//! A sum of unknown size takes two agreements: first the level of its largest term, and then the
//! sum itself, in a unit that fits.

use super::metric::{Metric, inherited};
use super::rebalancing::Rebalancing;
use super::restarts::Restarts;
use super::state::{Moves, Phase, WeighingSum};
use super::unbounded::COSTLESS_RHO;
use super::{Point, Qdpj};
use crate::agreement::{Agreed, Proposal};
use crate::method::common::encoding::{at_least, rounded_log, sum_unit, summand, total};
use crate::method::common::natural_sizes::{Equilibration, NaturalSizes};

impl Qdpj {
    pub(super) fn absorb_equilibration(&mut self, mut stage: Equilibration, agreed: &Agreed) {
        match stage.absorb(&self.local, agreed) {
            Some(natural) => self.begin_weighing(natural),
            None => self.state.phase = Phase::Equilibration(stage),
        }
    }

    /// Forgets all that was tuned, and finds the weights for these sizes.
    pub(super) fn begin_anew(&mut self, natural: NaturalSizes) {
        let state = &mut self.state;
        state.held_since = None;
        state.restarts = Restarts::default();
        state.rebalancing = Rebalancing::new(&self.local);
        self.begin_weighing(natural);
    }

    fn begin_weighing(&mut self, natural: NaturalSizes) {
        if self.is_self_tuned() {
            let mut metric = Metric::new(&self.local, &natural);
            if let Some(warm) = self.unused_warm_start() {
                metric.inherit_scales(warm);
                metric.weigh_variables(&self.local, &natural);
            }
            self.state.metric = metric;
        }
        self.state.natural = natural;
        self.state.audit = None;
        self.state.phase = Phase::weighing(WeighingSum::FirstLoads);
    }

    fn own_terms(&self, sum: WeighingSum) -> Vec<f64> {
        let state = &self.state;
        match sum {
            // The paper's weights are given.
            _ if !self.is_self_tuned() => Vec::new(),
            WeighingSum::FirstLoads | WeighingSum::Loads => state.metric.loads(&self.local),
            WeighingSum::Travel => state
                .metric
                .travel_terms(&state.rebalancing.variable_travel),
        }
    }

    pub(super) fn propose_levels(&self, sum: WeighingSum) -> Proposal {
        let mut proposal = Proposal {
            maxima: self.own_terms(sum).into_iter().map(rounded_log).collect(),
            ..Proposal::default()
        };
        // The cost's size is found alongside, which saves an agreement.
        if sum == WeighingSum::FirstLoads {
            proposal.sums = self.state.natural.cost_vote(&self.local);
        }
        proposal
    }

    pub(super) fn absorb_levels(&mut self, sum: WeighingSum, agreed: &Agreed) {
        if sum == WeighingSum::FirstLoads {
            self.state.natural.take_cost(&self.local, &agreed.means);
        }
        if !self.is_self_tuned() {
            self.state.phase = Phase::Step;
            return;
        }
        self.keep_warm_start_within_reach();
        let state = &mut self.state;
        if sum == WeighingSum::FirstLoads && state.natural.has_variables_apart() {
            // Their prices have changed with the cost's size.
            state.metric.weigh_variables(&self.local, &state.natural);
        }
        let levels = Some(agreed.maxima.clone());
        state.phase = Phase::Weighing { sum, levels };
    }

    fn keep_warm_start_within_reach(&mut self) {
        let Some(warm) = self.unused_warm_start() else {
            return;
        };
        let mut point = Point::zero(&self.local, &self.rows);
        if let Some(warm) = warm.within_reach(&self.state.natural) {
            warm.place(&self.local, &mut point);
        }
        self.state.latest = point;
        self.state.start_from_latest();
    }

    pub(super) fn propose_summands(&self, sum: WeighingSum, levels: &[i32]) -> Proposal {
        let terms = self.own_terms(sum).into_iter().zip(levels);
        let summands =
            terms.map(|(term, &largest)| summand(term, unit_of(largest), self.local.nodes));
        Proposal {
            sums: summands.collect(),
            ..Proposal::default()
        }
    }

    pub(super) fn absorb_sums(&mut self, sum: WeighingSum, levels: &[i32], agreed: &Agreed) {
        let mut totals = Vec::new();
        for (&mean, &largest) in agreed.means.iter().zip(levels) {
            totals.push(total(mean, unit_of(largest), largest, self.local.nodes));
        }
        match sum {
            WeighingSum::FirstLoads => self.take_first_loads(&totals),
            WeighingSum::Travel => self.rebalance(totals[0] / totals[1]),
            WeighingSum::Loads => {
                self.state.metric.weigh_rows(&totals);
                self.state.phase = Phase::Step;
            }
        }
    }

    /// Sets the rows' weights, and the first ρ and Δ.
    fn take_first_loads(&mut self, loads: &[f64]) {
        let warm = self.unused_warm_start();
        let earlier_rho = warm.and_then(|warm| Some(warm.common.tuning.as_ref()?.0));
        let state = &mut self.state;
        state.metric.weigh_rows(loads);
        state.metric.rho = match (&state.far_point, earlier_rho) {
            (Some(_), _) => state.natural.cost * COSTLESS_RHO,
            (None, Some(rho)) => inherited(state.natural.cost, rho),
            (None, None) => state.natural.cost,
        };
        // Σ T c², which is how far the first step may go.
        let extent = loads[self.rows.count()];
        let size = if extent > 0.0 { extent.sqrt() } else { 1.0 };
        state.quantizer.begin(size, self.rows.count());
        state.move_units = Moves {
            step: sum_unit(extent),
            since_restart: sum_unit(extent),
        };
        state.phase = Phase::Step;
    }

    fn rebalance(&mut self, mean_travel: f64) {
        let Self { local, state, .. } = self;
        let travel = &state.rebalancing;
        state
            .metric
            .rescale_rows(&state.natural, &travel.row_travel, &state.latest.w);
        state.metric.rescale_variables(
            &state.natural,
            &travel.variable_travel,
            mean_travel,
            &state.latest.x,
        );
        state.metric.weigh_variables(local, &state.natural);
        state.rebalancing.forget_travel();
        state.phase = Phase::weighing(WeighingSum::Loads);
    }
}

fn unit_of(largest_term: i32) -> i32 {
    sum_unit(at_least(largest_term))
}
