//! A chart of horizontal bars, each with a label and one or more stacked parts.

use super::lines::{self, Series};
use super::scale::{Axis, Scale};
use super::svg::{Canvas, Chart, Stroke, WIDTH, shorten, widest};
use crate::record::spreadsheet_text;
use crate::terminal::figure;

/// More bars than this could not be labelled, so their values are drawn as sorted curves.
pub const MOST_BARS: usize = 30;
const TOP: f64 = 38.0;
const RIGHT: f64 = WIDTH - 28.0;
const LABEL_CHARACTERS: usize = 24;
const WIDEST_LABEL: f64 = 230.0;
/// The bars share this height, unless that would make them too thin for their labels.
const HEIGHT_WANTED: f64 = 230.0;

pub struct Bar {
    pub label: String,
    /// The length of each part.
    pub values: Vec<f64>,
}

/// Draws the bars. `name` is the stem of the chart's files, `subject` is what a bar stands for, and
/// `parts` name its values.
pub fn chart(
    name: &str,
    title: &str,
    (subject, unit): (&str, Axis),
    parts: &[&str],
    bars: &[Bar],
) -> Chart {
    let header = [subject].into_iter().chain(parts.iter().copied());
    let mut table = vec![header.map(String::from).collect()];
    for bar in bars {
        let mut row = vec![spreadsheet_text(&bar.label)];
        // The debug form has every digit, and an exponent where that is shorter.
        row.extend(bar.values.iter().map(|value| format!("{value:?}")));
        table.push(row);
    }
    let svg = if bars.len() > MOST_BARS {
        ranked(title, (subject, unit), parts, bars)
    } else {
        labelled(title, unit, parts, bars)
    };
    Chart {
        name: name.into(),
        svg,
        table,
    }
}

/// A chart whose bars have one part each. `values` are their labels and lengths.
pub fn of_values(
    name: &str,
    title: &str,
    axes: (&str, Axis),
    part: &str,
    values: impl Iterator<Item = (String, f64)>,
) -> Chart {
    let bar = |(label, value)| Bar {
        label,
        values: vec![value],
    };
    chart(name, title, axes, &[part], &Vec::from_iter(values.map(bar)))
}

/// Draws a curve for each part, with the bars in falling order of their first part.
fn ranked(title: &str, (subject, unit): (&str, Axis), parts: &[&str], bars: &[Bar]) -> String {
    let mut order: Vec<&Bar> = bars.iter().collect();
    order.sort_by(|a, b| b.values[0].total_cmp(&a.values[0]));
    let mut series = Vec::new();
    for (part, &label) in parts.iter().enumerate() {
        let values = order.iter().map(|bar| bar.values[part]);
        series.push(Series {
            label: label.into(),
            points: (1..).map(f64::from).zip(values).collect(),
            stroke: Stroke::nth(part),
        });
    }
    let across = format!(
        "{subject}, in falling order of {} (first: {})",
        parts[0],
        shorten(&order[0].label, LABEL_CHARACTERS)
    );
    lines::chart("", title, (Axis::linear(&across), unit), &series).svg
}

fn labelled(title: &str, unit: Axis, parts: &[&str], bars: &[Bar]) -> String {
    let labels: Vec<String> = bars
        .iter()
        .map(|bar| shorten(&bar.label, LABEL_CHARACTERS))
        .collect();
    let left = 24.0 + widest(&labels).min(WIDEST_LABEL);
    // The pitch is the distance from one bar to the next.
    let pitch = (HEIGHT_WANTED / bars.len().max(1) as f64).clamp(16.0, 34.0);
    let bottom = TOP + pitch * bars.len() as f64;
    let lengths = bars.iter().map(|bar| bar.values.iter().sum());
    let scale = Scale::new(lengths, unit, (left, RIGHT));
    let mut canvas = Canvas::default();
    for (x, label) in scale.ticks() {
        canvas.grid_line((x, TOP), (x, bottom));
        canvas.text((x, bottom + 16.0), "middle", &label);
    }
    canvas.text(((left + RIGHT) / 2.0, bottom + 34.0), "middle", unit.label);
    for (index, (bar, label)) in bars.iter().zip(&labels).enumerate() {
        let top = TOP + pitch * index as f64;
        let mut start = 0.0;
        // SVG places text by its baseline, so 4 pixels more centre the label on its bar.
        canvas.text((left - 8.0, top + pitch / 2.0 + 4.0), "end", label);
        for (part, &value) in bar.values.iter().enumerate() {
            // A negative value extends to the left, but SVG takes no negative width.
            let (from, to) = (scale.position(start), scale.position(start + value));
            canvas.block(
                (from.min(to), top + 0.15 * pitch),
                ((to - from).abs(), 0.7 * pitch),
                part,
                &format!("{}, {}: {}", bar.label, parts[part], figure(value, 6)),
            );
            start += value;
        }
    }
    let entries: Vec<_> = parts.iter().copied().zip((0..).map(Stroke::nth)).collect();
    canvas.finish_with_legend(title, bottom, &entries)
}
