//! The options that say how a table drives a live network.

use std::num::NonZeroUsize;
use std::path::PathBuf;

use anyhow::{Context, Result};
use qdpj_formats::change::series::{Bound, Choices, Columns, Series};
use qdpj_formats::problem::Problem;

use crate::commands::options::named;
use crate::terminal::note;

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Series")]
pub struct SeriesOptions {
    /// Take the changes from this table: each line sets the shared rows' bounds for one solve
    #[arg(long, value_name = "FILE")]
    series: Option<PathBuf>,
    /// The table's column for a shared row; give it once per row, in the rows' order [default: the
    /// columns that are named as the rows are]
    #[arg(long, value_name = "NAME", requires = "series")]
    column: Vec<String>,
    /// Like --column, but by the column's number, counted from one
    #[arg(long, value_name = "N", requires = "series", conflicts_with = "column")]
    column_number: Vec<NonZeroUsize>,
    /// Use only the lines that have TEXT in COLUMN; may be given several times
    #[arg(long = "where", value_name = "COLUMN=TEXT", requires = "series")]
    #[arg(value_parser = condition)]
    conditions: Vec<(String, String)>,
    /// Which bound of the shared rows the table sets [default: equals]
    #[arg(long, value_parser = named(&BOUNDS), requires = "series")]
    bound: Option<Bound>,
    /// Leave out the lines that lack a value, with a warning, instead of refusing the table
    #[arg(long, requires = "series")]
    skip_gaps: bool,
}

const BOUNDS: [(&str, Bound); 3] = [
    ("equals", Bound::Equals),
    ("lower", Bound::Lower),
    ("upper", Bound::Upper),
];

fn condition(text: &str) -> Result<(String, String)> {
    let remedy = "give a column's name and a text, as in --where zone=DOM";
    let (column, value) = text.split_once('=').context(remedy)?;
    Ok((column.trim().into(), value.trim().into()))
}

impl SeriesOptions {
    /// Reads the series if there is one, and says what was taken from its file.
    pub fn read(&self, problem: &mut Problem) -> Result<Option<Series>> {
        let Some(path) = &self.series else {
            return Ok(None);
        };
        let (series, account) = Series::read(path, &self.choices(), problem)?;
        note(account);
        Ok(Some(series))
    }

    fn choices(&self) -> Choices {
        let indices = self.column_number.iter().map(|number| number.get() - 1);
        Choices {
            columns: match (&self.column[..], &self.column_number[..]) {
                ([], []) => Columns::OfRows,
                ([], _) => Columns::At(indices.collect()),
                (names, _) => Columns::Named(names.into()),
            },
            conditions: self.conditions.clone(),
            bound: self.bound,
            skips_gaps: self.skip_gaps,
        }
    }
}
