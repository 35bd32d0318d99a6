//! Runs the statements of a case file. One that could change a table is applied or refused.

use std::collections::BTreeMap;

use qdpj_core::limits;

use super::expression::{Value, Workspace};
use crate::text::{Result, Source, quote};

/// The variables that the problem is made from.
pub(super) const TABLES: [&str; 5] = ["baseMVA", "bus", "gen", "branch", "gencost"];

/// Statements are held all at once, and each takes many times the room of its text.
const MOST_STATEMENTS: usize = 1_000_000;

/// What MATPOWER's `idx_*` functions return, in order. Each name's column follows its colon.
const INDEX_FUNCTIONS: [(&str, &str); 4] = [
    (
        "idx_bus",
        "PQ:1 PV:2 REF:3 NONE:4 BUS_I:1 BUS_TYPE:2 PD:3 QD:4 GS:5 BS:6 BUS_AREA:7 VM:8 VA:9 \
         BASE_KV:10 ZONE:11 VMAX:12 VMIN:13 LAM_P:14 LAM_Q:15 MU_VMAX:16 MU_VMIN:17",
    ),
    (
        "idx_brch",
        "F_BUS:1 T_BUS:2 BR_R:3 BR_X:4 BR_B:5 RATE_A:6 RATE_B:7 RATE_C:8 TAP:9 SHIFT:10 \
         BR_STATUS:11 PF:14 QF:15 PT:16 QT:17 MU_SF:18 MU_ST:19 ANGMIN:12 ANGMAX:13 MU_ANGMIN:20 \
         MU_ANGMAX:21",
    ),
    (
        "idx_gen",
        "GEN_BUS:1 PG:2 QG:3 QMAX:4 QMIN:5 VG:6 MBASE:7 GEN_STATUS:8 PMAX:9 PMIN:10 MU_PMAX:22 \
         MU_PMIN:23 MU_QMAX:24 MU_QMIN:25 PC1:11 PC2:12 QC1MIN:13 QC1MAX:14 QC2MIN:15 QC2MAX:16 \
         RAMP_AGC:17 RAMP_10:18 RAMP_30:19 RAMP_Q:20 APF:21",
    ),
    (
        "idx_cost",
        "PW_LINEAR:1 POLYNOMIAL:2 MODEL:1 STARTUP:2 SHUTDOWN:3 NCOST:4 COST:5",
    ),
];

fn columns(list: &str) -> impl Iterator<Item = (&str, Value)> {
    list.split(' ')
        .filter_map(|entry| entry.split_once(':'))
        .map(|(name, column)| (name, Value::scalar(column.parse().unwrap_or(0.0))))
}

/// A statement without comments or the text of strings. A vertical tab marks a continued line.
#[derive(Default)]
struct Statement {
    line: usize,
    text: String,
    /// The text of its strings, run together.
    quoted: String,
}

/// Moves the open statement to the others, unless it is empty.
fn finish(source: &Source, open: &mut Statement, all: &mut Vec<Statement>) -> Result<()> {
    if open.text.is_empty() {
        return Ok(());
    }
    if all.len() == MOST_STATEMENTS {
        let message = format!(
            "this statement is beyond the limit of {MOST_STATEMENTS}; write each table as one"
        );
        return Err(source.error(open.line, message));
    }
    all.push(std::mem::take(open));
    Ok(())
}

fn statements(source: &Source) -> Result<Vec<Statement>> {
    let (mut all, mut open) = (Vec::new(), Statement::default());
    let (mut depth, mut block_comments) = (0usize, 0usize);
    for (line, text) in source.lines() {
        block_comments += usize::from(text.trim() == "%{");
        let code = if block_comments > 0 { "" } else { text };
        block_comments = block_comments.saturating_sub(usize::from(text.trim() == "%}"));
        let (mut string, mut end) = (None, '\n');
        for (at, character) in code.char_indices() {
            let follows_value =
                code[..at].ends_with(|c: char| c.is_alphanumeric() || ")]}._'".contains(c));
            match character {
                _ if string == Some(character) => string = None,
                _ if string.is_some() => open.quoted.push(character),
                '%' | '#' => break,
                '.' if code[at..].starts_with("...") => {
                    end = '\x0b';
                    break;
                }
                ';' | ',' if depth == 0 => finish(source, &mut open, &mut all)?,
                _ if open.text.is_empty() && character.is_whitespace() => {}
                _ => {
                    open.line = if open.text.is_empty() {
                        line
                    } else {
                        open.line
                    };
                    string = Some(character).filter(|&c| c == '"' || (c == '\'' && !follows_value));
                    depth = (depth + usize::from("([{".contains(character)))
                        .saturating_sub(usize::from(")]}".contains(character)));
                    open.text
                        .push(if character == '−' { '-' } else { character });
                }
            }
        }
        if depth == 0 && end == '\n' {
            finish(source, &mut open, &mut all)?;
        } else if !open.text.is_empty() {
            open.text.push(end);
        }
    }
    match open.text.is_empty() {
        true => Ok(all),
        false => Err(source.error(
            open.line,
            "this statement never ends; close its bracket, or fetch the file again if it was cut \
             short",
        )),
    }
}

/// What a case file leaves behind.
#[derive(Default)]
pub(super) struct Script {
    workspace: Workspace,
    /// Each field that was set, by its name after `mpc.`.
    pub fields: BTreeMap<String, Field>,
    /// The `toggle_*` functions that were last called with 'on', each with its line.
    pub extensions: BTreeMap<String, usize>,
}

/// The last assignment to a field.
pub(super) struct Field {
    pub line: usize,
    pub content: Content,
}

pub(super) enum Content {
    /// [`Script::field`] has them.
    Numbers,
    /// A string, or a cell array.
    Text(String),
    /// With the reason why it could not be computed.
    Unknown(String),
}

impl Script {
    /// The numbers of a field or a table.
    pub fn field(&self, name: &str) -> Option<&Value> {
        self.workspace.get(&format!("mpc.{name}"))
    }
}

pub(super) fn run(source: &Source) -> Result<Script> {
    let mut script = Script::default();
    // For each open block, whether its statements run.
    let mut blocks: Vec<bool> = Vec::new();
    for (index, statement) in statements(source)?.into_iter().enumerate() {
        let (line, text, workspace) = (statement.line, &statement.text, &mut script.workspace);
        let refuse = |(line, reason): (usize, String)| {
            let start = quote(text.lines().next().unwrap_or_default().trim());
            source.error(
                line,
                format!(
                    "cannot apply {start}: {reason}; correct it, or run the case in MATLAB or \
                     Octave and write it with savecase"
                ),
            )
        };
        let keyword = text
            .split(|c: char| !(c.is_alphanumeric() || c == '_'))
            .next()
            .unwrap_or_default();
        let is_running = blocks.iter().all(|&runs| runs);
        match keyword {
            "function" if index == 0 => {
                workspace.case_name = text[keyword.len()..]
                    .split('=')
                    .next()
                    .unwrap_or_default()
                    .trim()
                    .into()
            }
            "if" | "for" | "while" | "switch" | "try" if !is_running => blocks.push(false),
            "if" => blocks.push(
                workspace
                    .evaluate(&text[2..], line)
                    .map_err(refuse)?
                    .is_true(),
            ),
            "else" => blocks
                .iter_mut()
                .last()
                .into_iter()
                .for_each(|runs| *runs = !*runs),
            "elseif" => return Err(refuse((line, "`elseif` is not supported".into()))),
            "end" | "endif" | "endfunction" => drop(blocks.pop()),
            _ if !is_running => {}
            "return" => break,
            "define_constants" => INDEX_FUNCTIONS
                .iter()
                .flat_map(|function| columns(function.1))
                .for_each(|(name, column)| workspace.set(name, Some(column))),
            _ => assign(&mut script, &statement).map_err(refuse)?,
        }
        if blocks.len() > limits::NESTING {
            return Err(refuse((
                line,
                format!(
                    "it nests deeper than the limit of {} levels",
                    limits::NESTING
                ),
            )));
        }
        // Even a variable that no table needs may not go beyond the limits.
        if let Some(excess) = script.workspace.excess() {
            return Err(refuse((line, excess)));
        }
    }
    Ok(script)
}

fn assign(script: &mut Script, statement: &Statement) -> std::result::Result<(), (usize, String)> {
    let (
        Script {
            workspace,
            fields,
            extensions,
        },
        &Statement {
            line,
            ref text,
            ref quoted,
        },
    ) = (script, statement);
    let unsupported = || (line, "it is no assignment that can be followed".to_string());
    let mut depth = 0;
    let is_assignment = |c: char| {
        depth += i32::from("([".contains(c)) - i32::from(")]".contains(c));
        c == '=' && depth == 0
    };
    let (target, value) = text.split_once(is_assignment).ok_or_else(unsupported)?;
    if let Some(names) = target.trim().strip_prefix('[') {
        let function = INDEX_FUNCTIONS
            .iter()
            .find(|function| function.0 == value.trim().trim_end_matches("()"))
            .ok_or_else(unsupported)?;
        let names = names
            .split(|c: char| c.is_whitespace() || ",]".contains(c))
            .filter(|name| !name.is_empty());
        names
            .zip(columns(function.1))
            .for_each(|(name, (_, column))| workspace.set(name, Some(column)));
        return Ok(());
    }
    let (name, subscripts) = target.split_at(target.find(['(', '{']).unwrap_or(target.len()));
    let name = name.trim();
    if let Some((toggle, _)) = value
        .trim()
        .split_once('(')
        .filter(|call| call.0.starts_with("toggle_"))
    {
        match quoted.to_lowercase().as_str() {
            "on" => extensions.insert(toggle.trim().into(), line),
            "off" => extensions.remove(toggle.trim()),
            _ => return Err(unsupported()),
        };
        return Ok(());
    }
    let replaces_case = name == workspace.case_name || (name == "mpc" && !fields.is_empty());
    let is_plain = name
        .chars()
        .all(|c| c.is_alphanumeric() || "._".contains(c))
        && !name.ends_with('.');
    if name.is_empty() || replaces_case || !is_plain {
        return Err(unsupported());
    }
    let outcome = workspace
        .evaluate(value, line)
        .and_then(|value| match subscripts.trim() {
            "" => Ok(value),
            subscripts => workspace
                .with_entries(name, subscripts, &value)
                .map_err(|reason| (line, reason)),
        });
    let content = match &outcome {
        Ok(_) => Content::Numbers,
        Err(error) if TABLES.contains(&workspace.key(name)) => return Err(error.clone()),
        // Names, fuels and the like do no harm, unless a table is later computed from them.
        Err(_) if value.trim_start().starts_with(['\'', '"', '{']) => Content::Text(quoted.clone()),
        Err((_, reason)) => Content::Unknown(reason.clone()),
    };
    if let Some(field) = workspace.field_of(name) {
        fields.insert(field.into(), Field { line, content });
    }
    workspace.set(name, outcome.ok());
    Ok(())
}
