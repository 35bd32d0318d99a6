//! The graph, with its links weighted by traffic.

use std::collections::{BTreeMap, HashMap};

use super::svg::{Canvas, Chart, WIDTH, escape, shorten};
use crate::record::{Run, spreadsheet_text};
use crate::terminal::bytes;

/// More nodes or links than this make a tangle, and are drawn as a matrix.
const MOST_IN_CIRCLE: (usize, usize) = (60, 400);
const MATRIX_CELLS: usize = 60;
const HEIGHT: f64 = 430.0;

/// (source, target, payload bytes)
type Link = (usize, usize, u64);

pub fn chart(run: &Run) -> Chart {
    let names: Vec<&str> = run.result.nodes.iter().map(|node| &node.name[..]).collect();
    let index: HashMap<&str, usize> = names.iter().copied().zip(0..).collect();
    let links: Vec<Link> = run
        .links
        .iter()
        .filter_map(|link| {
            Some((
                *index.get(&link.from[..])?,
                *index.get(&link.to[..])?,
                link.payload_bytes,
            ))
        })
        .collect();
    let mut canvas = Canvas::default();
    let caption = if names.len() <= MOST_IN_CIRCLE.0 && links.len() <= MOST_IN_CIRCLE.1 {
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

fn circle(canvas: &mut Canvas, names: &[&str], links: &[Link]) -> String {
    let (centre, is_crowded) = ((WIDTH / 2.0, 220.0), names.len() > 12);
    let radius = if is_crowded { 108.0 } else { 150.0 };
    let angle = |node: usize| std::f64::consts::TAU * (node as f64 / names.len() as f64 - 0.25);
    let place = |node: usize, radius: f64| {
        (
            centre.0 + radius * angle(node).cos(),
            centre.1 + radius * angle(node).sin(),
        )
    };
    let busiest = links.iter().map(|link| link.2).max().unwrap_or(0);
    for &(from, to, payload) in links {
        let (start, end) = (place(from, radius), place(to, radius));
        // Each link bows to its own side, so the two directions of a pair lie apart.
        let bend = (
            (start.0 + end.0) / 2.0 + 0.13 * (end.1 - start.1),
            (start.1 + end.1) / 2.0 - 0.13 * (end.0 - start.0),
        );
        let width =
            0.4 + (if is_crowded { 1.0 } else { 2.8 }) * payload as f64 / busiest.max(1) as f64;
        let (colour, opacity, hint) = (
            if payload > 0 { 0 } else { 7 },
            if is_crowded || payload == 0 { 0.5 } else { 0.9 },
            escape(&format!(
                "{} → {}: {}",
                names[from],
                names[to],
                bytes(payload as f64)
            )),
        );
        let (heading, size) = (
            (end.1 - bend.1).atan2(end.0 - bend.0).to_degrees(),
            if is_crowded { 0.55 } else { 1.2 },
        );
        canvas.add(format_args!(
            r#"<g class="c{colour}" opacity="{opacity}"><title>{hint}</title><path fill="none" stroke="currentColor" stroke-width="{width:.2}" d="M{:.1} {:.1}Q{:.1} {:.1} {:.1} {:.1}"/><path fill="currentColor" transform="translate({:.1} {:.1}) rotate({heading:.1}) scale({size})" d="M-4 0L-17 5V-5Z"/></g>"#,
            start.0, start.1, bend.0, bend.1, end.0, end.1, end.0, end.1
        ));
    }
    for (node, name) in names.iter().enumerate() {
        let ((x, y), (label_x, label_y), cos) = (
            place(node, radius),
            place(node, radius + if is_crowded { 7.0 } else { 16.0 }),
            angle(node).cos(),
        );
        canvas.add(format_args!(
            r#"<circle class="c1" fill="currentColor" cx="{x:.1}" cy="{y:.1}" r="{}"><title>{}</title></circle>"#,
            if is_crowded { 3 } else { 6 },
            escape(name)
        ));
        let anchor = if cos.abs() < 0.1 && !is_crowded {
            "middle"
        } else if cos < 0.0 {
            "end"
        } else {
            "start"
        };
        let (turn, size) = if is_crowded {
            (
                angle(node).to_degrees() + if cos < 0.0 { 180.0 } else { 0.0 },
                9,
            )
        } else {
            (0.0, 12)
        };
        canvas.add(format_args!(r#"<text font-size="{size}" dy=".35em" text-anchor="{anchor}" transform="translate({label_x:.1} {label_y:.1}) rotate({turn:.1})">{}</text>"#, escape(&shorten(name, 14))));
    }
    format!(
        "The widest link carried {} of payload; grey ones carried none.",
        bytes(busiest as f64)
    )
}

fn matrix(canvas: &mut Canvas, nodes: usize, links: &[Link]) -> String {
    let (group, side, left, top) = (nodes.div_ceil(MATRIX_CELLS).max(1), 340.0, 110.0, 40.0);
    let cell = side / nodes.div_ceil(group).max(1) as f64;
    let mut cells: BTreeMap<(usize, usize), u64> = BTreeMap::new();
    links
        .iter()
        .filter(|link| link.2 > 0)
        .for_each(|&(from, to, payload)| {
            *cells.entry((from / group, to / group)).or_default() += payload
        });
    let busiest = cells.values().copied().max().unwrap_or(0);
    canvas.add(format_args!(r#"<rect class="grid" fill="none" x="{left}" y="{top}" width="{side}" height="{side}"/><g class="c0" fill="currentColor">"#));
    for ((from, to), payload) in cells {
        let (x, y, strength) = (
            left + cell * to as f64,
            top + cell * from as f64,
            0.15 + 0.85 * (payload as f64 / busiest as f64).sqrt(),
        );
        canvas.add(format_args!(
            r#"<rect x="{x:.1}" y="{y:.1}" width="{cell:.1}" height="{cell:.1}" opacity="{strength:.2}"/>"#
        ));
    }
    canvas.add(format_args!("</g>"));
    canvas.text((left - 8.0, top + 10.0), "end", "from node 1");
    canvas.text((left - 8.0, top + side), "end", &format!("from {nodes}"));
    canvas.text((left, top + side + 16.0), "start", "to node 1");
    canvas.text(
        (left + side, top + side + 16.0),
        "end",
        &format!("to {nodes}"),
    );
    format!(
        "A cell covers {group} × {group} nodes; the strongest carried {} of payload.",
        bytes(busiest as f64)
    )
}
