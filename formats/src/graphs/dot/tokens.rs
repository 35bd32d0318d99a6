//! Cuts DOT into tokens.

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Token {
    /// A name or a keyword.
    Word(String),
    /// A string in quotes, or an HTML label in angle brackets. It is never a keyword.
    Quoted(String),
    /// `->` or `--`.
    Edge,
    /// Any other character, such as a bracket.
    Mark(char),
}

impl Token {
    pub fn is(&self, keyword: &str) -> bool {
        matches!(self, Self::Word(word) if word.eq_ignore_ascii_case(keyword))
    }

    pub fn is_any(&self, keywords: &[&str]) -> bool {
        keywords.iter().any(|keyword| self.is(keyword))
    }
}

/// A string or a comment that never ends.
pub(super) struct Unclosed {
    pub offset: usize,
}

/// Returns the tokens of a text, each with its offset.
pub(super) fn tokenize(text: &str) -> Result<Vec<(usize, Token)>, Unclosed> {
    let mut tokens = Vec::new();
    let mut rest = text.trim_start();
    while !rest.is_empty() {
        let offset = text.len() - rest.len();
        let (length, token) = first_token(rest).ok_or(Unclosed { offset })?;
        tokens.extend(token.map(|token| (offset, token)));
        rest = rest[length..].trim_start();
    }
    Ok(tokens)
}

/// Returns the length and the token of whatever starts the text. A comment has a length but no
/// token. Returns `None` if a string or a comment never ends.
fn first_token(text: &str) -> Option<(usize, Option<Token>)> {
    let first = text.chars().next()?;
    Some(match first {
        _ if first == '#' || text.starts_with("//") => {
            (text.find('\n').unwrap_or(text.len()), None)
        }
        _ if text.starts_with("/*") => (text.find("*/")? + 2, None),
        // Edges are tried before words, which may also start with a minus sign.
        _ if text.starts_with("->") || text.starts_with("--") => (2, Some(Token::Edge)),
        '"' | '<' => {
            let end = if first == '"' {
                closing_quote(text)?
            } else {
                closing_angle(text)?
            };
            (end + 1, Some(Token::Quoted(unescape(&text[1..end]))))
        }
        // A word may start with a minus sign, since negative numbers are valid names.
        _ if first == '-' || is_in_word(first) => {
            let after = text[first.len_utf8()..].trim_start_matches(is_in_word);
            let length = text.len() - after.len();
            (length, Some(Token::Word(text[..length].into())))
        }
        _ => (first.len_utf8(), Some(Token::Mark(first))),
    })
}

fn is_in_word(c: char) -> bool {
    c.is_alphanumeric() || "_.".contains(c) || !(c.is_ascii() || c.is_whitespace())
}

/// Returns the offset of the quote that ends the string at the start of `text`.
fn closing_quote(text: &str) -> Option<usize> {
    let mut is_escaped = false;
    for (at, character) in text.char_indices().skip(1) {
        if character == '"' && !is_escaped {
            return Some(at);
        }
        // In `\\`, the second backslash is itself escaped, and does not escape what follows.
        is_escaped = character == '\\' && !is_escaped;
    }
    None
}

/// Returns the offset of the bracket that ends the HTML label at the start of `text`.
fn closing_angle(text: &str) -> Option<usize> {
    // The label's own tags are in angle brackets too, so the nesting is counted.
    let mut depth = 0;
    text.find(|character| {
        depth += i32::from(character == '<') - i32::from(character == '>');
        depth == 0
    })
}

fn unescape(quoted: &str) -> String {
    quoted
        // A backslash at the end of a line continues the string on the next.
        .replace("\\\n", "")
        .replace("\\\"", "\"")
        .replace("\\\\", "\\")
}
