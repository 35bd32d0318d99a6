//! The variables of a case file, and the work that it has taken to compute them.

use std::cell::Cell;
use std::collections::HashMap;

use super::error::{EvalError, LARGEST_VALUE, MOST_WORK};
use super::value::Value;

/// The variables that the problem is made from.
pub const TABLES: [&str; 5] = ["baseMVA", "bus", "gen", "branch", "gencost"];

/// Storing a variable takes about as much memory and time as this many numbers.
const WORK_PER_VARIABLE: usize = 50;

/// The variables of a case file.
#[derive(Default)]
pub(super) struct Workspace {
    /// The name of the structure that the file returns, which is usually `mpc`.
    pub case_name: String,
    variables: HashMap<String, Value>,
    /// The count of numbers that have been computed so far.
    work: Cell<usize>,
}

impl Workspace {
    /// The field of the case that a name stands for: `if.map` for `mpc.if.map`.
    pub fn field_of<'a>(&self, name: &'a str) -> Option<&'a str> {
        let (owner, field) = name.split_once('.')?;
        (owner == self.case_name || owner == "mpc").then_some(field)
    }

    /// The key under which a name is stored. A table goes by its bare name, as in format version 1.
    /// Any other field keeps its dot, so that a variable `l` is not `mpc.l`.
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
        // This cannot fail. The script checks the total after each statement.
        self.work
            .set(self.work.get().saturating_add(WORK_PER_VARIABLE));
        let key = self.key(name).to_string();
        match value {
            Some(value) => self.variables.insert(key, value),
            None => self.variables.remove(&key),
        };
    }

    /// Counts a pass over this many numbers, and fails if the file has passed a limit. Callers
    /// charge before they allocate, so that a small file cannot exhaust time or memory.
    pub fn charge(&self, numbers: usize) -> Result<(), EvalError> {
        // One value that is too large uses up all the work, so that the error cannot be ignored.
        self.work.set(if numbers > LARGEST_VALUE {
            usize::MAX
        } else {
            self.work.get().saturating_add(numbers)
        });
        self.check_work()
    }

    /// Fails if a value that is built piece by piece has grown too large.
    pub fn check_size(&self, numbers: usize) -> Result<(), EvalError> {
        self.charge(if numbers > LARGEST_VALUE { numbers } else { 0 })
    }

    /// Fails from the moment that the file has passed a limit.
    pub fn check_work(&self) -> Result<(), EvalError> {
        if self.work.get() > MOST_WORK {
            return Err(EvalError::TooMuchWork);
        }
        Ok(())
    }
}
