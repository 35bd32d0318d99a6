//! A chart of layers that are stacked over named columns, such as the hours of a day.

use std::slice;

use super::lines::{BOTTOM, LEFT, RIGHT, TOP, draw_frame};
use super::scale::{Axis, Scale};
use super::svg::{
    COLOURS, Canvas, Chart, GREY, INK, Stroke, WIDTH, escape, shorten, text_width, widest,
};
use crate::record::spreadsheet_text;

/// If there are more columns, the picture shows means of neighbouring ones. The table has them all.
pub const COLUMNS_DRAWN: usize = 480;
const LABEL_CHARACTERS: usize = 18;
const LABEL_GAP: f64 = 14.0;
/// A bound that lies beyond this multiple of the stack's height is not drawn, since the stack would
/// look flat beside it.
const FARTHEST_OUTLINE: f64 = 3.0;
const SWATCH_WIDTH: f64 = 10.0;

/// A label, and a value for each column.
pub type Layer = (String, Vec<f64>);

pub struct Stack {
    pub columns: Vec<String>,
    /// Positive values pile up from zero, and negative ones down.
    pub layers: Vec<Layer>,
    /// Lines over the stack, with gaps where they are infinite.
    pub outlines: Vec<Layer>,
    pub marks: Vec<Mark>,
}

/// A sign above a column.
#[derive(Clone)]
pub struct Mark {
    pub column: usize,
    pub sign: char,
    /// What the sign stands for. It shows when the pointer rests on the sign.
    pub hint: String,
}

/// A layer as it is drawn.
struct Band {
    label: String,
    colour: usize,
    /// The layer's positive part and its negative part, in each drawn column.
    sides: [Vec<f64>; 2],
}

impl Band {
    fn of(label: String, colour: usize, layers: &[Layer]) -> Self {
        // Each layer is split by its sign before the sum, so that merged layers do not cancel.
        let sides = [f64::max, f64::min].map(|side| {
            let sum = |column: usize| layers.iter().map(|layer| side(layer.1[column], 0.0)).sum();
            thinned(&(0..layers[0].1.len()).map(sum).collect::<Vec<f64>>())
        });
        Self {
            label,
            colour,
            sides,
        }
    }
}

/// Replaces neighbouring values by their mean, so that at most [`COLUMNS_DRAWN`] remain.
fn thinned(values: &[f64]) -> Vec<f64> {
    let neighbours = values.chunks(values.len().div_ceil(COLUMNS_DRAWN));
    neighbours
        .map(|values| values.iter().sum::<f64>() / values.len() as f64)
        .collect()
}

impl Stack {
    /// Draws the stack. `subject` is what a column stands for.
    pub fn chart(mut self, name: &str, title: &str, (subject, unit): (&str, Axis)) -> Chart {
        let bands = self.fold_small_layers();
        Chart {
            name: name.into(),
            svg: self.picture(&bands, title, (subject, unit)),
            table: self.table(subject),
        }
    }

    /// Gives each layer a colour. If there are too few, the smallest layers merge into a grey one.
    fn fold_small_layers(&mut self) -> Vec<Band> {
        let mut others = Vec::new();
        if self.layers.len() > COLOURS {
            let size = |layer: &Layer| layer.1.iter().map(|value| value.abs()).sum::<f64>();
            // The largest layers come first. Floats have no total order, but non-negative ones sort
            // as their bits do.
            self.layers
                .sort_by_cached_key(|layer| std::cmp::Reverse(size(layer).to_bits()));
            // Grey is the last colour, and is kept for the merged layer.
            others = self.layers.split_off(GREY);
        }
        let mut bands: Vec<Band> = (self.layers.iter().enumerate())
            .map(|(colour, layer)| Band::of(layer.0.clone(), colour, slice::from_ref(layer)))
            .collect();
        if !others.is_empty() {
            let label = format!("{} others", others.len());
            bands.push(Band::of(label.clone(), GREY, &others));
            // The table gets the merged layer too, so that it shows what the picture does.
            let sum = |column: usize| others.iter().map(|layer| layer.1[column]).sum();
            self.layers
                .push((label, (0..self.columns.len()).map(sum).collect()));
        }
        bands
    }

    fn picture(&self, bands: &[Band], title: &str, axes: (&str, Axis)) -> String {
        // Side 0 piles up from zero, and side 1 down.
        let edges = [0, 1].map(|side| edges(bands, side));
        let heights = edges.iter().flatten().flatten().copied();
        let farthest = FARTHEST_OUTLINE * heights.clone().map(f64::abs).fold(0.0, f64::max);
        let outlines: Vec<Vec<f64>> = self.outlines.iter().map(|line| thinned(&line.1)).collect();
        let is_near = |value: &f64| value.abs() <= farthest;
        let shown = outlines.iter().flatten().copied().filter(is_near);
        let scale = Scale::new(heights.chain(shown), axes.1, (BOTTOM, TOP));

        let mut canvas = Canvas::default();
        draw_frame(&mut canvas, axes, &scale);
        self.label_columns(&mut canvas);
        self.draw_marks(&mut canvas);
        let mut legend = Vec::new();
        for (index, band) in bands.iter().enumerate() {
            // A band that is empty on one side gets no polygon there.
            for edges in edges
                .iter()
                .filter(|edges| edges[index] != edges[index + 1])
            {
                // A band's polygon runs along its inner edge, and back along its outer edge.
                let mut points = self.steps(0, &edges[index], &scale);
                points.extend(self.steps(0, &edges[index + 1], &scale).into_iter().rev());
                canvas.area(&points.join(" "), band.colour, &band.label);
            }
            let mut swatch = Stroke::nth(band.colour);
            swatch.width = SWATCH_WIDTH;
            legend.push((&band.label[..], swatch));
        }
        for (dash, values) in outlines.iter().enumerate() {
            let stroke = Stroke::new(INK, dash);
            // The line is broken wherever the bound is infinite or too far away.
            let mut first = 0;
            for run in values.split(|value| !is_near(value)) {
                if !run.is_empty() {
                    canvas.line(&self.steps(first, run, &scale).join(" "), stroke);
                }
                first += run.len() + 1;
            }
            if values.iter().any(is_near) {
                legend.push((&self.outlines[dash].0, stroke));
            }
        }
        canvas.finish_with_legend(title, BOTTOM, &legend)
    }

    /// The position of a column's left edge.
    fn left_of(&self, column: usize) -> f64 {
        LEFT + (RIGHT - LEFT) * column.min(self.columns.len()) as f64 / self.columns.len() as f64
    }

    /// The corners of a staircase that has these values over the drawn columns, from `first` on.
    fn steps(&self, first: usize, values: &[f64], scale: &Scale) -> Vec<String> {
        let stride = self.columns.len().div_ceil(COLUMNS_DRAWN);
        let corners = (first..).zip(values).flat_map(|(drawn, &value)| {
            [drawn, drawn + 1].map(|edge| (self.left_of(edge * stride), scale.position(value)))
        });
        corners.map(|(x, y)| format!("{x:.1},{y:.1}")).collect()
    }

    fn draw_marks(&self, canvas: &mut Canvas) {
        for Mark { column, sign, hint } in &self.marks {
            let middle = 0.5 * (self.left_of(*column) + self.left_of(column + 1));
            canvas.add(format_args!(
                r#"<g class="mark"><title>{}</title>"#,
                escape(hint)
            ));
            canvas.text((middle, TOP - 2.0), "middle", &sign.to_string());
            canvas.add(format_args!("</g>"));
        }
    }

    /// Labels as many columns as there is room for.
    fn label_columns(&self, canvas: &mut Canvas) {
        let label = |name: &String| shorten(name, LABEL_CHARACTERS);
        let labels: Vec<String> = self.columns.iter().map(label).collect();
        let room = LABEL_GAP + widest(&labels);
        let stride = (room / (self.left_of(1) - LEFT)).ceil() as usize;
        for (column, label) in labels.into_iter().enumerate().step_by(stride) {
            let middle = 0.5 * (self.left_of(column) + self.left_of(column + 1));
            // A label that would stick out of the picture is left out.
            if 0.5 * text_width(&label) <= middle.min(WIDTH - middle) {
                canvas.grid_line((middle, TOP), (middle, BOTTOM + 4.0));
                canvas.text((middle, BOTTOM + 16.0), "middle", &label);
            }
        }
    }

    fn table(&self, subject: &str) -> Vec<Vec<String>> {
        let series = self.layers.iter().chain(&self.outlines);
        let labels = series.clone().map(|(label, _)| spreadsheet_text(label));
        let mut rows = vec![[subject.into()].into_iter().chain(labels).collect()];
        for (column, name) in self.columns.iter().enumerate() {
            let values = series
                .clone()
                .map(|(_, values)| format!("{:?}", values[column]));
            rows.push([spreadsheet_text(name)].into_iter().chain(values).collect());
        }
        rows
    }
}

/// The edges of the bands on one side of zero: first zero itself, then each band's outer edge.
fn edges(bands: &[Band], side: usize) -> Vec<Vec<f64>> {
    let mut edges = vec![vec![0.0; bands[0].sides[side].len()]];
    for (index, band) in bands.iter().enumerate() {
        let outer = edges[index].iter().zip(&band.sides[side]);
        edges.push(outer.map(|(inner, height)| inner + height).collect());
    }
    edges
}
