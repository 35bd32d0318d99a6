//! Adds the nodes' own counts up, by iteration and by link.

use std::collections::BTreeMap;

use qdpj_proto::v1::{LinkMeter, Outcome};

use super::{LinkRow, TraceRow};
use crate::backend::RunOutcome;

/// The rows of trace.csv. The residuals are the same at all nodes, while the counts are summed.
pub(super) fn trace(run: &RunOutcome) -> Vec<TraceRow> {
    let outcomes: Vec<&Outcome> = run.nodes.iter().flatten().collect();
    // A node that stopped early has fewer records, and a simulated one may have none.
    let records = outcomes
        .iter()
        .map(|outcome| &outcome.records[..])
        .max_by_key(|records| records.len())
        .unwrap_or_default();
    let mut messages = 0;
    let mut payload_bytes = 0;
    let mut wire_bytes = 0;
    let mut rows = Vec::new();
    for (at, record) in records.iter().enumerate() {
        // The nodes count each iteration by itself, while the trace has running totals.
        for outcome in &outcomes {
            messages += outcome.messages_by_iteration.get(at).unwrap_or(&0);
            payload_bytes += outcome.payload_by_iteration.get(at).unwrap_or(&0);
            wire_bytes += outcome.wire_by_iteration.get(at).unwrap_or(&0);
        }
        rows.push(TraceRow {
            iteration: record.iteration,
            seconds: record.seconds,
            primal_residual: record.primal_residual,
            dual_residual: record.dual_residual,
            violation: record.violation,
            rho: record.rho,
            delta: record.delta,
            rounds: record.rounds,
            messages,
            payload_bytes,
            wire_bytes: run.has_sockets().then_some(wire_bytes),
            objective: sum_over_nodes(run, |node| node.objective_by_iteration.get(at)),
            error: sum_over_nodes(run, |node| node.error_by_iteration.get(at)),
        });
    }
    rows
}

/// The sum of a value over the nodes, or `None` unless every node has that value.
fn sum_over_nodes(run: &RunOutcome, value: impl Fn(&Outcome) -> Option<&f64>) -> Option<f64> {
    run.nodes.iter().map(|node| value(node.as_ref()?)).sum()
}

/// The rows of links.csv, from the counts at both ends of each link.
pub(super) fn links(run: &RunOutcome) -> Vec<LinkRow> {
    let mut received = BTreeMap::new();
    for node in run.nodes.iter().flatten() {
        for meter in &node.received {
            received.insert((&meter.peer[..], &node.name[..]), meter);
        }
    }
    let mut rows = Vec::new();
    for node in run.nodes.iter().flatten() {
        for sent in &node.sent {
            let link = (&node.name[..], &sent.peer[..]);
            // If the receiver gave no outcome, the sender's counts stand for both ends.
            let arrived = received.remove(&link).unwrap_or(sent);
            rows.push(link_row(run, link, sent, arrived));
        }
    }
    // The links that are left come from nodes that gave no outcome, or from the coordinator.
    for (link, arrived) in received {
        rows.push(link_row(run, link, arrived, arrived));
    }
    rows
}

/// Merges the counts of a link's two ends. A restarted node has forgotten part of its counts, so
/// the larger count is the better one.
fn link_row(run: &RunOutcome, (from, to): (&str, &str), a: &LinkMeter, b: &LinkMeter) -> LinkRow {
    let pieces_bytes = a.pieces_bytes.max(b.pieces_bytes);
    let maxmin_bytes = a.maxmin_bytes.max(b.maxmin_bytes);
    LinkRow {
        from: from.into(),
        to: to.into(),
        messages: a.messages.max(b.messages),
        payload_bytes: pieces_bytes + maxmin_bytes,
        pieces_bytes,
        maxmin_bytes,
        wire_bytes: run.has_sockets().then_some(a.wire_bytes.max(b.wire_bytes)),
        connections: a.connections.max(b.connections),
    }
}
