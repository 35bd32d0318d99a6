//! The paper's baselines: PJ-ADMM with a coordinator, on real numbers or on quantized ones.
//!
//! No network runs. The bytes are those that a coordinator would exchange: each node's A_i x_i up
//! and the multipliers and the residual down, as doubles. Quantized, x_i goes up, and all are varints.

use std::time::Instant;

use anyhow::{Result, ensure};
use qdpj_core::{Cost, CostError, Step};
use qdpj_proto::v1::{LinkMeter, Outcome, Record};

use super::{Halt, RunOutcome};
use crate::interrupt;
use crate::options::Method;
use crate::plan::Plan;

pub fn validate(plan: &Plan) -> Result<()> {
    let (problem, settings) = (&plan.problem, &plan.problem.settings);
    ensure!(
        settings.rho.is_some() && settings.iterations.is_some(),
        "a central --method neither tunes nor stops itself; give --rho and --iterations"
    );
    ensure!(
        plan.options.method == Method::Central || settings.delta.is_some(),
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

/// What crosses the links to and from the coordinator.
struct Wire {
    delta: Option<f64>,
    bytes: u64,
}

impl Wire {
    fn carry(&mut self, values: &[f64], copies: u64) -> Vec<f64> {
        let carry = |&value: &f64| {
            let steps = self.delta.map(|delta| (value / delta).floor());
            self.bytes += copies
                * steps.map_or(8, |steps| {
                    u64::from((steps.abs() as u64).saturating_mul(2).max(1).ilog2() / 7 + 1)
                });
            steps
                .zip(self.delta)
                .map_or(value, |(steps, delta)| steps * delta)
        };
        values.iter().map(carry).collect()
    }
}

struct Party {
    cost: Box<dyn Cost>,
    /// t_i / ρ, for each variable.
    shape: Vec<f64>,
    outcome: Outcome,
}

pub fn solve(plan: &Plan) -> RunOutcome {
    let settings = &plan.problem.settings;
    let party = |node: &qdpj_formats::problem::Node| Party {
        cost: node.data.terms.clone().into_cost(),
        shape: vec![
            settings.paper_weight(plan.nodes(), node.data.a.norm_squared());
            node.data.a.columns()
        ],
        outcome: Outcome {
            name: node.name.clone(),
            x: vec![0.0; node.data.a.columns()],
            ..Outcome::default()
        },
    };
    let mut parties: Vec<Party> = plan.problem.nodes.iter().map(party).collect();
    let started = Instant::now();
    let halt = iterate(plan, &mut parties, started)
        .unwrap_or_else(|error| Some(Halt::Failed(error.to_string())));
    let finish = |(party, node): (Party, &qdpj_formats::problem::Node)| {
        let (objective, terms) = (
            node.data.terms.value(&party.outcome.x),
            node.data.a.times(&party.outcome.x),
        );
        Some(Outcome {
            status: "iterations_done".into(),
            objective,
            terms,
            ..party.outcome
        })
    };
    let outcomes = parties
        .into_iter()
        .zip(&plan.problem.nodes)
        .map(finish)
        .collect();
    RunOutcome {
        nodes: outcomes,
        halt,
        solve_seconds: Some(started.elapsed().as_secs_f64()),
        ..RunOutcome::default()
    }
}

fn iterate(
    plan: &Plan,
    parties: &mut [Party],
    started: Instant,
) -> Result<Option<Halt>, CostError> {
    let (settings, b, nodes) = (
        &plan.problem.settings,
        &plan.problem.coupling.lower,
        plan.nodes() as u64,
    );
    let rho = settings.rho.unwrap_or(1.0);
    let mut wire = Wire {
        delta: settings
            .delta
            .filter(|_| plan.options.method == Method::CentralQuantized),
        bytes: 0,
    };
    let (mut lambda, mut excess): (Vec<f64>, Vec<f64>) = b.iter().map(|b| (0.0, -b)).unzip();
    for iteration in (1..=settings.iterations.unwrap_or(0)).take_while(|_| !interrupt::is_raised())
    {
        let bytes_before = wire.bytes;
        let prices: Vec<f64> = wire
            .carry(&lambda, nodes)
            .iter()
            .zip(wire.carry(&excess, nodes))
            .map(|(lambda, excess)| lambda + rho * excess)
            .collect();
        excess = b.iter().map(|b| -b).collect();
        for (
            index,
            (
                Party {
                    cost,
                    shape,
                    outcome,
                },
                node,
            ),
        ) in parties.iter_mut().zip(&plan.problem.nodes).enumerate()
        {
            let (step, a) = (Step::new(rho, shape), &node.data.a);
            let center: Vec<f64> = outcome
                .x
                .iter()
                .zip(a.transposed_times(&prices))
                .map(|(x, price)| x - price / step.weight(0))
                .collect();
            cost.prox(&center, step, &mut outcome.x)?;
            outcome.iterations = iteration;
            let terms = if wire.delta.is_some() {
                a.times(&wire.carry(&outcome.x, 1))
            } else {
                wire.carry(&a.times(&outcome.x), 1)
            };
            excess
                .iter_mut()
                .zip(terms)
                .for_each(|(excess, term)| *excess += term);
            if let Some(optimum) = plan.optimum() {
                outcome.error_by_iteration.push(
                    outcome
                        .x
                        .iter()
                        .zip(&optimum[index])
                        .map(|(x, optimal)| (x - optimal).abs())
                        .sum(),
                );
                outcome
                    .objective_by_iteration
                    .push(node.data.terms.value(&outcome.x));
            }
        }
        lambda
            .iter_mut()
            .zip(&excess)
            .for_each(|(lambda, excess)| *lambda += settings.gamma * rho * excess);
        let violation = excess
            .iter()
            .fold(0.0, |largest: f64, excess| largest.max(excess.abs()));
        let (seconds, delta, first) = (
            started.elapsed().as_secs_f64(),
            wire.delta.unwrap_or(0.0),
            &mut parties[0].outcome,
        );
        first.records.push(Record {
            iteration,
            violation,
            rho,
            delta,
            seconds,
            rounds: 2 * iteration,
            ..Record::default()
        });
        first.messages_by_iteration.push(2 * nodes);
        first.payload_by_iteration.push(wire.bytes - bytes_before);
        first.sent = vec![LinkMeter {
            peer: "coordinator".into(),
            messages: 2 * nodes * iteration,
            pieces_bytes: wire.bytes,
            ..LinkMeter::default()
        }];
        (first.rounds, first.multipliers) = (2 * iteration, lambda.clone());
    }
    Ok(interrupt::is_raised().then_some(Halt::Interrupted))
}
