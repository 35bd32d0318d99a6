//! The table and the report that compare runs.

use std::collections::BTreeSet;
use std::path::PathBuf;

use anyhow::Result;
use qdpj_core::status::Status;

use super::lines::{self, Axis, Series};
use super::page::{self, Page};
use super::run::{LARGEST_RESIDUAL, PROGRESS};
use super::svg::Stroke;
use crate::record::{Inventory, Run, RunResult, TraceRow, spreadsheet_text, table_text};
use crate::terminal::{bytes, columns, figure, seconds};

/// More curves than this cannot be told apart.
const MOST_CURVES: usize = 32;
const TABLE_FILE: &str = "sweep.csv";
const FIGURE: &str = "figure-1";
const TRUE_ERROR: &str = "Σ‖x − x*‖₁";

/// The repeats of one set of options.
pub struct Group {
    pub label: String,
    pub runs: Vec<Run>,
    /// Why repeats could not start.
    pub errors: Vec<String>,
}

/// A column: its name, its value in a run, and how people read that.
type Measure = (
    &'static str,
    fn(&RunResult) -> Option<f64>,
    fn(f64) -> String,
);

const MEASURES: [Measure; 9] = [
    (
        "objective",
        |result| result.objective,
        |value| figure(value, 8),
    ),
    (
        "error",
        |result| result.verification.as_ref()?.error,
        |value| figure(value, 2),
    ),
    (
        "iterations",
        |result| Some(result.iterations as f64),
        |value| value.to_string(),
    ),
    (
        "rounds",
        |result| Some(result.rounds as f64),
        |value| value.to_string(),
    ),
    (
        "solve_seconds",
        |result| Some(result.seconds.solve),
        seconds,
    ),
    (
        "total_seconds",
        |result| Some(result.seconds.total),
        seconds,
    ),
    (
        "predicted_seconds",
        |result| result.seconds.predicted,
        seconds,
    ),
    (
        "payload_bytes",
        |result| Some(result.bytes.payload as f64),
        bytes,
    ),
    (
        "wire_bytes",
        |result| result.bytes.wire.map(|wire| wire as f64),
        bytes,
    ),
];

impl Group {
    /// Whether every repeat that was tried came to an end.
    pub fn is_complete(&self) -> bool {
        self.errors.is_empty() && self.runs.iter().all(|run| run.result.is_finished())
    }

    fn finished(&self) -> Vec<&Run> {
        self.runs
            .iter()
            .filter(|run| run.result.is_finished())
            .collect()
    }

    /// The median, the least and the greatest over the finished runs.
    fn spread(&self, measure: &Measure) -> Option<[f64; 3]> {
        let mut values: Vec<f64> = self
            .finished()
            .iter()
            .filter_map(|run| measure.1(&run.result))
            .collect();
        values.sort_by(f64::total_cmp);
        let (least, greatest) = (*values.first()?, *values.last()?);
        Some([
            values[(values.len() - 1) / 2].midpoint(values[values.len() / 2]),
            least,
            greatest,
        ])
    }

    fn status(&self) -> String {
        let statuses: BTreeSet<&str> = self
            .runs
            .iter()
            .map(|run| run.result.status.name())
            .chain(self.errors.iter().map(|_| Status::BadInput.name()))
            .collect();
        if statuses.is_empty() {
            "not_run".into()
        } else {
            statuses.into_iter().collect::<Vec<_>>().join(" ")
        }
    }

    /// The curve of the repeat whose time is the median.
    fn series(
        &self,
        stroke: Stroke,
        across: fn(&TraceRow) -> f64,
        up: fn(&TraceRow) -> Option<f64>,
    ) -> Option<Series> {
        let mut runs = self.finished();
        runs.sort_by(|a, b| a.result.seconds.solve.total_cmp(&b.result.seconds.solve));
        let points = runs
            .get(runs.len() / 2)?
            .trace
            .iter()
            .filter_map(|row| Some((across(row), up(row)?)))
            .collect();
        Some(Series {
            label: self.label.clone(),
            points,
            stroke,
        })
    }
}

fn readable_table(groups: &[Group]) -> Vec<Vec<String>> {
    let measures: Vec<&Measure> = MEASURES
        .iter()
        .filter(|measure| groups.iter().any(|group| group.spread(measure).is_some()))
        .collect();
    let cell = |group: &Group, measure: &Measure| match group
        .spread(measure)
        .map(|spread| spread.map(measure.2))
    {
        Some([median, least, greatest]) if least != greatest => {
            format!("{median} ({least} to {greatest})")
        }
        Some([median, ..]) => median,
        None => String::new(),
    };
    let header = ["run", "status"]
        .into_iter()
        .chain(measures.iter().map(|measure| {
            measure
                .0
                .trim_end_matches("_seconds")
                .trim_end_matches("_bytes")
        }))
        .map(String::from)
        .collect();
    let row = |group: &Group| {
        [group.label.clone(), group.status()]
            .into_iter()
            .chain(measures.iter().map(|measure| cell(group, measure)))
            .collect()
    };
    [header].into_iter().chain(groups.iter().map(row)).collect()
}

fn exact_table(groups: &[Group]) -> Vec<Vec<String>> {
    let names = MEASURES
        .iter()
        .flat_map(|measure| ["", "_min", "_max"].map(|suffix| format!("{}{suffix}", measure.0)));
    let header = ["run", "status", "repeats"]
        .map(String::from)
        .into_iter()
        .chain(names)
        .collect();
    let row = |group: &Group| {
        let numbers = MEASURES.iter().flat_map(|measure| {
            group
                .spread(measure)
                .map(|spread| spread.map(|value| format!("{value:?}")))
                .unwrap_or_default()
        });
        [
            spreadsheet_text(&group.label),
            group.status(),
            group.finished().len().to_string(),
        ]
        .into_iter()
        .chain(numbers)
        .collect()
    };
    [header].into_iter().chain(groups.iter().map(row)).collect()
}

pub fn ensure_room_for_comparison(folder: &Inventory) -> Result<()> {
    folder.ensure_room(TABLE_FILE)?;
    let charts = PROGRESS.map(|(name, ..)| format!("error-{name}"));
    page::ensure_room(folder, charts.iter().map(String::as_str))
}

pub fn ensure_room_for_figure(folder: &Inventory) -> Result<()> {
    page::ensure_room_for_chart(folder, FIGURE)
}

/// Writes sweep.csv and report.html. Gives the table for the terminal.
pub fn write_comparison(groups: &[Group], folder: &Inventory) -> Result<String> {
    ensure_room_for_comparison(folder)?;
    folder.write(TABLE_FILE, table_text(exact_table(groups))?)?;
    let (table, runs) = (readable_table(groups), || {
        groups.iter().flat_map(Group::finished)
    });
    let mut page = Page::new(&format!(
        "A comparison of {} runs",
        groups.iter().map(|group| group.runs.len()).sum::<usize>()
    ));
    page.text(
        "p",
        "Each cell is the median of the repeats, with their range. sweep.csv has every digit.",
    );
    let stacked = |row: &Vec<String>| row.iter().map(|cell| cell.replace(" (", "\n(")).collect();
    page.table(&table.iter().map(stacked).collect::<Vec<_>>());
    for group in groups {
        let failures = group
            .runs
            .iter()
            .filter(|run| !run.result.is_finished())
            .filter_map(|run| run.result.message.as_ref());
        group
            .errors
            .iter()
            .chain(failures)
            .take(1)
            .for_each(|message| page.text("p", &format!("{}: {message}", group.label)));
    }
    let (measure, up): (_, fn(&TraceRow) -> Option<f64>) =
        match runs().all(|run| run.trace.iter().all(|row| row.error.is_some())) {
            true => (TRUE_ERROR, |row| row.error),
            false => ("larger relative residual", |row| {
                Some(
                    row.primal_residual
                        .max(row.dual_residual)
                        .min(LARGEST_RESIDUAL),
                )
            }),
        };
    page.text("h2", "Error");
    if measure != TRUE_ERROR {
        page.text(
            "p",
            "Not every run had --verify, so the residuals stand in for the true error.",
        );
    }
    if groups.len() > MOST_CURVES {
        page.text(
            "p",
            &format!("The charts show the first {MOST_CURVES} rows of the table."),
        );
    }
    let chart = |(name, label, across): (&str, &str, _)| {
        let series: Vec<Series> = groups
            .iter()
            .take(MOST_CURVES)
            .enumerate()
            .filter_map(|(index, group)| group.series(Stroke::nth(index), across, up))
            .collect();
        let ends = || {
            series
                .iter()
                .filter_map(|series| series.points.last())
                .map(|point| point.0)
        };
        let is_log = ends().fold(0.0, f64::max) > 30.0 * ends().fold(f64::INFINITY, f64::min);
        lines::chart(
            &format!("error-{name}"),
            &format!("Error against {label}"),
            (Axis { label, is_log }, Axis::log(measure)),
            &series,
        )
    };
    page.charts(PROGRESS.into_iter().map(chart).collect());
    page.text("h2", "Commands");
    page.text(
        "pre",
        &groups
            .iter()
            .filter_map(|group| group.runs.first())
            .map(|run| &run.result.setup.command[..])
            .collect::<Vec<_>>()
            .join("\n"),
    );
    page.write(folder)?;
    Ok(columns(&table))
}

/// The paper's Figure 1: a colour for each Δ, dashed for the baselines. Gives its path.
pub fn write_paper_figure(groups: &[Group], folder: &Inventory) -> Result<PathBuf> {
    let stroke = |index: usize| match index {
        0..8 => Stroke {
            colour: index % 4,
            dash: index / 4,
        },
        8 => Stroke { colour: 7, dash: 2 },
        _ => Stroke { colour: 6, dash: 0 },
    };
    let series: Vec<Series> = groups
        .iter()
        .enumerate()
        .filter_map(|(index, group)| group.series(stroke(index), PROGRESS[0].2, |row| row.error))
        .collect();
    page::save(
        lines::chart(
            FIGURE,
            "Error on the paper's benchmark",
            (Axis::linear("iteration"), Axis::log(TRUE_ERROR)),
            &series,
        ),
        folder,
        "",
    )?;
    Ok(folder.path(&format!("{FIGURE}.svg")))
}
