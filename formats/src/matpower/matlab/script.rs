//! Runs the statements of a case file. A statement that could change a table is applied or refused.

use std::collections::BTreeMap;
use std::ops::ControlFlow;

use qdpj_core::limits;

use super::error::{EvalError, LineError};
use super::expression::{evaluate, with_entries};
use super::statements::{self, Statement};
use super::value::Value;
use super::workspace::{TABLES, Workspace};
use crate::text::{InputError, Source, quote};

/// The names of columns, each with its number.
type Columns = &'static [(&'static str, u8)];

/// What MATPOWER's `idx_*` functions return, in order.
#[rustfmt::skip]
const INDEX_FUNCTIONS: [(&str, Columns); 4] = [
    ("idx_bus", &[
        ("PQ", 1), ("PV", 2), ("REF", 3), ("NONE", 4), ("BUS_I", 1), ("BUS_TYPE", 2), ("PD", 3),
        ("QD", 4), ("GS", 5), ("BS", 6), ("BUS_AREA", 7), ("VM", 8), ("VA", 9), ("BASE_KV", 10),
        ("ZONE", 11), ("VMAX", 12), ("VMIN", 13), ("LAM_P", 14), ("LAM_Q", 15), ("MU_VMAX", 16),
        ("MU_VMIN", 17),
    ]),
    ("idx_brch", &[
        ("F_BUS", 1), ("T_BUS", 2), ("BR_R", 3), ("BR_X", 4), ("BR_B", 5), ("RATE_A", 6),
        ("RATE_B", 7), ("RATE_C", 8), ("TAP", 9), ("SHIFT", 10), ("BR_STATUS", 11), ("PF", 14),
        ("QF", 15), ("PT", 16), ("QT", 17), ("MU_SF", 18), ("MU_ST", 19), ("ANGMIN", 12),
        ("ANGMAX", 13), ("MU_ANGMIN", 20), ("MU_ANGMAX", 21),
    ]),
    ("idx_gen", &[
        ("GEN_BUS", 1), ("PG", 2), ("QG", 3), ("QMAX", 4), ("QMIN", 5), ("VG", 6), ("MBASE", 7),
        ("GEN_STATUS", 8), ("PMAX", 9), ("PMIN", 10), ("MU_PMAX", 22), ("MU_PMIN", 23),
        ("MU_QMAX", 24), ("MU_QMIN", 25), ("PC1", 11), ("PC2", 12), ("QC1MIN", 13), ("QC1MAX", 14),
        ("QC2MIN", 15), ("QC2MAX", 16), ("RAMP_AGC", 17), ("RAMP_10", 18), ("RAMP_30", 19),
        ("RAMP_Q", 20), ("APF", 21),
    ]),
    ("idx_cost", &[
        ("PW_LINEAR", 1), ("POLYNOMIAL", 2), ("MODEL", 1), ("STARTUP", 2), ("SHUTDOWN", 3),
        ("NCOST", 4), ("COST", 5),
    ]),
];

#[rustfmt::skip]
const BLOCK_STARTS: [&str; 8] =
    ["if", "for", "parfor", "while", "switch", "try", "do", "unwind_protect"];
/// All but the first are Octave's.
#[rustfmt::skip]
const BLOCK_ENDS: [&str; 10] = [
    "end", "endif", "endfunction", "endfor", "endparfor", "endwhile", "endswitch",
    "end_try_catch", "until", "end_unwind_protect",
];

/// Functions that only print, and whose calls are skipped.
const PRINTING: [&str; 5] = ["disp", "display", "fprintf", "printf", "warning"];

/// What a case file leaves behind.
#[derive(Default)]
pub struct Script {
    workspace: Workspace,
    /// The open blocks, each with the number of the statement that opened it.
    blocks: Vec<(usize, Branch)>,
    /// Each field that was set, by its name after `mpc.`.
    pub fields: BTreeMap<String, Field>,
    /// The `toggle_*` functions that were last called with 'on', each with its line.
    pub extensions: BTreeMap<String, usize>,
}

/// The state of an open block.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Branch {
    /// No condition has held yet.
    Seeking,
    /// The present branch is being run.
    Running,
    /// An earlier branch has run, or the whole block lies in a branch that does not run.
    Passed,
}

/// The last assignment to a field.
pub struct Field {
    pub line: usize,
    pub content: Content,
}

pub enum Content {
    /// A matrix, which [`Script::field`] returns.
    Numbers,
    /// A string, or a cell array.
    Text(String),
    /// A value that could not be computed, with the reason.
    Unknown(EvalError),
}

impl Script {
    /// The numbers of a field or a table.
    pub fn field(&self, name: &str) -> Option<&Value> {
        self.workspace.get(&format!("mpc.{name}"))
    }

    /// Runs the statement with this `number`, counted from zero.
    fn execute(
        &mut self,
        statement: &Statement,
        number: usize,
    ) -> Result<ControlFlow<()>, LineError> {
        let line = statement.line;
        let after_keyword = statement.text.trim_start_matches(is_in_name);
        let keyword = &statement.text[..statement.text.len() - after_keyword.len()];
        let is_running = self.blocks.iter().all(|block| block.1 == Branch::Running);
        match keyword {
            "function" if number == 0 => {
                let returned = after_keyword.split('=').next().unwrap_or_default();
                self.workspace.case_name = returned.trim().into();
            }
            // A skipped block is only tracked to find its `end`. A loop that would run falls
            // through to `assign`, which refuses it.
            _ if !is_running && BLOCK_STARTS.contains(&keyword) => {
                self.blocks.push((number, Branch::Passed));
            }
            "if" => {
                self.blocks.push((number, Branch::Seeking));
                self.next_branch(after_keyword, line)?;
            }
            "elseif" => self.next_branch(after_keyword, line)?,
            "else" => self.next_branch("true", line)?,
            _ if BLOCK_ENDS.contains(&keyword) => drop(self.blocks.pop()),
            _ if !is_running => {}
            "return" => return Ok(ControlFlow::Break(())),
            "define_constants" => self.define_constants(),
            _ if PRINTING.contains(&keyword) && split_assignment(&statement.text).is_none() => {}
            _ => self.assign(statement)?,
        }
        if self.blocks.len() > limits::NESTING {
            return Err(EvalError::TooDeep.in_line(line));
        }
        // Even a variable that no table needs may not go beyond the limits.
        self.workspace
            .check_work()
            .map_err(|error| error.in_line(line))?;
        Ok(ControlFlow::Continue(()))
    }

    /// Enters the next branch of the innermost block, if it is the first whose condition holds.
    fn next_branch(&mut self, condition: &str, line: usize) -> Result<(), LineError> {
        let Some((_, branch)) = self.blocks.last_mut() else {
            return Err(EvalError::NoIf.in_line(line));
        };
        // A condition is evaluated only while a branch is sought, so a skipped one cannot fail.
        *branch = match branch {
            Branch::Seeking if evaluate(&self.workspace, condition, line)?.is_true() => {
                Branch::Running
            }
            Branch::Seeking => Branch::Seeking,
            _ => Branch::Passed,
        };
        Ok(())
    }

    fn define_constants(&mut self) {
        for &(name, column) in INDEX_FUNCTIONS.iter().flat_map(|&(_, columns)| columns) {
            self.workspace.set(name, Some(Value::scalar(column.into())));
        }
    }

    fn assign(&mut self, statement: &Statement) -> Result<(), LineError> {
        let unsupported = EvalError::NoAssignment.in_line(statement.line);
        let Some((target, value)) = split_assignment(&statement.text) else {
            return Err(unsupported);
        };
        if let Some(names) = target.trim().strip_prefix('[') {
            return self.name_columns(names, value).ok_or(unsupported);
        }
        if let Some((function, _)) = value.trim().split_once('(')
            && function.starts_with("toggle_")
        {
            return self.toggle(function.trim(), statement).ok_or(unsupported);
        }
        // Braces are split off too, so that the variable which they index is found by its name.
        let (name, subscripts) = target.split_at(target.find(['(', '{']).unwrap_or(target.len()));
        if !self.can_assign(name.trim()) {
            return Err(unsupported);
        }
        self.set_variable(name.trim(), subscripts.trim(), value, statement)
    }

    /// Runs `[names] = idx_bus` and the like. Returns None for a call of any other function.
    fn name_columns(&mut self, names: &str, call: &str) -> Option<()> {
        let function = call.trim().trim_end_matches("()");
        let &(_, columns) = INDEX_FUNCTIONS.iter().find(|(name, _)| *name == function)?;
        let names = names
            .split(|c: char| c.is_whitespace() || ",]".contains(c))
            .filter(|name| !name.is_empty());
        for (name, &(_, column)) in names.zip(columns) {
            self.workspace.set(name, Some(Value::scalar(column.into())));
        }
        Some(())
    }

    /// Runs `mpc = toggle_x(mpc, 'on')`. Returns None unless the string is 'on' or 'off'.
    fn toggle(&mut self, function: &str, statement: &Statement) -> Option<()> {
        match statement.quoted.to_lowercase().as_str() {
            "on" => self.extensions.insert(function.into(), statement.line),
            "off" => self.extensions.remove(function),
            _ => return None,
        };
        Some(())
    }

    /// Whether a name is that of a variable or a field, and not of the whole case.
    fn can_assign(&self, name: &str) -> bool {
        let replaces_case =
            name == self.workspace.case_name || (name == "mpc" && !self.fields.is_empty());
        let is_plain = name.chars().all(|c| is_in_name(c) || c == '.') && !name.ends_with('.');
        !name.is_empty() && is_plain && !replaces_case
    }

    /// Assigns to a variable or field. It is an error if one of the `TABLES` cannot be computed.
    /// Any other variable then becomes unset, which is an error only if a table later needs it.
    fn set_variable(
        &mut self,
        name: &str,
        subscripts: &str,
        expression: &str,
        statement: &Statement,
    ) -> Result<(), LineError> {
        let line = statement.line;
        let mut outcome = evaluate(&self.workspace, expression, line);
        if let Ok(value) = &outcome
            && !subscripts.is_empty()
        {
            // Only a literal `[]` deletes. An empty value from a variable or a call does not.
            let is_deletion = expression.split_whitespace().collect::<String>() == "[]";
            outcome = with_entries(
                &self.workspace,
                name,
                subscripts,
                (!is_deletion).then_some(value),
            )
            .map(|table| table.with_new_rows_from(line))
            .map_err(|error| error.in_line(line));
        }
        let is_text = expression.trim_start().starts_with(['\'', '"', '{']);
        let (content, value) = match outcome {
            Ok(value) => (Content::Numbers, Some(value)),
            Err(error) if TABLES.contains(&self.workspace.key(name)) => return Err(error),
            // Names, fuels and the like do no harm, unless a table is later computed from them.
            Err(_) if is_text => (Content::Text(statement.quoted.clone()), None),
            Err(error) => (Content::Unknown(error.reason), None),
        };
        if let Some(field) = self.workspace.field_of(name) {
            self.fields.insert(field.into(), Field { line, content });
        }
        // A failed assignment removes the old value, which a table must not go on to use.
        self.workspace.set(name, value);
        Ok(())
    }
}

/// Runs a case file to its end, or to its `return`.
pub fn run(source: &Source) -> Result<Script, InputError> {
    let mut script = Script::default();
    let statements = statements::split(source)?;
    for (number, statement) in statements.iter().enumerate() {
        match script.execute(statement, number) {
            Ok(ControlFlow::Continue(())) => {}
            Ok(ControlFlow::Break(())) => return Ok(script),
            Err(error) => return Err(refusal(source, statement, error)),
        }
    }
    match script.blocks.last() {
        Some(&(number, _)) => {
            let opener = &statements[number];
            Err(refusal(
                source,
                opener,
                EvalError::NoEnd.in_line(opener.line),
            ))
        }
        None => Ok(script),
    }
}

fn refusal(source: &Source, statement: &Statement, error: LineError) -> InputError {
    // A statement's own text lacks its strings, so one that had any is quoted from the file.
    let text = match statement.quoted.is_empty() {
        true => statement.text.lines().next(),
        false => source.text.lines().nth(statement.line - 1),
    };
    let start = quote(text.unwrap_or_default().trim());
    let message = format!(
        "cannot apply {start}: {}; correct it, or run the case in MATLAB or Octave and write it \
         with savecase",
        error.reason
    );
    source.error(error.line, message)
}

/// Splits at the first `=` outside brackets.
fn split_assignment(text: &str) -> Option<(&str, &str)> {
    let mut depth = 0;
    text.split_once(|c: char| {
        depth += i32::from("([".contains(c)) - i32::from(")]".contains(c));
        c == '=' && depth == 0
    })
}

fn is_in_name(c: char) -> bool {
    c.is_alphanumeric() || c == '_'
}
