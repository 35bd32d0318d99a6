//! Joins the nodes' outcomes into the result of their run.

use qdpj_core::central::Verdict;
use qdpj_formats::matpower::Interpretation;
use qdpj_proto::v1::Outcome;

use super::result::{
    Bytes, CentralStatus, Clock, FirstRow, NodeResult, RunResult, Seconds, Setup, Verification,
};
use super::{FORMAT, LinkRow, ending};
use crate::backend::RunOutcome;
use crate::plan::Plan;
use crate::settings::Backend;

pub(super) fn result(
    plan: &Plan,
    run: &RunOutcome,
    links: &[LinkRow],
    command: String,
) -> RunResult {
    let present: Vec<&Outcome> = run.nodes.iter().flatten().collect();
    // Sums over the nodes mean something only if every node has a point.
    let is_complete = present.len() == plan.nodes() && present.iter().all(|node| has_point(node));
    let all = is_complete.then_some(&present[..]);
    // All nodes have the same multipliers and count of iterations, so one node's will do.
    let first = present.first().filter(|node| has_point(node));
    let multipliers = first
        .map(|node| node.multipliers.clone())
        .unwrap_or_default();
    let (status, message) = ending::judge(plan, run, &present);
    let grid = all.map(|all| interpret(plan, all, &multipliers));
    let Interpretation { power, warning } = grid.unwrap_or_default();
    let mut result = RunResult {
        format: FORMAT,
        status,
        message,
        solve: None,
        series: None,
        objective: all.and_then(objective),
        violation: all.map(|all| violation(plan, all)),
        power,
        multipliers,
        iterations: first.map_or(0, |node| node.iterations),
        agreements: Some(largest_count(&present, |node| node.agreements)),
        handed_over_at: present.first().and_then(|node| node.handed_over_at),
        rounds: largest_count(&present, |node| node.rounds),
        messages: total(links, |link| link.messages),
        recoveries: largest_count(&present, |node| node.recoveries),
        bytes: bytes(run, links),
        seconds: Seconds {
            // The total is filled in when the result is saved.
            total: 0.0,
            solve: run.solve_seconds.unwrap_or_else(|| solve_seconds(&present)),
            predicted: run.predicted_seconds,
        },
        nodes: (0..run.nodes.len())
            .map(|node| node_result(plan.name(node), run.nodes[node].as_ref()))
            .collect(),
        lost: plan.history.lost.clone(),
        first_row: plan
            .launch
            .live
            .then(|| first_row(plan, all.unwrap_or_default())),
        row_names: plan.problem.row_names.clone(),
        verification: None,
        warnings: [&plan.problem.warnings[..], &run.warnings].concat(),
        setup: setup(plan, run, command),
        is_unsaved: false,
        grid_warning: None,
    };
    // The rest depends on the result itself. A warning about the grid's flows means something only
    // at a solution.
    result.grid_warning = warning.filter(|_| result.is_solved());
    result.warnings.extend(result.grid_warning.clone());
    result.warnings.extend(result.handover_note());
    result.verification = verification(plan, &result);
    result
}

/// Whether a node's x means anything. Before its first iteration, it is only zeros.
fn has_point(outcome: &Outcome) -> bool {
    outcome.iterations > 0
}

fn objective(outcomes: &[&Outcome]) -> Option<f64> {
    let sum: f64 = outcomes.iter().map(|outcome| outcome.objective).sum();
    // JSON has no infinity or NaN, so such a sum is left out.
    sum.is_finite().then_some(sum)
}

/// How far Σ A_i x_i is from its bounds. A node's `terms` are its A_i x_i.
fn violation(plan: &Plan, outcomes: &[&Outcome]) -> f64 {
    let coupling = &plan.problem.coupling;
    let row_sums: Vec<f64> = (0..coupling.rows())
        .map(|row| outcomes.iter().filter_map(|node| node.terms.get(row)).sum())
        .collect();
    coupling.violation(&row_sums)
}

fn first_row(plan: &Plan, outcomes: &[&Outcome]) -> FirstRow {
    let coupling = &plan.problem.coupling;
    let parts = outcomes.iter().filter_map(|node| node.terms.first());
    FirstRow {
        // JSON has no infinity, so an absent bound is stored as null.
        lower: Some(coupling.lower[0]).filter(|bound| bound.is_finite()),
        upper: Some(coupling.upper[0]).filter(|bound| bound.is_finite()),
        parts: parts.copied().collect(),
    }
}

/// Reads the point as a power system's dispatch, in which each node's x is a generator's output.
fn interpret(plan: &Plan, outcomes: &[&Outcome], multipliers: &[f64]) -> Interpretation {
    let outputs = outcomes.iter().filter_map(|outcome| outcome.x.first());
    plan.problem
        .interpret(&Vec::from_iter(outputs.copied()), multipliers)
}

fn largest_count(outcomes: &[&Outcome], count: fn(&Outcome) -> u64) -> u64 {
    outcomes.iter().copied().map(count).max().unwrap_or(0)
}

fn total(links: &[LinkRow], count: fn(&LinkRow) -> u64) -> u64 {
    links.iter().map(count).sum()
}

fn bytes(run: &RunOutcome, links: &[LinkRow]) -> Bytes {
    let wire = total(links, |link| link.wire_bytes.unwrap_or(0));
    Bytes {
        payload: total(links, |link| link.payload_bytes),
        wire: run.has_sockets().then_some(wire),
        control: run.control_bytes,
        pieces: total(links, |link| link.pieces_bytes),
        maxmin: total(links, |link| link.maxmin_bytes),
    }
}

/// The time from when the last node's links came up to when the last node stopped.
fn solve_seconds(outcomes: &[&Outcome]) -> f64 {
    let longest = largest_time(outcomes, |node| node.solve_seconds);
    let was_disturbed = outcomes
        .iter()
        .any(|node| node.recoveries > 0 || node.status.is_empty());
    // After a recovery, or without a status, the nodes' starts and stops do not belong together.
    if was_disturbed {
        return longest;
    }
    // The least of the times is the negated largest of their negatives.
    let shortest = -largest_time(outcomes, |node| -node.solve_seconds);
    let last_start = largest_time(outcomes, |node| node.stopped_at - node.solve_seconds);
    let last_stop = largest_time(outcomes, |node| node.stopped_at);
    // This difference compares the clocks of two machines, which may disagree. The true time lies
    // between the shortest and the longest of the nodes' own durations.
    (last_stop - last_start).max(shortest).min(longest)
}

fn largest_time(outcomes: &[&Outcome], time: fn(&Outcome) -> f64) -> f64 {
    let times = outcomes.iter().copied().map(time);
    times.reduce(f64::max).unwrap_or(0.0)
}

fn node_result(name: &str, outcome: Option<&Outcome>) -> NodeResult {
    let name = name.to_string();
    let Some(outcome) = outcome else {
        return NodeResult {
            name,
            ..NodeResult::default()
        };
    };
    let with_point = has_point(outcome).then_some(outcome);
    let own = outcome.local_step_seconds + outcome.checkpoint_seconds + outcome.stalled_seconds;
    NodeResult {
        name,
        x: with_point.map(|node| node.x.clone()).unwrap_or_default(),
        objective: with_point.map(|node| node.objective),
        local_step_seconds: outcome.local_step_seconds,
        // Waiting is not measured. It is whatever the node's other times leave of the solve.
        waiting_seconds: (outcome.solve_seconds - own).max(0.0),
        checkpoint_seconds: outcome.checkpoint_seconds,
        stalled_seconds: outcome.stalled_seconds,
        // Protobuf sends an empty text or a zero for a value that was not measured.
        host: Some(outcome.host.clone()).filter(|host| !host.is_empty()),
        peak_memory_bytes: Some(outcome.peak_memory_bytes).filter(|&bytes| bytes > 0),
    }
}

fn setup(plan: &Plan, run: &RunOutcome, command: String) -> Setup {
    let link_model = &plan.problem.link_model;
    // A baseline runs in this process, on a star around its coordinator.
    let (backend, links, diameter) = match plan.launch.method.is_baseline() {
        true => (Backend::Sim, 2 * plan.nodes(), plan.nodes().min(2)),
        false => (
            plan.launch.on,
            plan.problem.graph.links().count(),
            plan.diameter,
        ),
    };
    Setup {
        version: env!("CARGO_PKG_VERSION").into(),
        command,
        backend: backend.name().into(),
        method: plan.launch.method.name().into(),
        clock: match run.predicted_seconds {
            Some(_) => Clock::Predicted,
            None => Clock::Measured,
        },
        links,
        diameter,
        solver: plan.problem.settings.clone(),
        latency: link_model.latency.map(|time| time.as_secs_f64()),
        jitter: link_model.jitter.map(|time| time.as_secs_f64()),
        rate: link_model.rate,
    }
}

/// Compares the result with the central solve of `--verify`, if there was one.
fn verification(plan: &Plan, result: &RunResult) -> Option<Verification> {
    let answer = plan.reference.as_ref()?;
    let mut verification = Verification {
        status: match answer.verdict {
            Verdict::Solved => CentralStatus::Solved,
            Verdict::Infeasible => CentralStatus::Infeasible,
            Verdict::Unbounded => CentralStatus::Unbounded,
            Verdict::Undecided => CentralStatus::Undecided,
        },
        objective: plan.optimum().map(|_| answer.objective),
        ..Verification::default()
    };
    if let Some((own, central)) = result.objective.zip(verification.objective) {
        // The gap is absolute where the optimal cost is zero.
        let scale = if central == 0.0 { 1.0 } else { central.abs() };
        let x = result.nodes.iter().flat_map(|node| &node.x);
        let pairs = x.zip(answer.x.iter().flatten());
        verification.gap = Some((own - central).abs() / scale);
        verification.error = Some(pairs.clone().map(|(x, optimal)| (x - optimal).abs()).sum());
        verification.size = Some(pairs.map(|(_, optimal)| optimal.abs()).sum());
    }
    Some(verification)
}
