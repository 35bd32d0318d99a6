//! Cuts the lines of a graph's table into fields.
//!
//! The reader of numeric tables cannot do this, because these fields are mostly names. A name may
//! hold spaces, may start with `#`, or may be a tuple such as `(0, 1)`, which networkx writes
//! without quotes. A line may also end in a Python dictionary of attributes, or in a comment.

use std::collections::HashSet;

use crate::text::Source;

/// The delimiters, in the order in which they are tried. If none fits, white space is used.
const DELIMITERS: [char; 4] = ['\t', ';', ',', '|'];

/// A line that is neither empty nor a comment.
pub(super) struct Line<'a> {
    pub number: usize,
    pub text: &'a str,
    pub fields: Vec<&'a str>,
    /// Whether the line ends in a dictionary of attributes, as in networkx's files. The dictionary
    /// is not among the fields.
    pub has_attributes: bool,
}

impl<'a> Line<'a> {
    pub fn field(&self, column: usize) -> &'a str {
        self.fields.get(column).copied().unwrap_or_default()
    }

    /// Splits the line by its own delimiter, whatever the other lines use.
    pub fn own_fields(&self) -> Vec<&'a str> {
        let (code, _) = before_remarks(self.text);
        split(code, own_delimiter(code))
    }
}

/// A whole table, cut into fields.
pub(super) struct Lines<'a> {
    /// The comments above the first line, in lower case.
    pub comments: Vec<String>,
    pub lines: Vec<Line<'a>>,
    /// Whether the table has no common delimiter other than white space.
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
                // Only comments above the first edge are kept, since those may say what kind of
                // graph it is.
                Some(comment) if !is_edge && texts.is_empty() => {
                    comments.push(comment.trim().to_lowercase());
                }
                Some(_) if !is_edge => {}
                // A line of nothing but delimiters is empty, and `sep=;` is Excel's hint.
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

/// Returns the sources and targets of all lines, which stand in the columns `ends`.
pub(super) fn nodes<'a>(lines: &[Line<'a>], ends: [usize; 2]) -> impl Iterator<Item = &'a str> {
    lines
        .iter()
        .flat_map(move |line| ends.map(|end| line.field(end)))
}

fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c: char| c.is_whitespace() || DELIMITERS.contains(&c))
        .filter(|word| !word.is_empty())
}

/// Finds names such as `#1`. They differ from comments in that they also occur as an edge's target.
fn names_that_start_with_hash(source: &Source) -> HashSet<&str> {
    let targets = source.text.lines().filter_map(|line| words(line).nth(1));
    targets
        .filter(|word| {
            word.strip_prefix('#')
                .is_some_and(|rest| rest.starts_with(char::is_alphanumeric))
        })
        .collect()
}

/// Returns the characters outside quotes and brackets, with their offsets. An opening quote or
/// bracket counts as outside.
fn outermost(text: &str) -> impl Iterator<Item = (usize, char)> {
    // A bracket that never closes is part of a name.
    let has_groups = text.matches(['(', '[']).count() == text.matches([')', ']']).count();
    let has_quotes = text.matches('"').count().is_multiple_of(2);
    let mut depth = 0usize;
    let mut is_quoted = false;
    text.char_indices().filter(move |&(_, character)| {
        // This is decided before the state changes, so an opening mark is outside and a closing one
        // inside.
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

/// Returns a line up to its attributes or its comment, and whether it has attributes.
fn before_remarks(text: &str) -> (&str, bool) {
    let start = outermost(text).find(|&(at, character)| {
        let next = text[at + character.len_utf8()..].chars().next();
        match character {
            // A Python dictionary is empty, or starts with a quoted key. Any other brace is in a
            // name.
            '{' => matches!(next, Some('}' | '\'' | '"')),
            // A comment can start only after both ends of the edge.
            '#' => next.is_none_or(char::is_whitespace) && words(&text[..at]).nth(1).is_some(),
            _ => false,
        }
    });
    match start {
        // The text is not trimmed, since a tab before the attributes may be its only delimiter.
        Some((at, '{')) => (&text[..at], true),
        Some((at, _)) => (text[..at].trim_end(), false),
        None => (text.trim_end(), false),
    }
}

/// Removes comments whose `#` has no space after it, as in `a b#backup`. Nothing is removed if some
/// source has a `#` in its name, as in `Unit #1,Unit #2`.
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
        // The `#` starts a comment if it follows a known node, or begins a field after both ends.
        if let Some((place, name)) = cut
            && (sources.contains(name) || (place > 1 && name.is_empty()))
        {
            line.fields[place] = name;
            // The comment runs to the end of the line, so the fields after it go too.
            line.fields.truncate(place + usize::from(!name.is_empty()));
        }
    }
}

/// Whether a line holds the delimiter outside quotes and brackets.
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

/// Finds the delimiter of a single line. A bar is not considered, since names may hold one.
fn own_delimiter(code: &str) -> Option<char> {
    let delimiter = DELIMITERS[..3].iter().copied().find(|&c| holds(code, c))?;
    (delimiter != ',' || !has_decimal_comma(code)).then_some(delimiter)
}

/// Finds the delimiter that most lines have. The other lines may be titles, or nodes without links.
fn common_delimiter(texts: &[(usize, &str)]) -> Option<char> {
    let codes = texts.iter().map(|(_, text)| before_remarks(text).0);
    DELIMITERS.into_iter().find(|&delimiter| {
        let mut holders = codes.clone().filter(|code| holds(code, delimiter));
        match delimiter {
            _ if 2 * holders.clone().count() <= texts.len() => false,
            ',' => !holders.all(has_decimal_comma),
            // Names may hold bars, so a bar is the delimiter only if nothing else separates words.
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
    // A run of white space is one separator. Between real delimiters, an empty field keeps its
    // column.
    if delimiter.is_none() {
        fields.retain(|field| !field.is_empty());
    }
    fields
}

fn unquoted(field: &str) -> &str {
    field.trim().trim_matches('"')
}

/// Reads a finite number with either decimal mark.
pub(super) fn number(field: &str) -> Option<f64> {
    let number = field
        .parse()
        .or_else(|_| field.replacen(',', ".", 1).parse());
    number.ok().filter(|number: &f64| number.is_finite())
}

/// Reads a number that can name a node. NumPy and pandas may write it as a float, such as `3.0`.
pub(in crate::graphs) fn whole_number(field: &str) -> Option<u64> {
    let by_float = field.parse().ok().filter(|number: &f64| {
        number.fract() == 0.0 && (0.0..f64::from(u32::MAX)).contains(number)
    });
    // The exact parse comes first, since a large id would lose digits as a float.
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
