//! Runs and times one of the paper's central baselines, which `qdpj_core::baseline` computes.
//!
//! The nodes take turns in this process. Each is one hop from a coordinator, with a link each way.
//! An iteration has three steps:
//!
//! 1. The coordinator sends the prices to every node.
//! 2. Each node takes its local step, and answers.
//! 3. When the last answer has arrived, the coordinator updates the multipliers.
//!
//! The messages are only counted, and never sent. If the links are slow, a clock follows the steps
//! and predicts the time of a real run, as under `--on sim`.

use std::time::{Duration, Instant};

use anyhow::{Result, anyhow, ensure};
use qdpj_core::agreement::identify;
use qdpj_core::baseline::{Baseline, ROUNDS_PER_ITERATION};
use qdpj_core::status::Status;
use qdpj_formats::text::quote;
use qdpj_node::pace::Pace;
use qdpj_proto::v1::{LinkMeter, Outcome, Record};

use super::{Halt, RunOutcome};
use crate::interrupt;
use crate::plan::{Plan, matrices_and_terms, node_with_program};
use crate::settings::Method;

/// The name that stands for the coordinator in links.csv and in the report.
pub const COORDINATOR: &str = "coordinator";

/// Refuses a problem or settings that the baselines do not cover.
pub fn validate(plan: &Plan) -> Result<()> {
    let problem = &plan.problem;
    let settings = &problem.settings;
    ensure!(
        settings.rho.is_some() && settings.iterations.is_some(),
        "a central --method neither tunes nor stops itself; give --rho and --iterations"
    );
    ensure!(
        plan.launch.method == Method::Central || settings.delta.is_some(),
        "--method central-quantized needs a step; give --delta"
    );
    ensure!(
        problem.coupling.lower == problem.coupling.upper,
        "a central --method takes equality rows only; use the default method"
    );
    ensure!(
        node_with_program(problem).is_none(),
        "a central --method runs no cost programs; use the default method"
    );
    Ok(())
}

/// The link in one direction between a node and the coordinator.
struct Link {
    /// The model of the link's delay and rate. A link that is not slowed has none.
    pace: Option<Pace>,
    meter: LinkMeter,
}

impl Link {
    fn new(plan: &Plan, seed: u64) -> Self {
        Self {
            pace: Pace::new(plan.problem.link_model, seed),
            meter: LinkMeter {
                peer: COORDINATOR.into(),
                ..LinkMeter::default()
            },
        }
    }

    /// Counts a message that is sent `now`, and returns the time of its arrival.
    fn send(&mut self, now: Duration, bytes: u64) -> Duration {
        self.meter.messages += 1;
        // A baseline has no max/min phase, so all of its payload is counted as pieces.
        self.meter.pieces_bytes += bytes;
        let pace = self.pace.as_mut();
        pace.map_or(now, |pace| pace.arrival_of_bytes(now, bytes as usize))
    }
}

/// A node's links from and to the coordinator, and what has been measured of the node.
struct Spoke {
    down: Link,
    up: Link,
    outcome: Outcome,
}

/// A baseline, and what has been measured of it so far.
struct BaselineRun<'a> {
    plan: &'a Plan,
    baseline: Baseline<'a>,
    rho: f64,
    delta: Option<f64>,
    spokes: Vec<Spoke>,
    records: Vec<Record>,
    started: Instant,
    /// The time at the coordinator, if each node had a machine of its own.
    clock: Duration,
}

impl<'a> BaselineRun<'a> {
    fn start(plan: &'a Plan) -> Self {
        let problem = &plan.problem;
        let settings = &problem.settings;
        // `validate` has made sure of ρ, and that the rows' two bounds are the same.
        let rho = settings.rho.unwrap_or(1.0);
        let b = &problem.coupling.lower;
        let is_quantized = plan.launch.method == Method::CentralQuantized;
        // The real-valued baseline ignores a Δ that was given, since a sweep gives the same options
        // to every method.
        let delta = settings.delta.filter(|_| is_quantized);
        let spokes = problem.nodes.iter().map(|node| Spoke {
            // The two seeds differ, so that the two directions draw different jitter.
            down: Link::new(plan, identify(&node.name)),
            up: Link::new(plan, !identify(&node.name)),
            outcome: Outcome::default(),
        });
        Self {
            plan,
            baseline: Baseline::new(&matrices_and_terms(problem), b, settings, rho, delta),
            rho,
            delta,
            spokes: spokes.collect(),
            records: Vec::new(),
            started: Instant::now(),
            clock: Duration::ZERO,
        }
    }

    fn iterate(&mut self) -> Result<()> {
        for iteration in 1..=self.plan.problem.settings.iterations.unwrap_or(0) {
            if interrupt::is_raised() {
                break;
            }
            self.exchange()?;
            self.baseline.step_multipliers();
            ensure!(
                !self.baseline.has_diverged(),
                "the iteration diverges; raise --tau or leave it out, or lower --gamma"
            );
            self.record_errors();
            self.record_coordinator(iteration);
        }
        Ok(())
    }

    /// Sends the prices to every node, takes each local step, and waits for the last answer.
    fn exchange(&mut self) -> Result<()> {
        let sent_at = self.clock;
        let bytes_down = self.baseline.broadcast();
        for (node, Spoke { down, up, outcome }) in self.spokes.iter_mut().enumerate() {
            let started = Instant::now();
            let bytes_up = self.baseline.step_node(node).map_err(|error| {
                let name = quote(self.plan.name(node));
                anyhow!("node {name}: the local step failed: {error}")
            })?;
            let step_time = started.elapsed();
            // Real nodes would compute side by side, so each node's time starts from `sent_at`.
            let answered_at = down.send(sent_at, bytes_down) + step_time;
            // The coordinator can go on only when the slowest answer has arrived.
            self.clock = self.clock.max(up.send(answered_at, bytes_up));
            outcome.local_step_seconds += step_time.as_secs_f64();
            // The trace sums over the nodes alone, so each node also counts the message that the
            // coordinator sent to it.
            outcome.messages_by_iteration.push(ROUNDS_PER_ITERATION);
            outcome.payload_by_iteration.push(bytes_down + bytes_up);
        }
        Ok(())
    }

    fn predicted_seconds(&self) -> Option<f64> {
        let has_model = self.spokes.iter().any(|spoke| spoke.up.pace.is_some());
        has_model.then_some(self.clock.as_secs_f64())
    }

    /// The time so far: predicted if the links are modelled, and measured otherwise.
    fn seconds(&self) -> f64 {
        let measured = || self.started.elapsed().as_secs_f64();
        self.predicted_seconds().unwrap_or_else(measured)
    }

    /// Records each node's cost and its distance ‖x_i − x_i*‖₁ from the optimum, if that is known.
    fn record_errors(&mut self) {
        let Some(optimum) = self.plan.optimum() else {
            return;
        };
        for (node, Spoke { outcome, .. }) in self.spokes.iter_mut().enumerate() {
            let x = &self.baseline.nodes()[node].x;
            let pairs = x.iter().zip(&optimum[node]);
            let error = pairs.map(|(x, optimal)| (x - optimal).abs()).sum();
            let objective = self.plan.problem.nodes[node].data.terms.value(x);
            outcome.error_by_iteration.push(error);
            outcome.objective_by_iteration.push(objective);
        }
    }

    fn record_coordinator(&mut self, iteration: u64) {
        let residuals = self.baseline.measure_residuals();
        self.records.push(Record {
            iteration,
            primal_residual: residuals.primal,
            dual_residual: residuals.dual,
            violation: self.baseline.violation(),
            rho: self.rho,
            delta: self.delta.unwrap_or(0.0),
            seconds: self.seconds(),
            rounds: ROUNDS_PER_ITERATION * iteration,
        });
    }

    /// Gives each node's outcome. The coordinator has none, so its records and its multipliers go
    /// into the first node's.
    fn finish(self) -> Vec<Option<Outcome>> {
        let solve_seconds = self.seconds();
        let rounds = self.records.last().map_or(0, |record| record.rounds);
        let mut coordinator = Some((self.records, self.baseline.multipliers().to_vec()));
        let mut outcomes = Vec::new();
        for (index, spoke) in self.spokes.into_iter().enumerate() {
            let node = &self.plan.problem.nodes[index];
            let state = &self.baseline.nodes()[index];
            let (records, multipliers) = coordinator.take().unwrap_or_default();
            outcomes.push(Some(Outcome {
                name: node.name.clone(),
                status: Status::IterationsDone.name().into(),
                iterations: state.steps,
                // The coordinator's one sum in each iteration stands for an agreement.
                agreements: state.steps,
                rounds,
                x: state.x.clone(),
                objective: node.data.terms.value(&state.x),
                terms: node.data.a.times(&state.x),
                multipliers,
                records,
                solve_seconds,
                sent: vec![spoke.up.meter],
                received: vec![spoke.down.meter],
                ..spoke.outcome
            }));
        }
        outcomes
    }
}

/// The baselines' [`Network`](super::Network). It has no nodes to start or to stop.
pub struct Coordinator;

impl super::Network for Coordinator {
    fn solve(&mut self, plan: &Plan) -> RunOutcome {
        let mut run = BaselineRun::start(plan);
        let halt = match run.iterate() {
            // `iterate` also returns `Ok` when an interrupt has cut it short.
            Ok(()) => interrupt::is_raised().then_some(Halt::Interrupted),
            Err(error) => Some(Halt::Failed(error.to_string())),
        };
        RunOutcome {
            halt,
            solve_seconds: Some(run.started.elapsed().as_secs_f64()),
            predicted_seconds: run.predicted_seconds(),
            nodes: run.finish(),
            ..RunOutcome::default()
        }
    }
}
