//! Cuts the lines of a table of nodes into fields. Names may hold spaces, `#` and tuples.

use std::collections::HashSet;

use crate::text::Source;

/// In the order in which they are tried. Failing all, white space parts the fields.
const DELIMITERS: [char; 4] = ['\t', ';', ',', '|'];

/// A line that is no comment.
pub(super) struct Line<'a> {
    pub number: usize,
    pub text: &'a str,
    pub fields: Vec<&'a str>,
    /// Whether a dictionary of attributes ends it, as in networkx's files. That is no field.
    pub has_attributes: bool,
}

impl<'a> Line<'a> {
    pub fn field(&self, column: usize) -> &'a str {
        self.fields.get(column).copied().unwrap_or_default()
    }

    /// Its fields as they would be without the other lines.
    pub fn own_fields(&self) -> Vec<&'a str> {
        let (code, _) = before_remarks(self.text);
        split(code, own_delimiter(code))
    }
}

pub(super) struct Lines<'a> {
    /// Those above the first line, in lower case.
    pub comments: Vec<String>,
    pub lines: Vec<Line<'a>>,
    /// Whether white space alone parts the fields.
    pub is_spaced: bool,
}

impl<'a> Lines<'a> {
    pub fn of(source: &'a Source) -> Self {
        let names_with_hash = names_that_start_with_hash(source);
        let mut comments = Vec::new();
        let mut texts = Vec::new();
        for (number, text) in source.lines() {
            let trimmed = text.trim();
            let is_edge = words(trimmed)
                .next()
                .is_some_and(|word| names_with_hash.contains(word));
            match trimmed.strip_prefix(['#', '%']) {
                Some(comment) if !is_edge && texts.is_empty() => {
                    comments.push(comment.trim().to_lowercase());
                }
                Some(_) if !is_edge => {}
                _ if words(trimmed).next().is_none() || trimmed.starts_with("sep=") => {}
                _ => texts.push((number, text)),
            }
        }
        let delimiter = common_delimiter(&texts);
        let lines = texts.into_iter().map(|(number, text)| {
            let (code, has_attributes) = before_remarks(text);
            let fields = split(code, delimiter.or_else(|| own_delimiter(code)));
            Line {
                number,
                text: text.trim(),
                fields,
                has_attributes,
            }
        });
        let mut lines: Vec<Line> = lines.collect();
        cut_tight_comments(&mut lines);
        // Some programs end every line with the delimiter.
        if lines.iter().all(|line| line.fields.last() == Some(&"")) {
            for line in &mut lines {
                line.fields.pop();
            }
        }
        Self {
            comments,
            lines,
            is_spaced: delimiter.is_none(),
        }
    }
}

pub(super) fn nodes<'a>(lines: &[Line<'a>], ends: [usize; 2]) -> impl Iterator<Item = &'a str> {
    lines
        .iter()
        .flat_map(move |line| ends.map(|end| line.field(end)))
}

fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c: char| c.is_whitespace() || DELIMITERS.contains(&c))
        .filter(|word| !word.is_empty())
}

/// Such as `#1`. They are told from comments by standing as an edge's target.
fn names_that_start_with_hash(source: &Source) -> HashSet<&str> {
    let targets = source.text.lines().filter_map(|line| words(line).nth(1));
    targets
        .filter(|word| {
            word.strip_prefix('#')
                .is_some_and(|rest| rest.starts_with(char::is_alphanumeric))
        })
        .collect()
}

/// The characters outside quotes and brackets, with their offsets. An opening one counts.
fn outermost(text: &str) -> impl Iterator<Item = (usize, char)> {
    // A bracket that never closes is part of a name.
    let has_groups = text.matches(['(', '[']).count() == text.matches([')', ']']).count();
    let has_quotes = text.matches('"').count().is_multiple_of(2);
    let mut depth = 0usize;
    let mut is_quoted = false;
    text.char_indices().filter(move |&(_, character)| {
        let is_outside = depth == 0 && !is_quoted;
        match character {
            '"' if has_quotes => is_quoted = !is_quoted,
            '(' | '[' if has_groups && !is_quoted => depth += 1,
            ')' | ']' if !is_quoted => depth = depth.saturating_sub(1),
            _ => {}
        }
        is_outside
    })
}

/// A line up to its attributes or its comment, and whether it has the former.
fn before_remarks(text: &str) -> (&str, bool) {
    let start = outermost(text).find(|&(at, character)| {
        let next = text[at + character.len_utf8()..].chars().next();
        match character {
            '{' => matches!(next, Some('}' | '\'' | '"')),
            '#' => next.is_none_or(char::is_whitespace) && words(&text[..at]).nth(1).is_some(),
            _ => false,
        }
    });
    match start {
        // The delimiter before the attributes may be the line's only one.
        Some((at, '{')) => (&text[..at], true),
        Some((at, _)) => (text[..at].trim_end(), false),
        None => (text.trim_end(), false),
    }
}

/// A `#` with no space after it starts a comment only where the name before it is a source, and
/// no source has one: `a b#backup`, but `Unit #1,Unit #2`.
fn cut_tight_comments(lines: &mut [Line]) {
    let sources: HashSet<&str> = lines
        .iter()
        .map(|line| line.field(0))
        .filter(|name| !name.is_empty())
        .collect();
    if sources.iter().any(|name| name.contains('#')) {
        return;
    }
    for line in lines {
        let mut fields = line.fields.iter().enumerate();
        let cut = fields.find_map(|(place, field)| Some((place, field.split_once('#')?.0.trim())));
        if let Some((place, name)) = cut
            && (sources.contains(name) || (place > 1 && name.is_empty()))
        {
            line.fields[place] = name;
            line.fields.truncate(place + usize::from(!name.is_empty()));
        }
    }
}

fn holds(code: &str, delimiter: char) -> bool {
    outermost(code.trim_start()).any(|(_, character)| character == delimiter)
}

/// Whether a line is a source, a target and a weight with a decimal comma, as in `a b 1,5`.
fn has_decimal_comma(code: &str) -> bool {
    let words: Vec<&str> = code.split_whitespace().collect();
    words.len() > 2
        && !words[..2].concat().contains(',')
        && words[2..].iter().all(|word| number(word).is_some())
}

fn own_delimiter(code: &str) -> Option<char> {
    let delimiter = DELIMITERS[..3].iter().copied().find(|&c| holds(code, c))?;
    (delimiter != ',' || !has_decimal_comma(code)).then_some(delimiter)
}

/// The delimiter that most lines have. The others may be titles, or nodes without a link.
fn common_delimiter(texts: &[(usize, &str)]) -> Option<char> {
    let codes = texts.iter().map(|(_, text)| before_remarks(text).0);
    DELIMITERS.into_iter().find(|&delimiter| {
        let mut holders = codes.clone().filter(|code| holds(code, delimiter));
        match delimiter {
            _ if 2 * holders.clone().count() <= texts.len() => false,
            ',' => !holders.all(has_decimal_comma),
            // Names may hold bars.
            '|' => holders.all(|code| code.split('|').all(|part| words(part).count() < 2)),
            _ => true,
        }
    })
}

fn split(code: &str, delimiter: Option<char>) -> Vec<&str> {
    let mut fields = Vec::new();
    let mut start = 0;
    for (at, character) in outermost(code) {
        if delimiter.map_or(character.is_whitespace(), |own| own == character) {
            fields.push(unquoted(&code[start..at]));
            start = at + character.len_utf8();
        }
    }
    fields.push(unquoted(&code[start..]));
    if delimiter.is_none() {
        fields.retain(|field| !field.is_empty());
    }
    fields
}

fn unquoted(field: &str) -> &str {
    field.trim().trim_matches('"')
}

/// A field's finite number, with either decimal mark.
pub(super) fn number(field: &str) -> Option<f64> {
    let number = field
        .parse()
        .or_else(|_| field.replacen(',', ".", 1).parse());
    number.ok().filter(|number: &f64| number.is_finite())
}

/// A number that can name a node. NumPy and pandas may write it with a fraction of zero.
pub(in crate::graphs) fn whole_number(field: &str) -> Option<u64> {
    let by_float = field.parse().ok().filter(|number: &f64| {
        number.fract() == 0.0 && (0.0..f64::from(u32::MAX)).contains(number)
    });
    field.parse().ok().or(by_float.map(|number| number as u64))
}

/// Whether names are 0, 1, 2, … or 1, 2, 3, …, as pandas and R number rows.
pub(super) fn is_count(names: &[impl AsRef<str>]) -> bool {
    (0..2).any(|first| {
        (first..)
            .zip(names)
            .all(|(count, name)| whole_number(name.as_ref()) == Some(count))
    })
}
