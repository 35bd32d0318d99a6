//! Reads a series: a table whose lines each give the bounds of the shared rows for one solve of a
//! live network.
//!
//! For shared rows called `north` and `south`, this table gives two solves:
//!
//! ```text
//! Load forecast                       a title
//! time,south,north,temperature        the header
//! 2026-03-01 00:00,310,259,4.5
//! 2026-03-01 01:00,295,240,4.1
//! Total,605,499,                      a summary, which is left out with a warning
//! ```
//!
//! Such tables are usually exports from a spreadsheet or a grid operator. `table` reads one by
//! answering three questions:
//!
//! 1. Which columns hold the values? If a header names the shared rows, exactly those columns are
//!    taken, and the rest are ignored (`header`, `names`). Otherwise the table must have one column
//!    of numbers for each row (`position`). A *long* table instead has one column of values, and
//!    another that names the row (`long`).
//! 2. Which columns tell the time (`time`)? There may be none.
//! 3. Which lines are solves? They are the lines that bear a time, or without times the lines that
//!    hold numbers (`lines`).
//!
//! The user can settle any doubt about the columns with [`Choices`]. A line that might have been a
//! solve is never left out in silence. `flaw` has all errors and warnings.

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

/// A last line counts as a total if it equals the sum of the others to this relative tolerance.
const TOTAL_TOLERANCE: f64 = 1e-6;

/// The key of the coupling that a series sets.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Bound {
    /// The series sets both bounds.
    Equals,
    /// The series sets only the lower bound.
    Lower,
    /// The series sets only the upper bound.
    Upper,
}

impl Bound {
    /// Returns the bound's key in a topology's `[coupling]`.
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
    /// The columns that bear the rows' names, or else all columns of numbers.
    #[default]
    OfRows,
    /// The columns that bear these names.
    Named(Vec<String>),
    /// The columns with these indices, counted from zero.
    At(Vec<usize>),
}

/// What the user's options say about how to read a table.
#[derive(Clone, Debug, Default)]
pub struct Choices {
    /// The columns that hold the values.
    pub columns: Columns,
    /// Pairs of a column's name and a text. Only lines that have that text in that column are read.
    pub conditions: Vec<(String, String)>,
    /// The bound that the values set. The default is `equals`.
    pub bound: Option<Bound>,
    /// Whether a line that lacks a value is left out. Otherwise the table is refused.
    pub skips_gaps: bool,
}

/// Where in its table a solve stood.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Place {
    /// The line of the file, counted from one.
    pub line: usize,
    /// The line's time as it is written there. It is empty if the table tells no time.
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
    /// One value for each shared row.
    pub values: Vec<f64>,
    /// Where the values stood. It is `None` for a file without lines, such as `.npy`.
    pub place: Option<Place>,
}

/// The solves that follow a live network's first solve.
///
/// This type is stored in `series.bin`. Changing its fields, or the fields of their types, changes
/// that file's format.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Series {
    bound: Bound,
    /// The other bound of each row, which the series does not change. It is empty for `equals`.
    opposite: Vec<f64>,
    /// The solves, in order.
    pub steps: Vec<Step>,
}

/// The steps of a file, before they are checked against a coupling.
struct Found {
    steps: Vec<Step>,
    /// Which lines and columns they were taken from, in words.
    account: String,
    warnings: Vec<String>,
}

impl Series {
    /// Reads a series for this problem, and adds any warnings to the problem's. It also returns a
    /// sentence that tells the user which lines and columns were taken.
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

    /// Makes the series that sets `equals` to each of these vectors in turn.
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

    /// Returns the change that sets the bounds for one step.
    pub fn change(&self, step: &Step) -> Change {
        // The opposite bound is always given too. A row that was an equality would otherwise keep
        // its old value as the other limit.
        let own = (self.bound.key(), &step.values[..]);
        match self.bound {
            Bound::Equals => Change::of_bounds([own]),
            Bound::Lower => Change::of_bounds([own, (Bound::Upper.key(), &self.opposite)]),
            Bound::Upper => Change::of_bounds([own, (Bound::Lower.key(), &self.opposite)]),
        }
    }

    /// Replaces huge values by infinity, and checks that each step leaves every row some value. A
    /// bad step would otherwise be refused only in the middle of the series.
    fn check_values(&mut self, path: &Path, problem: &Problem) -> Result<()> {
        for (number, step) in (1..).zip(&mut self.steps) {
            for (row, value) in step.values.iter_mut().enumerate() {
                // The error quotes the number as it was written, not the infinity that replaces it.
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

    /// Whether the last step looks like a spreadsheet's total: it has no time, and is the sum of at
    /// least two others.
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
            // In a table of zeros, every line is the sum of the others.
            && last.values.iter().any(|&total| total != 0.0)
            && last.values.iter().enumerate().all(is_sum)
    }
}

/// Returns the bound of each row that a series of `bound` leaves alone. An equality has no other
/// bound to keep, so it becomes a limit on one side.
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

/// Returns a warning if the series turns some row's equality into a limit, or turns a limit into an
/// equality without the user having asked for that.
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

/// Reads the steps from an array, such as a `.npy` file, in which each row is one solve.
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
    // This makes a sparse file dense, so the check above counts all columns, picked or not.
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
