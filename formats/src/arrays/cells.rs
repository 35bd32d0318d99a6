//! Numbers as spreadsheets and programs spell them.

use crate::text::{Result, Source, quote};

/// The character before a number's fraction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Mark {
    Point,
    Comma,
}

/// What may part a number's thousands, besides the mark that is not its decimal one.
const GROUP_SEPARATORS: [char; 5] = [' ', '\u{a0}', '\u{202f}', '\'', '’'];
const GROUP_DIGITS: usize = 3;
/// ENTSO-E writes `n/e` for a value that is not expected.
const MISSING_VALUES: [&str; 11] = [
    "na", "n/a", "n/e", "nan", "<na>", "null", "none", "-", "--", "–", "?",
];

impl Mark {
    /// The mark that one of these cells proves. Failing that, the one that the delimiter implies.
    /// Each cell comes with its line.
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
                (Some(_), Some(_)) => doubtful = doubtful.or(Some((line, cell))),
                (None, None) => {}
            }
        }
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

/// A number with a decimal point and no grouping. Fortran's `D` may stand for `e`.
pub(crate) fn plain_number(text: &str) -> Option<f64> {
    text.parse()
        .or_else(|_| text.replace(['D', 'd'], "e").parse())
        .ok()
}

/// A number with this decimal mark, whose whole part may be grouped in thousands.
pub(crate) fn number(cell: &str, mark: Mark) -> Option<f64> {
    if let (Mark::Point, Ok(value)) = (mark, cell.parse()) {
        return Some(value);
    }
    let (decimal, grouping) = match mark {
        Mark::Point => ('.', ','),
        Mark::Comma => (',', '.'),
    };
    let cell = cell.replace(['−', '–'], "-").replace('∞', "inf");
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

fn are_thousands(groups: &[&str]) -> bool {
    let lead = groups[0].trim_start_matches(['+', '-']);
    (1..=GROUP_DIGITS).contains(&lead.len())
        && !lead.starts_with('0')
        && groups[1..].iter().all(|group| {
            group.len() == GROUP_DIGITS && group.bytes().all(|byte| byte.is_ascii_digit())
        })
}

pub(crate) fn is_number(cell: &str) -> bool {
    number(cell, Mark::Point)
        .or_else(|| number(cell, Mark::Comma))
        .is_some()
}

/// Whether a cell that is no number looks like a mistyped or missing one, and not like a label.
pub(crate) fn is_malformed_number(cell: &str) -> bool {
    let digits = cell.chars().filter(char::is_ascii_digit).count();
    let starts_as_number = cell.starts_with(|c: char| c.is_ascii_digit() || "+-.($€£".contains(c));
    let is_date_or_time = cell.contains([':', '/']) || cell.matches(['-', '.']).count() > 1;
    is_missing(cell) || (starts_as_number && !is_date_or_time && 2 * digits >= cell.chars().count())
}

/// Whether a cell says that there is no value.
pub(crate) fn is_missing(cell: &str) -> bool {
    // Such as #REF!, #NAME? and #N/A.
    let is_formula_error = cell.starts_with('#') && cell.ends_with(['!', '?', 'A']);
    let mut markers = MISSING_VALUES.iter();
    is_formula_error || markers.any(|marker| marker.eq_ignore_ascii_case(cell))
}

/// Whether a cell is empty or a label: neither a number nor an attempt at one.
pub(crate) fn is_label(cell: &str) -> bool {
    !is_number(cell) && !is_malformed_number(cell)
}
