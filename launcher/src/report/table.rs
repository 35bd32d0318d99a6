//! The table that compares runs: a row for each group of repeats, and a column for each measure.

use std::collections::BTreeSet;

use qdpj_core::status::Status;

use crate::record::{Run, RunResult, spreadsheet_text};
use crate::terminal::{bytes, figure, seconds};

/// The repeats of one set of options.
pub struct Group {
    pub label: String,
    pub runs: Vec<Run>,
    /// The error of each repeat that could not start.
    pub errors: Vec<String>,
}

/// One column of the table.
struct Measure {
    /// The column's name in sweep.csv, with its unit. It is `None` if sweep.csv lacks the column.
    key: Option<&'static str>,
    /// The column's heading for people. It is `None` if only sweep.csv has the column.
    heading: Option<&'static str>,
    value: fn(&RunResult) -> Option<f64>,
    show: fn(f64) -> String,
}

const MEASURES: [Measure; 13] = [
    Measure {
        key: Some("objective"),
        heading: Some("objective"),
        value: |result| result.objective,
        show: |value| figure(value, 8),
    },
    Measure {
        key: Some("error"),
        heading: Some("error"),
        value: |result| result.verification.as_ref()?.error,
        show: |value| figure(value, 2),
    },
    Measure {
        key: Some("iterations"),
        heading: Some("iterations"),
        value: |result| Some(result.iterations as f64),
        show: |value| value.to_string(),
    },
    Measure {
        key: Some("rounds"),
        heading: Some("rounds"),
        value: |result| Some(result.rounds as f64),
        show: |value| value.to_string(),
    },
    Measure {
        key: Some("solve_seconds"),
        heading: None,
        value: |result| Some(result.seconds.solve),
        show: seconds,
    },
    // If a run has a prediction, its measured time is only the simulator's own. People get that
    // under another heading, so that they do not take it for the network's time.
    Measure {
        key: None,
        heading: Some("solve"),
        // `xor` gives the measured time only if there is no prediction.
        value: |result| result.seconds.predicted.xor(Some(result.seconds.solve)),
        show: seconds,
    },
    Measure {
        key: None,
        heading: Some("predicted"),
        value: |result| result.seconds.predicted,
        show: seconds,
    },
    Measure {
        key: None,
        heading: Some("simulating"),
        value: |result| result.seconds.predicted.and(Some(result.seconds.solve)),
        show: seconds,
    },
    Measure {
        key: Some("total_seconds"),
        heading: Some("total"),
        value: |result| Some(result.seconds.total),
        show: seconds,
    },
    Measure {
        key: Some("predicted_seconds"),
        heading: None,
        value: |result| result.seconds.predicted,
        show: seconds,
    },
    Measure {
        key: Some("payload_bytes"),
        heading: Some("payload"),
        value: |result| Some(result.bytes.payload as f64),
        show: bytes,
    },
    Measure {
        key: Some("wire_bytes"),
        heading: Some("wire"),
        value: |result| result.bytes.wire.map(|wire| wire as f64),
        show: bytes,
    },
    Measure {
        key: Some("agreements"),
        heading: Some("agreements"),
        value: |result| result.agreements.map(|count| count as f64),
        show: |value| value.to_string(),
    },
];

impl Group {
    pub fn new(label: String, runs: Vec<Run>) -> Self {
        Self {
            label,
            runs,
            errors: Vec::new(),
        }
    }

    /// Whether every repeat that was tried came to an end.
    pub fn is_complete(&self) -> bool {
        self.errors.is_empty() && self.finished().count() == self.runs.len()
    }

    pub(super) fn finished(&self) -> impl Iterator<Item = &Run> {
        self.runs.iter().filter(|run| run.result.is_finished())
    }

    /// The finished repeat whose time is the median.
    pub(super) fn median_run(&self) -> Option<&Run> {
        let mut runs: Vec<&Run> = self.finished().collect();
        let time = |run: &Run| run.result.network_seconds();
        runs.sort_by(|a, b| time(a).total_cmp(&time(b)));
        runs.get(runs.len() / 2).copied()
    }

    pub(super) fn first_failure(&self) -> Option<&String> {
        let mut unfinished = self.runs.iter().filter(|run| !run.result.is_finished());
        let message = unfinished.find_map(|run| run.result.message.as_ref());
        self.errors.first().or(message)
    }

    /// A measure's median, least and greatest value over the finished runs.
    fn spread(&self, measure: &Measure) -> Option<[f64; 3]> {
        let results = self.finished().map(|run| &run.result);
        let mut values: Vec<f64> = results.filter_map(measure.value).collect();
        values.sort_by(f64::total_cmp);
        let least = *values.first()?;
        let greatest = *values.last()?;
        // With an odd count, both indices are the same.
        let median = values[(values.len() - 1) / 2].midpoint(values[values.len() / 2]);
        Some([median, least, greatest])
    }

    /// Each status that occurred, once.
    fn statuses(&self) -> String {
        let statuses = self.runs.iter().map(|run| run.result.status);
        let mut names: BTreeSet<&str> = statuses.map(Status::name).collect();
        if !self.errors.is_empty() {
            names.insert(Status::BadInput.name());
        }
        if names.is_empty() {
            return "not_run".into();
        }
        Vec::from_iter(names).join(" ")
    }

    fn readable_cell(&self, measure: &Measure, separator: char) -> String {
        let Some(spread) = self.spread(measure) else {
            return String::new();
        };
        let [median, least, greatest] = spread.map(measure.show);
        // The rounded texts are compared, so a range that would not show is left out.
        if least == greatest {
            median
        } else {
            format!("{median}{separator}({least} to {greatest})")
        }
    }
}

/// The table for people, without empty columns. `separator` stands between a median and its range.
pub fn readable(groups: &[Group], separator: char) -> Vec<Vec<String>> {
    let mut measures = Vec::from_iter(MEASURES.iter().filter(|measure| measure.heading.is_some()));
    measures.retain(|measure| groups.iter().any(|group| group.spread(measure).is_some()));
    let mut header = vec!["run".into(), "status".into()];
    let headings = measures.iter().filter_map(|measure| measure.heading);
    header.extend(headings.map(String::from));
    let mut rows = vec![header];
    for group in groups {
        let mut row = vec![group.label.clone(), group.statuses()];
        for measure in &measures {
            row.push(group.readable_cell(measure, separator));
        }
        rows.push(row);
    }
    rows
}

/// The table for programs, with every digit.
pub fn exact(groups: &[Group]) -> Vec<Vec<String>> {
    let mut header = vec!["run".into(), "status".into(), "repeats".into()];
    for key in MEASURES.iter().filter_map(|measure| measure.key) {
        header.extend([key.into(), format!("{key}_min"), format!("{key}_max")]);
    }
    let mut rows = vec![header];
    for group in groups {
        let repeats = group.finished().count().to_string();
        let mut row = vec![spreadsheet_text(&group.label), group.statuses(), repeats];
        for measure in MEASURES.iter().filter(|measure| measure.key.is_some()) {
            row.extend(match group.spread(measure) {
                Some(spread) => spread.map(|value| format!("{value:?}")),
                // A measure that no run has leaves its three cells empty.
                None => Default::default(),
            });
        }
        rows.push(row);
    }
    rows
}
