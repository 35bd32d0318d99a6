//! All nodes in one process. With a link model it also keeps a clock per node, as if each had a
//! machine of its own, and so predicts the time of a real run.

use std::collections::BTreeMap;
use std::io::Write;
use std::time::{Duration, Instant};

use qdpj_core::agreement::identify;
use qdpj_formats::text::quote;
use qdpj_node::engine::{Engine, Fault, Need};
use qdpj_node::pace::Pace;
use qdpj_proto::v1::Frame;

use super::{Halt, NodeFiles, RunOutcome};
use crate::plan::Plan;
use crate::{interrupt, terminal};

const PROGRESS_INTERVAL: Duration = Duration::from_millis(100);

struct Link {
    to: usize,
    /// Its number at the receiver.
    number: usize,
    pace: Option<Pace>,
}

struct SimulatedNode {
    engine: Engine,
    links: Vec<Link>,
    clock: Duration,
    is_ready: bool,
}

struct Network {
    nodes: Vec<SimulatedNode>,
    /// The nodes that may be able to go on.
    ready: std::collections::VecDeque<usize>,
    /// Frames on slow links, by their arrival and the order of their sending.
    in_flight: BTreeMap<(Duration, u64), (usize, usize, Frame)>,
    sent: u64,
}

impl Network {
    fn new(plan: &Plan) -> Self {
        let graph = &plan.problem.graph;
        let host = |node: usize| {
            let link = |(link, &to): (usize, &usize)| Link {
                to,
                number: graph.incoming(to).partition_point(|&from| from < node),
                pace: Pace::new(
                    plan.problem.link(node, to),
                    identify(plan.name(node)) ^ link as u64,
                ),
            };
            let mut engine = Engine::new(plan.bundle(node, "", None), true, None, None);
            engine.ledger.keeps_records = node == 0;
            SimulatedNode {
                engine,
                links: graph.outgoing(node).iter().enumerate().map(link).collect(),
                clock: Duration::ZERO,
                is_ready: true,
            }
        };
        Self {
            nodes: (0..plan.nodes()).map(host).collect(),
            ready: (0..plan.nodes()).collect(),
            in_flight: BTreeMap::new(),
            sent: 0,
        }
    }

    fn deliver(
        &mut self,
        to: usize,
        link: usize,
        frame: Frame,
        arrival: Duration,
    ) -> Result<(), (usize, Fault)> {
        let host = &mut self.nodes[to];
        host.clock = host.clock.max(arrival);
        if !std::mem::replace(&mut host.is_ready, true) {
            self.ready.push_back(to);
        }
        host.engine
            .handle_frame(link, frame)
            .map_err(|fault| (to, fault))
    }

    /// Gives one node a turn. Returns whether there was anything left to do.
    fn step(&mut self) -> Result<bool, (usize, Fault)> {
        let Some(node) = self.ready.pop_front() else {
            let Some(((arrival, _), (to, link, frame))) = self.in_flight.pop_first() else {
                return Ok(false);
            };
            return self.deliver(to, link, frame, arrival).map(|()| true);
        };
        let need = self.nodes[node]
            .engine
            .advance()
            .map_err(|fault| (node, fault))?;
        self.transmit(node)?;
        let host = &mut self.nodes[node];
        host.is_ready = need == Need::LocalStep;
        if host.is_ready {
            let started = Instant::now();
            host.engine
                .take_local_step()
                .map_err(|fault| (node, fault))?;
            host.clock += started.elapsed();
            self.ready.push_back(node);
        }
        Ok(true)
    }

    fn transmit(&mut self, node: usize) -> Result<(), (usize, Fault)> {
        while let Some((link, frame)) = self.nodes[node].engine.poll_transmit() {
            let now = self.nodes[node].clock;
            let Link {
                to,
                number,
                ref mut pace,
            } = self.nodes[node].links[link];
            self.sent += 1;
            match pace {
                Some(pace) => drop(
                    self.in_flight
                        .insert((pace.arrival(now, &frame), self.sent), (to, number, frame)),
                ),
                None => self.deliver(to, number, frame, now)?,
            }
        }
        Ok(())
    }
}

pub fn solve(plan: &Plan, folder: &dyn NodeFiles) -> RunOutcome {
    let mut progress = terminal::Progress::start(format!("simulating {} nodes", plan.nodes()));
    let mut network = Network::new(plan);
    network
        .nodes
        .iter_mut()
        .for_each(|host| host.engine.ledger.start());
    let (started, mut shown, mut turns) = (Instant::now(), Instant::now(), 0u64);
    let halt = loop {
        match network.step() {
            Ok(true) => turns += 1,
            Ok(false) => break None,
            Err((node, fault)) => {
                break Some(Halt::Failed(format!(
                    "node {}: {fault}",
                    quote(plan.name(node))
                )));
            }
        }
        if turns % 16 == 1 && shown.elapsed() > PROGRESS_INTERVAL {
            let sent: u64 = network
                .nodes
                .iter()
                .map(|host| host.engine.ledger.payload_bytes())
                .sum();
            progress.show(
                &network.nodes[0].engine.ledger.latest,
                &format!("{} sent", terminal::bytes(sent as f64)),
            );
            shown = Instant::now();
            if interrupt::is_raised() {
                break Some(Halt::Interrupted);
            }
        }
    };
    let solve_seconds = Some(started.elapsed().as_secs_f64());
    let has_model = network
        .nodes
        .iter()
        .flat_map(|host| &host.links)
        .any(|link| link.pace.is_some());
    let predicted_seconds = network
        .nodes
        .iter()
        .map(|host| host.clock.as_secs_f64())
        .reduce(f64::max)
        .filter(|_| has_model);
    let outcomes: Vec<_> = network
        .nodes
        .into_iter()
        .map(|mut host| host.engine.outcome().ok())
        .collect();
    for outcome in outcomes.iter().flatten() {
        let _ = folder.open_log(&outcome.name).and_then(|mut log| {
            Ok(writeln!(
                log,
                "simulated: {:?} after {} iterations",
                outcome.status, outcome.iterations
            )?)
        });
    }
    RunOutcome {
        nodes: outcomes,
        halt,
        solve_seconds,
        predicted_seconds,
        ..RunOutcome::default()
    }
}
