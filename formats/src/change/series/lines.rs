//! Decides which lines below the header are solves, and which are units, summaries or footers.
//!
//! The solves lie between a first and a last line, which [`Sorter::span`] finds. If the table tells
//! the time, any line between those two must have a time, continue the date above it, or be a
//! summary or empty.

use std::collections::HashSet;

use super::flaw::{Doubt, Flaw, list_lines};
use super::header::Layout;
use super::time::{self, Clock};
use crate::arrays::cells::{is_label, is_number};
use crate::arrays::csv::rows::Row;
use crate::text::{Result, Source, quote};

/// In a table without times, a summary must follow at least this many lines. With fewer, labels
/// such as `min` and `max` are taken to name the cases that are to be solved.
const FEWEST_SUMMARIZED: usize = 2;

/// Returns the lines that are solves, including those that lack some values. Any other line that
/// might have been meant as a solve gets a warning.
pub(super) fn solves<'a>(
    source: &Source,
    layout: &Layout<'a>,
    clock: &Clock,
) -> Result<Vec<&'a Row>> {
    // Exports that were joined repeat their header. A header of numbers could equal real data.
    let is_repeated = |line: &Row| {
        let header = layout.header.filter(|header| !is_number(header.cell(0)));
        header.is_some_and(|header| header.cells == line.cells)
    };
    let lines: Vec<&Row> = (layout.body.iter())
        .filter(|line| !is_repeated(line))
        .collect();
    let sorter = Sorter { layout, clock };
    let Some((first, last)) = sorter.span(&lines) else {
        let columns = layout.describe_all(&layout.columns);
        let flaw = Flaw::NoValues { columns };
        let first_timed = lines.iter().find(|line| time::is_stamp(line.cell(0)));
        return Err(match first_timed.or(lines.first()) {
            Some(line) => source.error(line.line, flaw),
            None => source.fault(flaw),
        });
    };
    let mut solves = Vec::new();
    // Most lines above the first solve are titles or units, which deserve no warning.
    let mut left_out = Vec::from_iter(&lines[..first]);
    left_out.retain(|line| sorter.is_missed_on_top(line));
    for line in &lines[first..=last] {
        if clock.columns.is_empty() || sorter.is_timed(line) || sorter.is_unlabelled(line) {
            solves.push(*line);
        } else if sorter.is_summary(line) || sorter.values(line).all(str::is_empty) {
            left_out.push(line);
        } else {
            // This line has values, but something other than a time. Skipping it could lose a
            // solve, and solving it could take a note for data.
            let label = quote(&clock.time(line));
            return Err(source.error(line.line, Flaw::NoTime { label }));
        }
    }
    // Every line after the last solve is reported, in case the series was cut short.
    left_out.extend(&lines[last + 1..]);
    if let Some(line) = left_out.first() {
        let doubt = Doubt::LeftOut {
            label: quote(line.cell(line.filled().next().unwrap_or(0))),
            lines: list_lines(&Vec::from_iter(left_out.iter().map(|line| line.line))),
        };
        source.warn(source.error(line.line, doubt));
    }
    // With times, a missing line shows as a leap in the time, which is reported elsewhere.
    if clock.columns.is_empty() {
        warn_of_blanks(source, layout, &solves);
    }
    Ok(solves)
}

/// Classifies the lines of one table.
struct Sorter<'a> {
    layout: &'a Layout<'a>,
    clock: &'a Clock,
}

impl Sorter<'_> {
    fn values<'a>(&self, line: &'a Row) -> impl Iterator<Item = &'a str> {
        self.layout.columns.iter().map(|&column| line.cell(column))
    }

    fn has_value(&self, line: &Row) -> bool {
        self.values(line).any(is_number)
    }

    fn is_summary(&self, line: &Row) -> bool {
        let labels = match &self.clock.columns[..] {
            // Without times, a label such as `Total` is looked for in the first column.
            [] => &[0],
            columns => columns,
        };
        labels.iter().any(|&at| time::is_summary(line.cell(at)))
    }

    fn is_timed(&self, line: &Row) -> bool {
        self.clock.has_time(line) && !self.is_summary(line)
    }

    /// Whether a line has values but no time. Spreadsheets often give a date only where it changes.
    fn is_unlabelled(&self, line: &Row) -> bool {
        self.clock.time(line).is_empty() && self.has_value(line)
    }

    /// Returns the indices of the first and the last line that are solves.
    fn span(&self, lines: &[&Row]) -> Option<(usize, usize)> {
        if !lines.iter().any(|line| self.has_value(line)) {
            return None;
        }
        if self.clock.columns.is_empty() {
            // Without times, every line with a number counts, even a malformed one. Only the
            // summaries at the end are cut off.
            let is_attempt = |line: &&Row| !self.values(line).all(is_label);
            let first = lines.iter().position(is_attempt)?;
            let end = lines.iter().rposition(is_attempt)?;
            let last =
                (first..=end).rfind(|&at| is_attempt(&lines[at]) && !self.is_summary(lines[at]));
            // If too few lines would remain, the supposed summaries are solves after all.
            let last = last.filter(|last| last + 1 - first >= FEWEST_SUMMARIZED);
            return Some((first, last.unwrap_or(end)));
        }
        // A footer may begin with a date too, but it has no value and writes its date differently.
        let is_solve = |line: &&Row| {
            self.is_timed(line) && (self.has_value(line) || self.clock.is_usual(line))
        };
        let is_sure = |line: &&Row| is_solve(line) && !self.clock.is_strange_word(line);
        let mut first = lines.iter().position(is_sure)?;
        let mut last = lines.iter().rposition(is_sure)?;
        // Unknown words between known months are months in another language. Unknown words at the
        // ends are then months too, and not summaries.
        if lines[first..last]
            .iter()
            .any(|line| is_solve(line) && !is_sure(line))
        {
            first = lines.iter().position(is_solve)?;
            last = lines.iter().rposition(is_solve)?;
        }
        // Lines without a time at the end are solves only if such lines also occur earlier.
        // Otherwise they are totals.
        if lines[first..last]
            .iter()
            .any(|line| self.is_unlabelled(line))
        {
            let rest = lines[last + 1..].iter();
            last += rest.take_while(|line| self.is_unlabelled(line)).count();
        }
        Some((first, last))
    }

    /// Whether a line above the first solve might have been meant as a solve, unlike a title or a
    /// line of units.
    fn is_missed_on_top(&self, line: &Row) -> bool {
        let may_be_solve = self.layout.header.is_some() || line.cells.len() > 1;
        self.has_value(line) && may_be_solve
            || may_be_solve && self.clock.columns.is_empty() && self.values(line).all(str::is_empty)
    }
}

/// Warns of blank lines among the solves. In a table without times, a blank line is the only trace
/// of a missing value.
fn warn_of_blanks(source: &Source, layout: &Layout, solves: &[&Row]) {
    let (Some(first), Some(last)) = (layout.header.or(solves.first().copied()), solves.last())
    else {
        return;
    };
    // The split rows leave out blank lines, so the file's text is searched. A spreadsheet writes an
    // empty row as a line of delimiters.
    let is_blank = |text: &str| {
        text.chars()
            .all(|c| c.is_whitespace() || ",;|\"".contains(c))
    };
    let blanks: Vec<usize> = (source.lines())
        .filter(|&(line, text)| (first.line..last.line).contains(&line) && is_blank(text))
        .map(|(line, _)| line)
        .collect();
    let known: HashSet<&usize> = blanks.iter().collect();
    // A blank line before every solve is only the file's spacing.
    let is_double_spaced =
        solves.len() > 2 && (solves[1..].iter()).all(|solve| known.contains(&(solve.line - 1)));
    if let Some(&line) = blanks.first().filter(|_| !is_double_spaced) {
        let lines = list_lines(&blanks);
        source.warn(source.error(line, Doubt::Blanks { lines }));
    }
}
