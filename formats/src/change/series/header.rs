//! Finds the line of a table that names the wanted columns.
//!
//! An export may have many lines above its header, and those may mention the same names. So every
//! line near the top that has all the names is a candidate, and [`rank`] picks the likeliest.

use std::cmp::Reverse;
use std::collections::HashSet;

use super::flaw::{Flaw, list};
use super::names::Titles;
use super::time;
use crate::arrays::cells::is_number;
use crate::arrays::csv::rows::{Quoting, Row};
use crate::text::{Result, Source, quote};

/// A header stands within this many lines of the top.
pub(super) const PREAMBLE_LINES: usize = 100;

/// Where a table's values stand.
pub(super) struct Layout<'a> {
    pub header: Option<&'a Row>,
    /// The header's cell above each column. The list is empty if there is no header.
    pub titles: Vec<&'a str>,
    /// The lines below the header.
    pub body: &'a [Row],
    /// The columns that hold the values, in the order of the shared rows.
    pub columns: Vec<usize>,
}

impl<'a> Layout<'a> {
    /// Makes a layout whose header is the line at this index. Its columns have yet to be chosen.
    pub fn new(lines: &'a [Row], header: Option<usize>) -> Self {
        Self::with_names(lines, header, &[])
    }

    /// Works like [`new`](Self::new), for a header that is known to have these `names` above
    /// values.
    fn with_names(lines: &'a [Row], header: Option<usize>, names: &[String]) -> Self {
        let body = &lines[header.map_or(0, |at| at + 1)..];
        let header = header.map(|at| &lines[at]);
        let mut titles = Vec::new();
        if let Some(header) = header {
            // An empty title is put in front of a short header, to align it with the lines below.
            titles.extend(lacks_corner(header, body, names).then_some(""));
            titles.extend(header.cells.iter().map(str::trim));
        }
        Self {
            header,
            titles,
            body,
            columns: Vec::new(),
        }
    }

    pub fn title(&self, column: usize) -> &'a str {
        self.titles.get(column).copied().unwrap_or_default()
    }

    /// Describes a column for a message, as in `column 2 ("north")`.
    pub fn describe(&self, column: usize) -> String {
        match self.title(column) {
            "" => format!("column {}", column + 1),
            title => format!("column {} ({})", column + 1, quote(title)),
        }
    }

    pub fn describe_all(&self, columns: &[usize]) -> String {
        match columns {
            [] => "no column".into(),
            _ => list(columns.iter().map(|&column| self.describe(column))),
        }
    }
}

/// Whether the lines start with a label, and have one cell more than their header. R's
/// `write.table` puts nothing above the labels.
fn is_one_short(header: &Row, sample: &[&Row]) -> bool {
    let is_label = |(number, line): (usize, &&Row)| {
        // R quotes its row labels. Without quotes they are words, or the numbers 1, 2, 3, ….
        line.quoting == Quoting::First
            || !is_number(line.cell(0))
            || line.cell(0) == number.to_string()
    };
    let width = header.cells.len() + 1;
    let is_longer = |line: &&Row| line.cells.len() == width && !line.cell(width - 1).is_empty();
    !sample.is_empty() && sample.iter().all(is_longer) && (1..).zip(sample).all(is_label)
}

/// Whether the header is one cell short because it has nothing above the row labels.
///
/// The other explanation is that each line ends in a number that was cut at its decimal comma. That
/// is ruled out if the header is all in quotes, as R writes it, or starts with one of the `names`.
fn lacks_corner(header: &Row, body: &[Row], names: &[String]) -> bool {
    let sample = time::sample(body);
    let last = header.cells.len();
    // A number such as `-259,5` is cut into a whole number and digits without a sign.
    let is_cut = |line: &&Row| {
        line.cell(last - 1).parse::<i64>().is_ok() && line.cell(last).parse::<u64>().is_ok()
    };
    let first = Titles::new(std::iter::once(header.cell(0)));
    // An empty first cell, or a title of times, already stands above the labels.
    let has_corner = header.cell(0).is_empty() || time::is_title(header.cell(0));
    is_one_short(header, &sample)
        && (header.quoting == Quoting::All
            || names.iter().any(|name| !first.places_of(name).is_empty())
            || !has_corner && !sample.iter().all(is_cut))
}

/// Whether each of these names is in some cell of the line.
pub(super) fn names_all(line: &Row, names: &[String]) -> bool {
    let titles = Titles::new(line.cells.iter().map(str::trim));
    !names.is_empty() && names.iter().all(|name| !titles.places_of(name).is_empty())
}

/// Finds a header that has all these names, and returns the layout with their columns.
pub(super) fn find<'a>(
    source: &Source,
    lines: &'a [Row],
    names: &[String],
) -> Result<Option<Layout<'a>>> {
    let are_numbers = names.iter().all(|name| is_number(name));
    let mut headers = Vec::new();
    for (at, line) in lines.iter().enumerate().take(PREAMBLE_LINES) {
        // If the names are numbers, a line of values could equal them by chance. The search then
        // stops at the first line of data.
        let is_data = match is_number(line.cell(0)) {
            // A line that starts with a number is data if some line above it is wide enough to be
            // its header.
            true => (lines[..at].iter()).any(|above| above.filled().count() >= line.cells.len()),
            false => time::is_stamp(line.cell(0)) && time::has_number(line),
        };
        if are_numbers && is_data {
            break;
        }
        if names_all(line, names) {
            headers.extend(rank(line, &lines[at + 1..], names).map(|rank| (rank, Reverse(at))));
        }
    }
    // Of equally likely headers, the first is taken, since long exports repeat their header.
    let Some((_, Reverse(at))) = headers.into_iter().max() else {
        return Ok(None);
    };
    let mut layout = Layout::with_names(lines, Some(at), names);
    layout.columns = columns_named(source, &layout, names)?;
    // Two names that differ only in spelling could both match one title, which is not accepted.
    let columns: HashSet<&usize> = layout.columns.iter().collect();
    let is_each_its_own = columns.len() == HashSet::<&String>::from_iter(names).len();
    Ok(is_each_its_own.then_some(layout))
}

/// Returns the column of each name. It is an error if the header has a name twice or not at all.
pub(super) fn columns_named(
    source: &Source,
    layout: &Layout,
    names: &[String],
) -> Result<Vec<usize>> {
    let titles = Titles::new(layout.titles.iter().copied());
    let column = |name: &String| {
        let (places, name) = (titles.places_of(name), quote(name));
        let Some(header) = layout.header else {
            return Err(source.fault(Flaw::NoHeader { name }));
        };
        let flaw = match places {
            &[column] => return Ok(column),
            [] => Flaw::NoSuchName {
                name,
                titles: list(header.filled().map(|column| quote(header.cell(column)))),
            },
            several => Flaw::Ambiguous {
                name,
                columns: layout.describe_all(several),
            },
        };
        Err(source.error(header.line, flaw))
    };
    names.iter().map(column).collect()
}

/// Ranks a line that has all the names as a candidate for the header. The rank is the number of
/// names that stand above numbers, and then the line's width.
///
/// Returns `None` for the table's title, and for a line of data whose label is one of the names.
fn rank(line: &Row, below: &[Row], names: &[String]) -> Option<(usize, usize)> {
    let sample = time::sample(below);
    // A lone first cell is a header only above a table of one column.
    let is_title = line.filled().eq([0]) && sample.iter().any(|line| line.filled().count() > 1);
    let titles = Titles::new(line.cells.iter().map(str::trim));
    let above_numbers = names.iter().filter(|name| {
        let mut places = titles.places_of(name).iter();
        places.any(|&column| sample.iter().any(|line| is_number(line.cell(column))))
    });
    let above_numbers = above_numbers.count();
    let is_data =
        above_numbers == 0 && (time::has_number(line) || line.cells.iter().any(time::is_stamp));
    (!is_title && !is_data).then_some((above_numbers, line.filled().count()))
}
