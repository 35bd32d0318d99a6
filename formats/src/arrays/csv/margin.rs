//! Weighs the evidence that a table's first row or column holds labels, although they are numbers.
//!
//! Such a row or column is called a margin. These signs speak for labels:
//!
//! - The numbers count up from 0 or from 1, or they are years.
//! - The cell before them is a usual title of labels, such as `bus` or `hour`.
//! - They are written as whole numbers, while every other cell has a decimal mark.

use std::collections::HashSet;
use std::ops::RangeInclusive;

use crate::arrays::cells::{Mark, number};

/// People give these titles to a row or a column of labels.
#[rustfmt::skip]
pub(crate) const TITLES: [&str; 24] = [
    "id", "idx", "no", "nr", "number", "name", "label", "row", "bus", "node", "line", "branch",
    "unit", "zone", "area", "year", "month", "day", "hour", "period", "step", "snapshot",
    "time", "t",
];
const YEARS: RangeInclusive<u64> = 1900..=2100;
/// This many numbers rarely count up by chance, whereas many matrices start with 0, 1.
pub(crate) const TELLING_LENGTH: usize = 3;

/// How strong the evidence is that a margin holds labels and not data.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Suspicion {
    None,
    Slight,
    Strong,
}

/// A first row or column that holds only whole numbers, each once.
pub(crate) struct Margin {
    numbers: Vec<u64>,
    /// Whether the cell before the numbers is one of the usual titles of labels.
    pub is_titled: bool,
    /// Whether every cell in the rest of the table has a decimal mark or an exponent.
    is_spelled_apart: bool,
    /// Whether, in addition, one of those cells is a whole number such as `1.0`. People do not
    /// write that, so a program has given the margin another type than the data.
    is_typed_apart: bool,
}

impl Margin {
    /// Returns `None` unless the `cells` are distinct whole numbers. `rest` is the rest of the
    /// table.
    pub fn of<'a>(
        title: &str,
        cells: impl Iterator<Item = &'a str>,
        rest: impl Iterator<Item = &'a str>,
    ) -> Option<Self> {
        // Parsing as `u64` rejects `1.0` and `-1`, which are data and not labels.
        let numbers: Vec<u64> = cells.map(|cell| cell.parse().ok()).collect::<Option<_>>()?;
        if numbers.is_empty() || numbers.iter().collect::<HashSet<_>>().len() < numbers.len() {
            return None;
        }
        let mut is_spelled_apart = true;
        let mut has_whole_number = false;
        for cell in rest {
            is_spelled_apart = cell.contains(['.', ',', 'e']);
            if !is_spelled_apart {
                break;
            }
            has_whole_number |= number(cell, Mark::Point).is_some_and(|value| value.fract() == 0.0);
        }
        let title = title.to_lowercase();
        // One known word is enough, so that `bus_id` and `Hour of day` count.
        let mut words = title.split(|c: char| !c.is_alphabetic());
        Some(Self {
            numbers,
            is_titled: words.any(|word| TITLES.contains(&word)),
            is_spelled_apart,
            is_typed_apart: is_spelled_apart && has_whole_number,
        })
    }

    pub fn counts_from(&self, first: u64) -> bool {
        let count = self.numbers.len() as u64;
        self.numbers.iter().copied().eq(first..first + count)
    }

    pub fn is_counting(&self) -> bool {
        self.counts_from(0) || self.counts_from(1)
    }

    pub fn is_rising(&self) -> bool {
        self.numbers.is_sorted()
    }

    pub fn is_years(&self) -> bool {
        self.is_rising() && self.numbers.iter().all(|year| YEARS.contains(year))
    }

    /// Whether the column can be dropped without a warning, if the table is too wide with it.
    pub fn is_plainly_index(&self) -> bool {
        self.is_counting() || self.is_titled || self.is_years()
    }

    /// Whether the column can be dropped at all, if the table is too wide with it.
    pub fn may_be_index(&self) -> bool {
        self.is_plainly_index() || self.is_spelled_apart
    }

    /// Whether the row counts the columns. A row of 1, 2, 3 is common in data, so counting from 1
    /// is evidence only if the rows have labels too.
    fn numbers_the_columns(&self, has_row_labels: bool) -> bool {
        self.counts_from(0) || (has_row_labels && self.counts_from(1))
    }

    /// Whether the row can be dropped without a warning, if the table is too tall with it.
    pub fn is_plainly_header(&self, has_row_labels: bool) -> bool {
        // A lone 2000 above a vector may well be its first entry.
        let may_be_years = self.numbers.len() > 1 || has_row_labels;
        self.numbers_the_columns(has_row_labels) || (may_be_years && self.is_years())
    }

    /// Whether the row can be dropped at all, if the table is too tall with it. For a single number
    /// above a vector, a title or a different spelling is not enough.
    pub fn may_be_header(&self, has_row_labels: bool) -> bool {
        self.is_plainly_header(has_row_labels)
            || (self.numbers.len() > 1 && (self.is_titled || self.is_spelled_apart))
    }

    /// Judges the margin as a header, for a table that has the expected shape with it and without.
    pub fn suspicion_as_row(&self, has_row_labels: bool) -> Suspicion {
        match self.numbers.len() {
            // Any vector may start with a lone 0.
            1 => Suspicion::None,
            _ if self.numbers_the_columns(has_row_labels) => Suspicion::Strong,
            _ if self.is_years() && (self.is_spelled_apart || self.is_titled) => Suspicion::Strong,
            _ if self.is_years() => Suspicion::Slight,
            _ if self.is_typed_apart => Suspicion::Slight,
            _ if self.is_spelled_apart && self.numbers.is_sorted() => Suspicion::Slight,
            _ => Suspicion::None,
        }
    }

    /// Judges the margin as an index, for a table that has the expected shape with it and without.
    pub fn suspicion_as_column(&self) -> Suspicion {
        let is_long = self.numbers.len() >= TELLING_LENGTH;
        let is_regular = self.is_counting() || self.is_years();
        // No single sign proves an index, since a column of data may also hold `0, 1` or `1, 2, 3`.
        // The file is refused only for two signs, in a column that counts or holds years.
        let signs = [self.counts_from(0), is_long, self.is_typed_apart];
        match signs.into_iter().filter(|&sign| sign).count() {
            _ if self.numbers.len() == 1 => Suspicion::None,
            2.. if is_regular => Suspicion::Strong,
            2.. => Suspicion::Slight,
            1 if is_regular && (is_long || self.is_spelled_apart) => Suspicion::Slight,
            _ if self.is_years() => Suspicion::Slight,
            _ => Suspicion::None,
        }
    }
}
