//! Reads networkx's two kinds of adjacency lists.
//!
//! In the plain kind, each line has a node and then its out-neighbours. In the multiline kind, a
//! line has a node and the number of its out-neighbours, which follow one per line with their
//! attributes. Those attributes tell the two kinds apart.
//!
//! ```text
//! plain      multiline
//! a b c      a 2
//!            b {}
//!            c {}
//! ```

use std::collections::HashSet;

use super::lines::{Line, Lines};
use crate::graphs::format::{Builder, Direction, Format};
use crate::text::{Result, Source, quote};

pub(in crate::graphs) const FORMAT: Format = Format {
    extensions: &["adjlist"],
    recognizes: is_from_networkx,
    read,
};

/// Whether networkx wrote this text. It puts the time of writing into the second line.
fn is_from_networkx(text: &str) -> bool {
    text.lines()
        .nth(1)
        .is_some_and(|line| line.starts_with("# GMT "))
}

fn read(source: &Source, builder: &mut Builder) -> Result<()> {
    let lines = Lines::of(source).lines;
    let is_multiline = lines.iter().any(|line| line.has_attributes);
    let mut listed = HashSet::new();
    let mut rest = &lines[..];
    while let [line, below @ ..] = rest {
        let name = line.field(0);
        let neighbours = if is_multiline {
            neighbours_below(source, line, below)?
        } else {
            line.fields.iter().skip(1).copied().collect()
        };
        // In the multiline kind, the neighbours' lines have been used up too.
        rest = &below[if is_multiline { neighbours.len() } else { 0 }..];
        // A repeated source is the usual sign of names such as `bus 1` that were cut at the space.
        if name.is_empty() || !listed.insert(name) {
            let message = format!(
                "{} starts a second list; give each node one, and if names hold spaces, part them \
                 by commas or tabs",
                quote(name)
            );
            return Err(source.error(line.number, message));
        }
        // People also write a list as `a: b c`.
        let from = builder.node(name.strip_suffix(':').unwrap_or(name));
        for neighbour in neighbours.into_iter().filter(|name| !name.is_empty()) {
            let to = builder.node(neighbour);
            builder.link(from, to, Direction::Unstated);
        }
    }
    // networkx gives every node a list, so a node without one is a fragment of some name.
    let unlisted = builder.ids.iter().find(|id| !listed.contains(id.as_str()));
    match unlisted.filter(|_| is_from_networkx(&source.text)) {
        Some(name) => Err(source.fault(format!(
            "{} has no list of its own; if names hold spaces, write the file again with \
             delimiter=\",\"",
            quote(name)
        ))),
        None => Ok(()),
    }
}

/// Reads the neighbours below a line of the multiline kind, which gives a node and their number.
fn neighbours_below<'a>(source: &Source, line: &Line, below: &[Line<'a>]) -> Result<Vec<&'a str>> {
    let count = line
        .field(1)
        .parse::<usize>()
        .ok()
        .filter(|_| line.fields.len() == 2);
    match count.and_then(|count| below.get(..count)) {
        Some(own) if own.iter().all(|line| line.has_attributes) => {
            Ok(own.iter().map(|line| line.field(0)).collect())
        }
        _ => {
            let message = "must give a node and the number of neighbours that follow; write the \
                file again, with delimiter=\",\" if names hold spaces";
            Err(source.error(line.number, message))
        }
    }
}
