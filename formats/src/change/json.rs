//! The JSON of a change, and the forms that its parts must have.

use std::collections::HashSet;
use std::fmt;

use serde::de::{Deserialize, Deserializer, Error, MapAccess, SeqAccess, Visitor};
use serde_json::Value;

use super::{Keys, Refusal, Result, refuse};
use crate::text::quote;

const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();
const EXAMPLE: &str = r#"{"coupling": {"equals": [320]}}"#;

/// Reads a line that is one object.
pub(super) fn parse_object(line: &[u8]) -> Result<Keys> {
    let line = line
        .strip_prefix(BYTE_ORDER_MARK)
        .unwrap_or(line)
        .trim_ascii_end();
    let parsed = serde_json::from_slice(line).and_then(|UniqueKeys| serde_json::from_slice(line));
    object(parsed.map_err(|error| syntax_error(line, &error))?, EXAMPLE)
}

fn syntax_error(line: &[u8], error: &serde_json::Error) -> Refusal {
    let text = String::from_utf8_lossy(line);
    // Python writes these, though JSON has no such words.
    let remedy = if text.contains("Infinity") || text.contains("NaN") {
        "give finite numbers, and null for no bound".into()
    } else {
        format!("give one line of JSON, such as {EXAMPLE}")
    };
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
        Value::Array(items) => Ok(items),
        other => wrong_form(&other, "list", example),
    }
}

pub(super) fn names(value: Value, example: &str) -> Result<Vec<String>> {
    let names = list(value, example)?.into_iter().map(|item| match item {
        Value::String(name) => Ok(name),
        other => wrong_form(&other, "name in quotes", example),
    });
    names.collect()
}

/// Text names a file or a program. A caller from the network may have neither read nor run.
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
        _ if key.starts_with("command") => true,
        Value::String(_) => key != "kind",
        Value::Array(items) => items.iter().any(|item| holds_text(key, item)),
        Value::Object(keys) => keys.iter().any(|(key, value)| holds_text(key, value)),
        _ => false,
    }
}

/// Any JSON in which no object has a key twice. serde_json would keep the last in silence.
struct UniqueKeys;

type Checked<E> = std::result::Result<UniqueKeys, E>;

impl<'de> Deserialize<'de> for UniqueKeys {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Checked<D::Error> {
        deserializer.deserialize_any(Self)
    }
}

impl<'de> Visitor<'de> for UniqueKeys {
    type Value = Self;

    fn expecting(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str("JSON")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Checked<A::Error> {
        let mut seen = HashSet::new();
        while let Some((key, Self)) = entries.next_entry::<String, Self>()? {
            if let Some(key) = seen.replace(key) {
                return Err(Error::custom(format!("{} stands twice", quote(&key))));
            }
        }
        Ok(self)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Checked<A::Error> {
        while let Some(Self) = items.next_element()? {}
        Ok(self)
    }

    fn visit_unit<E>(self) -> Checked<E> {
        Ok(self)
    }

    fn visit_bool<E>(self, _: bool) -> Checked<E> {
        Ok(self)
    }

    fn visit_i64<E>(self, _: i64) -> Checked<E> {
        Ok(self)
    }

    fn visit_u64<E>(self, _: u64) -> Checked<E> {
        Ok(self)
    }

    fn visit_f64<E>(self, _: f64) -> Checked<E> {
        Ok(self)
    }

    fn visit_str<E>(self, _: &str) -> Checked<E> {
        Ok(self)
    }
}
