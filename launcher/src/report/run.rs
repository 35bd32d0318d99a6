//! The report of one run.

use std::collections::BTreeSet;

use anyhow::Result;

use super::bars::{self, Bar};
use super::lines::{self, Axis, Series};
use super::network;
use super::page::{self, Page};
use super::svg::{COLOURS, Chart, Stroke};
use crate::record::{Inventory, Run, RunResult, TraceRow, outcome_sentence};
use crate::terminal::{bytes, figure, seconds};

type Reading = fn(&TraceRow) -> f64;

/// What a trace is drawn against: the end of the chart's name, the axis, and the value.
pub(super) const PROGRESS: [(&str, &str, Reading); 3] = [
    ("iteration", "iteration", |row| row.iteration as f64),
    ("seconds", "seconds", |row| row.seconds),
    ("bytes", "payload bytes", |row| row.payload_bytes as f64),
];
/// A residual relative to a size that is still zero is huge, and would flatten the rest.
pub(super) const LARGEST_RESIDUAL: f64 = 1e3;
const LINES_LISTED: usize = 50;
/// All that the report of a run may have.
const CHARTS: [&str; 10] = [
    "residuals-iteration",
    "residuals-seconds",
    "residuals-bytes",
    "error",
    "tuning",
    "allocation",
    "prices",
    "graph",
    "bytes",
    "time",
];

pub fn ensure_room_for_run(folder: &Inventory) -> Result<()> {
    page::ensure_room(folder, CHARTS)
}

pub fn write_for_run(run: &Run, folder: &Inventory) -> Result<()> {
    let result = &run.result;
    let mut page = Page::new(&outcome_sentence(result));
    result
        .message
        .iter()
        .chain(&result.warnings)
        .for_each(|message| page.text("p", message));
    page.figures(&result.key_figures());
    if !run.trace.is_empty() {
        page.text("h2", "Convergence");
        page.charts(convergence(&run.trace));
    }
    if !run.trace.is_empty() && result.shows_point() {
        page.text("h2", "Allocation and prices");
        result
            .caveat()
            .into_iter()
            .for_each(|caveat| page.text("p", &format!("This is the point {caveat}.")));
        page.charts(vec![allocation(result), prices(result)]);
    }
    if let Some(power) = result
        .power
        .as_ref()
        .filter(|power| result.shows_point() && !power.binding_lines.is_empty())
    {
        let header = [
            "binding line",
            "from bus",
            "to bus",
            "flow (MW)",
            "limit (MW)",
            "price ($/MWh)",
            "limited by",
        ]
        .map(String::from)
        .to_vec();
        let lines = power.binding_lines.iter().take(LINES_LISTED);
        let rows = lines.map(|line| {
            vec![
                line.branch.to_string(),
                line.from.to_string(),
                line.to.to_string(),
                figure(line.flow, 6),
                figure(line.limit, 6),
                figure(line.price, 5),
                line.limited_by.name().into(),
            ]
        });
        page.table(&[header].into_iter().chain(rows).collect::<Vec<_>>());
    }
    page.text("h2", "Traffic");
    page.charts(vec![network::chart(run), traffic(result)]);
    page.text("h2", "Computing and waiting");
    if let Some(slowest) = result
        .nodes
        .iter()
        .max_by(|a, b| a.local_step_seconds.total_cmp(&b.local_step_seconds))
    {
        let (own, all) = (
            seconds(slowest.local_step_seconds),
            seconds(result.seconds.solve),
        );
        page.text("p", &format!("The straggler is {}: its local steps took {own} of the solve's {all}. Waiting includes sending and receiving.", slowest.name));
    }
    let times: Vec<Bar> = result
        .nodes
        .iter()
        .map(|node| Bar {
            label: node.name.clone(),
            values: vec![node.local_step_seconds, node.waiting_seconds],
        })
        .collect();
    page.charts(vec![bars::chart(
        "time",
        "Each node's time",
        ("node", "seconds"),
        &["computing", "waiting"],
        &times,
    )]);
    page.text("h2", "Settings");
    page.figures(&settings(result));
    page.text(
        "p",
        "The command that repeats this run (topology.toml in its folder holds the same problem):",
    );
    page.text("pre", &result.setup.command);
    page.write(folder)
}

fn convergence(trace: &[TraceRow]) -> Vec<Chart> {
    let series = |index: usize,
                  label: &str,
                  across: fn(&TraceRow) -> f64,
                  up: fn(&TraceRow) -> Option<f64>| Series {
        label: label.into(),
        points: trace
            .iter()
            .filter_map(|row| Some((across(row), up(row)?)))
            .collect(),
        stroke: Stroke::nth(index),
    };
    let residuals = |(name, axis, across): (&str, &str, _)| {
        let both = [
            series(0, "primal", across, |row| {
                Some(row.primal_residual.min(LARGEST_RESIDUAL))
            }),
            series(1, "dual", across, |row| {
                Some(row.dual_residual.min(LARGEST_RESIDUAL))
            }),
        ];
        lines::chart(
            &format!("residuals-{name}"),
            &format!("Residuals against {axis}"),
            (Axis::linear(axis), Axis::log("relative residual")),
            &both,
        )
    };
    let by_iteration = PROGRESS[0].2;
    let last = match trace[0].error {
        Some(_) => lines::chart(
            "error",
            "True error",
            (Axis::linear("iteration"), Axis::log("Σ‖x − x*‖₁")),
            &[series(2, "error", by_iteration, |row| row.error)],
        ),
        None => {
            let both = [
                series(2, "ρ", by_iteration, |row| Some(row.rho)),
                series(3, "largest Δ", by_iteration, |row| Some(row.delta)),
            ];
            lines::chart(
                "tuning",
                "Penalty and quantization step",
                (Axis::linear("iteration"), Axis::log("value")),
                &both,
            )
        }
    };
    PROGRESS.into_iter().map(residuals).chain([last]).collect()
}

fn allocation(result: &RunResult) -> Chart {
    let unit = if result.power.is_some() { "MW" } else { "x" };
    if result.nodes.len() <= 2 * COLOURS
        && result.nodes.iter().any(|node| node.x.len() > 1)
        && result.nodes.iter().map(|node| node.x.len()).sum::<usize>() > 30
    {
        let profile = |(index, node): (usize, &crate::record::NodeResult)| Series {
            label: node.name.clone(),
            points: (1..).map(f64::from).zip(node.x.iter().copied()).collect(),
            stroke: Stroke::nth(index),
        };
        return lines::chart(
            "allocation",
            "Allocation",
            (Axis::linear("variable"), Axis::linear(unit)),
            &result
                .nodes
                .iter()
                .enumerate()
                .map(profile)
                .collect::<Vec<_>>(),
        );
    }
    let variables = result.nodes.iter().flat_map(|node| {
        (1..).zip(&node.x).map(|(variable, &x)| Bar {
            label: if node.x.len() > 1 {
                format!("{} [{variable}]", node.name)
            } else {
                node.name.clone()
            },
            values: vec![x],
        })
    });
    bars::chart(
        "allocation",
        "Allocation",
        ("variable", unit),
        &[unit],
        &variables.collect::<Vec<_>>(),
    )
}

fn prices(result: &RunResult) -> Chart {
    if let Some(power) = result.power_flow() {
        let buses: Vec<Bar> = power
            .buses
            .iter()
            .map(|bus| Bar {
                label: format!("bus {}", bus.bus),
                values: vec![bus.price],
            })
            .collect();
        return bars::chart(
            "prices",
            "Price at each bus",
            ("bus", "$/MWh"),
            &["price"],
            &buses,
        );
    }
    let name = |row: usize| {
        result
            .row_names
            .get(row)
            .cloned()
            .unwrap_or_else(|| format!("row {}", row + 1))
    };
    let rows: Vec<Bar> = result
        .multipliers
        .iter()
        .enumerate()
        .map(|(row, multiplier)| Bar {
            label: name(row),
            values: vec![-multiplier],
        })
        .collect();
    bars::chart(
        "prices",
        "Price of each row",
        ("row", "−λ: the cost of raising the row's bound by one"),
        &["price"],
        &rows,
    )
}

fn traffic(result: &RunResult) -> Chart {
    let counts = &result.bytes;
    let kinds = [
        ("pieces", Some(counts.pieces)),
        ("max/min", Some(counts.maxmin)),
        (
            "gRPC, HTTP/2 and TLS",
            counts.wire.map(|wire| wire.saturating_sub(counts.payload)),
        ),
        ("launcher's control", counts.control),
    ];
    let bars: Vec<Bar> = kinds
        .into_iter()
        .filter_map(|(label, count)| {
            Some(Bar {
                label: label.into(),
                values: vec![count? as f64],
            })
        })
        .collect();
    bars::chart(
        "bytes",
        "Bytes by kind",
        ("kind", "bytes"),
        &["bytes"],
        &bars,
    )
}

fn settings(result: &RunResult) -> Vec<(&'static str, String)> {
    let (setup, solver) = (&result.setup, &result.setup.solver);
    let tunable = |value: Option<f64>| value.map_or("auto".into(), |value| figure(value, 6));
    let hosts: BTreeSet<&str> = result
        .nodes
        .iter()
        .filter_map(|node| node.host.as_deref())
        .collect();
    let more = if hosts.len() > 8 {
        format!(" and {} more", hosts.len() - 8)
    } else {
        String::new()
    };
    let memory = result
        .nodes
        .iter()
        .filter_map(|node| node.peak_memory_bytes)
        .max();
    let entries = [
        ("qdpj", Some(setup.version.clone())),
        ("backend", Some(setup.backend.clone())),
        ("method", Some(setup.method.clone())),
        ("consensus", Some(solver.consensus.name().into())),
        (
            "graph",
            Some(format!(
                "{} nodes, {} links, diameter {}",
                result.nodes.len(),
                setup.links,
                setup.diameter
            )),
        ),
        ("rho", Some(tunable(solver.rho))),
        ("delta", Some(tunable(solver.delta))),
        ("gamma", solver.rho.map(|_| figure(solver.gamma, 6))),
        ("tau", solver.rho.map(|_| tunable(solver.tau))),
        ("tolerance", Some(figure(solver.tolerance, 6))),
        ("seed", Some(solver.seed.to_string())),
        ("latency", setup.latency.map(seconds)),
        ("jitter", setup.jitter.map(seconds)),
        (
            "rate",
            setup
                .rate
                .map(|rate| format!("{} kbit/s", figure(rate / 1e3, 6))),
        ),
        ("largest node", memory.map(|memory| bytes(memory as f64))),
        (
            "hosts",
            (!hosts.is_empty())
                .then(|| hosts.iter().take(8).copied().collect::<Vec<_>>().join(", ") + &more),
        ),
    ];
    entries
        .into_iter()
        .filter_map(|(name, value)| Some((name, value?)))
        .collect()
}
