//! Where a live network's changes come from.

use std::io::{self, BufRead, Read};
use std::sync::mpsc::{Receiver, RecvTimeoutError, sync_channel};
use std::time::Duration;

use anyhow::{Result, anyhow, ensure};
use qdpj_core::limits::DOCUMENT_BYTES;
use qdpj_formats::change::Change;
use qdpj_formats::change::series::{Place, Series};

/// How long the launcher waits for a line before it checks on its nodes again.
const PATIENCE: Duration = Duration::from_millis(100);

pub enum Feed {
    /// The lines of standard input, which another thread reads and parses.
    Lines(Receiver<Next>),
    /// A series, and how many of its steps have been taken.
    Series(Series, usize),
}

/// What a feed has to offer.
pub enum Next {
    /// Where a change came from, as in "line 3", and the change or the reason why it is invalid.
    Entry(String, Result<Change>),
    /// No line has arrived in time, but more may come.
    NotYet,
    End,
    /// The input cannot be read any further, though it has not ended.
    Broken(anyhow::Error),
}

impl Feed {
    /// The steps of a series that follow the solve with this number.
    pub fn of_series(series: Series, solve: u64) -> Self {
        // Solve 1 takes no step of the series, so solve k has used k − 1 of them.
        Self::Series(series, solve.saturating_sub(1) as usize)
    }

    pub fn of_standard_input() -> Self {
        // The channel has no buffer, so the thread reads at most one line ahead.
        let (entries, lines) = sync_channel(0);
        std::thread::spawn(move || {
            let mut input = io::stdin().lock();
            // Blank lines are counted too, so that a message gives the line's true number.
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

    /// Whether the user can give a refused change again. Nobody does that for a series. Its network
    /// must end instead, and tries the same step when it is resumed.
    pub fn can_repeat(&self) -> bool {
        matches!(self, Self::Lines(_))
    }

    /// The line of the series' table that this solve comes from.
    pub fn place_of(&self, solve: u64) -> Option<Place> {
        let Self::Series(series, _) = self else {
            return None;
        };
        // Solve 1 is the topology's own problem, so solve 2 takes step 0.
        let step = series.steps.get(solve.checked_sub(2)? as usize)?;
        step.place.clone()
    }

    pub fn next(&mut self) -> Next {
        match self {
            Self::Lines(lines) => match lines.recv_timeout(PATIENCE) {
                Ok(next) => next,
                Err(RecvTimeoutError::Timeout) => Next::NotYet,
                // The thread drops its sender at the end of the input.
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

/// Reads a line, which is empty at the end of the input. If the line is too long, only its start is
/// kept.
fn read_line(input: &mut impl BufRead) -> io::Result<Vec<u8>> {
    let mut line = Vec::new();
    input.take(DOCUMENT_BYTES).read_until(b'\n', &mut line)?;
    if is_cut(&line) {
        // The rest of the line must not be read as a change of its own.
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
