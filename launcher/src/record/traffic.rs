//! Adds the nodes' own counts up, by iteration and by link.

use std::collections::BTreeMap;

use qdpj_proto::v1::{LinkMeter, Outcome};

use super::{LinkRow, TraceRow};
use crate::backend::RunOutcome;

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

/// There is a sum only if every node has its value.
fn sum_over_nodes(run: &RunOutcome, value: impl Fn(&Outcome) -> Option<&f64>) -> Option<f64> {
    run.nodes.iter().map(|node| value(node.as_ref()?)).sum()
}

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
            let arrived = received.remove(&link).unwrap_or(sent);
            rows.push(link_row(run, link, sent, arrived));
        }
    }
    // What is left came from nodes that gave no outcome.
    for (link, arrived) in received {
        rows.push(link_row(run, link, arrived, arrived));
    }
    rows
}

/// Both ends count a link. One that was restarted has forgotten some, so the larger count holds.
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
