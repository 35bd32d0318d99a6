//! Parses a change's line of JSON, and checks that its parts have the right types.

use super::value::{Keys, Value};
use super::{Refusal, Result, refuse};
use crate::text::quote;

const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();
const EXAMPLE: &str = r#"{"coupling": {"equals": [320]}}"#;

/// Reads a line that is one object.
pub(super) fn parse_object(line: &[u8]) -> Result<Keys> {
    let line = line
        .strip_prefix(BYTE_ORDER_MARK)
        .unwrap_or(line)
        .trim_ascii_end();
    let parsed = serde_json::from_slice(line);
    object(parsed.map_err(|error| syntax_error(line, &error))?, EXAMPLE)
}

fn syntax_error(line: &[u8], error: &serde_json::Error) -> Refusal {
    let text = String::from_utf8_lossy(line);
    // Python's json module writes these words, although JSON does not allow them.
    let remedy = if text.contains("Infinity") || text.contains("NaN") {
        "give finite numbers, and null for no bound".into()
    } else {
        format!("give one line of JSON, such as {EXAMPLE}")
    };
    // The parser sees one line at a time, so its line number would mislead.
    let problem = error.to_string().replace(" at line 1 column", " at column");
    Refusal(format!("{problem} of {}; {remedy}", quote(&text)))
}

fn wrong_form<T>(value: &Value, form: &str, example: &str) -> Result<T> {
    let given = quote(&value.to_string());
    refuse(format!("{given} is no {form}; write it as in {example}"))
}

pub(super) fn object(value: Value, example: &str) -> Result<Keys> {
    match value {
        Value::Object(keys) => Ok(keys),
        other => wrong_form(&other, "object", example),
    }
}

pub(super) fn list(value: Value, example: &str) -> Result<Vec<Value>> {
    match value {
        Value::List(items) => Ok(items.into()),
        other => wrong_form(&other, "list", example),
    }
}

pub(super) fn names(value: Value, example: &str) -> Result<Vec<String>> {
    let names = list(value, example)?.into_iter().map(|item| match item {
        Value::Text(name) => Ok(name.into()),
        other => wrong_form(&other, "name in quotes", example),
    });
    names.collect()
}

/// Refuses any text or command among the keys. Text would name a file or a program, and a caller
/// from the network must not make a node read files or run programs.
pub(super) fn refuse_text(keys: &Keys) -> Result<()> {
    match keys.iter().find(|(key, value)| holds_text(key, value)) {
        None => Ok(()),
        Some((key, _)) => refuse(format!(
            "{} holds text, but a running node takes only numbers; write them into the change",
            quote(key)
        )),
    }
}

fn holds_text(key: &str, value: &Value) -> bool {
    match value {
        // Even a null is refused for these keys, since it would remove or alter the node's program.
        _ if key.starts_with("command") => true,
        // The kind of a cone is the only text that names no file.
        Value::Text(_) => key != "kind",
        Value::List(items) => items.iter().any(|item| holds_text(key, item)),
        Value::Object(keys) => keys.iter().any(|(key, value)| holds_text(key, value)),
        _ => false,
    }
}
