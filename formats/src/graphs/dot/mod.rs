//! Reads and writes Graphviz's DOT language.
//!
//! ```text
//! digraph {
//!   coal [label="Coal plant"];
//!   coal -> gas -> { coal wind };
//!   wind -> gas [dir=both];
//! }
//! ```
//!
//! `tokens` cuts the text into tokens, and [`Parser`] reads them by recursive descent. Only the
//! attributes `label` and `dir` matter. An edge's direction is its own `dir`, or else that of an
//! earlier `edge [dir=…]`. Without either, it goes forward in a `digraph` and both ways in a
//! `graph`, whether it is written `->` or `--`.
//!
//! The `graphviz-rust` crate is not used: it refuses such common forms as `a -> { b c }`, and
//! unquoted names with letters beyond ASCII.

mod tokens;

use qdpj_core::graph::Graph;
use qdpj_core::limits;

use super::format::{Builder, Direction, Format, GraphError};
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
    // GML starts with `graph` too, and so may a list of edges. Only DOT ends in a brace.
    first.is_any(&["strict", "graph", "digraph"]) && text.trim_end().ends_with('}')
}

struct Parser<'a> {
    source: &'a Source,
    /// The tokens still to come, the next one last, each with its offset.
    tokens: Vec<(usize, Token)>,
    builder: &'a mut Builder,
    /// The direction of an edge that has no `dir` of its own, within the current braces.
    direction: Direction,
}

/// The attributes that bear on the network.
#[derive(Default)]
struct Attributes {
    label: Option<String>,
    direction: Option<Direction>,
}

/// Graphviz's default label, which stands for the node's id.
const OWN_ID: &str = "\\N";

impl Parser<'_> {
    fn expected(&self, what: &str) -> InputError {
        let next = self.tokens.last();
        let offset = next.map_or(self.source.text.len(), |&(offset, _)| offset);
        let message = format!("expected {what} here; correct the DOT");
        self.source.error_at(offset, message)
    }

    /// Whether this mark comes after the next `skipped` tokens.
    fn sees_mark(&self, skipped: usize, mark: char) -> bool {
        let ahead = self.tokens.iter().rev().nth(skipped);
        ahead.is_some_and(|(_, token)| *token == Token::Mark(mark))
    }

    /// Takes the next token if it is wanted, and says whether it was.
    fn take(&mut self, wanted: impl Fn(&Token) -> bool) -> bool {
        self.tokens.pop_if(|token| wanted(&token.1)).is_some()
    }

    /// Takes the next token if it is one of these marks, and says whether it was.
    fn take_mark(&mut self, marks: &str) -> bool {
        self.take(|token| matches!(token, Token::Mark(mark) if marks.contains(*mark)))
    }

    /// Reads a name, whose parts may be joined by `+`.
    fn name(&mut self) -> Result<String> {
        let mut name = String::new();
        loop {
            let Some((_, Token::Word(part) | Token::Quoted(part))) = self.tokens.last() else {
                return Err(self.expected("a name"));
            };
            name += part;
            self.tokens.pop();
            if !self.take_mark("+") {
                return Ok(name);
            }
        }
    }

    /// Reads the lists of attributes that come next, such as `[label="a", dir=both]`.
    fn attributes(&mut self) -> Result<Attributes> {
        let mut found = Attributes::default();
        while self.take_mark("[") {
            while !self.take_mark("]") {
                let key = self.name()?;
                let value = self.take_mark("=").then(|| self.name()).transpose()?;
                match (&key[..], value.as_deref()) {
                    ("label", Some(OWN_ID)) | ("dir", Some("")) => {}
                    ("label", _) => found.label = value,
                    ("dir", Some("forward")) => found.direction = Some(Direction::Forward),
                    ("dir", Some("back")) => found.direction = Some(Direction::Backward),
                    ("dir", Some("both" | "none")) => found.direction = Some(Direction::BothWays),
                    ("dir", _) => return Err(self.expected("dir=forward, back, both or none")),
                    _ => {}
                }
                self.take_mark(",;");
            }
        }
        Ok(found)
    }

    /// Reads an optional name and then statements in braces. Returns the nodes that they mention.
    fn body(&mut self, depth: usize) -> Result<Vec<usize>> {
        // Subgraphs recurse, so their depth is limited to protect the stack.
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
        // An `edge [dir=…]` holds only until the closing brace.
        let outer_direction = self.direction;
        while !self.take_mark("}") {
            self.statement(depth, &mut members)?;
            self.take_mark(";");
        }
        self.direction = outer_direction;
        // A subgraph can be one end of an edge, and each of its nodes should get that link once.
        members.sort_unstable();
        members.dedup();
        Ok(members)
    }

    /// Reads a statement, and adds the nodes that it mentions to `members`.
    fn statement(&mut self, depth: usize, members: &mut Vec<usize>) -> Result<()> {
        if self.take(|token| token.is("edge")) {
            self.direction = self.attributes()?.direction.unwrap_or(self.direction);
            return Ok(());
        }
        // Neither the defaults for graphs and nodes nor `key = value` affect the network.
        if self.take(|token| token.is_any(&["graph", "node"])) {
            return self.attributes().map(drop);
        }
        if self.sees_mark(1, '=') {
            // This drops the key and the `=`. The value is read next.
            self.tokens.truncate(self.tokens.len() - 2);
            return self.name().map(drop);
        }
        // In `a -> { b c } -> d`, each group of nodes is linked to the next group.
        let mut chain = vec![self.ends(depth)?];
        while self.take(|token| *token == Token::Edge) {
            chain.push(self.ends(depth)?);
        }
        members.extend(chain.iter().flatten());
        let attributes = self.attributes()?;
        let direction = attributes.direction.unwrap_or(self.direction);
        for pair in chain.windows(2) {
            self.builder.link_all(&pair[0], &pair[1], direction);
        }
        // A statement without an edge declares nodes. Otherwise the label belongs to the edge.
        if let ([nodes], Some(label)) = (&chain[..], attributes.label) {
            for &node in nodes {
                self.builder.labels[node].clone_from(&label);
            }
        }
        Ok(())
    }

    /// Reads one end of an edge, which is a subgraph or a list of nodes. Returns its nodes.
    fn ends(&mut self, depth: usize) -> Result<Vec<usize>> {
        if self.take(|token| token.is("subgraph")) || self.sees_mark(0, '{') {
            return self.body(depth + 1);
        }
        let mut nodes = Vec::new();
        loop {
            let name = self.name()?;
            nodes.push(self.builder.node(&name));
            // A port, as in `a:north`, only says where the edge is drawn.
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
    // The parser takes its next token with `pop`.
    tokens.reverse();
    let mut parser = Parser {
        source,
        tokens,
        builder,
        direction: Direction::BothWays,
    };
    // `strict` only forbids repeated edges, which a `Graph` merges in any case.
    parser.take(|token| token.is("strict"));
    if parser.take(|token| token.is("digraph")) {
        parser.direction = Direction::Forward;
    } else if !parser.take(|token| token.is("graph")) {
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

/// Writes a graph as DOT, with the given names for its nodes.
pub fn write(graph: &Graph, names: &[&str]) -> String {
    let quoted: Vec<String> = names
        .iter()
        // Backslashes are doubled first, or those that escape the quotes would be doubled too.
        .map(|name| format!("\"{}\"", name.replace('\\', "\\\\").replace('"', "\\\"")))
        .collect();
    let mut text = String::from("digraph qdpj {\n");
    // Declaring the nodes first keeps their order when the file is read again.
    for name in &quoted {
        text += &format!("  {name};\n");
    }
    for (from, to) in graph.links() {
        text += &format!("  {} -> {};\n", quoted[from], quoted[to]);
    }
    text + "}\n"
}
