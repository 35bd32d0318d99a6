//! Reads GML, the Graph Modelling Language.
//!
//! ```text
//! graph [
//!   directed 1
//!   node [ id 0 label "coal" ]
//!   node [ id 1 label "gas" ]
//!   edge [ source 0 target 1 ]
//! ]
//! ```
//!
//! A file is a list of keys and values, and a value in brackets is such a list again. All keys are
//! ignored except those above and a node's `name`. A graph without `directed` is undirected.

use qdpj_core::limits;

use super::format::{Builder, Direction, Format, GraphError};
use crate::text::{Result, Source, quote};

pub(super) const FORMAT: Format = Format {
    extensions: &["gml"],
    recognizes,
    read,
};

/// `graph [` stands within this many words of the start, after such keys as `Creator`.
const OPENING_WORDS: usize = 12;

fn recognizes(text: &str) -> bool {
    let words: Vec<&str> = Words { text, at: 0 }
        .take(OPENING_WORDS)
        .map(|word| word.1)
        .collect();
    // In DOT, `graph [` sets attributes, but only after an opening brace.
    words.windows(2).any(|pair| pair == ["graph", "["])
        && !words.iter().any(|word| word.contains('{'))
}

/// Cuts GML into brackets, strings with their quotes, and bare words, and skips comments. Each word
/// comes with its offset.
struct Words<'a> {
    text: &'a str,
    at: usize,
}

impl<'a> Iterator for Words<'a> {
    type Item = (usize, &'a str);

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            let rest = self.text[self.at..].trim_start();
            let start = self.text.len() - rest.len();
            let length = match rest.chars().next()? {
                '#' => rest.find('\n'),
                '[' | ']' => Some(1),
                // GML has no backslash escapes. A quote within a string is written `&quot;`.
                '"' => rest[1..].find('"').map(|end| end + 2),
                _ => rest.find(|c: char| c.is_whitespace() || "[]\"".contains(c)),
            };
            self.at = start + length.unwrap_or(rest.len());
            if !rest.starts_with('#') {
                return Some((start, &self.text[start..self.at]));
            }
        }
    }
}

/// Removes a string's quotes, and resolves character references such as `&amp;` and `&#252;`.
fn unescape(value: &str) -> String {
    let mut parts = value.trim_matches('"').split('&');
    let mut text = parts.next().unwrap_or_default().to_string();
    for part in parts {
        if let Some((name, rest)) = part.split_once(';')
            && let Some(character) = referenced_character(name)
        {
            text.push(character);
            text += rest;
        } else {
            // An ampersand that starts no known reference is plain text, as in `R&D`.
            text.push('&');
            text += part;
        }
    }
    text
}

/// Returns the character that `&name;` stands for.
fn referenced_character(name: &str) -> Option<char> {
    match name {
        "amp" => Some('&'),
        "quot" => Some('"'),
        "lt" => Some('<'),
        "gt" => Some('>'),
        _ => char::from_u32(name.strip_prefix('#')?.parse().ok()?),
    }
}

fn read(source: &Source, builder: &mut Builder) -> Result<()> {
    let mut reader = Reader::default();
    let mut words = Words {
        text: &source.text,
        at: 0,
    };
    while let Some((offset, key)) = words.next() {
        if key == "]" {
            reader.close_list(source, offset, builder)?;
            continue;
        }
        let value = match words.next() {
            Some((_, value)) if value != "]" && !key.starts_with(['[', '"']) => value,
            _ => {
                let message = format!(
                    "expected a key and its value at {}; correct the GML",
                    quote(key)
                );
                return Err(source.error_at(offset, message));
            }
        };
        // A bracket opens a list under this key. The open lists are kept in `path`, so the reader
        // needs no recursion.
        if value != "[" {
            reader.set(key, value);
        } else if reader.path.len() < limits::NESTING {
            reader.path.push(key);
        } else {
            return Err(source.error_at(offset, GraphError::TooDeep));
        }
    }
    reader.finish(source, builder)
}

#[derive(Default)]
struct Reader<'a> {
    /// The keys of the lists that are open, the outermost first.
    path: Vec<&'a str>,
    is_directed: bool,
    open_node: Node,
    /// The source and the target of the edge that is being read.
    open_edge: [Option<String>; 2],
    /// The edges, each with its offset. They are linked at the end, since a file may declare a node
    /// after its edges.
    edges: Vec<(usize, [Option<String>; 2])>,
}

#[derive(Default)]
struct Node {
    id: Option<String>,
    label: Option<String>,
    name: Option<String>,
}

impl Reader<'_> {
    fn set(&mut self, key: &str, value: &str) {
        match (&self.path[..], key) {
            (["graph"], "directed") => self.is_directed = value.trim_matches('"') != "0",
            (["graph", "node"], "id") => self.open_node.id = Some(unescape(value)),
            (["graph", "node"], "label") => self.open_node.label = Some(unescape(value)),
            (["graph", "node"], "name") => self.open_node.name = Some(unescape(value)),
            (["graph", "edge"], "source") => self.open_edge[0] = Some(unescape(value)),
            (["graph", "edge"], "target") => self.open_edge[1] = Some(unescape(value)),
            _ => {}
        }
    }

    /// Handles a `]`, which may complete a node or an edge.
    fn close_list(&mut self, source: &Source, offset: usize, builder: &mut Builder) -> Result<()> {
        match self.path[..] {
            [] => return Err(source.error_at(offset, "this bracket closes nothing; remove it")),
            ["graph", "node"] => {
                let Node { id, label, name } = std::mem::take(&mut self.open_node);
                // networkx gives every node a label, even if it only repeats the id. A name then
                // says more.
                let label = match name {
                    Some(name) if label.is_none() || label == id => Some(name),
                    _ => label,
                };
                let Some(id) = id.as_ref().or(label.as_ref()) else {
                    return Err(source.error_at(offset, GraphError::MissingId));
                };
                builder
                    .declare(id, label.as_deref())
                    .map_err(|error| source.error_at(offset, error))?;
            }
            ["graph", "edge"] => {
                let edge = std::mem::take(&mut self.open_edge);
                self.edges.push((offset, edge));
            }
            _ => {}
        }
        self.path.pop();
        Ok(())
    }

    fn finish(self, source: &Source, builder: &mut Builder) -> Result<()> {
        if !self.path.is_empty() {
            return Err(source.error_at(
                source.text.len(),
                "ends before its brackets close; the file is cut short, so export it again",
            ));
        }
        let direction = Direction::stated(self.is_directed);
        for (offset, [from, to]) in self.edges {
            builder
                .link_declared(from.as_deref(), to.as_deref(), direction)
                .map_err(|error| source.error_at(offset, error))?;
        }
        Ok(())
    }
}
