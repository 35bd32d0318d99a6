//! One node's private data in a TOML table: its matrix and the terms of its cost.

use std::path::{Component, Path, PathBuf};
use std::time::Duration;

use qdpj_core::cost::{Constraints, LeastSquares, Piecewise, TermError, Terms, Unrounded, unround};
use qdpj_core::limits;
use qdpj_core::matrix::Matrix;

use crate::arrays::{Array, Shape};
use crate::budget::Budget;
use crate::document::{Field, Table};
use crate::link::format_duration;
use crate::text::{InputError, Result, read_bytes};
use crate::writer::{Files, table};

pub(crate) const KEYS: &[&str] = &[
    "a",
    "quadratic",
    "linear",
    "constant",
    "least_squares",
    "l1",
    "log",
    "piecewise",
    "lower",
    "upper",
    "constraints",
    "command",
    "command_folder",
    "command_timeout",
];
const VECTOR_KEYS: [&str; 6] = ["linear", "lower", "upper", "l1", "log", "quadratic"];

/// What only one node knows.
#[derive(Clone, Debug, PartialEq)]
pub struct NodeData {
    /// A_i.
    pub a: Matrix,
    /// The terms of f_i that the file states.
    pub terms: Terms,
    /// A program whose cost is added to them.
    pub program: Option<Program>,
}

/// A program that answers proximal steps.
#[derive(Clone, Debug, PartialEq)]
pub struct Program {
    /// The program and its arguments.
    pub command: Vec<String>,
    /// Where it runs.
    pub folder: PathBuf,
    /// How long one answer may take, if the file says.
    pub timeout: Option<Duration>,
}

/// The number of coupling rows that the nodes' arrays imply, if they imply one. An error is that
/// of a matrix which might have told, but has no single reading.
pub(crate) fn implied_rows(nodes: &[Table]) -> Result<Option<usize>> {
    let mut doubt = None;
    for node in nodes {
        match rows_of_node(node) {
            Ok(Some(rows)) => return Ok(Some(rows)),
            Ok(None) => {}
            Err(error) => doubt = doubt.or(Some(error)),
        }
    }
    doubt.map_or(Ok(None), Err)
}

fn rows_of_node(node: &Table) -> Result<Option<usize>> {
    let inline = |field: Field| field.as_list().map(|items| items.len());
    Ok(match node.get("a") {
        Some(a)
            if a.as_list()
                .is_some_and(|rows| rows.first().is_some_and(|row| row.as_list().is_some())) =>
        {
            inline(a)
        }
        Some(a) if a.as_text().is_some() => {
            match Array::read(&a, Shape::Matrix(None, None), false)? {
                Array::Rows(matrix) => Some(matrix.rows()),
                _ => None,
            }
        }
        Some(a) if a.as_list().is_some() => None,
        _ => VECTOR_KEYS.iter().find_map(|key| inline(node.get(key)?)),
    })
}

/// The number of variables that the cost's arrays imply.
fn implied_variables(node: &Table) -> Option<usize> {
    let length = |key: &&str| {
        Array::read(&node.get(key)?, Shape::Vector(None), true)
            .ok()?
            .length()
    };
    VECTOR_KEYS
        .iter()
        .find_map(length)
        .or(node.get("piecewise").map(|_| 1))
}

fn read_a(node: &Table, rows: usize) -> Result<(Matrix, String)> {
    let by_identity = format!(
        "the node has {rows} variable(s), one per coupling row, since it gives no matrix `a`"
    );
    let Some(field) = node.get("a") else {
        return Ok((Matrix::identity(rows), by_identity));
    };
    let variables = field.as_text().and_then(|_| implied_variables(node));
    let a = match Array::read(&field, Shape::Matrix(Some(rows), variables), false)? {
        Array::Number(value) if rows == 1 => {
            let variables = implied_variables(node).unwrap_or(1);
            Matrix::from_rows(1, variables, &vec![value; variables])
        }
        Array::Number(value) => return Ok((Matrix::diagonal(&vec![value; rows]), by_identity)),
        Array::List(values) if rows == 1 => Matrix::from_rows(1, values.len(), &values),
        Array::List(values) if values.len() == rows && implied_variables(node) == Some(1) => {
            Matrix::from_rows(rows, 1, &values)
        }
        Array::List(_) => {
            return Err(field.error(format!(
                "is one list, but the coupling has {rows} rows; give a list of {rows} rows, as in [[1, 0], [0, 1]]"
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

/// Reads the arrays of a node with a known number of variables.
struct Reader {
    variables: usize,
    reason: String,
}

fn vector(table: &Table, key: &str, length: usize, reason: &str, absent: f64) -> Result<Vec<f64>> {
    let read = |field: &Field| {
        Array::read(field, Shape::Vector(Some(length)), absent.is_infinite())?
            .into_vector(field, length, reason)
    };
    Ok(table
        .optional(key, read)?
        .unwrap_or_else(|| vec![absent; length]))
}

impl Reader {
    fn quadratic(&self, field: &Field) -> Result<Matrix> {
        match Array::read(field, Shape::Square(self.variables), false)? {
            Array::Rows(matrix)
                if (matrix.rows(), matrix.columns()) == (self.variables, self.variables) =>
            {
                Ok(matrix)
            }
            Array::Rows(matrix) => Err(field.error(format!(
                "is {} × {}, but {}; give a square matrix of that order, or its diagonal",
                matrix.rows(),
                matrix.columns(),
                self.reason
            ))),
            diagonal => Ok(Matrix::diagonal(&diagonal.into_vector(
                field,
                self.variables,
                &self.reason,
            )?)),
        }
    }

    /// A matrix with a column per variable. Where its file leaves the number of rows in doubt,
    /// `beside` settles it: the vectors that have an entry for each row.
    fn matrix(&self, field: &Field, beside: &[Option<Field>]) -> Result<Matrix> {
        let read = |rows| Array::read(field, Shape::Matrix(rows, Some(self.variables)), false);
        let array = read(None).or_else(|doubt| {
            match beside.iter().flatten().find_map(Array::sure_length) {
                Some(rows) => read(Some(rows)),
                None => Err(doubt),
            }
        });
        let matrix = match array? {
            Array::Number(value) => {
                Matrix::from_rows(1, self.variables, &vec![value; self.variables])
            }
            Array::List(values) if self.variables == 1 => {
                Matrix::from_rows(values.len(), 1, &values)
            }
            Array::List(values) => Matrix::from_rows(1, values.len(), &values),
            Array::Rows(matrix) => matrix,
        };
        match matrix.columns() == self.variables {
            true => Ok(matrix),
            false => Err(field.error(format!(
                "has {} columns, but {}; give one column for each",
                matrix.columns(),
                self.reason
            ))),
        }
    }

    fn least_squares(&self, field: &Field) -> Result<LeastSquares> {
        let term = field.table()?.allow(&[&["c", "e"]])?;
        let example = "least_squares = { c = \"C.csv\", e = \"e.csv\" }";
        let c = self.matrix(&term.require("c", example)?, &[term.get("e")])?;
        term.require("e", example)?;
        Ok(LeastSquares {
            e: vector(
                &term,
                "e",
                c.rows(),
                &format!("`c` has {} rows", c.rows()),
                0.0,
            )?,
            c,
        })
    }

    fn constraints(&self, field: &Field) -> Result<Constraints> {
        let rows = field
            .table()?
            .allow(&[&["matrix", "lower", "upper", "equals"]])?;
        let example = "constraints = { matrix = [[1, 1]], upper = [5] }";
        let bounds = ["equals", "lower", "upper"].map(|key| rows.get(key));
        let matrix = self.matrix(&rows.require("matrix", example)?, &bounds)?;
        let bound = |key, absent| {
            vector(
                &rows,
                key,
                matrix.rows(),
                &format!("`matrix` has {} rows", matrix.rows()),
                absent,
            )
        };
        let (lower, upper) = match (rows.get("equals"), rows.get("lower").or(rows.get("upper"))) {
            (Some(_), None) => (bound("equals", 0.0)?, bound("equals", 0.0)?),
            (None, Some(_)) => (
                bound("lower", f64::NEG_INFINITY)?,
                bound("upper", f64::INFINITY)?,
            ),
            _ => return Err(field.error("needs either `equals`, or `lower` and/or `upper`")),
        };
        Ok(Constraints {
            matrix,
            lower,
            upper,
        })
    }
}

fn piecewise(field: &Field) -> Result<Piecewise> {
    match Array::read(field, Shape::Matrix(None, Some(2)), false)? {
        Array::Rows(points) if points.columns() == 2 => {
            Piecewise::new(points.to_rows().as_chunks().0.to_vec())
                .map_err(|problem| field.error(problem.to_string()))
        }
        _ => Err(field.error("must be a list of points, as in [[0, 0], [10, 200], [20, 500]]")),
    }
}

fn program(node: &Table, field: &Field) -> Result<Program> {
    let command: Vec<String> = field
        .list()?
        .iter()
        .map(|word| word.text().map(String::from))
        .collect::<Result<_>>()?;
    if command.first().is_none_or(String::is_empty) {
        return Err(field.error(
            "is empty; give the program and its arguments, as in [\"python3\", \"cost.py\"]",
        ));
    }
    let beside = || node.source.path.parent().unwrap_or(Path::new("")).join(".");
    let folder = node
        .optional("command_folder", Field::path)?
        .unwrap_or_else(beside);
    Ok(Program {
        command,
        folder: folder.canonicalize().unwrap_or(folder),
        timeout: node.optional("command_timeout", Field::duration)?,
    })
}

fn term_error(node: &Table, error: &TermError) -> InputError {
    match node.get(error.key).or(node.get("upper")) {
        Some(field) => field.error(&error.problem),
        None => node.error(&error.problem),
    }
}

/// Validates the terms. A quadratic that only rounding has made non-convex is mended, with a warning.
fn validate(node: &Table, terms: &mut Terms) -> Result<Option<String>> {
    let Err(error) = terms.validate() else {
        return Ok(None);
    };
    let (Some(field), Some(given), "quadratic") =
        (node.get("quadratic"), &mut terms.quadratic, error.key)
    else {
        return Err(term_error(node, &error));
    };
    let Unrounded {
        matrix,
        largest_change,
    } = unround(given).ok_or_else(|| term_error(node, &error))?;
    *given = matrix;
    terms.validate().map_err(|error| term_error(node, &error))?;
    let warning = field.error(format!(
        "is positive semidefinite only up to the rounding of its digits, so its entries were changed \
         by up to {largest_change:.1e} to make it so; save it with all digits to avoid that"
    ));
    Ok(Some(warning.to_string()))
}

impl NodeData {
    pub(crate) fn read(
        node: &Table,
        rows: usize,
        budget: &mut Budget,
        warnings: &mut Vec<String>,
    ) -> Result<Self> {
        budget.charge(node, rows)?;
        let (a, reason) = read_a(node, rows)?;
        let reader = Reader {
            variables: a.columns(),
            reason,
        };
        budget.charge(node, 6 * reader.variables + a.nonzeros())?;
        let vector = |key, absent| vector(node, key, reader.variables, &reader.reason, absent);
        let constant = |field: &Field| {
            Ok(
                Array::read(field, Shape::Vector(Some(1)), false)?.into_vector(
                    field,
                    1,
                    "a constant is one number",
                )?[0],
            )
        };
        let mut terms = Terms {
            quadratic: node.optional("quadratic", |field| reader.quadratic(field))?,
            linear: vector("linear", 0.0)?,
            constant: node.optional("constant", constant)?.unwrap_or(0.0),
            least_squares: node.optional("least_squares", |field| reader.least_squares(field))?,
            l1: vector("l1", 0.0)?,
            log: vector("log", 0.0)?,
            piecewise: node.optional("piecewise", piecewise)?,
            lower: vector("lower", f64::NEG_INFINITY)?,
            upper: vector("upper", f64::INFINITY)?,
            constraints: node.optional("constraints", |field| reader.constraints(field))?,
        };
        budget.charge_matrices(node, &terms)?;
        warnings.extend(validate(node, &mut terms)?);
        Ok(Self {
            a,
            terms,
            program: node.optional("command", |field| program(node, field))?,
        })
    }

    /// The keys that give this data. A `portable` one takes along the files that its command names.
    pub(crate) fn write(&self, prefix: &str, is_portable: bool, files: &mut Files) -> toml::Table {
        let Self { a, terms, program } = self;
        let stem = |key: &str| format!("{prefix}{key}");
        let mut keys = table([
            (
                "a",
                (*a != Matrix::identity(a.rows())).then(|| files.matrix(&stem("a"), a)),
            ),
            (
                "quadratic",
                terms
                    .quadratic
                    .as_ref()
                    .map(|quadratic| match quadratic.is_diagonal() {
                        true => files.sized_vector(
                            &stem("quadratic"),
                            &quadratic.times(&vec![1.0; terms.variables()]),
                        ),
                        false => files.matrix(&stem("quadratic"), quadratic),
                    }),
            ),
            (
                "constant",
                (terms.constant != 0.0).then(|| terms.constant.into()),
            ),
            (
                "piecewise",
                terms.piecewise.as_ref().map(|term| {
                    term.points()
                        .iter()
                        .map(|point| point.to_vec())
                        .collect::<Vec<_>>()
                        .into()
                }),
            ),
        ]);
        let vectors = [
            ("linear", &terms.linear, 0.0),
            ("l1", &terms.l1, 0.0),
            ("log", &terms.log, 0.0),
            ("lower", &terms.lower, f64::NEG_INFINITY),
            ("upper", &terms.upper, f64::INFINITY),
        ];
        for (key, values, _) in vectors
            .into_iter()
            .filter(|(_, values, absent)| values.iter().any(|value| value != absent))
        {
            keys.insert(key.into(), files.sized_vector(&stem(key), values));
        }
        if let Some(LeastSquares { c, e }) = &terms.least_squares {
            let term = table([
                ("c", Some(files.matrix(&stem("c"), c))),
                ("e", Some(files.sized_vector(&stem("e"), e))),
            ]);
            keys.insert("least_squares".into(), term.into());
        }
        if let Some(Constraints {
            matrix,
            lower,
            upper,
        }) = &terms.constraints
        {
            let rows = table([
                ("matrix", Some(files.matrix(&stem("constraints"), matrix))),
                (
                    "lower",
                    Some(files.sized_vector(&stem("constraints-lower"), lower)),
                ),
                (
                    "upper",
                    Some(files.sized_vector(&stem("constraints-upper"), upper)),
                ),
            ]);
            keys.insert("constraints".into(), rows.into());
        }
        keys.extend(
            program
                .iter()
                .flat_map(|program| program.write(is_portable, files)),
        );
        keys
    }
}

impl Program {
    fn write(&self, is_portable: bool, files: &mut Files) -> toml::Table {
        let is_inside = |word: &&String| {
            Path::new(word)
                .components()
                .all(|part| matches!(part, Component::Normal(_) | Component::CurDir))
        };
        let mut is_copied = false;
        for word in self
            .command
            .iter()
            .filter(is_inside)
            .filter(|word| is_portable && self.folder.join(word).is_file())
        {
            if let Ok(content) = read_bytes(&self.folder.join(word), limits::FILE_BYTES) {
                files.add(format!("program/{word}"), content);
                is_copied = true;
            }
        }
        let folder = if is_portable {
            is_copied.then(|| "program".into())
        } else {
            Some(self.folder.to_string_lossy().as_ref().into())
        };
        table([
            ("command", Some(self.command.clone().into())),
            ("command_folder", folder),
            (
                "command_timeout",
                self.timeout.map(|time| format_duration(time).into()),
            ),
        ])
    }
}
