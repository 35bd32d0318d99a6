//! A run's outcome in a few lines.

use qdpj_core::status::Status;

use super::RunResult;
use crate::terminal::{bytes, columns, figure, seconds};

const NODES_SHOWN: usize = 10;
const VALUES_SHOWN: usize = 6;

pub fn outcome_sentence(result: &RunResult) -> String {
    let (nodes, iterations) = (result.nodes.len(), result.iterations);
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

fn values(values: &[f64]) -> String {
    let shown: Vec<String> = values
        .iter()
        .take(VALUES_SHOWN)
        .map(|&value| figure(value, 6))
        .collect();
    shown.join(" ")
        + &if values.len() > VALUES_SHOWN {
            format!(" … ({} in all)", values.len())
        } else {
            String::new()
        }
}

impl RunResult {
    fn point_figures(&self) -> Vec<(&'static str, String)> {
        let unit = if self.power.is_some() { " $/h" } else { "" };
        let mut figures = Vec::new();
        figures.extend(
            self.objective
                .map(|objective| ("objective", figure(objective, 8) + unit)),
        );
        figures.extend(
            self.violation
                .map(|violation| ("violation", figure(violation, 2))),
        );
        if let Some(power) = &self.power {
            let prices = || power.buses.iter().map(|bus| bus.price);
            let [low, high] = [
                prices().fold(f64::INFINITY, f64::min),
                prices().fold(f64::NEG_INFINITY, f64::max),
            ]
            .map(|price| figure(price, 5));
            figures.push((
                "price",
                if low == high {
                    format!("{low} $/MWh")
                } else {
                    format!("{low} to {high} $/MWh")
                },
            ));
            figures.push((
                "generation",
                format!(
                    "{} MW",
                    figure(self.nodes.iter().flat_map(|node| &node.x).sum(), 6)
                ),
            ));
            figures.extend(
                self.power_flow()
                    .is_some()
                    .then(|| ("binding lines", power.binding_lines.len().to_string())),
            );
        } else if !self.multipliers.is_empty() {
            figures.push(("multipliers", values(&self.multipliers)));
        }
        figures
    }

    /// The figures that matter most, each with its name.
    pub fn key_figures(&self) -> Vec<(&'static str, String)> {
        let mut figures = vec![("status", self.status.to_string())];
        if self.shows_point() {
            figures.extend(self.point_figures());
        }
        if let Some(check) = &self.verification {
            let gap = check
                .objective
                .zip(check.gap.filter(|_| self.shows_point()))
                .map(|(objective, gap)| {
                    format!(
                        "{}, a relative gap of {}",
                        figure(objective, 10),
                        figure(gap, 2)
                    )
                });
            figures.push((
                "central solve",
                gap.unwrap_or_else(|| check.status.name().into()),
            ));
        }
        figures.push((
            "iterations",
            format!(
                "{} ({} rounds, {} messages)",
                self.iterations, self.rounds, self.messages
            ),
        ));
        figures.extend((self.recoveries > 0).then(|| ("recoveries", self.recoveries.to_string())));
        figures.push((
            "time",
            format!(
                "{} solving, {} in all",
                seconds(self.seconds.solve),
                seconds(self.seconds.total)
            ),
        ));
        figures.extend(self.seconds.predicted.map(|time| {
            (
                "predicted time",
                format!("{} on the modelled links", seconds(time)),
            )
        }));
        let wire = self
            .bytes
            .wire
            .map(|wire| format!(", {} on the wire", bytes(wire as f64)))
            .unwrap_or_default();
        figures.push((
            "bytes",
            format!("{} of payload{wire}", bytes(self.bytes.payload as f64)),
        ));
        figures
    }
}

pub fn summary(result: &RunResult, folder: &std::path::Path) -> String {
    let mut rows: Vec<Vec<String>> = result
        .key_figures()
        .into_iter()
        .map(|(name, value)| vec![name.into(), value])
        .collect();
    rows.push(vec!["run folder".into(), folder.display().to_string()]);
    let solved = || {
        result
            .nodes
            .iter()
            .filter(|node| result.shows_point() && !node.x.is_empty())
    };
    let mut allocation: Vec<Vec<String>> = solved()
        .take(NODES_SHOWN)
        .map(|node| vec![format!("  {}", node.name), values(&node.x)])
        .collect();
    allocation.extend(
        solved()
            .count()
            .checked_sub(NODES_SHOWN + 1)
            .map(|more| vec!["  …".into(), format!("{} more in solution.csv", more + 1)]),
    );
    let caveat = result
        .caveat()
        .map(|caveat| format!(" {caveat}"))
        .unwrap_or_default();
    let allocation = if allocation.is_empty() {
        String::new()
    } else {
        format!("\n\nallocation{caveat}\n{}", columns(&allocation))
    };
    format!(
        "{}\n\n{}{allocation}",
        outcome_sentence(result),
        columns(&rows)
    )
}
