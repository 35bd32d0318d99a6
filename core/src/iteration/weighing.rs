//! The agreements that set the weights: at the start, and again while convergence is slow.

use super::Iteration;
use super::equilibration::Natural;
use super::level::{at_least, level, share, sum_unit, total};
use super::metric::Metric;
use super::restart::{Balance, Schedule};
use super::state::{Phase, Point, State, Sum};
use crate::agreement::{Agreed, Proposal};

/// Under this ρ, in units of the natural cost, the costs are as good as zero.
pub(super) const COSTLESS_RHO: f64 = 1e24;

impl Iteration {
    pub(super) fn take_natural_sizes(&mut self, natural: Natural) {
        self.state.audit = None;
        if self.local.settings.rho.is_none() {
            self.state.metric = Metric::new(&self.local, &natural, 1.0);
        }
        self.state.natural = natural;
        self.state.phase = Phase::Sum {
            sum: Sum::FirstLoads,
            levels: None,
        };
    }

    /// A ray of descent makes a problem unbounded only if it has a feasible point at all. Far out,
    /// a row's miss is lost among its terms, so the search for one starts afresh.
    pub(super) fn seek_feasible_point(&mut self) {
        let (state, start) = (&mut self.state, Point::zero(&self.local, &self.frame));
        state.far_point = Some(std::mem::replace(&mut state.latest, start.clone()).x);
        state.anchor = start.clone();
        state.current = start;
        state.local_multipliers.clear();
        state.held_since = None;
        state.schedule = Schedule::default();
        state.balance = Balance::new(self.local.a.columns(), self.local.a.rows());
        self.take_natural_sizes(self.state.natural.clone());
    }

    fn terms_of(&self, sum: Sum) -> Vec<f64> {
        match sum {
            Sum::FirstLoads if self.local.settings.rho.is_some() => Vec::new(),
            Sum::FirstLoads | Sum::Loads => self.state.metric.loads(&self.local),
            Sum::Travel => self
                .state
                .metric
                .travel_terms(&self.state.balance.variable_travel),
        }
    }

    pub(super) fn propose_sum(&self, sum: Sum, levels: Option<&[i32]>) -> Proposal {
        let terms = self.terms_of(sum).into_iter();
        let Some(levels) = levels else {
            let sums = if sum == Sum::FirstLoads {
                self.state.natural.cost_ballot(&self.local)
            } else {
                Vec::new()
            };
            return Proposal {
                sums,
                maxima: terms.map(level).collect(),
                units: None,
            };
        };
        let shares = terms
            .zip(levels)
            .map(|(term, &largest)| share(term, unit_of(largest), self.local.nodes));
        Proposal {
            sums: shares.collect(),
            ..Proposal::default()
        }
    }

    pub(super) fn absorb_sum(&mut self, sum: Sum, levels: Option<Vec<i32>>, agreed: &Agreed) {
        let Some(levels) = levels else {
            if sum == Sum::FirstLoads {
                self.take_cost(&agreed.means);
            }
            let is_empty = agreed.maxima.is_empty();
            self.state.phase = if is_empty {
                Phase::Step
            } else {
                Phase::Sum {
                    sum,
                    levels: Some(agreed.maxima.clone()),
                }
            };
            return;
        };
        let means = agreed.means.iter().zip(levels);
        let totals: Vec<f64> = means
            .map(|(&mean, largest)| total(mean, unit_of(largest), largest, self.local.nodes))
            .collect();
        match sum {
            Sum::FirstLoads => self.take_first_loads(&totals),
            Sum::Loads => {
                self.state.metric.weigh_rows(&totals);
                self.state.phase = Phase::Step;
            }
            Sum::Travel => self.rebalance(totals[0] / totals[1]),
        }
    }

    fn take_cost(&mut self, ballots: &[i64]) {
        let State {
            natural, metric, ..
        } = &mut self.state;
        natural.take_cost(&self.local, ballots);
        if self.local.settings.rho.is_none() && natural.has_variables_apart() {
            metric.weigh_variables(&self.local, natural);
        }
    }

    fn take_first_loads(&mut self, loads: &[f64]) {
        let state = &mut self.state;
        let extent = state.metric.weigh_rows(loads);
        state.metric.rho = state.natural.cost
            * if state.far_point.is_some() {
                COSTLESS_RHO
            } else {
                1.0
            };
        state.quantizer.begin(
            if extent > 0.0 { extent.sqrt() } else { 1.0 },
            self.local.a.rows(),
        );
        state.move_units = [sum_unit(extent); 2];
        state.phase = Phase::Step;
    }

    fn rebalance(&mut self, mean_travel: f64) {
        let state = &mut self.state;
        let travels = (
            &state.balance.variable_travel[..],
            &state.balance.row_travel[..],
        );
        state.metric.rebalance(
            &self.local,
            &state.natural,
            &state.latest.x,
            travels,
            mean_travel,
        );
        state.balance.forget_travel();
        state.phase = Phase::Sum {
            sum: Sum::Loads,
            levels: None,
        };
    }
}

fn unit_of(largest_term: i32) -> i32 {
    sum_unit(at_least(largest_term))
}
