//! A chart of lines.

use super::scale::{Axis, Scale};
use super::svg::{Canvas, Chart, Stroke, WIDTH, escape};
use crate::record::spreadsheet_text;

/// The edges of the plotting area, in pixels from the top left corner.
pub const TOP: f64 = 40.0;
pub const BOTTOM: f64 = 270.0;
pub const LEFT: f64 = 68.0;
pub const RIGHT: f64 = WIDTH - 24.0;
/// A longer series is thinned in the picture, though not in its table.
const POINTS_DRAWN: usize = 1000;

pub struct Series {
    pub label: String,
    pub points: Vec<(f64, f64)>,
    pub stroke: Stroke,
}

impl Series {
    /// The points that these axes can show.
    fn shown(&self, (across, up): (Axis, Axis)) -> Vec<(f64, f64)> {
        let points = self.points.iter().copied();
        points
            .filter(|&(x, y)| across.shows(x) && up.shows(y))
            .collect()
    }
}

pub fn chart(name: &str, title: &str, axes: (Axis, Axis), series: &[Series]) -> Chart {
    Chart {
        name: name.into(),
        svg: picture(title, axes, series),
        table: table(axes, series),
    }
}

fn picture(title: &str, axes: (Axis, Axis), series: &[Series]) -> String {
    let (across, up) = axes;
    let shown: Vec<_> = series.iter().map(|series| series.shown(axes)).collect();
    let all = shown.iter().flatten();
    let x_scale = Scale::new(all.clone().map(|&(x, _)| x), across, (LEFT, RIGHT));
    // SVG's y grows downwards, so the low end of the scale is at the bottom.
    let y_scale = Scale::new(all.map(|&(_, y)| y), up, (BOTTOM, TOP));
    let mut canvas = Canvas::default();
    draw_axes(&mut canvas, axes, &x_scale, &y_scale);
    for (series, points) in series.iter().zip(&shown) {
        let stride = points.len().div_ceil(POINTS_DRAWN).max(1);
        // Thinning could skip the last point, which shows where the solve ended.
        let drawn = points.iter().step_by(stride).chain(points.last());
        let line: String = drawn
            .map(|&(x, y)| format!("{:.1},{:.1} ", x_scale.position(x), y_scale.position(y)))
            .collect();
        canvas.line(&line, series.stroke);
    }
    let entries: Vec<_> = series
        .iter()
        .map(|series| (&series.label[..], series.stroke))
        .collect();
    canvas.finish_with_legend(title, BOTTOM, &entries)
}

fn draw_axes(canvas: &mut Canvas, (across, up): (Axis, Axis), x_scale: &Scale, y_scale: &Scale) {
    for (x, label) in x_scale.ticks() {
        canvas.grid_line((x, TOP), (x, BOTTOM));
        canvas.text((x, BOTTOM + 16.0), "middle", &label);
    }
    draw_frame(canvas, (across.label, up), y_scale);
}

/// Draws the vertical axis with its grid, and the label of the horizontal axis.
pub fn draw_frame(canvas: &mut Canvas, (across, up): (&str, Axis), y_scale: &Scale) {
    for (y, label) in y_scale.ticks() {
        canvas.grid_line((LEFT, y), (RIGHT, y));
        canvas.text((LEFT - 6.0, y + 4.0), "end", &label);
    }
    canvas.text(((LEFT + RIGHT) / 2.0, BOTTOM + 34.0), "middle", across);
    canvas.add(format_args!(
        r#"<text transform="translate(18 {}) rotate(-90)" text-anchor="middle">{}</text>"#,
        (TOP + BOTTOM) / 2.0,
        escape(up.label)
    ));
}

fn table((across, up): (Axis, Axis), series: &[Series]) -> Vec<Vec<String>> {
    let mut rows = vec![vec!["series".into(), across.label.into(), up.label.into()]];
    for series in series {
        let label = spreadsheet_text(&series.label);
        for (x, y) in &series.points {
            rows.push(vec![label.clone(), format!("{x:?}"), format!("{y:?}")]);
        }
    }
    rows
}
