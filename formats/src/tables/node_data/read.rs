//! Reads and validates a node's data.

use std::path::Path;

use qdpj_core::cost::{Constraints, LeastSquares, Piecewise, TermError, Terms, loosen, unround};
use qdpj_core::matrix::Matrix;

use super::sizes::{Size, implied_variables, matrix, vector};
use super::{Budget, NodeData, Program, cones};
use crate::arrays::Shape;
use crate::document::array::Array;
use crate::document::{Field, Table};
use crate::text::{InputError, Result};

impl NodeData {
    /// Reads and validates the data of a node in a problem with `rows` shared rows.
    pub(crate) fn read(node: &Table, rows: usize, budget: &mut Budget) -> Result<Self> {
        // This is charged first, since even an absent `a` becomes a matrix with so many rows.
        budget.charge(node, rows)?;
        let (a, reason) = read_a(node, rows)?;
        let variables = Size {
            count: a.columns(),
            reason,
        };
        // The vectors are charged before they are made, since one number can stand for each.
        budget.charge_variables(node, &a)?;
        let mut terms = Terms {
            quadratic: node.optional("quadratic", |field| quadratic(field, &variables))?,
            linear: vector(node, "linear", &variables, 0.0)?,
            constant: node.read_or("constant", constant, 0.0)?,
            least_squares: node
                .optional("least_squares", |field| least_squares(field, &variables))?,
            l1: vector(node, "l1", &variables, 0.0)?,
            log: vector(node, "log", &variables, 0.0)?,
            piecewise: node.optional("piecewise", piecewise)?,
            lower: vector(node, "lower", &variables, f64::NEG_INFINITY)?,
            upper: vector(node, "upper", &variables, f64::INFINITY)?,
            constraints: node.optional("constraints", |field| constraints(field, &variables))?,
            cones: cones::read(node, &variables, budget)?,
        };
        // The limits are checked first, since validating large terms takes much time and memory.
        budget.charge_matrices(node, &terms)?;
        validate(node, &mut terms)?;
        let program = node.optional("command", |field| program(node, field))?;
        Ok(Self { a, terms, program })
    }
}

/// Reads A_i, whose columns fix the number of variables. It also returns the reason for that
/// number, which errors about other arrays quote.
fn read_a(node: &Table, rows: usize) -> Result<(Matrix, String)> {
    let by_identity = format!(
        "the node has {rows} variable(s), one per coupling row, since it gives no matrix `a`"
    );
    let Some(field) = node.get("a") else {
        return Ok((Matrix::identity(rows), by_identity));
    };
    // In a file, the expected number of columns helps to tell row labels from data.
    let variables = field.as_text().and_then(|_| implied_variables(node));
    let a = match Array::read(&field, Shape::Matrix(Some(rows), variables))? {
        // With one shared row, a number is the coefficient of every variable. With more rows, it is
        // a multiple of the identity.
        Array::Number(value) if rows == 1 => {
            let variables = implied_variables(node).unwrap_or(1);
            Matrix::from_rows(1, variables, &vec![value; variables])
        }
        Array::Number(value) => return Ok((Matrix::diagonal(&vec![value; rows]), by_identity)),
        // A flat list is the only row, or the only column if the node has one variable.
        Array::List(values) if rows == 1 => Matrix::from_rows(1, values.len(), &values),
        Array::List(values) if values.len() == rows && implied_variables(node) == Some(1) => {
            Matrix::from_rows(rows, 1, &values)
        }
        Array::List(_) => {
            return Err(field.error(format!(
                "is one list, but the coupling has {rows} rows; give a list of {rows} rows, as in \
                 [[1, 0], [0, 1]]"
            )));
        }
        Array::Rows(matrix) if matrix.rows() == rows => matrix,
        Array::Rows(matrix) => {
            return Err(field.error(format!(
                "has {} rows, but the coupling has {rows}; give one row for each",
                matrix.rows()
            )));
        }
    };
    let reason = format!("`a` has {} column(s), one per variable", a.columns());
    Ok((a, reason))
}

fn constant(field: &Field) -> Result<f64> {
    let array = Array::read(field, Shape::Vector(Some(1)))?;
    Ok(array.into_vector(field, 1, "a constant is one number")?[0])
}

/// Reads Q of ½ xᵀQx, which is given as a square matrix or as its diagonal.
fn quadratic(field: &Field, variables: &Size) -> Result<Matrix> {
    let Size { count, reason } = variables;
    match Array::read(field, Shape::Square(*count))? {
        Array::Rows(matrix) if matrix.rows() == *count && matrix.columns() == *count => Ok(matrix),
        Array::Rows(matrix) => Err(field.error(format!(
            "is {} × {}, but {reason}; give a square matrix of that order, or its diagonal",
            matrix.rows(),
            matrix.columns()
        ))),
        diagonal => {
            let diagonal = diagonal.into_vector(field, *count, reason)?;
            Ok(Matrix::diagonal(&diagonal))
        }
    }
}

fn least_squares(field: &Field, variables: &Size) -> Result<LeastSquares> {
    let term = field.table()?.allow(&[&["c", "e"]])?;
    let example = "least_squares = { c = \"C.csv\", e = \"e.csv\" }";
    let c = matrix(&term.require("c", example)?, variables, &[term.get("e")])?;
    // Without this check, an absent `e` would be read as zeros.
    term.require("e", example)?;
    let e = vector(&term, "e", &Size::rows_of("c", &c), 0.0)?;
    Ok(LeastSquares { c, e })
}

fn constraints(field: &Field, variables: &Size) -> Result<Constraints> {
    let table = field
        .table()?
        .allow(&[&["matrix", "lower", "upper", "equals"]])?;
    let example = "constraints = { matrix = [[1, 1]], upper = [5] }";
    let bounds = ["equals", "lower", "upper"].map(|key| table.get(key));
    let matrix = matrix(&table.require("matrix", example)?, variables, &bounds)?;
    let rows = Size::rows_of("matrix", &matrix);
    let (lower, upper) = match bounds {
        [Some(_), None, None] => {
            let equals = vector(&table, "equals", &rows, 0.0)?;
            (equals.clone(), equals)
        }
        [None, Some(_), _] | [None, _, Some(_)] => (
            vector(&table, "lower", &rows, f64::NEG_INFINITY)?,
            vector(&table, "upper", &rows, f64::INFINITY)?,
        ),
        _ => return Err(field.error("needs either `equals`, or `lower` and/or `upper`")),
    };
    Ok(Constraints {
        matrix,
        lower,
        upper,
    })
}

fn piecewise(field: &Field) -> Result<Piecewise> {
    match Array::read(field, Shape::Matrix(None, Some(2)))? {
        Array::Rows(points) if points.columns() == 2 => {
            Piecewise::new(points.to_rows().as_chunks().0.to_vec())
                .map_err(|problem| field.error(problem))
        }
        _ => Err(field.error("must be a list of points, as in [[0, 0], [10, 200], [20, 500]]")),
    }
}

fn program(node: &Table, field: &Field) -> Result<Program> {
    let command = node.each("command", Field::string)?;
    if command.first().is_none_or(String::is_empty) {
        return Err(field.error(
            "is empty; give the program and its arguments, as in [\"python3\", \"cost.py\"]",
        ));
    }
    // The parent of a bare file name is the empty path, which becomes a valid folder with ".".
    let beside_file = node.source.path.parent().unwrap_or(Path::new("")).join(".");
    let folder = node.read_or("command_folder", Field::path, beside_file)?;
    Ok(Program {
        command,
        // The path is made absolute, since the node may run in another working directory.
        folder: folder.canonicalize().unwrap_or(folder),
        timeout: node.optional("command_timeout", Field::duration)?,
    })
}

/// Locates a fault of the terms at its key. If that key is absent, as `lower` may be for an empty
/// range, the error points at `upper`, or else at the node.
fn term_error(node: &Table, error: &TermError) -> InputError {
    match node.get(error.key).or(node.get("upper")) {
        Some(field) => field.error(&error.problem),
        None => node.error(&error.problem),
    }
}

/// Validates the terms. A fault that is due only to rounding is repaired, with a warning.
fn validate(node: &Table, terms: &mut Terms) -> Result<()> {
    let mut remedies = vec![mend_constraints, mend_quadratic];
    // Validation reports one fault at a time, so it is run again after each repair.
    while let Err(error) = terms.validate() {
        let mut tries = remedies.iter().enumerate();
        let Some((index, problem)) =
            tries.find_map(|(index, mend)| Some((index, mend(terms, &error)?)))
        else {
            return Err(term_error(node, &error));
        };
        // Each repair is applied at most once, so the loop ends.
        remedies.remove(index);
        node.source
            .warn(term_error(node, &TermError { problem, ..error }));
    }
    Ok(())
}

/// Repairs a Q that rounding has left slightly indefinite. Returns the warning, or `None` if this
/// does not repair the error.
fn mend_quadratic(terms: &mut Terms, error: &TermError) -> Option<String> {
    let given = terms
        .quadratic
        .as_mut()
        .filter(|_| error.key == "quadratic")?;
    let mended = unround(given)?;
    *given = mended.matrix;
    Some(format!(
        "is positive semidefinite only up to the rounding of its digits, so its entries were \
         changed by up to {:.1e} to make it so; save it with all digits to avoid that",
        mended.largest_change
    ))
}

/// Loosens bounds, local rows and cones that conflict only by round-off. Returns the warning, or
/// `None` if this does not repair the error.
fn mend_constraints(terms: &mut Terms, error: &TermError) -> Option<String> {
    if !["lower", "constraints", "cones"].contains(&error.key) {
        return None;
    }
    let mended = loosen(terms)?;
    *terms = mended.terms;
    Some(format!(
        "can hold only up to round-off, so the node's limits were moved by up to {:.1e}; \
         loosen them to avoid that",
        mended.largest_change
    ))
}
