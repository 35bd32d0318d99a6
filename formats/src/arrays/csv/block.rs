//! Finds the data among a table's titles, headers and labels, and reads its numbers.

use qdpj_core::matrix::Matrix;

use super::rows::Row;
use crate::arrays::cells::{Mark, is_label, is_number, number};
use crate::arrays::shape::{Shape, check_size};
use crate::text::{Result, Source, quote};

/// What pandas and R write above a column of row numbers.
const INDEX_HEADERS: [&str; 3] = ["", "Unnamed: 0", "index"];

/// The part of a table that is taken for data: the columns `left..right` of some rows.
#[derive(Clone, Copy)]
pub(super) struct Block<'a> {
    pub rows: &'a [Row],
    left: usize,
    right: usize,
    /// Whether a header was recognized above the data, whatever shape is expected.
    pub has_header: bool,
}

impl<'a> Block<'a> {
    /// The data below the titles and headers, and between the columns of labels.
    pub fn locate(source: &Source, rows: &'a [Row]) -> Result<Self> {
        let Some(mut top) = rows.iter().position(|row| !is_all_labels(row)) else {
            return Err(source.fault("holds no numbers; save the table as CSV"));
        };
        let starts = rows[top..].iter().filter_map(|row| row.filled().next());
        let left = starts.min().unwrap_or(0);
        if top + 1 < rows.len() && is_numbered_header(&rows[top], left) {
            top += 1;
        }
        let (above, rows) = rows.split_at(top);
        let ends = rows.iter().filter_map(|row| row.filled().last());
        let right = ends.max().map_or(0, |last| last + 1);
        // A header reaches as far as the data, and a title does not.
        let header = above
            .last()
            .filter(|row| row.filled().last() == Some(right - 1));
        let mut block = Self {
            rows,
            left,
            right,
            has_header: header.is_some(),
        };
        if block.columns() > 1 && header.is_some_and(|row| INDEX_HEADERS.contains(&row.cell(left)))
        {
            block.left += 1;
        }
        block.drop_label_columns();
        Ok(block)
    }

    fn drop_label_columns(&mut self) {
        while self.columns() > 1 && self.has_only_labels(self.left) {
            self.left += 1;
        }
        // Notes on the right must have a header, or they might be bad data.
        while self.has_header
            && self.columns() > 1
            && self.has_only_labels(self.right - 1)
            && self.has_no_short_row()
        {
            self.right -= 1;
        }
    }

    pub fn columns(&self) -> usize {
        self.right.saturating_sub(self.left)
    }

    pub fn fits(&self, shape: Shape) -> bool {
        self.columns() > 0 && !self.rows.is_empty() && shape.admits(self.rows.len(), self.columns())
    }

    fn has_only_labels(&self, column: usize) -> bool {
        self.rows.iter().all(|row| is_label(row.cell(column)))
    }

    fn has_no_short_row(&self) -> bool {
        self.rows.iter().all(|row| row.cells.len() >= self.right)
    }

    /// The block without its first row, if that may be a header of column numbers.
    pub fn without_column_numbers(self) -> Option<Self> {
        let first = &self.rows[0];
        let has_label = self.left > 0 && !first.cell(self.left - 1).is_empty();
        let may_be_header = !self.has_header
            && self.rows.len() > 1
            && is_counting((self.left..self.right).map(|column| first.cell(column)))
            && (first.cell(self.left) == "0" || has_label);
        may_be_header.then(|| Self {
            rows: &self.rows[1..],
            ..self
        })
    }

    /// The block without its first column, if that may be an index of row numbers.
    pub fn without_row_numbers(self) -> Option<Self> {
        let first_column = self.rows.iter().map(|row| row.cell(self.left));
        let may_be_index = is_counting(first_column) && self.has_no_short_row();
        may_be_index.then_some(Self {
            left: self.left + 1,
            ..self
        })
    }

    /// One column whose decimal commas were taken for separators.
    pub fn as_decimal_commas(&self) -> Option<Vec<f64>> {
        self.rows.iter().map(rejoined_number).collect()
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

    pub fn parse(&self, source: &Source, delimiter: u8) -> Result<Matrix> {
        check_size(self.rows.len(), self.columns(), 0).map_err(|error| source.fault(error))?;
        self.refuse_short_rows(source)?;
        let mark = self.mark(source, delimiter)?;
        let mut matrix = Matrix::with_columns(self.columns());
        for row in self.rows {
            let values: Vec<f64> = (self.left..self.right)
                .map(|column| read_cell(source, row, column, mark))
                .collect::<Result<_>>()?;
            matrix.push_row(values.into_iter().enumerate());
        }
        Ok(matrix)
    }

    /// A short row with text in it passes, since an error that quotes the text says more.
    fn refuse_short_rows(&self, source: &Source) -> Result<()> {
        for row in self.rows {
            let cells = row.cells.len();
            if cells < self.right && row.filled().all(|column| is_number(row.cell(column))) {
                let message = format!(
                    "has {cells} cells where other rows have {}; give every row the same",
                    self.right
                );
                return Err(source.error(row.line, message));
            }
        }
        Ok(())
    }
}

fn is_all_labels(row: &Row) -> bool {
    row.filled().all(|column| is_label(row.cell(column)))
}

/// pandas leaves the corner above its index empty, and numbers its columns if they have no names.
fn is_numbered_header(row: &Row, corner: usize) -> bool {
    let names = (corner + 1..row.cells.len()).map(|column| row.cell(column));
    row.cell(corner).is_empty() && is_counting(names)
}

/// Whether the cells are 0, 1, 2, … or 1, 2, 3, …
fn is_counting<'a>(cells: impl Iterator<Item = &'a str> + Clone) -> bool {
    (0..2).any(|first| {
        cells
            .clone()
            .zip(first..)
            .all(|(cell, expected): (_, usize)| cell == expected.to_string())
    })
}

/// The number that a row spells, if its commas are decimal ones.
fn rejoined_number(row: &Row) -> Option<f64> {
    if row.cell(0).contains('.') {
        return None;
    }
    let cells: Vec<&str> = row.cells.iter().collect();
    number(&cells.join(","), Mark::Comma)
}

fn read_cell(source: &Source, row: &Row, column: usize, mark: Mark) -> Result<f64> {
    let cell = row.cell(column);
    let problem = match number(cell, mark) {
        Some(value) if !value.is_nan() => return Ok(value),
        _ if cell.is_empty() => "is empty".into(),
        _ => format!("holds {}, which is not a number", quote(cell)),
    };
    let message = format!(
        "column {} {problem}; give a plain number, with one decimal mark throughout the file",
        column + 1
    );
    Err(source.error(row.line, message))
}
