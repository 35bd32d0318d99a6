//! Parses the XML of a graph file, with limits on its depth and its size.

use qdpj_core::limits;
use roxmltree::{Document, Node, ParsingOptions};

use crate::graphs::format::{Builder, Direction, GraphError};
use crate::text::{InputError, Result, Source};

/// Whether the elements nest too deeply. The XML parser recurses and could overflow the stack, so
/// the depth is measured on the text first.
fn is_too_deep(text: &str) -> bool {
    let mut depth = 0usize;
    text.split('<').skip(1).any(|tag| {
        // A tag that ends in `/>` closes itself. An attribute's value may hold a `>`, so quoted
        // text is skipped in looking for the end.
        let mut outside_quotes = tag.split('"').step_by(2);
        let is_empty = outside_quotes
            .find_map(|part| part.split_once('>'))
            .is_some_and(|(inside, _)| inside.ends_with('/'));
        match tag.chars().next() {
            Some('/') => depth = depth.saturating_sub(1),
            // Comments and declarations open no element.
            Some('!' | '?') => {}
            _ => depth += usize::from(!is_empty),
        }
        depth > limits::NESTING
    })
}

pub(super) struct File<'a> {
    source: &'a Source,
    document: Document<'a>,
    /// How many bytes of white space were skipped before the document, where XML forbids them.
    skipped: usize,
}

impl<'a> File<'a> {
    pub fn parse(source: &'a Source) -> Result<Self> {
        if is_too_deep(&source.text) {
            return Err(source.fault(GraphError::TooDeep));
        }
        // Nested entities can expand a small file to a huge text, and graphs have no use for them.
        if let Some(at) = source.text.find("<!ENTITY") {
            return Err(source.error_at(at, "defines an XML entity; write its text out instead"));
        }
        let text = source.text.trim_start();
        // The parser refuses a DOCTYPE by default, to guard against entities. Those were refused
        // above, so a DOCTYPE does no harm.
        let options = ParsingOptions {
            allow_dtd: true,
            ..Default::default()
        };
        let document = Document::parse_with_options(text, options).map_err(|error| {
            let message = format!("is not well-formed XML: {error}; correct it or export it again");
            source.error(error.pos().row as usize, message)
        })?;
        Ok(Self {
            source,
            document,
            skipped: source.text.len() - text.len(),
        })
    }

    /// Returns all elements with this name, at any depth and in any namespace.
    pub fn elements(&self, name: &'static str) -> impl Iterator<Item = Node<'_, 'a>> {
        self.document
            .descendants()
            .filter(move |element| element.has_tag_name(name))
    }

    pub fn error(&self, element: Node, message: impl std::fmt::Display) -> InputError {
        self.source
            .error_at(self.skipped + element.range().start, message)
    }

    pub fn refuse_all_but_one_plain_graph(&self) -> Result<()> {
        if let Some(hyperedge) = self.elements("hyperedge").next() {
            return Err(self.error(hyperedge, "a hyperedge is no link; give plain edges"));
        }
        // Only the root's own graphs are counted. A graph within a node is a group in a drawing.
        let root = Some(self.document.root_element());
        let mut outermost = self
            .elements("graph")
            .filter(|graph| graph.parent() == root);
        match outermost.nth(1) {
            Some(second) => Err(self.error(second, "a second graph starts here; keep one")),
            None => Ok(()),
        }
    }

    pub fn root_name(&self) -> &str {
        self.document.root_element().tag_name().name()
    }

    pub fn add_node(&self, node: Node, label: Option<&str>, builder: &mut Builder) -> Result<()> {
        let id = node.attribute("id").ok_or(GraphError::MissingId);
        id.and_then(|id| builder.declare(id, label))
            .map_err(|error| self.error(node, error))
    }

    pub fn add_edge(&self, edge: Node, direction: Direction, builder: &mut Builder) -> Result<()> {
        let [from, to] = ["source", "target"].map(|end| edge.attribute(end));
        builder
            .link_declared(from, to, direction)
            .map_err(|error| self.error(edge, error))
    }
}
