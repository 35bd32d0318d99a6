//! A chart of lines.

use super::svg::{Canvas, Chart, Scale, Stroke, WIDTH, escape};
use crate::record::spreadsheet_text;

const TOP: f64 = 40.0;
const BOTTOM: f64 = 270.0;
const LEFT: f64 = 68.0;
const RIGHT: f64 = WIDTH - 24.0;
/// A longer series is thinned in the picture, though not in its table.
const POINTS_DRAWN: usize = 1000;

pub struct Series {
    pub label: String,
    pub points: Vec<(f64, f64)>,
    pub stroke: Stroke,
}

#[derive(Clone, Copy)]
pub struct Axis<'a> {
    pub label: &'a str,
    pub is_log: bool,
}

impl<'a> Axis<'a> {
    pub fn linear(label: &'a str) -> Self {
        Self {
            label,
            is_log: false,
        }
    }

    pub fn log(label: &'a str) -> Self {
        Self {
            label,
            is_log: true,
        }
    }

    fn shows(self, value: f64) -> bool {
        value.is_finite() && (!self.is_log || value > 0.0)
    }
}

pub fn chart(name: &str, title: &str, (across, up): (Axis, Axis), series: &[Series]) -> Chart {
    let shown = |series: &Series| {
        series
            .points
            .iter()
            .copied()
            .filter(|&(x, y)| across.shows(x) && up.shows(y))
            .collect::<Vec<_>>()
    };
    let x_scale = Scale::new(
        series.iter().flat_map(shown).map(|point| point.0),
        across.is_log,
        (LEFT, RIGHT),
    );
    let y_scale = Scale::new(
        series.iter().flat_map(shown).map(|point| point.1),
        up.is_log,
        (BOTTOM, TOP),
    );
    let mut canvas = Canvas::default();
    for (x, label) in x_scale.ticks() {
        canvas.grid_line((x, TOP), (x, BOTTOM));
        canvas.text((x, BOTTOM + 16.0), "middle", &label);
    }
    for (y, label) in y_scale.ticks() {
        canvas.grid_line((LEFT, y), (RIGHT, y));
        canvas.text((LEFT - 6.0, y + 4.0), "end", &label);
    }
    canvas.text(
        ((LEFT + RIGHT) / 2.0, BOTTOM + 34.0),
        "middle",
        across.label,
    );
    canvas.add(format_args!(
        r#"<text transform="translate(18 {}) rotate(-90)" text-anchor="middle">{}</text>"#,
        (TOP + BOTTOM) / 2.0,
        escape(up.label)
    ));
    for one in series {
        let points = shown(one);
        let drawn = points
            .iter()
            .step_by(points.len().div_ceil(POINTS_DRAWN).max(1))
            .chain(points.last());
        canvas.line(
            &drawn
                .map(|&(x, y)| format!("{:.1},{:.1} ", x_scale.place(x), y_scale.place(y)))
                .collect::<String>(),
            one.stroke,
        );
    }
    let entries: Vec<_> = series
        .iter()
        .map(|series| (&series.label[..], series.stroke))
        .collect();
    let height = if series.len() > 1 {
        canvas.legend(BOTTOM + 44.0, &entries)
    } else {
        BOTTOM + 46.0
    };
    let rows = series.iter().flat_map(|series| {
        series.points.iter().map(|(x, y)| {
            vec![
                spreadsheet_text(&series.label),
                format!("{x:?}"),
                format!("{y:?}"),
            ]
        })
    });
    let header = vec!["series".into(), across.label.into(), up.label.into()];
    Chart {
        name: name.into(),
        svg: canvas.finish(title, height),
        table: [header].into_iter().chain(rows).collect(),
    }
}
