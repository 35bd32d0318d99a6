//! Finds the values of a table whose header does not name the shared rows.
//!
//! The values are then the table's columns of numbers, from left to right. Columns that tell the
//! time or number the lines are left out. If the titles resemble the rows' names, [`heed_names`]
//! uses them to correct the order, or refuses an order that they contradict.

use super::flaw::{Doubt, Flaw};
use super::header::{Layout, PREAMBLE_LINES};
use super::names::{Titles, before_unit, likeness, words};
use super::time;
use crate::arrays::Shape;
use crate::arrays::cells::{is_label, is_malformed_number, is_number};
use crate::arrays::csv::block::{Block, INDEX_HEADERS};
use crate::arrays::csv::margin::{Margin, TITLES};
use crate::arrays::csv::rows::Row;
use crate::arrays::csv::{self, Data};
use crate::text::{Result, Source, quote};

/// With more rows than this, titles are not compared with every name, which takes quadratic time.
const MOST_LIKENED: usize = 100;

/// Returns the layout whose columns are those of numbers. Numeric labels are dropped if that leaves
/// the `wanted` count. Returns `None` if the commas turn out to be decimal marks.
pub(super) fn find<'a>(
    source: &Source,
    lines: &'a [Row],
    delimiter: u8,
    wanted: usize,
) -> Result<Option<Layout<'a>>> {
    match of_timed_table(lines) {
        Some(layout) => Ok(Some(without_labels(source, layout, wanted))),
        None => of_plain_table(source, lines, delimiter, wanted),
    }
}

/// Returns the layout under the line that looks most like a header. It serves for columns that the
/// user has picked.
pub(super) fn any_header(lines: &[Row]) -> Layout<'_> {
    of_timed_table(lines).unwrap_or_else(|| {
        // Without times, the header is the widest line above the first number.
        let above = lines.iter().take_while(|line| !time::has_number(line));
        let widest = (0..above.count()).max_by_key(|&at| lines[at].filled().count());
        Layout::new(lines, widest)
    })
}

/// Returns the layout of a table that has time stamps, or a column with a title such as `hour`. Its
/// columns are all those that hold numbers. Returns `None` for any other table.
fn of_timed_table(lines: &[Row]) -> Option<Layout<'_>> {
    let sample = time::sample(lines);
    let width = sample.iter().map(|line| line.cells.len()).max()?;
    let stamped = time::stamped_columns(&sample, width);
    let has_stamp = |line: &Row| stamped.iter().any(|&at| time::is_stamp(line.cell(at)));
    // Without stamps, the time is a number under a title such as `hour`.
    let titled = (lines.iter().take(PREAMBLE_LINES))
        .flat_map(|line| line.filled().filter(|&at| time::is_title(line.cell(at))))
        .find(|&column| sample.iter().any(|line| is_number(line.cell(column))));
    let is_data = |line: &Row| match stamped.is_empty() {
        true => titled.is_some_and(|column| is_number(line.cell(column))),
        false => has_stamp(line) && time::has_number(line),
    };
    let top = lines.iter().position(is_data)?;
    let data = Vec::from_iter(sample.iter().filter(|line| is_data(line)));
    // A column of malformed numbers counts too, so that they are reported and not skipped.
    let holds_values = |&column: &usize| {
        !stamped.contains(&column) && data.iter().any(|line| !is_label(line.cell(column)))
    };
    let columns: Vec<usize> = (0..width).filter(holds_values).collect();

    let has_time_title = |line: &Row| line.cells.iter().any(time::is_title);
    let last_column = columns.last().copied().unwrap_or(0);
    // A header that lacks its corner ends one cell before the values do.
    let may_be_header = |line: &Row| {
        !has_stamp(line)
            && line
                .filled()
                .last()
                .is_some_and(|end| end + 1 >= last_column.max(2))
    };
    // The widest candidate is the header. Among equally wide ones, a title of times tells it from a
    // line of units.
    let header = (0..top.min(PREAMBLE_LINES))
        .filter(|&at| may_be_header(&lines[at]))
        .max_by_key(|&at| (lines[at].filled().count(), has_time_title(&lines[at])));
    let mut layout = Layout::new(lines, header);
    // A line that does not cover all values was a title after all.
    if layout.titles.len() <= last_column {
        layout = Layout::new(lines, None);
    }
    // A word such as `hour` counts only in the header. It may have come from the preamble.
    let is_timed = !stamped.is_empty() || titled.is_some_and(|at| time::is_title(layout.title(at)));
    is_timed.then_some(Layout { columns, ..layout })
}

/// Whether a title consists only of words for labels or times, such as `bus id` or `hour`.
pub(super) fn is_label_title(title: &str) -> bool {
    let is_usual = |word: &String| TITLES.contains(&word.as_str());
    time::is_title(title) || !title.is_empty() && words(title).iter().all(is_usual)
}

/// Drops the leading columns that number the lines or tell their time.
fn without_labels<'a>(source: &Source, mut layout: Layout<'a>, wanted: usize) -> Layout<'a> {
    let mut sample = time::sample(layout.body);
    // A cell such as `Total` would keep a column of numbers from being seen as an index.
    sample.retain(|line| !time::is_summary(line.cell(0)));
    while let [first, rest @ ..] = &layout.columns[..]
        && !rest.is_empty()
    {
        let title = layout.title(*first);
        let cells = sample.iter().map(|line| line.cell(*first));
        let others = (sample.iter()).flat_map(|line| rest.iter().map(|&at| line.cell(at)));
        // The title is withheld from `Margin`, which would accept a single known word in it.
        // `is_label_title` requires all its words to be known.
        let margin = Margin::of("", cells.clone(), others);
        let is_marked = layout.header.is_some() && INDEX_HEADERS.contains(&title);
        let is_plain = margin.as_ref().is_some_and(Margin::is_plainly_index);
        let is_certain =
            (is_marked && *first == 0) || (time::is_title(title) && time::is_counting(cells));
        // A column that is certainly an index always goes. A doubtful one goes only if enough
        // columns remain without it.
        let is_spare = rest.len() >= wanted;
        if !is_certain && !(is_spare && (is_plain || is_label_title(title))) {
            // Rising whole numbers beside decimals are likely labels, unless they have a unit.
            if !(is_spare
                && before_unit(title).is_none()
                && margin.is_some_and(|own| own.may_be_index() && own.is_rising()))
            {
                break;
            }
            let column = layout.describe(*first);
            source.warn(source.fault(Doubt::Labels { column }));
        }
        layout.columns.remove(0);
    }
    layout
}

/// Returns the layout of a table that tells no time, which is read like any matrix.
fn of_plain_table<'a>(
    source: &Source,
    lines: &'a [Row],
    delimiter: u8,
    wanted: usize,
) -> Result<Option<Layout<'a>>> {
    let is_data = |line: &Row| time::has_number(line) && !time::is_summary(line.cell(0));
    // The reader of matrices expects data down to the last line, so footers are cut off first.
    let end = lines
        .iter()
        .rposition(is_data)
        .map_or(lines.len(), |at| at + 1);
    let shape = Shape::Matrix(None, Some(wanted));
    let block = Block::locate(source, &lines[..end])?;
    let Data::Block(block) = csv::data_in(source, &lines[..end], block, delimiter, shape)? else {
        return Ok(None);
    };
    let span = block.span();
    // This is the index in `lines` of the block's first row.
    let top = lines.partition_point(|line| line.line < block.rows[0].line);
    // Lines without values may stand between the header and the first that has some.
    let reaches_values = |line: &Row| line.filled().any(|at| at + 1 >= span.end.max(2));
    let header = (0..top).rfind(|&at| span.end == 1 || reaches_values(&lines[at]));
    let mut layout = Layout::new(lines, header);
    if layout.titles.len() < span.end {
        layout.titles.clear();
    }
    layout.columns = span.clone().collect();
    // The reader of matrices drops a first column of whole numbers for a single word in its title,
    // such as `Day` in `Day-ahead forecast`. That is too little evidence here, so the column is
    // restored.
    if let Some(dropped) = span.start.checked_sub(1) {
        let title = layout.title(dropped);
        let cells = block.rows.iter().map(|line| line.cell(dropped));
        let margin = Margin::of("", cells, std::iter::empty());
        let is_telling = !INDEX_HEADERS.contains(&title) && !is_label_title(title);
        let has_word = words(title).iter().any(|word| TITLES.contains(&&word[..]));
        if is_telling && has_word && margin.is_some_and(|margin| !margin.is_plainly_index()) {
            layout.columns.insert(0, dropped);
        }
    }
    Ok(Some(layout))
}

/// Compares the titles with the rows' names, for columns that were taken by position.
///
/// If each title resembles one name, the titles give the order. If only some do, and one of them
/// points to another row than its position does, the table is refused. `above` are the lines above
/// the values, since a header may span several lines.
pub(super) fn heed_names(
    source: &Source,
    layout: &mut Layout,
    above: &[Row],
    names: &[String],
) -> Result<()> {
    let Some(header) = layout.header.filter(|_| !names.is_empty()) else {
        return Ok(());
    };
    let is_title = |cell: &str| !cell.is_empty() && !is_malformed_number(cell);
    let further = above.iter().rev().filter(|line| {
        line.line != header.line && layout.columns.iter().all(|&at| is_title(line.cell(at)))
    });
    // The header is tried first, and then the other lines of titles from the lowest upwards.
    let mut candidates = vec![(header.line, layout.titles.clone())];
    candidates.extend(further.map(|line| (line.line, line.cells.iter().map(str::trim).collect())));
    for (line, titles) in candidates {
        let title = |column: usize| titles.get(column).copied().unwrap_or_default();
        let misplaced = |column: usize, row: usize| {
            let (title, row) = (quote(title(column)), quote(&names[row]));
            source.error(line, Flaw::Misplaced { title, row })
        };
        let rows: Vec<Option<usize>> = (layout.columns.iter())
            .map(|&column| likest_row(title(column), names))
            .collect();
        // This becomes an order of the columns only if every row gets one.
        let mut ordered = vec![None; names.len()];
        for (&column, row) in layout.columns.iter().zip(&rows) {
            row.inspect(|&row| ordered[row] = Some(column));
        }
        let ordered: Option<Vec<usize>> = ordered.into_iter().collect();
        let columns = ordered.as_ref().unwrap_or(&layout.columns);
        // A column of numbers that bears a row's exact name must be the one that the row gets.
        let known = Titles::new(titles.iter().copied());
        for (row, name) in names.iter().enumerate() {
            let places = known.places_of(name);
            let holds_values = |&&at: &&usize| layout.body.iter().any(|l| is_number(l.cell(at)));
            if !places.contains(&columns[row])
                && let Some(&place) = places.iter().find(holds_values)
            {
                return Err(misplaced(place, row));
            }
        }
        if let Some(ordered) = ordered {
            layout.columns = ordered;
            return Ok(());
        }
        // The titles give no complete order, so the positions stand unless a title contradicts one.
        for (own, row) in rows.into_iter().enumerate() {
            if let Some(row) = row.filter(|&row| names[row] != names[own]) {
                return Err(misplaced(layout.columns[own], row));
            }
        }
    }
    Ok(())
}

/// Returns the row whose name a title resembles most, or `None` if there is a tie or no such row.
fn likest_row(title: &str, names: &[String]) -> Option<usize> {
    if names.len() > MOST_LIKENED {
        return None;
    }
    let shares = names.iter().map(|name| likeness(title, name));
    let mut likely: Vec<(f64, usize)> = (shares.zip(0..))
        .filter_map(|(share, row)| Some((share?, row)))
        .collect();
    likely.sort_by(|a, b| b.0.total_cmp(&a.0));
    match likely[..] {
        [(best, _), (next, _), ..] if best == next => None,
        [(_, row), ..] => Some(row),
        [] => None,
    }
}
