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
    /// The price at every bus, but for islands with neither demand nor generators.
    pub buses: Vec<BusPrice>,
    /// The lines at their limits.
    pub binding_lines: Vec<LineFlow>,
}

/// The cost of one more MW at a bus.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct BusPrice {
    /// The bus's number in the case.
    pub bus: u64,
    /// The price in $/MWh.
    pub price: f64,
}

/// A line at its limit.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct LineFlow {
    /// Its row in the case's branch table, from one.
    pub branch: usize,
    /// The number of the bus at its start.
    pub from: u64,
    /// The number of the bus at its end.
    pub to: u64,
    /// The flow in MW, from `from` to `to`.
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
    /// The column rateA.
    #[default]
    Rating,
    /// The column ANGMIN or ANGMAX.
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
    /// The multiplier of each balance row, as it would be if the other rows were not centred.
    balances: Vec<f64>,
    /// The multiplier of each corridor, or zero if it has no row.
    corridors: Vec<f64>,
    /// For each branch, the signed sum of the multipliers of the corridors that it is in.
    lines: Vec<f64>,
    /// The price that the constraints put on angles, as (bus, price).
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
            // This is Σ μ_l·h_lk for all buses k at once, without forming any factor h_lk.
            congestion = network.sensitivities(&prices.lines, prices.angles.iter().copied());
            binding_lines = self.binding_lines(&network.flows(outputs), &prices);
        }
        let mut buses = Vec::new();
        for (index, bus) in case.buses.iter().enumerate() {
            if let Some(balance) = self.layout.balance_rows[index] {
                buses.push(BusPrice {
                    bus: bus.number,
                    // The Lagrangian adds λ·(Σ P − demand), so one more MW of demand costs −λ.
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

    /// The value of `ignore_angle_limits` in a stored topology. It is None where the ratings alone
    /// give the same problem. The stored file then equals one that names no scope, so a sweep
    /// recognizes the finished runs of earlier releases.
    pub(crate) fn stored_scope(&self) -> Option<bool> {
        let is_ignoring = self.reading.scope == Scope::WithoutAngleLimits;
        (is_ignoring || self.layout.exceeds_ratings).then_some(is_ignoring)
    }

    fn prices(&self, multipliers: &[f64]) -> Prices {
        let limits = &self.layout.limits;
        // The balance rows come first, and the rows of the limits after them.
        let (of_balances, of_limits) = multipliers.split_at(multipliers.len() - limits.len());
        let mut prices = Prices {
            balances: of_balances.to_vec(),
            corridors: vec![0.0; self.layout.corridors.len()],
            lines: vec![0.0; self.case.branches.len()],
            angles: Vec::new(),
        };
        for (Limit { subject, means }, &multiplier) in limits.iter().zip(of_limits) {
            for &(balance, mean) in means {
                // The row had `mean` times the balance row subtracted from it. This undoes that.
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

    /// The branches at their limits, in the case's order. A coupler is listed once, even if it is
    /// in several corridors that bind.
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
                // A cut is full only if each of its couplers is at its own rating. So the cut's
                // flow is shared out by the ratings.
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
                    // A corridor's limit is a copy of the rating unless an angle limit is tighter,
                    // so the comparison is exact.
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

    /// The limit that is nearer to the flow, if the flow is at it or the corridor has a price.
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
