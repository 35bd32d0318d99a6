//! Finds the data among a table's titles, headers and labels, and reads its numbers.

use std::ops::Range;

use qdpj_core::matrix::Matrix;

use super::margin::Margin;
use super::rows::{Quoting, Row};
use crate::arrays::cells::{Mark, is_label, is_number, number};
use crate::arrays::shape::{Shape, check_size};
use crate::text::{Result, Source, quote};

/// pandas and R write these titles above a column of row numbers.
pub(crate) const INDEX_HEADERS: [&str; 3] = ["", "Unnamed: 0", "index"];

/// The part of a table that is taken for data: the columns `left..right` of some rows.
#[derive(Clone, Copy)]
pub(crate) struct Block<'a> {
    /// The rows of data, which reach to the end of the table.
    pub rows: &'a [Row],
    left: usize,
    right: usize,
    /// The header above the data, if it could be recognized without knowing the expected shape.
    header: Option<&'a Row>,
}

impl<'a> Block<'a> {
    /// Finds the data below the titles and headers, and between the columns of labels.
    pub fn locate(source: &Source, rows: &'a [Row]) -> Result<Self> {
        // A malformed number starts the data too. It is then reported, instead of being skipped as
        // a part of the header.
        let Some(mut top) = rows.iter().position(|row| !is_all_labels(row)) else {
            return Err(source.fault("holds no numbers; save the table as CSV"));
        };
        // In a spreadsheet's export, the table may begin after some empty columns.
        let starts = rows[top..].iter().filter_map(|row| row.filled().next());
        let left = starts.min().unwrap_or(0);
        if top + 1 < rows.len() && is_header_with_numbers(&rows[top], &rows[top + 1..], left) {
            top += 1;
        }
        let (above, rows) = rows.split_at(top);
        let ends = rows.iter().filter_map(|row| row.filled().last());
        let right = ends.max().map_or(0, |last| last + 1);
        // A header extends to the last column of data, and a title does not.
        let header = above
            .last()
            .filter(|row| row.filled().last() == Some(right - 1));
        let mut block = Self {
            rows,
            left,
            right,
            header,
        };
        // An index of numbers is dropped here only if the file marks it as one. Any other stays in
        // the block until `data_in` knows that the expected shape has no room for it.
        if block.columns() > 1 && block.starts_with_index(above.last()) {
            block.left += 1;
        }
        block.drop_label_columns();
        Ok(block)
    }

    /// Whether pandas or R has marked the first column as the rows' names.
    fn starts_with_index(&self, above: Option<&Row>) -> bool {
        if self
            .header
            .is_some_and(|row| INDEX_HEADERS.contains(&row.cell(self.left)))
        {
            return true;
        }
        let Some(margin) = self.first_column() else {
            return false;
        };
        // R's write.table puts no cell above the row names, so its header is one cell short. A line
        // of a single cell may just be a title.
        let has_short_header =
            above.is_some_and(|row| row.cells.len() > 1 && row.cells.len() + 1 == self.right);
        // R also quotes the row names, but not the numbers.
        (has_short_header && margin.counts_from(1))
            || self.rows.iter().all(|row| row.quoting == Quoting::First)
    }

    pub fn has_header(&self) -> bool {
        self.header.is_some()
    }

    /// Returns the columns of the table that the block covers.
    pub fn span(&self) -> Range<usize> {
        self.left..self.right
    }

    /// Whether a column of labels stands directly to the left of the block.
    pub fn has_row_labels(&self) -> bool {
        self.left > 0 && !self.rows[0].cell(self.left - 1).is_empty()
    }

    /// Narrows the block past the columns on either side that hold only labels.
    fn drop_label_columns(&mut self) {
        while self.columns() > 1 && self.has_only_labels(self.left) {
            self.left += 1;
        }
        // Text on the right counts as notes only under a header. Otherwise it might be bad data.
        while self.has_header()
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

    /// Returns the first row as a margin, if it could be a header of numbers.
    pub fn first_row(&self) -> Option<Margin> {
        if self.has_header() || self.rows.len() < 2 {
            return None;
        }
        let first = &self.rows[0];
        // The title of a header of numbers is the corner cell to its left, as in `year,2030,2040`.
        let title = self
            .left
            .checked_sub(1)
            .map_or("", |corner| first.cell(corner));
        let cells = (self.left..self.right).map(|column| first.cell(column));
        Margin::of(title, cells, self.without_first_row().texts())
    }

    /// Returns the first column as a margin, if it could be an index of numbers.
    pub fn first_column(&self) -> Option<Margin> {
        if self.columns() < 2 || !self.has_no_short_row() {
            return None;
        }
        let [title, next] = [0, 1].map(|at| self.header.map_or("", |row| row.cell(self.left + at)));
        // The title `line1` beside `line2` belongs to a column of data, although `line` alone would
        // be a title of row labels.
        let title = if first_word(title) == first_word(next) && first_word(title) != title {
            ""
        } else {
            title
        };
        let cells = self.rows.iter().map(|row| row.cell(self.left));
        Margin::of(title, cells, self.without_first_column().texts())
    }

    /// Whether rows such as `1,5` could be a row number and a whole value, and not one decimal.
    pub fn may_start_with_index(&self) -> bool {
        // A leading zero, as in `1,05`, occurs only in a fraction.
        let is_fraction = |cell: &str| cell.len() > 1 && cell.starts_with('0');
        self.rows.len() > 1
            && self.first_column().is_some()
            && !self.without_first_column().texts().any(is_fraction)
    }

    pub fn without_first_row(self) -> Self {
        Self {
            rows: &self.rows[1..],
            ..self
        }
    }

    pub fn without_first_column(self) -> Self {
        Self {
            left: self.left + 1,
            ..self
        }
    }

    /// Reads the block as one column with decimal commas, if every row allows that.
    pub fn as_decimal_commas(&self) -> Option<Vec<f64>> {
        self.rows.iter().map(rejoined_number).collect()
    }

    fn texts(self) -> impl Iterator<Item = &'a str> {
        self.cells().map(|(_, cell)| cell)
    }

    /// Returns the block's cells row by row, each with its line number.
    fn cells(self) -> impl Iterator<Item = (usize, &'a str)> {
        self.rows.iter().flat_map(move |row| {
            (self.left..self.right).map(move |column| (row.line, row.cell(column)))
        })
    }

    /// Converts the block's cells to numbers.
    pub fn parse(&self, source: &Source, delimiter: u8) -> Result<Matrix> {
        // Only the dimensions are checked, since `rows::split` has already limited the text's size.
        check_size(self.rows.len(), self.columns(), 0).map_err(|error| source.fault(error))?;
        self.refuse_short_rows(source)?;
        let mark = Mark::of(source, delimiter, self.cells())?;
        let mut matrix = Matrix::with_columns(self.columns());
        for row in self.rows {
            let values: Vec<f64> = (self.left..self.right)
                .map(|column| read_cell(source, row, column, mark))
                .collect::<Result<_>>()?;
            matrix.push_row(values.into_iter().enumerate());
        }
        Ok(matrix)
    }

    /// Refuses a row of numbers that has too few cells. A short row that holds text passes here,
    /// because the later error that quotes the text is more helpful.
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

fn first_word(title: &str) -> &str {
    let mut words = title.split(|c: char| !c.is_alphabetic());
    words.next().unwrap_or_default()
}

fn is_all_labels(row: &Row) -> bool {
    row.filled().all(|column| is_label(row.cell(column)))
}

/// Whether a row is a header although it holds numbers. The evidence is its quotes, or its cell in
/// the column `corner`, which is above the row labels.
fn is_header_with_numbers(row: &Row, below: &[Row], corner: usize) -> bool {
    let names = (corner + 1..row.cells.len()).map(|column| row.cell(column));
    let index = below.iter().map(|row| row.cell(corner));
    let data = below
        .iter()
        .flat_map(|row| row.cells.iter().skip(corner + 1));
    let title = row.cell(corner);
    // R quotes a header but no data. However, a number with a decimal comma is quoted too, so a row
    // with a comma in some cell is not taken for a header.
    if row.quoting == Quoting::All && below[0].quoting != Quoting::All {
        return names.clone().all(|name| !name.contains(','));
    }
    // If all rows below start with a word, the corner is above a column of names.
    let has_named_rows = index.clone().all(is_label);
    let names = Margin::of(title, names, data.clone());
    if !title.is_empty() {
        // If the rows below start with numbers, a word in the corner cannot be this row's label.
        let are_labels = names.is_some_and(|names| names.is_titled || names.is_years());
        return is_label(title) && !has_named_rows && are_labels;
    }
    // pandas leaves the corner above its index empty. A missing number also leaves an empty cell,
    // so further evidence is needed.
    let has_index = Margin::of("", index, data).is_some_and(|index| index.may_be_index());
    has_named_rows
        || has_index
        || names.is_some_and(|names| names.counts_from(0) || names.is_years())
}

/// Joins a row's cells again, and reads them as one number with a decimal comma.
fn rejoined_number(row: &Row) -> Option<f64> {
    // `1.234,5` could be one grouped number, but in a file with commas between its cells it is
    // taken for two.
    if row.cell(0).contains('.') {
        return None;
    }
    let cells: Vec<&str> = row.cells.iter().collect();
    number(&cells.join(","), Mark::Comma)
}

fn read_cell(source: &Source, row: &Row, column: usize, mark: Mark) -> Result<f64> {
    let cell = row.cell(column);
    let problem = match number(cell, mark) {
        // Rust parses `nan`, but here it marks a missing value. Infinity passes, since it can be a
        // bound.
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
