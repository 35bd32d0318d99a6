//! How a run ended, and what its user can do about that.

use qdpj_core::status::Status;
use qdpj_formats::text::abridged;
use qdpj_proto::v1::Outcome;

use crate::backend::{Halt, RunOutcome};
use crate::plan::Plan;

/// The most rows that a message names.
const ROWS_NAMED: usize = 12;
const DISAGREEMENT: &str =
    "the nodes did not end alike; check that all belong to one run and use the same qdpj";
const ITERATION_LIMIT: &str = "the residuals are still above the tolerance; raise \
                               --max-iterations, or leave rho to the solver";
const RESOLUTION_LIMIT: &str = "the fixed delta allows no better; lower it or use auto";

/// Returns the run's status and its message. `outcomes` are those of the nodes that reported.
pub(super) fn judge(
    plan: &Plan,
    run: &RunOutcome,
    outcomes: &[&Outcome],
) -> (Status, Option<String>) {
    match &run.halt {
        Some(Halt::Interrupted) => (Status::Interrupted, None),
        Some(Halt::Failed(message) | Halt::Lost(message, _)) => {
            (Status::Failed, Some(message.clone()))
        }
        None => match agreed_status(run, outcomes) {
            Some(status) => (status, advice(plan, status, outcomes)),
            None => (Status::Failed, Some(DISAGREEMENT.into())),
        },
    }
}

/// The status that all nodes ended with, or `None` if they differ.
fn agreed_status(run: &RunOutcome, outcomes: &[&Outcome]) -> Option<Status> {
    let first = outcomes.first()?;
    // Nodes that shared one process cannot belong to different runs or releases.
    let shared_a_process = run.solve_seconds.is_some();
    let agree = shared_a_process || outcomes.iter().all(|other| ended_alike(first, other));
    // A node that was stopped early has an empty status, which gives `None` too.
    Status::named(&first.status).filter(|_| agree)
}

fn ended_alike(a: &Outcome, b: &Outcome) -> bool {
    a.status == b.status && a.iterations == b.iterations && a.multipliers == b.multipliers
}

fn advice(plan: &Plan, status: Status, outcomes: &[&Outcome]) -> Option<String> {
    match status {
        // All nodes reach this verdict from the same sums, so one node's rows will do.
        Status::Infeasible => Some(explain_infeasible(plan, outcomes[0])),
        Status::Unbounded => Some(explain_unbounded(plan, outcomes)),
        Status::IterationLimit => Some(ITERATION_LIMIT.into()),
        Status::ResolutionLimit => Some(RESOLUTION_LIMIT.into()),
        _ => None,
    }
}

fn explain_infeasible(plan: &Plan, outcome: &Outcome) -> String {
    let rows = outcome.conflicting_rows.iter();
    let names = rows.map(|&row| plan.problem.row_name(row as usize));
    format!(
        "the nodes' limits leave no way to satisfy {}; loosen the coupling or the nodes' bounds",
        abridged(names, ROWS_NAMED)
    )
}

fn explain_unbounded(plan: &Plan, outcomes: &[&Outcome]) -> String {
    // In an unbounded solve, the variable that has grown most is the likely cause.
    let (node, variable) = largest_variable(outcomes);
    let entries = plan.problem.nodes[node].data.a.entries();
    let rows = entries.filter_map(|(row, column, _)| (column == variable).then_some(row));
    let names = Vec::from_iter(rows.take(ROWS_NAMED).map(|row| plan.problem.row_name(row)));
    let coupling = if names.is_empty() {
        "which is in no row".into()
    } else {
        format!("and others offset it in {}", names.join(", "))
    };
    format!(
        "the cost falls without end along variable {} of node {:?}, {coupling}; give it a bound \
         or a curved cost",
        variable + 1,
        plan.name(node)
    )
}

/// The indices of the node and of its variable with the largest |x|.
fn largest_variable(outcomes: &[&Outcome]) -> (usize, usize) {
    let mut sizes = Vec::new();
    for (node, outcome) in outcomes.iter().enumerate() {
        for (variable, x) in outcome.x.iter().enumerate() {
            sizes.push((x.abs(), (node, variable)));
        }
    }
    let largest = sizes.into_iter().max_by(|(a, _), (b, _)| a.total_cmp(b));
    largest.map(|(_, place)| place).unwrap_or_default()
}
