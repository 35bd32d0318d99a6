//! Edge lists as networkx, pandas, Gephi, SNAP and KONECT write them: a source and a target a line.

use std::collections::HashSet;

use super::header::Layout;
use super::lines::{Line, Lines, number, whole_number};
use crate::graphs::format::{Builder, Direction};
use crate::text::{InputError, Result, Source, quote};

const SPACES_IN_NAMES: &str = "cannot be split into a source and a target; if names hold spaces, \
    part them by commas or tabs (in networkx, delimiter=\",\"), or put them in quotes";
const ADJACENCY_LIST: &str = "may be an edge with a weight, or a node with several neighbours; if \
    this is an adjacency list, give the file the extension .adjlist, and else a header such as \
    `source target weight`";

struct Edge<'a> {
    ends: [&'a str; 2],
    direction: Option<Direction>,
}

pub(super) fn read(source: &Source, table: &Lines, builder: &mut Builder) -> Result<()> {
    let edges = match Layout::of_header(&table.lines, table.is_spaced) {
        Some(layout) => below_header(source, table, &layout)?,
        None => without_header(source, table)?,
    };
    // KONECT and SNAP say what kind of graph it is in a comment above the edges.
    let is_bipartite = says(table, &["bip "]);
    let default = if says(table, &["bip ", "sym ", "undirected"]) {
        Direction::BothWays
    } else if says(table, &["asym ", "directed"]) {
        Direction::Forward
    } else {
        Direction::Unstated
    };
    let is_numbered = edges
        .iter()
        .flat_map(|edge| edge.ends)
        .all(|end| whole_number(end).is_some());
    for edge in edges {
        let [from, mut to] = edge.ends.map(|end| match whole_number(end) {
            Some(number) if is_numbered && end.contains(['.', 'e']) => number.to_string(),
            _ => end.replace("\"\"", "\""),
        });
        if is_bipartite {
            // KONECT numbers the two sides of a bipartite graph apart.
            to.push('\'');
        }
        let [from, to] = [from, to].map(|end| builder.node(&end));
        builder.link(from, to, edge.direction.unwrap_or(default));
    }
    Ok(())
}

fn says(table: &Lines, starts: &[&str]) -> bool {
    let mut comments = table.comments.iter();
    comments.any(|comment| starts.iter().any(|start| comment.starts_with(start)))
}

fn refusal(source: &Source, line: &Line, problem: &str) -> InputError {
    source.error(line.number, format!("{} {problem}", quote(line.text)))
}

fn ends<'a>(source: &Source, line: &Line, ends: [Option<&&'a str>; 2]) -> Result<[&'a str; 2]> {
    match ends {
        [Some(from), Some(to)] if !from.is_empty() && !to.is_empty() => Ok([from, to]),
        _ => Err(refusal(
            source,
            line,
            "is not an edge; give a source and a target",
        )),
    }
}

fn below_header<'a>(source: &Source, table: &Lines<'a>, layout: &Layout) -> Result<Vec<Edge<'a>>> {
    let (above, below) = table.lines.split_at(layout.skipped);
    let header = &above[layout.skipped - 1];
    if layout.is_guessed {
        let [from, to] = layout.ends.map(|end| quote(header.field(end)));
        let message = format!(
            "this line was taken for a header, with links from {from} to {to}; call the columns \
             `source` and `target` to be sure"
        );
        source.warn(source.error(header.number, message));
    }
    let mut edges = Vec::new();
    for line in below {
        let mut surplus = line.fields.iter().skip(header.fields.len());
        if table.is_spaced && surplus.any(|field| number(field).is_none()) {
            return Err(refusal(source, line, SPACES_IN_NAMES));
        }
        edges.push(Edge {
            ends: ends(source, line, layout.ends.map(|end| line.fields.get(end)))?,
            direction: layout
                .direction
                .and_then(|column| Direction::of_type(line.field(column))),
        });
    }
    Ok(edges)
}

fn without_header<'a>(source: &Source, table: &Lines<'a>) -> Result<Vec<Edge<'a>>> {
    let skipped = usize::from(starts_with_index(&table.lines));
    let mut edges = Vec::new();
    let mut remainders = Vec::new();
    for line in &table.lines {
        let mut fields = if line.fields.len() < 2 {
            line.own_fields()
        } else {
            line.fields[skipped..].to_vec()
        };
        fields.retain(|field| !field.is_empty());
        let ends = ends(source, line, [fields.first(), fields.get(1)])?;
        edges.push(Edge {
            ends,
            direction: None,
        });
        remainders.push(fields.split_off(2));
    }
    match doubt(table, &edges, &remainders) {
        Some((place, problem)) => Err(refusal(source, &table.lines[place], problem)),
        None => Ok(edges),
    }
}

/// Whether pandas' row numbers stand before edges between names.
fn starts_with_index(lines: &[Line]) -> bool {
    (0..).zip(lines).all(|(row, line)| {
        line.fields.len() > 2
            && whole_number(line.field(0)) == Some(row)
            && line.fields[1..3]
                .iter()
                .all(|field| number(field).is_none())
    })
}

/// The first line whose `remainder`, the fields after its ends, suggests that those are not its
/// ends, and why.
fn doubt(table: &Lines, edges: &[Edge], remainders: &[Vec<&str>]) -> Option<(usize, &'static str)> {
    let first = remainders.iter().position(|rest| !rest.is_empty())?;
    let [sources, targets] = [0, 1].map(|end| {
        edges
            .iter()
            .map(|edge| edge.ends[end])
            .collect::<HashSet<_>>()
    });
    let is_ragged = remainders
        .iter()
        .any(|rest| rest.len() != remainders[0].len());
    let mut further = remainders.iter().flatten();
    let has_a_line_per_node = sources.len() == edges.len();
    if is_ragged && has_a_line_per_node && further.all(|field| sources.contains(field)) {
        return Some((first, ADJACENCY_LIST));
    }
    if !table.is_spaced {
        return None;
    }
    // networkx writes nothing between the ends and their attributes.
    let mut lines = table.lines.iter().zip(remainders);
    if let Some(place) = lines.position(|(line, rest)| line.has_attributes && !rest.is_empty()) {
        return Some((place, SPACES_IN_NAMES));
    }
    // Further words are attributes if the first two make sense as ends.
    let worded = remainders
        .iter()
        .position(|rest| rest.iter().any(|field| number(field).is_none()))?;
    let makes_sense = sources == targets || (!is_ragged && !sources.is_disjoint(&targets));
    (!makes_sense).then_some((worded, SPACES_IN_NAMES))
}
