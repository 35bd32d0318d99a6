//! Reads the steps of a series from a text table. [`Reader::read`] goes through the stages in
//! order.

use std::collections::HashSet;

use super::flaw::{Doubt, Flaw, check_size, list, list_lines};
use super::header::{self, Layout, PREAMBLE_LINES};
use super::long::{self, Group, Key};
use super::time::{self, Clock};
use super::{Choices, Columns, Found, Place, Step, lines, position};
use crate::arrays::cells::{Mark, is_missing, number};
use crate::arrays::csv::rows::{self, Row};
use crate::problem::Problem;
use crate::text::{Result, Source, quote};

/// With this delimiter, a line such as `259,5` stays in one piece.
const BESIDE_DECIMAL_COMMAS: u8 = b';';

pub(super) fn read(source: &Source, choices: &Choices, problem: &Problem) -> Result<Found> {
    let mut reader = Reader {
        source,
        choices,
        problem,
        delimiter: rows::delimiter(source),
    };
    reader.delimiter = reader.delimiter_of_header().unwrap_or(reader.delimiter);
    if let Some(found) = reader.read()? {
        return Ok(found);
    }
    // The table is one column with decimal commas, so it is read again without splitting at them.
    reader.delimiter = BESIDE_DECIMAL_COMMAS;
    let columns = "any column".into();
    reader
        .read()?
        .ok_or_else(|| source.fault(Flaw::NoValues { columns }))
}

struct Reader<'a> {
    source: &'a Source,
    choices: &'a Choices,
    problem: &'a Problem,
    delimiter: u8,
}

impl Reader<'_> {
    /// Returns the names to look for in the header. There are none if the user has picked columns
    /// by number, or if two shared rows have the same name.
    fn wanted_names(&self) -> &[String] {
        let of_rows = &self.problem.row_names;
        match &self.choices.columns {
            Columns::Named(names) => names,
            Columns::OfRows if HashSet::<&String>::from_iter(of_rows).len() == of_rows.len() => {
                of_rows
            }
            _ => &[],
        }
    }

    /// Finds a delimiter with which some line is the wanted header. In a short export, most lines
    /// may be preamble and footer, so the delimiter of the majority can be wrong.
    fn delimiter_of_header(&self) -> Option<u8> {
        let top: Vec<(usize, &str)> = self.source.lines().take(PREAMBLE_LINES).collect();
        // If semicolons or tabs were found, commas are decimal marks and are not tried.
        let others: &[u8] = match self.delimiter {
            b'\t' | b';' => b"\t;",
            _ => b"\t;,",
        };
        let mut delimiters = [self.delimiter].into_iter().chain(others.iter().copied());
        delimiters.find(|&delimiter| {
            // The next line must have the delimiter too, since a title may list the names as well.
            top.windows(2).any(|pair| {
                pair.iter()
                    .all(|(_, text)| text.contains(delimiter as char))
                    && header::names_all(
                        &Row::new(pair[0].0, pair[0].1, delimiter),
                        self.wanted_names(),
                    )
            })
        })
    }

    /// Cuts the table into lines of cells, and keeps those that meet the user's conditions.
    fn split(&self) -> Result<Vec<Row>> {
        let mut lines = rows::split(self.source, self.delimiter)?;
        // NumPy's `savetxt` writes the header as a comment. So a comment right above the first
        // numbers is kept if it has a cell for each of them.
        if let Some(first) = lines.first().filter(|first| time::has_number(first))
            && let Some((line, text)) = self.source.lines().take(first.line - 1).last()
            && let Some(text) = text.trim_start().strip_prefix(['#', '%'])
        {
            let comment = Row::new(line, text, self.delimiter);
            let is_header =
                !time::has_number(&comment) || header::names_all(&comment, self.wanted_names());
            if is_header && comment.cells.len() == first.cells.len() {
                lines.insert(0, comment);
            }
        }
        for (name, value) in &self.choices.conditions {
            long::keep_matching(self.source, &mut lines, name, value)?;
        }
        Ok(lines)
    }

    /// Reads the table. Returns `None` if the commas that it took for delimiters are decimal marks.
    fn read(&self) -> Result<Option<Found>> {
        let Self {
            source, problem, ..
        } = *self;
        let lines = self.split()?;
        let named = header::find(source, &lines, self.wanted_names())?;
        // A long table has a single column of values, and its header does not name the rows.
        let may_be_long = match &self.choices.columns {
            Columns::OfRows => named.is_none(),
            Columns::Named(names) => names.len() == 1,
            Columns::At(places) => places.len() == 1,
        };
        let key = may_be_long.then(|| Key::find(&lines, &problem.row_names));
        let key = key.flatten();
        let Some(layout) = self.layout(&lines, named, key.as_ref())? else {
            return Ok(None);
        };
        let clock = Clock::of(&layout.titles, layout.body, &layout.columns);
        let solves = lines::solves(source, &layout, &clock)?;
        // Only the solves are checked, since titles and footers may have any number of cells.
        self.refuse_shifted_cells(&layout, &solves)?;
        let rows = problem.coupling.rows();
        let groups = match &key {
            Some(key) => key.group(source, &layout, &clock, &solves)?,
            None => {
                // The size is checked before the groups are made, each with an entry for every row.
                check_size(source, solves.len(), rows)?;
                long::refuse_mixture(source, &layout, &clock, &solves)?;
                // In an ordinary table, all rows find their values in the same line.
                solves.iter().map(|&line| vec![Some(line); rows]).collect()
            }
        };
        let steps = self.steps(&layout, &clock, &groups)?;
        Ok(Some(Found {
            account: self.account(&layout, key.as_ref(), &groups),
            warnings: source.take_warnings(),
            steps,
        }))
    }

    /// Chooses the columns of values: one in a long table, and otherwise one for each shared row.
    /// `named` is the layout under a header with the wanted names, if there is one.
    fn layout<'a>(
        &self,
        lines: &'a [Row],
        named: Option<Layout<'a>>,
        key: Option<&Key>,
    ) -> Result<Option<Layout<'a>>> {
        let (source, rows) = (self.source, self.problem.coupling.rows());
        let wanted = if key.is_some() { 1 } else { rows };
        let layout = match (named, &self.choices.columns) {
            (Some(layout), _) => layout,
            (None, Columns::OfRows) => return self.layout_by_position(lines, key, wanted),
            (None, Columns::Named(names)) => {
                let mut layout = position::any_header(lines);
                layout.columns = header::columns_named(source, &layout, names)?;
                // A header of one cell is really a title, or stands above numbers with decimal
                // commas.
                if layout.header.is_some_and(|header| header.cells.len() == 1) {
                    return self.layout_by_position(lines, key, wanted);
                }
                layout
            }
            (None, Columns::At(places)) => {
                let width = lines.iter().map(|line| line.cells.len()).max().unwrap_or(0);
                if let Some(&column) = places.iter().find(|&&column| column >= width) {
                    return Err(source.fault(Flaw::NoSuchPlace { column, width }));
                }
                Layout {
                    columns: places.clone(),
                    ..position::any_header(lines)
                }
            }
        };
        match layout.columns.len() {
            picked if picked == wanted => Ok(Some(layout)),
            picked => Err(source.fault(Flaw::PickedCount { picked, rows })),
        }
    }

    fn layout_by_position<'a>(
        &self,
        lines: &'a [Row],
        key: Option<&Key>,
        wanted: usize,
    ) -> Result<Option<Layout<'a>>> {
        let (source, names) = (self.source, &self.problem.row_names);
        let Some(mut layout) = position::find(source, lines, self.delimiter, wanted)? else {
            return Ok(None);
        };
        if layout.columns.len() != wanted {
            let columns = layout.describe_all(&layout.columns);
            return Err(source.fault(match key {
                Some(key) => Flaw::ValuesOfLongTable {
                    key: layout.describe(key.column),
                    columns,
                },
                None => Flaw::Count {
                    rows: wanted,
                    wanted: match names.is_empty() {
                        true => "them".into(),
                        false => list(names.iter().map(|name| quote(name))),
                    },
                    columns,
                },
            }));
        }
        if key.is_none() {
            let is_above = |line: &&Row| {
                layout.header.is_some_and(|header| line.line <= header.line)
                    || !time::has_number(line)
            };
            let above = lines
                .iter()
                .take(PREAMBLE_LINES)
                .take_while(is_above)
                .count();
            position::heed_names(source, &mut layout, &lines[..above], names)?;
        }
        Ok(Some(layout))
    }

    /// Refuses lines with too many or too few cells. A cell is found by counting delimiters, so
    /// such a line would silently give a neighbouring column's value.
    fn refuse_shifted_cells(&self, layout: &Layout, solves: &[&Row]) -> Result<()> {
        let width = layout.titles.len();
        for line in solves.iter().filter(|_| width > 0) {
            if line.filled().any(|column| column >= width) {
                return Err(self.source.error(line.line, Flaw::LongLine));
            }
            // Between spaces, a title of several words gives the header more cells than the lines
            // have.
            let usual = width.min(solves[0].cells.len());
            if self.delimiter == b' ' && line.cells.len() < usual {
                return Err(self.source.error(line.line, Flaw::ShortLine));
            }
        }
        Ok(())
    }

    /// Converts the values to numbers, and reports gaps and leaps in time.
    fn steps(&self, layout: &Layout, clock: &Clock, groups: &[Group]) -> Result<Vec<Step>> {
        let source = self.source;
        let mark = self.mark(layout, clock, groups)?;
        let (mut steps, mut places, mut gaps) = (Vec::new(), Vec::new(), Vec::new());
        for group in groups {
            // The earliest line of a group gives the solve its line number and its time.
            let Some(first) = group.iter().flatten().min_by_key(|line| line.line) else {
                continue;
            };
            let mut values = Vec::new();
            // A long table has one column of values, which `cycle` repeats for every row.
            for (row, (line, &column)) in
                group.iter().zip(layout.columns.iter().cycle()).enumerate()
            {
                let cell = line.map_or("", |line| line.cell(column));
                let line = line.unwrap_or(first).line;
                // Gaps are collected, so that one message can list all their lines. This test also
                // catches `nan`, which `number` would accept.
                if cell.is_empty() || is_missing(cell) {
                    gaps.push((line, row, column));
                    continue;
                }
                let value = number(cell, mark).ok_or_else(|| {
                    let (column, cell) = (layout.describe(column), quote(cell));
                    source.error(line, Flaw::NotNumber { column, cell })
                });
                values.push(value?);
            }
            let place = Place {
                line: first.line,
                time: clock.time(first),
            };
            if values.len() == group.len() {
                let place = Some(place.clone());
                steps.push(Step { values, place });
            }
            // A skipped line still counts here, so that its gap is not also reported as a leap.
            places.push(place);
        }
        self.report_gaps(layout, gaps, !steps.is_empty())?;
        self.report_leaps(&places);
        Ok(steps)
    }

    /// Finds the decimal mark of the values. If they leave it in doubt, other columns may settle
    /// it.
    fn mark(&self, layout: &Layout, clock: &Clock, groups: &[Group]) -> Result<Mark> {
        let own = groups.iter().flat_map(|group| {
            let cells = group.iter().zip(layout.columns.iter().cycle());
            cells.filter_map(|(line, &column)| line.map(|line| (line.line, line.cell(column))))
        });
        let lines = groups.iter().filter_map(|group| group[0]);
        let others = lines.flat_map(|line| {
            // The times are left out, since a date such as `1.03` would look like a decimal point.
            let columns = line.filled().filter(|at| !clock.columns.contains(at));
            columns.map(|column| (line.line, line.cell(column)))
        });
        Mark::of(self.source, self.delimiter, own.clone())
            .or_else(|_| Mark::of(self.source, self.delimiter, own.chain(others)))
    }

    /// Refuses missing values, or only warns if the user has asked to skip them and some step
    /// remains. Each gap is a line number, the shared row that lacks its value, and the column.
    fn report_gaps(
        &self,
        layout: &Layout,
        mut gaps: Vec<(usize, usize, usize)>,
        has_steps: bool,
    ) -> Result<()> {
        // A line is listed once, however many values it lacks. In a long table, the gaps were not
        // found in the order of their lines.
        gaps.sort_unstable();
        gaps.dedup_by_key(|&mut (line, ..)| line);
        let Some(&(line, row, column)) = gaps.first() else {
            return Ok(());
        };
        let lines = list_lines(&Vec::from_iter(gaps.iter().map(|&(line, ..)| line)));
        if self.choices.skips_gaps && has_steps {
            let warning = self.source.error(line, Doubt::Gaps { lines });
            self.source.warn(warning);
            return Ok(());
        }
        let row = quote(&self.problem.row_name(row));
        let column = format!("{} for {row}", layout.describe(column));
        Err(self.source.error(line, Flaw::Gap { column, lines }))
    }

    /// Warns where the time does not advance by its usual step, which may reveal a missing line.
    fn report_leaps(&self, places: &[Place]) {
        let times: Vec<&str> = places.iter().map(|place| &place.time[..]).collect();
        let leaps = time::leaps(&times);
        if let Some(&first) = leaps.first() {
            let doubt = Doubt::Leap {
                from: quote(times[first - 1]),
                to: quote(times[first]),
                lines: list_lines(&Vec::from_iter(leaps.iter().map(|&at| places[at].line))),
            };
            let warning = self.source.error(places[first].line, doubt);
            self.source.warn(warning);
        }
    }

    /// Tells the user which lines and columns were taken.
    fn account(&self, layout: &Layout, key: Option<&Key>, groups: &[Group]) -> String {
        let lines = groups.iter().flatten().flatten().map(|line| line.line);
        let [first, last] = [lines.clone().min(), lines.max()].map(Option::unwrap_or_default);
        let columns = match key {
            Some(key) => format!(
                "{}, for the row that {} names",
                layout.describe_all(&layout.columns),
                layout.describe(key.column)
            ),
            None => list((0..).zip(&layout.columns).map(|(row, &column)| {
                let row = quote(&self.problem.row_name(row));
                format!("{} for {row}", layout.describe(column))
            })),
        };
        format!("lines {first} to {last}: {columns}")
    }
}
