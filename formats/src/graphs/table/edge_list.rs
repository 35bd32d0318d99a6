//! Reads lists of edges, as networkx, pandas, Gephi, SNAP and KONECT write them.
//!
//! ```text
//! from_bus,to_bus,length
//! north,south,12.5
//! south,north,12.5
//! ```
//!
//! Each line is one edge. A header may name the columns of its source and its target. Without one,
//! they are the first two fields. Other fields are ignored, except Gephi's `Type`, which gives the
//! edge's direction. A comment above the edges may give the direction of all.

use std::collections::HashSet;

use super::doubts::{self, Doubt, FirstColumn, NOT_SQUARE, SPACES_IN_NAMES};
use super::header::{Layout, has_usual_names};
use super::lines::{Line, Lines, nodes, number, whole_number};
use crate::graphs::format::{Builder, Direction};
use crate::text::{InputError, Result, Source, quote};

const SHORT_HEADER: &str = "has a name fewer than the lines below have fields, so the first may \
    be a source or a row's number; name every column, or save the table without its index";
const COUNTS: &str = "may give the numbers of nodes and of edges, or be an edge; delete it, or put \
    a header `source target` above it. It was taken for";
const HEADER_OR_EDGE: &str = "was taken for an edge, since both its names are nodes; if it is a \
    header, call the columns otherwise, as `from` and `to`";

struct Edge<'a> {
    ends: [&'a str; 2],
    /// The direction that the edge's own line states, if any.
    direction: Option<Direction>,
}

pub(super) fn read(source: &Source, table: &Lines, builder: &mut Builder) -> Result<()> {
    let edges = match Layout::of_header(&table.lines, table.is_spaced) {
        Some(layout) => below_header(source, table, &layout)?,
        None => without_header(source, table)?,
    };
    let ends: Vec<[&str; 2]> = edges.iter().map(|edge| edge.ends).collect();
    if doubts::are_entries(&ends, &table.lines) {
        return Err(source.fault(NOT_SQUARE));
    }
    // KONECT and SNAP say what kind of graph it is in a comment above the edges.
    let is_bipartite = says(table, &["bip "]);
    let default = if says(table, &["bip ", "sym ", "undirected"]) {
        Direction::BothWays
    } else if says(table, &["asym ", "directed"]) {
        Direction::Forward
    } else {
        Direction::Unstated
    };
    // Numbers are rewritten only if all nodes are numbers. Among words, `1.0` is just a name.
    let is_numbered = (ends.iter().flatten()).all(|end| whole_number(end).is_some());
    for edge in edges {
        let [from, mut to] = edge.ends.map(|end| match whole_number(end) {
            // NumPy writes the node 1 as `1.000000e+00`.
            Some(number) if is_numbered && end.contains(['.', 'e']) => number.to_string(),
            // CSV doubles a quote within a quoted name.
            _ => end.replace("\"\"", "\""),
        });
        if is_bipartite {
            // KONECT numbers each side of a bipartite graph from 1, so equal numbers differ.
            to.push('\'');
        }
        let [from, to] = [from, to].map(|end| builder.node(&end));
        builder.link(from, to, edge.direction.unwrap_or(default));
    }
    Ok(())
}

/// Whether a comment above the edges begins with one of these texts.
fn says(table: &Lines, starts: &[&str]) -> bool {
    let mut comments = table.comments.iter();
    comments.any(|comment| starts.iter().any(|start| comment.starts_with(start)))
}

/// Makes an error or a warning that quotes a line.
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
    // R and pandas may write no title above the row numbers. The header is then one cell short, and
    // every column is one further to the right.
    let is_short = below
        .iter()
        .all(|line| line.fields.len() == header.fields.len() + 1);
    let shift = match is_short.then(|| FirstColumn::of(below, layout.ends)) {
        Some(FirstColumn::Index | FirstColumn::LikelyIndex) => 1,
        Some(FirstColumn::Either) => return Err(refusal(source, header, SHORT_HEADER)),
        Some(FirstColumn::Data) | None => 0,
    };
    let mut edges = Vec::new();
    for line in below {
        let fields = &line.fields[shift..];
        // A number beyond the header's columns may be a weight, but a word is part of a name.
        let mut surplus = fields.iter().skip(header.fields.len());
        if table.is_spaced && surplus.any(|field| number(field).is_none()) {
            return Err(refusal(source, line, SPACES_IN_NAMES));
        }
        edges.push(Edge {
            ends: ends(source, line, layout.ends.map(|end| fields.get(end)))?,
            direction: layout
                .direction
                .and_then(|column| Direction::of_type(line.field(column + shift))),
        });
    }
    Ok(edges)
}

fn without_header<'a>(source: &Source, table: &Lines<'a>) -> Result<Vec<Edge<'a>>> {
    let lines = below_counts(source, &table.lines);
    if let Some(first) = lines.first().filter(|first| has_usual_names(first)) {
        source.warn(refusal(source, first, HEADER_OR_EDGE));
    }
    // Only a certain index is skipped. For a likely one, `about_ends` asks for a header.
    let skipped = usize::from(FirstColumn::of(lines, [0, 1]) == FirstColumn::Index);
    let mut edges = Vec::new();
    let mut remainders = Vec::new();
    for line in lines {
        // A line with a single field may use another delimiter than the rest of the file.
        let mut fields = if line.fields.len() < 2 {
            line.own_fields()
        } else {
            line.fields[skipped..].to_vec()
        };
        // Without a header the columns have no fixed meaning, so repeated delimiters are only
        // padding.
        fields.retain(|field| !field.is_empty());
        let ends = ends(source, line, [fields.first(), fields.get(1)])?;
        edges.push(Edge {
            ends,
            direction: None,
        });
        remainders.push(fields.split_off(2));
    }
    let ends: Vec<[&str; 2]> = edges.iter().map(|edge| edge.ends).collect();
    match doubts::about_ends(lines, table.is_spaced, &ends, &remainders) {
        Some(Doubt::Grave(place, problem)) => return Err(refusal(source, &lines[place], problem)),
        Some(Doubt::Slight(problem)) => source.warn(refusal(source, &lines[0], problem)),
        None => {}
    }
    Ok(edges)
}

/// Drops a first line that gives the numbers of nodes and of edges, as in textbooks' files. The
/// line is kept if it could also be an edge. Both cases get a warning.
fn below_counts<'a, 'b>(source: &Source, lines: &'b [Line<'a>]) -> &'b [Line<'a>] {
    let Some((first, below)) = lines.split_first() else {
        return lines;
    };
    let nodes: HashSet<&str> = nodes(below, [0, 1]).collect();
    if first.fields != [nodes.len(), below.len()].map(|count| count.to_string()) {
        return lines;
    }
    let may_be_edge = first.fields.iter().all(|field| nodes.contains(field));
    let (reading, edges) = match may_be_edge {
        true => ("an edge", lines),
        false => ("those numbers", below),
    };
    source.warn(refusal(source, first, &format!("{COUNTS} {reading}")));
    edges
}
