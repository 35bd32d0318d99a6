//! Edge lists as networkx, SNAP, KONECT and spreadsheets write them: a source and a target a line.

use super::{Builder, Format};
use crate::text::{Result, Source, quote};

pub(super) const FORMAT: Format =
    Format { extensions: &["edgelist", "edges", "csv", "tsv"], recognizes: |_| true, read };

const HEADERS: [[&str; 2]; 7] = [
    ["source", "target"],
    ["from", "to"],
    ["src", "dst"],
    ["node1", "node2"],
    ["node_1", "node_2"],
    ["id_1", "id_2"],
    ["fromnodeid", "tonodeid"],
];

/// The first two fields. A tab, comma or semicolon separates them if one comes before any data.
fn ends(line: &str) -> Option<[&str; 2]> {
    let line = line.split(['{', '#']).next().unwrap_or_default().trim();
    let fields: Vec<&str> = match ['\t', ';', ','].into_iter().find(|&delimiter| line.contains(delimiter)) {
        // A decimal comma in a weight is no separator.
        Some(delimiter)
            if delimiter != ',' || line.split(',').next().is_some_and(|first| first.split_whitespace().count() < 3) =>
        {
            line.split(delimiter).collect()
        }
        _ => line.split_whitespace().collect(),
    };
    let mut fields = fields.into_iter().map(|field| field.trim().trim_matches('"')).filter(|field| !field.is_empty());
    Some([fields.next()?, fields.next()?])
}

fn read(source: &Source, builder: &mut Builder) -> Result<()> {
    let (mut is_directed, mut is_bipartite) = (true, false);
    for (line, text) in source.lines().map(|(line, text)| (line, text.trim())) {
        if text.trim_matches([',', ';']).is_empty() || text.starts_with("sep=") {
            continue;
        }
        if let Some(comment) = text.strip_prefix(['#', '%']) {
            let comment = comment.trim().to_lowercase();
            if comment.starts_with("%matrixmarket") {
                return Err(source.error(line, "is a matrix, not a graph; save an edge list"));
            }
            if builder.ids.is_empty() {
                is_bipartite |= comment.starts_with("bip ");
                is_directed &= !(is_bipartite || comment.starts_with("sym ") || comment.starts_with("undirected"));
            }
            continue;
        }
        let [from, to] = ends(text)
            .ok_or_else(|| source.error(line, format!("{} is not an edge; give a source and a target", quote(text))))?;
        if HEADERS.contains(&[&from.to_lowercase()[..], &to.to_lowercase()[..]]) {
            // Whatever stood above a header is a title.
            *builder = Builder::default();
            continue;
        }
        // KONECT numbers the two sides of a bipartite graph apart.
        let (from, to) =
            (builder.node(from), if is_bipartite { builder.node(&format!("{to}'")) } else { builder.node(to) });
        builder.link(from, to, is_directed);
    }
    Ok(())
}
