//! The rows of a case's tables, with errors that name the table, the row and the line.

use std::fmt::Display;

use super::matlab::Script;
use crate::arrays::infinite_if_huge;
use crate::text::{InputError, Result, Source};

/// A row of a table. Its columns are counted from one, as MATPOWER's manual counts them.
pub(super) struct Row<'a> {
    source: &'a Source,
    table: &'static str,
    /// The row's number in the table, from one.
    pub number: usize,
    /// The row's line in the file.
    pub line: usize,
    pub cells: &'a [f64],
}

impl Row<'_> {
    pub fn error(&self, problem: impl Display) -> InputError {
        let message = format!("{} row {}: {problem}", self.table, self.number);
        self.source.error(self.line, message)
    }

    /// The number in a column that may be infinite.
    pub fn bound(&self, column: usize) -> Result<f64> {
        match self.cells.get(column - 1) {
            Some(value) if value.is_nan() => {
                Err(self.error(format!("column {column} is NaN; give a number")))
            }
            Some(&value) => Ok(infinite_if_huge(value)),
            None => Err(self.error(format!("column {column} is missing; complete the row"))),
        }
    }

    /// The number in a column that must be finite.
    pub fn finite(&self, column: usize) -> Result<f64> {
        let value = self.bound(column)?;
        if value.is_infinite() {
            return Err(self.error(format!("column {column} is infinite; give a finite number")));
        }
        Ok(value)
    }
}

/// The rows of the table with this name. It is an error if the case has no such table.
pub(super) fn rows<'a>(
    source: &'a Source,
    script: &'a Script,
    table: &'static str,
) -> Result<Vec<Row<'a>>> {
    let Some(value) = script.field(table) else {
        return Err(source.fault(format!(
            "has no `{table}` table; add mpc.{table} = [ ... ]; as MATPOWER's case format \
             describes it"
        )));
    };
    let mut rows = Vec::new();
    for (index, cells) in value.cells.chunks(value.columns.max(1)).enumerate() {
        // A table that was computed has no line for each row.
        let line = value.lines.get(index).or(value.lines.last());
        rows.push(Row {
            source,
            table,
            number: index + 1,
            line: line.copied().unwrap_or(1),
            cells,
        });
    }
    Ok(rows)
}
