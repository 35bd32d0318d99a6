//! Where each node's time went, and whether any held the others up.

use qdpj_formats::text::abridged;

use super::bars::{self, Bar};
use super::page::Page;
use super::scale::Axis;
use super::svg::Chart;
use crate::record::{Clock, NodeResult, RunResult};
use crate::terminal::seconds;

/// A straggler is a node that keeps the others waiting. It spends at least this many times as long
/// on something as a typical other node.
const LEAST_RATIO: f64 = 2.0;
/// A straggler's extra time is at least this share of the solve.
const LEAST_SHARE: f64 = 0.05;
/// Its extra time is also at least this long. A busy machine delays some process by less than this
/// by chance.
const LEAST_SECONDS: f64 = 0.1;
const STRAGGLERS_LISTED: usize = 5;

/// A way in which a node keeps the others waiting.
struct Delay {
    /// The verb in the sentence "the node … for 2 s".
    verb: &'static str,
    seconds: fn(&NodeResult) -> f64,
}

const DELAYS: [Delay; 3] = [
    Delay {
        verb: "computed",
        seconds: |node| node.local_step_seconds,
    },
    Delay {
        verb: "made checkpoints",
        seconds: |node| node.checkpoint_seconds,
    },
    Delay {
        verb: "was stalled",
        seconds: |node| node.stalled_seconds,
    },
];

struct Straggler<'a> {
    name: &'a str,
    verb: &'static str,
    seconds: f64,
    /// The median of the other nodes' seconds.
    typical: f64,
}

/// The stragglers, the worst first. Each is named once, for its worst delay.
fn stragglers(nodes: &[NodeResult], solve_seconds: f64) -> Vec<Straggler<'_>> {
    if nodes.len() < 2 {
        return Vec::new();
    }
    let typical = DELAYS.map(|delay| {
        let mut all: Vec<f64> = nodes.iter().map(delay.seconds).collect();
        all.sort_by(f64::total_cmp);
        // A straggler is above the middle, so this is the lower median of the nodes without it.
        all[(nodes.len() - 2) / 2]
    });
    let least_excess = LEAST_SECONDS.max(LEAST_SHARE * solve_seconds);
    let excess = |straggler: &Straggler| straggler.seconds - straggler.typical;
    let mut found = Vec::new();
    for node in nodes {
        let candidates = DELAYS
            .iter()
            .zip(typical)
            .map(|(delay, typical)| Straggler {
                name: &node.name,
                verb: delay.verb,
                seconds: (delay.seconds)(node),
                typical,
            });
        found.extend(
            candidates
                .filter(|it| it.seconds >= LEAST_RATIO * it.typical && excess(it) >= least_excess)
                .max_by(|a, b| excess(a).total_cmp(&excess(b))),
        );
    }
    found.sort_by(|a, b| excess(b).total_cmp(&excess(a)));
    found
}

/// A sentence that names the stragglers, or says that there are none.
fn verdict(result: &RunResult) -> Option<String> {
    let solve = result.network_seconds();
    let found = stragglers(&result.nodes, solve);
    let Some((worst, others)) = found.split_first() else {
        // Nothing can be concluded for a lone node, or if a node did not report its times.
        let have_times = result.nodes.iter().all(|node| node.objective.is_some());
        let is_known = have_times && result.lost.is_empty() && result.nodes.len() > 1;
        return is_known
            .then(|| "No node computed or stalled for much longer than the rest.".into());
    };
    let mut text = format!(
        "The straggler is {}: it {} for {} of the solve's {}, and a typical other node for {}.",
        worst.name,
        worst.verb,
        seconds(worst.seconds),
        seconds(solve),
        seconds(worst.typical)
    );
    if !others.is_empty() {
        let others = others.iter().map(|other| {
            let time = seconds(other.seconds);
            format!("{} ({} for {time})", other.name, other.verb)
        });
        text += &format!(" Also slow: {}.", abridged(others, STRAGGLERS_LISTED));
    }
    Some(text)
}

pub fn add_section(page: &mut Page, result: &RunResult) {
    page.text("h2", "Computing and waiting");
    if let Some(verdict) = verdict(result) {
        page.text("p", &verdict);
    }
    page.text(
        "p",
        // Only real nodes have bytes on the wire.
        if result.bytes.wire.is_some() {
            "Waiting includes sending and receiving. A node is stalled while it is suspended, or \
             gets no processor."
        } else if result.setup.clock == Clock::Predicted {
            "The waiting is predicted for the modelled links."
        } else {
            "The nodes took turns in one process, so each waited while the others computed."
        },
    );
    page.charts(vec![chart(result)]);
}

fn chart(result: &RunResult) -> Chart {
    let bar = |node: &NodeResult| Bar {
        label: node.name.clone(),
        values: vec![
            node.local_step_seconds,
            node.waiting_seconds,
            node.stalled_seconds,
        ],
    };
    let bars: Vec<Bar> = result.nodes.iter().map(bar).collect();
    let axes = ("node", Axis::linear("seconds"));
    let parts = ["computing", "waiting", "stalled"];
    bars::chart("time", "Each node's time", axes, &parts, &bars)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The stragglers of a solve, given each node's seconds of computing and of being stalled.
    fn named(times: &[(f64, f64)], solve_seconds: f64) -> Vec<String> {
        let nodes = times.iter().zip('a'..).map(|(times, name)| NodeResult {
            name: name.into(),
            local_step_seconds: times.0,
            stalled_seconds: times.1,
            ..NodeResult::default()
        });
        let nodes: Vec<NodeResult> = nodes.collect();
        let found = stragglers(&nodes, solve_seconds);
        let words = found.iter().map(|it| format!("{} {}", it.name, it.verb));
        words.collect()
    }

    #[test]
    fn a_node_that_is_only_the_slowest_is_no_straggler() {
        for (times, solve_seconds) in [
            (&[(5.0, 0.0), (6.0, 0.0), (7.0, 0.0)][..], 8.0),
            (&[(0.001, 0.0), (0.05, 0.0), (0.001, 0.02)], 0.06),
            (&[(0.1, 0.0), (1.0, 0.0), (0.1, 0.0)], 60.0),
            (&[(0.1, 9.0), (0.1, 9.1), (0.1, 8.9)], 10.0),
            (&[(9.0, 0.0)], 9.0),
        ] {
            assert_eq!(named(times, solve_seconds), [""; 0], "{times:?}");
        }
    }

    #[test]
    fn stragglers_are_named_by_the_time_that_they_cost() {
        assert_eq!(named(&[(0.1, 0.0), (3.0, 0.0)], 3.2), ["b computed"]);
        let frozen = [(20.0, 0.0), (21.0, 0.0), (19.0, 4.0)];
        assert_eq!(named(&frozen, 26.0), ["c was stalled"]);
        let both = [(0.1, 0.0), (1.0, 0.0), (0.1, 2.0)];
        assert_eq!(named(&both, 3.2), ["c was stalled", "b computed"]);
    }
}
