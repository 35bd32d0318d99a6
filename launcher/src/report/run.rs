//! The report of one run.

use std::collections::BTreeSet;

use anyhow::Result;
use qdpj_formats::matpower::PowerResult;
use qdpj_formats::text::abridged;

use super::page::{self, Page};
use super::scale::Axis;
use super::svg::{Chart, Stroke};
use super::trace::{
    ABSCISSAS, Abscissa, ITERATION, LARGEST_RESIDUAL, NO_NETWORK_CLOCK, TRUE_ERROR,
};
use super::{answer, bars, lines, network, times};
use crate::record::{Inventory, Run, RunResult, TraceRow, outcome_sentence};
use crate::settings::Method;
use crate::terminal::{bytes, figure, seconds};

const LINES_LISTED: usize = 50;
const HOSTS_LISTED: usize = 8;
/// The names of all charts that the report of a run can have.
const CHARTS: [&str; 11] = [
    "residuals-iteration",
    "residuals-seconds",
    "residuals-bytes",
    "error",
    "tuning",
    "schedule",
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
    for message in result.message.iter().chain(&result.warnings) {
        page.text("p", message);
    }
    page.figures(&result.key_figures());
    if !run.trace.is_empty() {
        page.text("h2", "Convergence");
        if !result.has_network_clock() {
            page.text("p", NO_NETWORK_CLOCK);
        }
        page.charts(convergence(run));
    }
    if !run.trace.is_empty() && result.shows_point() {
        page.text("h2", "Allocation and prices");
        if let Some(caveat) = result.caveat() {
            page.text("p", &format!("This is the point {caveat}."));
        }
        page.charts(answer::charts(run));
    }
    if let Some(power) = &result.power
        && result.shows_point()
        && !power.binding_lines.is_empty()
    {
        page.table(&binding_lines(power));
    }
    page.text("h2", "Traffic");
    page.charts(vec![network::chart(run), traffic(result)]);
    times::add_section(&mut page, result);
    page.text("h2", "Settings");
    page.figures(&settings(result));
    page.text(
        "p",
        "The command that repeats this run (topology.toml in its folder holds the same problem):",
    );
    page.text("pre", &result.setup.command);
    page.write(folder)
}

fn convergence(run: &Run) -> Vec<Chart> {
    let trace = &run.trace;
    let abscissas = ABSCISSAS.iter().filter(|across| across.suits(&run.result));
    let mut charts = Vec::from_iter(abscissas.map(|&across| residuals(run, across)));
    // The true error is known only under --verify.
    charts.push(match trace[0].error {
        Some(_) => true_error(trace),
        None => tuning(trace, &run.result),
    });
    charts
}

fn residuals(run: &Run, across: Abscissa) -> Chart {
    let trace = &run.trace;
    let primal = across.curve(trace, "primal", Stroke::nth(0), |row| {
        Some(row.primal_residual.min(LARGEST_RESIDUAL))
    });
    let dual = across.curve(trace, "dual", Stroke::nth(1), |row| {
        Some(row.dual_residual.min(LARGEST_RESIDUAL))
    });
    lines::chart(
        &format!("residuals-{}", across.name),
        &across.title("Residuals", &[&run.result]),
        (across.axis, Axis::log("relative residual")),
        &[primal, dual],
    )
}

fn true_error(trace: &[TraceRow]) -> Chart {
    let error = ITERATION.curve(trace, "error", Stroke::nth(2), |row| row.error);
    let axes = (ITERATION.axis, Axis::log(TRUE_ERROR));
    lines::chart("error", "True error", axes, &[error])
}

fn tuning(trace: &[TraceRow], result: &RunResult) -> Chart {
    // Newton's method records its proximal weight in the trace's column for ρ.
    let penalty = match result.handed_over_at {
        Some(_) => "τ, then ρ",
        None if result.setup.method == "newton" => "τ",
        None => "ρ",
    };
    let rho = ITERATION.curve(trace, penalty, Stroke::nth(2), |row| Some(row.rho));
    let delta = ITERATION.curve(trace, "largest Δ", Stroke::nth(3), |row| Some(row.delta));
    let axes = (ITERATION.axis, Axis::log("value"));
    let title = "Penalty and quantization step";
    lines::chart("tuning", title, axes, &[rho, delta])
}

fn binding_lines(power: &PowerResult) -> Vec<Vec<String>> {
    let header = [
        "binding line",
        "from bus",
        "to bus",
        "flow (MW)",
        "limit (MW)",
        "price ($/MWh)",
        "limited by",
    ];
    let mut rows = vec![header.map(String::from).to_vec()];
    for line in power.binding_lines.iter().take(LINES_LISTED) {
        rows.push(vec![
            line.branch.to_string(),
            line.from.to_string(),
            line.to.to_string(),
            figure(line.flow, 6),
            figure(line.limit, 6),
            figure(line.price, 5),
            line.limited_by.name().into(),
        ]);
    }
    rows
}

fn traffic(result: &RunResult) -> Chart {
    let counts = &result.bytes;
    // All that crossed the sockets besides the payload is the transport's overhead.
    let overhead = counts.wire.map(|wire| wire.saturating_sub(counts.payload));
    let kinds = [
        ("pieces", Some(counts.pieces)),
        ("max/min", Some(counts.maxmin)),
        ("gRPC, HTTP/2 and TLS", overhead),
        ("launcher's control", counts.control),
    ];
    let counted = kinds
        .into_iter()
        .filter_map(|(label, count)| Some((label.into(), count? as f64)));
    let axes = ("kind", Axis::bytes("bytes"));
    bars::of_values("bytes", "Bytes by kind", axes, "bytes", counted)
}

fn settings(result: &RunResult) -> Vec<(&'static str, String)> {
    let setup = &result.setup;
    let solver = &setup.solver;
    let nodes = result.nodes.len();
    let graph = format!(
        "{nodes} nodes, {} links, diameter {}",
        setup.links, setup.diameter
    );
    let rate = setup
        .rate
        .map(|rate| format!("{} kbit/s", figure(rate / 1e3, 6)));
    let peaks = result.nodes.iter().map(|node| node.peak_memory_bytes);
    let memory = peaks.max().flatten();
    let entries = [
        ("qdpj", Some(setup.version.clone())),
        ("backend", Some(setup.backend.clone())),
        ("method", Some(setup.method.clone())),
        ("consensus", Some(solver.consensus.name().into())),
        ("graph", Some(graph)),
        ("rho", Some(tunable(solver.rho))),
        ("delta", Some(tunable(solver.delta))),
        // γ and τ belong to the paper's iteration, which only a fixed ρ selects.
        ("gamma", solver.rho.map(|_| figure(solver.gamma, 6))),
        ("tau", solver.rho.map(|_| tunable(solver.tau))),
        ("tolerance", Some(figure(solver.tolerance, 6))),
        ("seed", Some(solver.seed.to_string())),
        ("latency", setup.latency.map(seconds)),
        ("jitter", setup.jitter.map(seconds)),
        ("rate", rate),
        ("largest node", memory.map(|memory| bytes(memory as f64))),
        ("hosts", hosts(result)),
    ];
    // A baseline ignores these settings, so showing them would mislead.
    let is_unused = |name: &str| match name {
        "consensus" | "tolerance" => result.is_baseline(),
        "delta" => setup.method == Method::Central.name(),
        _ => false,
    };
    entries
        .into_iter()
        .filter(|(name, _)| !is_unused(name))
        .filter_map(|(name, value)| Some((name, value?)))
        .collect()
}

fn tunable(value: Option<f64>) -> String {
    value.map_or("auto".into(), |value| figure(value, 6))
}

fn hosts(result: &RunResult) -> Option<String> {
    let hosts = BTreeSet::from_iter(result.nodes.iter().flat_map(|node| &node.host));
    (!hosts.is_empty()).then(|| abridged(hosts.iter(), HOSTS_LISTED))
}
