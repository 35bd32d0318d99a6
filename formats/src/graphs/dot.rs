//! Graphviz's DOT language.

use std::fmt::Write;

use qdpj_core::graph::Graph;
use qdpj_core::limits;

use super::{Builder, Format};
use crate::text::{InputError, Result, Source};

pub(super) const FORMAT: Format = Format {
    extensions: &["dot", "gv"],
    recognizes,
    read,
};

fn recognizes(text: &str) -> bool {
    let first = Parser::tokenize(text)
        .ok()
        .and_then(|tokens| tokens.into_iter().next());
    first.is_some_and(|(_, token)| {
        ["strict", "graph", "digraph"]
            .iter()
            .any(|keyword| token.is(keyword))
    }) && text.trim_end().ends_with('}')
}

#[derive(Clone, Debug, PartialEq)]
enum Token {
    /// A name or a keyword.
    Word(String),
    Quoted(String),
    Edge,
    Mark(char),
}

impl Token {
    fn is(&self, keyword: &str) -> bool {
        matches!(self, Self::Word(word) if word.eq_ignore_ascii_case(keyword))
    }
}

struct Parser<'a> {
    source: &'a Source,
    /// The tokens still to come, the next one last, each with its offset.
    tokens: Vec<(usize, Token)>,
    builder: &'a mut Builder,
    is_directed: bool,
}

/// The length of the quoted string or the HTML label at the start of `text`.
fn delimited(text: &str) -> Option<usize> {
    let (mut depth, mut is_escaped) = (0, false);
    let is_end = |(at, character): &(usize, char)| {
        if text.starts_with('<') {
            depth += i32::from(*character == '<') - i32::from(*character == '>');
            return depth == 0;
        }
        let was_escaped = std::mem::replace(&mut is_escaped, false);
        is_escaped = *character == '\\' && !was_escaped;
        *at > 0 && *character == '"' && !was_escaped
    };
    text.char_indices().find(is_end).map(|(at, _)| at + 1)
}

impl Parser<'_> {
    /// An error is the offset of something that never ends.
    fn tokenize(text: &str) -> std::result::Result<Vec<(usize, Token)>, usize> {
        let (mut tokens, mut rest) = (Vec::new(), text.trim_start());
        let is_word = |c: char| {
            c.is_alphanumeric() || "_.".contains(c) || !(c.is_ascii() || c.is_whitespace())
        };
        while let Some(first) = rest.chars().next() {
            let offset = text.len() - rest.len();
            let (length, token) = match first {
                _ if first == '#' || rest.starts_with("//") => {
                    (rest.find('\n').unwrap_or(rest.len()), None)
                }
                _ if rest.starts_with("/*") => (rest.find("*/").ok_or(offset)? + 2, None),
                _ if rest.starts_with("->") || rest.starts_with("--") => (2, Some(Token::Edge)),
                '"' | '<' => {
                    let length = delimited(rest).ok_or(offset)?;
                    (
                        length,
                        Some(Token::Quoted(
                            rest[1..length - 1]
                                .replace("\\\n", "")
                                .replace("\\\"", "\"")
                                .replace("\\\\", "\\"),
                        )),
                    )
                }
                _ if first == '-' || is_word(first) => {
                    let length = rest
                        .char_indices()
                        .skip(1)
                        .find(|&(_, c)| !is_word(c))
                        .map_or(rest.len(), |(at, _)| at);
                    (length, Some(Token::Word(rest[..length].into())))
                }
                _ => (first.len_utf8(), Some(Token::Mark(first))),
            };
            tokens.extend(token.map(|token| (offset, token)));
            rest = rest[length..].trim_start();
        }
        Ok(tokens)
    }

    fn expected(&self, what: &str) -> InputError {
        self.source.error_at(
            self.tokens
                .last()
                .map_or(self.source.text.len(), |token| token.0),
            format!("expected {what} here; correct the DOT"),
        )
    }

    fn take(&mut self, wanted: impl Fn(&Token) -> bool) -> bool {
        self.tokens.pop_if(|token| wanted(&token.1)).is_some()
    }

    fn take_mark(&mut self, marks: &str) -> bool {
        self.take(|token| matches!(token, Token::Mark(mark) if marks.contains(*mark)))
    }

    fn name(&mut self) -> Result<String> {
        let mut name = String::new();
        loop {
            match self
                .tokens
                .pop_if(|token| matches!(token.1, Token::Word(_) | Token::Quoted(_)))
            {
                Some((_, Token::Word(part) | Token::Quoted(part))) => name += &part,
                _ => return Err(self.expected("a name")),
            }
            if !self.take_mark("+") {
                return Ok(name);
            }
        }
    }

    /// Reads any attribute lists, and gives the label among them.
    fn attributes(&mut self) -> Result<Option<String>> {
        let mut label = None;
        while self.take_mark("[") {
            while !self.take_mark("]") {
                let key = self.name()?;
                let value = if self.take_mark("=") {
                    Some(self.name()?)
                } else {
                    None
                };
                label = if key == "label" { value } else { label };
                self.take_mark(",;");
            }
        }
        Ok(label)
    }

    /// Reads an optional name and statements in braces. Gives the nodes that they mention.
    fn body(&mut self, depth: usize) -> Result<Vec<usize>> {
        if depth > limits::NESTING {
            return Err(self.source.fault(super::too_deep()));
        }
        if !self.take_mark("{") {
            self.name()?;
            if !self.take_mark("{") {
                return Err(self.expected("{"));
            }
        }
        let mut members = Vec::new();
        while !self.take_mark("}") {
            self.statement(depth, &mut members)?;
            self.take_mark(";");
        }
        members.sort_unstable();
        members.dedup();
        Ok(members)
    }

    fn statement(&mut self, depth: usize, members: &mut Vec<usize>) -> Result<()> {
        if self.take(|token| {
            ["graph", "node", "edge"]
                .iter()
                .any(|keyword| token.is(keyword))
        }) {
            return self.attributes().map(drop);
        }
        if self
            .tokens
            .iter()
            .rev()
            .nth(1)
            .is_some_and(|token| token.1 == Token::Mark('='))
        {
            self.tokens.truncate(self.tokens.len() - 2);
            return self.name().map(drop);
        }
        let mut tails = self.ends(depth)?;
        members.extend(&tails);
        let mut is_edge = false;
        while self.take(|token| *token == Token::Edge) {
            let heads = self.ends(depth)?;
            self.builder.is_too_large |= tails.len() * heads.len() > limits::LINKS;
            for &tail in &tails {
                if !self.builder.is_too_large {
                    heads
                        .iter()
                        .for_each(|&head| self.builder.link(tail, head, self.is_directed));
                }
            }
            members.extend(&heads);
            (tails, is_edge) = (heads, true);
        }
        if let (Some(label), false) = (self.attributes()?, is_edge) {
            tails
                .iter()
                .for_each(|&node| self.builder.labels[node].clone_from(&label));
        }
        Ok(())
    }

    /// A subgraph, or a list of nodes with their ports.
    fn ends(&mut self, depth: usize) -> Result<Vec<usize>> {
        if self.take(|token| token.is("subgraph"))
            || self
                .tokens
                .last()
                .is_some_and(|token| token.1 == Token::Mark('{'))
        {
            return self.body(depth + 1);
        }
        let mut nodes = Vec::new();
        loop {
            let name = self.name()?;
            nodes.push(self.builder.node(&name));
            while self.take_mark(":") {
                self.name()?;
            }
            if !self.take_mark(",") {
                return Ok(nodes);
            }
        }
    }
}

fn read(source: &Source, builder: &mut Builder) -> Result<()> {
    let mut tokens = Parser::tokenize(&source.text)
        .map_err(|offset| source.error_at(offset, "this string or comment never ends; close it"))?;
    tokens.reverse();
    let mut parser = Parser {
        source,
        tokens,
        builder,
        is_directed: false,
    };
    parser.take(|token| token.is("strict"));
    parser.is_directed = parser.take(|token| token.is("digraph"));
    if !parser.is_directed && !parser.take(|token| token.is("graph")) {
        return Err(parser.expected("`graph` or `digraph`"));
    }
    parser.body(0)?;
    parser.take_mark(";");
    if parser.tokens.is_empty() {
        Ok(())
    } else {
        Err(parser.expected("the end of the file, after one graph"))
    }
}

/// A graph as DOT, with the given names.
pub fn write(graph: &Graph, names: &[&str]) -> String {
    let quoted: Vec<String> = names
        .iter()
        .map(|name| format!("\"{}\"", name.replace('\\', "\\\\").replace('"', "\\\"")))
        .collect();
    let mut text = String::from("digraph qdpj {\n");
    let _ = quoted
        .iter()
        .try_for_each(|name| writeln!(text, "  {name};"));
    let _ = graph
        .links()
        .try_for_each(|(from, to)| writeln!(text, "  {} -> {};", quoted[from], quoted[to]));
    text + "}\n"
}
