//! Finds the line of a table that names some columns.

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
    /// The header's cell above each column. Without a header there are none.
    pub titles: Vec<&'a str>,
    /// The lines below it.
    pub body: &'a [Row],
    pub columns: Vec<usize>,
}

impl<'a> Layout<'a> {
    /// One whose columns have yet to be chosen.
    pub fn new(lines: &'a [Row], header: Option<usize>) -> Self {
        Self::with_names(lines, header, &[])
    }

    /// The same, where the header is known to put these names above values.
    fn with_names(lines: &'a [Row], header: Option<usize>, names: &[String]) -> Self {
        let body = &lines[header.map_or(0, |at| at + 1)..];
        let header = header.map(|at| &lines[at]);
        let mut titles = Vec::new();
        if let Some(header) = header {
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

    /// A column as messages call it.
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
        line.quoting == Quoting::First
            || !is_number(line.cell(0))
            || line.cell(0) == number.to_string()
    };
    let width = header.cells.len() + 1;
    let is_longer = |line: &&Row| line.cells.len() == width && !line.cell(width - 1).is_empty();
    !sample.is_empty() && sample.iter().all(is_longer) && (1..).zip(sample).all(is_label)
}

/// Whether the cell that a header lacks is the one above the labels, as it is if the header starts
/// with one of the `names`. Otherwise each line may end in a number that was cut at its decimal
/// comma.
fn lacks_corner(header: &Row, body: &[Row], names: &[String]) -> bool {
    let sample = time::sample(body);
    let last = header.cells.len();
    let is_cut = |line: &&Row| {
        line.cell(last - 1).parse::<i64>().is_ok() && line.cell(last).parse::<u64>().is_ok()
    };
    let first = Titles::new(std::iter::once(header.cell(0)));
    let has_corner = header.cell(0).is_empty() || time::is_title(header.cell(0));
    is_one_short(header, &sample)
        && (header.quoting == Quoting::All
            || names.iter().any(|name| !first.places_of(name).is_empty())
            || !has_corner && !sample.iter().all(is_cut))
}

/// Whether some cells of a line bear all these names.
pub(super) fn names_all(line: &Row, names: &[String]) -> bool {
    let titles = Titles::new(line.cells.iter().map(str::trim));
    !names.is_empty() && names.iter().all(|name| !titles.places_of(name).is_empty())
}

/// The layout in which these names are the columns, if a header has them all.
pub(super) fn find<'a>(
    source: &Source,
    lines: &'a [Row],
    names: &[String],
) -> Result<Option<Layout<'a>>> {
    let are_numbers = names.iter().all(|name| is_number(name));
    let mut headers = Vec::new();
    for (at, line) in lines.iter().enumerate().take(PREAMBLE_LINES) {
        // Values may happen to equal names that are numbers, so those must stand above all data.
        let is_data = match is_number(line.cell(0)) {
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
    // Of a header that is repeated, the first counts.
    let Some((_, Reverse(at))) = headers.into_iter().max() else {
        return Ok(None);
    };
    let mut layout = Layout::with_names(lines, Some(at), names);
    layout.columns = columns_named(source, &layout, names)?;
    // Names that differ only in their spelling do not share a column.
    let columns: HashSet<&usize> = layout.columns.iter().collect();
    let is_each_its_own = columns.len() == HashSet::<&String>::from_iter(names).len();
    Ok(is_each_its_own.then_some(layout))
}

/// The one column that each of these names has in a header.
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

/// How surely a line that bears the names heads their columns, since a preamble may mention them
/// too: how many of them stand above numbers, and how wide it is. The table's title has no rank,
/// and nor has a line of data with a name for its label.
fn rank(line: &Row, below: &[Row], names: &[String]) -> Option<(usize, usize)> {
    let sample = time::sample(below);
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
