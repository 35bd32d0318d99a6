//! A table that drives a live network: each of its lines gives the coupling's bounds for one solve.
//!
//! There is one rule. If the header names the coupling's rows, exactly those columns are taken, and
//! the rest are ignored (`header`). Only a table whose header does not is read by position, and it
//! must then have as many columns of numbers as there are rows (`position`). In both cases the
//! lines that bear a time are the solves (`lines`), and whatever is left out is reported.

mod flaw;
mod header;
mod lines;
mod long;
mod names;
mod position;
mod table;
mod time;

use std::fmt;
use std::path::Path;

use qdpj_core::limits;
use qdpj_core::matrix::Matrix;
use qdpj_core::problem::Coupling;
use serde::{Deserialize, Serialize};

use super::Change;
use crate::arrays::{Content, infinite_if_huge, is_empty_range};
use crate::problem::Problem;
use crate::text::{InputError, Result, quote};
use flaw::{Doubt, Flaw};
use header::Layout;

/// A spreadsheet's total is the sum to within this share, whatever it has rounded.
const TOTAL_TOLERANCE: f64 = 1e-6;

/// The key of the coupling that a series sets.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Bound {
    /// Both bounds.
    Equals,
    /// The lower bound alone.
    Lower,
    /// The upper bound alone.
    Upper,
}

impl Bound {
    /// Its key in a topology.
    pub fn key(self) -> &'static str {
        match self {
            Self::Equals => "equals",
            Self::Lower => "lower",
            Self::Upper => "upper",
        }
    }
}

/// The columns that hold the values, one for each of the coupling's rows.
#[derive(Clone, Debug, Default)]
pub enum Columns {
    /// Those that bear the rows' names, or else all columns of numbers.
    #[default]
    OfRows,
    /// Those that bear these names.
    Named(Vec<String>),
    /// Those at these places, counted from zero.
    At(Vec<usize>),
}

/// What the user has said of a table.
#[derive(Clone, Debug, Default)]
pub struct Choices {
    /// Where the values are.
    pub columns: Columns,
    /// Columns by name, each with the text that a line must hold there in order to be read.
    pub conditions: Vec<(String, String)>,
    /// What the values set. Unless it is given, that is `equals`.
    pub bound: Option<Bound>,
    /// Whether a line that lacks a value is left out. Otherwise the table is refused.
    pub skips_gaps: bool,
}

/// Where in its table a solve stood.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Place {
    /// The line of the file, counted from one.
    pub line: usize,
    /// The line's time as it is written there, or nothing.
    pub time: String,
}

impl fmt::Display for Place {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self.time.is_empty() {
            true => write!(out, "line {}", self.line),
            false => write!(out, "line {} ({})", self.line, quote(&self.time)),
        }
    }
}

/// One solve of a series.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Step {
    /// One for each of the coupling's rows.
    pub values: Vec<f64>,
    /// None where the file has no lines.
    pub place: Option<Place>,
}

/// The solves that follow a live network's first. A change to its fields, or to theirs, changes the
/// format of series.bin.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Series {
    bound: Bound,
    /// The rows' other bound, which stays as it is. `equals` has none.
    opposite: Vec<f64>,
    /// In the order in which they are solved.
    pub steps: Vec<Step>,
}

/// The steps of a file, before they are checked against a coupling.
struct Found {
    steps: Vec<Step>,
    /// Which part of the file they are, in words.
    account: String,
    warnings: Vec<String>,
}

impl Series {
    /// Reads one for this problem, and adds to its warnings. The text says what was taken from the
    /// file.
    pub fn read(path: &Path, choices: &Choices, problem: &mut Problem) -> Result<(Self, String)> {
        let found = match Content::read(path)? {
            Content::Table(source) => table::read(&source, choices, problem)?,
            Content::Matrix(matrix) => of_matrix(&matrix, choices, problem.coupling.rows())
                .map_err(|flaw| InputError::in_file(path, flaw))?,
        };
        let bound = choices.bound.unwrap_or(Bound::Equals);
        let mut series = Self {
            bound,
            opposite: opposite_bound(&problem.coupling, bound),
            steps: found.steps,
        };
        series.check_values(path, problem)?;
        problem.warnings.extend(found.warnings);
        let total = series.ends_in_total().then_some(Doubt::Total);
        for doubt in total.into_iter().chain(change_of_kind(problem, choices)) {
            let warning = InputError::in_file(path, doubt);
            problem.warnings.push(warning.to_string());
        }
        let account = format!(
            "{}: `{}` for {} solve(s) is taken from {}",
            path.display(),
            bound.key(),
            series.steps.len(),
            found.account
        );
        Ok((series, account))
    }

    /// The series that sets `equals` to each of these in turn.
    pub fn of_equalities(demands: Vec<Vec<f64>>) -> Self {
        let steps = demands.into_iter().map(|values| Step {
            values,
            place: None,
        });
        Self {
            bound: Bound::Equals,
            opposite: Vec::new(),
            steps: steps.collect(),
        }
    }

    /// The change that leads to one of its steps.
    pub fn change(&self, step: &Step) -> Change {
        let own = (self.bound.key(), &step.values[..]);
        match self.bound {
            Bound::Equals => Change::of_bounds([own]),
            Bound::Lower => Change::of_bounds([own, (Bound::Upper.key(), &self.opposite)]),
            Bound::Upper => Change::of_bounds([own, (Bound::Lower.key(), &self.opposite)]),
        }
    }

    /// Refuses now what a change would refuse in the middle of the series.
    fn check_values(&mut self, path: &Path, problem: &Problem) -> Result<()> {
        for (number, step) in (1..).zip(&mut self.steps) {
            for (row, value) in step.values.iter_mut().enumerate() {
                let given = std::mem::replace(value, infinite_if_huge(*value));
                let (lower, upper) = match self.bound {
                    Bound::Equals => (*value, *value),
                    Bound::Lower => (*value, self.opposite[row]),
                    Bound::Upper => (self.opposite[row], *value),
                };
                if !value.is_nan() && !is_empty_range(lower, upper) {
                    continue;
                }
                let row = quote(&problem.row_name(row));
                let flaw = match value.is_finite() {
                    true => Flaw::EmptyRange { row, lower, upper },
                    false => Flaw::NotFinite { row, value: given },
                };
                return Err(match &step.place {
                    Some(place) => InputError::in_line(path, place.line, flaw),
                    None => InputError::in_file(path, format!("row {number} {flaw}")),
                });
            }
        }
        Ok(())
    }

    /// A last line that bears a time is a solve, whatever its values.
    fn ends_in_total(&self) -> bool {
        let Some((last, others @ [_, _, ..])) = self.steps.split_last() else {
            return false;
        };
        let is_sum = |(column, &total): (usize, &f64)| {
            let sum: f64 = others.iter().map(|step| step.values[column]).sum();
            (sum - total).abs() <= TOTAL_TOLERANCE * total.abs()
        };
        let place = last.place.as_ref();
        place.is_none_or(|place| place.time.is_empty())
            && last.values.iter().any(|&total| total != 0.0)
            && last.values.iter().enumerate().all(is_sum)
    }
}

/// An equality has no other bound to keep, so it becomes a limit on one side.
fn opposite_bound(coupling: &Coupling, bound: Bound) -> Vec<f64> {
    let ranges = coupling.lower.iter().zip(&coupling.upper);
    let opposites = ranges.filter_map(|(&lower, &upper)| match bound {
        Bound::Equals => None,
        Bound::Lower if lower == upper => Some(f64::INFINITY),
        Bound::Upper if lower == upper => Some(f64::NEG_INFINITY),
        Bound::Lower => Some(upper),
        Bound::Upper => Some(lower),
    });
    opposites.collect()
}

/// The warning, if a series turns some row's limit into an equality unasked, or the reverse.
fn change_of_kind(problem: &Problem, choices: &Choices) -> Option<Doubt> {
    let Coupling { lower, upper } = &problem.coupling;
    let first_row =
        |is_equality: bool| (0..lower.len()).find(|&row| (lower[row] == upper[row]) == is_equality);
    let name = |row| quote(&problem.row_name(row));
    match choices.bound {
        Some(Bound::Equals) => None,
        Some(bound) => first_row(true).map(|row| Doubt::BecomesLimit {
            row: name(row),
            key: bound.key(),
        }),
        None => first_row(false).map(|row| Doubt::BecomesEquality {
            row: name(row),
            key: match upper[row].is_finite() {
                true => Bound::Upper.key(),
                false => Bound::Lower.key(),
            },
        }),
    }
}

/// The steps of an array, which has neither a header nor lines.
fn of_matrix(matrix: &Matrix, choices: &Choices, rows: usize) -> std::result::Result<Found, Flaw> {
    let width = matrix.columns();
    let columns: Vec<usize> = match &choices.columns {
        _ if !choices.conditions.is_empty() || choices.skips_gaps => return Err(Flaw::NoTable),
        Columns::Named(_) => return Err(Flaw::NoTable),
        Columns::At(columns) => columns.clone(),
        Columns::OfRows => (0..width).collect(),
    };
    if let Some(&column) = columns.iter().find(|&&column| column >= width) {
        return Err(Flaw::NoSuchPlace { column, width });
    }
    if columns.len() != rows || matrix.rows() == 0 {
        let (height, width) = (matrix.rows(), columns.len());
        return Err(Flaw::Shape {
            height,
            width,
            rows,
        });
    }
    if matrix.rows() * width.max(rows) > limits::NUMBERS {
        return Err(Flaw::TooLarge);
    }
    let numbers = matrix.to_rows();
    let steps = numbers.chunks(width).map(|line| Step {
        values: columns.iter().map(|&column| line[column]).collect(),
        place: None,
    });
    Ok(Found {
        steps: steps.collect(),
        account: Layout::new(&[], None).describe_all(&columns),
        warnings: Vec::new(),
    })
}
