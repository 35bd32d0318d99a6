//! What all charts share: a canvas, and colours for light and dark.

use std::fmt::Write;

pub const WIDTH: f64 = 560.0;
pub const COLOURS: usize = 8;
pub const BLUE: usize = 0;
pub const PURPLE: usize = 6;
pub const GREY: usize = 7;
/// The colour of the text. The style has no class with this number, so the colour is inherited.
pub const INK: usize = COLOURS;
const DASHES: [&str; 4] = ["none", "6 4", "1.5 3.5", "9 3 2 3"];
const LINE_WIDTH: f64 = 1.7;
const LEGEND_MARGIN: f64 = 16.0;
const LEGEND_LINE_HEIGHT: f64 = 18.0;
const LEGEND_CHARACTERS: usize = 66;
/// The scripts of East Asia begin here. Their characters are about twice as wide as others.
const FIRST_WIDE: char = '\u{2e80}';

/// Each chart carries its own style, so that it looks the same in the page and as a file.
/// The light colours are Okabe and Ito's, which stay apart for colour-blind readers.
const STYLE: &str = "\
    .q{color:#1c2128;font:12px system-ui,sans-serif}\
    .q .paper{fill:#fff}\
    .q text{fill:currentColor}\
    .q .grid{stroke:currentColor;opacity:.13}\
    .q .c0{color:#0072b2}\
    .q .c1{color:#d55e00}\
    .q .c2{color:#009e73}\
    .q .c3{color:#cc79a7}\
    .q .c4{color:#e69f00}\
    .q .c5{color:#56b4e9}\
    .q .c6{color:#7a5195}\
    .q .c7{color:#666}\
    @media(prefers-color-scheme:dark){.q{color:#e2e7ec}\
    .q .paper{fill:#161b22}\
    .q .c0{color:#4aa8ea}\
    .q .c1{color:#f58a3c}\
    .q .c2{color:#2fcf9f}\
    .q .c5{color:#a8dcf7}\
    .q .c6{color:#b894e0}\
    .q .c7{color:#aaa}}";

/// A finished chart, with the numbers that it shows.
pub struct Chart {
    /// The name of the chart's files, without the extension.
    pub name: String,
    pub svg: String,
    /// The numbers, as a header and rows. Any text in them is escaped for spreadsheets.
    pub table: Vec<Vec<String>>,
}

/// Escapes text for HTML and SVG.
pub fn escape(text: &str) -> String {
    // The ampersand goes first, since the other replacements add ampersands of their own.
    let text = text
        .replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
        .replace('\'', "&#39;");
    // XML has no escape for most of these characters, so they are replaced.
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

/// An estimate of the text's width in pixels.
pub fn text_width(text: &str) -> f64 {
    text.chars()
        .map(|c| if c > FIRST_WIDE { 13.0 } else { 7.2 })
        .sum()
}

/// The width of the widest of these labels.
pub fn widest(labels: &[String]) -> f64 {
    let widths = labels.iter().map(|label| text_width(label));
    widths.fold(0.0, f64::max)
}

/// The SVG elements of a chart that is being drawn.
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

    /// Draws a rectangle. `hint` shows when the pointer rests on it.
    pub fn block(
        &mut self,
        (x, y): (f64, f64),
        (width, height): (f64, f64),
        colour: usize,
        hint: &str,
    ) {
        self.add(format_args!(
            r#"<rect class="c{colour}" fill="currentColor" x="{x:.1}" y="{y:.1}" "#
        ));
        self.add(format_args!(
            r#"width="{width:.2}" height="{height:.2}"><title>{}</title></rect>"#,
            escape(hint)
        ));
    }

    pub fn line(&mut self, points: &str, stroke: Stroke) {
        let dashes = DASHES[stroke.dash % DASHES.len()];
        let Stroke { colour, width, .. } = stroke;
        self.add(format_args!(
            r#"<polyline class="c{colour}" fill="none" stroke="currentColor" "#
        ));
        self.add(format_args!(r#"stroke-width="{width}" "#));
        self.add(format_args!(
            r#"stroke-linejoin="round" stroke-dasharray="{dashes}" points="{points}"/>"#
        ));
    }

    pub fn area(&mut self, points: &str, colour: usize, hint: &str) {
        self.add(format_args!(
            r#"<polygon class="c{colour}" fill="currentColor" points="{points}">"#
        ));
        self.add(format_args!("<title>{}</title></polygon>", escape(hint)));
    }

    /// Draws a legend from `top` down, and returns the position of its bottom.
    fn legend(&mut self, top: f64, entries: &[(&str, Stroke)]) -> f64 {
        let (mut x, mut y) = (LEGEND_MARGIN, top + 8.0);
        for (label, stroke) in entries {
            let label = shorten(label, LEGEND_CHARACTERS);
            // An entry that would not fit on this line begins the next.
            if x + 28.0 + text_width(&label) > WIDTH {
                (x, y) = (LEGEND_MARGIN, y + LEGEND_LINE_HEIGHT);
            }
            self.line(&format!("{x},{y} {},{y}", x + 22.0), *stroke);
            self.text((x + 27.0, y + 4.0), "start", &label);
            x += 40.0 + text_width(&label);
        }
        y + 14.0
    }

    /// Ends a chart whose axis lies at `bottom`. A single entry needs no legend.
    pub fn finish_with_legend(
        mut self,
        title: &str,
        bottom: f64,
        entries: &[(&str, Stroke)],
    ) -> String {
        let height = if entries.len() > 1 {
            self.legend(bottom + 44.0, entries)
        } else {
            bottom + 46.0
        };
        self.finish(title, height)
    }

    pub fn finish(self, title: &str, height: f64) -> String {
        let title = escape(title);
        [
            r#"<svg xmlns="http://www.w3.org/2000/svg" class="q" role="img" "#,
            &format!(r#"aria-label="{title}" viewBox="0 0 {WIDTH} {height:.0}">"#),
            &format!("<style>{STYLE}</style>"),
            r#"<rect class="paper" width="100%" height="100%"/>"#,
            &format!(r#"<text x="16" y="22" font-size="14" font-weight="600">{title}</text>"#),
            &self.0,
            "</svg>",
        ]
        .concat()
    }
}

#[derive(Clone, Copy)]
pub struct Stroke {
    pub colour: usize,
    pub dash: usize,
    pub width: f64,
}

impl Stroke {
    pub fn new(colour: usize, dash: usize) -> Self {
        Self {
            colour,
            dash,
            width: LINE_WIDTH,
        }
    }

    /// The look of a chart's nth series.
    pub fn nth(index: usize) -> Self {
        // Once the colours are used up, they repeat with the next kind of dash.
        Self::new(index % COLOURS, index / COLOURS)
    }
}
