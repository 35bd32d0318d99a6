//! GML, the Graph Modelling Language.

use qdpj_core::limits;

use super::{Builder, Format};
use crate::text::{Result, Source, quote};

pub(super) const FORMAT: Format = Format {
    extensions: &["gml"],
    recognizes,
    read,
};

fn recognizes(text: &str) -> bool {
    let words: Vec<&str> = Words { text, at: 0 }.take(12).map(|word| word.1).collect();
    words.windows(2).any(|pair| pair == ["graph", "["])
        && !words.iter().any(|word| word.contains('{'))
}

/// Brackets, strings with their quotes, and bare words, each with its offset.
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

/// A string's text, with its character references resolved.
fn unescape(value: &str) -> String {
    let mut parts = value.trim_matches('"').split('&');
    let first = parts.next().unwrap_or_default().to_string();
    parts.fold(first, |text, part| {
        let resolved = part.split_once(';').and_then(|(name, rest)| {
            let named = [("amp", '&'), ("quot", '"'), ("lt", '<'), ("gt", '>')]
                .iter()
                .find(|entity| entity.0 == name)
                .map(|entity| entity.1);
            Some(format!(
                "{}{rest}",
                named.or_else(|| char::from_u32(name.strip_prefix('#')?.parse().ok()?))?
            ))
        });
        text + &resolved.unwrap_or_else(|| format!("&{part}"))
    })
}

fn read(source: &Source, builder: &mut Builder) -> Result<()> {
    let mut words = Words {
        text: &source.text,
        at: 0,
    };
    let mut path: Vec<&str> = Vec::new();
    let (mut is_directed, mut edges) = (false, Vec::new());
    // The id and label of the open node, or the source and target of the open edge.
    let mut pair = [None, None];
    while let Some((offset, key)) = words.next() {
        if key == "]" {
            let [first, second]: [Option<String>; 2] = if path.len() == 2 {
                std::mem::take(&mut pair)
            } else {
                [None, None]
            };
            match path[..] {
                ["graph", "node"] => {
                    let id = first
                        .or(second.clone())
                        .ok_or_else(|| source.error_at(offset, "a node has no id; give it one"))?;
                    builder
                        .declare(&id, second.as_deref())
                        .map_err(|message| source.error_at(offset, message))?;
                }
                ["graph", "edge"] => edges.push((offset, first, second)),
                [] => return Err(source.error_at(offset, "this bracket closes nothing; remove it")),
                _ => {}
            }
            path.pop();
            continue;
        }
        let value = words
            .next()
            .map(|word| word.1)
            .filter(|&value| value != "]" && !key.starts_with(['[', '"']));
        let value = value.ok_or_else(|| {
            source.error_at(
                offset,
                format!(
                    "expected a key and its value at {}; correct the GML",
                    quote(key)
                ),
            )
        })?;
        match (&path[..], key) {
            _ if value == "[" && path.len() >= limits::NESTING => {
                return Err(source.error_at(offset, super::too_deep()));
            }
            _ if value == "[" => path.push(key),
            (["graph"], "directed") => is_directed = value.trim_matches('"') != "0",
            (["graph", "node"], "id") | (["graph", "edge"], "source") => {
                pair[0] = Some(unescape(value))
            }
            (["graph", "node"], "label") | (["graph", "edge"], "target") => {
                pair[1] = Some(unescape(value))
            }
            _ => {}
        }
    }
    if !path.is_empty() {
        return Err(source.error_at(
            source.text.len(),
            "ends before its brackets close; the file is cut short, so export it again",
        ));
    }
    edges.into_iter().try_for_each(|(offset, from, to)| {
        builder
            .link_declared([from.as_deref(), to.as_deref()], is_directed)
            .map_err(|message| source.error_at(offset, message))
    })
}
