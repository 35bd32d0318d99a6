//! GraphML.

use qdpj_core::limits;
use roxmltree::{Document, Node, ParsingOptions};

use super::format::{Builder, Format, GraphError};
use crate::text::{InputError, Result, Source};

pub(super) const FORMAT: Format = Format {
    extensions: &["graphml", "xml"],
    recognizes: |text| text.starts_with('<'),
    read,
};

/// The XML parser recurses, so the depth is measured first.
fn is_too_deep(text: &str) -> bool {
    let mut depth = 0usize;
    text.split('<').skip(1).any(|tag| {
        let mut outside_quotes = tag.split('"').step_by(2);
        let is_empty = outside_quotes
            .find_map(|part| part.split_once('>'))
            .is_some_and(|(inside, _)| inside.ends_with('/'));
        match tag.chars().next() {
            Some('/') => depth = depth.saturating_sub(1),
            Some('!' | '?') => {}
            _ => depth += usize::from(!is_empty),
        }
        depth > limits::NESTING
    })
}

fn read(source: &Source, builder: &mut Builder) -> Result<()> {
    let file = File::parse(source)?;
    file.refuse_all_but_one_plain_graph()?;
    file.read_nodes(builder)?;
    file.read_edges(builder)
}

struct File<'a> {
    source: &'a Source,
    document: Document<'a>,
    /// The bytes of white space before the document, which XML forbids there.
    skipped: usize,
}

impl<'a> File<'a> {
    fn parse(source: &'a Source) -> Result<Self> {
        if is_too_deep(&source.text) {
            return Err(source.fault(GraphError::TooDeep));
        }
        // Entities could multiply the text, and graphs have no use for them.
        if let Some(at) = source.text.find("<!ENTITY") {
            return Err(source.error_at(at, "defines an XML entity; write its text out instead"));
        }
        let text = source.text.trim_start();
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

    fn elements(&self, name: &'static str) -> impl Iterator<Item = Node<'_, 'a>> {
        self.document
            .descendants()
            .filter(move |element| element.tag_name().name() == name)
    }

    fn error(&self, element: Node, message: impl std::fmt::Display) -> InputError {
        self.source
            .error_at(self.skipped + element.range().start, message)
    }

    fn refuse_all_but_one_plain_graph(&self) -> Result<()> {
        if let Some(hyperedge) = self.elements("hyperedge").next() {
            return Err(self.error(hyperedge, "a hyperedge is no link; give plain edges"));
        }
        let root = Some(self.document.root_element());
        let mut outermost = self
            .elements("graph")
            .filter(|graph| graph.parent() == root);
        match outermost.nth(1) {
            Some(second) => Err(self.error(second, "a second graph starts here; keep one")),
            None => Ok(()),
        }
    }

    fn read_nodes(&self, builder: &mut Builder) -> Result<()> {
        let label_key = self
            .elements("key")
            .find(is_label_key)
            .and_then(|key| key.attribute("id"));
        for node in self.elements("node").filter(|node| !is_group(node)) {
            let Some(id) = node.attribute("id") else {
                return Err(self.error(node, GraphError::MissingId));
            };
            let label = label_key.and_then(|key| data(node, key));
            builder
                .declare(id, label)
                .map_err(|error| self.error(node, error))?;
        }
        Ok(())
    }

    fn read_edges(&self, builder: &mut Builder) -> Result<()> {
        for edge in self.elements("edge") {
            let [from, to] = ["source", "target"].map(|end| edge.attribute(end));
            builder
                .link_declared(from, to, is_directed(edge))
                .map_err(|error| self.error(edge, error))?;
        }
        Ok(())
    }
}

fn is_label_key(key: &Node) -> bool {
    matches!(key.attribute("attr.name"), Some("label" | "name"))
        && !matches!(key.attribute("for"), Some("edge" | "graph"))
}

/// A node that holds a graph is a drawing's group, and no node of the network.
fn is_group(node: &Node) -> bool {
    node.children()
        .any(|child| child.tag_name().name() == "graph")
}

/// The text that a node has under a key.
fn data<'a>(node: Node<'a, '_>, key: &str) -> Option<&'a str> {
    let data = node
        .children()
        .find(|data| data.attribute("key") == Some(key))?;
    data.text().map(str::trim)
}

fn is_directed(edge: Node) -> bool {
    if let Some(own) = edge.attribute("directed") {
        return matches!(own, "true" | "1");
    }
    let default = edge
        .ancestors()
        .find_map(|graph| graph.attribute("edgedefault"));
    default == Some("directed")
}
