//! Where a live network's changes come from.

use std::io::{BufRead, Read};
use std::sync::mpsc::{Receiver, RecvTimeoutError, sync_channel};
use std::time::Duration;

use anyhow::{Result, anyhow};
use qdpj_core::limits::DOCUMENT_BYTES;
use qdpj_formats::change::Change;
use qdpj_formats::change::series::{Place, Series};

/// How long the launcher waits for a line before it looks after its nodes again.
const PATIENCE: Duration = Duration::from_millis(100);

/// A change, or why it is none, and where it stood.
pub type Entry = (String, Result<Change>);

pub enum Feed {
    Lines(Receiver<Entry>),
    /// The steps, and how many of them have been played.
    Series(Series, usize),
}

pub enum Next {
    Entry(Entry),
    NotYet,
    End,
}

impl Feed {
    /// The steps that follow this solve.
    pub fn of_series(series: Series, solve: u64) -> Self {
        Self::Series(series, solve.saturating_sub(1) as usize)
    }

    pub fn of_standard_input() -> Self {
        // The reader is at most one line ahead, however many wait.
        let (entries, lines) = sync_channel(0);
        std::thread::spawn(move || {
            let mut input = std::io::stdin().lock();
            (1u64..)
                .map_while(|number| Some((number, read_line(&mut input)?)))
                .filter(|(_, line)| !line.as_ref().is_ok_and(|line| line.trim_ascii().is_empty()))
                .try_for_each(|(number, line)| {
                    let change = line.and_then(|line| Ok(Change::parse(&line)?));
                    entries.send((format!("line {number}"), change)).ok()
                })
        });
        Self::Lines(lines)
    }

    /// Where this solve stands in the table of a series. The first solve is the topology's own.
    pub fn place_of(&self, solve: u64) -> Option<Place> {
        let Self::Series(series, _) = self else {
            return None;
        };
        let step = series.steps.get(solve.checked_sub(2)? as usize)?;
        step.place.clone()
    }

    pub fn next(&mut self) -> Next {
        match self {
            Self::Lines(lines) => match lines.recv_timeout(PATIENCE) {
                Ok(entry) => Next::Entry(entry),
                Err(RecvTimeoutError::Timeout) => Next::NotYet,
                Err(RecvTimeoutError::Disconnected) => Next::End,
            },
            Self::Series(series, played) => {
                let Some(step) = series.steps.get(*played) else {
                    return Next::End;
                };
                *played += 1;
                let place = match &step.place {
                    Some(place) => format!("line {} of the series", place.line),
                    None => format!("row {played} of the series"),
                };
                Next::Entry((place, Ok(series.change(step))))
            }
        }
    }
}

/// `None` at the end of the input.
fn read_line(input: &mut impl BufRead) -> Option<Result<Vec<u8>>> {
    let mut line = Vec::new();
    let length = input
        .take(DOCUMENT_BYTES)
        .read_until(b'\n', &mut line)
        .ok()?;
    if length as u64 == DOCUMENT_BYTES && !line.ends_with(b"\n") {
        input.skip_until(b'\n').ok()?;
        return Some(Err(anyhow!(
            "it is longer than the limit of {} MiB; put large arrays into files, and name those",
            DOCUMENT_BYTES >> 20
        )));
    }
    (length > 0).then_some(Ok(line))
}
