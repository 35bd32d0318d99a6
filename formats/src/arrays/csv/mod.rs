//! Tables of numbers as spreadsheets, pandas, NumPy, R and MATLAB save them.
//!
//! ```text
//! Line factors              a title
//! ,gen1,gen2                a header
//! north,0.5,0.25            a row label, and the data
//! south,-0.5,1
//! ```
//!
//! A table is read in four steps:
//!
//! 1. `rows` finds the delimiter, and cuts the text into cells.
//! 2. `block` finds the rectangle of data, below the titles and headers and beside the labels.
//! 3. `gaps` checks that no row or column was skipped only because its numbers are missing.
//! 4. [`data_in`] compares the block with the shape that the caller expects.
//!
//! The last step is needed because labels can be numbers too: pandas numbers rows and columns as 0,
//! 1, 2, …. Such a first row or column is called a *margin* here, and `margin` weighs the evidence
//! that it holds labels. A block that is too large loses its margins, if it then has the expected
//! shape. If a block has that shape both with a margin and without, strong evidence refuses the
//! file, and slight evidence gives a warning.

pub(crate) mod block;
mod gaps;
pub(crate) mod margin;
pub(crate) mod rows;

use qdpj_core::matrix::Matrix;

use super::cells::is_number;
use super::shape::Shape;
use crate::text::{Result, Source};
use block::Block;
use margin::{Margin, Suspicion};
use rows::Row;

const HEADER_OR_DATA: &str = "this row may be data or a header of column numbers; if it is a \
    header, delete it, and if it is data, put a row of column names above it";
const INDEX_OR_DATA: &str = "the first column may be data or an index of row labels; if it is an \
    index, delete it or head it `index`, and if it is data, give the node's `linear` as a list, \
    with a number for each variable";
const INDEX_OR_DECIMAL_COMMA: &str = "the comma may separate an index from a value, or be a \
    decimal comma; save the values alone, with decimal points";

/// The data that was found in a table.
pub(crate) enum Data<'a> {
    Block(Block<'a>),
    /// The values of a single column, whose decimal commas first looked like delimiters.
    DecimalCommas(Vec<f64>),
}

pub(super) fn read(source: &Source, shape: Shape) -> Result<Matrix> {
    let delimiter = rows::delimiter(source);
    let rows = rows::split(source, delimiter)?;
    let block = Block::locate(source, &rows)?;
    gaps::check(source, &rows, block)?;
    match data_in(source, &rows, block, delimiter, shape)? {
        Data::Block(block) => block.parse(source, delimiter),
        Data::DecimalCommas(values) => Ok(Matrix::from_rows(values.len(), 1, &values)),
    }
}

/// Finds the data of the expected shape within a `block` of these `rows`. The result may lack a
/// margin of the block. If no reading has that shape, the whole block is returned.
pub(crate) fn data_in<'a>(
    source: &Source,
    rows: &[Row],
    block: Block<'a>,
    delimiter: u8,
    shape: Shape,
) -> Result<Data<'a>> {
    let first_line = block.rows[0].line;
    if block.fits(shape) {
        return without_doubt(source, block, shape).map(Data::Block);
    }
    // The block has the wrong shape. Either it includes a margin, or it is one column in which
    // `1,5` means 1.5.
    let may_be_one_column = delimiter == b',' && shape.admits(block.rows.len(), 1);
    let decimals = may_be_one_column
        .then(|| block.as_decimal_commas())
        .flatten();
    match (trimmed_to(shape, block), decimals) {
        // Both readings fit: `1,5` may be the value 5 in row 1. Only a header could decide.
        (Some(_), Some(_)) if !block.has_header() => {
            Err(source.error(first_line, INDEX_OR_DECIMAL_COMMA))
        }
        (Some(trimmed), _) => {
            if !trimmed.is_plain {
                let message = "the whole numbers that start the table were taken for labels, since \
                    it is too large with them; delete them, or check the other sizes";
                source.warn(source.error(first_line, message));
            }
            Ok(Data::Block(trimmed.block))
        }
        // Only decimal commas give the shape. A header of several cells would prove that the commas
        // are delimiters, so that case is excluded.
        (None, Some(values)) if !block.has_header() || rows.iter().all(may_be_one_cell) => {
            if !block.has_header() && block.may_start_with_index() {
                let doubt = format!("{INDEX_OR_DECIMAL_COMMA}; it was taken for a decimal comma");
                source.warn(source.error(first_line, doubt));
            }
            Ok(Data::DecimalCommas(values))
        }
        // The caller will report how the shape differs from what it needs.
        _ => Ok(Data::Block(block)),
    }
}

/// Checks a block that has the expected shape, but might also have it without a margin. That can
/// happen when the caller knows only one of the two sizes, or neither.
fn without_doubt<'a>(source: &Source, block: Block<'a>, shape: Shape) -> Result<Block<'a>> {
    let line = block.rows[0].line;
    // A margin is in doubt only if the block would also fit without it. Otherwise the expected
    // shape proves that it is data.
    if let Some(row) = block.first_row()
        && block.without_first_row().fits(shape)
    {
        heed(
            source,
            line,
            row.suspicion_as_row(block.has_row_labels()),
            HEADER_OR_DATA,
        )?;
    }
    let rest = block.without_first_column();
    match block.first_column().filter(|_| rest.fits(shape)) {
        // A title such as `bus` or `hour` is enough to take the column for labels.
        Some(column) if column.is_titled && block.rows.len() > 1 => {
            source.warn(source.error(line, format!("{INDEX_OR_DATA}; it was taken for an index")));
            return Ok(rest);
        }
        Some(column) => heed(source, line, column.suspicion_as_column(), INDEX_OR_DATA)?,
        None => {}
    }
    Ok(block)
}

/// Reports a margin that is kept as data: strong suspicion is an error, and slight a warning.
fn heed(source: &Source, line: usize, suspicion: Suspicion, doubt: &str) -> Result<()> {
    match suspicion {
        Suspicion::Strong => return Err(source.error(line, doubt)),
        Suspicion::Slight => {
            source.warn(source.error(line, format!("{doubt}; it was taken for data")))
        }
        Suspicion::None => {}
    }
    Ok(())
}

/// A block from which up to two margins have been removed.
#[derive(Clone, Copy)]
struct Trimmed<'a> {
    block: Block<'a>,
    /// Whether the removed margins were labels beyond doubt, so that no warning is needed.
    is_plain: bool,
}

impl Trimmed<'_> {
    fn without_header(self) -> Option<Self> {
        let row = self.block.first_row()?;
        let has_row_labels = self.block.has_row_labels();
        row.may_be_header(has_row_labels).then(|| Self {
            block: self.block.without_first_row(),
            is_plain: self.is_plain && row.is_plainly_header(has_row_labels),
        })
    }

    fn without_index(self) -> Option<Self> {
        let column = self.block.first_column().filter(Margin::may_be_index)?;
        Some(Self {
            block: self.block.without_first_column(),
            is_plain: self.is_plain && column.is_plainly_index(),
        })
    }
}

/// Removes the block's header of numbers, its index or both, if that gives it the expected shape.
fn trimmed_to(shape: Shape, block: Block) -> Option<Trimmed> {
    let whole = Trimmed {
        block,
        is_plain: true,
    };
    // The first candidate that fits is taken, so both margins go only if one is not enough.
    let below_header = whole.without_header();
    let mut candidates = vec![below_header];
    // A single row without a header always starts with some number, which is no sign of an index.
    if block.has_header() || block.rows.len() > 1 {
        candidates.push(whole.without_index());
        candidates.push(below_header.and_then(Trimmed::without_index));
    }
    candidates
        .into_iter()
        .flatten()
        .find(|candidate| candidate.block.fits(shape))
}

/// Whether a row is one cell, or may be a number that was cut at its decimal comma.
fn may_be_one_cell(row: &Row) -> bool {
    row.cells.len() == 1 || is_number(row.cell(0))
}
