//! What all charts share: a canvas, colours for light and dark, and axes.

use std::fmt::Write;

use crate::terminal::figure;

pub const WIDTH: f64 = 560.0;
pub const COLOURS: usize = 8;

/// Each chart carries its own style, so that it looks the same in the page and as a file.
/// The light colours are Okabe and Ito's, which stay apart for colour-blind readers.
const STYLE: &str = ".q{color:#1c2128;font:12px system-ui,sans-serif}.q .paper{fill:#fff}.q text{fill:currentColor}\
.q .grid{stroke:currentColor;opacity:.13}.q .c0{color:#0072b2}.q .c1{color:#d55e00}.q .c2{color:#009e73}.q .c3{color:#cc79a7}\
.q .c4{color:#e69f00}.q .c5{color:#56b4e9}.q .c6{color:#7a5195}.q .c7{color:#666}\
@media(prefers-color-scheme:dark){.q{color:#e2e7ec}.q .paper{fill:#161b22}.q .c0{color:#4aa8ea}.q .c1{color:#f58a3c}\
.q .c2{color:#2fcf9f}.q .c5{color:#a8dcf7}.q .c6{color:#b894e0}.q .c7{color:#aaa}}";

/// A finished chart, with the numbers that it shows.
pub struct Chart {
    /// The stem of its files.
    pub name: String,
    pub svg: String,
    /// A header, then rows, safe for a spreadsheet.
    pub table: Vec<Vec<String>>,
}

/// Text as it must stand in HTML or SVG.
pub fn escape(text: &str) -> String {
    let text = text
        .replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
        .replace('\'', "&#39;");
    text.replace(
        |c: char| (c.is_control() && c != '\n') || matches!(c, '\u{fffe}' | '\u{ffff}'),
        "\u{fffd}",
    )
}

pub fn shorten(text: &str, characters: usize) -> String {
    if text.chars().count() <= characters {
        text.into()
    } else {
        text.chars().take(characters - 1).chain(['…']).collect()
    }
}

/// About how wide text is drawn.
pub fn text_width(text: &str) -> f64 {
    text.chars()
        .map(|c| if c > '\u{2e80}' { 13.0 } else { 7.2 })
        .sum()
}

#[derive(Default)]
pub struct Canvas(String);

impl Canvas {
    pub fn add(&mut self, element: std::fmt::Arguments) {
        let _ = self.0.write_fmt(element);
    }

    pub fn text(&mut self, (x, y): (f64, f64), anchor: &str, text: &str) {
        self.add(format_args!(
            r#"<text x="{x:.1}" y="{y:.1}" text-anchor="{anchor}">{}</text>"#,
            escape(text)
        ));
    }

    pub fn grid_line(&mut self, from: (f64, f64), to: (f64, f64)) {
        self.add(format_args!(
            r#"<path class="grid" d="M{:.1} {:.1}L{:.1} {:.1}"/>"#,
            from.0, from.1, to.0, to.1
        ));
    }

    pub fn block(
        &mut self,
        (x, y): (f64, f64),
        (width, height): (f64, f64),
        colour: usize,
        hint: &str,
    ) {
        self.add(format_args!(r#"<rect class="c{colour}" fill="currentColor" x="{x:.1}" y="{y:.1}" width="{width:.2}" height="{height:.2}"><title>{}</title></rect>"#, escape(hint)));
    }

    pub fn line(&mut self, points: &str, stroke: Stroke) {
        let dashes = ["none", "6 4", "1.5 3.5", "9 3 2 3"][stroke.dash % 4];
        let colour = stroke.colour % COLOURS;
        self.add(format_args!(r#"<polyline class="c{colour}" fill="none" stroke="currentColor" stroke-width="1.7" stroke-linejoin="round" stroke-dasharray="{dashes}" points="{points}"/>"#));
    }

    /// Draws a legend from `top` down, and gives its bottom.
    pub fn legend(&mut self, top: f64, entries: &[(&str, Stroke)]) -> f64 {
        let (mut x, mut y) = (16.0, top + 8.0);
        for (label, stroke) in entries {
            let label = shorten(label, 66);
            if x + 28.0 + text_width(&label) > WIDTH {
                (x, y) = (16.0, y + 18.0);
            }
            self.line(&format!("{x},{y} {},{y}", x + 22.0), *stroke);
            self.text((x + 27.0, y + 4.0), "start", &label);
            x += 40.0 + text_width(&label);
        }
        y + 14.0
    }

    pub fn finish(self, title: &str, height: f64) -> String {
        let title = escape(title);
        format!(
            r#"<svg xmlns="http://www.w3.org/2000/svg" class="q" role="img" aria-label="{title}" viewBox="0 0 {WIDTH} {height:.0}"><style>{STYLE}</style><rect class="paper" width="100%" height="100%"/><text x="16" y="22" font-size="14" font-weight="600">{title}</text>{}</svg>"#,
            self.0
        )
    }
}

#[derive(Clone, Copy)]
pub struct Stroke {
    pub colour: usize,
    pub dash: usize,
}

impl Stroke {
    /// The look of a chart's nth series.
    pub fn nth(index: usize) -> Self {
        Self {
            colour: index % COLOURS,
            dash: index / COLOURS,
        }
    }
}

/// Maps values to positions, between round ends.
pub struct Scale {
    low: f64,
    high: f64,
    step: f64,
    is_log: bool,
    pixels: (f64, f64),
}

impl Scale {
    pub fn new(values: impl Iterator<Item = f64>, is_log: bool, pixels: (f64, f64)) -> Self {
        let first = if is_log {
            (f64::INFINITY, f64::NEG_INFINITY)
        } else {
            (0.0, 0.0)
        };
        let placed = values
            .map(|value| if is_log { value.log10() } else { value })
            .filter(|value| value.is_finite());
        let (low, high) = placed.fold(first, |(low, high), value| {
            (value.min(low), value.max(high))
        });
        let (low, high) = if low < high {
            (low, high)
        } else if low.is_finite() {
            (low, low + 1.0)
        } else {
            (0.0, 1.0)
        };
        let rough = (high - low) / 6.0;
        let decade = 10f64.powf(rough.log10().floor());
        let step = if is_log {
            rough.ceil()
        } else {
            [1.0, 2.0, 5.0]
                .into_iter()
                .map(|factor| factor * decade)
                .find(|&step| step >= rough)
                .unwrap_or(10.0 * decade)
        };
        Self {
            low: (low / step).floor() * step,
            high: (high / step).ceil() * step,
            step,
            is_log,
            pixels,
        }
    }

    pub fn place(&self, value: f64) -> f64 {
        let value = if self.is_log { value.log10() } else { value };
        self.pixels.0
            + (value - self.low) / (self.high - self.low) * (self.pixels.1 - self.pixels.0)
    }

    /// The position and label of each tick.
    pub fn ticks(&self) -> Vec<(f64, String)> {
        let tick = |index: usize| {
            let at = ((self.low / self.step).round() + index as f64) * self.step;
            let value = if self.is_log { 10f64.powf(at) } else { at };
            (
                self.place(value),
                if self.is_log || value.abs() >= 1e6 {
                    format!("{:e}", figure(value, 3).parse().unwrap_or(value))
                } else {
                    figure(value, 4)
                },
            )
        };
        (0..=((self.high - self.low) / self.step).round().min(20.0) as usize)
            .map(tick)
            .collect()
    }
}
