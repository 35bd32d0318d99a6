//! Reads node-link JSON, as networkx and d3 write it.
//!
//! ```text
//! {"directed": true,
//!  "nodes": [{"id": "coal"}, {"id": "gas"}],
//!  "edges": [{"source": "coal", "target": "gas"}]}
//! ```
//!
//! The edges may be called `links` instead. A graph without `directed` is undirected. A number at
//! an edge's end is a node's id if there is such a node, and otherwise an index into `nodes`.

use serde_json::Value;

use super::format::{Builder, Direction, Format};
use crate::text::{Result, Source};

pub(super) const FORMAT: Format = Format {
    extensions: &["json"],
    recognizes: |text| text.starts_with('{'),
    read,
};

/// Python writes these for attributes that have no number, though JSON forbids them.
const PYTHON_NON_NUMBERS: [&str; 3] = [": NaN", ": Infinity", ": -Infinity"];

fn parse(source: &Source) -> Result<Value> {
    // serde_json has no option to accept them, so they are taken out of the user's text.
    let mut json = source.text.clone();
    for spelling in PYTHON_NON_NUMBERS {
        json = json.replace(spelling, ": null");
    }
    serde_json::from_str(&json).map_err(|error| {
        let message = format!("is not valid JSON: {error}; correct it");
        source.error(error.line(), message)
    })
}

/// Returns an id or a label as text. It may be any JSON value.
fn as_name(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        other => other.to_string(),
    }
}

/// Returns the id of the node at one end of an edge.
fn end_id(end: &Value, builder: &Builder) -> String {
    let id = as_name(end);
    // Older files refer to a node by its index in the list, even if it has an id.
    let by_place = end
        .as_u64()
        .and_then(|place| builder.ids.get(place as usize));
    match by_place {
        Some(listed) if !builder.has(&id) => listed.clone(),
        _ => id,
    }
}

fn read(source: &Source, builder: &mut Builder) -> Result<()> {
    let top = parse(source)?;
    let edges = top["edges"].as_array().or(top["links"].as_array());
    let (Some(nodes), Some(edges)) = (top["nodes"].as_array(), edges) else {
        return Err(source.fault(
            "needs a list \"nodes\" and a list \"edges\" or \"links\", as networkx's \
             node_link_data writes them",
        ));
    };
    for (index, node) in nodes.iter().enumerate() {
        let id = match node {
            // A node without an id is known by its index, which is how d3's links refer to it.
            Value::Object(keys) => keys.get("id").map_or_else(|| index.to_string(), as_name),
            bare => as_name(bare),
        };
        let label = node.get("label").or(node.get("name")).map(as_name);
        builder
            .declare(&id, label.as_deref())
            .map_err(|error| source.fault(format!("node {}: {error}", index + 1)))?;
    }
    let direction = Direction::stated(top["directed"] == true);
    for (index, edge) in edges.iter().enumerate() {
        let from = edge.get("source").map(|end| end_id(end, builder));
        let to = edge.get("target").map(|end| end_id(end, builder));
        builder
            .link_declared(from.as_deref(), to.as_deref(), direction)
            .map_err(|error| source.fault(format!("edge {}: {error}", index + 1)))?;
    }
    Ok(())
}
