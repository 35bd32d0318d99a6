//! A table of demands, with a row of `equals` for each solve.

use std::collections::{HashMap, HashSet};
use std::path::Path;

use qdpj_core::limits;
use qdpj_core::matrix::Matrix;

use crate::arrays::{Shape, read_file};
use crate::problem::Problem;
use crate::text::{InputError, quote};

/// A spreadsheet's total is the sum to within this share, whatever it has rounded.
const TOTAL_TOLERANCE: f64 = 1e-6;

/// Reads one for this problem, and adds to its warnings.
pub fn read_series(path: &Path, problem: &mut Problem) -> Result<Vec<Vec<f64>>, InputError> {
    let rows = problem.coupling.rows();
    let file = read_file(path, Shape::Matrix(None, Some(rows)))?;
    let fault = |message: String| InputError::in_file(path, message);
    let mut series = demands(&file.matrix, rows).map_err(fault)?;
    if let Some(columns) = columns_by_name(&file.column_names, &problem.row_names).map_err(fault)? {
        for demand in &mut series {
            *demand = columns.iter().map(|&column| demand[column]).collect();
        }
    }
    problem.warnings.extend(file.warnings);
    if ends_in_total(&series) {
        let doubt = "the last row is the sum of the others, and is solved too; delete it if it is \
            a total";
        problem.warnings.push(fault(doubt.into()).to_string());
    }
    Ok(series)
}

fn demands(table: &Matrix, rows: usize) -> Result<Vec<Vec<f64>>, String> {
    if table.columns() != rows || table.rows() == 0 {
        return Err(format!(
            "is {} × {}, but the coupling has {rows} rows; give a line of {rows} numbers for each \
             solve",
            table.rows(),
            table.columns()
        ));
    }
    if table.rows() * table.columns() > limits::NUMBERS {
        return Err(format!(
            "holds more than the limit of {} numbers; split it",
            limits::NUMBERS
        ));
    }
    let values = table.to_rows();
    let is_wrong = |value: &f64| value.is_nan() || value.abs() > limits::MAGNITUDE;
    match values.iter().position(is_wrong) {
        None => Ok(values.chunks(rows).map(Vec::from).collect()),
        Some(at) => Err(format!(
            "has {:e} in row {}, column {}; give a finite number",
            values[at],
            at / rows + 1,
            at % rows + 1
        )),
    }
}

/// Each row's column, if the header has a row's name in another place than that row's.
fn columns_by_name(header: &[String], names: &[String]) -> Result<Option<Vec<usize>>, String> {
    let columns: HashMap<&String, usize> = header.iter().zip(0..).collect();
    let mut pairs = names.iter().zip(header);
    let Some((moved, _)) = pairs.find(|(name, above)| name != above && columns.contains_key(name))
    else {
        return Ok(None);
    };
    let found: Vec<usize> = names
        .iter()
        .filter_map(|name| columns.get(name).copied())
        .collect();
    match HashSet::<&usize>::from_iter(&found).len() == names.len() {
        true => Ok(Some(found)),
        false => Err(format!(
            "has the column {} in another place than the coupling has that row; give each column \
             its row's name, or put them in the rows' order",
            quote(moved)
        )),
    }
}

fn ends_in_total(series: &[Vec<f64>]) -> bool {
    let Some((last, others @ [_, _, ..])) = series.split_last() else {
        return false;
    };
    let is_sum = |(column, &total): (usize, &f64)| {
        let sum: f64 = others.iter().map(|demand| demand[column]).sum();
        (sum - total).abs() <= TOTAL_TOLERANCE * total.abs()
    };
    last.iter().any(|&total| total != 0.0) && last.iter().enumerate().all(is_sum)
}
