//! Graphs as plain tables: lists of edges, adjacency lists and adjacency matrices.

pub(super) mod adjacency_list;
mod adjacency_matrix;
mod edge_list;
mod header;
mod lines;

use super::format::{Builder, Format};
use crate::text::{Result, Source};
use adjacency_matrix::{Square, is_misshapen};
use header::has_usual_names;
use lines::Lines;
pub(super) use lines::whole_number;

pub(super) const FORMAT: Format = Format {
    extensions: &["edgelist", "edges", "csv", "tsv"],
    recognizes: |_| true,
    read,
};

const EDGES_OR_MATRIX: &str = "was read as a list of edges, though it could be an adjacency \
    matrix; put a header above it: `source target weight`, or the nodes' names";
const NOT_SQUARE: &str = "looks like a matrix, but an adjacency matrix is square; give a row and \
    a column for each node, or a list of edges";

fn read(source: &Source, builder: &mut Builder) -> Result<()> {
    let table = Lines::of(source);
    match Square::of(&table.lines) {
        Some(square) if square.is_labelled() => square.read(builder),
        Some(_) if has_usual_names(&table.lines[0]) => edge_list::read(source, &table, builder)?,
        Some(square) if square.may_be_edges() => {
            if square.has_zero_diagonal() {
                source.warn(source.fault(EDGES_OR_MATRIX));
            }
            edge_list::read(source, &table, builder)?;
        }
        Some(square) => square.read(builder),
        None if is_misshapen(&table.lines) => return Err(source.fault(NOT_SQUARE)),
        None => edge_list::read(source, &table, builder)?,
    }
    Ok(())
}
