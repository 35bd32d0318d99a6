//! Graphs as plain tables: lists of edges, adjacency lists and adjacency matrices.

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
        if is_misshapen(&table.lines) {
            return Err(source.fault(NOT_SQUARE));
        }
        return edge_list::read(source, &table, builder);
    };
    if !square.is_labelled() && has_usual_names(&table.lines[0]) {
        return edge_list::read(source, &table, builder);
    }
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
    if square.has_the_form_of_a_matrix() {
        source.warn(source.fault(EDGES_OR_MATRIX));
    }
    edge_list::read(source, &table, builder)
}
