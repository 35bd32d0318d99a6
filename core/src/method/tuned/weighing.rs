//! The agreements that set the weights: at the start, and again while convergence is slow.
//!
//! A sum of unknown size takes two agreements. The first finds its largest term, and the second
//! adds up the terms in a unit that fits. At the start the nodes need one such pair, for the row
//! norms. A rebalancing needs two: for the variables' mean path, and then for the new row norms.

use super::rebalancing::Rebalancing;
use super::restarts::Restarts;
use super::scales::{Scales, inherited};
use super::state::{COSTLESS_RHO, Phase, SelfTuned, WeighingSum};
use crate::agreement::{Agreed, Proposal};
use crate::method::admm::exchange::Moves;
use crate::method::admm::step::Weights;
use crate::method::common::encoding::{at_least, rounded_log, sum_unit, summand, total};
use crate::method::common::{LocalProblem, NaturalSizes, Point};

impl SelfTuned {
    /// Forgets all that was tuned, and finds the weights for these sizes.
    pub(super) fn begin_anew(&mut self, local: &LocalProblem, natural: NaturalSizes) {
        self.runaway.suspected_since = None;
        self.restarts = Restarts::default();
        self.rebalancing = Rebalancing::new(local);
        self.begin_weighing(local, natural);
    }

    pub(super) fn begin_weighing(&mut self, local: &LocalProblem, natural: NaturalSizes) {
        self.scales = Scales::new(local, &natural, self.monitor.unused_warm_start(local));
        self.monitor.natural = natural;
        self.monitor.checked = None;
        self.step.weights = Weights::uniform(local, 1.0, 1.0);
        self.weigh_variables(local);
        self.phase = Phase::weighing(WeighingSum::FirstRowNorms);
    }

    fn weigh_variables(&mut self, local: &LocalProblem) {
        self.step.weights.variables = self.scales.variable_weights(local, &self.monitor.natural);
    }

    fn own_terms(&self, local: &LocalProblem, sum: WeighingSum) -> Vec<f64> {
        let (weights, paths) = (&self.step.weights, &self.rebalancing.variable_paths);
        match sum {
            WeighingSum::PathLength => self.scales.path_terms(weights, paths),
            _ => self.scales.row_norm_terms(local, weights),
        }
    }

    pub(super) fn propose_largest_terms(&self, local: &LocalProblem, sum: WeighingSum) -> Proposal {
        let maxima = self
            .own_terms(local, sum)
            .into_iter()
            .map(rounded_log)
            .collect();
        match sum {
            // The cost's size is found alongside, which saves an agreement.
            WeighingSum::FirstRowNorms => self.monitor.natural.propose_cost(local, maxima),
            _ => Proposal {
                maxima,
                ..Proposal::default()
            },
        }
    }

    pub(super) fn absorb_largest_terms(
        &mut self,
        local: &LocalProblem,
        sum: WeighingSum,
        agreed: &Agreed,
    ) {
        if sum == WeighingSum::FirstRowNorms {
            self.monitor.natural.absorb_cost(local, agreed);
            // The natural prices of these variables have changed with the cost's size.
            if self.monitor.natural.has_uncoupled_variables() {
                self.weigh_variables(local);
            }
            // Only now are all the sizes known by which a warm start is judged.
            if self.monitor.unused_warm_start(local).is_some() {
                let point = Point::warm_if_near(local, &self.monitor.natural);
                self.restart_at(point.unwrap_or_else(|| Point::zero(local)));
            }
        }
        let logs = Some(agreed.maxima.clone());
        self.phase = Phase::Weighing { sum, logs };
    }

    pub(super) fn propose_summands(
        &self,
        local: &LocalProblem,
        sum: WeighingSum,
        logs: &[i32],
    ) -> Proposal {
        let terms = self.own_terms(local, sum).into_iter().zip(logs);
        let summands = terms.map(|(term, &largest)| summand(term, unit_of(largest), local.nodes));
        Proposal {
            sums: summands.collect(),
            ..Proposal::default()
        }
    }

    pub(super) fn absorb_sums(
        &mut self,
        local: &LocalProblem,
        sum: WeighingSum,
        logs: &[i32],
        agreed: &Agreed,
    ) {
        let totals: Vec<f64> = (agreed.means.iter().zip(logs))
            .map(|(&mean, &largest)| total(mean, unit_of(largest), largest, local.nodes))
            .collect();
        if sum == WeighingSum::PathLength {
            return self.rebalance(local, totals[0] / totals[1]);
        }
        self.step.weights.rows = self.scales.row_weights(&totals);
        if sum == WeighingSum::FirstRowNorms {
            self.choose_first_rho_and_units(local, totals[local.rows.count()]);
        }
        self.phase = Phase::Step;
    }

    /// `extent` is Σ T c², the squared length of a step in which every variable moves by its scale.
    fn choose_first_rho_and_units(&mut self, local: &LocalProblem, extent: f64) {
        let warm = self.monitor.unused_warm_start(local);
        let tuning = warm.and_then(|warm| warm.common.tuning.as_ref());
        let cost = self.monitor.natural.cost;
        self.step.weights.rho = match (&self.runaway.far_point, tuning) {
            (Some(_), _) => cost * COSTLESS_RHO,
            (None, Some(&(rho, _))) => inherited(cost, rho),
            (None, None) => cost,
        };
        let size = if extent > 0.0 { extent.sqrt() } else { 1.0 };
        let exchange = &mut self.monitor.exchange;
        exchange.precision.begin(size, local.rows.count());
        exchange.move_units = Moves {
            step: sum_unit(extent),
            since_restart: sum_unit(extent),
        };
    }

    fn rebalance(&mut self, local: &LocalProblem, mean_path: f64) {
        let natural = &self.monitor.natural;
        (self.scales).rebalance(natural, &self.step, &self.rebalancing, mean_path);
        self.weigh_variables(local);
        self.rebalancing.forget_paths();
        self.phase = Phase::weighing(WeighingSum::RowNorms);
    }
}

/// The exponent of the unit for a sum whose largest term has this rounded logarithm.
fn unit_of(largest_term: i32) -> i32 {
    sum_unit(at_least(largest_term))
}
