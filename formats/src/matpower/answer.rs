//! An answer in a power system's terms: prices at the buses, and the lines that bind.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::case::Case;
use super::corridors::Corridor;
use super::network::Network;
use super::reading::{Model, Reading, Scope};
use super::rows::{Layout, Limit, Row, Subject};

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

/// What is needed to state an answer in a power system's terms.
#[derive(Debug)]
pub struct Grid {
    /// The case file's text.
    pub text: String,
    pub(crate) reading: Reading,
    pub(super) case: Case,
    pub(super) rows: Vec<Row>,
    pub(super) layout: Layout,
}

/// The rows' multipliers, by what they put a price on.
struct Prices {
    /// By balance row, with what the other rows had taken from it.
    balances: Vec<f64>,
    /// By corridor.
    corridors: Vec<f64>,
    /// By branch: the sum over the corridors that it is in.
    lines: Vec<f64>,
    /// Buses, each with a price on its angle.
    angles: Vec<(usize, f64)>,
}

impl Grid {
    /// States an answer, given each generator's output and each row's multiplier.
    pub fn interpret(&self, outputs: &[f64], multipliers: &[f64]) -> PowerResult {
        let case = &self.case;
        let prices = self.prices(multipliers);
        let mut congestion = vec![0.0; case.buses.len()];
        let mut binding_lines = Vec::new();
        if self.reading.model == Model::DcOpf
            && let Some(mut network) = Network::new(case)
        {
            congestion = network.sensitivities(&prices.lines, prices.angles.iter().copied());
            binding_lines = self.binding_lines(&network.flows(outputs), &prices);
        }
        let mut buses = Vec::new();
        for (index, bus) in case.buses.iter().enumerate() {
            if let Some(balance) = self.layout.balance_rows[index] {
                buses.push(BusPrice {
                    bus: bus.number,
                    price: -prices.balances[balance] - congestion[index],
                });
            }
        }
        let generator_buses = case
            .generators
            .iter()
            .map(|generator| case.buses[generator.bus].number);
        PowerResult {
            model: self.reading.model.name().into(),
            demand: case.demand(),
            generator_buses: generator_buses.collect(),
            buses,
            binding_lines,
        }
    }

    /// The `ignore_angle_limits` of a stored topology. It is left out where the ratings alone give
    /// the same problem, so that a sweep still knows its finished runs of any age by their files.
    pub(crate) fn stored_scope(&self) -> Option<bool> {
        let is_ignoring = self.reading.scope == Scope::WithoutAngleLimits;
        (is_ignoring || self.layout.exceeds_ratings).then_some(is_ignoring)
    }

    fn prices(&self, multipliers: &[f64]) -> Prices {
        let limits = &self.layout.limits;
        let (of_balances, of_limits) = multipliers.split_at(multipliers.len() - limits.len());
        let mut prices = Prices {
            balances: of_balances.to_vec(),
            corridors: vec![0.0; self.layout.corridors.len()],
            lines: vec![0.0; self.case.branches.len()],
            angles: Vec::new(),
        };
        for (Limit { subject, means }, &multiplier) in limits.iter().zip(of_limits) {
            for &(balance, mean) in means {
                prices.balances[balance] -= mean * multiplier;
            }
            match subject {
                &Subject::Flow(corridor) => {
                    prices.corridors[corridor] = multiplier;
                    for &(line, sign) in &self.layout.corridors[corridor].members {
                        prices.lines[line] += sign * multiplier;
                    }
                }
                Subject::Constraint(constraint) => {
                    for &(bus, weight) in &constraint.angles {
                        prices.angles.push((bus, weight * multiplier));
                    }
                }
            }
        }
        prices
    }

    /// In the order of the branches. A coupler may be in several corridors that bind.
    fn binding_lines(&self, flows: &[f64], prices: &Prices) -> Vec<LineFlow> {
        let mut lines = BTreeMap::new();
        for (corridor, &price) in self.layout.corridors.iter().zip(&prices.corridors) {
            let flow = corridor.flow(flows);
            let Some(limit) = self.limit_that_binds(corridor, flow, price) else {
                continue;
            };
            let rating = corridor.rating(&self.case);
            for &(line, sign) in &corridor.members {
                let branch = &self.case.branches[line];
                // Couplers fill a cut only if each is at its own rating.
                let (flow, limit) = match corridor.members.len() {
                    1 => (flow, limit.abs()),
                    _ => (sign * flow / rating * branch.rating, branch.rating),
                };
                lines.entry(line).or_insert(LineFlow {
                    branch: branch.number,
                    from: self.case.buses[branch.from].number,
                    to: self.case.buses[branch.to].number,
                    flow,
                    limit,
                    price: prices.lines[line].abs(),
                    limited_by: if limit == branch.rating {
                        LimitKind::Rating
                    } else {
                        LimitKind::Angle
                    },
                });
            }
        }
        lines.into_values().collect()
    }

    fn limit_that_binds(&self, corridor: &Corridor, flow: f64, price: f64) -> Option<f64> {
        let (lower, upper) = corridor.flow_range(&self.case);
        let (room, limit) = if upper - flow < flow - lower {
            (upper - flow, upper)
        } else {
            (flow - lower, lower)
        };
        (limit.is_finite() && (room <= AT_LIMIT * limit.abs() || price != 0.0)).then_some(limit)
    }
}
