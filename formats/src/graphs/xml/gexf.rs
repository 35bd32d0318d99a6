//! Reads GEXF, Gephi's format.
//!
//! ```text
//! <gexf><graph defaultedgetype="directed">
//!   <nodes><node id="0" label="coal"/><node id="1" label="gas"/></nodes>
//!   <edges><edge source="0" target="1"/></edges>
//! </graph></gexf>
//! ```
//!
//! An edge's own `type` overrides the graph's default. Without either, the edge is undirected.

use roxmltree::Node;

use super::file::File;
use crate::graphs::format::{Builder, Direction};
use crate::text::{Result, quote};

pub(super) fn read(file: &File, builder: &mut Builder) -> Result<()> {
    // GEXF declares each attribute once, and a node's values refer to it by its id.
    let name_key = file
        .elements("attribute")
        .find(|key| key.attribute("title") == Some("name"))
        .and_then(|key| key.attribute("id"));
    for node in file.elements("node") {
        // A node that holds others is a group, and no node of the network.
        if !node.children().any(|child| child.has_tag_name("nodes")) {
            file.add_node(node, label(node, name_key), builder)?;
        }
    }
    let default = file
        .elements("graph")
        .find_map(|graph| graph.attribute("defaultedgetype"));
    for edge in file.elements("edge") {
        let word = edge.attribute("type").or(default).unwrap_or("undirected");
        let Some(direction) = Direction::of_type(word) else {
            let message = format!(
                "an edge has the type {}; give directed, undirected or mutual",
                quote(word)
            );
            return Err(file.error(edge, message));
        };
        file.add_edge(edge, direction, builder)?;
    }
    Ok(())
}

/// Returns a node's label. networkx gives every node a label, even if it only repeats the id. The
/// attribute `name` is then preferred.
fn label<'a>(node: Node<'a, '_>, name_key: Option<&str>) -> Option<&'a str> {
    let label = node.attribute("label");
    let name = node
        .descendants()
        .find(|value| name_key.is_some() && value.attribute("for") == name_key)
        .and_then(|value| value.attribute("value"));
    match name {
        Some(name) if label.is_none() || label == node.attribute("id") => Some(name),
        _ => label,
    }
}
