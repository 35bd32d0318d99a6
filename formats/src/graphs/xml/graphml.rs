//! Reads GraphML, including the labels and arrows that the editor yEd draws.
//!
//! ```text
//! <graphml><graph edgedefault="directed">
//!   <node id="coal"/><node id="gas"/>
//!   <edge source="coal" target="gas"/>
//! </graph></graphml>
//! ```
//!
//! A node's label is its data under a key called `label` or `name`, or else the text that yEd
//! shows. An edge's direction comes from its own attribute `directed`, or else from yEd's
//! arrowheads, or else from the graph's `edgedefault`.

use roxmltree::Node;

use super::file::File;
use crate::graphs::format::{Builder, Direction};
use crate::text::Result;

pub(super) fn read(file: &File, builder: &mut Builder) -> Result<()> {
    // GraphML declares each key once, and a node's data refers to it by its id.
    let label_key = file
        .elements("key")
        .find(is_label_key)
        .and_then(|key| key.attribute("id"));
    for node in file.elements("node").filter(|node| !is_group(node)) {
        let label = label_key.and_then(|key| data(node, key));
        file.add_node(node, label.or_else(|| drawn_label(node)), builder)?;
    }
    // The edges come after all nodes, since the file may have them in any order.
    for edge in file.elements("edge") {
        file.add_edge(edge, direction(edge), builder)?;
    }
    Ok(())
}

fn is_label_key(key: &Node) -> bool {
    matches!(key.attribute("attr.name"), Some("label" | "name"))
        && !matches!(key.attribute("for"), Some("edge" | "graph"))
}

/// Whether a node holds a graph. It is then a group in a drawing, and not a node of the network.
fn is_group(node: &Node) -> bool {
    node.children().any(|child| child.has_tag_name("graph"))
}

/// Returns the text that a node has under a key.
fn data<'a>(node: Node<'a, '_>, key: &str) -> Option<&'a str> {
    let data = node
        .children()
        .find(|data| data.attribute("key") == Some(key))?;
    data.text().map(str::trim)
}

/// Returns the first text that yEd, or yEd Live, shows on a node.
fn drawn_label<'a>(node: Node<'a, '_>) -> Option<&'a str> {
    let mut labels = node
        .descendants()
        .filter_map(|part| match part.tag_name().name() {
            "NodeLabel" | "Label.Text" => part.text(),
            "Label" => part.attribute("Text"),
            _ => None,
        });
    labels.find(|text| !text.trim().is_empty()).map(str::trim)
}

fn direction(edge: Node) -> Direction {
    if let Some(own) = edge.attribute("directed") {
        return Direction::stated(matches!(own, "true" | "1"));
    }
    // yEd calls every graph directed, and shows what is meant by the arrowheads.
    if let Some(arrows) = edge.descendants().find(|part| part.has_tag_name("Arrows")) {
        let heads =
            ["source", "target"].map(|end| arrows.attribute(end).unwrap_or("none") != "none");
        return match heads {
            [false, true] => Direction::Forward,
            [true, false] => Direction::Backward,
            _ => Direction::BothWays,
        };
    }
    // Graphs may be nested, and the nearest one that has a default decides.
    let default = edge
        .ancestors()
        .find_map(|graph| graph.attribute("edgedefault"));
    Direction::stated(default == Some("directed"))
}
