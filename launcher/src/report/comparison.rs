//! The report that compares runs, and the paper's figure.

use std::path::PathBuf;

use anyhow::Result;
use qdpj_formats::text::abridged;

use super::lines::{self, Series};
use super::page::{self, Page};
use super::scale::Axis;
use super::svg::{Chart, GREY, PURPLE, Stroke};
use super::table::{self, Group};
use super::trace::{
    ABSCISSAS, Abscissa, ITERATION, LARGEST_RESIDUAL, NO_NETWORK_CLOCK, Reading, TRUE_ERROR,
};
use crate::record::{Inventory, RunResult, TraceRow, table_text};
use crate::terminal::columns;

/// More curves than this cannot be told apart.
const MOST_CURVES: usize = 32;
/// If one curve is this many times as long as another, only a logarithmic axis shows both.
const LOG_AXIS_RATIO: f64 = 30.0;
const LABELS_LISTED: usize = 8;
pub const TABLE_FILE: &str = "sweep.csv";
const FIGURE: &str = "figure-1";
/// How many values of Δ the paper's figure has.
const FIGURE_DELTAS: usize = 4;

pub fn ensure_room_for_comparison(folder: &Inventory) -> Result<()> {
    folder.ensure_room(TABLE_FILE)?;
    let charts = ABSCISSAS.map(chart_name);
    page::ensure_room(folder, charts.iter().map(String::as_str))
}

pub fn ensure_room_for_figure(folder: &Inventory) -> Result<()> {
    page::ensure_room_for_chart(folder, FIGURE)
}

/// Writes sweep.csv and report.html, and returns the table as text for the terminal.
pub fn write_comparison(groups: &[Group], folder: &Inventory) -> Result<String> {
    ensure_room_for_comparison(folder)?;
    folder.write(TABLE_FILE, table_text(table::exact(groups))?)?;
    let runs: usize = groups.iter().map(|group| group.runs.len()).sum();
    let mut page = Page::new(&format!("A comparison of {runs} runs"));
    page.text(
        "p",
        "Each cell is the median of the repeats, with their range. sweep.csv has every digit.",
    );
    page.table(&table::readable(groups, '\n'));
    for group in groups {
        if let Some(message) = group.first_failure() {
            page.text("p", &format!("{}: {message}", group.label));
        }
    }
    page.text("h2", "Error");
    add_error_charts(&mut page, groups);
    page.text("h2", "Commands");
    let first_runs = groups.iter().filter_map(|group| group.runs.first());
    let commands: Vec<&str> = first_runs
        .map(|run| &run.result.setup.command[..])
        .collect();
    page.text("pre", &commands.join("\n"));
    page.write(folder)?;
    Ok(columns(&table::readable(groups, ' ')))
}

fn add_error_charts(page: &mut Page, groups: &[Group]) {
    let runs = groups.iter().flat_map(Group::finished);
    // All curves share one axis, so the true error is drawn only if every run has it.
    let has_true_error = runs
        .flat_map(|run| &run.trace)
        .all(|row| row.error.is_some());
    let (label, up): (_, Reading) = if has_true_error {
        (TRUE_ERROR, |row| row.error)
    } else {
        page.text(
            "p",
            "Not every run had --verify, so the residuals stand in for the true error.",
        );
        ("larger relative residual", larger_residual)
    };
    if groups.len() > MOST_CURVES {
        page.text(
            "p",
            &format!("The charts show the first {MOST_CURVES} rows of the table."),
        );
    }
    let shown = &groups[..groups.len().min(MOST_CURVES)];
    explain_clocks(page, shown);
    let charts = ABSCISSAS.map(|across| error_chart(shown, across, label, up));
    page.charts(charts.into());
}

/// Names the curves whose seconds were not measured on real nodes and real links.
fn explain_clocks(page: &mut Page, groups: &[Group]) {
    let mut explain = |applies: fn(&RunResult) -> bool, sentence: &str| {
        let concerned = groups
            .iter()
            .filter(|group| group.median_run().is_some_and(|run| applies(&run.result)));
        let labels: Vec<&String> = concerned.map(|group| &group.label).collect();
        let subject = match labels.len() {
            0 => return,
            count if count == groups.len() => "All runs".into(),
            _ => abridged(labels.iter(), LABELS_LISTED),
        };
        page.text("p", &format!("{subject}: {sentence}"));
    };
    explain(
        |result| result.seconds.predicted.is_some() && result.has_network_clock(),
        "The seconds are predicted for the modelled links, with a machine for each node.",
    );
    explain(
        RunResult::took_turns,
        "The seconds are those of one process in which the nodes took turns, with no links.",
    );
    explain(|result| !result.has_network_clock(), NO_NETWORK_CLOCK);
}

fn larger_residual(row: &TraceRow) -> Option<f64> {
    let larger = row.primal_residual.max(row.dual_residual);
    Some(larger.min(LARGEST_RESIDUAL))
}

fn chart_name(across: Abscissa) -> String {
    format!("error-{}", across.name)
}

fn error_chart(groups: &[Group], across: Abscissa, up_label: &str, up: Reading) -> Chart {
    let series = curves(groups, Stroke::nth, across, up);
    let ends = series.iter().filter_map(|series| series.points.last());
    let longest = ends.clone().map(|&(x, _)| x).fold(0.0, f64::max);
    let shortest = ends.map(|&(x, _)| x).fold(f64::INFINITY, f64::min);
    let axis = Axis {
        is_log: longest > LOG_AXIS_RATIO * shortest,
        ..across.axis
    };
    let results = groups
        .iter()
        .filter_map(|group| Some(&group.median_run()?.result));
    let drawn = Vec::from_iter(results.filter(|result| across.suits(result)));
    let title = across.title("Error", &drawn);
    let axes = (axis, Axis::log(up_label));
    lines::chart(&chart_name(across), &title, axes, &series)
}

/// A curve for each group that has a finished run, from the repeat with the median time.
fn curves(
    groups: &[Group],
    stroke: fn(usize) -> Stroke,
    across: Abscissa,
    up: Reading,
) -> Vec<Series> {
    let mut series = Vec::new();
    for (index, group) in groups.iter().enumerate() {
        if let Some(run) = group.median_run().filter(|run| across.suits(&run.result)) {
            // The stroke follows the group's index, so that a group keeps its look in every chart,
            // even if others are left out.
            series.push(across.curve(&run.trace, &group.label, stroke(index), up));
        }
    }
    series
}

/// Writes the paper's Figure 1, and returns its path.
pub fn write_paper_figure(groups: &[Group], folder: &Inventory) -> Result<PathBuf> {
    let series = curves(groups, figure_stroke, ITERATION, |row| row.error);
    let axes = (ITERATION.axis, Axis::log(TRUE_ERROR));
    let chart = lines::chart(FIGURE, "Error on the paper's benchmark", axes, &series);
    page::save(chart, folder, "")?;
    Ok(folder.path(&format!("{FIGURE}.svg")))
}

/// The look of each curve, in the order in which `qdpj paper-figure` makes its runs. Each Δ has a
/// colour, solid for QDPJ and then dashed for the quantized baseline. The real-valued baseline and
/// the self-tuned run come last.
fn figure_stroke(index: usize) -> Stroke {
    const QUANTIZED: usize = 2 * FIGURE_DELTAS;
    match index {
        0..QUANTIZED => Stroke::new(index % FIGURE_DELTAS, index / FIGURE_DELTAS),
        QUANTIZED => Stroke::new(GREY, 2),
        _ => Stroke::new(PURPLE, 0),
    }
}
