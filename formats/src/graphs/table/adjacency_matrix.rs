//! Adjacency matrices as text, with or without the nodes' names, and how they differ from a list
//! of edges.

use std::collections::HashSet;

use qdpj_core::graph::Graph;

use super::lines::{Line, number, whole_number};
use crate::graphs::format::{Builder, Direction};

/// Without names, fewer rows give the same graph as so many edges do, or none at all.
const FEWEST_ROWS: usize = 3;

/// A table that has the shape of an adjacency matrix.
pub(super) struct Square<'a> {
    rows: &'a [Line<'a>],
    /// Whether each row starts with its node's name.
    has_row_names: bool,
    column_names: Option<&'a [&'a str]>,
}

impl<'a> Square<'a> {
    pub fn of(lines: &'a [Line<'a>]) -> Option<Self> {
        let (first, below) = lines.split_first()?;
        // A corner may stand before the columns' names.
        let corner = first
            .fields
            .len()
            .checked_sub(below.len())
            .filter(|&cells| cells == 0 || (cells == 1 && number(first.field(0)).is_none()));
        let header = corner.map(|corner| &first.fields[corner..]);
        let readings = [
            (below, true, header),
            (lines, false, None),
            (below, false, header),
            (lines, true, None),
        ];
        readings
            .into_iter()
            .filter(|&(rows, _, names)| names.is_some() || rows.len() == lines.len())
            .map(|(rows, has_row_names, column_names)| Self {
                rows,
                has_row_names,
                column_names,
            })
            .find(Self::is_consistent)
    }

    fn is_consistent(&self) -> bool {
        let order = self.rows.len();
        let width = order + usize::from(self.has_row_names);
        let are_numbers = self.rows.iter().all(|row| {
            row.fields.len() == width && self.cells(row).iter().all(|cell| entry(cell).is_some())
        });
        if !are_numbers || order < FEWEST_ROWS - usize::from(self.is_labelled()) {
            return false;
        }
        let [rows, columns] =
            [self.row_names(), self.column_names()].map(HashSet::<String>::from_iter);
        rows.len() == order
            && rows == columns
            && !rows.contains("")
            && (self.is_labelled() || are_words_or_a_count(&rows))
    }

    /// Whether both its rows and its columns are named, which no list of edges mimics.
    pub fn is_labelled(&self) -> bool {
        self.has_row_names && self.column_names.is_some()
    }

    fn cells(&self, row: &'a Line<'a>) -> &'a [&'a str] {
        &row.fields[usize::from(self.has_row_names)..]
    }

    fn row_names(&self) -> Vec<String> {
        match (self.has_row_names, self.column_names) {
            (true, _) => self.rows.iter().map(|row| row.field(0).into()).collect(),
            (false, Some(_)) => self.column_names(),
            (false, None) => (0..self.rows.len()).map(|row| row.to_string()).collect(),
        }
    }

    fn column_names(&self) -> Vec<String> {
        match self.column_names {
            Some(names) => names.iter().map(|&name| name.into()).collect(),
            None => self.row_names(),
        }
    }

    pub fn has_zero_diagonal(&self) -> bool {
        let mut rows = self.rows.iter().enumerate();
        rows.all(|(place, row)| entry(self.cells(row)[place]) == Some(0.0))
    }

    /// Whether its rows also pass for weighted edges: they join all their nodes, and none is a
    /// loop or a repeat. Those of a matrix of zeros and ones never do.
    pub fn may_be_edges(&self) -> bool {
        let mut nodes = Builder::default();
        let mut edges = HashSet::new();
        for row in self.rows {
            let [Some(from), Some(to)] = [0, 1].map(|end| whole_number(row.field(end))) else {
                return false;
            };
            if from == to || !edges.insert((from, to)) {
                return false;
            }
            let [from, to] = [from, to].map(|node| nodes.node(&node.to_string()));
            nodes.link(from, to, Direction::BothWays);
        }
        Graph::new(nodes.ids.len(), nodes.links)
            .unreachable_pair()
            .is_none()
    }

    pub fn read(&self, builder: &mut Builder) {
        builder.is_matrix = true;
        let sources: Vec<usize> = self
            .row_names()
            .iter()
            .map(|name| builder.node(name))
            .collect();
        let targets: Vec<usize> = self
            .column_names()
            .iter()
            .map(|name| builder.node(name))
            .collect();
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

/// A cell's value. Spreadsheets leave zeros out, and pandas and R spell truths in words.
fn entry(cell: &str) -> Option<f64> {
    match cell {
        "" | "False" | "FALSE" => Some(0.0),
        "True" | "TRUE" => Some(1.0),
        _ => number(cell),
    }
}

/// Whether a table that is not square still holds nothing but the entries of a 0/1 matrix.
pub(super) fn is_misshapen(lines: &[Line]) -> bool {
    let mut cells = lines.iter().flat_map(|line| &line.fields);
    lines.len() >= FEWEST_ROWS
        && lines[0].fields.len() >= FEWEST_ROWS
        && cells.all(|cell| entry(cell).is_some_and(|value| [0.0, 1.0].contains(&value.abs())))
}
