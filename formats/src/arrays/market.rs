//! Matrix Market files.

use std::fmt::Write;

use qdpj_core::matrix::Matrix;

use crate::text::{Result, Source, quote};

const BANNER: &str = "%matrixmarket";

pub(super) fn is_one(source: &Source) -> bool {
    source
        .text
        .trim_start()
        .lines()
        .next()
        .is_some_and(|first| first.to_lowercase().contains(BANNER))
}

pub(super) fn read(source: &Source) -> Result<Matrix> {
    let banner = source
        .text
        .trim_start()
        .lines()
        .next()
        .unwrap_or_default()
        .to_lowercase();
    let (is_dense, is_pattern, symmetry) = match banner.split_whitespace().collect::<Vec<_>>()[..] {
        [
            _,
            "matrix",
            layout @ ("array" | "coordinate"),
            kind @ ("real" | "double" | "integer" | "unsigned-integer" | "pattern"),
            symmetry @ ("general" | "symmetric" | "skew-symmetric"),
        ] => (layout == "array", kind == "pattern", symmetry),
        _ => {
            return Err(source.error(
                1,
                "is no matrix of real numbers; the banner must be like %%MatrixMarket matrix \
                 coordinate real general",
            ));
        }
    };
    let mirror = [("symmetric", 1.0), ("skew-symmetric", -1.0)]
        .iter()
        .find(|kind| kind.0 == symmetry)
        .map(|kind| kind.1);
    let mut lines = source
        .lines()
        .filter(|(_, line)| !line.trim().is_empty() && !line.trim_start().starts_with('%'));
    let (size_line, sizes) = lines
        .next()
        .ok_or_else(|| source.fault("ends before its sizes; save it again"))?;
    let sizes: Vec<usize> = sizes
        .split_whitespace()
        .map(str::parse)
        .collect::<std::result::Result<_, _>>()
        .unwrap_or_default();
    let (rows, columns, count) = match (&sizes[..], mirror) {
        ([0, ..] | [_, 0, ..], _) => {
            return Err(source.error(
                size_line,
                "the matrix is empty; give at least one row and column",
            ));
        }
        ([rows, columns, ..], Some(_)) if rows != columns => {
            return Err(source.error(
                size_line,
                "a symmetric matrix must be square; write `general`",
            ));
        }
        (&[rows, columns], None) if is_dense => (rows, columns, rows.saturating_mul(columns)),
        (&[order, _], Some(sign)) if is_dense => (
            order,
            order,
            order.saturating_mul(if sign > 0.0 {
                order.saturating_add(1)
            } else {
                order - 1
            }) / 2,
        ),
        (&[rows, columns, count], _) if !is_dense => (rows, columns, count),
        _ => {
            return Err(source.error(
                size_line,
                "expected the numbers of rows, of columns and, for coordinates, of entries",
            ));
        }
    };
    // Entries are sorted before they are stored, which takes several times their room.
    if let Some(problem) = super::size_fault(rows, columns, count.saturating_mul(4)) {
        return Err(source.error(size_line, problem));
    }
    let first_row = |column: usize| mirror.map_or(0, |sign| column + usize::from(sign < 0.0));
    let mut dense_places =
        (0..columns).flat_map(|column| (first_row(column)..rows).map(move |row| (row, column)));
    let (mut triplets, mut found) = (Vec::new(), 0);
    for (line, text) in lines {
        let mut words = text.split_whitespace();
        let mut index = |size: usize| {
            words
                .next()?
                .parse::<usize>()
                .ok()?
                .checked_sub(1)
                .filter(|&index| index < size)
        };
        let place = if is_dense {
            dense_places.next()
        } else {
            index(rows).zip(index(columns))
        };
        let value = if is_pattern {
            Some(1.0)
        } else {
            words.next().and_then(super::cells::plain_number)
        };
        let (Some((row, column)), Some(value), None, true) =
            (place, value, words.next(), found < count)
        else {
            return Err(source.error(
                line,
                format!(
                    "{} is not one of the {count} entries of a {rows} × {columns} matrix, counted \
                     from 1; correct it",
                    quote(text)
                ),
            ));
        };
        triplets.push((row, column, value));
        triplets.extend(
            mirror
                .filter(|_| row != column)
                .map(|sign| (column, row, sign * value)),
        );
        found += 1;
    }
    if found < count {
        return Err(source.error(
            size_line,
            format!(
                "promises {count} entries, but {found} follow; the file is cut short, so save it \
                 again"
            ),
        ));
    }
    Ok(Matrix::from_triplets(rows, columns, triplets))
}

pub(crate) fn write(matrix: &Matrix) -> Vec<u8> {
    let mut text = format!(
        "%%MatrixMarket matrix coordinate real general\n{} {} {}\n",
        matrix.rows(),
        matrix.columns(),
        matrix.nonzeros()
    );
    for (row, column, value) in matrix.entries() {
        let _ = writeln!(text, "{} {} {value:e}", row + 1, column + 1);
    }
    text.into_bytes()
}
