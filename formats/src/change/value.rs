//! The JSON values of a change.
//!
//! `serde_json::Value` is not used, for two reasons. It takes three times the memory. And if an
//! object has a key twice, it silently keeps the last, whereas a change must be refused.

use std::collections::HashSet;
use std::fmt;

use serde::de::{Deserialize, Deserializer, Error, MapAccess, SeqAccess, Visitor};

use crate::text::quote;

/// The initial capacity of a list. A `Vec` would start with room for four items, which is wasteful
/// for a line that holds millions of lists of one number.
const SMALLEST_ROOM: usize = 1;

#[derive(Clone, Debug)]
pub(super) enum Value {
    Null,
    Flag(bool),
    Number(f64),
    Text(Box<str>),
    List(Box<[Value]>),
    Object(Keys),
}

/// An object's keys, each once, in the order in which they were given.
#[derive(Clone, Debug, Default)]
pub(super) struct Keys(pub Vec<(String, Value)>);

impl Keys {
    pub fn iter(&self) -> impl Iterator<Item = (&str, &Value)> {
        self.0.iter().map(|(key, value)| (key.as_str(), value))
    }

    pub fn get(&self, key: &str) -> Option<&Value> {
        let mut entries = self.iter();
        entries.find_map(|(own, value)| (own == key).then_some(value))
    }

    pub fn has(&self, key: &str) -> bool {
        self.get(key).is_some()
    }

    pub fn remove(&mut self, key: &str) -> Option<Value> {
        let index = self.iter().position(|(own, _)| own == key)?;
        Some(self.0.remove(index).1)
    }

    /// Returns the `name` of a node that joins.
    pub fn name(&self) -> Option<&str> {
        match self.get("name")? {
            Value::Text(name) => Some(name),
            _ => None,
        }
    }
}

impl Value {
    pub fn as_list(&self) -> Option<&[Self]> {
        match self {
            Self::List(items) => Some(items),
            _ => None,
        }
    }
}

impl fmt::Display for Value {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let comma = |index: usize| if index == 0 { "" } else { "," };
        match self {
            Self::Null => out.write_str("null"),
            Self::Flag(flag) => write!(out, "{flag}"),
            // The debug format uses an exponent. The plain one would write 1e300 with 301 digits.
            Self::Number(number) => write!(out, "{}", format!("{number:?}").trim_end_matches(".0")),
            Self::Text(text) => write!(out, "{text:?}"),
            Self::List(items) => {
                out.write_str("[")?;
                for (index, item) in items.iter().enumerate() {
                    write!(out, "{}{item}", comma(index))?;
                }
                out.write_str("]")
            }
            Self::Object(keys) => {
                out.write_str("{")?;
                for (index, (key, value)) in keys.iter().enumerate() {
                    write!(out, "{}{key:?}:{value}", comma(index))?;
                }
                out.write_str("}")
            }
        }
    }
}

impl<'de> Deserialize<'de> for Value {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(AnyValue)
    }
}

struct AnyValue;

impl<'de> Visitor<'de> for AnyValue {
    type Value = Value;

    fn expecting(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str("JSON")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<Value, A::Error> {
        let mut keys: Vec<(String, Value)> = Vec::with_capacity(SMALLEST_ROOM);
        while let Some(entry) = entries.next_entry()? {
            keys.push(entry);
        }
        // Repeats are looked for afterwards, when the set can borrow the keys instead of copying
        // them.
        let mut seen = HashSet::new();
        if let Some((key, _)) = keys.iter().find(|(key, _)| !seen.insert(key)) {
            return Err(Error::custom(format!("{} stands twice", quote(key))));
        }
        keys.shrink_to_fit();
        Ok(Value::Object(Keys(keys)))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Value, A::Error> {
        let mut list = Vec::with_capacity(SMALLEST_ROOM);
        while let Some(item) = items.next_element()? {
            list.push(item);
        }
        // Boxing the list gives its spare capacity back.
        Ok(Value::List(list.into()))
    }

    fn visit_unit<E>(self) -> Result<Value, E> {
        Ok(Value::Null)
    }

    fn visit_bool<E>(self, flag: bool) -> Result<Value, E> {
        Ok(Value::Flag(flag))
    }

    fn visit_i64<E>(self, number: i64) -> Result<Value, E> {
        Ok(Value::Number(number as f64))
    }

    fn visit_u64<E>(self, number: u64) -> Result<Value, E> {
        Ok(Value::Number(number as f64))
    }

    fn visit_f64<E>(self, number: f64) -> Result<Value, E> {
        Ok(Value::Number(number))
    }

    fn visit_str<E>(self, text: &str) -> Result<Value, E> {
        Ok(Value::Text(text.into()))
    }
}
