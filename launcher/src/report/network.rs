//! The graph, with its links weighted by traffic.

use std::collections::{BTreeMap, HashMap};

use super::svg::{BLUE, Canvas, Chart, GREY, WIDTH, escape, shorten};
use crate::backend::COORDINATOR;
use crate::record::{LinkRow, Run, spreadsheet_text};
use crate::terminal::bytes;

/// A graph with more nodes or links than these would be a tangle, and is drawn as a matrix.
const MOST_NODES_IN_CIRCLE: usize = 60;
const MOST_LINKS_IN_CIRCLE: usize = 400;
/// A circle with more nodes is drawn with thinner lines, and with its labels turned outwards.
const MOST_UNCROWDED: usize = 12;
const CENTRE: (f64, f64) = (WIDTH / 2.0, 220.0);
/// How far a link curves to the side, as a fraction of its length.
const BOW: f64 = 0.13;
const LABEL_CHARACTERS: usize = 14;
const MATRIX_CELLS: usize = 60;
const HEIGHT: f64 = 430.0;

/// The indices of a link's source and target, and its payload in bytes.
type Link = (usize, usize, u64);

pub fn chart(run: &Run) -> Chart {
    let mut names: Vec<&str> = run.result.nodes.iter().map(|node| &node.name[..]).collect();
    names.extend(run.result.is_baseline().then_some(COORDINATOR));
    let index: HashMap<&str, usize> = names.iter().copied().zip(0..).collect();
    let numbered = |link: &LinkRow| {
        let (from, to) = (index.get(&link.from[..])?, index.get(&link.to[..])?);
        Some((*from, *to, link.payload_bytes))
    };
    let links: Vec<Link> = run.links.iter().filter_map(numbered).collect();
    let mut canvas = Canvas::default();
    let caption = if names.len() <= MOST_NODES_IN_CIRCLE && links.len() <= MOST_LINKS_IN_CIRCLE {
        circle(&mut canvas, &names, &links)
    } else {
        matrix(&mut canvas, names.len(), &links)
    };
    canvas.text((WIDTH / 2.0, HEIGHT - 10.0), "middle", &caption);
    let rows = run.links.iter().map(|link| {
        vec![
            spreadsheet_text(&link.from),
            spreadsheet_text(&link.to),
            link.payload_bytes.to_string(),
        ]
    });
    let header = ["from", "to", "payload_bytes"].map(String::from).to_vec();
    Chart {
        name: "graph".into(),
        svg: canvas.finish("The graph and its traffic", HEIGHT),
        table: [header].into_iter().chain(rows).collect(),
    }
}

/// Draws the nodes on a circle, and the links as arrows. Returns the caption.
fn circle(canvas: &mut Canvas, names: &[&str], links: &[Link]) -> String {
    let circle = Circle::new(names);
    let payloads = links.iter().map(|&(.., payload)| payload);
    let busiest = payloads.max().unwrap_or(0);
    for &link in links {
        circle.draw_link(canvas, link, busiest);
    }
    for node in 0..names.len() {
        circle.draw_node(canvas, node);
        circle.draw_label(canvas, node);
    }
    format!(
        "The widest link carried {} of payload; grey ones carried none.",
        bytes(busiest as f64)
    )
}

/// The nodes, clockwise from the top.
struct Circle<'a> {
    names: &'a [&'a str],
    is_crowded: bool,
    radius: f64,
}

impl<'a> Circle<'a> {
    fn new(names: &'a [&'a str]) -> Self {
        let is_crowded = names.len() > MOST_UNCROWDED;
        Self {
            names,
            is_crowded,
            radius: if is_crowded { 108.0 } else { 150.0 },
        }
    }

    fn angle(&self, node: usize) -> f64 {
        // Angle zero points to the right, so a quarter turn back puts the first node at the top.
        std::f64::consts::TAU * (node as f64 / self.names.len() as f64 - 0.25)
    }

    /// The point that lies `outside` pixels beyond a node, seen from the centre.
    fn position(&self, node: usize, outside: f64) -> (f64, f64) {
        let angle = self.angle(node);
        let radius = self.radius + outside;
        (
            CENTRE.0 + radius * angle.cos(),
            CENTRE.1 + radius * angle.sin(),
        )
    }

    fn draw_link(&self, canvas: &mut Canvas, (from, to, payload): Link, busiest: u64) {
        let (x0, y0) = self.position(from, 0.0);
        let (x1, y1) = self.position(to, 0.0);
        // Each link bows to its own side, so the two directions of a pair lie apart.
        let bend_x = (x0 + x1) / 2.0 + BOW * (y1 - y0);
        let bend_y = (y0 + y1) / 2.0 - BOW * (x1 - x0);
        // The arrowhead follows the curve's tangent at its end, which comes from the control point.
        let heading = (y1 - bend_y).atan2(x1 - bend_x).to_degrees();
        let widest = if self.is_crowded { 1.0 } else { 2.8 };
        let width = 0.4 + widest * payload as f64 / busiest.max(1) as f64;
        let arrow_size = if self.is_crowded { 0.55 } else { 1.2 };
        let colour = if payload > 0 { BLUE } else { GREY };
        let is_faint = self.is_crowded || payload == 0;
        let opacity = if is_faint { 0.5 } else { 0.9 };
        let traffic = bytes(payload as f64);
        let hint = escape(&format!(
            "{} → {}: {traffic}",
            self.names[from], self.names[to]
        ));

        // The link is a quadratic Bézier curve, with the bend as its control point.
        let curve = format!("M{x0:.1} {y0:.1}Q{bend_x:.1} {bend_y:.1} {x1:.1} {y1:.1}");
        let tip = format!("translate({x1:.1} {y1:.1}) rotate({heading:.1}) scale({arrow_size})");
        canvas.add(format_args!(
            r#"<g class="c{colour}" opacity="{opacity}"><title>{hint}</title>"#
        ));
        canvas.add(format_args!(
            r#"<path fill="none" stroke="currentColor" stroke-width="{width:.2}" d="{curve}"/>"#
        ));
        canvas.add(format_args!(
            r#"<path fill="currentColor" transform="{tip}" d="M-4 0L-17 5V-5Z"/></g>"#
        ));
    }

    fn draw_node(&self, canvas: &mut Canvas, node: usize) {
        let (x, y) = self.position(node, 0.0);
        let radius = if self.is_crowded { 3 } else { 6 };
        let name = escape(self.names[node]);
        canvas.add(format_args!(
            r#"<circle class="c1" fill="currentColor" cx="{x:.1}" cy="{y:.1}" r="{radius}">"#
        ));
        canvas.add(format_args!("<title>{name}</title></circle>"));
    }

    fn draw_label(&self, canvas: &mut Canvas, node: usize) {
        let (x, y) = self.position(node, if self.is_crowded { 7.0 } else { 16.0 });
        let angle = self.angle(node);
        let is_left = angle.cos() < 0.0;
        // A label extends away from the circle. At the very top and bottom, it is centred.
        let anchor = if angle.cos().abs() < 0.1 && !self.is_crowded {
            "middle"
        } else if is_left {
            "end"
        } else {
            "start"
        };
        // Half a turn keeps the labels on the left from standing on their heads.
        let outwards = angle.to_degrees() + if is_left { 180.0 } else { 0.0 };
        let turn = if self.is_crowded { outwards } else { 0.0 };
        let size = if self.is_crowded { 9 } else { 12 };
        let label = escape(&shorten(self.names[node], LABEL_CHARACTERS));
        canvas.add(format_args!(
            r#"<text font-size="{size}" dy=".35em" text-anchor="{anchor}" "#
        ));
        canvas.add(format_args!(
            r#"transform="translate({x:.1} {y:.1}) rotate({turn:.1})">{label}</text>"#
        ));
    }
}

/// Draws the traffic as a matrix, with a row for each source. Returns the caption.
fn matrix(canvas: &mut Canvas, nodes: usize, links: &[Link]) -> String {
    const SIDE: f64 = 340.0;
    const LEFT: f64 = 110.0;
    const TOP: f64 = 40.0;
    // In a large graph, one cell sums the traffic between two groups of nodes.
    let group = nodes.div_ceil(MATRIX_CELLS).max(1);
    let cell = SIDE / nodes.div_ceil(group).max(1) as f64;
    let mut cells: BTreeMap<(usize, usize), u64> = BTreeMap::new();
    for &(from, to, payload) in links {
        if payload > 0 {
            *cells.entry((from / group, to / group)).or_default() += payload;
        }
    }
    let busiest = cells.values().copied().max().unwrap_or(0);
    canvas.add(format_args!(
        r#"<rect class="grid" fill="none" x="{LEFT}" y="{TOP}" width="{SIDE}" height="{SIDE}"/>"#
    ));
    canvas.add(format_args!(r#"<g class="c0" fill="currentColor">"#));
    for ((from, to), payload) in cells {
        let x = LEFT + cell * to as f64;
        let y = TOP + cell * from as f64;
        // The square root keeps light traffic visible beside the busiest cell.
        let strength = 0.15 + 0.85 * (payload as f64 / busiest as f64).sqrt();
        let size = format!(r#"width="{cell:.1}" height="{cell:.1}""#);
        canvas.add(format_args!(
            r#"<rect x="{x:.1}" y="{y:.1}" {size} opacity="{strength:.2}"/>"#
        ));
    }
    canvas.add(format_args!("</g>"));
    canvas.text((LEFT - 8.0, TOP + 10.0), "end", "from node 1");
    canvas.text((LEFT - 8.0, TOP + SIDE), "end", &format!("from {nodes}"));
    canvas.text((LEFT, TOP + SIDE + 16.0), "start", "to node 1");
    canvas.text(
        (LEFT + SIDE, TOP + SIDE + 16.0),
        "end",
        &format!("to {nodes}"),
    );
    format!(
        "A cell covers {group} × {group} nodes; the strongest carried {} of payload.",
        bytes(busiest as f64)
    )
}
