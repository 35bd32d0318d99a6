//! The charts of what a run found: who supplies what, and at which prices.

use qdpj_core::problem::Coupling;

use super::bars;
use super::lines::{self, Series};
use super::scale::Axis;
use super::stack::{Layer, Stack};
use super::svg::{COLOURS, Chart, Stroke};
use crate::record::{Run, RunResult, Schedule};

/// The most curves that can be told apart: each colour once solid, and once dashed.
const MOST_PROFILES: usize = 2 * COLOURS;

pub fn charts(run: &Run) -> Vec<Chart> {
    let result = &run.result;
    let stacked = run.schedule.iter().map(|found| schedule(found, result));
    stacked
        .chain([prices(result), allocation(result)])
        .collect()
}

pub fn row_names(result: &RunResult) -> Vec<String> {
    let name = |row: usize| result.row_names.get(row).cloned();
    (0..result.multipliers.len())
        .map(|row| name(row).unwrap_or_else(|| format!("row {}", row + 1)))
        .collect()
}

pub fn schedule(schedule: &Schedule, result: &RunResult) -> Chart {
    let names = result.nodes.iter().map(|node| node.name.clone());
    let stack = Stack {
        columns: row_names(result),
        layers: names.zip(schedule.contributions.iter().cloned()).collect(),
        outlines: outlines(&schedule.bounds),
        marks: Vec::new(),
    };
    let axes = ("row", Axis::linear("Aᵢxᵢ"));
    stack.chart("schedule", "Each node's part in each row", axes)
}

/// The lines that show the rows' bounds. A bound that is infinite in every row gets none.
pub fn outlines(bounds: &Coupling) -> Vec<Layer> {
    let outlines = if bounds.lower == bounds.upper {
        vec![("required", &bounds.upper)]
    } else {
        vec![
            ("upper bound", &bounds.upper),
            ("lower bound", &bounds.lower),
        ]
    };
    (outlines.into_iter())
        .filter(|(_, values)| values.iter().any(|value| value.is_finite()))
        .map(|(label, values)| (label.into(), values.clone()))
        .collect()
}

/// Draws every node's x: as curves if a few nodes have many variables, and otherwise as bars.
fn allocation(result: &RunResult) -> Chart {
    let unit = if result.power.is_some() { "MW" } else { "x" };
    let variables: usize = result.nodes.iter().map(|node| node.x.len()).sum();
    let has_vectors = result.nodes.iter().any(|node| node.x.len() > 1);
    if result.nodes.len() <= MOST_PROFILES && has_vectors && variables > bars::MOST_BARS {
        allocation_profiles(result, unit)
    } else {
        allocation_bars(result, unit)
    }
}

fn allocation_profiles(result: &RunResult, unit: &str) -> Chart {
    let mut profiles = Vec::new();
    for (index, node) in result.nodes.iter().enumerate() {
        profiles.push(Series {
            label: node.name.clone(),
            points: (1..).map(f64::from).zip(node.x.iter().copied()).collect(),
            stroke: Stroke::nth(index),
        });
    }
    let axes = (Axis::linear("variable"), Axis::linear(unit));
    lines::chart("allocation", "Allocation", axes, &profiles)
}

fn allocation_bars(result: &RunResult, unit: &str) -> Chart {
    let variables = result.nodes.iter().flat_map(|node| {
        (1..).zip(&node.x).map(|(variable, &x)| match node.x.len() {
            1 => (node.name.clone(), x),
            _ => (format!("{} [{variable}]", node.name), x),
        })
    });
    let axes = ("variable", Axis::linear(unit));
    bars::of_values("allocation", "Allocation", axes, unit, variables)
}

/// Draws the price at each bus of a grid, or else the price of each shared row.
fn prices(result: &RunResult) -> Chart {
    if let Some(power) = result.power_flow() {
        let buses = power.buses.iter();
        let prices = buses.map(|bus| (format!("bus {}", bus.bus), bus.price));
        let axes = ("bus", Axis::linear("$/MWh"));
        return bars::of_values("prices", "Price at each bus", axes, "price", prices);
    }
    let (names, title) = (row_names(result), "Price of each row");
    // The Lagrangian adds λᵀ(Σ A_i x_i − b), so raising b by one changes the cost by −λ.
    let prices = result.multipliers.iter().map(|multiplier| -multiplier);
    // So many bars would be sorted by size. Rows are often hours, so their order is kept.
    if names.len() > bars::MOST_BARS {
        let stack = Stack {
            columns: names,
            layers: vec![("price".into(), prices.collect())],
            outlines: Vec::new(),
            marks: Vec::new(),
        };
        return stack.chart("prices", title, ("row", Axis::linear("−λ")));
    }
    let rows = names.into_iter().zip(prices);
    let unit = Axis::linear("−λ: the cost of raising the row's bound by one");
    bars::of_values("prices", title, ("row", unit), "price", rows)
}
