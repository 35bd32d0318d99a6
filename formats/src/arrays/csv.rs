//! Tables of numbers as spreadsheets, pandas, NumPy, R and MATLAB save them.
//!
//! Titles, headers and labels are dropped where they can be told from data, by their text or by
//! the shape that is expected. Where two readings remain, the file is refused.

use qdpj_core::limits;
use qdpj_core::matrix::Matrix;

use super::Shape;
use super::cells::{Mark, is_number, is_spoilt, number};
use crate::text::{Result, Source, quote};

struct Row {
    line: usize,
    cells: csv::StringRecord,
}

impl Row {
    fn cell(&self, column: usize) -> &str {
        self.cells.get(column).unwrap_or_default().trim()
    }

    fn filled(&self) -> impl Iterator<Item = usize> + '_ {
        (0..self.cells.len()).filter(|&column| !self.cell(column).is_empty())
    }
}

/// The part of a table that is taken for data.
#[derive(Clone, Copy)]
struct Block<'a> {
    rows: &'a [Row],
    left: usize,
    right: usize,
}

pub(super) fn read(source: &Source, shape: Shape) -> Result<Matrix> {
    let delimiter = delimiter(source);
    let rows = split(source, delimiter)?;
    let (block, has_header) = locate(source, &rows)?;
    let admits = |block: &Block| {
        block.right > block.left
            && !block.rows.is_empty()
            && shape.admits(block.rows.len(), block.right - block.left)
    };
    let headless = (!has_header && block.may_start_with_header()).then(|| Block {
        rows: &block.rows[1..],
        ..block
    });
    // A lone 0 above a column is no sign of a header: any vector may start with it.
    if block.right - block.left > 1 && admits(&block) && headless.as_ref().is_some_and(admits) {
        let message = "this row may be data or a header of column numbers; if it is a header, \
            delete it, and if it is data, put a row of column names above it";
        return Err(source.error(block.rows[0].line, message));
    }
    if admits(&block) {
        return block.parse(source, delimiter);
    }
    // Nor is the 0 or 1 that starts a lone row a sign of an index.
    let may_have_index = has_header || block.rows.len() > 1;
    let without_index = |block: Block<'_>| {
        (may_have_index && block.counts_down_first_column()).then_some(block.left + 1)
    };
    let trimmed = [
        headless,
        without_index(block).map(|left| Block { left, ..block }),
        headless.and_then(|block| {
            Some(Block {
                left: without_index(block)?,
                ..block
            })
        }),
    ];
    let trimmed = trimmed.into_iter().flatten().find(admits);
    let decimals = (delimiter == b',' && shape.admits(block.rows.len(), 1))
        .then(|| block.as_decimal_commas())
        .flatten();
    match (trimmed, decimals) {
        (Some(_), Some(_)) if !has_header => Err(source.error(
            block.rows[0].line,
            "the comma may separate an index from a value, or be a decimal comma; save the values \
             alone, with decimal points",
        )),
        (Some(trimmed), _) => trimmed.parse(source, delimiter),
        (None, Some(values))
            if !has_header
                || rows
                    .iter()
                    .all(|row| row.cells.len() == 1 || is_number(row.cell(0))) =>
        {
            Ok(Matrix::from_rows(values.len(), 1, &values))
        }
        // The caller says how the shape differs from what it needs.
        _ => block.parse(source, delimiter),
    }
}

fn is_comment(line: &str) -> bool {
    let line = line.trim_start();
    line.starts_with(['#', '%'])
        && !is_spoilt(line.split([',', ';', '\t']).next().unwrap_or_default())
        || line.trim_matches('"').starts_with("sep=")
}

/// The first of tab, semicolon, bar and comma that most of the last lines hold; else a space.
fn delimiter(source: &Source) -> u8 {
    let lines = source
        .text
        .lines()
        .rev()
        .filter(|line| !is_comment(line) && line.contains(|c: char| c.is_ascii_digit()));
    let unquoted: Vec<String> = lines
        .take(50)
        .map(|line| line.trim().split('"').step_by(2).collect())
        .collect();
    let share = |delimiter: u8| {
        unquoted
            .iter()
            .filter(|line| line.contains(delimiter as char))
            .count()
    };
    let is_spaced = |line: &String| {
        line.split_whitespace().count() > 1
            && line
                .split_whitespace()
                .all(|word| is_number(word) && !word.ends_with(','))
    };
    let common = [b'\t', b';', b'|', b',']
        .into_iter()
        .find(|&delimiter| 2 * share(delimiter) >= unquoted.len());
    match common {
        Some(b',') | None if unquoted.first().is_some_and(is_spaced) => b' ',
        other => other.unwrap_or(b','),
    }
}

fn split(source: &Source, delimiter: u8) -> Result<Vec<Row>> {
    let separators = source
        .text
        .bytes()
        .filter(|&byte| byte == delimiter)
        .count();
    let lines = source.text.lines().count();
    if lines > 2 * limits::ROWS || separators > limits::NUMBERS / 2 {
        return Err(source.fault(format!(
            "holds more than the limit of {} rows or {} cells; use a sparse Matrix Market file",
            limits::ROWS,
            limits::NUMBERS / 2
        )));
    }
    let mut rows = Vec::new();
    let mut pending = (0, String::new());
    for (line, text) in source.lines() {
        if pending.1.is_empty() {
            pending.0 = line;
            if is_comment(text) {
                continue;
            }
        }
        pending.1 += text;
        // A quoted title or header may run over several lines.
        if pending.1.len() < 10_000 && pending.1.matches('"').count() % 2 == 1 && line < lines {
            pending.1.push(' ');
            continue;
        }
        let text = std::mem::take(&mut pending.1);
        let cells = match delimiter {
            b' ' => text
                .split_whitespace()
                .map(|word| word.trim_matches('"'))
                .collect(),
            _ if !text.contains('"') => text.split(delimiter as char).collect(),
            _ => {
                let mut reader = csv::ReaderBuilder::new()
                    .delimiter(delimiter)
                    .has_headers(false)
                    .from_reader(text.as_bytes());
                let record = reader
                    .records()
                    .next()
                    .and_then(|record| record.ok())
                    .unwrap_or_default();
                record
                    .iter()
                    .map(|cell| cell.trim().trim_start_matches('=').trim_matches('"'))
                    .collect()
            }
        };
        let row = Row {
            line: pending.0,
            cells,
        };
        if row.filled().next().is_some() {
            rows.push(row);
        }
    }
    Ok(rows)
}

/// The data below the titles and headers and right of the labels, and whether there was a header.
fn locate<'a>(source: &Source, rows: &'a [Row]) -> Result<(Block<'a>, bool)> {
    let is_text = |row: &Row| {
        row.filled()
            .all(|column| !is_number(row.cell(column)) && !is_spoilt(row.cell(column)))
    };
    let mut top = rows
        .iter()
        .position(|row| !is_text(row))
        .ok_or_else(|| source.fault("holds no numbers; save the table as CSV"))?;
    let mut left = rows[top..]
        .iter()
        .filter_map(|row| row.filled().next())
        .min()
        .unwrap_or(0);
    // pandas leaves the corner above its index empty, and numbers its columns if they have no
    // names.
    if top + 1 < rows.len()
        && rows[top].cell(left).is_empty()
        && counts((left + 1..rows[top].cells.len()).map(|column| rows[top].cell(column)))
    {
        top += 1;
    }
    let mut right = rows[top..]
        .iter()
        .filter_map(|row| row.filled().last())
        .max()
        .map_or(0, |last| last + 1);
    let header = top
        .checked_sub(1)
        .map(|above| &rows[above])
        .filter(|row| row.filled().last() == Some(right - 1));
    let is_index = header.is_some_and(|row| ["", "Unnamed: 0", "index"].contains(&row.cell(left)));
    let is_labels = |column: usize| {
        rows[top..]
            .iter()
            .all(|row| !is_number(row.cell(column)) && !is_spoilt(row.cell(column)))
    };
    left += usize::from(is_index && right > left + 1);
    while right > left + 1 && is_labels(left) {
        left += 1;
    }
    while right > left + 1
        && is_labels(right - 1)
        && rows[top..].iter().all(|row| row.cells.len() >= right)
        && header.is_some()
    {
        right -= 1;
    }
    Ok((
        Block {
            rows: &rows[top..],
            left,
            right,
        },
        header.is_some(),
    ))
}

/// Whether the cells are 0, 1, 2, … or 1, 2, 3, …
fn counts<'a>(cells: impl Iterator<Item = &'a str> + Clone) -> bool {
    (0..2).any(|first| {
        cells
            .clone()
            .zip(first..)
            .all(|(cell, expected): (_, usize)| cell == expected.to_string())
    })
}

impl Block<'_> {
    fn may_start_with_header(&self) -> bool {
        let first = &self.rows[0];
        let is_named = self.left > 0 && !first.cell(self.left - 1).is_empty();
        self.rows.len() > 1
            && counts((self.left..self.right).map(|column| first.cell(column)))
            && (first.cell(self.left) == "0" || is_named)
    }

    fn counts_down_first_column(&self) -> bool {
        counts(self.rows.iter().map(|row| row.cell(self.left)))
            && self.rows.iter().all(|row| row.cells.len() >= self.right)
    }

    /// One column whose decimal commas were taken for separators.
    fn as_decimal_commas(&self) -> Option<Vec<f64>> {
        let value = |row: &Row| {
            number(&row.cells.iter().collect::<Vec<_>>().join(","), Mark::Comma)
                .filter(|_| !row.cell(0).contains('.'))
        };
        self.rows.iter().map(value).collect()
    }

    fn cells(&self) -> impl Iterator<Item = (usize, &str)> {
        self.rows
            .iter()
            .flat_map(|row| (self.left..self.right).map(move |column| (row.line, row.cell(column))))
    }

    /// The decimal mark that some cell proves. Failing that, the one that the delimiter implies.
    fn mark(&self, source: &Source, delimiter: u8) -> Result<Mark> {
        let mut doubtful = None;
        for (line, cell) in self.cells().filter(|(_, cell)| cell.contains(['.', ','])) {
            match (number(cell, Mark::Point), number(cell, Mark::Comma)) {
                (Some(_), None) => return Ok(Mark::Point),
                (None, Some(_)) => return Ok(Mark::Comma),
                (Some(_), Some(_)) => doubtful = doubtful.or(Some((line, cell))),
                (None, None) => {}
            }
        }
        match doubtful {
            Some((_, cell)) if cell.contains(',') && delimiter == b';' => Ok(Mark::Comma),
            Some((line, cell)) if cell.contains(',') || delimiter == b';' => Err(source.error(
                line,
                format!(
                    "{} may hold a decimal mark or a thousands separator; save it with commas \
                     between cells, decimal points and no grouping",
                    quote(cell)
                ),
            )),
            _ => Ok(Mark::Point),
        }
    }

    fn parse(&self, source: &Source, delimiter: u8) -> Result<Matrix> {
        if let Some(problem) = super::size_fault(self.rows.len(), self.right - self.left, 0) {
            return Err(source.fault(problem));
        }
        let mut matrix = Matrix::with_columns(self.right - self.left);
        if let Some(short) = self.rows.iter().find(|row| {
            row.cells.len() < self.right && row.filled().all(|column| is_number(row.cell(column)))
        }) {
            return Err(source.error(
                short.line,
                format!(
                    "has {} cells where other rows have {}; give every row the same",
                    short.cells.len(),
                    self.right
                ),
            ));
        }
        let mark = self.mark(source, delimiter)?;
        for row in self.rows {
            let value = |column: usize| {
                let cell = row.cell(column);
                let shown = if cell.is_empty() {
                    "is empty".into()
                } else {
                    format!("holds {}, which is not a number", quote(cell))
                };
                source.error(
                    row.line,
                    format!(
                        "column {} {shown}; give a plain number, with one decimal mark throughout \
                         the file",
                        column + 1
                    ),
                )
            };
            let values = (self.left..self.right).map(|column| {
                number(row.cell(column), mark)
                    .filter(|value| !value.is_nan())
                    .ok_or_else(|| value(column))
            });
            matrix.push_row(values.collect::<Result<Vec<_>>>()?.into_iter().enumerate());
        }
        Ok(matrix)
    }
}
