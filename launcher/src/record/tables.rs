//! The CSV files of a run.

use std::path::Path;

use anyhow::{Result, anyhow};
use qdpj_formats::text::Source;
use serde::{Deserialize, Serialize};

use super::layout::{LINKS_FILE, POWER_FILES, SOLUTION_FILE, TRACE_FILE};
use super::{Inventory, Run, RunResult};

/// A row of trace.csv, for one iteration. Its counts are totals since the start of the solve.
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

/// A row of links.csv, for one directed link.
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

/// Applies `change` to the names at both ends of each link.
fn with_names(mut links: Vec<LinkRow>, change: fn(&str) -> String) -> Vec<LinkRow> {
    for link in &mut links {
        (link.from, link.to) = (change(&link.from), change(&link.to));
    }
    links
}

#[derive(Default, Serialize)]
struct SolutionRow {
    node: String,
    variable: usize,
    x: f64,
}

/// Escapes text that a spreadsheet would take for a formula, with a leading apostrophe.
pub fn spreadsheet_text(text: &str) -> String {
    // Text that begins with an apostrophe is escaped too, so that `plain_text` can undo this.
    if text.trim_start().starts_with(['=', '+', '-', '@', '\'']) {
        format!("'{text}")
    } else {
        text.into()
    }
}

/// Undoes `spreadsheet_text`.
fn plain_text(text: &str) -> String {
    text.strip_prefix('\'').unwrap_or(text).into()
}

/// Rows of text under a header, as CSV.
pub fn table_text(rows: impl IntoIterator<Item = Vec<String>>) -> Result<Vec<u8>> {
    let mut writer = csv::Writer::from_writer(Vec::new());
    rows.into_iter()
        .try_for_each(|row| writer.write_record(row))?;
    Ok(writer.into_inner()?)
}

/// Writes a table. A table with no rows still gets its header.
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
    if is_empty {
        // The writer takes the header from a row, so it was given a blank one.
        let header = text.split_inclusive(|&byte| byte == b'\n').next();
        return folder.write(name, header.unwrap_or_default());
    }
    folder.write(name, text)
}

fn solution_rows(result: &RunResult) -> Vec<SolutionRow> {
    if !result.shows_point() {
        return Vec::new();
    }
    let mut rows = Vec::new();
    for node in &result.nodes {
        for (variable, &x) in (1..).zip(&node.x) {
            rows.push(SolutionRow {
                node: spreadsheet_text(&node.name),
                variable,
                x,
            });
        }
    }
    rows
}

impl Run {
    pub fn write_tables(&self, folder: &Inventory) -> Result<()> {
        let result = &self.result;
        let links = with_names(self.links.clone(), spreadsheet_text);
        write(folder, SOLUTION_FILE, solution_rows(result))?;
        write(folder, TRACE_FILE, self.trace.iter().cloned())?;
        write(folder, LINKS_FILE, links)?;
        // Without an answer for the grid, the tables of an earlier attempt must not stay.
        let Some(power) = result.power.as_ref().filter(|_| result.shows_point()) else {
            return folder.remove(|name| POWER_FILES.contains(&name));
        };
        let [prices, lines] = POWER_FILES;
        write(folder, prices, power.buses.iter().cloned())?;
        write(folder, lines, power.binding_lines.iter().cloned())
    }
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
    Ok(with_names(read(path)?, plain_text))
}
