//! An axis's scale: where values lie on it, and its ticks.

use crate::terminal::{bytes, figure, round};

/// About this many steps fit an axis with their labels.
const STEPS_WANTED: f64 = 6.0;
const MOST_STEPS: f64 = 20.0;
/// A label of this size or more is written with an exponent, which is shorter.
const LARGE_LABEL: f64 = 1e6;

#[derive(Clone, Copy)]
pub struct Axis<'a> {
    pub label: &'a str,
    pub is_log: bool,
    /// Whether its ticks are written in kB and MB.
    pub counts_bytes: bool,
}

impl<'a> Axis<'a> {
    pub const fn linear(label: &'a str) -> Self {
        Self {
            label,
            is_log: false,
            counts_bytes: false,
        }
    }

    pub fn log(label: &'a str) -> Self {
        Self {
            is_log: true,
            ..Self::linear(label)
        }
    }

    pub const fn bytes(label: &'a str) -> Self {
        Self {
            counts_bytes: true,
            ..Self::linear(label)
        }
    }

    pub fn shows(self, value: f64) -> bool {
        value.is_finite() && (!self.is_log || value > 0.0)
    }
}

/// Maps values to pixels. Both ends of the axis are round numbers.
pub struct Scale {
    /// On a logarithmic axis, the ends and the step are exponents of ten.
    low: f64,
    high: f64,
    step: f64,
    is_log: bool,
    counts_bytes: bool,
    pixels: (f64, f64),
}

impl Scale {
    pub fn new(values: impl Iterator<Item = f64>, axis: Axis, pixels: (f64, f64)) -> Self {
        let is_log = axis.is_log;
        let placed = values.map(|value| if is_log { value.log10() } else { value });
        let (low, high) = extent(placed, is_log);
        let rough = (high - low) / STEPS_WANTED;
        // A logarithmic axis steps by whole decades.
        let step = if is_log {
            rough.ceil()
        } else {
            round_step(rough)
        };
        Self {
            low: (low / step).floor() * step,
            high: (high / step).ceil() * step,
            step,
            is_log,
            counts_bytes: axis.counts_bytes,
            pixels,
        }
    }

    pub fn position(&self, value: f64) -> f64 {
        let value = if self.is_log { value.log10() } else { value };
        self.pixels.0
            + (value - self.low) / (self.high - self.low) * (self.pixels.1 - self.pixels.0)
    }

    /// The position and label of each tick.
    pub fn ticks(&self) -> Vec<(f64, String)> {
        let steps = ((self.high - self.low) / self.step).round().min(MOST_STEPS);
        (0..=steps as usize).map(|index| self.tick(index)).collect()
    }

    fn tick(&self, index: usize) -> (f64, String) {
        // Counting whole steps from zero makes the tick at zero exact.
        let at = ((self.low / self.step).round() + index as f64) * self.step;
        let value = if self.is_log { 10f64.powf(at) } else { at };
        let label = if self.counts_bytes {
            bytes(value)
        } else if self.is_log || value.abs() >= LARGE_LABEL {
            format!("{:e}", round(value, 3))
        } else {
            figure(value, 4)
        };
        (self.position(value), label)
    }
}

/// A range that holds the finite values and is never empty. On a linear axis it holds zero too.
fn extent(values: impl Iterator<Item = f64>, is_log: bool) -> (f64, f64) {
    let (mut low, mut high) = if is_log {
        (f64::INFINITY, f64::NEG_INFINITY)
    } else {
        (0.0, 0.0)
    };
    // The logarithm of zero or of a negative value is not finite, and so is left out here.
    for value in values.filter(|value| value.is_finite()) {
        low = value.min(low);
        high = value.max(high);
    }
    // `position` divides by the range, so equal values, or none, get a range of one.
    if low < high {
        (low, high)
    } else if low.is_finite() {
        (low, low + 1.0)
    } else {
        (0.0, 1.0)
    }
}

/// The smallest step of 1, 2 or 5 times a power of ten that is at least `rough`.
fn round_step(rough: f64) -> f64 {
    let decade = 10f64.powf(rough.log10().floor());
    let steps = [decade, 2.0 * decade, 5.0 * decade];
    steps
        .into_iter()
        .find(|&step| step >= rough)
        .unwrap_or(10.0 * decade)
}
