//! Finds an edge list's header, and in it the columns of the source and the target.
//!
//! A line is a header if two of its fields are a known pair of titles, such as `from_bus` and
//! `to_bus`, and no line below uses those titles as nodes. Failing that, a first line of unknown
//! words may be a header whose first two columns are the ends.

use super::lines::{Line, nodes, number, whole_number};
use crate::text::names::letters_and_digits;

/// A header stands within this many lines of the top, and whatever is above it is a title.
const TITLE_LINES: usize = 20;
/// Only this many columns are searched, because the search for a pair is quadratic.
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
/// The first this many pairs of [`ENDS`] are words that are rarely the names of nodes.
const USUAL_ENDS: usize = 3;
/// What may remain of a title without its part from [`ENDS`]. With any other remainder, as in
/// `from_kv` and `to_kv`, the columns may hold attributes of the ends instead.
const WORDS_FOR_NODES: [&str; 9] = [
    "", "bus", "node", "vertex", "id", "name", "busid", "nodeid", "agent",
];
/// These titles stand above a column that numbers the edges.
const INDEX_NAMES: [&str; 5] = ["", "unnamed0", "index", "id", "edge"];

/// What an edge list's header says about its columns.
pub(super) struct Layout {
    /// How many lines are titles and the header.
    pub skipped: usize,
    /// The columns of the source and of the target.
    pub ends: [usize; 2],
    /// The column of Gephi's `Type`, which says whether an edge is directed.
    pub direction: Option<usize>,
    /// Whether other columns could be the ends as well.
    pub is_guessed: bool,
}

impl Layout {
    /// Finds the header. Returns `None` if there is none.
    pub fn of_header(lines: &[Line], is_spaced: bool) -> Option<Self> {
        // The last line cannot be a header. The tests below rely on there being a next line.
        let mut places = 0..TITLE_LINES.min(lines.len().saturating_sub(1));
        places
            .find_map(|place| Self::named(lines, place))
            .or_else(|| Self::unknown(lines, is_spaced))
    }

    /// Reads the line at index `place` as a header with a known pair of titles, if it is one.
    fn named(lines: &[Line], place: usize) -> Option<Self> {
        let names = plain_names(&lines[place]);
        let pairs = pairs(&names);
        let ends = pairs.first()?.columns;
        let is_usual = has_usual_names(&lines[place]);
        let is_header = match is_usual {
            // A flow network may have a node called `source`, so only one title must be unused.
            true => ends.iter().any(|&end| heads(lines, place, ends, &[end])),
            false => heads(lines, place, ends, &ends) && is_titled(lines, place, ends),
        };
        // pandas numbers columns that have no names. Above numbered nodes, the header `0,1` looks
        // like an edge, unless it has the empty corner above pandas' index.
        let has_corner = lines[place].field(0).is_empty();
        let is_edge = !has_corner && are_numbers(&lines[place..], ends);
        (is_header && !is_edge && !is_named_like_nodes(lines, place, ends)).then(|| Self {
            skipped: place + 1,
            ends,
            direction: names.iter().position(|name| name == "type"),
            is_guessed: is_doubtful(&pairs, &names),
        })
    }

    /// Reads the first line as a header of unknown words, such as `von,nach`, if it is one.
    fn unknown(lines: &[Line], is_spaced: bool) -> Option<Self> {
        let (first, below) = lines.split_first()?;
        let names = plain_names(first);
        let left = after_index(&names);
        let ends = [left, left + 1];
        let are_words = ends
            .iter()
            .all(|&end| !first.field(end).is_empty() && number(first.field(end)).is_none());
        let is_above_numbers = !below.is_empty() && are_numbers(below, ends);
        // Words above numbers are clearly a header. Above other words the evidence is weak, so a
        // real delimiter and at least two edges are required.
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

/// Returns the first column that does not number the edges.
fn after_index(names: &[String]) -> usize {
    usize::from(names.len() > 2 && INDEX_NAMES.contains(&&names[0][..]))
}

/// Returns a line's fields in lower case, with only their letters and digits.
fn plain_names(line: &Line) -> Vec<String> {
    let fields = line.fields.iter().take(MOST_COLUMNS);
    fields.map(|field| letters_and_digits(field)).collect()
}

/// Two columns whose names differ by one of [`ENDS`]. The order of the fields makes the likeliest
/// pair sort first.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Pair {
    may_be_attributes: bool,
    /// The pair's index in [`ENDS`].
    rank: usize,
    columns: [usize; 2],
}

/// Returns all pairs of columns that could be the ends, the likeliest first.
fn pairs(names: &[String]) -> Vec<Pair> {
    let mut pairs = Vec::new();
    for (rank, (source, target)) in ENDS.iter().enumerate() {
        for (from, name) in names.iter().enumerate() {
            // A column's partner has the same title, with the source's word replaced by the
            // target's.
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

/// Whether the choice of the likeliest pair deserves a warning. It does if the pair is not in the
/// first two columns, and either may hold attributes or has a plausible rival.
fn is_doubtful(pairs: &[Pair], names: &[String]) -> bool {
    let best = &pairs[0];
    let has_rival = pairs
        .iter()
        .any(|other| !other.may_be_attributes && other.columns != best.columns);
    let comes_first = best.columns.iter().all(|&end| end < after_index(names) + 2);
    // Rank 0 is `source` and `target`, which no rival puts in doubt.
    !comes_first && (best.may_be_attributes || (has_rival && best.rank > 0))
}

/// Whether the line at index `place` can head these `columns`, because no line below uses their
/// titles as nodes. Titles may recur if the line has an empty corner, which only a header has.
fn heads(lines: &[Line], place: usize, ends: [usize; 2], columns: &[usize]) -> bool {
    let line = &lines[place];
    let names: Vec<&str> = columns.iter().map(|&column| line.field(column)).collect();
    (line.field(0).is_empty() && ends[0].min(ends[1]) > 0 && !lines[place + 1].field(0).is_empty())
        || !nodes(&lines[place + 1..], ends).any(|node| names.contains(&node))
}

/// Whether the lines above a header are titles, and not the edges of another part of the graph.
fn is_titled(lines: &[Line], place: usize, ends: [usize; 2]) -> bool {
    let (above, rest) = lines.split_at(place);
    // Titles show in one of two ways: they have words where the edges have numbers, or they are too
    // short to have both ends.
    (are_numbers(&rest[1..], ends) && !are_numbers(above, ends))
        || above
            .iter()
            .all(|line| ends.iter().any(|&end| line.field(end).is_empty()))
}

/// Whether a line's names follow the same pattern as the next line's, as `a b` above `c d`, or
/// `n1 n2` above `n3 n4`. The line is then an edge, even if its nodes occur nowhere else.
fn is_named_like_nodes(lines: &[Line], place: usize, ends: [usize; 2]) -> bool {
    let [name, node] = [place, place + 1].map(|at| lines[at].field(ends[0]));
    let is_lettered = [name, node]
        .iter()
        .all(|text| text.len() == 1 && number(text).is_none());
    let [stem, other] = [name, node].map(|text| text.trim_end_matches(char::is_numeric));
    (is_lettered && name.eq_ignore_ascii_case("a"))
        || (!stem.is_empty() && stem == other && name != node)
}

/// Whether all nodes in these lines are whole numbers.
fn are_numbers(lines: &[Line], ends: [usize; 2]) -> bool {
    nodes(lines, ends).all(|node| whole_number(node).is_some())
}
