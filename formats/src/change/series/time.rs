//! Recognizes the columns of a table that tell the time.
//!
//! A *stamp* is a cell that looks like a date or a time, such as `06:00` or `1 Mar 2026`. A plain
//! number tells the time only under a title such as `hour`, or in a first column that counts up.
//! The columns that tell the time make up the table's [`Clock`].
//!
//! Times are recognized and compared, but never parsed as dates. So neither the order of day and
//! month nor the time zone matters.

use std::collections::{HashMap, HashSet};

use super::names::{before_unit, words};
use crate::arrays::cells::is_number;
use crate::arrays::csv::margin::TELLING_LENGTH;
use crate::arrays::csv::rows::Row;

/// The title of a column of times has at least one of these words.
#[rustfmt::skip]
const TIME_WORDS: [&str; 39] = [
    "time", "date", "datetime", "timestamp", "timestep", "snapshot", "year", "season", "quarter",
    "month", "week", "weekday", "day", "hour", "hours", "hourending", "minute", "minutes", "second",
    "seconds", "period", "interval", "step", "slot", "shift", "mtu", "epoch", "t", "h", "hr", "he",
    "q", "zeit", "uhrzeit", "datum", "stunde", "heure", "hora", "fecha",
];
/// These words may stand beside the time words, as in `Hour Ending` and `datetime_beginning_utc`.
#[rustfmt::skip]
const QUALIFIERS: [&str; 21] = [
    "begin", "beginning", "start", "end", "ending", "of", "stamp", "settlement", "delivery",
    "trading", "local", "unix", "utc", "gmt", "cet", "ept", "am", "pm", "no", "id", "index",
];
#[rustfmt::skip]
const CALENDAR_NAMES: [&str; 19] = [
    "january", "february", "march", "april", "may", "june", "july", "august", "september",
    "october", "november", "december", "monday", "tuesday", "wednesday", "thursday", "friday",
    "saturday", "sunday",
];
/// The name of a month or a weekday may be abbreviated to this many letters.
const SHORTEST_NAME: usize = 3;
#[rustfmt::skip]
const SUMMARY_WORDS: [&str; 23] = [
    "total", "totals", "subtotal", "sum", "average", "avg", "mean", "median", "min", "minimum",
    "max", "maximum", "std", "count", "summe", "gesamt", "mittelwert", "durchschnitt", "somme",
    "moyenne", "totale", "totaal", "promedio",
];
/// A column tells the time if one line in this many has a stamp there. The share is low because a
/// short table may have more lines of preamble and summary than of data.
const LINES_PER_STAMP: usize = 3;
/// The kind of a column is judged from this many lines.
const SAMPLE_LINES: usize = 500;
/// Clocks are compared on a dial of twelve hours, so that AM and PM need no reading.
const DIAL_MINUTES: u32 = 12 * 60;

fn is_digits(word: &str) -> bool {
    word.starts_with(char::is_numeric)
}

fn is_calendar_name(word: &str) -> bool {
    word.len() >= SHORTEST_NAME && CALENDAR_NAMES.iter().any(|name| name.starts_with(word))
}

/// Whether a title consists only of words about time. `Hour Ending` does, but `Day-ahead forecast`
/// does not.
pub(super) fn is_title(title: &str) -> bool {
    let words = words(before_unit(title).unwrap_or(title));
    let is_time = |word: &String| TIME_WORDS.contains(&word.as_str());
    // A qualifier such as `start` or `id` is allowed, but does not make a title of times alone.
    let is_known = |word| is_time(word) || QUALIFIERS.contains(&word.as_str());
    words.iter().any(is_time) && words.iter().all(is_known)
}

/// Whether a label is that of a total, an average or the like.
pub(super) fn is_summary(label: &str) -> bool {
    let words = words(label);
    // In `15 min`, the word is a unit.
    let is_duration = matches!(&words[..], [count, unit] if is_digits(count) && unit == "min");
    !is_duration && (words.iter()).any(|word| SUMMARY_WORDS.contains(&word.as_str()))
}

/// Whether a cell is a date or a time in words or in several numbers, such as `06:00`,
/// `1 Mar 2026` and `HE07`.
pub(super) fn is_stamp(cell: &str) -> bool {
    if !cell.starts_with(char::is_alphanumeric) || is_number(cell) || is_summary(cell) {
        return false;
    }
    let is_time = |word: &str| {
        is_calendar_name(word) || TIME_WORDS.contains(&word) || ["am", "pm", "min"].contains(&word)
    };
    // A number with a unit, such as `1.5 MW`, has several runs of digits too.
    let is_quantity = is_number(cell.trim_end_matches(|c: char| !c.is_numeric() && c != '.'));
    // A stamp starts with digits (`1 Mar`), is a time word and a number (`HE07`), or starts with
    // the name of a month or a weekday.
    match &words(cell)[..] {
        [first, .., last] if is_digits(first) => !is_quantity || is_time(last),
        [first, second, ..] if is_digits(second) => is_time(first),
        [first, ..] => is_calendar_name(first),
        [] => false,
    }
}

/// Returns the order of letters and digits in a cell, which the stamps of one column share.
fn pattern(cell: &str) -> Vec<bool> {
    words(cell).iter().map(|word| is_digits(word)).collect()
}

pub(super) fn has_number(line: &Row) -> bool {
    line.filled().any(|column| is_number(line.cell(column)))
}

/// Whether most of a column's numbers are one more than the one above.
pub(super) fn is_counting<'a>(cells: impl Iterator<Item = &'a str>) -> bool {
    let numbers: Vec<u32> = cells.filter_map(|cell| cell.parse().ok()).collect();
    let pairs = numbers.windows(2);
    let steps = pairs.filter(|pair| pair[0].checked_add(1) == Some(pair[1]));
    numbers.len() >= TELLING_LENGTH && 2 * steps.count() >= numbers.len()
}

/// Returns the first lines that hold a number. The kinds of the columns are judged from them.
pub(super) fn sample(lines: &[Row]) -> Vec<&Row> {
    let with_numbers = lines.iter().filter(|line| has_number(line));
    with_numbers.take(SAMPLE_LINES).collect()
}

/// Returns the columns that hold stamps, among the first `width` columns of a sample.
pub(super) fn stamped_columns(sample: &[&Row], width: usize) -> Vec<usize> {
    (0..width)
        .filter(|&column| holds_stamps(sample, column))
        .collect()
}

/// Whether a column holds stamps in the lines of a sample. Stamps without digits must be in the
/// majority, since `sun` beside `wind` and `hydro` is not Sunday.
fn holds_stamps(sample: &[&Row], column: usize) -> bool {
    let cells = sample.iter().map(|line| line.cell(column));
    let (numbered, bare): (Vec<&str>, Vec<&str>) = cells
        .filter(|cell| is_stamp(cell))
        .partition(|stamp| stamp.contains(char::is_numeric));
    let has_numbered = !sample.is_empty() && LINES_PER_STAMP * numbered.len() >= sample.len();
    has_numbered || 2 * (numbered.len() + bare.len()) > sample.len()
}

/// The columns that tell each line's time. There may be none.
pub(super) struct Clock {
    pub columns: Vec<usize>,
    /// The columns in which the time is a plain number.
    numeric: Vec<usize>,
    /// Each pattern of stamps that occurs in the sample, with its column.
    patterns: HashSet<(usize, Vec<bool>)>,
}

impl Clock {
    /// Finds the columns of times, given the columns that are `taken` for values.
    pub fn of(titles: &[&str], lines: &[Row], taken: &[usize]) -> Self {
        let sample = sample(lines);
        let holds_numbers = |column: usize| {
            let numbers = sample.iter().filter(|line| is_number(line.cell(column)));
            titles.get(column).is_some_and(|title| is_title(title))
                && LINES_PER_STAMP * numbers.count() >= sample.len().max(1)
        };
        let width = sample.iter().map(|line| line.cells.len()).max();
        let first_taken = taken.iter().copied().min().unwrap_or(0);
        // Times to the left of the values are preferred. To their right, an export may have other
        // times, such as that of the last update.
        let mut columns: Vec<usize> = (0..first_taken)
            .filter(|&column| holds_stamps(&sample, column) || holds_numbers(column))
            .collect();
        if columns.is_empty() {
            let mut others = first_taken..width.unwrap_or(0);
            columns.extend(others.find(|&column| holds_stamps(&sample, column)));
            columns.retain(|column| !taken.contains(column));
        }
        // A plain number is a time only in these columns. Among stamps it would be a stray value.
        let mut numeric = columns.clone();
        numeric.retain(|&column| holds_numbers(column));
        let first_cells = sample.iter().map(|line| line.cell(0));
        // If no column tells the time, a first column that numbers the lines will do.
        if columns.is_empty() && first_taken > 0 && is_counting(first_cells) {
            (columns, numeric) = (vec![0], vec![0]);
        }
        let mut patterns = HashSet::new();
        for &column in &columns {
            let cells = sample.iter().map(|line| line.cell(column));
            let stamps = cells.filter(|cell| is_stamp(cell));
            patterns.extend(stamps.map(|stamp| (column, pattern(stamp))));
        }
        Self {
            columns,
            numeric,
            patterns,
        }
    }

    /// Whether a line's time has the same pattern as the others. This also admits the names of
    /// months in other languages.
    pub fn is_usual(&self, line: &Row) -> bool {
        self.columns.iter().any(|&column| {
            let cell = line.cell(column);
            match is_number(cell) {
                true => self.numeric.contains(&column),
                false => self.patterns.contains(&(column, pattern(cell))),
            }
        })
    }

    /// Whether a line's time is a word that is neither a known month or weekday, nor as short as
    /// their abbreviations. It may be a month in another language, or a summary such as `Annual`.
    pub fn is_strange_word(&self, line: &Row) -> bool {
        let time = self.time(line);
        !is_stamp(&time) && !time.contains(char::is_numeric) && time.chars().count() > SHORTEST_NAME
    }

    /// Whether a line bears a time in any form.
    pub fn has_time(&self, line: &Row) -> bool {
        self.is_usual(line) || (self.columns.iter()).any(|&column| is_stamp(line.cell(column)))
    }

    /// Returns a line's time as it is written, joined from all its columns.
    pub fn time(&self, line: &Row) -> String {
        let cells = self.columns.iter().map(|&column| line.cell(column));
        Vec::from_iter(cells.filter(|cell| !cell.is_empty())).join(" ")
    }
}

/// Returns the first time of day in a text, as minutes on a dial of twelve hours.
pub(super) fn minutes_on_dial(text: &str) -> Option<u32> {
    let (before, after) = text.split_once(':')?;
    // The hours are the digits just before the colon, as in `2026-03-01T06:00`.
    let hours = before.rsplit(|c: char| !c.is_ascii_digit()).next()?;
    let [hours, minutes] = [hours, after.get(..2)?].map(|digits| digits.parse::<u8>().ok());
    Some((60 * u32::from(hours?) + u32::from(minutes?)) % DIAL_MINUTES)
}

/// Returns the indices of the times that do not follow their predecessor by the usual step. There
/// are none unless every text has a time of day, and at least half of the steps are equal.
pub(super) fn leaps(times: &[&str]) -> Vec<usize> {
    let minutes: Option<Vec<u32>> = times.iter().map(|time| minutes_on_dial(time)).collect();
    let steps: Vec<u32> = (minutes.unwrap_or_default().windows(2))
        // Steps are taken modulo the dial, so 23:00 to 00:00 is one hour like any other.
        .map(|pair| (pair[1] + DIAL_MINUTES - pair[0]) % DIAL_MINUTES)
        .collect();
    let mut counts = HashMap::<u32, usize>::new();
    for &step in &steps {
        *counts.entry(step).or_default() += 1;
    }
    // If two steps are equally common, the shorter is taken as usual, since the longer has skipped
    // a time. A step of zero repeats a time, so it ranks last.
    let usual = (counts.into_iter())
        .max_by_key(|&(step, count)| (count, (DIAL_MINUTES - step) % DIAL_MINUTES))
        .filter(|&(_, count)| 2 * count >= steps.len());
    let is_leap = |&at: &usize| usual.is_some_and(|(step, _)| steps[at - 1] != step);
    (1..=steps.len()).filter(is_leap).collect()
}
