//! The arithmetic of MATLAB that case files use: literals, indexing, comparisons and
//! element-wise operations.

use std::ops::{Add, Div, Mul, Sub};

use qdpj_core::limits;

use super::constructors::{self, Blueprint};
use super::error::{EvalError, LineError};
use super::indexing::{Subscript, Subscripts};
use super::statements::CONTINUATION;
use super::value::Value;
use super::workspace::Workspace;
use super::{functions, literal};

type Outcome = Result<Value, EvalError>;
type Test = fn(f64, f64) -> bool;

/// They are tried in order, so `<=` must come before `<`. Octave also spells `~` as `!`.
const COMPARISONS: [(&str, Test); 7] = [
    ("==", |a, b| a == b),
    ("~=", |a, b| a != b),
    ("!=", |a, b| a != b),
    ("<=", |a, b| a <= b),
    (">=", |a, b| a >= b),
    ("<", |a, b| a < b),
    (">", |a, b| a > b),
];
/// The logical operators, from the lowest precedence to the highest.
const CONNECTIVES: [(&str, Test); 4] = [
    ("||", |a, b| a != 0.0 || b != 0.0),
    ("&&", |a, b| a != 0.0 && b != 0.0),
    ("|", |a, b| a != 0.0 || b != 0.0),
    ("&", |a, b| a != 0.0 && b != 0.0),
];
/// MATLAB lets a range include its end within rounding, as in `0:0.1:0.3`. This is the share of a
/// step that is allowed for that.
const RANGE_SLACK: f64 = 1e-10;

/// The value of an expression that starts in `line`.
pub(super) fn evaluate(workspace: &Workspace, text: &str, line: usize) -> Result<Value, LineError> {
    let mut parser = Parser::new(workspace, text, line);
    parser.whole().map_err(|error| error.in_line(parser.line))
}

/// The variable `name`, with `value` in the entries that `subscripts` pick. With no value, those
/// entries are deleted.
pub(super) fn with_entries(
    workspace: &Workspace,
    name: &str,
    subscripts: &str,
    value: Option<&Value>,
) -> Outcome {
    let table = workspace.get(name).ok_or(EvalError::Unset)?;
    let mut parser = Parser::new(workspace, subscripts, 0);
    let subscripts = parser.subscripts(table)?;
    if !parser.rest.trim().is_empty() {
        return Err(parser.unexpected());
    }
    match value {
        Some(value) => subscripts.set(table, value, workspace),
        None => subscripts.delete(table, workspace),
    }
}

/// Evaluates as it parses, by recursive descent, with a method for each precedence.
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
        let value = self.expression()?;
        if self.rest.trim().is_empty() {
            Ok(value)
        } else {
            Err(self.unexpected())
        }
    }

    fn expression(&mut self) -> Outcome {
        self.connected(&CONNECTIVES)
    }

    /// Reads operands that the first of the `connectives` joins. Each operand may hold the others.
    fn connected(&mut self, connectives: &[(&str, Test)]) -> Outcome {
        let Some((&(symbol, test), tighter)) = connectives.split_first() else {
            return self.comparison();
        };
        let is_short_circuit = symbol.len() == 2;
        let mut value = self.connected(tighter)?;
        // `|` must not take the first half of `||`.
        while !self.rest.trim_start().starts_with(&symbol.repeat(2)) && self.take(symbol) {
            let mut right = self.connected(tighter)?;
            if is_short_circuit {
                [value, right] = [value, right].map(|side| Value::truth(side.is_true()));
            }
            value = self.test(value, right, test)?;
        }
        Ok(value)
    }

    fn comparison(&mut self) -> Outcome {
        let mut value = self.range()?;
        while let Some(&(_, test)) = COMPARISONS.iter().find(|(symbol, _)| self.take(symbol)) {
            let right = self.range()?;
            value = self.test(value, right, test)?;
        }
        Ok(value)
    }

    fn range(&mut self) -> Outcome {
        let first = self.sum()?;
        if !self.take(":") {
            return Ok(first);
        }
        let mut step = Value::scalar(1.0);
        let mut last = self.sum()?;
        if self.take(":") {
            // In `a:b:c` the middle number is the step.
            step = std::mem::replace(&mut last, self.sum()?);
        }
        let (&[first], &[step], &[last]) = (&first.cells[..], &step.cells[..], &last.cells[..])
        else {
            return Err(EvalError::RangeOfMatrices);
        };
        // The cast makes a negative count zero, which is an empty range.
        let count = ((last - first) / step + 1.0 + RANGE_SLACK) as usize;
        self.workspace.charge(count)?;
        let cells = (0..count).map(|steps| first + steps as f64 * step);
        Ok(Value::new(1, count, cells.collect()))
    }

    fn combine(&self, left: Value, right: Value, operation: impl Fn(f64, f64) -> f64) -> Outcome {
        self.workspace
            .charge(left.cells.len().max(right.cells.len()))?;
        left.combine(right, operation)
    }

    fn test(&self, left: Value, right: Value, test: Test) -> Outcome {
        Ok(self
            .combine(left, right, |a, b| test(a, b).into())?
            .logical())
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
        // Signs bind more loosely than powers, so −2^2 is −4.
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

    /// Reads an `operand`, with the signs and negations before it.
    fn signed(&mut self, operand: fn(&mut Self) -> Outcome) -> Outcome {
        let mut prefixes = Vec::new();
        while let Some(prefix) = self.take_any(&["-", "+", "~", "!"]) {
            prefixes.push(prefix);
        }
        let mut value = operand(self)?;
        // The prefix that is nearest to the operand applies first.
        for prefix in prefixes.into_iter().rev() {
            self.workspace.charge(value.cells.len())?;
            value = match prefix {
                "-" => value.map(|cell| -cell),
                // A plus sign turns a logical value into numbers.
                "+" => value.map(|cell| cell),
                _ => value.map(|cell| (cell == 0.0).into()).logical(),
            };
        }
        Ok(value)
    }

    fn power(&mut self) -> Outcome {
        let mut value = self.primary()?;
        while self.take("'") || self.take(".'") {
            self.workspace.charge(value.cells.len())?;
            value = value.transposed();
        }
        // Powers go from left to right, as in MATLAB, and an exponent may have a sign, as in 10^-3.
        // On a matrix, `^` would be a matrix power, so it is left unread and is refused.
        while self.take(".^") || (value.is_scalar() && self.take("^")) {
            let exponent = self.signed(Self::primary)?;
            value = self.combine(value, exponent, libm::pow)?;
        }
        Ok(value)
    }

    fn primary(&mut self) -> Outcome {
        // Every recursion passes through here, so this bounds the stack.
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
        let value = self.expression()?;
        self.expect(")")?;
        Ok(value)
    }

    /// A variable, a constant or a call.
    fn word(&mut self) -> Outcome {
        let (word, rest) = split_word(self.rest.trim_start());
        // As in MATLAB, a variable hides a constant or a function of the same name.
        if !starts_as_number(word)
            && let Some(value) = self.workspace.get(word)
        {
            self.rest = rest;
            return self.variable(value);
        }
        if let Some(constant) = self.constant(word) {
            self.rest = rest;
            return Ok(constant);
        }
        let is_function = functions::exists(word) || constructors::NAMES.contains(&word);
        if is_function && rest.trim_start().starts_with('(') {
            self.rest = rest;
            return self.call(word);
        }
        Err(self.unexpected())
    }

    /// A variable's value, or the entries of it that subscripts pick.
    fn variable(&mut self, value: &Value) -> Outcome {
        if !self.rest.trim_start().starts_with('(') {
            self.workspace.charge(value.cells.len())?;
            return Ok(value.clone());
        }
        self.subscripts(value)?.pick(value, self.workspace)
    }

    fn constant(&self, word: &str) -> Option<Value> {
        match word {
            "pi" => Some(Value::scalar(std::f64::consts::PI)),
            "end" => self.end.map(|end| Value::scalar(end as f64)),
            "true" | "false" => Some(Value::truth(word == "true")),
            // Rust's parser also reads `Inf` and `NaN`.
            _ => word.parse().ok().map(Value::scalar),
        }
    }

    /// Reads the arguments of a function, and calls it.
    fn call(&mut self, name: &str) -> Outcome {
        self.expect("(")?;
        let mut arguments = vec![self.expression()?];
        while arguments.len() < constructors::MOST_ARGUMENTS && self.take(",") {
            arguments.push(self.expression()?);
        }
        self.expect(")")?;
        let result = match Blueprint::of(name, &arguments) {
            Some(blueprint) => {
                self.workspace.charge(blueprint.numbers())?;
                blueprint.build()
            }
            // None of these functions returns more numbers than it takes, so the charge can wait.
            None => functions::call(name, &arguments),
        };
        let result = result.ok_or_else(|| EvalError::Arguments(name.into()))?;
        self.workspace.charge(result.cells.len())?;
        Ok(result)
    }

    /// Reads `(rows, columns)` or `(entries)`.
    fn subscripts(&mut self, table: &Value) -> Result<Subscripts, EvalError> {
        self.expect("(")?;
        // The second subscript is looked for first, since it decides what `end` means in the first.
        let subscripts = if literal::has_second_argument(self.rest) {
            let rows = self.subscript(table.rows)?;
            self.expect(",")?;
            Subscripts::Two(rows, self.subscript(table.columns)?)
        } else {
            Subscripts::One(self.subscript(table.cells.len())?)
        };
        self.expect(")")?;
        Ok(subscripts)
    }

    /// Reads a subscript in which `end` stands for `size`.
    fn subscript(&mut self, size: usize) -> Result<Subscript, EvalError> {
        if self.take(":") {
            return Ok(Subscript::All);
        }
        // Subscripts nest, as in `a(b(end), end)`, so the outer meaning is restored afterwards.
        let outer = self.end.replace(size);
        let value = self.expression()?;
        self.end = outer;
        Ok(Subscript::Given(value))
    }

    /// The rows up to the closing bracket.
    fn literal(&mut self) -> Outcome {
        let (body, rest) = literal::split_body(self.rest).ok_or(EvalError::UnclosedBracket)?;
        let mut table = Value::default();
        for row in literal::rows(body) {
            table.join_below(self.row(row)?, self.line)?;
            self.workspace.check_size(table.cells.len())?;
            // The line advances row by row, so that an error names the row's own line.
            self.line += row.matches(['\n', CONTINUATION]).count();
        }
        self.rest = rest;
        Ok(table)
    }

    fn row(&self, text: &str) -> Outcome {
        let mut row = Value::default();
        for entry in literal::entries(text) {
            // Nearly all entries are plain numbers, which need no parser of their own.
            let value = match entry.parse() {
                Ok(number) => Value::scalar(number),
                Err(_) => self.entry(entry)?,
            };
            // Joining to a matrix of several rows copies all of it, which is work too.
            let copied = if row.rows > 1 { row.cells.len() } else { 0 };
            self.workspace.charge(copied + value.cells.len())?;
            row.join_right(value)?;
            self.workspace.check_size(row.cells.len())?;
        }
        Ok(row)
    }

    fn entry(&self, text: &str) -> Outcome {
        // The new parser inherits the depth, so the limit on nesting holds through literals too.
        let mut parser = Parser {
            rest: text,
            ..*self
        };
        parser.whole().map_err(|error| match error {
            EvalError::Syntax(_) => EvalError::NotANumber(text.into()),
            other => other,
        })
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
            // A dot belongs to the word, unless it starts an operator such as `.*`.
            '.' => !text[at + 1..].starts_with(['*', '/', '^', '\'']),
            _ => character.is_alphanumeric() || character == '_',
        };
        if !continues {
            return text.split_at(at);
        }
    }
    (text, "")
}
