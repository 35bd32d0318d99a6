//! Long tables, which have a line for each time and zone, as the exports of the grid operator PJM
//! do.
//!
//! ```text
//! time,zone,mw
//! 00:00,north,259
//! 00:00,south,310
//! 01:00,north,240
//! 01:00,south,295
//! ```
//!
//! If the zones are the names of the shared rows, [`Key`] gathers the lines of each time into one
//! solve. Otherwise the user picks a zone with `--where` ([`keep_matching`]). A long table with
//! neither would be solved as one series that jumps between zones, so [`refuse_mixture`] refuses
//! it.

use std::collections::{HashMap, HashSet};

use super::flaw::{Doubt, Flaw, check_size, list, list_lines};
use super::header::{self, Layout, PREAMBLE_LINES};
use super::names::fold;
use super::position::{any_header, is_label_title};
use super::time::{self, Clock};
use crate::arrays::cells::is_number;
use crate::arrays::csv::rows::Row;
use crate::text::{Result, Source, quote};

/// The lines of one solve: for each shared row, the line that has its value, if there is one.
pub(super) type Group<'a> = Vec<Option<&'a Row>>;

/// Lists the distinct cells for a message.
fn list_values<'a>(cells: impl Iterator<Item = &'a str>) -> String {
    let mut seen = HashSet::new();
    list(cells.filter(|&cell| seen.insert(cell)).map(quote))
}

/// Whether a title says that its column identifies zones, buses or the like, even by numbers.
fn is_key_title(title: &str) -> bool {
    is_label_title(title) && !time::is_title(title)
}

/// Keeps, below the header, only the lines that hold `value` in the column of this name.
pub(super) fn keep_matching(
    source: &Source,
    lines: &mut Vec<Row>,
    name: &str,
    value: &str,
) -> Result<()> {
    let names = [name.to_string()];
    let is_header = |line: &Row| header::names_all(line, &names);
    // The header is the widest line that has the name. The order is reversed because `max_by_key`
    // takes the last of equal lines, and the first is wanted.
    let top = lines.iter().take(PREAMBLE_LINES).enumerate().rev();
    let widest = (top.filter(|(_, line)| is_header(line)))
        .max_by_key(|(_, line)| line.filled().count())
        .map(|(at, _)| Layout::new(lines, Some(at)));
    let layout = widest.unwrap_or_else(|| any_header(lines));
    let column = header::columns_named(source, &layout, &names)?[0];
    let cells = layout.body.iter().map(|line| line.cell(column));
    // Other spellings of the value count only if no cell has it exactly.
    let is_spelt_so = cells.clone().any(|cell| cell == value);
    let folded = fold(value);
    let is_match = |cell: &str| cell == value || !is_spelt_so && fold(cell) == folded;
    if !cells.clone().any(is_match) {
        return Err(source.fault(Flaw::NoMatch {
            column: layout.describe(column),
            value: quote(value),
            values: list_values(cells),
        }));
    }
    // The header and the lines above it stay, since later stages look for the header again.
    let header_line = layout.header.map_or(0, |header| header.line);
    lines.retain(|line| line.line <= header_line || is_match(line.cell(column)));
    Ok(())
}

/// The column whose cells say which of the coupling's rows a line belongs to.
pub(super) struct Key {
    pub column: usize,
    /// The index of each shared row, by its folded name.
    rows: HashMap<String, usize>,
}

impl Key {
    /// Finds a column that holds all these names. If there are several, such as a zone and a part
    /// of that zone, the column with the fewest matching lines is taken as the most specific.
    pub fn find(lines: &[Row], names: &[String]) -> Option<Self> {
        let rows: HashMap<String, usize> = names.iter().map(|name| fold(name)).zip(0..).collect();
        // Rows that have no names, or the same folded name, cannot be told apart by a column.
        if rows.is_empty() || rows.len() < names.len() {
            return None;
        }
        let sample = time::sample(lines);
        let width = sample.iter().map(|line| line.cells.len()).max()?;
        let stamped = time::stamped_columns(&sample, width);
        // A preamble or a summary may mention a name too, but has no time.
        let is_data = |line: &&Row| match stamped.first() {
            Some(&column) => time::is_stamp(line.cell(column)),
            None => time::has_number(line),
        };
        // A column of numbers can be the key only if its title says so, and another tells the time.
        let holds_labels = |column: &usize| {
            let texts = sample.iter().filter(|line| !is_number(line.cell(*column)));
            let mut top = lines.iter().take(PREAMBLE_LINES);
            let is_titled = top.any(|line| is_key_title(line.cell(*column)));
            !stamped.contains(column)
                && (2 * texts.count() > sample.len() || is_titled && !stamped.is_empty())
        };
        let matches = (0..width).filter(holds_labels).filter_map(|column| {
            let found: Vec<usize> = (lines.iter())
                .filter_map(|line| Some((line, *rows.get(&fold(line.cell(column)))?)))
                .filter(|(line, _)| is_data(line))
                .map(|(_, row)| row)
                .collect();
            // The column may also hold other zones, but it must name each shared row somewhere.
            let has_all = HashSet::<&usize>::from_iter(&found).len() == rows.len();
            has_all.then_some((found.len(), column))
        });
        let (_, column) = matches.min()?;
        Some(Self { column, rows })
    }

    /// Gathers the lines of each time, in the order in which the times first appear.
    pub fn group<'a>(
        &self,
        source: &Source,
        layout: &Layout,
        clock: &Clock,
        lines: &[&'a Row],
    ) -> Result<Vec<Group<'a>>> {
        let mut lines_of_rows = vec![Vec::new(); self.rows.len()];
        let mut groups: Vec<Group> = Vec::new();
        let mut places = HashMap::new();
        // When the clocks go back, a row has two lines for one time. Its second line belongs to a
        // second solve, so a group is identified by the time and the count.
        let mut repeats = HashMap::<(String, usize), usize>::new();
        for &line in lines {
            // The lines of zones that are no shared row are ignored.
            let Some(&row) = self.rows.get(&fold(line.cell(self.column))) else {
                continue;
            };
            lines_of_rows[row].push(line);
            let time = clock.time(line);
            let repeat = repeats.entry((time.clone(), row)).or_default();
            *repeat += 1;
            let place = *places.entry((time, *repeat)).or_insert(groups.len());
            if place == groups.len() {
                check_size(source, place + 1, self.rows.len())?;
                groups.push(vec![None; self.rows.len()]);
            }
            groups[place][row] = Some(line);
        }
        // The lines of one row may still mix several series, such as a forecast and a measurement.
        for lines in &lines_of_rows {
            refuse_mixture(source, layout, clock, lines)?;
        }
        // A time at which only other zones have lines gives no solve, and the user is told.
        let mut seen = HashSet::new();
        let lacking = lines.iter().filter(|line| {
            let time = clock.time(line);
            !places.contains_key(&(time.clone(), 1)) && seen.insert(time)
        });
        let lacking: Vec<usize> = lacking.map(|line| line.line).collect();
        if let Some(&line) = lacking.first() {
            let lines = list_lines(&lacking);
            source.warn(source.error(line, Doubt::OnlyOthers { lines }));
        }
        Ok(groups)
    }
}

/// Refuses lines that are several series in one. The sign is that most of their times recur, and
/// that another column tells those lines apart. The one hour that recurs when the clocks go back is
/// too little to trigger this.
pub(super) fn refuse_mixture(
    source: &Source,
    layout: &Layout,
    clock: &Clock,
    lines: &[&Row],
) -> Result<()> {
    let times: Vec<String> = lines.iter().map(|line| clock.time(line)).collect();
    // Each line whose time was seen before is paired with the first line of that time.
    let mut firsts = HashMap::<&str, &Row>::new();
    let mut recurrences = Vec::new();
    for (time, &line) in times.iter().zip(lines).filter(|(time, _)| !time.is_empty()) {
        let first = *firsts.entry(time).or_insert(line);
        recurrences.extend((first.line != line.line).then_some((time, first, line)));
    }
    let width = recurrences
        .first()
        .map_or(0, |(_, _, line)| line.cells.len());
    let has_clock = times
        .iter()
        .any(|time| time::minutes_on_dial(time).is_some());
    let may_be_key = |column: &usize| {
        let cells = lines.iter().map(|line| line.cell(*column));
        // A column of text can be a key. Numbers beside a bare date are probably hours. Numbers
        // beside a time of day are other values, unless the same few keep recurring.
        let is_label = !cells.clone().any(is_number)
            || has_clock && 2 * HashSet::<&str>::from_iter(cells).len() <= lines.len();
        let title = layout.title(*column);
        is_key_title(title)
            || is_label && !layout.columns.contains(column) && !time::is_title(title)
    };
    // A column separates the series if its cells differ at more than half of all distinct times.
    let telling = (0..width).filter(may_be_key).filter_map(|column| {
        let mut apart =
            (recurrences.iter()).filter(|(_, first, line)| first.cell(column) != line.cell(column));
        let times: HashSet<&String> = apart.clone().map(|&(time, ..)| time).collect();
        let example = apart.next().filter(|_| 2 * times.len() > firsts.len())?;
        let values: HashSet<&str> = lines.iter().map(|line| line.cell(column)).collect();
        Some((values.len(), column, example))
    });
    // The column with the most distinct values is reported, since it separates the lines best. A
    // zone does so, but its region does not.
    let Some((_, column, &(time, first, line))) = telling.rev().max_by_key(|&(count, ..)| count)
    else {
        return Ok(());
    };
    let condition = format!("{}={}", layout.title(column), first.cell(column));
    let flaw = Flaw::Long {
        earlier: first.line,
        time: quote(time),
        column: layout.describe(column),
        values: list_values(lines.iter().map(|line| line.cell(column))),
        example: match layout.title(column) {
            "" => "a header and --where".into(),
            _ => format!("--where {}", quote(&condition)),
        },
    };
    Err(source.error(line.line, flaw))
}
