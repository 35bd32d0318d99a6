//! Edge lists as networkx, SNAP, KONECT and spreadsheets write them: a source and a target a line.

use super::format::{Builder, Format};
use crate::text::{Result, Source, quote};

pub(super) const FORMAT: Format = Format {
    extensions: &["edgelist", "edges", "csv", "tsv"],
    recognizes: |_| true,
    read,
};

const HEADERS: [[&str; 2]; 7] = [
    ["source", "target"],
    ["from", "to"],
    ["src", "dst"],
    ["node1", "node2"],
    ["node_1", "node_2"],
    ["id_1", "id_2"],
    ["fromnodeid", "tonodeid"],
];

/// A header stands within this many lines of the top, and whatever is above it is a title.
const TITLE_LINES: usize = 20;

/// A line's fields. A tab, comma or semicolon separates them if one comes before any data.
fn fields(line: &str) -> Vec<&str> {
    let line = line.split(['{', '#']).next().unwrap_or_default().trim();
    match delimiter(line) {
        Some(delimiter) => line.split(delimiter).map(unquoted).collect(),
        None => line.split_whitespace().map(unquoted).collect(),
    }
}

fn delimiter(line: &str) -> Option<char> {
    let delimiter = ['\t', ';', ','].into_iter().find(|&c| line.contains(c))?;
    // A comma after a source, a target and a third word is the decimal comma of a weight.
    let (before, _) = line.split_once(delimiter)?;
    let is_decimal = delimiter == ',' && before.split_whitespace().count() > 2;
    (!is_decimal).then_some(delimiter)
}

fn unquoted(field: &str) -> &str {
    field.trim().trim_matches('"')
}

/// The columns of the source and the target, if the line is a header.
fn header(line: &str) -> Option<[usize; 2]> {
    let fields = fields(line);
    HEADERS
        .iter()
        .find_map(|[source, target]| Some([column(&fields, source)?, column(&fields, target)?]))
}

fn column(fields: &[&str], name: &str) -> Option<usize> {
    fields
        .iter()
        .position(|field| field.eq_ignore_ascii_case(name))
}

/// A line's source and target: in the header's `columns`, or else its first two fields.
fn ends(line: &str, columns: Option<[usize; 2]>) -> Option<[&str; 2]> {
    let mut fields = fields(line);
    fields.retain(|field| columns.is_some() || !field.is_empty());
    let [from, to] = columns.unwrap_or([0, 1]).map(|column| {
        fields
            .get(column)
            .copied()
            .filter(|field| !field.is_empty())
    });
    Some([from?, to?])
}

fn read(source: &Source, builder: &mut Builder) -> Result<()> {
    let mut is_directed = true;
    let mut is_bipartite = false;
    let (header_line, columns) = source
        .lines()
        .take(TITLE_LINES)
        .find_map(|(line, text)| Some((line, header(text)?)))
        .unzip();
    for (line, text) in source.lines().map(|(line, text)| (line, text.trim())) {
        if text.trim_matches([',', ';']).is_empty() || text.starts_with("sep=") {
            continue;
        }
        if let Some(comment) = text.strip_prefix(['#', '%']) {
            let comment = comment.trim().to_lowercase();
            if comment.starts_with("%matrixmarket") {
                return Err(source.error(line, "is a matrix, not a graph; save an edge list"));
            }
            // KONECT and SNAP say what kind of graph it is in a comment above the edges.
            if builder.ids.is_empty() {
                is_bipartite |= comment.starts_with("bip ");
                is_directed &= !(is_bipartite
                    || comment.starts_with("sym ")
                    || comment.starts_with("undirected"));
            }
            continue;
        }
        if header_line.is_some_and(|header| line <= header) {
            continue;
        }
        let Some([from, to]) = ends(text, columns) else {
            let message = format!("{} is not an edge; give a source and a target", quote(text));
            return Err(source.error(line, message));
        };
        let from = builder.node(from);
        let to = if is_bipartite {
            // KONECT numbers the two sides of a bipartite graph apart.
            builder.node(&format!("{to}'"))
        } else {
            builder.node(to)
        };
        builder.link(from, to, is_directed);
    }
    Ok(())
}
