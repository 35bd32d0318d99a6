//! Node-link JSON, as networkx and d3 write it.

use serde_json::Value;

use super::{Builder, Format};
use crate::text::{Result, Source};

pub(super) const FORMAT: Format = Format {
    extensions: &["json"],
    recognizes: |text| text.starts_with('{'),
    read,
};

fn text(value: Option<&Value>) -> Option<String> {
    value.map(|value| {
        value
            .as_str()
            .map_or_else(|| value.to_string(), String::from)
    })
}

fn read(source: &Source, builder: &mut Builder) -> Result<()> {
    // Python writes these for attributes that have no number, though JSON forbids them.
    let lawful = [": NaN", ": Infinity", ": -Infinity"]
        .iter()
        .fold(source.text.clone(), |text, word| {
            text.replace(word, ": null")
        });
    let top: Value = serde_json::from_str(&lawful).map_err(|error| {
        source.error(
            error.line(),
            format!("is not valid JSON: {error}; correct it"),
        )
    })?;
    let (Some(nodes), Some(edges)) = (
        top["nodes"].as_array(),
        top["edges"].as_array().or(top["links"].as_array()),
    ) else {
        return Err(source.fault(
            "needs a list \"nodes\" and a list \"edges\" or \"links\", as networkx's \
             node_link_data writes them",
        ));
    };
    for (index, node) in nodes.iter().enumerate() {
        let id = text(if node.is_object() {
            node.get("id")
        } else {
            Some(node)
        })
        .unwrap_or_else(|| index.to_string());
        let label = text(node.get("label").or(node.get("name")));
        builder
            .declare(&id, label.as_deref())
            .map_err(|message| source.fault(format!("node {}: {message}", index + 1)))?;
    }
    for (index, edge) in edges.iter().enumerate() {
        // Older files give a node's place in the list where it has an id of text.
        let ends = ["source", "target"].map(|key| {
            let id = text(edge.get(key))?;
            let by_place = edge[key]
                .as_u64()
                .and_then(|place| builder.ids.get(place as usize))
                .filter(|_| !builder.index.contains_key(&id));
            Some(by_place.cloned().unwrap_or(id))
        });
        let linked = builder.link_declared(
            [ends[0].as_deref(), ends[1].as_deref()],
            top["directed"] == true,
        );
        linked.map_err(|message| source.fault(format!("edge {}: {message}", index + 1)))?;
    }
    Ok(())
}
