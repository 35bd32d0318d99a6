//! Tables of numbers as spreadsheets, pandas, NumPy, R and MATLAB save them.
//!
//! Titles, headers and labels are dropped where they can be told from data, by their text or by
//! the shape that is expected. Where two readings remain, the file is refused, or gets a warning
//! if one of them is far likelier.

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

/// The data of a table.
pub(crate) enum Data<'a> {
    Block(Block<'a>),
    /// One column, whose decimal commas had been taken for separators.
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

/// The data in a `block` of these `rows`. It may be less than the block, to have the wanted shape.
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
    let may_be_one_column = delimiter == b',' && shape.admits(block.rows.len(), 1);
    let decimals = may_be_one_column
        .then(|| block.as_decimal_commas())
        .flatten();
    match (trimmed_to(shape, block), decimals) {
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
        (None, Some(values)) if !block.has_header() || rows.iter().all(may_be_one_cell) => {
            if !block.has_header() && block.may_start_with_index() {
                let doubt = format!("{INDEX_OR_DECIMAL_COMMA}; it was taken for a decimal comma");
                source.warn(source.error(first_line, doubt));
            }
            Ok(Data::DecimalCommas(values))
        }
        // The caller says how the shape differs from what it needs.
        _ => Ok(Data::Block(block)),
    }
}

/// Settles a block that has the expected shape, but might have it without a margin too.
fn without_doubt<'a>(source: &Source, block: Block<'a>, shape: Shape) -> Result<Block<'a>> {
    let line = block.rows[0].line;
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
        Some(column) if column.is_titled && block.rows.len() > 1 => {
            source.warn(source.error(line, format!("{INDEX_OR_DATA}; it was taken for an index")));
            return Ok(rest);
        }
        Some(column) => heed(source, line, column.suspicion_as_column(), INDEX_OR_DATA)?,
        None => {}
    }
    Ok(block)
}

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

/// A block that has lost a margin of numbers, or two.
#[derive(Clone, Copy)]
struct Trimmed<'a> {
    block: Block<'a>,
    /// Whether they were labels beyond doubt.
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

/// The block without its header of numbers, its index or both, if that gives it the shape.
fn trimmed_to(shape: Shape, block: Block) -> Option<Trimmed> {
    let whole = Trimmed {
        block,
        is_plain: true,
    };
    let below_header = whole.without_header();
    let mut candidates = vec![below_header];
    // The number that starts a lone row is no sign of an index.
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
