//! result.json. docs/measuring.md explains each key.

use qdpj_core::central::Verdict;
use qdpj_core::problem::Settings;
use qdpj_formats::link::LinkModel;
use qdpj_formats::matpower::PowerResult;
use qdpj_formats::problem::Origin;
use qdpj_proto::v1::Outcome;
use serde::{Deserialize, Serialize};

use super::{FORMAT, LinkRow};
use crate::backend::{Halt, RunOutcome};
use crate::interrupt;
use crate::plan::Plan;

const INTERRUPTED: &str = "interrupted";
const FAILED: &str = "failed";

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct RunResult {
    pub format: u64,
    pub status: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub message: Option<String>,
    pub objective: Option<f64>,
    pub violation: Option<f64>,
    pub multipliers: Vec<f64>,
    pub iterations: u64,
    pub rounds: u64,
    pub messages: u64,
    pub recoveries: u64,
    pub bytes: Bytes,
    pub seconds: Seconds,
    pub nodes: Vec<NodeResult>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub row_names: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub power: Option<PowerResult>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub verification: Option<Verification>,
    pub warnings: Vec<String>,
    pub setup: Setup,
    /// Whether the nodes finished, and the run failed only in writing what they found.
    #[serde(skip)]
    is_unsaved: bool,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Bytes {
    pub payload: u64,
    pub wire: Option<u64>,
    pub control: Option<u64>,
    pub pieces: u64,
    pub maxmin: u64,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Seconds {
    pub total: f64,
    pub solve: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub predicted: Option<f64>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct NodeResult {
    pub name: String,
    pub x: Vec<f64>,
    pub objective: Option<f64>,
    pub local_step_seconds: f64,
    pub waiting_seconds: f64,
    pub checkpoint_seconds: f64,
    pub host: Option<String>,
    pub peak_memory_bytes: Option<u64>,
}

/// The comparison with a central solve.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Verification {
    pub status: String,
    pub objective: Option<f64>,
    /// |objective − central objective|, relative to the latter where that is not zero.
    pub gap: Option<f64>,
    /// Σ‖x_i − x_i*‖₁.
    pub error: Option<f64>,
    /// Σ‖x_i*‖₁.
    pub size: Option<f64>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Setup {
    pub version: String,
    pub command: String,
    pub backend: String,
    pub method: String,
    pub links: usize,
    pub diameter: usize,
    pub solver: Settings,
    /// In seconds.
    pub latency: Option<f64>,
    pub jitter: Option<f64>,
    /// In bits per second.
    pub rate: Option<f64>,
}

impl RunResult {
    pub(super) fn assemble(
        plan: &Plan,
        run_outcome: RunOutcome,
        links: &[LinkRow],
        command: String,
    ) -> Self {
        let problem = &plan.problem;
        let present: Vec<&Outcome> = run_outcome.nodes.iter().flatten().collect();
        let all = Some(&present).filter(|present| {
            present.len() == plan.nodes() && present.iter().all(|outcome| outcome.iterations > 0)
        });
        let first = present
            .first()
            .map(|&outcome| outcome.clone())
            .unwrap_or_default();
        let (status, message) = verdict(plan, &run_outcome, &present);
        let sum = |part: fn(&LinkRow) -> u64| links.iter().map(part).sum::<u64>();
        let row_sum = |all: &[&Outcome], row: usize| {
            all.iter()
                .filter_map(|outcome| outcome.terms.get(row))
                .sum()
        };
        let node = |(index, outcome): (usize, &Option<Outcome>)| NodeResult {
            name: plan.name(index).into(),
            ..outcome.as_ref().map(NodeResult::of).unwrap_or_default()
        };
        let LinkModel {
            latency,
            jitter,
            rate,
        } = problem.link_model;
        let mut result = Self {
            format: FORMAT,
            status,
            message,
            objective: all
                .map(|all| all.iter().map(|outcome| outcome.objective).sum())
                .filter(|objective: &f64| objective.is_finite()),
            violation: all.map(|all| {
                problem.coupling.violation(
                    &(0..problem.coupling.rows())
                        .map(|row| row_sum(all, row))
                        .collect::<Vec<_>>(),
                )
            }),
            multipliers: if has_point(&first) {
                first.multipliers
            } else {
                Vec::new()
            },
            iterations: first.iterations,
            rounds: present
                .iter()
                .map(|outcome| outcome.rounds)
                .max()
                .unwrap_or(0),
            messages: sum(|link| link.messages),
            recoveries: present
                .iter()
                .map(|outcome| outcome.recoveries)
                .max()
                .unwrap_or(0),
            bytes: Bytes {
                payload: sum(|link| link.payload_bytes),
                wire: run_outcome
                    .control_bytes
                    .map(|_| sum(|link| link.wire_bytes.unwrap_or(0))),
                control: run_outcome.control_bytes,
                pieces: sum(|link| link.pieces_bytes),
                maxmin: sum(|link| link.maxmin_bytes),
            },
            seconds: Seconds {
                total: 0.0,
                solve: run_outcome
                    .solve_seconds
                    .unwrap_or_else(|| solve_seconds(&present)),
                predicted: run_outcome.predicted_seconds,
            },
            nodes: run_outcome.nodes.iter().enumerate().map(node).collect(),
            row_names: problem.row_names.clone(),
            power: None,
            verification: None,
            is_unsaved: false,
            warnings: [&problem.warnings[..], &run_outcome.warnings].concat(),
            setup: Setup {
                version: env!("CARGO_PKG_VERSION").into(),
                command,
                backend: plan.launch.on.name().into(),
                method: plan.launch.method.name().into(),
                links: problem.graph.links().count(),
                diameter: plan.diameter,
                solver: problem.settings.clone(),
                latency: latency.map(|time| time.as_secs_f64()),
                jitter: jitter.map(|time| time.as_secs_f64()),
                rate,
            },
        };
        if let (Origin::Power(grid), Some(all)) = (&problem.origin, all) {
            result.power = Some(grid.interpret(
                &all.iter().map(|outcome| outcome.x[0]).collect::<Vec<_>>(),
                &result.multipliers,
            ));
        }
        result.verification = result.verify(plan);
        result
    }

    fn verify(&self, plan: &Plan) -> Option<Verification> {
        let answer = plan.reference.as_ref()?;
        let status = match answer.verdict {
            Verdict::Solved => "solved",
            Verdict::Infeasible => "infeasible",
            Verdict::Unbounded => "unbounded",
            Verdict::Undecided => "undecided",
        };
        let objective = plan.optimum().map(|_| answer.objective);
        let gap = self.objective.zip(objective).map(|(own, central)| {
            (own - central).abs() / if central == 0.0 { 1.0 } else { central.abs() }
        });
        let pairs = || {
            self.nodes
                .iter()
                .flat_map(|node| &node.x)
                .zip(answer.x.iter().flatten())
        };
        let (error, size) = (
            pairs().map(|(x, optimal)| (x - optimal).abs()).sum(),
            pairs().map(|pair| pair.1.abs()).sum(),
        );
        Some(Verification {
            status: status.into(),
            objective,
            gap,
            error: gap.map(|_| error),
            size: gap.map(|_| size),
        })
    }

    pub fn read(folder: &std::path::Path) -> anyhow::Result<Self> {
        super::read_json(&folder.join(super::RESULT_FILE))
    }

    /// Whether the nodes came to an end, so that resuming would add nothing.
    pub fn is_finished(&self) -> bool {
        ![FAILED, INTERRUPTED].contains(&&self.status[..])
    }

    /// Turns into a failure, since the results could not be written.
    pub fn fail_to_save(&mut self, error: &anyhow::Error) {
        self.is_unsaved = self.is_finished();
        let earlier = self
            .message
            .take()
            .map(|message| message + "\n")
            .unwrap_or_default();
        (self.status, self.message) = (FAILED.into(), Some(format!("{earlier}{error:#}")));
    }

    /// What people must know about the point that they are shown, if it is no solution.
    pub fn caveat(&self) -> Option<&'static str> {
        if self.is_unsaved {
            Some("where the nodes ended, which could not be saved")
        } else {
            (self.exit_status() != 0).then_some("at the last iteration, which is no solution")
        }
    }

    /// Whether there is a point to show. What a failure left is only for result.json, beside its status.
    pub fn shows_point(&self) -> bool {
        self.is_unsaved || (self.status != FAILED && self.iterations > 0)
    }

    pub fn is_interrupted(&self) -> bool {
        self.status == INTERRUPTED
    }

    pub fn exit_status(&self) -> u8 {
        if self.is_interrupted() {
            interrupt::EXIT_STATUS
        } else {
            qdpj_node::cli::exit_status(&self.status)
        }
    }

    pub fn to_json(&self) -> String {
        serde_json::to_string_pretty(self).unwrap_or_default()
    }
}

impl NodeResult {
    fn of(outcome: &Outcome) -> Self {
        Self {
            name: String::new(),
            x: if has_point(outcome) {
                outcome.x.clone()
            } else {
                Vec::new()
            },
            objective: has_point(outcome).then_some(outcome.objective),
            local_step_seconds: outcome.local_step_seconds,
            waiting_seconds: (outcome.solve_seconds
                - outcome.local_step_seconds
                - outcome.checkpoint_seconds)
                .max(0.0),
            checkpoint_seconds: outcome.checkpoint_seconds,
            host: Some(outcome.host.clone()).filter(|host| !host.is_empty()),
            peak_memory_bytes: Some(outcome.peak_memory_bytes).filter(|&bytes| bytes > 0),
        }
    }
}

/// Before its first iteration, a node holds zeros that stand for nothing.
fn has_point(outcome: &Outcome) -> bool {
    outcome.iterations > 0
}

/// The status, and what the user should know about it.
fn verdict(
    plan: &Plan,
    run_outcome: &RunOutcome,
    outcomes: &[&Outcome],
) -> (String, Option<String>) {
    let steering = |outcome: &&Outcome| {
        (
            outcome.status.clone(),
            outcome.iterations,
            outcome.multipliers.clone(),
        )
    };
    let first = match (&run_outcome.halt, outcomes.first()) {
        (Some(Halt::Interrupted), _) => return (INTERRUPTED.into(), None),
        (Some(Halt::Failed(message)), _) => return (FAILED.into(), Some(message.clone())),
        (None, Some(first))
            if !first.status.is_empty()
                && (run_outcome.solve_seconds.is_some()
                    || outcomes
                        .iter()
                        .all(|other| steering(other) == steering(first))) =>
        {
            first
        }
        _ => {
            return (
                FAILED.into(),
                Some("the nodes did not end alike; check that all belong to one run and use the same qdpj".into()),
            );
        }
    };
    let message = match &first.status[..] {
        "infeasible" => {
            let rows: Vec<String> =
                first.conflicting_rows.iter().take(12).map(|&row| plan.problem.row_name(row as usize)).collect();
            let more = Some(first.conflicting_rows.len() - rows.len())
                .filter(|&more| more > 0)
                .map(|more| format!(" and {more} more"))
                .unwrap_or_default();
            Some(format!(
                "the nodes' limits leave no way to satisfy {}{more}; loosen the coupling or the nodes' bounds",
                rows.join(", ")
            ))
        }
        "unbounded" => Some(runaway(plan, outcomes)),
        "iteration_limit" => Some(
            "the residuals are still above the tolerance; raise --max-iterations, or leave rho to the solver".into(),
        ),
        "resolution_limit" => Some("the fixed delta allows no better; lower it or use auto".into()),
        _ => None,
    };
    (first.status.clone(), message)
}

fn runaway(plan: &Plan, outcomes: &[&Outcome]) -> String {
    let variables = outcomes.iter().enumerate().flat_map(|(node, outcome)| {
        outcome
            .x
            .iter()
            .enumerate()
            .map(move |(variable, x)| (x.abs(), node, variable))
    });
    let (_, node, variable) = variables
        .max_by(|a, b| a.0.total_cmp(&b.0))
        .unwrap_or_default();
    let entries = plan.problem.nodes[node]
        .data
        .a
        .entries()
        .filter(|entry| entry.1 == variable);
    let rows: Vec<String> = entries
        .take(12)
        .map(|entry| plan.problem.row_name(entry.0))
        .collect();
    let held = if rows.is_empty() {
        "which is in no row".into()
    } else {
        format!("and others offset it in {}", rows.join(", "))
    };
    format!(
        "the cost falls without end along variable {} of node {:?}, {held}; give it a bound or a curved cost",
        variable + 1,
        plan.name(node)
    )
}

/// From the last node's links coming up to the last node's stop. The nodes' own durations bracket
/// it, whatever their clocks say of each other.
fn solve_seconds(outcomes: &[&Outcome]) -> f64 {
    let largest = |value: fn(&Outcome) -> f64| {
        outcomes
            .iter()
            .map(|outcome| value(outcome))
            .reduce(f64::max)
            .unwrap_or(0.0)
    };
    let (shortest, longest) = (
        -largest(|outcome| -outcome.solve_seconds),
        largest(|outcome| outcome.solve_seconds),
    );
    if outcomes
        .iter()
        .any(|outcome| outcome.recoveries > 0 || outcome.status.is_empty())
    {
        return longest;
    }
    (largest(|outcome| outcome.stopped_at)
        - largest(|outcome| outcome.stopped_at - outcome.solve_seconds))
    .max(shortest)
    .min(longest)
}
