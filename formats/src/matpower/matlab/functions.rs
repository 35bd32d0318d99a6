//! MATLAB's functions that compute from a matrix.

use std::collections::HashSet;

use super::value::Value;

type EntryWise = fn(f64) -> f64;
/// A function of whole matrices. It returns None for arguments that are not supported.
type Whole = fn(&[Value]) -> Option<Value>;

const ENTRY_WISE: [(&str, EntryWise); 11] = [
    ("sqrt", libm::sqrt),
    ("abs", libm::fabs),
    ("sin", libm::sin),
    ("cos", libm::cos),
    ("tan", libm::tan),
    ("asin", libm::asin),
    ("acos", libm::acos),
    ("atan", libm::atan),
    ("round", libm::round),
    ("floor", libm::floor),
    ("ceil", libm::ceil),
];

const WHOLE: [(&str, Whole); 10] = [
    ("find", find),
    ("ismember", is_member),
    ("isempty", |values| {
        Some(Value::truth(only(values)?.cells.is_empty()))
    }),
    ("numel", |values| {
        Some(Value::scalar(only(values)?.cells.len() as f64))
    }),
    ("length", length),
    ("any", |values| {
        Some(Value::truth(list(values)?.iter().any(|&cell| cell != 0.0)))
    }),
    ("all", |values| {
        Some(Value::truth(!list(values)?.contains(&0.0)))
    }),
    ("sum", |values| {
        Some(Value::scalar(
            list(values)?.iter().fold(0.0, |sum, cell| sum + cell),
        ))
    }),
    ("max", |values| extreme(values, f64::max)),
    ("min", |values| extreme(values, f64::min)),
];

pub(super) fn exists(name: &str) -> bool {
    ENTRY_WISE.iter().any(|entry| entry.0 == name) || WHOLE.iter().any(|entry| entry.0 == name)
}

/// Returns None for an unknown function, and for arguments that are not supported.
pub(super) fn call(name: &str, arguments: &[Value]) -> Option<Value> {
    if let Some((_, function)) = ENTRY_WISE.iter().find(|entry| entry.0 == name) {
        return Some(only(arguments)?.clone().map(function));
    }
    let (_, function) = WHOLE.iter().find(|entry| entry.0 == name)?;
    function(arguments)
}

fn only(arguments: &[Value]) -> Option<&Value> {
    arguments.first().filter(|_| arguments.len() == 1)
}

/// The entries of the only argument, if that is a vector or `[]`. On a matrix MATLAB would work by
/// columns, which is not supported.
fn list(arguments: &[Value]) -> Option<&[f64]> {
    let value = only(arguments)?;
    (value.is_vector() || value.rows + value.columns == 0).then_some(&value.cells)
}

fn length(arguments: &[Value]) -> Option<Value> {
    let value = only(arguments)?;
    let longer_side = value.rows.max(value.columns);
    // An empty matrix has the length zero, whatever its shape.
    Some(Value::scalar(longer_side.min(value.cells.len()) as f64))
}

fn find(arguments: &[Value]) -> Option<Value> {
    let value = only(arguments)?;
    let marked = (1..)
        .zip(value.by_columns())
        .filter(|&(_, cell)| cell != 0.0);
    let indices: Vec<f64> = marked.map(|(index, _)| f64::from(index)).collect();
    let column = Value::new(indices.len(), 1, indices);
    // As in MATLAB, a row gives a row, and any other matrix a column.
    Some(if value.rows == 1 {
        column.transposed()
    } else {
        column
    })
}

fn is_member(arguments: &[Value]) -> Option<Value> {
    let [value, set] = arguments else {
        return None;
    };
    // Numbers are compared by their bits. Adding zero turns −0 into +0, and NaN equals nothing.
    let members = set.cells.iter().filter(|cell| !cell.is_nan());
    let members: HashSet<u64> = members.map(|cell| (cell + 0.0).to_bits()).collect();
    let marks = value
        .clone()
        .map(|cell| members.contains(&(cell + 0.0).to_bits()).into());
    Some(marks.logical())
}

/// `max` or `min`: of two matrices entry by entry, or over the entries of one vector.
fn extreme(arguments: &[Value], choose: fn(f64, f64) -> f64) -> Option<Value> {
    match arguments {
        [left, right] => left.clone().combine(right.clone(), choose).ok(),
        _ => list(arguments)?
            .iter()
            .copied()
            .reduce(choose)
            .map(Value::scalar),
    }
}
