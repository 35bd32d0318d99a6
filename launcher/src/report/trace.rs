//! What the charts of a trace share: what they are drawn against, and their curves.

use super::lines::Series;
use super::scale::Axis;
use super::svg::Stroke;
use crate::record::TraceRow;

/// A residual relative to a size that is still zero is huge, and would flatten the rest.
pub const LARGEST_RESIDUAL: f64 = 1e3;
pub const TRUE_ERROR: &str = "Σ‖x − x*‖₁";

/// What a curve shows of each row.
pub type Reading = fn(&TraceRow) -> Option<f64>;

/// What a trace is drawn against.
#[derive(Clone, Copy)]
pub struct Abscissa {
    /// The end of the chart's name.
    pub name: &'static str,
    pub axis: Axis<'static>,
    value: fn(&TraceRow) -> f64,
}

pub const ITERATION: Abscissa = Abscissa {
    name: "iteration",
    axis: Axis::linear("iteration"),
    value: |row| row.iteration as f64,
};
const SECONDS: Abscissa = Abscissa {
    name: "seconds",
    axis: Axis::linear("seconds"),
    value: |row| row.seconds,
};
const BYTES: Abscissa = Abscissa {
    name: "bytes",
    axis: Axis::bytes("payload bytes"),
    value: |row| row.payload_bytes as f64,
};
pub const ABSCISSAS: [Abscissa; 3] = [ITERATION, SECONDS, BYTES];

impl Abscissa {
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
