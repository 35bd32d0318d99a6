//! Reads an adjacency matrix from text, and has the tests that tell it from a list of edges.
//!
//! An entry other than zero in row i and column j is a link from i to j. The nodes' names may stand
//! above the matrix, beside it, on both sides or nowhere. If both sides have them, they need not be
//! in the same order.

use std::collections::HashSet;

use qdpj_core::graph::Graph;

use super::lines::{Line, is_count, number, whole_number};
use crate::graphs::format::{Builder, Direction};
use crate::text::names::composed;

/// A matrix that is not named on both sides needs this many rows. With two rows, reading it as two
/// edges gives the same graph, or no usable graph at all.
const FEWEST_ROWS: usize = 3;

/// A table that has the shape of an adjacency matrix.
pub(super) struct Square<'a> {
    rows: &'a [Line<'a>],
    /// Whether each row starts with its node's name.
    has_row_names: bool,
    column_names: Option<&'a [&'a str]>,
}

impl<'a> Square<'a> {
    /// Finds a way to read the lines as a square matrix, or returns `None`.
    pub fn of(lines: &'a [Line<'a>]) -> Option<Self> {
        let (first, below) = lines.split_first()?;
        // If the first line is a header, it has a name for each line below, and perhaps a corner
        // cell before them.
        let corner = first
            .fields
            .len()
            .checked_sub(below.len())
            .filter(|&cells| cells == 0 || (cells == 1 && number(first.field(0)).is_none()));
        let header = corner.map(|corner| &first.fields[corner..]);
        // Each reading gives the rows, whether they start with names, and the columns' names.
        let readings = [
            (below, true, header),
            (lines, false, None),
            (below, false, header),
            (lines, true, None),
        ];
        readings
            .into_iter()
            // The first line may be left out of the rows only if it serves as their header.
            .filter(|&(rows, _, names)| names.is_some() || rows.len() == lines.len())
            .map(|(rows, has_row_names, column_names)| Self {
                rows,
                has_row_names,
                column_names,
            })
            .find(Self::is_consistent)
    }

    /// Whether this reading gives a square of numbers, whose rows and columns are the same nodes.
    fn is_consistent(&self) -> bool {
        let order = self.rows.len();
        let width = order + usize::from(self.has_row_names);
        let are_numbers = self.rows.iter().all(|row| {
            row.fields.len() == width && self.cells(row).iter().all(|cell| entry(cell).is_some())
        });
        if !are_numbers || order < FEWEST_ROWS - usize::from(self.is_labelled()) {
            return false;
        }
        let [rows, columns] = self
            .sides()
            .map(|names| HashSet::<String>::from_iter(names.iter().map(|name| composed(name))));
        // The sets have dropped repeats, so the first test says that no name occurs twice. The last
        // test keeps a column of data from being taken for names.
        rows.len() == order
            && rows == columns
            && !rows.contains("")
            && (self.is_labelled() || are_words_or_a_count(&rows) || self.is_binary())
    }

    /// Whether the rows and the columns bear the same names, which a list of edges never does.
    pub fn is_labelled(&self) -> bool {
        let mut row_names = self.rows.iter().map(|row| composed(row.field(0)));
        let names = self.column_names.into_iter().flatten();
        let names: HashSet<String> = names.map(|name| composed(name)).collect();
        self.has_row_names && row_names.all(|name| names.contains(&name))
    }

    fn is_binary(&self) -> bool {
        are_binary(self.rows.iter().flat_map(|row| self.cells(row)))
    }

    fn cells(&self, row: &'a Line<'a>) -> &'a [&'a str] {
        &row.fields[usize::from(self.has_row_names)..]
    }

    /// Returns the names of the rows and of the columns. If one side has no names, or only those
    /// that pandas or R makes up, it takes the names of the other side.
    fn sides(&self) -> [Vec<String>; 2] {
        let rows: Option<Vec<String>> = self
            .has_row_names
            .then(|| self.rows.iter().map(|row| row.field(0).into()).collect());
        let columns: Option<Vec<String>> = self
            .column_names
            .map(|names| names.iter().map(|&name| name.into()).collect());
        let names = match (rows, columns) {
            (Some(rows), Some(columns)) if self.is_labelled() => return [rows, columns],
            (Some(rows), Some(columns)) if are_made_up(&columns, &rows) => rows,
            // The sides disagree. They are returned as they are, and `is_consistent` rejects them.
            (Some(rows), Some(columns)) if !is_count(&rows) => return [rows, columns],
            (_, Some(names)) | (Some(names), None) => names,
            (None, None) => (0..self.rows.len()).map(|row| row.to_string()).collect(),
        };
        [names.clone(), names]
    }

    fn entry(&self, row: usize, column: usize) -> Option<f64> {
        entry(self.cells(&self.rows[row])[column])
    }

    /// Whether the square has a zero diagonal or is symmetric, which is rare in a list of edges.
    pub fn has_the_form_of_a_matrix(&self) -> bool {
        let order = 0..self.rows.len();
        order.clone().all(|at| self.entry(at, at) == Some(0.0))
            || order.into_iter().all(|row| {
                (0..row).all(|column| self.entry(row, column) == self.entry(column, row))
            })
    }

    /// Whether the rows also make sense as weighted edges, with their ends in these columns. The
    /// edges must then connect all their nodes, without a loop or a repeat. Three rows of zeros and
    /// ones never do.
    pub fn may_be_edges(&self, ends: [usize; 2]) -> bool {
        let mut nodes = Builder::default();
        let mut edges = HashSet::new();
        for row in self.rows {
            let [Some(from), Some(to)] = ends.map(|end| whole_number(row.field(end))) else {
                return false;
            };
            if from == to || !edges.insert((from, to)) {
                return false;
            }
            // The file may be undirected, so the test of connectivity ignores directions.
            let [from, to] = [from, to].map(|node| nodes.node(&node.to_string()));
            nodes.link(from, to, Direction::BothWays);
        }
        Graph::new(nodes.ids.len(), nodes.links)
            .unreachable_pair()
            .is_none()
    }

    /// Returns the columns that would hold an edge's ends, if no header names them.
    pub fn first_two_columns(&self) -> [usize; 2] {
        let left = usize::from(self.has_row_names && self.column_names.is_some());
        [left, left + 1]
    }

    /// Returns how many cells the header lacks at its start.
    pub fn missing_corner(&self, header: &Line) -> usize {
        let width = self.rows[0].fields.len();
        width.saturating_sub(header.fields.len())
    }

    pub fn read(&self, builder: &mut Builder) {
        builder.is_matrix = true;
        let [rows, columns] = self.sides();
        let sources: Vec<usize> = rows.iter().map(|name| builder.node(name)).collect();
        // The columns are looked up by name, since their order may differ from the rows'.
        let targets: Vec<usize> = columns.iter().map(|name| builder.node(name)).collect();
        for (row, &from) in self.rows.iter().zip(&sources) {
            for (cell, &to) in self.cells(row).iter().zip(&targets) {
                if entry(cell) != Some(0.0) {
                    builder.link(from, to, Direction::Unstated);
                }
            }
        }
    }
}

/// Whether names that stand on one side alone can be told from a row or a column of data.
fn are_words_or_a_count(names: &HashSet<String>) -> bool {
    let mut counts = (0..2).map(|first| first..first + names.len());
    names.iter().all(|name| number(name).is_none())
        || counts.any(|mut count| count.all(|name| names.contains(&name.to_string())))
}

/// Whether a program made up the columns' names: pandas' `0, 1, …`, R's `V1, V2, …`, or R's `X101`
/// for a row called `101`.
fn are_made_up(columns: &[String], rows: &[String]) -> bool {
    let bare: Vec<&str> = columns
        .iter()
        .map(|name| name.trim_start_matches(['V', 'X']))
        .collect();
    is_count(&bare) || bare == rows
}

/// Reads an entry. Spreadsheets leave zeros out, pandas and R write booleans as words, and a table
/// of distances has infinity where there is no link.
fn entry(cell: &str) -> Option<f64> {
    match cell {
        "" | "-" | "False" | "FALSE" | "inf" | "Inf" => Some(0.0),
        "True" | "TRUE" => Some(1.0),
        _ => number(cell),
    }
}

fn are_binary<'a>(mut cells: impl Iterator<Item = &'a &'a str>) -> bool {
    cells.all(|cell| entry(cell).is_some_and(|value| [0.0, 1.0].contains(&value.abs())))
}

/// Whether a table that is not a valid adjacency matrix seems to be meant as one. That is so if it
/// holds only zeros and ones, or a square of them beside names, or has the same names above its
/// numbers as beside them.
pub(super) fn is_misshapen(lines: &[Line]) -> bool {
    if lines.len() < FEWEST_ROWS || lines[0].fields.len() < FEWEST_ROWS {
        return false;
    }
    let below = &lines[1..];
    let is_square_beside_names = below.len() >= FEWEST_ROWS
        && number(lines[0].field(1)).is_none()
        && below
            .iter()
            .all(|row| row.fields.len() == lines.len() && are_binary(row.fields[1..].iter()));
    let header: HashSet<&str> = lines[0].fields.iter().copied().collect();
    let named_on_both_sides = below.iter().filter(|row| {
        let name = row.field(0);
        header.contains(name) && entry(name).is_none() && entry(row.field(1)).is_some()
    });
    let names: HashSet<&str> = named_on_both_sides.map(|row| row.field(0)).collect();
    names.len() >= FEWEST_ROWS
        || is_square_beside_names
        || are_binary(lines.iter().flat_map(|line| &line.fields))
}
