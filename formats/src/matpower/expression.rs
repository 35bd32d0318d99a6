//! The arithmetic of MATLAB that case files use: literals, indexing, and element-wise operations.

use std::collections::HashMap;

use qdpj_core::limits;

use super::constructors::{self, Blueprint, place};
use super::script::TABLES;
use crate::text::quote;

/// The most numbers in one value, and that all of a file's expressions may compute.
const LARGEST: usize = limits::NUMBERS / 5;
const WORK: usize = 2 * limits::NUMBERS;
/// A variable's name and place take about the room and the time of this many numbers.
const VARIABLE: usize = 50;

type Function = fn(f64) -> f64;
type Outcome = Result<Value, String>;

/// A matrix, row after row.
#[derive(Clone, Debug, Default)]
pub(super) struct Value {
    pub rows: usize,
    pub columns: usize,
    pub cells: Vec<f64>,
    /// The file's line for each row of a literal.
    pub lines: Vec<usize>,
}

impl Value {
    pub fn scalar(value: f64) -> Self {
        Self::new(1, 1, vec![value])
    }

    pub fn new(rows: usize, columns: usize, cells: Vec<f64>) -> Self {
        Self {
            rows,
            columns,
            cells,
            lines: Vec::new(),
        }
    }

    pub fn is_true(&self) -> bool {
        !self.cells.is_empty() && !self.cells.contains(&0.0)
    }

    fn transposed(&self) -> Self {
        let cells = (0..self.cells.len())
            .map(|at| self.cells[at % self.rows * self.columns + at / self.rows]);
        Self::new(self.columns, self.rows, cells.collect())
    }

    fn map(mut self, change: impl Fn(f64) -> f64) -> Self {
        self.cells.iter_mut().for_each(|cell| *cell = change(*cell));
        self
    }

    fn combine(self, other: Self, operation: fn(f64, f64) -> f64) -> Outcome {
        match (&self.cells[..], &other.cells[..]) {
            (_, &[right]) => Ok(self.map(|left| operation(left, right))),
            (&[left], _) => Ok(other.map(|right| operation(left, right))),
            (left, right) if (self.rows, self.columns) == (other.rows, other.columns) => {
                Ok(Self::new(
                    self.rows,
                    self.columns,
                    left.iter()
                        .zip(right)
                        .map(|(&left, &right)| operation(left, right))
                        .collect(),
                ))
            }
            _ => Err("the sizes of its operands differ".into()),
        }
    }
}

/// The variables of a case file.
#[derive(Default)]
pub(super) struct Workspace {
    /// The structure that the file returns.
    pub case_name: String,
    variables: HashMap<String, Value>,
    work: std::cell::Cell<usize>,
}

impl Workspace {
    /// The field of the case that a name stands for: `if.map` for `mpc.if.map`.
    pub fn field_of<'a>(&self, name: &'a str) -> Option<&'a str> {
        let (owner, field) = name.split_once('.')?;
        (owner == self.case_name || owner == "mpc").then_some(field)
    }

    /// A table goes by its bare name, as in format version 1. Any other field keeps its dot, so
    /// that a variable `l` is not `mpc.l`.
    pub fn key<'a>(&self, name: &'a str) -> &'a str {
        match self.field_of(name) {
            Some(table) if TABLES.contains(&table) => table,
            Some(field) => &name[name.len() - field.len() - 1..],
            None => name,
        }
    }

    pub fn get(&self, name: &str) -> Option<&Value> {
        self.variables.get(self.key(name))
    }

    pub fn set(&mut self, name: &str, value: Option<Value>) {
        self.work.set(self.work.get().saturating_add(VARIABLE));
        let key = self.key(name).to_string();
        match value {
            Some(value) => self.variables.insert(key, value),
            None => self.variables.remove(&key),
        };
    }

    /// An error comes with its line.
    pub fn evaluate(&self, text: &str, line: usize) -> Result<Value, (usize, String)> {
        let mut parser = Parser {
            workspace: self,
            rest: text,
            line,
            depth: 0,
            end: None,
        };
        parser.whole().map_err(|reason| (parser.line, reason))
    }

    /// The variable `name`, with `value` in the entries that `subscripts` pick.
    pub fn with_entries(&self, name: &str, subscripts: &str, value: &Value) -> Outcome {
        let table = self
            .get(name)
            .ok_or("it changes a variable that is not set")?;
        self.charge(table.cells.len())?;
        let mut table = table.clone();
        let mut parser = Parser {
            workspace: self,
            rest: subscripts,
            line: 0,
            depth: 0,
            end: None,
        };
        let (rows, columns) = parser.subscripts(&table)?;
        if !parser.rest.trim().is_empty()
            || (value.cells.len() != 1 && value.cells.len() != rows.len() * columns.len())
        {
            return Err("its two sides differ in size".into());
        }
        let places = rows
            .iter()
            .flat_map(|row| columns.iter().map(move |column| (row, column)));
        places
            .zip(value.cells.iter().cycle())
            .for_each(|((row, column), &cell)| table.cells[row * table.columns + column] = cell);
        Ok(table)
    }

    /// Every pass over a value is charged before it is made.
    fn charge(&self, numbers: usize) -> Result<(), String> {
        self.work.set(if numbers > LARGEST {
            usize::MAX
        } else {
            self.work.get().saturating_add(numbers)
        });
        self.excess().map_or(Ok(()), Err)
    }

    /// The limit that the file has passed, once it has.
    pub fn excess(&self) -> Option<String> {
        (self.work.get() > WORK).then(|| {
            format!(
                "the file computes more than the limit of {LARGEST} numbers at once, or {WORK} in \
                 all"
            )
        })
    }
}

struct Parser<'a> {
    workspace: &'a Workspace,
    rest: &'a str,
    line: usize,
    depth: usize,
    /// What `end` means in the subscript being read.
    end: Option<usize>,
}

impl Parser<'_> {
    fn take(&mut self, symbol: &str) -> bool {
        self.rest
            .trim_start()
            .strip_prefix(symbol)
            .map(|rest| self.rest = rest)
            .is_some()
    }

    fn expect(&mut self, symbol: &str) -> Result<(), String> {
        if self.take(symbol) {
            Ok(())
        } else {
            Err(self.unexpected())
        }
    }

    fn unexpected(&self) -> String {
        format!(
            "{} is not understood",
            quote(self.rest.trim().lines().next().unwrap_or_default())
        )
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
            return Err("a range needs single numbers".into());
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
        while let Some(operator) = ["+", "-"].into_iter().find(|operator| self.take(operator)) {
            let right = self.product()?;
            value = self.combine(
                value,
                right,
                if operator == "+" {
                    |a, b| a + b
                } else {
                    |a, b| a - b
                },
            )?;
        }
        Ok(value)
    }

    fn product(&mut self) -> Outcome {
        let mut value = self.signed(Self::power)?;
        while let Some(operator) = [".*", "./", "*", "/"]
            .into_iter()
            .find(|operator| self.take(operator))
        {
            let right = self.signed(Self::power)?;
            if right.cells.len() != 1
                && (operator == "/" || (operator == "*" && value.cells.len() != 1))
            {
                return Err("products of matrices are not supported".into());
            }
            value = self.combine(
                value,
                right,
                if operator.ends_with('*') {
                    |a, b| a * b
                } else {
                    |a, b| a / b
                },
            )?;
        }
        Ok(value)
    }

    /// What `operand` reads, with the signs before it.
    fn signed(&mut self, operand: fn(&mut Self) -> Outcome) -> Outcome {
        let mut is_negative = false;
        while let Some(sign) = ["-", "+"].into_iter().find(|sign| self.take(sign)) {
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
        while self.take(".^") || (value.cells.len() == 1 && self.take("^")) {
            let exponent = self.signed(Self::primary)?;
            value = self.combine(value, exponent, libm::pow)?;
        }
        Ok(value)
    }

    fn primary(&mut self) -> Outcome {
        if self.depth >= limits::NESTING {
            return Err(format!(
                "it nests deeper than the limit of {} levels",
                limits::NESTING
            ));
        }
        self.depth += 1;
        let value = match () {
            _ if self.take("(") => self
                .range()
                .and_then(|value| self.expect(")").map(|()| value)),
            _ if self.take("[") => self.literal(),
            _ => self.word(),
        };
        self.depth -= 1;
        value
    }

    fn word(&mut self) -> Outcome {
        let text = self.rest.trim_start();
        let is_number = text.starts_with(|c: char| c.is_ascii_digit() || c == '.');
        let continues = |(at, c): &(usize, char)| match c {
            '+' | '-' => is_number && text[..*at].ends_with(['e', 'E']),
            '.' => !text[at + 1..].starts_with(['*', '/', '^', '\'']),
            _ => c.is_alphanumeric() || *c == '_',
        };
        let (word, rest) = text.split_at(
            text.char_indices()
                .find(|character| !continues(character))
                .map_or(text.len(), |(at, _)| at),
        );
        if let (Some(table), false) = (self.workspace.get(word), is_number) {
            self.rest = rest;
            if !rest.trim_start().starts_with('(') {
                self.workspace.charge(table.cells.len())?;
                return Ok(table.clone());
            }
            let (rows, columns) = self.subscripts(table)?;
            let cells = rows.iter().flat_map(|row| {
                columns
                    .iter()
                    .map(move |column| table.cells[row * table.columns + column])
            });
            return Ok(Value::new(rows.len(), columns.len(), cells.collect()));
        }
        let constant = match word {
            "pi" => Some(std::f64::consts::PI),
            "end" => self.end.map(|end| end as f64),
            "true" | "false" => Some(f64::from(u8::from(word == "true"))),
            _ => word.parse().ok(),
        };
        let functions: [(&str, Function); 8] = [
            ("sqrt", libm::sqrt),
            ("abs", libm::fabs),
            ("sin", libm::sin),
            ("cos", libm::cos),
            ("tan", libm::tan),
            ("asin", libm::asin),
            ("acos", libm::acos),
            ("atan", libm::atan),
        ];
        match (
            constant,
            functions.iter().find(|function| function.0 == word),
        ) {
            (Some(constant), _) => {
                self.rest = rest;
                Ok(Value::scalar(constant))
            }
            (_, Some(function)) if rest.starts_with('(') => {
                self.rest = rest;
                self.primary()
                    .and_then(|argument| self.map(argument, function.1))
            }
            _ if constructors::NAMES.contains(&word) && rest.trim_start().starts_with('(') => {
                self.rest = rest;
                self.construct(word)
            }
            _ => Err(self.unexpected()),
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
        let misfit = || format!("the arguments of `{name}` do not fit");
        let blueprint = Blueprint::of(name, &arguments).ok_or_else(misfit)?;
        self.workspace.charge(blueprint.numbers())?;
        blueprint.build().ok_or_else(misfit)
    }

    /// `(rows, columns)`, counted from zero.
    fn subscripts(&mut self, table: &Value) -> Result<(Vec<usize>, Vec<usize>), String> {
        let mut subscript = |before: &str, size: usize| -> Result<Vec<usize>, String> {
            self.expect(before)?;
            if self.take(":") {
                return self.workspace.charge(size).map(|()| (0..size).collect());
            }
            let outer = self.end.replace(size);
            let places = self.range()?.cells;
            self.end = outer;
            places
                .into_iter()
                .map(|index| {
                    place(index, size)
                        .ok_or_else(|| format!("the index {index} lies outside the table"))
                })
                .collect()
        };
        let picked = (subscript("(", table.rows)?, subscript(",", table.columns)?);
        self.expect(")")?;
        self.workspace
            .charge(picked.0.len().saturating_mul(picked.1.len()))?;
        Ok(picked)
    }

    /// The rows up to the closing bracket. An entry may be an expression with no spaces outside
    /// parentheses.
    fn literal(&mut self) -> Outcome {
        let (body, rest) = self.rest.split_once(']').ok_or("a bracket is not closed")?;
        let mut table = Value::default();
        for line in body.split('\n') {
            for row in line.split(';') {
                let before = table.cells.len();
                for entry in entries(row) {
                    match entry.parse() {
                        Ok(number) => table.cells.push(number),
                        Err(_) => table.cells.extend(self.entry(entry)?),
                    }
                    if table.cells.len() > LARGEST {
                        self.workspace.charge(table.cells.len())?;
                    }
                }
                let width = table.cells.len() - before;
                self.workspace.charge(width)?;
                if width > 0 && table.rows > 0 && width != table.columns {
                    return Err(format!(
                        "this row has {width} numbers where those above have {}",
                        table.columns
                    ));
                }
                if width > 0 {
                    (table.rows, table.columns) = (table.rows + 1, width);
                    table.lines.push(self.line);
                }
            }
            self.line += 1 + line.matches('\x0b').count();
        }
        (self.rest, self.line) = (rest, self.line - 1);
        Ok(table)
    }

    fn entry(&self, text: &str) -> Result<Vec<f64>, String> {
        match (Parser {
            rest: text,
            ..*self
        })
        .whole()
        {
            Ok(Value {
                rows: ..=1, cells, ..
            }) => Ok(cells),
            _ => Err(self
                .workspace
                .excess()
                .unwrap_or_else(|| format!("{} is not a number", quote(text)))),
        }
    }
}

fn entries(row: &str) -> impl Iterator<Item = &str> {
    let mut depth = 0;
    let is_separator = move |c: char| {
        depth += i32::from(c == '(') - i32::from(c == ')');
        depth <= 0 && (c.is_whitespace() || c == ',')
    };
    row.split(is_separator).filter(|entry| !entry.is_empty())
}
