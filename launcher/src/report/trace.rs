//! What the charts of a trace share: what they are drawn against, and their curves.

use super::lines::Series;
use super::scale::Axis;
use super::svg::Stroke;
use crate::record::{RunResult, TraceRow};

/// Residuals are capped at this in the charts. A relative residual is huge while its divisor is
/// still near zero, and would flatten the rest of the curve.
pub const LARGEST_RESIDUAL: f64 = 1e3;
pub const TRUE_ERROR: &str = "Σ‖x − x*‖₁";

pub const NO_NETWORK_CLOCK: &str = "An earlier qdpj traced only the simulator's own time, so nothing \
                                    is drawn against seconds; repeat the run for that.";

/// Picks the value that a curve shows from a row of the trace.
pub type Reading = fn(&TraceRow) -> Option<f64>;

/// A horizontal axis against which a trace can be drawn.
#[derive(Clone, Copy)]
pub struct Abscissa {
    /// The end of the chart's name.
    pub name: &'static str,
    pub axis: Axis<'static>,
    is_time: bool,
    value: fn(&TraceRow) -> f64,
}

pub const ITERATION: Abscissa = Abscissa {
    name: "iteration",
    axis: Axis::linear("iteration"),
    is_time: false,
    value: |row| row.iteration as f64,
};
const SECONDS: Abscissa = Abscissa {
    name: "seconds",
    axis: Axis::linear("seconds"),
    is_time: true,
    value: |row| row.seconds,
};
const BYTES: Abscissa = Abscissa {
    name: "bytes",
    axis: Axis::bytes("payload bytes"),
    is_time: false,
    value: |row| row.payload_bytes as f64,
};
pub const ABSCISSAS: [Abscissa; 3] = [ITERATION, SECONDS, BYTES];

impl Abscissa {
    /// Whether a run's trace can be drawn against this axis.
    pub fn suits(self, result: &RunResult) -> bool {
        !self.is_time || result.has_network_clock()
    }

    /// The title of a chart that shows `what` of these runs.
    pub fn title(self, what: &str, results: &[&RunResult]) -> String {
        let predicted = results.iter().filter(|run| run.seconds.predicted.is_some());
        let source = match predicted.count() {
            count if count == 0 || !self.is_time => "",
            count if count == results.len() => ", as predicted",
            _ => ", predicted or measured",
        };
        format!("{what} against {}{source}", self.axis.label)
    }

    pub fn curve(self, trace: &[TraceRow], label: &str, stroke: Stroke, up: Reading) -> Series {
        let points = trace
            .iter()
            .filter_map(|row| Some(((self.value)(row), up(row)?)));
        Series {
            label: label.into(),
            points: points.collect(),
            stroke,
        }
    }
}
