//! Detects missing numbers at the edge of a table.
//!
//! A gap in the middle of the data is an empty cell, which is refused. At the edge, however, a row
//! that lacks its numbers looks like a title, and such a column looks like a column of labels. The
//! table would then be read as a shorter one, in which every number has moved.
//!
//! ```text
//! hour,demand
//! 00:00,            This row looks like a title, but its value is missing.
//! 01:00,259
//! ```

use super::block::{Block, INDEX_HEADERS};
use super::rows::Row;
use crate::arrays::cells::is_number;
use crate::text::{Result, Source, quote};

/// Refuses what can only be a gap, and warns of what may be one. `block` is the data in `rows`.
pub(super) fn check(source: &Source, rows: &[Row], block: Block) -> Result<()> {
    // The block always extends to the last row, so the other rows are all above it.
    let above = &rows[..rows.len() - block.rows.len()];
    check_first_rows(source, above, block)?;
    // With a single row, one missing number empties a whole column.
    if let (Some(header), [only]) = (above.last(), block.rows) {
        check_outer_columns(source, header, only, block);
    }
    if block.span() == (0..1) {
        // pandas writes a missing number in a single column as `""`, which reads as an empty row.
        if let Some((line, _)) = source.lines().find(|(_, text)| text.trim() == "\"\"") {
            let doubt = "this row is empty, and was left out; if a number is missing, fill it in";
            source.warn(source.error(line, doubt));
        }
    }
    Ok(())
}

/// If the rows of data have labels, looks above them for rows that have a label but no numbers.
fn check_first_rows(source: &Source, above: &[Row], block: Block) -> Result<()> {
    let (first, span) = (&block.rows[0], block.span());
    let Some(column) = first.filled().next().filter(|&column| column < span.start) else {
        return Ok(());
    };
    let is_blank = |row: &Row| span.clone().all(|column| row.cell(column).is_empty());
    let is_as_wide = |row: &Row| row.cells.len() >= span.end;
    let is_gap = |row: &&Row| {
        let label = row.cell(column);
        // In a row that starts with a date or a time, a word such as "missing" is not a header.
        let is_dated = label.starts_with(|c: char| c.is_ascii_digit()) && !is_number(label);
        are_numbered_alike(label, first.cell(column))
            && (is_blank(row) || (is_dated && is_as_wide(row)))
    };
    // A label that continues the series of the data's labels is no title, so this is an error.
    if let Some(row) = above.iter().find(is_gap) {
        let label = quote(row.cell(column));
        let problem = format!("the row of {label} has no numbers; fill them in, or delete the row");
        return Err(source.error(row.line, problem));
    }
    // Titles stand above the header, so a labelled row below it is suspect. Without a header, a row
    // is suspect only if it has as many cells as the data.
    let header = above.iter().rposition(|row| !is_blank(row));
    let below_header = &above[header.map_or(0, |header| header + 1)..];
    let may_be_gap =
        |row: &&Row| !row.cell(column).is_empty() && (header.is_some() || is_as_wide(row));
    if let Some(row) = below_header.iter().find(may_be_gap) {
        let doubt = format!(
            "the row of {} has no numbers, and was taken for a title; if they are missing, fill \
             them in, and else delete the row",
            quote(row.cell(column))
        );
        source.warn(source.error(row.line, doubt));
    }
    Ok(())
}

/// Whether two labels hold numbers and differ only in those, like two dates, or `bus9` and `bus10`.
fn are_numbered_alike(a: &str, b: &str) -> bool {
    let words = |label| str::split(label, char::is_numeric).filter(|word| !word.is_empty());
    [a, b].iter().all(|label| label.contains(char::is_numeric)) && words(a).eq(words(b))
}

/// In a table with a single row of numbers, warns of a neighbouring column that has a name but no
/// number.
fn check_outer_columns(source: &Source, header: &Row, row: &Row, block: Block) {
    let span = block.span();
    // A row that does not name every column of data is a title, and says nothing about the columns.
    if span.clone().any(|column| header.cell(column).is_empty()) {
        return;
    }
    for column in span.start.checked_sub(1).into_iter().chain([span.end]) {
        let name = header.cell(column);
        if row.cell(column).is_empty() && !INDEX_HEADERS.contains(&name) {
            let doubt = format!(
                "the column {} is empty, and was left out; if a number is missing, fill it in, and \
                 else delete the column",
                quote(name)
            );
            source.warn(source.error(row.line, doubt));
        }
    }
}
