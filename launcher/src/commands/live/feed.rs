//! Where a live network's changes come from.

use std::io::{self, BufRead, Read};
use std::sync::mpsc::{Receiver, RecvTimeoutError, sync_channel};
use std::time::Duration;

use anyhow::{Result, anyhow, ensure};
use qdpj_core::limits::DOCUMENT_BYTES;
use qdpj_formats::change::Change;
use qdpj_formats::change::series::{Place, Series};

/// How long the launcher waits for a line before it looks after its nodes again.
const PATIENCE: Duration = Duration::from_millis(100);

pub enum Feed {
    Lines(Receiver<Next>),
    /// The steps, and how many of them have been played.
    Series(Series, usize),
}

pub enum Next {
    Entry(String, Result<Change>),
    NotYet,
    End,
    /// The input cannot be read any further, though it has not ended.
    Broken(anyhow::Error),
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
            let mut input = io::stdin().lock();
            for number in 1u64.. {
                let next = match read_line(&mut input) {
                    Ok(line) if line.is_empty() => break,
                    Ok(line) if is_blank(&line) => continue,
                    Ok(line) => Next::Entry(format!("line {number}"), parse(line)),
                    Err(error) => Next::Broken(anyhow!("cannot read standard input: {error}")),
                };
                let is_last = matches!(next, Next::Broken(_));
                if entries.send(next).is_err() || is_last {
                    break;
                }
            }
        });
        Self::Lines(lines)
    }

    /// Whether a change that was refused can be given again. No one would do that for a series, so
    /// its network must end instead, and take up that step when it is resumed.
    pub fn can_repeat(&self) -> bool {
        matches!(self, Self::Lines(_))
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
                Ok(next) => next,
                Err(RecvTimeoutError::Timeout) => Next::NotYet,
                Err(RecvTimeoutError::Disconnected) => Next::End,
            },
            Self::Series(series, played) => {
                let Some(step) = series.steps.get(*played) else {
                    return Next::End;
                };
                *played += 1;
                let source = match &step.place {
                    Some(place) => format!("line {} of the series", place.line),
                    None => format!("row {played} of the series"),
                };
                Next::Entry(source, Ok(series.change(step)))
            }
        }
    }
}

/// A line, which is empty at the end of the input. Of one that is too long it keeps only the start.
fn read_line(input: &mut impl BufRead) -> io::Result<Vec<u8>> {
    let mut line = Vec::new();
    input.take(DOCUMENT_BYTES).read_until(b'\n', &mut line)?;
    if is_cut(&line) {
        input.skip_until(b'\n')?;
    }
    Ok(line)
}

fn is_cut(line: &[u8]) -> bool {
    line.len() as u64 == DOCUMENT_BYTES && !line.ends_with(b"\n")
}

fn is_blank(line: &[u8]) -> bool {
    line.trim_ascii().is_empty() && !is_cut(line)
}

fn parse(line: Vec<u8>) -> Result<Change> {
    ensure!(
        !is_cut(&line),
        "it is longer than the limit of {} MiB; put large arrays into files, and name those",
        DOCUMENT_BYTES >> 20
    );
    Ok(Change::parse(&line)?)
}
