//! Numbers as spreadsheets and programs spell them.

/// The character before a number's fraction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Mark {
    Point,
    Comma,
}

/// What may part a number's thousands, besides the mark that is not its decimal one.
const GROUP_SEPARATORS: [char; 5] = [' ', '\u{a0}', '\u{202f}', '\'', '’'];
const GROUP_DIGITS: usize = 3;
const MISSING_VALUES: [&str; 6] = ["na", "n/a", "null", "none", "-", "?"];

/// A number with a decimal point and no grouping. Fortran's `D` may stand for `e`.
pub(super) fn plain_number(text: &str) -> Option<f64> {
    text.parse()
        .or_else(|_| text.replace(['D', 'd'], "e").parse())
        .ok()
}

/// A number with this decimal mark, whose whole part may be grouped in thousands.
pub(super) fn number(cell: &str, mark: Mark) -> Option<f64> {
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

pub(super) fn is_number(cell: &str) -> bool {
    number(cell, Mark::Point)
        .or_else(|| number(cell, Mark::Comma))
        .is_some()
}

/// Whether a cell that is no number looks like a mistyped or missing one, and not like a label.
pub(super) fn is_malformed_number(cell: &str) -> bool {
    let digits = cell.chars().filter(char::is_ascii_digit).count();
    let starts_as_number = cell.starts_with(|c: char| c.is_ascii_digit() || "+-.($€£".contains(c));
    let is_date_or_time = cell.contains([':', '/']) || cell.matches(['-', '.']).count() > 1;
    // Such as #REF!, #NAME? and #N/A.
    let is_formula_error = cell.starts_with('#') && cell.ends_with(['!', '?', 'A']);
    let is_missing = is_formula_error || MISSING_VALUES.contains(&cell.to_lowercase().as_str());
    is_missing || (starts_as_number && !is_date_or_time && 2 * digits >= cell.chars().count())
}

/// Whether a cell is empty or a label: neither a number nor an attempt at one.
pub(super) fn is_label(cell: &str) -> bool {
    !is_number(cell) && !is_malformed_number(cell)
}
