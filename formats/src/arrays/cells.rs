//! Numbers as spreadsheets and programs spell them.

/// The character before a number's fraction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Mark {
    Point,
    Comma,
}

impl Mark {
    fn characters(self) -> (char, char) {
        if self == Self::Point {
            ('.', ',')
        } else {
            (',', '.')
        }
    }
}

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
    let (decimal, grouping) = mark.characters();
    let cell = cell.replace(['−', '–'], "-").replace('∞', "inf");
    let (whole, fraction) = cell
        .split_once(decimal)
        .map_or((&cell[..], None), |(whole, fraction)| {
            (whole, Some(fraction))
        });
    let groups: Vec<&str> = whole
        .split([grouping, ' ', '\u{a0}', '\u{202f}', '\'', '’'])
        .collect();
    let is_digits = |text: &str| text.bytes().all(|byte| byte.is_ascii_digit());
    let lead = groups[0].trim_start_matches(['+', '-']);
    let is_grouped = (1..=3).contains(&lead.len())
        && !lead.starts_with('0')
        && groups[1..]
            .iter()
            .all(|group| group.len() == 3 && is_digits(group));
    if groups.len() > 1 && !is_grouped {
        return None;
    }
    plain_number(
        &(groups.concat()
            + &fraction
                .map(|fraction| format!(".{fraction}"))
                .unwrap_or_default()),
    )
}

pub(super) fn is_number(cell: &str) -> bool {
    number(cell, Mark::Point)
        .or_else(|| number(cell, Mark::Comma))
        .is_some()
}

/// Whether a cell that is no number looks like a mistyped or missing one, and not like a label.
pub(super) fn is_spoilt(cell: &str) -> bool {
    let digits = cell.chars().filter(char::is_ascii_digit).count();
    let starts_as_number = cell.starts_with(|c: char| c.is_ascii_digit() || "+-.($€£".contains(c));
    let is_date_or_time = cell.contains([':', '/']) || cell.matches(['-', '.']).count() > 1;
    let is_missing = ["na", "n/a", "null", "none", "-", "?"]
        .contains(&cell.to_lowercase().as_str())
        || (cell.starts_with('#') && cell.ends_with(['!', '?', 'A']));
    is_missing || (starts_as_number && !is_date_or_time && 2 * digits >= cell.chars().count())
}
