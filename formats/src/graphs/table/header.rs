//! Finds an edge list's header, and in it the columns of the source and the target.
//!
//! A header is told from an edge by its names: no line below it has them as nodes.

use super::lines::{Line, nodes, number, whole_number};
use crate::text::names::letters_and_digits;

/// A header stands within this many lines of the top, and whatever is above it is a title.
const TITLE_LINES: usize = 20;
/// No table of edges is wider, and the search for a pair of columns is quadratic.
const MOST_COLUMNS: usize = 200;

/// Two names are those of an edge's ends if they differ by just one of these pairs, at their
/// start or their end: `from_bus` and `to_bus`, `fbus` and `tbus`, `node1` and `node2`. The
/// likelier pairs come first.
#[rustfmt::skip]
const ENDS: [(&str, &str); 27] = [
    ("source", "target"), ("from", "to"), ("src", "dst"), ("src", "dest"), ("src", "tgt"),
    ("src", "trg"), ("src", "target"), ("source", "destination"), ("source", "dest"),
    ("source", "sink"), ("origin", "destination"), ("origin", "dest"), ("origin", "target"),
    ("sender", "receiver"), ("sender", "recipient"), ("tail", "head"), ("parent", "child"),
    ("start", "end"), ("tx", "rx"), ("fr", "to"), ("f", "t"), ("s", "t"), ("u", "v"), ("i", "j"),
    ("0", "1"), ("1", "2"), ("a", "b"),
];
/// So many of them are words that nobody gives a node.
const USUAL_ENDS: usize = 3;
/// What else the names of an edge's ends say. With any other rest, as in `from_kv` and `to_kv`,
/// they may be something that the ends have.
const WORDS_FOR_NODES: [&str; 9] = [
    "", "bus", "node", "vertex", "id", "name", "busid", "nodeid", "agent",
];
/// What stands above a column that numbers the edges.
const INDEX_NAMES: [&str; 5] = ["", "unnamed0", "index", "id", "edge"];

/// Where an edge list has what.
pub(super) struct Layout {
    /// How many lines are titles and the header.
    pub skipped: usize,
    pub ends: [usize; 2],
    /// Gephi's `Type`.
    pub direction: Option<usize>,
    /// Whether other columns could be the ends as well.
    pub is_guessed: bool,
}

impl Layout {
    /// Gives nothing if there is no header.
    pub fn of_header(lines: &[Line], is_spaced: bool) -> Option<Self> {
        let mut places = 0..TITLE_LINES.min(lines.len().saturating_sub(1));
        places
            .find_map(|place| Self::named(lines, place))
            .or_else(|| Self::unknown(lines, is_spaced))
    }

    fn named(lines: &[Line], place: usize) -> Option<Self> {
        let names = plain_names(&lines[place]);
        let pairs = pairs(&names);
        let ends = pairs.first()?.columns;
        let is_usual = has_usual_names(&lines[place]);
        let is_header = match is_usual {
            // A network of flows may well have a node called `source`.
            true => ends.iter().any(|&end| heads(lines, place, ends, &[end])),
            false => heads(lines, place, ends, &ends) && is_titled(lines, place, ends),
        };
        // pandas numbers columns that have no names. Above numbers, that looks like an edge.
        let has_corner = lines[place].field(0).is_empty();
        let is_edge = !has_corner && are_numbers(&lines[place..], ends);
        (is_header && !is_edge && !is_named_like_nodes(lines, place, ends)).then(|| Self {
            skipped: place + 1,
            ends,
            direction: names.iter().position(|name| name == "type"),
            is_guessed: is_doubtful(&pairs, &names),
        })
    }

    /// A first line of other words, such as `von,nach`.
    fn unknown(lines: &[Line], is_spaced: bool) -> Option<Self> {
        let (first, below) = lines.split_first()?;
        let names = plain_names(first);
        let left = after_index(&names);
        let ends = [left, left + 1];
        let are_words = ends
            .iter()
            .all(|&end| !first.field(end).is_empty() && number(first.field(end)).is_none());
        let is_above_numbers = !below.is_empty() && are_numbers(below, ends);
        let may_be_header = is_above_numbers || (!is_spaced && below.len() > 1);
        (are_words
            && may_be_header
            && heads(lines, 0, ends, &ends)
            && !is_named_like_nodes(lines, 0, ends))
        .then(|| Self {
            skipped: 1,
            ends,
            direction: names.iter().position(|name| name == "type"),
            is_guessed: !is_above_numbers || names.len() > left + 2,
        })
    }
}

/// Whether a line calls two columns `source` and `target`, or the like.
pub(super) fn has_usual_names(line: &Line) -> bool {
    let pairs = pairs(&plain_names(line));
    pairs.iter().any(|pair| pair.rank < USUAL_ENDS)
}

/// The first column that does not number the edges.
fn after_index(names: &[String]) -> usize {
    usize::from(names.len() > 2 && INDEX_NAMES.contains(&&names[0][..]))
}

/// The fields in lower case, with only their letters and digits.
fn plain_names(line: &Line) -> Vec<String> {
    let fields = line.fields.iter().take(MOST_COLUMNS);
    fields.map(|field| letters_and_digits(field)).collect()
}

/// Two columns whose names differ by one of [`ENDS`]. The likelier ends sort first.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Pair {
    may_be_attributes: bool,
    /// Its place in [`ENDS`].
    rank: usize,
    columns: [usize; 2],
}

fn pairs(names: &[String]) -> Vec<Pair> {
    let mut pairs = Vec::new();
    for (rank, (source, target)) in ENDS.iter().enumerate() {
        for (from, name) in names.iter().enumerate() {
            let by_start = name
                .strip_prefix(source)
                .map(|rest| (rest, format!("{target}{rest}")));
            let by_end = name
                .strip_suffix(source)
                .map(|rest| (rest, format!("{rest}{target}")));
            for (rest, partner) in by_start.into_iter().chain(by_end) {
                if let Some(to) = names.iter().position(|name| *name == partner) {
                    pairs.push(Pair {
                        may_be_attributes: !WORDS_FOR_NODES.contains(&rest),
                        rank,
                        columns: [from, to],
                    });
                }
            }
        }
    }
    pairs.sort();
    pairs
}

/// Whether the likeliest pair does not come first, and may be attributes or has a rival.
fn is_doubtful(pairs: &[Pair], names: &[String]) -> bool {
    let best = &pairs[0];
    let has_rival = pairs
        .iter()
        .any(|other| !other.may_be_attributes && other.columns != best.columns);
    let comes_first = best.columns.iter().all(|&end| end < after_index(names) + 2);
    !comes_first && (best.may_be_attributes || (has_rival && best.rank > 0))
}

/// Whether no line below has as a node what this one has in some `columns`. Numbers may recur
/// under an empty corner, which only a header has.
fn heads(lines: &[Line], place: usize, ends: [usize; 2], columns: &[usize]) -> bool {
    let line = &lines[place];
    let names: Vec<&str> = columns.iter().map(|&column| line.field(column)).collect();
    (line.field(0).is_empty() && ends[0].min(ends[1]) > 0 && !lines[place + 1].field(0).is_empty())
        || !nodes(&lines[place + 1..], ends).any(|node| names.contains(&node))
}

/// Whether the lines above a header are titles, and not the edges of another part of the graph.
fn is_titled(lines: &[Line], place: usize, ends: [usize; 2]) -> bool {
    let (above, rest) = lines.split_at(place);
    (are_numbers(&rest[1..], ends) && !are_numbers(above, ends))
        || above
            .iter()
            .all(|line| ends.iter().any(|&end| line.field(end).is_empty()))
}

/// Whether a line's names differ from those in the next only by a last letter or a number, as
/// `a b` above `c d`, or `n1 n2` above `n3 n4`. It is then an edge, though apart from the rest.
fn is_named_like_nodes(lines: &[Line], place: usize, ends: [usize; 2]) -> bool {
    let [name, node] = [place, place + 1].map(|at| lines[at].field(ends[0]));
    let is_lettered = [name, node]
        .iter()
        .all(|text| text.len() == 1 && number(text).is_none());
    let [stem, other] = [name, node].map(|text| text.trim_end_matches(char::is_numeric));
    (is_lettered && name.eq_ignore_ascii_case("a"))
        || (!stem.is_empty() && stem == other && name != node)
}

fn are_numbers(lines: &[Line], ends: [usize; 2]) -> bool {
    nodes(lines, ends).all(|node| whole_number(node).is_some())
}
