//! `--on sim`: all nodes in one process. They run the real engine, and exchange its real frames.
//!
//! A solve is a discrete-event simulation, with a clock for each node:
//!
//! 1. A node that is ready takes a turn. It reads the frames that it has received, sends its next
//!    ones, and takes its local step if that is due. The time of that step is added to its clock.
//! 2. A frame on a fast link is delivered at once. A frame on a slow link waits in a queue, which
//!    is sorted by the time of arrival that the link's model gives.
//! 3. When no node is ready, the earliest frame is delivered. The receiver's clock moves forward to
//!    that arrival, and the receiver is ready again.
//!
//! The solve ends when no node is ready and no frame is left. If any link is slow, the latest clock
//! predicts the time of a real run in which each node has a machine of its own.

use std::collections::{BTreeMap, VecDeque};
use std::io::Write;
use std::time::{Duration, Instant};

use qdpj_core::agreement::identify;
use qdpj_formats::Program;
use qdpj_formats::text::quote;
use qdpj_node::engine::{Engine, Fault, Need};
use qdpj_node::pace::Pace;
use qdpj_proto::v1::{Frame, Outcome, Record};

use super::{Halt, Network, NodeFiles, RunOutcome};
use crate::plan::Plan;
use crate::{interrupt, terminal};

const PROGRESS_INTERVAL: Duration = Duration::from_millis(100);
/// Reading the clock at every turn would slow the solve.
const TURNS_PER_CLOCK_READING: u64 = 16;

/// A fault, with the index of the node that met it.
type NodeFault = (usize, Fault);

/// A frame on its way.
struct Delivery {
    to: usize,
    /// The link's index among the receiver's incoming links.
    link: usize,
    frame: Frame,
}

/// One of a node's outgoing links.
struct Link {
    to: usize,
    /// The link's index among the receiver's incoming links.
    number: usize,
    /// The model of the link's delay and rate. A fast link has none.
    pace: Option<Pace>,
}

struct SimulatedNode {
    engine: Engine,
    links: Vec<Link>,
    clock: Duration,
    /// Whether the node is in the queue of ready nodes, or is taking its turn.
    is_ready: bool,
}

/// The state of one solve.
struct Solve {
    nodes: Vec<SimulatedNode>,
    /// The nodes that may be able to go on, in the order of their turns.
    ready: VecDeque<usize>,
    /// The frames on slow links, sorted by their arrival and then by the order of sending.
    in_flight: BTreeMap<(Duration, u64), Delivery>,
    /// How many frames have been sent.
    sent: u64,
    /// Whether any link is slow. If so, the nodes record the time of their simulated clocks.
    has_model: bool,
}

/// The engines of a live network between two solves, by their nodes' ids. Each comes with the cost
/// program that it runs.
type IdleNodes = BTreeMap<usize, (Engine, Option<Program>)>;

/// A node's engine for this solve. An `idle` engine is kept, unless its cost program has changed.
fn engine(plan: &Plan, node: usize, idle: Option<(Engine, Option<Program>)>) -> Engine {
    // A simulated node has no socket, and so needs neither an address nor a certificate.
    let bundle = plan.bundle(node, "", None);
    let cost = qdpj_node::program_cost(&bundle);
    let mut engine = match idle {
        Some((engine, program)) if program == bundle.data.program => engine,
        // A network's first solve begins without an order.
        _ if plan.history.order == 0 => return Engine::new(bundle, true, cost, None),
        // A new engine in a later solve must still follow that solve's order, as a real node that
        // joins does.
        _ => Engine::new(bundle.clone(), true, cost, None),
    };
    engine.follow(plan.history.order, bundle, plan.history.warm_start(node));
    engine
}

impl SimulatedNode {
    fn new(plan: &Plan, node: usize, idle: &mut IdleNodes) -> Self {
        let graph = &plan.problem.graph;
        let mut links = Vec::new();
        for (link, &to) in graph.outgoing(node).iter().enumerate() {
            // Each link draws its own jitter, and draws the same in every run.
            let seed = identify(plan.name(node)) ^ link as u64;
            links.push(Link {
                to,
                // A node's incoming links are sorted by their sources.
                number: graph.incoming(to).partition_point(|&from| from < node),
                pace: Pace::new(plan.problem.link(node, to), seed),
            });
        }
        let mut engine = engine(plan, node, idle.remove(&plan.id(node)));
        // All nodes would record the same residuals, so only the first node keeps them.
        engine.counters.keeps_records = node == 0;
        Self {
            engine,
            links,
            clock: Duration::ZERO,
            is_ready: true,
        }
    }
}

impl Solve {
    fn new(plan: &Plan, mut idle: IdleNodes) -> Self {
        let nodes: Vec<SimulatedNode> = (0..plan.nodes())
            .map(|node| SimulatedNode::new(plan, node, &mut idle))
            .collect();
        let mut links = nodes.iter().flat_map(|node| &node.links);
        Self {
            has_model: links.any(|link| link.pace.is_some()),
            nodes,
            ready: (0..plan.nodes()).collect(),
            in_flight: BTreeMap::new(),
            sent: 0,
        }
    }

    fn deliver(&mut self, delivery: Delivery, arrival: Duration) -> Result<(), NodeFault> {
        let Delivery { to, link, frame } = delivery;
        let state = &mut self.nodes[to];
        // A node that was computing when the frame arrived reads it only afterwards.
        state.clock = state.clock.max(arrival);
        // The flag keeps a node from being in the queue twice.
        if !std::mem::replace(&mut state.is_ready, true) {
            self.ready.push_back(to);
        }
        state
            .engine
            .handle_frame(link, frame)
            .map_err(|fault| (to, fault))
    }

    /// Gives one node a turn, or else delivers one frame. Returns false if the solve has ended.
    fn step(&mut self) -> Result<bool, NodeFault> {
        let Some(node) = self.ready.pop_front() else {
            let Some(((arrival, _), delivery)) = self.in_flight.pop_first() else {
                return Ok(false);
            };
            return self.deliver(delivery, arrival).map(|()| true);
        };
        let state = &mut self.nodes[node];
        state.engine.counters.modelled_time = self.has_model.then_some(state.clock);
        let need = state.engine.advance().map_err(|fault| (node, fault))?;
        // The frames leave before the local step, so that its time does not delay them.
        self.transmit(node)?;
        let state = &mut self.nodes[node];
        // Any other need waits for a frame, whose delivery puts the node into the queue again.
        state.is_ready = need == Need::Proposal;
        if state.is_ready {
            let started = Instant::now();
            state.engine.propose().map_err(|fault| (node, fault))?;
            state.clock += started.elapsed();
            self.ready.push_back(node);
        }
        Ok(true)
    }

    /// Sends all frames that a node has ready.
    fn transmit(&mut self, node: usize) -> Result<(), NodeFault> {
        while let Some((link, frame)) = self.nodes[node].engine.poll_transmit() {
            let now = self.nodes[node].clock;
            let link = &mut self.nodes[node].links[link];
            let arrival = link.pace.as_mut().map(|pace| pace.arrival(now, &frame));
            let delivery = Delivery {
                to: link.to,
                link: link.number,
                frame,
            };
            // The count keeps frames with the same arrival apart in the queue, and in their order.
            self.sent += 1;
            match arrival {
                Some(arrival) => drop(self.in_flight.insert((arrival, self.sent), delivery)),
                None => self.deliver(delivery, now)?,
            }
        }
        Ok(())
    }

    /// Gives turns until nothing is left to do, or the run must halt.
    fn run(&mut self, plan: &Plan, progress: &mut terminal::Progress) -> Option<Halt> {
        let started = Instant::now();
        let mut shown = started;
        let mut turns = 0u64;
        loop {
            match self.step() {
                Ok(true) => turns += 1,
                Ok(false) => return None,
                Err((node, fault)) => {
                    let name = quote(plan.name(node));
                    return Some(Halt::Failed(format!("node {name}: {fault}")));
                }
            }
            if turns % TURNS_PER_CLOCK_READING == 1 && shown.elapsed() > PROGRESS_INTERVAL {
                self.show(progress, started);
                shown = Instant::now();
                if interrupt::is_raised() {
                    return Some(Halt::Interrupted);
                }
            }
        }
    }

    fn show(&self, progress: &mut terminal::Progress, started: Instant) {
        let counters = self.nodes.iter().map(|node| &node.engine.counters);
        let bytes: u64 = counters.map(|counters| counters.payload_bytes()).sum();
        let sent = format!("{} sent", terminal::bytes(bytes as f64));
        // The progress line shows the simulator's own speed, since that is what its user waits for.
        let record = Record {
            seconds: started.elapsed().as_secs_f64(),
            ..self.nodes[0].engine.counters.latest
        };
        progress.show(&record, &sent);
    }

    /// The time on the latest of the nodes' clocks, if any link is modelled.
    fn predicted_seconds(&self) -> Option<f64> {
        let latest = self.nodes.iter().map(|node| node.clock).max()?;
        self.has_model.then_some(latest.as_secs_f64())
    }
}

/// The simulator's [`Network`].
pub struct Simulation<'a> {
    folder: &'a dyn NodeFiles,
    /// The engines that the last solve has left. It is `None` before the first solve.
    idle: Option<IdleNodes>,
}

impl<'a> Simulation<'a> {
    pub fn new(folder: &'a dyn NodeFiles) -> Self {
        Self { folder, idle: None }
    }

    fn log(&self, outcome: &Outcome) {
        if let Ok(mut log) = self.folder.open_log(&outcome.name) {
            let (status, iterations) = (&outcome.status, outcome.iterations);
            let _ = writeln!(log, "simulated: {status:?} after {iterations} iterations");
        }
    }
}

impl Network for Simulation<'_> {
    fn solve(&mut self, plan: &Plan) -> RunOutcome {
        let is_first = self.idle.is_none();
        // A live network says this only once, and not before each solve.
        let beginning = is_first.then(|| format!("simulating {} nodes", plan.nodes()));
        let mut progress = terminal::Progress::start(beginning);
        let mut solve = Solve::new(plan, self.idle.take().unwrap_or_default());
        // The clocks start after all engines are built, so that building them is not timed.
        for node in &mut solve.nodes {
            node.engine.counters.start();
        }
        let started = Instant::now();
        let mut outcome = RunOutcome {
            halt: solve.run(plan, &mut progress),
            solve_seconds: Some(started.elapsed().as_secs_f64()),
            predicted_seconds: solve.predicted_seconds(),
            ..RunOutcome::default()
        };
        let warm_starts = solve.nodes.iter().map(|node| node.engine.warm_start());
        outcome.warm_starts = Option::from_iter(warm_starts).unwrap_or_default();
        let idle = self.idle.insert(IdleNodes::new());
        for (node, SimulatedNode { mut engine, .. }) in solve.nodes.into_iter().enumerate() {
            outcome.nodes.push(engine.outcome().ok());
            // After a failure no engine is kept, so that the cost programs start afresh.
            if plan.launch.live && outcome.halt.is_none() {
                let program = plan.problem.nodes[node].data.program.clone();
                idle.insert(plan.id(node), (engine, program));
            }
        }
        if is_first {
            for node in outcome.nodes.iter().flatten() {
                self.log(node);
            }
        }
        outcome
    }
}
