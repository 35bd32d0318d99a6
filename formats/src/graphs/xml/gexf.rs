//! GEXF, Gephi's format.

use super::file::{File, is_named};
use crate::graphs::format::{Builder, Direction};
use crate::text::{Result, quote};

pub(super) fn read(file: &File, builder: &mut Builder) -> Result<()> {
    for node in file.elements("node") {
        // A node that holds others is a group, and no node of the network.
        if !node.children().any(|child| is_named(&child, "nodes")) {
            file.add_node(node, node.attribute("label"), builder)?;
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
