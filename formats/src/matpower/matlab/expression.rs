//! The arithmetic of MATLAB that case files use: literals, indexing, and element-wise operations.

use std::ops::{Add, Div, Mul, Sub};

use qdpj_core::limits;

use super::constructors::{self, Blueprint, place};
use super::error::{EvalError, LARGEST_VALUE, LineError};
use super::statements::CONTINUATION;
use super::value::Value;
use super::workspace::Workspace;

type Function = fn(f64) -> f64;
type Outcome = Result<Value, EvalError>;

const FUNCTIONS: [(&str, Function); 8] = [
    ("sqrt", libm::sqrt),
    ("abs", libm::fabs),
    ("sin", libm::sin),
    ("cos", libm::cos),
    ("tan", libm::tan),
    ("asin", libm::asin),
    ("acos", libm::acos),
    ("atan", libm::atan),
];

/// The value of an expression that starts in `line`.
pub(super) fn evaluate(workspace: &Workspace, text: &str, line: usize) -> Result<Value, LineError> {
    let mut parser = Parser::new(workspace, text, line);
    parser.whole().map_err(|error| error.in_line(parser.line))
}

/// The variable `name`, with `value` in the entries that `subscripts` pick.
pub(super) fn with_entries(
    workspace: &Workspace,
    name: &str,
    subscripts: &str,
    value: &Value,
) -> Outcome {
    let table = workspace.get(name).ok_or(EvalError::Unset)?;
    workspace.charge(table.cells.len())?;
    let mut table = table.clone();
    let mut parser = Parser::new(workspace, subscripts, 0);
    let picked = parser.subscripts(&table)?;
    let fits = value.is_scalar() || value.cells.len() == picked.count();
    if !parser.rest.trim().is_empty() || !fits {
        return Err(EvalError::AssignmentSizes);
    }
    for (at, &cell) in picked.places(table.columns).zip(value.cells.iter().cycle()) {
        table.cells[at] = cell;
    }
    Ok(table)
}

/// The rows and columns that `(rows, columns)` picks, counted from zero.
struct Subscripts {
    rows: Vec<usize>,
    columns: Vec<usize>,
}

impl Subscripts {
    fn count(&self) -> usize {
        self.rows.len().saturating_mul(self.columns.len())
    }

    /// Their places among the cells of a matrix with `width` columns.
    fn places(&self, width: usize) -> impl Iterator<Item = usize> {
        self.rows
            .iter()
            .flat_map(move |row| self.columns.iter().map(move |column| row * width + column))
    }
}

/// Computes as it parses, by recursive descent: a method for each level of precedence.
struct Parser<'a> {
    workspace: &'a Workspace,
    rest: &'a str,
    line: usize,
    depth: usize,
    /// What `end` means in the subscript being read.
    end: Option<usize>,
}

impl<'a> Parser<'a> {
    fn new(workspace: &'a Workspace, text: &'a str, line: usize) -> Self {
        Self {
            workspace,
            rest: text,
            line,
            depth: 0,
            end: None,
        }
    }

    /// Takes a symbol if it comes next, and says whether it did.
    fn take(&mut self, symbol: &str) -> bool {
        let Some(rest) = self.rest.trim_start().strip_prefix(symbol) else {
            return false;
        };
        self.rest = rest;
        true
    }

    fn take_any(&mut self, symbols: &[&'static str]) -> Option<&'static str> {
        symbols.iter().copied().find(|symbol| self.take(symbol))
    }

    fn expect(&mut self, symbol: &str) -> Result<(), EvalError> {
        if self.take(symbol) {
            Ok(())
        } else {
            Err(self.unexpected())
        }
    }

    fn unexpected(&self) -> EvalError {
        EvalError::Syntax(self.rest.trim().lines().next().unwrap_or_default().into())
    }

    fn whole(&mut self) -> Outcome {
        let value = self.range()?;
        if self.rest.trim().is_empty() {
            Ok(value)
        } else {
            Err(self.unexpected())
        }
    }

    fn range(&mut self) -> Outcome {
        let first = self.sum()?;
        if !self.take(":") {
            return Ok(first);
        }
        let (&[first], &[last]) = (&first.cells[..], &self.sum()?.cells[..]) else {
            return Err(EvalError::RangeOfMatrices);
        };
        let count = (last - first + 1.0) as usize;
        self.workspace.charge(count)?;
        Ok(Value::new(
            1,
            count,
            (0..count).map(|step| first + step as f64).collect(),
        ))
    }

    fn combine(&self, left: Value, right: Value, operation: fn(f64, f64) -> f64) -> Outcome {
        self.workspace
            .charge(left.cells.len().max(right.cells.len()))?;
        left.combine(right, operation)
    }

    fn map(&self, value: Value, function: Function) -> Outcome {
        self.workspace.charge(value.cells.len())?;
        Ok(value.map(function))
    }

    fn sum(&mut self) -> Outcome {
        let mut value = self.product()?;
        while let Some(operator) = self.take_any(&["+", "-"]) {
            let right = self.product()?;
            let operation = if operator == "+" { f64::add } else { f64::sub };
            value = self.combine(value, right, operation)?;
        }
        Ok(value)
    }

    fn product(&mut self) -> Outcome {
        let mut value = self.signed(Self::power)?;
        while let Some(operator) = self.take_any(&[".*", "./", "*", "/"]) {
            let right = self.signed(Self::power)?;
            value = match operator {
                "*" if !value.is_scalar() && !right.is_scalar() => Err(EvalError::MatrixProduct),
                "/" if !right.is_scalar() => Err(EvalError::MatrixProduct),
                "*" | ".*" => self.combine(value, right, f64::mul),
                _ => self.combine(value, right, f64::div),
            }?;
        }
        Ok(value)
    }

    /// What `operand` reads, with the signs before it.
    fn signed(&mut self, operand: fn(&mut Self) -> Outcome) -> Outcome {
        let mut is_negative = false;
        while let Some(sign) = self.take_any(&["-", "+"]) {
            is_negative ^= sign == "-";
        }
        let value = operand(self)?;
        if is_negative {
            self.map(value, |cell| -cell)
        } else {
            Ok(value)
        }
    }

    fn power(&mut self) -> Outcome {
        let mut value = self.primary()?;
        while self.take("'") || self.take(".'") {
            self.workspace.charge(value.cells.len())?;
            value = value.transposed();
        }
        while self.take(".^") || (value.is_scalar() && self.take("^")) {
            let exponent = self.signed(Self::primary)?;
            value = self.combine(value, exponent, libm::pow)?;
        }
        Ok(value)
    }

    fn primary(&mut self) -> Outcome {
        if self.depth >= limits::NESTING {
            return Err(EvalError::TooDeep);
        }
        self.depth += 1;
        let value = match self.take_any(&["(", "["]) {
            Some("(") => self.parenthesized(),
            Some(_) => self.literal(),
            None => self.word(),
        };
        self.depth -= 1;
        value
    }

    fn parenthesized(&mut self) -> Outcome {
        let value = self.range()?;
        self.expect(")")?;
        Ok(value)
    }

    /// A variable, a constant or a call.
    fn word(&mut self) -> Outcome {
        let (word, rest) = split_word(self.rest.trim_start());
        if !starts_as_number(word)
            && let Some(value) = self.workspace.get(word)
        {
            self.rest = rest;
            return self.variable(value);
        }
        if let Some(constant) = self.constant(word) {
            self.rest = rest;
            return Ok(Value::scalar(constant));
        }
        if rest.starts_with('(')
            && let Some(&(_, function)) = FUNCTIONS.iter().find(|(name, _)| *name == word)
        {
            self.rest = rest;
            let argument = self.primary()?;
            return self.map(argument, function);
        }
        if constructors::NAMES.contains(&word) && rest.trim_start().starts_with('(') {
            self.rest = rest;
            return self.construct(word);
        }
        Err(self.unexpected())
    }

    /// A variable's value, or the entries of it that subscripts pick.
    fn variable(&mut self, value: &Value) -> Outcome {
        if !self.rest.trim_start().starts_with('(') {
            self.workspace.charge(value.cells.len())?;
            return Ok(value.clone());
        }
        let picked = self.subscripts(value)?;
        let cells = picked
            .places(value.columns)
            .map(|at| value.cells[at])
            .collect();
        Ok(Value::new(picked.rows.len(), picked.columns.len(), cells))
    }

    fn constant(&self, word: &str) -> Option<f64> {
        match word {
            "pi" => Some(std::f64::consts::PI),
            "end" => self.end.map(|end| end as f64),
            "true" => Some(1.0),
            "false" => Some(0.0),
            _ => word.parse().ok(),
        }
    }

    /// Reads the arguments of a function that makes a matrix, and calls it.
    fn construct(&mut self, name: &str) -> Outcome {
        self.expect("(")?;
        let mut arguments = vec![self.range()?];
        while arguments.len() < constructors::MOST_ARGUMENTS && self.take(",") {
            arguments.push(self.range()?);
        }
        self.expect(")")?;
        let misfit = EvalError::Arguments(name.into());
        let Some(blueprint) = Blueprint::of(name, &arguments) else {
            return Err(misfit);
        };
        self.workspace.charge(blueprint.numbers())?;
        blueprint.build().ok_or(misfit)
    }

    /// Reads `(rows, columns)`.
    fn subscripts(&mut self, table: &Value) -> Result<Subscripts, EvalError> {
        self.expect("(")?;
        let rows = self.subscript(table.rows)?;
        self.expect(",")?;
        let columns = self.subscript(table.columns)?;
        self.expect(")")?;
        let picked = Subscripts { rows, columns };
        self.workspace.charge(picked.count())?;
        Ok(picked)
    }

    /// Reads which of `size` rows or columns are picked.
    fn subscript(&mut self, size: usize) -> Result<Vec<usize>, EvalError> {
        if self.take(":") {
            self.workspace.charge(size)?;
            return Ok((0..size).collect());
        }
        let outer = self.end.replace(size);
        let indices = self.range()?.cells;
        self.end = outer;
        indices
            .into_iter()
            .map(|index| place(index, size).ok_or(EvalError::Index(index)))
            .collect()
    }

    /// The rows up to the closing bracket. An entry may be an expression with no spaces outside
    /// parentheses.
    fn literal(&mut self) -> Outcome {
        let (body, rest) = self
            .rest
            .split_once(']')
            .ok_or(EvalError::UnclosedBracket)?;
        let mut table = Value::default();
        for line in body.split('\n') {
            for row in line.split(';') {
                self.push_row(row, &mut table)?;
            }
            self.line += 1 + line.matches(CONTINUATION).count();
        }
        // The closing bracket's line has not ended.
        self.line -= 1;
        self.rest = rest;
        Ok(table)
    }

    /// Adds a row of a literal to its table, unless it is empty.
    fn push_row(&self, row: &str, table: &mut Value) -> Result<(), EvalError> {
        let before = table.cells.len();
        for entry in entries(row) {
            match entry.parse() {
                Ok(number) => table.cells.push(number),
                Err(_) => table.cells.extend(self.entry(entry)?),
            }
            if table.cells.len() > LARGEST_VALUE {
                self.workspace.charge(table.cells.len())?;
            }
        }
        let width = table.cells.len() - before;
        self.workspace.charge(width)?;
        if width == 0 {
            return Ok(());
        }
        if table.rows > 0 && width != table.columns {
            return Err(EvalError::RaggedRow {
                found: width,
                above: table.columns,
            });
        }
        table.rows += 1;
        table.columns = width;
        table.lines.push(self.line);
        Ok(())
    }

    fn entry(&self, text: &str) -> Result<Vec<f64>, EvalError> {
        let mut parser = Parser {
            rest: text,
            ..*self
        };
        match parser.whole() {
            Ok(value) if value.rows <= 1 => Ok(value.cells),
            _ => {
                self.workspace.check_work()?;
                Err(EvalError::NotANumber(text.into()))
            }
        }
    }
}

fn starts_as_number(text: &str) -> bool {
    text.starts_with(|c: char| c.is_ascii_digit() || c == '.')
}

/// Splits off the name or the number that starts a text.
fn split_word(text: &str) -> (&str, &str) {
    for (at, character) in text.char_indices() {
        let continues = match character {
            // The sign of an exponent.
            '+' | '-' => starts_as_number(text) && text[..at].ends_with(['e', 'E']),
            // Unless it starts an operator, such as `.*`.
            '.' => !text[at + 1..].starts_with(['*', '/', '^', '\'']),
            _ => character.is_alphanumeric() || character == '_',
        };
        if !continues {
            return text.split_at(at);
        }
    }
    (text, "")
}

/// The entries in a row of a literal, which spaces and commas part outside parentheses.
fn entries(row: &str) -> impl Iterator<Item = &str> {
    let mut depth = 0;
    row.split(move |c: char| {
        depth += i32::from(c == '(') - i32::from(c == ')');
        depth <= 0 && (c.is_whitespace() || c == ',')
    })
    .filter(|entry| !entry.is_empty())
}
