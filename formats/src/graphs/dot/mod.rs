//! Graphviz's DOT language.
//!
//! The `graphviz-rust` crate is not used: it refuses such common forms as `a -> { b c }`, and
//! unquoted names with letters beyond ASCII.

mod tokens;

use qdpj_core::graph::Graph;
use qdpj_core::limits;

use super::format::{Builder, Format, GraphError};
use crate::text::{InputError, Result, Source};
use tokens::{Token, Unclosed, tokenize};

pub(super) const FORMAT: Format = Format {
    extensions: &["dot", "gv"],
    recognizes,
    read,
};

fn recognizes(text: &str) -> bool {
    let tokens = tokenize(text).unwrap_or_default();
    let Some((_, first)) = tokens.first() else {
        return false;
    };
    first.is_any(&["strict", "graph", "digraph"]) && text.trim_end().ends_with('}')
}

struct Parser<'a> {
    source: &'a Source,
    /// The tokens still to come, the next one last, each with its offset.
    tokens: Vec<(usize, Token)>,
    builder: &'a mut Builder,
    is_directed: bool,
}

impl Parser<'_> {
    fn expected(&self, what: &str) -> InputError {
        let next = self.tokens.last();
        let offset = next.map_or(self.source.text.len(), |&(offset, _)| offset);
        let message = format!("expected {what} here; correct the DOT");
        self.source.error_at(offset, message)
    }

    /// Whether a mark comes next, once `skipped` tokens have passed.
    fn sees_mark(&self, skipped: usize, mark: char) -> bool {
        let ahead = self.tokens.iter().rev().nth(skipped);
        ahead.is_some_and(|(_, token)| *token == Token::Mark(mark))
    }

    /// Takes the next token if it is wanted, and says whether it was.
    fn take(&mut self, wanted: impl Fn(&Token) -> bool) -> bool {
        self.tokens.pop_if(|token| wanted(&token.1)).is_some()
    }

    fn take_mark(&mut self, marks: &str) -> bool {
        self.take(|token| matches!(token, Token::Mark(mark) if marks.contains(*mark)))
    }

    /// Reads a name, whose parts may be joined by `+`.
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
                if key == "label" {
                    label = value;
                }
                self.take_mark(",;");
            }
        }
        Ok(label)
    }

    /// Reads an optional name and statements in braces. Gives the nodes that they mention.
    fn body(&mut self, depth: usize) -> Result<Vec<usize>> {
        if depth > limits::NESTING {
            return Err(self.source.fault(GraphError::TooDeep));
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

    /// Reads a statement, and adds the nodes that it mentions to `members`.
    fn statement(&mut self, depth: usize, members: &mut Vec<usize>) -> Result<()> {
        // Neither default attributes nor `key = value` say anything of the network.
        if self.take(|token| token.is_any(&["graph", "node", "edge"])) {
            return self.attributes().map(drop);
        }
        if self.sees_mark(1, '=') {
            self.tokens.truncate(self.tokens.len() - 2);
            return self.name().map(drop);
        }
        let mut tails = self.ends(depth)?;
        members.extend(&tails);
        let mut is_edge = false;
        while self.take(|token| *token == Token::Edge) {
            let heads = self.ends(depth)?;
            self.builder.link_all(&tails, &heads, self.is_directed);
            members.extend(&heads);
            tails = heads;
            is_edge = true;
        }
        if let Some(label) = self.attributes()?
            && !is_edge
        {
            for node in tails {
                self.builder.labels[node].clone_from(&label);
            }
        }
        Ok(())
    }

    /// A subgraph, or a list of nodes with their ports.
    fn ends(&mut self, depth: usize) -> Result<Vec<usize>> {
        if self.take(|token| token.is("subgraph")) || self.sees_mark(0, '{') {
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
    let mut tokens = tokenize(&source.text).map_err(|Unclosed { offset }| {
        source.error_at(offset, "this string or comment never ends; close it")
    })?;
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
    for name in &quoted {
        text += &format!("  {name};\n");
    }
    for (from, to) in graph.links() {
        text += &format!("  {} -> {};\n", quoted[from], quoted[to]);
    }
    text + "}\n"
}
