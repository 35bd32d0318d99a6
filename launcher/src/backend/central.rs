//! Runs and times one of the paper's central baselines, which `qdpj_core::baseline` computes.

use std::time::Instant;

use anyhow::{Result, ensure};
use qdpj_core::CostError;
use qdpj_core::baseline::{Baseline, ROUNDS_PER_ITERATION};
use qdpj_core::status::Status;
use qdpj_proto::v1::{LinkMeter, Outcome, Record};

use super::{Halt, RunOutcome};
use crate::interrupt;
use crate::plan::{Plan, matrices_and_terms};
use crate::settings::Method;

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
        problem.nodes.iter().all(|node| node.data.program.is_none()),
        "a central --method runs no cost programs; use the default method"
    );
    Ok(())
}

fn solve(plan: &Plan) -> RunOutcome {
    let mut run = BaselineRun::start(plan);
    let halt = match run.iterate() {
        Ok(()) => interrupt::is_raised().then_some(Halt::Interrupted),
        Err(error) => Some(Halt::Failed(error.to_string())),
    };
    let started = run.started;
    RunOutcome {
        nodes: run.finish(),
        halt,
        solve_seconds: Some(started.elapsed().as_secs_f64()),
        ..RunOutcome::default()
    }
}

/// A baseline, and what has been measured of it so far.
struct BaselineRun<'a> {
    plan: &'a Plan,
    baseline: Baseline<'a>,
    rho: f64,
    delta: Option<f64>,
    /// One for each node. The first also holds the coordinator's records and traffic.
    outcomes: Vec<Outcome>,
    started: Instant,
}

impl<'a> BaselineRun<'a> {
    fn start(plan: &'a Plan) -> Self {
        let problem = &plan.problem;
        let settings = &problem.settings;
        // `validate` has made sure of ρ, and that the rows' two bounds are the same.
        let rho = settings.rho.unwrap_or(1.0);
        let b = &problem.coupling.lower;
        let is_quantized = plan.launch.method == Method::CentralQuantized;
        let delta = settings.delta.filter(|_| is_quantized);
        Self {
            plan,
            baseline: Baseline::new(&matrices_and_terms(problem), b, settings, rho, delta),
            rho,
            delta,
            outcomes: vec![Outcome::default(); plan.nodes()],
            started: Instant::now(),
        }
    }

    fn iterate(&mut self) -> Result<(), CostError> {
        for iteration in 1..=self.plan.problem.settings.iterations.unwrap_or(0) {
            if interrupt::is_raised() {
                break;
            }
            let bytes_before = self.baseline.bytes();
            self.baseline.iterate()?;
            self.record_errors();
            self.record_coordinator(iteration, self.baseline.bytes() - bytes_before);
        }
        Ok(())
    }

    /// Each node's distance from the optimum and its cost, where the optimum is known.
    fn record_errors(&mut self) {
        let Some(optimum) = self.plan.optimum() else {
            return;
        };
        for (node, outcome) in self.outcomes.iter_mut().enumerate() {
            let x = &self.baseline.nodes()[node].x;
            let pairs = x.iter().zip(&optimum[node]);
            let error = pairs.map(|(x, optimal)| (x - optimal).abs()).sum();
            let objective = self.plan.problem.nodes[node].data.terms.value(x);
            outcome.error_by_iteration.push(error);
            outcome.objective_by_iteration.push(objective);
        }
    }

    fn record_coordinator(&mut self, iteration: u64, bytes: u64) {
        let messages = ROUNDS_PER_ITERATION * self.plan.nodes() as u64;
        let outcome = &mut self.outcomes[0];
        outcome.rounds = ROUNDS_PER_ITERATION * iteration;
        outcome.multipliers = self.baseline.multipliers().to_vec();
        outcome.records.push(Record {
            iteration,
            violation: self.baseline.violation(),
            rho: self.rho,
            delta: self.delta.unwrap_or(0.0),
            seconds: self.started.elapsed().as_secs_f64(),
            rounds: outcome.rounds,
            ..Record::default()
        });
        outcome.messages_by_iteration.push(messages);
        outcome.payload_by_iteration.push(bytes);
        outcome.sent = vec![LinkMeter {
            peer: "coordinator".into(),
            messages: messages * iteration,
            pieces_bytes: self.baseline.bytes(),
            ..LinkMeter::default()
        }];
    }

    fn finish(self) -> Vec<Option<Outcome>> {
        let mut outcomes = Vec::new();
        for (index, measured) in self.outcomes.into_iter().enumerate() {
            let node = &self.plan.problem.nodes[index];
            let state = &self.baseline.nodes()[index];
            outcomes.push(Some(Outcome {
                name: node.name.clone(),
                status: Status::IterationsDone.name().into(),
                iterations: state.steps,
                agreements: state.steps,
                x: state.x.clone(),
                objective: node.data.terms.value(&state.x),
                terms: node.data.a.times(&state.x),
                ..measured
            }));
        }
        outcomes
    }
}

/// It stands for a network, though it has no nodes to keep up.
pub struct Coordinator;

impl super::Network for Coordinator {
    fn solve(&mut self, plan: &Plan) -> RunOutcome {
        solve(plan)
    }
}
