//! What people see on the terminal: progress, columns, and numbers in a readable form.

use std::io::IsTerminal;
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};
use qdpj_proto::v1::Record;

use crate::streams;

/// The pause between progress lines if standard error is not a terminal.
const PLAIN_INTERVAL: Duration = Duration::from_secs(1);
const SPINNER_INTERVAL: Duration = Duration::from_millis(120);
/// Sizes outside this range are written with an exponent.
const PLAIN_SIZES: std::ops::Range<f64> = 1e-3..1e10;

/// Writes a line to standard output. If that fails, so does the command.
pub fn say(text: impl AsRef<str>) {
    streams::write_output(format!("{}\n", text.as_ref()));
}

/// Writes a line to standard error.
pub fn note(text: impl AsRef<str>) {
    streams::write_errors(format!("{}\n", text.as_ref()));
}

/// Rounds to a number of significant digits. It goes through text, since only formatting rounds to
/// decimal digits exactly.
pub fn round(value: f64, digits: usize) -> f64 {
    format!("{value:.*e}", digits - 1).parse().unwrap_or(value)
}

/// Writes a number with this many significant digits, and without trailing zeros.
pub fn figure(value: f64, digits: usize) -> String {
    let rounded = round(value, digits);
    if rounded == 0.0 || PLAIN_SIZES.contains(&rounded.abs()) {
        // Adding zero turns −0 into 0.
        (rounded + 0.0).to_string()
    } else {
        format!("{rounded:e}")
    }
}

pub fn bytes(count: f64) -> String {
    let (factor, unit) = [(1e9, "GB"), (1e6, "MB"), (1e3, "kB")]
        .into_iter()
        .find(|unit| count >= unit.0)
        .unwrap_or((1.0, "B"));
    format!("{} {unit}", figure(count / factor, 3))
}

pub fn seconds(time: f64) -> String {
    if time < 1.0 {
        format!("{} ms", figure(1e3 * time, 3))
    } else {
        format!("{} s", figure(time, 3))
    }
}

/// Rows of text in columns that line up.
pub fn columns(rows: &[Vec<String>]) -> String {
    let mut widths = vec![0; rows.iter().map(Vec::len).max().unwrap_or(0)];
    for row in rows {
        for (width, cell) in widths.iter_mut().zip(row) {
            // Padding counts characters, so widths must too. A name or a Δ may take several bytes.
            *width = cell.chars().count().max(*width);
        }
    }
    let lines: Vec<String> = rows.iter().map(|row| padded_line(row, &widths)).collect();
    lines.join("\n")
}

/// Two columns that line up: names, and their values.
pub fn named_values(rows: Vec<(impl Into<String>, String)>) -> String {
    let cells = |(name, value)| vec![Into::into(name), value];
    columns(&Vec::from_iter(rows.into_iter().map(cells)))
}

fn padded_line(row: &[String], widths: &[usize]) -> String {
    let cells = row.iter().zip(widths);
    let line: String = cells
        .map(|(cell, &width)| format!("{cell:width$}  "))
        .collect();
    line.trim_end().into()
}

/// Shows a solve's progress: as one redrawn line on a terminal, and else as a line now and then.
pub struct Progress {
    bar: Option<ProgressBar>,
    last_line: Instant,
}

impl Progress {
    /// Begins by showing `what`. Without that text, nothing is said until there is progress.
    pub fn start(what: Option<String>) -> Self {
        let bar = std::io::stderr()
            .is_terminal()
            .then(ProgressBar::new_spinner);
        match &bar {
            Some(bar) => {
                bar.set_style(
                    ProgressStyle::with_template("{spinner} {wide_msg}")
                        .unwrap_or_else(|_| ProgressStyle::default_spinner()),
                );
                bar.set_message(what.unwrap_or_default());
                bar.enable_steady_tick(SPINNER_INTERVAL);
            }
            None => what.into_iter().for_each(note),
        }
        Self {
            bar,
            last_line: Instant::now(),
        }
    }

    /// Shows an iteration's record. `sent` says how many bytes have been sent, and by whom.
    pub fn show(&mut self, record: &Record, sent: &str) {
        // The floor keeps a record with no time yet from dividing by zero.
        let rate = figure(record.iteration as f64 / record.seconds.max(1e-6), 3);
        let line = format!(
            "iteration {}  primal {:.1e}  dual {:.1e}  {rate} iterations/s  {sent}",
            record.iteration, record.primal_residual, record.dual_residual
        );
        match &self.bar {
            Some(bar) => bar.set_message(line),
            None if self.last_line.elapsed() >= PLAIN_INTERVAL => {
                self.last_line = Instant::now();
                note(line);
            }
            None => {}
        }
    }

    /// Prints a line without garbling the progress line.
    pub fn note(&self, text: String) {
        match &self.bar {
            Some(bar) => bar.suspend(|| note(text)),
            None => note(text),
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.bar.iter().for_each(ProgressBar::finish_and_clear);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn figures_are_short() {
        assert_eq!(
            [
                figure(125947.881418, 8),
                figure(-0.0, 3),
                figure(1.234e-7, 2),
                figure(40.0, 6)
            ],
            ["125947.88", "0", "1.2e-7", "40"]
        );
        assert_eq!(
            [bytes(999.0), bytes(1_234_567.0), seconds(0.0421)],
            ["999 B", "1.23 MB", "42.1 ms"]
        );
    }
}
