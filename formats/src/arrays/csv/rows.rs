//! Finds a table's delimiter, and cuts its text into rows of cells.

use qdpj_core::limits;

use crate::arrays::cells::{is_label, is_malformed_number, is_number};
use crate::text::{Result, Source};

/// The delimiter is judged from this many of the last lines, which are least likely to be titles.
const SAMPLE_LINES: usize = 50;
/// Twice the limit on rows leaves room for a blank line after each.
const MOST_LINES: usize = 2 * limits::ROWS;
const MOST_CELLS: usize = limits::NUMBERS / 2;
/// A quote that is still open after this many bytes is taken for a stray one.
const LONGEST_QUOTED_BYTES: usize = 10_000;

/// A row of a table that is neither empty nor a comment.
pub(crate) struct Row {
    /// The number of its first line in the file, counted from one.
    pub line: usize,
    pub cells: csv::StringRecord,
    pub quoting: Quoting,
}

/// Which cells of a row stand in quotes. R quotes all names, even numeric ones, but no data.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Quoting {
    First,
    All,
    Other,
}

impl Quoting {
    fn of(text: &str, cells: usize) -> Self {
        // The split cells have lost their quotes, so these are counted in the line's text.
        match text.matches('"').count() {
            quotes if quotes == 2 * cells => Self::All,
            2 if text.trim_start().starts_with('"') => Self::First,
            _ => Self::Other,
        }
    }
}

impl Row {
    pub fn new(line: usize, text: &str, delimiter: u8) -> Self {
        let cells = split_cells(text, delimiter);
        Self {
            line,
            quoting: Quoting::of(text, cells.len()),
            cells,
        }
    }

    /// Returns a cell without the spaces around it. A cell beyond the row's end is empty.
    pub fn cell(&self, column: usize) -> &str {
        self.cells.get(column).unwrap_or_default().trim()
    }

    /// Returns the columns whose cells are not empty.
    pub fn filled(&self) -> impl Iterator<Item = usize> + '_ {
        (0..self.cells.len()).filter(|&column| !self.cell(column).is_empty())
    }
}

/// Whether a line is a comment, or Excel's hint `sep=;`.
fn is_comment(line: &str) -> bool {
    let line = line.trim_start();
    let first_cell = line.split([',', ';', '\t']).next().unwrap_or_default();
    // A row that starts with #N/A is bad data, and must not be skipped.
    (line.starts_with(['#', '%']) && !is_malformed_number(first_cell))
        || line.trim_matches('"').starts_with("sep=")
}

/// Finds the delimiter. It is the first of tab, semicolon, bar and comma that at least half of the
/// last lines hold. The comma is tried last, since it may be a decimal mark. Numbers that are
/// separated only by white space give a space.
pub(crate) fn delimiter(source: &Source) -> u8 {
    // Lines without a digit are titles or notes, and need not have the table's delimiter.
    let lines = source
        .text
        .lines()
        .rev()
        .filter(|line| !is_comment(line) && line.contains(|c: char| c.is_ascii_digit()));
    let unquoted: Vec<String> = lines.take(SAMPLE_LINES).map(without_quoted_text).collect();
    let common = [b'\t', b';', b'|', b','].into_iter().find(|&delimiter| {
        let holders = unquoted.iter().filter(|line| is_parted_by(line, delimiter));
        2 * holders.count() >= unquoted.len()
    });
    match common {
        // In a line such as `1,5 2,5`, the commas are decimal marks.
        Some(b',') | None if unquoted.first().is_some_and(|line| is_spaced_numbers(line)) => b' ',
        other => other.unwrap_or(b','),
    }
}

/// Whether a line holds the delimiter. A bar between two letters does not count, since it belongs
/// to a name such as ENTSO-E's `BZN|FR`.
fn is_parted_by(line: &str, delimiter: u8) -> bool {
    line.match_indices(delimiter as char).any(|(at, _)| {
        let is_within_name = line[..at].ends_with(char::is_alphabetic)
            && line[at + 1..].starts_with(char::is_alphabetic);
        delimiter != b'|' || !is_within_name
    })
}

/// Replaces each quoted cell by a 0, so that delimiters within quotes are not counted.
fn without_quoted_text(line: &str) -> String {
    // Splitting at the quotes gives parts that lie outside and inside them in turn.
    let outside: Vec<&str> = line.trim().split('"').step_by(2).collect();
    outside.join("0")
}

/// Whether a line consists of numbers between spaces, of which the first may be a label.
fn is_spaced_numbers(line: &str) -> bool {
    let words: Vec<&str> = line.split_whitespace().collect();
    let label =
        usize::from(!line.contains(',') && words.first().is_some_and(|word| is_label(word)));
    words.len() > 1
        && words[label..]
            .iter()
            // In `1, 2`, the word `1,` would pass as a number with a decimal comma.
            .all(|word| is_number(word) && !word.ends_with(','))
}

/// Cuts a table into rows, and leaves out comments and empty rows.
pub(crate) fn split(source: &Source, delimiter: u8) -> Result<Vec<Row>> {
    // The size is checked on the text, because split cells take far more memory.
    let separators = source
        .text
        .bytes()
        .filter(|&byte| byte == delimiter)
        .count();
    let last_line = source.text.lines().count();
    if last_line > MOST_LINES || separators > MOST_CELLS {
        return Err(source.fault(format!(
            "holds more than the limit of {} rows or {MOST_CELLS} cells; use a sparse Matrix \
             Market file",
            limits::ROWS
        )));
    }
    let mut rows = Vec::new();
    let mut lines = source.lines();
    while let Some((line, text)) = lines.next() {
        if is_comment(text) {
            continue;
        }
        // A quoted title or header may run over several lines.
        let mut text = text.to_string();
        while has_open_quote(&text)
            && let Some((_, more)) = lines.next()
        {
            text.push(' ');
            text += more;
        }
        let row = Row::new(line, &text, delimiter);
        if row.filled().next().is_some() {
            rows.push(row);
        }
    }
    Ok(rows)
}

fn has_open_quote(text: &str) -> bool {
    text.len() < LONGEST_QUOTED_BYTES && text.matches('"').count() % 2 == 1
}

fn split_cells(text: &str, delimiter: u8) -> csv::StringRecord {
    if delimiter == b' ' {
        let mut cells = csv::StringRecord::new();
        // Every second part lies between quotes.
        for (index, part) in text.split('"').enumerate() {
            match index % 2 {
                0 => cells.extend(part.split_whitespace()),
                _ => cells.push_field(part),
            }
        }
        return cells;
    }
    // Setting up a CSV parser for each line is slow, and only quotes need one.
    if !text.contains('"') {
        return text.split(delimiter as char).collect();
    }
    let mut reader = csv::ReaderBuilder::new()
        .delimiter(delimiter)
        .has_headers(false)
        .from_reader(text.as_bytes());
    let record = reader.records().next().and_then(|record| record.ok());
    // ="1.5" is how a cell keeps Excel from changing its text.
    record
        .unwrap_or_default()
        .iter()
        .map(|cell| cell.trim().trim_start_matches('=').trim_matches('"'))
        .collect()
}
