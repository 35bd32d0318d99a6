//! Looks for signs that a table's first two fields are not the ends of an edge.
//!
//! The line `1 2 3` may be an edge with a weight, a row number and an edge, or a node with two
//! neighbours. The line `New York Boston` has three fields, but two names. The main test uses the
//! fact that qdpj needs a strongly connected graph: under the right reading, every node occurs both
//! as a source and as a target.

use std::collections::HashSet;

use super::lines::{Line, is_count, number, whole_number};

pub(super) const SPACES_IN_NAMES: &str = "cannot be split into a source and a target; if names \
    hold spaces, part them by commas or tabs (in networkx, delimiter=\",\"), or put them in quotes";
pub(super) const NOT_SQUARE: &str = "looks like a matrix, but an adjacency matrix is square and \
    holds only numbers; give a row and a column for each node, under the same name, or a list of \
    edges";
const ADJACENCY_LIST: &str = "may be an edge with a weight, or a node with several neighbours; if \
    this is an adjacency list, give the file the extension .adjlist, and else a header such as \
    `source target weight`";
const INDEX: &str = "may be an edge with a weight, or a row's number and an edge; give the file a \
    header, such as `source target weight` or `index source target`";

/// Whether a first column that has no name numbers the rows.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum FirstColumn {
    /// The column is certainly an index.
    Index,
    /// The edges make sense only if the column is an index.
    LikelyIndex,
    /// The edges make equally much sense under both readings.
    Either,
    /// The column is not an index.
    Data,
}

impl FirstColumn {
    /// Judges the first column. If it is data, `ends` are the columns of the source and the target.
    pub fn of(lines: &[Line], ends: [usize; 2]) -> Self {
        let firsts: Vec<&str> = lines.iter().map(|line| line.field(0)).collect();
        // The edges are formed under both readings. An index moves the ends one column to the
        // right.
        let [as_data, as_index] = [0, 1].map(|shift| {
            let edge = |line| ends.map(|end| Line::field(line, end + shift));
            Vec::from_iter(lines.iter().map(edge))
        });
        let nodes = as_index.as_flattened();
        // An index must count the rows, and must leave every line both its ends.
        if !is_count(&firsts) || nodes.contains(&"") {
            return Self::Data;
        }
        // R quotes the rows' names, and no numbers.
        let is_quoted = lines
            .iter()
            .all(|line| line.text.starts_with('"') && line.text.matches('"').count() == 2);
        // A count beside nodes that all have names cannot be a column of nodes.
        if is_quoted || nodes.iter().all(|node| number(node).is_none()) {
            return Self::Index;
        }
        match (is_balanced(&as_data), is_balanced(&as_index)) {
            // A number that is not whole cannot be a node. It is a weight, so the edge is in the
            // columns before it.
            _ if nodes.iter().any(|node| whole_number(node).is_none()) => Self::Data,
            (true, false) => Self::Data,
            (false, true) => Self::LikelyIndex,
            _ => Self::Either,
        }
    }
}

fn sources_and_targets<'a>(edges: &[[&'a str; 2]]) -> [HashSet<&'a str>; 2] {
    [0, 1].map(|end| edges.iter().map(|edge| edge[end]).collect())
}

/// Whether each node sends and receives, as in any graph that qdpj can use, and none to itself.
fn is_balanced(edges: &[[&str; 2]]) -> bool {
    let [sources, targets] = sources_and_targets(edges);
    sources == targets && edges.iter().all(|[from, to]| from != to)
}

/// Whether the supposed edges are rather the first two columns of a matrix. They then hold only
/// zeros and ones, include loops, and have several more fields beside them.
pub(super) fn are_entries(edges: &[[&str; 2]], lines: &[Line]) -> bool {
    let mut nodes = edges.as_flattened().iter();
    edges.len() > 2
        && lines.last().is_some_and(|last| last.fields.len() > 3)
        && edges.iter().any(|[from, to]| from == to)
        && nodes.all(|node| whole_number(node).is_some_and(|number| number <= 1))
}

/// A reason to distrust the reading as edges, with the message for the user.
pub(super) enum Doubt {
    /// The file is refused. The number is the index of the line that shows the problem.
    Grave(usize, &'static str),
    /// The file is read, with a warning.
    Slight(&'static str),
}

/// Judges a table without a header by its `remainders`, which are the fields after each line's
/// ends. A table that has only two fields per line raises no doubt.
pub(super) fn about_ends(
    lines: &[Line],
    is_spaced: bool,
    edges: &[[&str; 2]],
    remainders: &[Vec<&str>],
) -> Option<Doubt> {
    let first = remainders.iter().position(|rest| !rest.is_empty())?;
    let [sources, targets] = sources_and_targets(edges);
    // Weights give every line the same number of fields, whereas lists of neighbours and names with
    // spaces need not.
    let is_ragged = remainders
        .iter()
        .any(|rest| rest.len() != remainders[0].len());
    let worded = remainders
        .iter()
        .position(|rest| rest.iter().any(|field| number(field).is_none()));
    if FirstColumn::of(lines, [0, 1]) == FirstColumn::LikelyIndex && !is_ragged {
        return Some(Doubt::Grave(first, INDEX));
    }
    let mut further = remainders.iter().flatten();
    // In an adjacency list, no node starts two lines, and all further fields are nodes.
    let has_a_line_per_node = sources.len() == edges.len();
    if has_a_line_per_node && further.all(|field| sources.contains(field)) {
        if is_ragged || worded.is_some() {
            return Some(Doubt::Grave(first, ADJACENCY_LIST));
        }
        // A list of neighbours repeats no node, so a field that repeats an end must be a weight.
        let mut lines = edges.iter().zip(remainders);
        if lines.all(|(ends, rest)| rest.iter().all(|field| !ends.contains(field))) {
            return Some(Doubt::Slight(ADJACENCY_LIST));
        }
    }
    // The remaining tests look for names that were cut at a space.
    if !is_spaced {
        return None;
    }
    // networkx writes nothing between the ends and their attributes.
    let mut lines = lines.iter().zip(remainders);
    if let Some(place) = lines.position(|(line, rest)| line.has_attributes && !rest.is_empty()) {
        return Some(Doubt::Grave(place, SPACES_IN_NAMES));
    }
    // Further words are attributes if the first two make sense as ends.
    let makes_sense = sources == targets || (!is_ragged && !sources.is_disjoint(&targets));
    (!makes_sense).then_some(Doubt::Grave(worded?, SPACES_IN_NAMES))
}
