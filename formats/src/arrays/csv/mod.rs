//! Tables of numbers as spreadsheets, pandas, NumPy, R and MATLAB save them.
//!
//! Titles, headers and labels are dropped where they can be told from data, by their text or by
//! the shape that is expected. Where two readings remain, the file is refused.

mod block;
mod rows;

use qdpj_core::matrix::Matrix;

use super::cells::is_number;
use super::shape::Shape;
use crate::text::{Result, Source};
use block::Block;
use rows::Row;

const HEADER_OR_DATA: &str = "this row may be data or a header of column numbers; if it is a \
    header, delete it, and if it is data, put a row of column names above it";
const INDEX_OR_DECIMAL_COMMA: &str = "the comma may separate an index from a value, or be a \
    decimal comma; save the values alone, with decimal points";

pub(super) fn read(source: &Source, shape: Shape) -> Result<Matrix> {
    let delimiter = rows::delimiter(source);
    let rows = rows::split(source, delimiter)?;
    let block = Block::locate(source, &rows)?;
    let first_line = block.rows[0].line;
    if block.fits(shape) {
        // A lone 0 above a column is no sign of a header: any vector may start with it.
        let rest = block.without_column_numbers();
        if block.columns() > 1 && rest.is_some_and(|rest| rest.fits(shape)) {
            return Err(source.error(first_line, HEADER_OR_DATA));
        }
        return block.parse(source, delimiter);
    }
    let may_be_one_column = delimiter == b',' && shape.admits(block.rows.len(), 1);
    let decimals = may_be_one_column
        .then(|| block.as_decimal_commas())
        .flatten();
    match (trimmed_to(shape, block), decimals) {
        (Some(_), Some(_)) if !block.has_header => {
            Err(source.error(first_line, INDEX_OR_DECIMAL_COMMA))
        }
        (Some(trimmed), _) => trimmed.parse(source, delimiter),
        (None, Some(values)) if !block.has_header || rows.iter().all(may_be_one_cell) => {
            Ok(Matrix::from_rows(values.len(), 1, &values))
        }
        // The caller says how the shape differs from what it needs.
        _ => block.parse(source, delimiter),
    }
}

/// The block without its column numbers, its row numbers or both, if that gives it the shape.
fn trimmed_to(shape: Shape, block: Block) -> Option<Block> {
    let below_header = block.without_column_numbers();
    let mut candidates = vec![below_header];
    // The 0 or 1 that starts a lone row is no sign of an index.
    if block.has_header || block.rows.len() > 1 {
        candidates.push(block.without_row_numbers());
        candidates.push(below_header.and_then(Block::without_row_numbers));
    }
    candidates
        .into_iter()
        .flatten()
        .find(|candidate| candidate.fits(shape))
}

/// Whether a row is one cell, or may be a number that was cut at its decimal comma.
fn may_be_one_cell(row: &Row) -> bool {
    row.cells.len() == 1 || is_number(row.cell(0))
}
