//! The CSV files of a run.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::{Result, anyhow};
use qdpj_formats::text::Source;
use qdpj_proto::v1::{LinkMeter, Outcome};
use serde::{Deserialize, Serialize};

use super::{Inventory, LINKS_FILE, POWER_FILES, Run, SOLUTION_FILE, TRACE_FILE};
use crate::backend::RunOutcome;

/// The counts run from the start of the solve.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct TraceRow {
    pub iteration: u64,
    pub seconds: f64,
    pub primal_residual: f64,
    pub dual_residual: f64,
    pub violation: f64,
    pub rho: f64,
    pub delta: f64,
    pub rounds: u64,
    pub messages: u64,
    pub payload_bytes: u64,
    pub wire_bytes: Option<u64>,
    pub objective: Option<f64>,
    pub error: Option<f64>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct LinkRow {
    pub from: String,
    pub to: String,
    pub messages: u64,
    pub payload_bytes: u64,
    pub pieces_bytes: u64,
    pub maxmin_bytes: u64,
    pub wire_bytes: Option<u64>,
    pub connections: u64,
}

#[derive(Default, Serialize)]
struct SolutionRow {
    node: String,
    variable: usize,
    x: f64,
}

/// Text that a spreadsheet shows as it is, and never takes for a formula.
pub fn spreadsheet_text(text: &str) -> String {
    if text.trim_start().starts_with(['=', '+', '-', '@', '\'']) {
        format!("'{text}")
    } else {
        text.into()
    }
}

pub(super) fn trace(run_outcome: &RunOutcome) -> Vec<TraceRow> {
    let outcomes: Vec<&Outcome> = run_outcome.nodes.iter().flatten().collect();
    let records = outcomes
        .iter()
        .map(|outcome| &outcome.records[..])
        .max_by_key(|records| records.len())
        .unwrap_or_default();
    let mut totals = [0; 3];
    let row = |(at, record): (usize, &qdpj_proto::v1::Record)| {
        for outcome in &outcomes {
            let counts = [
                &outcome.messages_by_iteration,
                &outcome.payload_by_iteration,
                &outcome.wire_by_iteration,
            ];
            totals
                .iter_mut()
                .zip(counts)
                .for_each(|(total, counts)| *total += counts.get(at).unwrap_or(&0));
        }
        let over_all = |values: fn(&Outcome) -> &[f64]| {
            run_outcome
                .nodes
                .iter()
                .map(|outcome| values(outcome.as_ref()?).get(at))
                .sum()
        };
        TraceRow {
            iteration: record.iteration,
            seconds: record.seconds,
            primal_residual: record.primal_residual,
            dual_residual: record.dual_residual,
            violation: record.violation,
            rho: record.rho,
            delta: record.delta,
            rounds: record.rounds,
            messages: totals[0],
            payload_bytes: totals[1],
            wire_bytes: run_outcome.control_bytes.map(|_| totals[2]),
            objective: over_all(|outcome| &outcome.objective_by_iteration),
            error: over_all(|outcome| &outcome.error_by_iteration),
        }
    };
    records.iter().enumerate().map(row).collect()
}

/// Both ends count a link. One that was restarted has forgotten some, so the larger count holds.
pub(super) fn links(run_outcome: &RunOutcome) -> Vec<LinkRow> {
    let outcomes = || run_outcome.nodes.iter().flatten();
    let mut received: BTreeMap<(&str, &str), &LinkMeter> = outcomes()
        .flat_map(|to| {
            to.received
                .iter()
                .map(move |meter| ((&meter.peer[..], &to.name[..]), meter))
        })
        .collect();
    let mut ends: Vec<_> = outcomes()
        .flat_map(|from| {
            from.sent
                .iter()
                .map(move |meter| ((&from.name[..], &meter.peer[..]), meter))
        })
        .map(|(link, sent)| (link, sent, received.remove(&link).unwrap_or(sent)))
        .collect();
    ends.extend(
        received
            .into_iter()
            .map(|(link, meter)| (link, meter, meter)),
    );
    let row = |((from, to), a, b): ((&str, &str), &LinkMeter, &LinkMeter)| {
        let (pieces_bytes, maxmin_bytes) = (
            a.pieces_bytes.max(b.pieces_bytes),
            a.maxmin_bytes.max(b.maxmin_bytes),
        );
        LinkRow {
            from: from.into(),
            to: to.into(),
            messages: a.messages.max(b.messages),
            payload_bytes: pieces_bytes + maxmin_bytes,
            pieces_bytes,
            maxmin_bytes,
            wire_bytes: run_outcome
                .control_bytes
                .map(|_| a.wire_bytes.max(b.wire_bytes)),
            connections: a.connections.max(b.connections),
        }
    };
    ends.into_iter().map(row).collect()
}

/// Rows of text under a header, as CSV.
pub fn table_text(rows: impl IntoIterator<Item = Vec<String>>) -> Result<Vec<u8>> {
    let mut writer = csv::Writer::from_writer(Vec::new());
    rows.into_iter()
        .try_for_each(|row| writer.write_record(row))?;
    Ok(writer.into_inner()?)
}

/// A table with no rows still gets its header.
fn write<Row: Serialize + Default>(
    folder: &Inventory,
    name: &str,
    rows: impl IntoIterator<Item = Row>,
) -> Result<()> {
    let mut writer = csv::Writer::from_writer(Vec::new());
    let mut rows = rows.into_iter().peekable();
    let is_empty = rows.peek().is_none();
    rows.chain(is_empty.then(Row::default))
        .try_for_each(|row| writer.serialize(row))?;
    let text = writer.into_inner()?;
    folder.write(
        name,
        if is_empty {
            text.split_inclusive(|&byte| byte == b'\n')
                .next()
                .unwrap_or_default()
        } else {
            &text
        },
    )
}

pub(super) fn write_all(run: &Run, folder: &Inventory) -> Result<()> {
    let variables = run
        .result
        .nodes
        .iter()
        .filter(|_| run.result.shows_point())
        .flat_map(|node| {
            (1..).zip(&node.x).map(|(variable, &x)| SolutionRow {
                node: spreadsheet_text(&node.name),
                variable,
                x,
            })
        });
    write(folder, SOLUTION_FILE, variables)?;
    write(folder, TRACE_FILE, run.trace.iter().cloned())?;
    write(
        folder,
        LINKS_FILE,
        run.links.iter().map(|link| LinkRow {
            from: spreadsheet_text(&link.from),
            to: spreadsheet_text(&link.to),
            ..link.clone()
        }),
    )?;
    let Some(power) = run
        .result
        .power
        .as_ref()
        .filter(|_| run.result.shows_point())
    else {
        return folder.remove(|name| POWER_FILES.contains(&name));
    };
    let [prices, lines] = POWER_FILES;
    write(folder, prices, power.buses.iter().cloned())?;
    write(folder, lines, power.binding_lines.iter().cloned())
}

pub(super) fn read<Row: serde::de::DeserializeOwned>(path: &Path) -> Result<Vec<Row>> {
    let source = Source::read(path, qdpj_core::limits::FILE_BYTES)?;
    let rows = csv::Reader::from_reader(source.text.as_bytes())
        .deserialize()
        .collect::<Result<_, _>>();
    rows.map_err(|error| {
        anyhow!(
            "{}: is not as qdpj wrote it ({error}); restore it, or run again",
            path.display()
        )
    })
}

pub(super) fn read_links(path: &Path) -> Result<Vec<LinkRow>> {
    let name = |text: &str| text.strip_prefix('\'').unwrap_or(text).to_string();
    Ok(read(path)?
        .into_iter()
        .map(|link: LinkRow| LinkRow {
            from: name(&link.from),
            to: name(&link.to),
            ..link
        })
        .collect())
}
