//! Finds the values of a table whose header does not name them: they are its columns of numbers.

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

/// With more rows than this, titles are not compared with each name for their likeness.
const MOST_LIKENED: usize = 100;

/// The layout whose columns are those of numbers. Labels that are numbers are dropped if that
/// leaves the `wanted` count. There is none if the commas turn out to be decimal ones.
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

/// The layout under whichever line looks most like a header, for columns that the user has picked.
pub(super) fn any_header(lines: &[Row]) -> Layout<'_> {
    of_timed_table(lines).unwrap_or_else(|| {
        let above = lines.iter().take_while(|line| !time::has_number(line));
        let widest = (0..above.count()).max_by_key(|&at| lines[at].filled().count());
        Layout::new(lines, widest)
    })
}

/// The layout of a table that has stamps, or a header with a column of times. Its columns are all
/// those that hold numbers.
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
    let header = (0..top.min(PREAMBLE_LINES))
        .filter(|&at| may_be_header(&lines[at]))
        .max_by_key(|&at| (lines[at].filled().count(), has_time_title(&lines[at])));
    let mut layout = Layout::new(lines, header);
    if layout.titles.len() <= last_column {
        layout = Layout::new(lines, None);
    }
    let is_timed = !stamped.is_empty() || titled.is_some_and(|at| time::is_title(layout.title(at)));
    is_timed.then_some(Layout { columns, ..layout })
}

/// Whether a title says nothing but that its column holds labels.
pub(super) fn is_label_title(title: &str) -> bool {
    let is_usual = |word: &String| TITLES.contains(&word.as_str());
    time::is_title(title) || !title.is_empty() && words(title).iter().all(is_usual)
}

/// Drops the first columns, as far as they number the lines or tell their time.
fn without_labels<'a>(source: &Source, mut layout: Layout<'a>, wanted: usize) -> Layout<'a> {
    let mut sample = time::sample(layout.body);
    sample.retain(|line| !time::is_summary(line.cell(0)));
    while let [first, rest @ ..] = &layout.columns[..]
        && !rest.is_empty()
    {
        let title = layout.title(*first);
        let cells = sample.iter().map(|line| line.cell(*first));
        let others = (sample.iter()).flat_map(|line| rest.iter().map(|&at| line.cell(at)));
        let margin = Margin::of("", cells.clone(), others);
        let is_marked = layout.header.is_some() && INDEX_HEADERS.contains(&title);
        let is_plain = margin.as_ref().is_some_and(Margin::is_plainly_index);
        let is_certain =
            (is_marked && *first == 0) || (time::is_title(title) && time::is_counting(cells));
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

/// The layout of a table that tells no time, which is read as any matrix is.
fn of_plain_table<'a>(
    source: &Source,
    lines: &'a [Row],
    delimiter: u8,
    wanted: usize,
) -> Result<Option<Layout<'a>>> {
    let is_data = |line: &Row| time::has_number(line) && !time::is_summary(line.cell(0));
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
    let top = lines.partition_point(|line| line.line < block.rows[0].line);
    // Lines without values may stand between the header and the first that has some.
    let reaches_values = |line: &Row| line.filled().any(|at| at + 1 >= span.end.max(2));
    let header = (0..top).rfind(|&at| span.end == 1 || reaches_values(&lines[at]));
    let mut layout = Layout::new(lines, header);
    if layout.titles.len() < span.end {
        layout.titles.clear();
    }
    layout.columns = span.clone().collect();
    // A matrix loses a first column of whole numbers for a word in its title, such as the `Day` of
    // `Day-ahead forecast`. Values are not given up for so little.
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

/// Heeds what the lines `above` the values say of the rows' names, though they do not name all the
/// rows. If each title is like one name, they give the order. If one points to another row than its
/// own, the table is refused.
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
        let mut ordered = vec![None; names.len()];
        for (&column, row) in layout.columns.iter().zip(&rows) {
            row.inspect(|&row| ordered[row] = Some(column));
        }
        let ordered: Option<Vec<usize>> = ordered.into_iter().collect();
        let columns = ordered.as_ref().unwrap_or(&layout.columns);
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
        for (own, row) in rows.into_iter().enumerate() {
            if let Some(row) = row.filter(|&row| names[row] != names[own]) {
                return Err(misplaced(layout.columns[own], row));
            }
        }
    }
    Ok(())
}

/// The row whose name a title is most like, if that is one row.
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
