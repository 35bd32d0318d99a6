//! An answer in a power system's terms: prices at the buses, and the lines that bind.

use serde::{Deserialize, Serialize};

use super::case::{Branch, Case};
use super::network::Network;
use super::rows::{Limit, Subject};
use super::{Grid, Model};

/// A flow within this share of its limit is at it.
const AT_LIMIT: f64 = 1e-5;

/// An answer in a power system's terms.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct PowerResult {
    /// `dispatch` or `dc-opf`.
    pub model: String,
    /// The total demand in MW.
    pub demand: f64,
    /// The bus of each node.
    pub generator_buses: Vec<u64>,
    /// Every bus that a generator can reach.
    pub buses: Vec<BusPrice>,
    /// The lines at their limits.
    pub binding_lines: Vec<LineFlow>,
}

/// The cost of one more MW at a bus.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct BusPrice {
    /// Its number in the case.
    pub bus: u64,
    /// In $/MWh.
    pub price: f64,
}

/// A line at its limit.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct LineFlow {
    /// Its row in the case's branch table, from one.
    pub branch: usize,
    /// A bus number.
    pub from: u64,
    /// A bus number.
    pub to: u64,
    /// In MW, from `from` to `to`.
    pub flow: f64,
    /// The size of the flow at which it binds, in MW.
    pub limit: f64,
    /// What one more MW of limit would save, in $/MWh.
    pub price: f64,
    /// Where the limit comes from.
    #[serde(default)]
    pub limited_by: LimitKind,
}

/// A column of the branch table that limits a flow.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum LimitKind {
    /// rateA.
    #[default]
    Rating,
    /// ANGMIN or ANGMAX.
    Angle,
}

impl LimitKind {
    /// The name that users see.
    pub fn name(self) -> &'static str {
        match self {
            Self::Rating => "rating",
            Self::Angle => "angle",
        }
    }
}

impl Grid {
    /// States an answer, given each generator's output and each row's multiplier.
    pub fn interpret(&self, outputs: &[f64], multipliers: &[f64]) -> PowerResult {
        let Case {
            buses,
            generators,
            branches,
            ..
        } = &self.case;
        let (balances, of_limits) =
            multipliers.split_at(multipliers.len() - self.layout.limits.len());
        let (mut balances, mut line_prices, mut angle_prices) =
            (balances.to_vec(), vec![0.0; branches.len()], vec![]);
        for (Limit { subject, means }, &multiplier) in self.layout.limits.iter().zip(of_limits) {
            means
                .iter()
                .for_each(|&(balance, mean)| balances[balance] -= mean * multiplier);
            match subject {
                Subject::Line(line) => line_prices[*line] = multiplier,
                Subject::Rule(rule) => {
                    angle_prices.extend(
                        rule.angles
                            .iter()
                            .map(|&(bus, weight)| (bus, weight * multiplier)),
                    );
                }
            }
        }
        let (mut congestion, mut binding_lines) = (vec![0.0; buses.len()], Vec::new());
        if let (Model::DcOpf, Some(mut network)) = (self.reading.model, Network::new(&self.case)) {
            congestion = network.sensitivities(&line_prices, angle_prices);
            let lines = branches.iter().zip(network.flows(outputs)).zip(line_prices);
            binding_lines = lines
                .filter_map(|((branch, flow), price)| self.if_binding(branch, flow, price))
                .collect();
        }
        let price = |bus: usize| {
            let balance = balances[self.layout.balance_rows[bus]?];
            Some(BusPrice {
                bus: buses[bus].number,
                price: -balance - congestion[bus],
            })
        };
        PowerResult {
            model: self.reading.model.name().into(),
            demand: self.case.demand(),
            generator_buses: generators
                .iter()
                .map(|generator| buses[generator.bus].number)
                .collect(),
            buses: (0..buses.len()).filter_map(price).collect(),
            binding_lines,
        }
    }

    fn if_binding(&self, branch: &Branch, flow: f64, price: f64) -> Option<LineFlow> {
        let (lower, upper) = branch.flow_range();
        let (room, limit) = if upper - flow < flow - lower {
            (upper - flow, upper)
        } else {
            (flow - lower, lower)
        };
        (limit.is_finite() && (room <= AT_LIMIT * limit.abs() || price != 0.0)).then(|| LineFlow {
            branch: branch.number,
            from: self.case.buses[branch.from].number,
            to: self.case.buses[branch.to].number,
            flow,
            limit: limit.abs(),
            price: price.abs(),
            limited_by: if limit.abs() == branch.rating {
                LimitKind::Rating
            } else {
                LimitKind::Angle
            },
        })
    }
}
