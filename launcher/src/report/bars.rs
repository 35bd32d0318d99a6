//! A chart of stacked bars, one for each named thing.

use super::lines::{self, Axis, Series};
use super::svg::{Canvas, Chart, Scale, Stroke, WIDTH, shorten, text_width};
use crate::record::spreadsheet_text;
use crate::terminal::figure;

/// More bars than this could not be labelled, and are drawn as lines in falling order.
const MOST_BARS: usize = 30;
const TOP: f64 = 38.0;

pub struct Bar {
    pub label: String,
    /// One for each part.
    pub values: Vec<f64>,
}

/// `subject` is what a bar stands for, and `parts` name its values.
pub fn chart(
    name: &str,
    title: &str,
    (subject, unit): (&str, &str),
    parts: &[&str],
    bars: &[Bar],
) -> Chart {
    let header = [subject]
        .iter()
        .chain(parts)
        .map(|text| text.to_string())
        .collect();
    let row = |bar: &Bar| {
        [spreadsheet_text(&bar.label)]
            .into_iter()
            .chain(bar.values.iter().map(|value| format!("{value:?}")))
            .collect()
    };
    let svg = if bars.len() > MOST_BARS {
        ranked(title, (subject, unit), parts, bars)
    } else {
        labelled(title, unit, parts, bars)
    };
    Chart {
        name: name.into(),
        svg,
        table: [header].into_iter().chain(bars.iter().map(row)).collect(),
    }
}

fn ranked(title: &str, (subject, unit): (&str, &str), parts: &[&str], bars: &[Bar]) -> String {
    let mut order: Vec<&Bar> = bars.iter().collect();
    order.sort_by(|a, b| b.values[0].total_cmp(&a.values[0]));
    let series = |(part, label): (usize, &&str)| Series {
        label: label.to_string(),
        points: order
            .iter()
            .zip(1..)
            .map(|(bar, rank)| (f64::from(rank), bar.values[part]))
            .collect(),
        stroke: Stroke::nth(part),
    };
    let across = format!(
        "{subject}, in falling order of {} (first: {})",
        parts[0],
        shorten(&order[0].label, 24)
    );
    lines::chart(
        "",
        title,
        (Axis::linear(&across), Axis::linear(unit)),
        &parts.iter().enumerate().map(series).collect::<Vec<_>>(),
    )
    .svg
}

fn labelled(title: &str, unit: &str, parts: &[&str], bars: &[Bar]) -> String {
    let labels: Vec<String> = bars.iter().map(|bar| shorten(&bar.label, 24)).collect();
    let left = 24.0
        + labels
            .iter()
            .map(|label| text_width(label))
            .fold(0.0, f64::max)
            .min(230.0);
    let pitch = (230.0 / bars.len().max(1) as f64).clamp(16.0, 34.0);
    let bottom = TOP + pitch * bars.len() as f64;
    let scale = Scale::new(
        bars.iter().map(|bar| bar.values.iter().sum()),
        false,
        (left, WIDTH - 28.0),
    );
    let mut canvas = Canvas::default();
    for (x, label) in scale.ticks() {
        canvas.grid_line((x, TOP), (x, bottom));
        canvas.text((x, bottom + 16.0), "middle", &label);
    }
    canvas.text(((left + WIDTH - 28.0) / 2.0, bottom + 34.0), "middle", unit);
    for (index, (bar, label)) in bars.iter().zip(&labels).enumerate() {
        let (top, mut start) = (TOP + pitch * index as f64, 0.0);
        canvas.text((left - 8.0, top + pitch / 2.0 + 4.0), "end", label);
        for (part, &value) in bar.values.iter().enumerate() {
            let (from, to) = (scale.place(start), scale.place(start + value));
            canvas.block(
                (from.min(to), top + 0.15 * pitch),
                ((to - from).abs(), 0.7 * pitch),
                part,
                &format!("{}, {}: {}", bar.label, parts[part], figure(value, 6)),
            );
            start += value;
        }
    }
    let entries: Vec<_> = parts
        .iter()
        .enumerate()
        .map(|(part, &label)| (label, Stroke::nth(part)))
        .collect();
    let height = if parts.len() > 1 {
        canvas.legend(bottom + 44.0, &entries)
    } else {
        bottom + 46.0
    };
    canvas.finish(title, height)
}
