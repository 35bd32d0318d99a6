//! Reads graphs from plain tables: lists of edges, adjacency matrices and adjacency lists.
//!
//! These three tables are the same ring:
//!
//! ```text
//! edge list        adjacency matrix    adjacency list
//! source,target    ,a,b,c              a b
//! a,b              a,0,1,0             b c
//! b,c              b,0,0,1             c a
//! c,a              c,1,0,0
//! ```
//!
//! `lines` cuts the text into fields. An `adjacency_list` looks like a list of edges with weights,
//! so it is read only from a `.adjlist` file or under networkx's comment. For any other table,
//! [`read`] decides between `adjacency_matrix` and `edge_list`:
//!
//! - A table that is not a square of numbers is a list of edges.
//! - A square with the same names above and beside it is a matrix.
//! - Any other square is a list of edges if its header says `source` and `target`, or if its rows
//!   make sense as weighted edges. Otherwise it is a matrix.
//!
//! For a list of edges, `header` finds the columns of the source and the target, and `doubts` looks
//! for signs that the table is something else.

pub(super) mod adjacency_list;
mod adjacency_matrix;
mod doubts;
mod edge_list;
mod header;
mod lines;

use super::format::{Builder, Format};
use crate::text::{Result, Source};
use adjacency_matrix::{Square, is_misshapen};
use doubts::NOT_SQUARE;
use header::{Layout, has_usual_names};
use lines::Lines;
pub(super) use lines::whole_number;

pub(super) const FORMAT: Format = Format {
    extensions: &["edgelist", "edges", "csv", "tsv"],
    recognizes: |_| true,
    read,
};

const EDGES_OR_MATRIX: &str = "was read as a list of edges, though it could be an adjacency \
    matrix; put a header above it: `source target weight`, or the nodes' names above and beside it";

fn read(source: &Source, builder: &mut Builder) -> Result<()> {
    let table = Lines::of(source);
    let Some(square) = Square::of(&table.lines) else {
        // A matrix with a typing error would otherwise be read as edges between 0 and 1.
        if is_misshapen(&table.lines) {
            return Err(source.fault(NOT_SQUARE));
        }
        return edge_list::read(source, &table, builder);
    };
    if !square.is_labelled() && has_usual_names(&table.lines[0]) {
        return edge_list::read(source, &table, builder);
    }
    // Three edges with weights also make a square. These columns would then hold their ends.
    let ends = match Layout::of_header(&table.lines, table.is_spaced) {
        Some(layout) => layout
            .ends
            .map(|end| end + square.missing_corner(&table.lines[0])),
        None => square.first_two_columns(),
    };
    if square.is_labelled() || !square.may_be_edges(ends) {
        square.read(builder);
        return Ok(());
    }
    // The rows make sense as edges, and are read so. The user is warned only if they also look like
    // a typical adjacency matrix.
    if square.has_the_form_of_a_matrix() {
        source.warn(source.fault(EDGES_OR_MATRIX));
    }
    edge_list::read(source, &table, builder)
}
