//! The nodes and links, the scheduler that gives them turns, and the faults.

use std::collections::VecDeque;

use qdpj_core::graph::Graph;
use qdpj_formats::bundle::Bundle;
use qdpj_node::engine::sequence::Sender;
use qdpj_node::engine::{Engine, Fault, Need};
use qdpj_proto::v1::frame::Kind;
use qdpj_proto::v1::{Frame, Hello};
use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};

use crate::bundles::bundles;
use crate::disk::{Checkpointing, Disk};

/// A run that takes more turns is taken to hang.
pub const MOST_TURNS: u64 = 5_000_000;
/// The most turns for which a link is blocked.
const LONGEST_BLOCK: usize = 2000;
/// The turns within which the faults of one burst fall: about a recovery.
const BURST_TURNS: usize = 300;
/// The chance that a broken link is dialled in one of its turns.
const DIAL_CHANCE: f64 = 0.2;

/// How a run went wrong.
#[derive(Debug, thiserror::Error)]
pub enum Failure {
    #[error(transparent)]
    Fault(#[from] Fault),
    #[error("a node ended twice, and differently")]
    EndedTwice,
    #[error("a node left before all had results")]
    LeftEarly,
    #[error("it hangs")]
    Hangs,
    #[error("{found:?} is not {expected:?}")]
    Differs {
        found: Vec<Bits>,
        expected: Vec<Bits>,
    },
}

/// What must be the same, bit for bit: status, iterations, x and multipliers.
type Bits = (String, u64, Vec<f64>, Vec<f64>);

pub struct Host {
    pub bundle: Bundle,
    pub disk: Disk,
    engine: Option<Engine>,
    incarnation: u64,
    pub result: Option<Bits>,
}

impl Host {
    fn new(bundle: Bundle) -> Self {
        Self {
            bundle,
            disk: Disk::default(),
            engine: None,
            incarnation: 0,
            result: None,
        }
    }

    fn start(&mut self, has_launcher: bool) {
        let store = Box::new(Checkpointing {
            disk: self.disk.clone(),
            agreements_since: 0,
        });
        self.incarnation += 1;
        self.engine = Some(Engine::new(
            self.bundle.clone(),
            has_launcher,
            None,
            Some(store),
        ));
    }
}

/// One end of a link.
#[derive(Clone, Copy, PartialEq)]
struct End {
    node: usize,
    /// The link's number at that node.
    number: usize,
}

pub struct Link {
    from: End,
    to: End,
    pub sender: Sender<()>,
    /// Whether the sender feeds `wire`. What is in it may still arrive after the sender has died.
    pub is_connected: bool,
    pub wire: VecDeque<Frame>,
    blocked_until: u64,
}

impl Link {
    fn new(graph: &Graph, from: usize, to: usize) -> Self {
        Self {
            from: End {
                node: from,
                number: graph.outgoing(from).binary_search(&to).unwrap(),
            },
            to: End {
                node: to,
                number: graph.incoming(to).binary_search(&from).unwrap(),
            },
            sender: Sender::default(),
            is_connected: false,
            wire: VecDeque::new(),
            blocked_until: 0,
        }
    }

    fn connect(&mut self, incarnation: u64) {
        let hello = self.sender.reconnect(Hello {
            incarnation,
            ..Hello::default()
        });
        let kind = Some(Kind::Hello(hello));
        self.wire = [Frame { kind }].into();
        self.is_connected = true;
    }

    /// Breaks the connection, and loses what was on its way.
    fn cut(&mut self) {
        self.wire.clear();
        self.is_connected = false;
    }
}

pub struct World {
    pub rng: ChaCha8Rng,
    pub hosts: Vec<Host>,
    pub links: Vec<Link>,
    /// Otherwise nodes survey the graph, and part by themselves.
    has_launcher: bool,
    pub turn: u64,
    has_exit: bool,
}

impl World {
    pub fn new(seed: u64) -> Self {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let (graph, bundles) = bundles(&mut rng);
        Self {
            hosts: bundles.into_iter().map(Host::new).collect(),
            links: graph
                .links()
                .map(|(from, to)| Link::new(&graph, from, to))
                .collect(),
            has_launcher: rng.random(),
            rng,
            turn: 0,
            has_exit: false,
        }
    }

    fn pick(&mut self, count: usize) -> usize {
        self.rng.random_range(0..count as u32) as usize
    }

    fn run_node(&mut self, node: usize) -> Result<(), Failure> {
        let host = &mut self.hosts[node];
        let Some(engine) = &mut host.engine else {
            host.start(self.has_launcher);
            return Ok(());
        };
        match engine.advance()? {
            Need::Proposal => engine.propose()?,
            Need::Nothing => {
                let outcome = engine.outcome()?;
                let bits = (
                    outcome.status,
                    outcome.iterations,
                    outcome.x,
                    outcome.multipliers,
                );
                if *host.result.get_or_insert_with(|| bits.clone()) != bits {
                    return Err(Failure::EndedTwice);
                }
                if !self.has_launcher {
                    engine.part();
                }
            }
            Need::Exit => self.has_exit = true,
            Need::Frames => {}
        }
        while let Some((number, frame)) = engine.poll_transmit() {
            let from = End { node, number };
            let link = self.links.iter_mut().find(|link| link.from == from);
            link.unwrap().sender.push(frame, (), engine.lead());
        }
        Ok(())
    }

    fn run_link(&mut self, index: usize) -> Result<(), Failure> {
        let link = &mut self.links[index];
        let is_open = self.turn >= link.blocked_until;
        let source = &self.hosts[link.from.node];
        let is_wanted = source
            .engine
            .as_ref()
            .is_some_and(|engine| engine.uses_out_link(link.from.number));
        let can_dial = is_wanted && is_open && self.hosts[link.to.node].engine.is_some();
        if !link.is_connected && can_dial && self.rng.random_bool(DIAL_CHANCE) {
            link.connect(source.incarnation);
        }
        if link.is_connected {
            link.wire.extend(std::iter::from_fn(|| link.sender.pop()));
        }
        if is_open
            && let Some(engine) = &mut self.hosts[link.to.node].engine
            && let Some(frame) = link.wire.pop_front()
        {
            match &frame.kind {
                Some(Kind::Hello(hello)) => engine.handle_hello(link.to.number, hello),
                _ => engine.handle_frame(link.to.number, frame)?,
            }
        }
        Ok(())
    }

    fn crash(&mut self, node: usize) {
        self.hosts[node].engine = None;
        for link in &mut self.links {
            if link.from.node == node {
                link.sender = Sender::default();
                link.is_connected = false;
            } else if link.to.node == node {
                link.cut();
            }
        }
    }

    /// One fault, of a random kind.
    pub fn strike(&mut self) {
        let node = self.pick(self.hosts.len());
        let link = self.pick(self.links.len());
        let length = self.pick(LONGEST_BLOCK);
        match self.pick(10) {
            0..3 => self.links[link].cut(),
            3 | 4 => self.links[link].blocked_until = self.turn + length as u64,
            5..8 => self.crash(node),
            8 => {
                self.crash(node);
                self.hosts[node].disk.tear(length);
            }
            _ => (0..self.hosts.len()).for_each(|node| self.crash(node)),
        }
    }

    /// The turns at which to strike a run that takes `calm_turns` undisturbed. Faults come in
    /// bursts, so that many fall into the start, a recovery, or the very end.
    pub fn plan_strikes(&mut self, calm_turns: u64) -> Vec<u64> {
        let mut turns = Vec::new();
        for _ in 0..=self.pick(4) {
            let anywhere = self.pick(calm_turns as usize) as u64;
            let start = match self.pick(5) {
                0 => 0,
                1..4 => anywhere,
                _ => calm_turns.saturating_sub(BURST_TURNS as u64 / 2),
            };
            for _ in 0..=self.pick(4) {
                turns.push(start + 1 + self.pick(BURST_TURNS) as u64);
            }
        }
        turns
    }

    /// Runs to the end. `meddle` is called before every turn.
    pub fn run(&mut self, mut meddle: impl FnMut(&mut Self)) -> Result<Vec<Bits>, Failure> {
        while self.turn < MOST_TURNS {
            self.turn += 1;
            meddle(self);
            let actor = self.pick(self.hosts.len() + self.links.len());
            match actor.checked_sub(self.hosts.len()) {
                Some(link) => self.run_link(link)?,
                None => self.run_node(actor)?,
            }
            let have_all_results = self.hosts.iter().all(|host| host.result.is_some());
            if self.has_exit || (self.has_launcher && have_all_results) {
                let results = self.hosts.iter().map(|host| host.result.clone());
                return results.collect::<Option<_>>().ok_or(Failure::LeftEarly);
            }
        }
        Err(Failure::Hangs)
    }
}
