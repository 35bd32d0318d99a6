//! Reads and writes Matrix Market files.
//!
//! ```text
//! %%MatrixMarket matrix coordinate real general
//! % The sizes follow the comments: 2 rows, 3 columns and 2 entries.
//! 2 3 2
//! 1 1 0.5
//! 2 3 -1
//! ```
//!
//! The first line is the banner. In the layout `coordinate`, each entry is a row, a column and a
//! value, with indices from 1. In the layout `array`, the entries are only values, column after
//! column. A symmetric or skew-symmetric file stores one triangle, which the reader mirrors.

use std::fmt::Write;

use qdpj_core::matrix::Matrix;

use super::cells::plain_number;
use super::shape::{SORTING_ROOM, check_size};
use crate::text::{Result, Source, quote};

const BANNER: &str = "%matrixmarket";

#[derive(Clone, Copy, PartialEq, Eq)]
enum Symmetry {
    General,
    Symmetric,
    Skew,
}

/// What the file's first line says.
struct Banner {
    /// Whether the entries come column after column, without indices.
    is_dense: bool,
    /// Whether the entries have no values. Each then stands for a 1.
    is_pattern: bool,
    symmetry: Symmetry,
}

pub(super) fn recognizes(source: &Source) -> bool {
    first_line(source).contains(BANNER)
}

fn first_line(source: &Source) -> String {
    let line = source.text.trim_start().lines().next();
    line.unwrap_or_default().to_lowercase()
}

pub(super) fn read(source: &Source) -> Result<Matrix> {
    let Some(banner) = Banner::parse(&first_line(source)) else {
        let message = "is no matrix of real numbers; the banner must be like %%MatrixMarket \
            matrix coordinate real general";
        return Err(source.error(1, message));
    };
    let mut lines = source
        .lines()
        .filter(|(_, line)| !line.trim().is_empty() && !line.trim_start().starts_with('%'));
    let Some((size_line, text)) = lines.next() else {
        return Err(source.fault("ends before its sizes; save it again"));
    };
    let [rows, columns, entries] = banner.read_size(source, size_line, text)?;
    let mut dense_places = banner.dense_places(rows, columns);
    let mut triplets = Vec::new();
    // The file's entries are counted apart from the triplets, which include the mirrored ones.
    let mut found = 0;
    for (line, text) in lines {
        let entry = banner.parse_entry(text, [rows, columns], &mut dense_places);
        // A surplus entry is refused at once, so the size that was checked bounds the memory.
        let Some((row, column, value)) = entry.filter(|_| found < entries) else {
            let message = format!(
                "{} is not one of the {entries} entries of a {rows} × {columns} matrix, counted \
                 from 1; correct it",
                quote(text)
            );
            return Err(source.error(line, message));
        };
        triplets.push((row, column, value));
        match banner.symmetry {
            Symmetry::Symmetric if row != column => triplets.push((column, row, value)),
            Symmetry::Skew if row != column => triplets.push((column, row, -value)),
            _ => {}
        }
        found += 1;
    }
    if found < entries {
        let message = format!(
            "promises {entries} entries, but {found} follow; the file is cut short, so save it \
             again"
        );
        return Err(source.error(size_line, message));
    }
    Ok(Matrix::from_triplets(rows, columns, triplets))
}

impl Banner {
    fn parse(line: &str) -> Option<Self> {
        let words: Vec<&str> = line.split_whitespace().collect();
        let [_, "matrix", layout, kind, symmetry] = words[..] else {
            return None;
        };
        Some(Self {
            is_dense: match layout {
                "array" => true,
                "coordinate" => false,
                _ => return None,
            },
            is_pattern: match kind {
                "pattern" => true,
                "real" | "double" | "integer" | "unsigned-integer" => false,
                _ => return None,
            },
            symmetry: match symmetry {
                "general" => Symmetry::General,
                "symmetric" => Symmetry::Symmetric,
                "skew-symmetric" => Symmetry::Skew,
                _ => return None,
            },
        })
    }

    /// Reads the line of sizes. Returns the numbers of rows, of columns and of stored entries.
    fn read_size(&self, source: &Source, line: usize, text: &str) -> Result<[usize; 3]> {
        let numbers: Option<Vec<usize>> = text
            .split_whitespace()
            .map(|word| word.parse().ok())
            .collect();
        let (rows, columns, entries) = match numbers.unwrap_or_default()[..] {
            // This arm comes first, because `dense_entries` subtracts one from the number of rows.
            [0, ..] | [_, 0, ..] => {
                let message = "the matrix is empty; give at least one row and column";
                return Err(source.error(line, message));
            }
            [rows, columns, ..] if rows != columns && self.symmetry != Symmetry::General => {
                let message = "a symmetric matrix must be square; write `general`";
                return Err(source.error(line, message));
            }
            [rows, columns] if self.is_dense => (rows, columns, self.dense_entries(rows, columns)),
            [rows, columns, entries] if !self.is_dense => (rows, columns, entries),
            _ => {
                let message =
                    "expected the numbers of rows, of columns and, for coordinates, of entries";
                return Err(source.error(line, message));
            }
        };
        check_size(rows, columns, entries.saturating_mul(SORTING_ROOM))
            .map_err(|error| source.error(line, error))?;
        Ok([rows, columns, entries])
    }

    /// Counts the entries of a dense file. A symmetric matrix stores only its lower triangle, and a
    /// skew-symmetric one leaves out the diagonal too.
    fn dense_entries(&self, rows: usize, columns: usize) -> usize {
        // The sizes have not been checked yet, so their product could overflow.
        match self.symmetry {
            Symmetry::General => rows.saturating_mul(columns),
            Symmetry::Symmetric => rows.saturating_mul(rows.saturating_add(1)) / 2,
            Symmetry::Skew => rows.saturating_mul(rows - 1) / 2,
        }
    }

    /// Returns the row and the column of each entry of a dense file, in the file's order.
    fn dense_places(&self, rows: usize, columns: usize) -> impl Iterator<Item = (usize, usize)> {
        (0..columns).flat_map(move |column| {
            let first_row = match self.symmetry {
                Symmetry::General => 0,
                Symmetry::Symmetric => column,
                Symmetry::Skew => column + 1,
            };
            (first_row..rows).map(move |row| (row, column))
        })
    }

    /// Reads the row, the column and the value of one entry. Returns `None` for a malformed line.
    fn parse_entry(
        &self,
        text: &str,
        [rows, columns]: [usize; 2],
        dense_places: &mut impl Iterator<Item = (usize, usize)>,
    ) -> Option<(usize, usize, f64)> {
        let mut words = text.split_whitespace();
        let (row, column) = if self.is_dense {
            dense_places.next()?
        } else {
            let row = parse_index(words.next()?, rows)?;
            (row, parse_index(words.next()?, columns)?)
        };
        let value = if self.is_pattern {
            1.0
        } else {
            plain_number(words.next()?)?
        };
        words.next().is_none().then_some((row, column, value))
    }
}

/// Reads an index from 1 to `size`, and returns it counted from zero.
fn parse_index(word: &str, size: usize) -> Option<usize> {
    let index = word.parse::<usize>().ok()?.checked_sub(1)?;
    (index < size).then_some(index)
}

/// Writes a matrix in the layout `coordinate`, with enough digits to read back every bit.
pub(crate) fn write(matrix: &Matrix) -> Vec<u8> {
    let mut text = format!(
        "%%MatrixMarket matrix coordinate real general\n{} {} {}\n",
        matrix.rows(),
        matrix.columns(),
        matrix.nonzeros()
    );
    for (row, column, value) in matrix.entries() {
        // `{:e}` gives the shortest digits that identify the double. Writing to a `String` cannot
        // fail.
        let _ = writeln!(text, "{} {} {value:e}", row + 1, column + 1);
    }
    text.into_bytes()
}
