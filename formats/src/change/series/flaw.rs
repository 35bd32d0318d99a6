//! The errors and warnings about a series. Fields that hold a user's text have been quoted already.

use qdpj_core::limits;

use crate::text::{Result, Source, abridged};

/// The most columns, names or lines that a message lists.
const MOST_LISTED: usize = 20;

/// Joins items for a message, and abridges a long list.
pub(super) fn list(items: impl Iterator<Item = String>) -> String {
    abridged(items, MOST_LISTED)
}

/// Puts ascending line numbers into words, such as "lines 3, 7 to 9".
pub(super) fn list_lines(lines: &[usize]) -> String {
    let runs = lines.chunk_by(|line, next| line + 1 == *next);
    let runs = runs.map(|run| match run {
        [first, .., last] => format!("{first} to {last}"),
        _ => run[0].to_string(),
    });
    let plural = if lines.len() == 1 { "" } else { "s" };
    format!("line{plural} {}", list(runs))
}

/// Refuses a series that would hold too many numbers.
pub(super) fn check_size(source: &Source, solves: usize, rows: usize) -> Result<()> {
    match solves * rows > limits::NUMBERS {
        true => Err(source.fault(Flaw::TooLarge)),
        false => Ok(()),
    }
}

/// Why a series is refused.
#[derive(Debug, thiserror::Error)]
pub(super) enum Flaw {
    #[error(
        "is an array, and has no header or lines for --column, --where or --skip-gaps; leave those \
         out, or give --column-number"
    )]
    NoTable,
    #[error(
        "is {height} × {width}, but the coupling has {rows} rows; give a line of {rows} numbers \
         for each solve"
    )]
    Shape {
        height: usize,
        width: usize,
        rows: usize,
    },
    #[error("holds more than the limit of {} numbers; split it", limits::NUMBERS)]
    TooLarge,
    #[error("has no column {}, but only {width}; correct --column-number", column + 1)]
    NoSuchPlace { column: usize, width: usize },
    #[error("has no column {name}; its columns are {titles}")]
    NoSuchName { name: String, titles: String },
    #[error("has no header that could name {name}; add one, or give --column-number")]
    NoHeader { name: String },
    #[error("{name} could be any of {columns}; pick one with --column or --column-number")]
    Ambiguous { name: String, columns: String },
    #[error(
        "{picked} column(s) were picked, but the coupling has {rows} row(s); pick one for each \
         row, in the rows' order"
    )]
    PickedCount { picked: usize, rows: usize },
    #[error(
        "the coupling has {rows} row(s), but no header names {wanted}, and the numbers stand in \
         {columns}; pick a column for each row with --column or --column-number, or give the \
         coupling the `names` that the table uses"
    )]
    Count {
        rows: usize,
        wanted: String,
        columns: String,
    },
    #[error(
        "{key} names the coupling's rows, but the numbers stand in {columns}; pick the one with \
         the values with --column, or transpose the table so that each line is one solve"
    )]
    ValuesOfLongTable { key: String, columns: String },
    #[error(
        "has the column {title} in another place than the coupling has the row {row}; give each \
         column its row's name, or pick the columns in the rows' order with --column"
    )]
    Misplaced { title: String, row: String },
    #[error(
        "has more cells than the header has columns, so that its values may be out of place; look \
         for a decimal comma, a thousands separator or a stray quote"
    )]
    LongLine,
    #[error(
        "has fewer cells than the header has columns, and between spaces there is no telling which \
         are missing; fill them in"
    )]
    ShortLine,
    #[error("has no numbers in {columns}; check that the table is the right one")]
    NoValues { columns: String },
    #[error(
        "there is no value in {column}; fill in {lines}, or give --skip-gaps to solve the others"
    )]
    Gap { column: String, lines: String },
    #[error(
        "{column} holds {cell}, which is not a number; give a plain number, with one decimal mark \
         throughout the file"
    )]
    NotNumber { column: String, cell: String },
    #[error(
        "has {label} where the lines around it have a time; give it its time, or delete the line"
    )]
    NoTime { label: String },
    #[error(
        "has the time of line {earlier}, {time}, and differs in {column}; if each time has a line \
         for each of {values}, pick one with {example}, or give the coupling's rows those `names`; \
         to solve all lines in turn, delete that column"
    )]
    Long {
        earlier: usize,
        time: String,
        column: String,
        values: String,
        example: String,
    },
    #[error("has no line with {value} in {column}, which holds {values}; correct --where")]
    NoMatch {
        column: String,
        value: String,
        values: String,
    },
    #[error("gives {row} the value {value:e}; give a finite number")]
    NotFinite { row: String, value: f64 },
    #[error(
        "leaves {row} no value: it would have to lie from {lower} to {upper}; correct the table, \
         or the coupling's other bound"
    )]
    EmptyRange { row: String, lower: f64, upper: f64 },
}

/// A warning about a series that is solved all the same.
#[derive(Debug, thiserror::Error)]
pub(super) enum Doubt {
    #[error("the last row is the sum of the others, and is solved too; delete it if it is a total")]
    Total,
    #[error(
        "the series sets `equals`, so the `{key}` limit of {row} becomes an equality; give --bound \
         {key} to keep it a limit, or --bound equals if this is meant"
    )]
    BecomesEquality { row: String, key: &'static str },
    #[error(
        "{row} is an equality in the first solve, and has only the `{key}` limit in the others; \
         give the coupling `{key}` to make them alike"
    )]
    BecomesLimit { row: String, key: &'static str },
    #[error("{label} is no time of the series, so there is no solve for {lines}")]
    LeftOut { label: String, lines: String },
    #[error(
        "none of the coupling's rows has a line for the time of {lines}, so that is not solved"
    )]
    OnlyOthers { lines: String },
    #[error("a value is missing, so there is no solve for {lines}")]
    Gaps { lines: String },
    #[error(
        "nothing stands in {lines}; if a value is missing there, later solves are one too early"
    )]
    Blanks { lines: String },
    #[error(
        "the time goes from {from} to {to}, which is not its usual step; check for a missing or \
         repeated time before {lines}"
    )]
    Leap {
        from: String,
        to: String,
        lines: String,
    },
    #[error(
        "{column} was taken for labels, since there are too many columns with it; pick the columns \
         with --column if it holds values"
    )]
    Labels { column: String },
}
