//! MATPOWER cases as problems: economic dispatch and DC optimal power flow, a node per generator.

mod case;
mod expression;
mod network;
mod script;

use std::path::Path;

use qdpj_core::limits;
use qdpj_core::matrix::Matrix;
use qdpj_core::problem::Coupling;
use serde::{Deserialize, Serialize};

use crate::party::Share;
use crate::problem::{Node, Origin};
use crate::text::{Result, Source};
use crate::topology::Parts;
use case::{Case, Generator};
use network::Network;

/// Which problem a case stands for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Model {
    /// Generation meets the total demand.
    #[default]
    Dispatch,
    /// Generation meets each island's demand, within the limits of the lines.
    DcOpf,
}

impl Model {
    /// Every model, by the name that users give it.
    pub const NAMES: [(&str, Self); 2] = [("dispatch", Self::Dispatch), ("dc-opf", Self::DcOpf)];

    /// The name that users give it.
    pub fn name(self) -> &'static str {
        Self::NAMES[self as usize].0
    }
}

/// What is needed to state an answer in a power system's terms.
#[derive(Debug)]
pub struct Grid {
    /// The model.
    pub model: Model,
    /// The case file's text.
    pub text: String,
    case: Case,
    /// The branch of each row after the balance rows, and the multiple of the balance taken from it.
    lines: Vec<(usize, f64)>,
    /// The balance row of each bus, unless its island is dead.
    balance_rows: Vec<Option<usize>>,
}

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
    /// rateA, in MW.
    pub limit: f64,
    /// What one more MW of limit would save, in $/MWh.
    pub price: f64,
}

/// A coupling row under construction.
struct Row {
    name: String,
    /// One per generator.
    factors: Vec<f64>,
    lower: f64,
    upper: f64,
}

pub(crate) fn read(path: &Path, model: Model) -> Result<Parts> {
    let source = Source::read(path, limits::FILE_BYTES / 4)?;
    let case = Case::read(&source, model)?;
    let mut grid =
        Grid { model, text: String::new(), lines: Vec::new(), balance_rows: vec![Some(0); case.buses.len()], case };
    let rows = match model {
        Model::Dispatch => {
            let demand = grid.demand();
            vec![Row {
                name: "power balance".into(),
                factors: vec![1.0; grid.case.generators.len()],
                lower: demand,
                upper: demand,
            }]
        }
        Model::DcOpf => grid.network_rows().map_err(|problem| source.fault(problem))?,
    };
    let node = |(index, generator): (usize, &Generator)| {
        let column: Vec<f64> = rows.iter().map(|row| row.factors[index]).collect();
        let share =
            Share { a: Matrix::from_rows(rows.len(), 1, &column), terms: generator.terms.clone(), program: None };
        Node::new(format!("gen{}-bus{}", generator.number, grid.case.buses[generator.bus].number), share)
    };
    let nodes = grid.case.generators.iter().enumerate().map(node).collect();
    let coupling = Coupling {
        lower: rows.iter().map(|row| row.lower).collect(),
        upper: rows.iter().map(|row| row.upper).collect(),
    };
    grid.text = source.text;
    let row_names = rows.into_iter().map(|row| row.name).collect();
    Ok(Parts { nodes, coupling, row_names, origin: Origin::Power(Box::new(grid)), warnings: Vec::new() })
}

impl Grid {
    fn demand(&self) -> f64 {
        self.case.buses.iter().map(|bus| bus.demand).sum()
    }

    /// A balance row per island, then a range row for each line that can bind.
    fn network_rows(&mut self) -> std::result::Result<Vec<Row>, String> {
        let Case { buses, generators, branches } = &self.case;
        if generators.len() * branches.len() > limits::NUMBERS {
            return Err(format!(
                "as a dc-opf it needs a factor for each generator and line, more than the limit of {} numbers",
                limits::NUMBERS
            ));
        }
        let mut network = Network::new(&self.case)?;
        let mut rows = Vec::new();
        self.balance_rows.fill(None);
        for island in network.islands() {
            let demand = island.iter().map(|&bus| buses[bus].demand).sum();
            let factors: Vec<f64> = generators
                .iter()
                .map(|generator| f64::from(u8::from(island.binary_search(&generator.bus).is_ok())))
                .collect();
            if demand != 0.0 || factors.contains(&1.0) {
                island.iter().for_each(|&bus| self.balance_rows[bus] = Some(rows.len()));
                rows.push(Row {
                    name: format!("power balance of the island of bus {}", buses[island[0]].number),
                    factors,
                    lower: demand,
                    upper: demand,
                });
            }
        }
        let idle_flows = network.flows(&vec![0.0; generators.len()]);
        let factors: Vec<Vec<f64>> =
            generators.iter().map(|generator| network.transfer_factors(generator.bus)).collect();
        for (line, branch) in branches.iter().enumerate().filter(|(_, branch)| branch.limit.is_finite()) {
            let Some(balance) = self.balance_rows[branch.from].map(|row| &rows[row]) else { continue };
            let members: Vec<usize> = (0..generators.len()).filter(|&index| balance.factors[index] != 0.0).collect();
            // Taking out the mean makes the row orthogonal to the balance, which conditions both.
            let mean = members.iter().map(|&index| factors[index][line]).sum::<f64>() / members.len().max(1) as f64;
            let centre = |index: usize| {
                Some(balance.factors[index] * (factors[index][line] - mean))
                    .filter(|factor| factor.abs() > 1e-11)
                    .unwrap_or(0.0)
            };
            let centred: Vec<f64> = (0..generators.len()).map(centre).collect();
            let offset = idle_flows[line] + mean * balance.lower;
            let reach = |sign: f64| {
                furthest(
                    members.iter().map(|&index| (sign * centred[index], &generators[index])).collect(),
                    balance.lower,
                )
            };
            if reach(1.0) + offset > branch.limit || reach(-1.0) - offset > branch.limit {
                let name = format!(
                    "line {} (bus {} to {})",
                    branch.number, buses[branch.from].number, buses[branch.to].number
                );
                rows.push(Row { name, factors: centred, lower: -branch.limit - offset, upper: branch.limit - offset });
                self.lines.push((line, mean));
            }
        }
        Ok(rows)
    }

    /// States an answer, given each generator's output and each row's multiplier.
    pub fn interpret(&self, outputs: &[f64], multipliers: &[f64]) -> PowerResult {
        let Case { buses, generators, branches } = &self.case;
        let (balances, line_multipliers) = multipliers.split_at(multipliers.len() - self.lines.len());
        let (mut balances, mut congestion, mut binding_lines) = (balances.to_vec(), vec![0.0; buses.len()], Vec::new());
        if let (Model::DcOpf, Ok(mut network)) = (self.model, Network::new(&self.case)) {
            let mut line_prices = vec![0.0; branches.len()];
            for (&(line, mean), multiplier) in self.lines.iter().zip(line_multipliers) {
                line_prices[line] = *multiplier;
                balances[self.balance_rows[branches[line].from].unwrap_or(0)] -= mean * multiplier;
            }
            congestion = network.weighted_factors(&line_prices);
            for ((branch, flow), price) in branches.iter().zip(network.flows(outputs)).zip(line_prices) {
                if flow.abs() >= branch.limit * (1.0 - 1e-5) || price != 0.0 {
                    let (from, to) = (buses[branch.from].number, buses[branch.to].number);
                    binding_lines.push(LineFlow {
                        branch: branch.number,
                        from,
                        to,
                        flow,
                        limit: branch.limit,
                        price: price.abs(),
                    });
                }
            }
        }
        let price = |bus: usize| {
            Some(BusPrice { bus: buses[bus].number, price: -balances[self.balance_rows[bus]?] - congestion[bus] })
        };
        PowerResult {
            model: self.model.name().into(),
            demand: self.demand(),
            generator_buses: generators.iter().map(|generator| buses[generator.bus].number).collect(),
            buses: (0..buses.len()).filter_map(price).collect(),
            binding_lines,
        }
    }
}

/// The largest Σ factor·P over outputs within their limits that meet the demand.
fn furthest(mut generators: Vec<(f64, &Generator)>, demand: f64) -> f64 {
    generators.sort_by(|a, b| b.0.total_cmp(&a.0));
    let mut unmet = demand - generators.iter().map(|(_, generator)| generator.terms.lower[0]).sum::<f64>();
    if !unmet.is_finite() {
        return f64::INFINITY;
    }
    let term = |(factor, generator): (f64, &Generator)| {
        let raised = unmet.clamp(0.0, generator.terms.upper[0] - generator.terms.lower[0]);
        unmet -= raised;
        factor * (generator.terms.lower[0] + raised)
    };
    generators.into_iter().map(term).sum()
}
