//! Reads the number in a cell, as spreadsheets and programs in many countries write it.
//!
//! `1234.5`, `1,234.5`, `1.234,5` and `1 234,5` are all the same number. A cell such as `1,234` has
//! two readings, so the decimal mark is decided once for the whole file ([`Mark::of`]).
//!
//! A cell that is not a number is either a label, such as `coal`, or a malformed or missing number,
//! such as `12x` or `#N/A`. The difference matters: a row of labels is skipped as a header, but a
//! bad number must be reported.

use crate::text::{Result, Source, quote};

/// The decimal mark, which stands before a number's fraction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Mark {
    Point,
    Comma,
}

/// These characters may separate thousands. So may the point or the comma, whichever is not the
/// decimal mark.
const GROUP_SEPARATORS: [char; 5] = [' ', '\u{a0}', '\u{202f}', '\'', '’'];
const GROUP_DIGITS: usize = 3;
/// These texts stand for a missing value. ENTSO-E writes `n/e` for "not expected".
const MISSING_VALUES: [&str; 11] = [
    "na", "n/a", "n/e", "nan", "<na>", "null", "none", "-", "--", "–", "?",
];

impl Mark {
    /// Decides the decimal mark of a file. Each of the `cells` comes with its line number.
    ///
    /// The first cell that is a number with only one of the marks decides. If no cell does, the
    /// delimiter decides. If doubt remains, the file is refused.
    pub fn of<'a>(
        source: &Source,
        delimiter: u8,
        cells: impl Iterator<Item = (usize, &'a str)>,
    ) -> Result<Self> {
        let mut doubtful = None;
        for (line, cell) in cells.filter(|(_, cell)| cell.contains(['.', ','])) {
            match (number(cell, Self::Point), number(cell, Self::Comma)) {
                (Some(_), None) => return Ok(Self::Point),
                (None, Some(_)) => return Ok(Self::Comma),
                // A later cell may still decide. The first doubtful one is kept for the error.
                (Some(_), Some(_)) => doubtful = doubtful.or(Some((line, cell))),
                (None, None) => {}
            }
        }
        // Spreadsheets use semicolons where the comma is the decimal mark, so `1,234` is a fraction
        // there, and `1.234` may be a thousand. With other delimiters, `1.234` is a fraction.
        match doubtful {
            Some((_, cell)) if cell.contains(',') && delimiter == b';' => Ok(Self::Comma),
            Some((line, cell)) if cell.contains(',') || delimiter == b';' => Err(source.error(
                line,
                format!(
                    "{} may hold a decimal mark or a thousands separator; save it with commas \
                     between cells, decimal points and no grouping",
                    quote(cell)
                ),
            )),
            _ => Ok(Self::Point),
        }
    }
}

/// Reads a number with a decimal point and no grouping. Fortran's `D` may stand for `e`.
pub(crate) fn plain_number(text: &str) -> Option<f64> {
    text.parse()
        .or_else(|_| text.replace(['D', 'd'], "e").parse())
        .ok()
}

/// Reads a number with this decimal mark. Its whole part may be grouped in thousands.
pub(crate) fn number(cell: &str, mark: Mark) -> Option<f64> {
    // Nearly all cells are plain numbers, and this path allocates nothing for them.
    if let (Mark::Point, Ok(value)) = (mark, cell.parse()) {
        return Some(value);
    }
    let (decimal, grouping) = match mark {
        Mark::Point => ('.', ','),
        Mark::Comma => (',', '.'),
    };
    // Typeset tables use the Unicode minus sign or a dash, which Rust's parser does not read.
    let cell = cell.replace(['−', '–'], "-").replace('∞', "inf");
    // Only the whole part may be grouped. A separator in the fraction makes the final parse fail.
    let mut parts = cell.splitn(2, decimal);
    let groups: Vec<&str> = parts
        .next()?
        .split(|c| c == grouping || GROUP_SEPARATORS.contains(&c))
        .collect();
    if groups.len() > 1 && !are_thousands(&groups) {
        return None;
    }
    let mut plain = groups.concat();
    if let Some(fraction) = parts.next() {
        plain.push('.');
        plain += fraction;
    }
    plain_number(&plain)
}

/// Whether the groups of digits are valid thousands, as in `12,345,678` but not `0,123` or `1,23`.
fn are_thousands(groups: &[&str]) -> bool {
    let first = groups[0].trim_start_matches(['+', '-']);
    (1..=GROUP_DIGITS).contains(&first.len())
        && !first.starts_with('0')
        && groups[1..].iter().all(|group| {
            group.len() == GROUP_DIGITS && group.bytes().all(|byte| byte.is_ascii_digit())
        })
}

/// Whether a cell is a number with either decimal mark.
pub(crate) fn is_number(cell: &str) -> bool {
    number(cell, Mark::Point)
        .or_else(|| number(cell, Mark::Comma))
        .is_some()
}

/// Whether a cell that is not a number looks like a mistyped or missing one, and not like a label.
pub(crate) fn is_malformed_number(cell: &str) -> bool {
    let digits = cell.chars().filter(char::is_ascii_digit).count();
    let starts_as_number = cell.starts_with(|c: char| c.is_ascii_digit() || "+-.($€£".contains(c));
    // `06:00` and `2026-03-01` start with digits too, but are proper labels of rows.
    let is_date_or_time = cell.contains([':', '/']) || cell.matches(['-', '.']).count() > 1;
    // At least half of the characters must be digits, so `12x` counts, but `1st floor` does not.
    is_missing(cell) || (starts_as_number && !is_date_or_time && 2 * digits >= cell.chars().count())
}

/// Whether a cell says that there is no value.
pub(crate) fn is_missing(cell: &str) -> bool {
    // Spreadsheets write errors such as #REF!, #NAME? and #N/A.
    let is_formula_error = cell.starts_with('#') && cell.ends_with(['!', '?', 'A']);
    let mut markers = MISSING_VALUES.iter();
    is_formula_error || markers.any(|marker| marker.eq_ignore_ascii_case(cell))
}

/// Whether a cell is empty or a label, which means neither a number nor a malformed one.
pub(crate) fn is_label(cell: &str) -> bool {
    !is_number(cell) && !is_malformed_number(cell)
}
