//! The report of a live network: who supplied what over the solves, at which prices and cost.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use anyhow::{Result, bail};
use qdpj_core::problem::Coupling;
use qdpj_formats::text::abridged;

use super::answer;
use super::page::{self, Page};
use super::scale::Axis;
use super::stack::{COLUMNS_DRAWN, Layer, Mark, Stack};
use super::svg::Chart;
use crate::record::{Inventory, RunFolder, RunResult, Schedule, journal};
use crate::terminal::{bytes, seconds};

const CHARTS: [&str; 5] = ["allocation", "prices", "rounds", "bytes", "schedule"];
const MARKS_DRAWN: usize = 45;
const EVENTS_LISTED: usize = 200;
const NAMES_LISTED: usize = 12;
const SIGNS: &str =
    "Above the charts, + marks a join, − a leave, ± both, × a loss, and ! a solve with no answer.";

/// What is drawn of one solve.
struct Column {
    label: String,
    /// Each node's part in the first shared row, by its name.
    parts: BTreeMap<String, f64>,
    bounds: (f64, f64),
    price: f64,
    rounds: u64,
    bytes: u64,
}

impl Column {
    /// The column of a solve. If the solve has no solution, its parts and price are left blank.
    fn of(result: &RunResult) -> Self {
        let row = result.first_row.clone().unwrap_or_default();
        let is_solved = result.is_solved();
        let names = result.nodes.iter().map(|node| node.name.clone());
        let multiplier = result.multipliers.first().filter(|_| is_solved);
        Self {
            label: result.solve.unwrap_or_default().to_string(),
            parts: names.zip(row.parts).filter(|_| is_solved).collect(),
            bounds: (
                row.lower.unwrap_or(f64::NEG_INFINITY),
                row.upper.unwrap_or(f64::INFINITY),
            ),
            // The price of a shared row is −λ.
            price: multiplier.map_or(0.0, |multiplier| -multiplier),
            rounds: result.rounds,
            bytes: result.bytes.payload,
        }
    }
}

/// What has happened since the `earlier` solve, if anything, as a sign and in words.
fn event(earlier: Option<&RunResult>, result: &RunResult) -> Option<(char, String)> {
    // The first solve is compared with itself, so that its nodes do not count as joining.
    let [before, after] = [earlier.unwrap_or(result), result]
        .map(|result| BTreeSet::from_iter(result.nodes.iter().map(|node| &node.name)));
    // A result lists all nodes lost so far. Only the new ones are this solve's event, and they must
    // not also count as having left.
    let known_losses = earlier.map_or(&[][..], |earlier| &earlier.lost);
    let lost = &BTreeSet::from_iter(&result.lost) - &BTreeSet::from_iter(known_losses);
    let (joined, left) = (&after - &before, &(&before - &after) - &lost);
    let mut words = Vec::new();
    for (what, names) in [("joined", &joined), ("left", &left), ("lost", &lost)] {
        if !names.is_empty() {
            words.push(format!("{what}: {}", abridged(names.iter(), NAMES_LISTED)));
        }
    }
    words.extend(result.caveat().map(|_| result.status.to_string()));
    let sign = match (joined.is_empty(), left.is_empty()) {
        _ if !lost.is_empty() => '×',
        _ if !result.is_solved() => '!',
        (false, false) => '±',
        (false, true) => '+',
        (true, false) => '−',
        (true, true) => return None,
    };
    Some((sign, words.join("; ")))
}

/// Everything that the page shows. Its size is bounded, however many solves there are.
#[derive(Default)]
struct Overview {
    /// Only one solve in this many is drawn.
    stride: usize,
    /// How many columns one sign is wide.
    mark_width: usize,
    columns: Vec<Column>,
    marks: Vec<Mark>,
    events: Vec<Vec<String>>,
    solves: usize,
    solved: usize,
    rounds: u64,
    bytes: u64,
    seconds: f64,
    /// Whether any part of `seconds` is predicted rather than measured.
    has_predictions: bool,
}

impl Overview {
    fn add(&mut self, earlier: Option<&RunResult>, result: &RunResult) {
        if self.solves.is_multiple_of(self.stride) {
            self.columns.push(Column::of(result));
        }
        if let Some((sign, hint)) = event(earlier, result) {
            let solve = result.solve.unwrap_or_default();
            if self.events.len() < EVENTS_LISTED {
                self.events.push(vec![solve.to_string(), hint.clone()]);
            }
            self.mark(sign, format!("solve {solve}: {hint}"));
        }
        self.solves += 1;
        self.solved += usize::from(result.is_solved());
        // The counts come from a file, which may be damaged.
        self.rounds = self.rounds.saturating_add(result.rounds);
        self.bytes = self.bytes.saturating_add(result.bytes.payload);
        self.seconds += result.network_seconds();
        self.has_predictions |= result.seconds.predicted.is_some();
    }

    /// Puts a sign above the present column. Signs that would overlap are merged: a loss outranks a
    /// missing answer, which outranks joins and leaves.
    fn mark(&mut self, sign: char, hint: String) {
        let column = self.solves / self.stride;
        match self.marks.last_mut() {
            Some(last) if column < last.column + self.mark_width => match (last.sign, sign) {
                ('×', _) => {}
                (_, '×') | ('+' | '−' | '±', '!') => (last.sign, last.hint) = (sign, hint),
                ('+' | '−', _) if last.sign != sign => last.sign = '±',
                _ => {}
            },
            _ => self.marks.push(Mark { column, sign, hint }),
        }
    }

    fn layer(&self, label: &str, value: impl Fn(&Column) -> f64) -> Layer {
        (label.into(), self.columns.iter().map(value).collect())
    }

    fn stack(&self, layers: Vec<Layer>) -> Stack {
        let labels = self.columns.iter().map(|column| column.label.clone());
        Stack {
            columns: labels.collect(),
            layers,
            outlines: Vec::new(),
            marks: self.marks.clone(),
        }
    }

    /// The charts of the first shared row. `row` names it, at the end of their titles.
    fn answer_charts(&self, row: &str) -> Vec<Chart> {
        // Every node that ever took part gets a layer, which is zero while the node is away.
        let names = BTreeSet::from_iter(self.columns.iter().flat_map(|column| column.parts.keys()));
        if names.is_empty() {
            return Vec::new();
        }
        let layers = names.into_iter().map(|name| {
            self.layer(name, |column| {
                column.parts.get(name).copied().unwrap_or(0.0)
            })
        });
        let (lower, upper) = self.columns.iter().map(|column| column.bounds).unzip();
        let allocation = Stack {
            outlines: answer::outlines(&Coupling { lower, upper }),
            ..self.stack(layers.collect())
        };
        let prices = self.stack(vec![self.layer("price", |column| column.price)]);
        let axes = |unit| ("solve", Axis::linear(unit));
        vec![
            allocation.chart(
                "allocation",
                &format!("Each node's part{row}"),
                axes("Aᵢxᵢ"),
            ),
            prices.chart("prices", &format!("Price{row}"), axes("−λ")),
        ]
    }

    fn effort_charts(&self) -> Vec<Chart> {
        let rounds = self.stack(vec![self.layer("rounds", |column| column.rounds as f64)]);
        let bytes = self.stack(vec![self.layer("payload", |column| column.bytes as f64)]);
        let axes = |unit| ("solve", unit);
        vec![
            rounds.chart(
                "rounds",
                "Rounds of each solve",
                axes(Axis::linear("rounds")),
            ),
            bytes.chart("bytes", "Bytes of each solve", axes(Axis::bytes("payload"))),
        ]
    }
}

/// One result for each solve. A solve is repeated when its network is resumed, or finds a node
/// lost. The last attempt with an answer then stands for it, or else the very last attempt.
fn distinct_solves(source: &Path) -> Result<impl Iterator<Item = RunResult>> {
    let mut attempts = journal::solves(source)?.peekable();
    Ok(std::iter::from_fn(move || {
        let mut kept = attempts.next()?;
        while let Some(repeat) = attempts.next_if(|next| next.solve == kept.solve) {
            if repeat.is_solved() || !kept.is_solved() {
                kept = repeat;
            }
        }
        Some(kept)
    }))
}

pub fn ensure_room_for_live(folder: &Inventory) -> Result<()> {
    page::ensure_room(folder, CHARTS)
}

/// Writes the report of the network in the folder `source`. `schedule` is that of its last solve.
pub fn write_for_live(source: &Path, schedule: Option<&Schedule>, out: &Inventory) -> Result<()> {
    // This takes the very last attempt, so that a failure which ended the network is shown even if
    // an earlier attempt had an answer.
    let Some(last) = journal::solves(source)?.last() else {
        bail!(
            "the network in {} has ended no solve; {}",
            source.display(),
            RunFolder::remedy_for_no_result(source)
        );
    };
    let solves = last.solve.unwrap_or(1) as usize;
    // The file is read twice, since the stride must be known before the first column is kept.
    let stride = solves.div_ceil(COLUMNS_DRAWN).max(1);
    let mut overview = Overview {
        stride,
        mark_width: (solves / stride).div_ceil(MARKS_DRAWN).max(1),
        ..Overview::default()
    };
    let mut earlier = None;
    // A running network may have added solves meanwhile.
    for result in distinct_solves(source)?.take_while(|result| result.solve <= last.solve) {
        overview.add(earlier.as_ref(), &result);
        earlier = Some(result);
    }

    let mut time = seconds(overview.seconds);
    if overview.has_predictions {
        time += " on the modelled links";
    }
    let mut page = Page::new("A live network");
    page.figures(&[
        ("solves", overview.solves.to_string()),
        ("with an answer", overview.solved.to_string()),
        ("rounds", overview.rounds.to_string()),
        ("payload", bytes(overview.bytes as f64)),
        ("time solving", time),
    ]);
    page.text("h2", "Allocation and prices");
    if !overview.marks.is_empty() {
        page.text("p", SIGNS);
    }
    if stride > 1 {
        page.text(
            "p",
            &format!("One solve in {stride} is drawn. solves.jsonl has them all."),
        );
    }
    // The titles name the row only if there are several.
    let row = match &answer::row_names(&last)[..] {
        [first, _, ..] => format!(" in {first}"),
        _ => String::new(),
    };
    page.charts(overview.answer_charts(&row));
    page.text("h2", "What each solve cost");
    page.charts(overview.effort_charts());
    page.text("h2", "The last solve");
    page.figures(&last.key_figures());
    if let Some(schedule) = schedule.filter(|_| last.is_solved())
        && schedule
            .contributions
            .concat()
            .iter()
            .any(|&part| part != 0.0)
    {
        page.charts(vec![answer::schedule(schedule, &last)]);
    }
    if !overview.events.is_empty() {
        page.text("h2", "Joins, leaves and losses");
        if overview.events.len() == EVENTS_LISTED {
            page.text("p", &format!("These are the first {EVENTS_LISTED}."));
        }
        page.table(&[vec![vec!["solve".into(), "event".into()]], overview.events].concat());
    }
    page.text("h2", "The command");
    page.text("pre", &last.setup.command);
    page.write(out)
}
