//! GraphML.

use qdpj_core::limits;

use super::{Builder, Format};
use crate::text::{Result, Source};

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
    if is_too_deep(&source.text) {
        return Err(source.fault(super::too_deep()));
    }
    // Entities could multiply the text, and graphs have no use for them.
    if let Some(at) = source.text.find("<!ENTITY") {
        return Err(source.error_at(at, "defines an XML entity; write its text out instead"));
    }
    let skipped = source.text.len() - source.text.trim_start().len();
    let options = roxmltree::ParsingOptions {
        allow_dtd: true,
        ..Default::default()
    };
    let document = roxmltree::Document::parse_with_options(&source.text[skipped..], options)
        .map_err(|error| {
            source.error(
                error.pos().row as usize,
                format!("is not well-formed XML: {error}; correct it or export it again"),
            )
        })?;
    let named = |name: &'static str| {
        document
            .descendants()
            .filter(move |element| element.tag_name().name() == name)
    };
    let fail = |element: roxmltree::Node, message: String| {
        source.error_at(skipped + element.range().start, message)
    };
    let is_label = |key: &roxmltree::Node| {
        matches!(key.attribute("attr.name"), Some("label" | "name"))
            && !matches!(key.attribute("for"), Some("edge" | "graph"))
    };
    let label_key = named("key")
        .find(is_label)
        .and_then(|key| key.attribute("id"));
    if let Some(element) = named("hyperedge").next() {
        return Err(fail(
            element,
            "a hyperedge is no link; give plain edges".into(),
        ));
    }
    if let Some(second) = named("graph")
        .filter(|graph| graph.parent() == Some(document.root_element()))
        .nth(1)
    {
        return Err(fail(second, "a second graph starts here; keep one".into()));
    }
    // A node that holds a graph is a drawing's group, and no node of the network.
    for node in named("node").filter(|node| {
        !node
            .children()
            .any(|child| child.tag_name().name() == "graph")
    }) {
        let id = node
            .attribute("id")
            .ok_or_else(|| fail(node, "a node has no id; give it one".into()))?;
        let label = node
            .children()
            .find(|data| label_key.is_some() && data.attribute("key") == label_key)
            .and_then(|data| data.text());
        builder
            .declare(id, label.map(str::trim))
            .map_err(|message| fail(node, message))?;
    }
    for edge in named("edge") {
        let by_default = edge
            .ancestors()
            .find_map(|graph| graph.attribute("edgedefault"))
            == Some("directed");
        let is_directed = edge
            .attribute("directed")
            .map_or(by_default, |value| matches!(value, "true" | "1"));
        builder
            .link_declared(
                [edge.attribute("source"), edge.attribute("target")],
                is_directed,
            )
            .map_err(|message| fail(edge, message))?;
    }
    Ok(())
}
