//! Puts a run's result into words, for the terminal and for the head of the report.

use qdpj_core::status::Status;
use qdpj_formats::matpower::PowerResult;

use super::RunResult;
use crate::terminal::{bytes, columns, figure, named_values, seconds};

const NODES_SHOWN: usize = 10;
const VALUES_SHOWN: usize = 6;

pub fn outcome_sentence(result: &RunResult) -> String {
    let nodes = result.nodes.len();
    let iterations = result.iterations;
    let who = if nodes == 1 {
        "1 node".into()
    } else {
        format!("{nodes} nodes")
    };
    match result.status {
        Status::Converged => format!("{who} converged in {iterations} iterations."),
        Status::IterationsDone => format!("{who} did the {iterations} iterations asked for."),
        Status::ResolutionLimit => {
            format!("{who} came as near as their fixed delta allows, in {iterations} iterations.")
        }
        Status::IterationLimit => format!("{who} did not converge within {iterations} iterations."),
        Status::Infeasible | Status::Unbounded => format!(
            "{who} found the problem {} in {iterations} iterations.",
            result.status
        ),
        Status::Interrupted => {
            format!("The run of {who} was interrupted after {iterations} iterations.")
        }
        _ if result.shows_point() => {
            format!("The run of {who} failed after {iterations} iterations.")
        }
        _ => format!("The run of {who} failed after {iterations} iterations. It has no answer."),
    }
}

/// The first few of these values, on one line.
pub fn values(values: &[f64]) -> String {
    let first = values.iter().take(VALUES_SHOWN);
    let shown = Vec::from_iter(first.map(|&value| figure(value, 6))).join(" ");
    if values.len() > VALUES_SHOWN {
        format!("{shown} … ({} in all)", values.len())
    } else {
        shown
    }
}

fn price_range(power: &PowerResult) -> String {
    let prices = power.buses.iter().map(|bus| bus.price);
    let low = figure(prices.clone().fold(f64::INFINITY, f64::min), 5);
    let high = figure(prices.fold(f64::NEG_INFINITY, f64::max), 5);
    // The rounded texts are compared, so prices that differ only by round-off show as one.
    if low == high {
        format!("{low} $/MWh")
    } else {
        format!("{low} to {high} $/MWh")
    }
}

/// Named values, written for people to read.
type Figures = Vec<(&'static str, String)>;

impl RunResult {
    /// The figures that matter most.
    pub fn key_figures(&self) -> Figures {
        let mut figures = vec![("status", self.status.to_string())];
        if !self.lost.is_empty() {
            figures.push(("lost", self.lost.join(", ")));
        }
        if self.shows_point() {
            figures.extend(self.point_figures());
        }
        if let Some(comparison) = self.central_comparison() {
            figures.push(("central solve", comparison));
        }
        figures.extend(self.effort_figures());
        figures
    }

    fn point_figures(&self) -> Figures {
        let mut figures = Vec::new();
        if let Some(objective) = self.objective {
            let unit = if self.power.is_some() { " $/h" } else { "" };
            figures.push(("objective", figure(objective, 8) + unit));
        }
        if let Some(violation) = self.violation {
            figures.push(("violation", figure(violation, 2)));
        }
        if let Some(power) = &self.power {
            // In a power system, every variable is a generator's output.
            let generation = self.nodes.iter().flat_map(|node| &node.x).sum();
            figures.push(("price", price_range(power)));
            figures.push(("generation", format!("{} MW", figure(generation, 6))));
        } else if !self.multipliers.is_empty() {
            figures.push(("multipliers", values(&self.multipliers)));
        }
        if let Some(power) = self.power_flow() {
            figures.push(("binding lines", power.binding_lines.len().to_string()));
        }
        figures
    }

    fn central_comparison(&self) -> Option<String> {
        let central = self.verification.as_ref()?;
        Some(match central.objective.zip(central.gap) {
            Some((objective, gap)) if self.shows_point() => {
                let objective = figure(objective, 10);
                format!("{objective}, a relative gap of {}", figure(gap, 2))
            }
            _ => central.status.name().into(),
        })
    }

    fn effort_figures(&self) -> Figures {
        let agreements = self.agreements.map(|count| format!("{count} agreements, "));
        let counts = format!(
            "{} ({}{} rounds, {} messages)",
            self.iterations,
            agreements.unwrap_or_default(),
            self.rounds,
            self.messages
        );
        let mut figures = vec![("iterations", counts)];
        if self.recoveries > 0 {
            figures.push(("recoveries", self.recoveries.to_string()));
        }
        let solving = seconds(self.seconds.solve);
        let total = seconds(self.seconds.total);
        // Where there is a prediction, the measured time is only the simulator's own.
        let work = match self.seconds.predicted {
            Some(_) => "simulating",
            None => "solving",
        };
        figures.push(("time", format!("{solving} {work}, {total} in all")));
        if let Some(time) = self.seconds.predicted.map(seconds) {
            figures.push(("predicted time", format!("{time} on the modelled links")));
        }
        let mut traffic = format!("{} of payload", bytes(self.bytes.payload as f64));
        if let Some(wire) = self.bytes.wire {
            traffic += &format!(", {} on the wire", bytes(wire as f64));
        }
        figures.push(("bytes", traffic));
        figures
    }
}

/// What `qdpj run` prints at its end.
pub fn summary(result: &RunResult, folder: &std::path::Path) -> String {
    let mut rows = result.key_figures();
    rows.extend(
        result
            .quicker_options()
            .map(|options| ("likely quicker", options)),
    );
    rows.push(("run folder", folder.display().to_string()));
    let mut outcome = outcome_sentence(result);
    outcome.extend(result.handover_note().map(|note| format!(" {note}.")));
    let mut paragraphs = vec![outcome, named_values(rows)];
    paragraphs.extend(allocation(result));
    paragraphs.join("\n\n")
}

/// One line that sums up a solve of a live network.
pub fn solve_line(result: &RunResult) -> String {
    let mut parts = vec![format!("{} nodes", result.nodes.len())];
    if result.is_solved() {
        let figures = result.point_figures().into_iter();
        let shown = figures.filter(|&(name, _)| name != "violation");
        parts.extend(shown.map(|(name, value)| format!("{name} {value}")));
    }
    parts.extend([
        format!("{} rounds", result.rounds),
        bytes(result.bytes.payload as f64),
        seconds(result.seconds.total),
    ]);
    let predicted = result.seconds.predicted.map(seconds);
    parts.extend(predicted.map(|time| format!("{time} predicted")));
    parts.extend(result.series.iter().map(|place| format!("from {place}")));
    let solve = result.solve.unwrap_or_default();
    let mut line = format!("solve {solve}: {}; {}", result.status, parts.join(", "));
    line.extend(result.message.iter().map(|message| format!("; {message}")));
    line
}

/// The first few nodes' values, if there is a point to show.
fn allocation(result: &RunResult) -> Option<String> {
    let nodes = Vec::from_iter(result.nodes.iter().filter(|node| !node.x.is_empty()));
    if nodes.is_empty() || !result.shows_point() {
        return None;
    }
    let mut rows = Vec::new();
    for node in nodes.iter().take(NODES_SHOWN) {
        rows.push(vec![format!("  {}", node.name), values(&node.x)]);
    }
    if nodes.len() > NODES_SHOWN {
        let more = nodes.len() - NODES_SHOWN;
        rows.push(vec!["  …".into(), format!("{more} more in solution.csv")]);
    }
    Some(match result.caveat() {
        Some(caveat) => format!("allocation {caveat}\n{}", columns(&rows)),
        None => format!("allocation\n{}", columns(&rows)),
    })
}
