//! The nodes and links, the scheduler that gives them turns, and the faults.

use std::collections::VecDeque;

use qdpj_formats::bundle::Bundle;
use qdpj_node::engine::sequence::Sender;
use qdpj_node::engine::{Fault, Need, solve_of};
use qdpj_proto::v1::frame::Kind;
use qdpj_proto::v1::{Frame, Hello};
use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};

use crate::bundles::bundles;
use crate::host::{Bits, Host};

/// A run that takes more turns is taken to hang.
pub const MOST_TURNS: u64 = 5_000_000;
/// The most turns for which a link is blocked.
const LONGEST_BLOCK: usize = 2000;
/// The faults of one burst fall within this many turns, which is about as long as a recovery.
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
    #[error("solve {0} is not that of a central solver: {1}")]
    NotOptimal(u32, String),
    #[error("{0}")]
    Broken(&'static str),
}

impl Failure {
    pub fn unless_equal(found: Vec<Bits>, expected: Vec<Bits>) -> Result<(), Self> {
        match found == expected {
            true => Ok(()),
            false => Err(Self::Differs { found, expected }),
        }
    }
}

pub struct Link {
    from: usize,
    to: usize,
    pub sender: Sender<()>,
    /// Whether the sender feeds `wire`. Frames on the wire may still arrive after the sender has
    /// died.
    pub is_connected: bool,
    pub wire: VecDeque<Frame>,
    blocked_until: u64,
}

impl Link {
    fn new(from: usize, to: usize) -> Self {
        Self {
            from,
            to,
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
    /// Without a launcher, the nodes survey the graph, and agree among themselves when to exit.
    has_launcher: bool,
    pub turn: u64,
    has_exit: bool,
}

impl World {
    pub fn new(seed: u64) -> Self {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let bundles = bundles(&mut rng);
        let has_launcher = rng.random();
        Self::of(bundles, has_launcher, rng)
    }

    pub fn of(bundles: Vec<Bundle>, has_launcher: bool, rng: ChaCha8Rng) -> Self {
        let mut world = Self {
            hosts: bundles.into_iter().map(Host::new).collect(),
            links: Vec::new(),
            has_launcher,
            rng,
            turn: 0,
            has_exit: false,
        };
        (0..world.hosts.len()).for_each(|node| world.arrange_links(node));
        world
    }

    /// Makes a node's links those of its bundle.
    pub fn arrange_links(&mut self, node: usize) {
        let host = &self.hosts[node];
        self.links
            .retain(|link| link.from != node || host.targets().any(|to| to == link.to));
        for to in host.targets() {
            if !self
                .links
                .iter()
                .any(|link| (link.from, link.to) == (node, to))
            {
                self.links.push(Link::new(node, to));
            }
        }
        for link in &mut self.links {
            if link.to == node && host.in_link(link.from).is_none() {
                link.cut();
            }
        }
        self.transmit(node);
    }

    fn transmit(&mut self, node: usize) {
        let host = &mut self.hosts[node];
        let targets: Vec<usize> = host.targets().collect();
        let Some(engine) = &mut host.engine else {
            return;
        };
        while let Some((number, frame)) = engine.poll_transmit() {
            let ends = (node, targets[number]);
            let link = self
                .links
                .iter_mut()
                .find(|link| (link.from, link.to) == ends);
            link.unwrap().sender.push(frame, (), engine.max_lag());
        }
    }

    pub fn pick(&mut self, count: usize) -> usize {
        self.rng.random_range(0..count as u32) as usize
    }

    fn run_node(&mut self, node: usize) -> Result<(), Failure> {
        let host = &mut self.hosts[node];
        let Some(engine) = &mut host.engine else {
            // A node that is down uses its turn to start again.
            if !host.is_gone {
                host.start(self.has_launcher);
            }
            // A launcher's order is followed before any link is dialled.
            if host.order > 0 {
                self.transmit(node);
            }
            return Ok(());
        };
        match engine.advance()? {
            Need::Proposal => engine.propose()?,
            // These nodes' results are read through `poll_allocation`, in `without_launcher.rs`.
            Need::Nothing if host.bundle.is_live && !self.has_launcher => {}
            Need::Nothing => {
                let outcome = engine.outcome()?;
                let bits = (
                    outcome.status,
                    outcome.iterations,
                    outcome.x,
                    outcome.multipliers,
                );
                // A recovery can make a node end the same solve again, which must give the same
                // bits.
                if *host.result.get_or_insert_with(|| bits.clone()) != bits {
                    return Err(Failure::EndedTwice);
                }
                host.leaves = engine.warm_start();
                if !self.has_launcher {
                    engine.part();
                }
            }
            Need::Exit => self.has_exit = true,
            Need::Frames => {}
        }
        self.transmit(node);
        Ok(())
    }

    fn run_link(&mut self, index: usize) -> Result<(), Failure> {
        let link = &mut self.links[index];
        let is_open = self.turn >= link.blocked_until;
        let source = &self.hosts[link.from];
        let number = source.targets().position(|to| to == link.to).unwrap();
        let is_wanted = (source.engine.as_ref()).is_some_and(|engine| engine.uses_out_link(number));
        let can_dial = is_wanted && is_open && self.hosts[link.to].engine.is_some();
        if !link.is_connected && can_dial && self.rng.random_bool(DIAL_CHANCE) {
            link.connect(source.incarnation);
        }
        if link.is_connected {
            link.wire.extend(std::iter::from_fn(|| link.sender.pop()));
        }
        let target = &mut self.hosts[link.to];
        let number = target.in_link(link.from);
        let (true, Some(engine), Some(frame)) = (is_open, &mut target.engine, link.wire.front())
        else {
            return Ok(());
        };
        // The first three arms do what a real node's gate and links do. A greeting or an epoch of a
        // later solve waits for the order, and a caller that is no in-neighbour is cut off.
        match (&frame.kind, number) {
            (Some(Kind::Hello(hello)), _) if solve_of(hello.epoch) > target.order => return Ok(()),
            _ if engine.is_early(frame) => return Ok(()),
            (_, None) => link.cut(),
            (Some(Kind::Hello(hello)), Some(number)) => engine.handle_hello(number, hello),
            (_, Some(number)) => engine.handle_frame(number, frame.clone())?,
        }
        link.wire.pop_front();
        Ok(())
    }

    pub fn crash(&mut self, node: usize) {
        self.hosts[node].engine = None;
        for link in &mut self.links {
            // The node forgets what it has queued, but what it had put on the wire may still
            // arrive.
            if link.from == node {
                link.sender = Sender::default();
                link.is_connected = false;
            } else if link.to == node {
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

    /// Like `plan_strikes`, with more bursts, for a run of several solves.
    pub fn plan_many_strikes(&mut self, calm_turns: u64) -> Vec<u64> {
        (0..3).flat_map(|_| self.plan_strikes(calm_turns)).collect()
    }

    /// Gives some node or link a turn.
    pub fn act(&mut self) -> Result<(), Failure> {
        let actor = self.pick(self.hosts.len() + self.links.len());
        match actor.checked_sub(self.hosts.len()) {
            Some(link) => self.run_link(link),
            None => self.run_node(actor),
        }
    }

    /// Runs to the end. `meddle` is called before every turn.
    pub fn run(&mut self, mut meddle: impl FnMut(&mut Self)) -> Result<Vec<Bits>, Failure> {
        while self.turn < MOST_TURNS {
            self.turn += 1;
            meddle(self);
            self.act()?;
            let have_all_results = self.hosts.iter().all(|host| host.result.is_some());
            if self.has_exit || (self.has_launcher && have_all_results) {
                let results = self.hosts.iter().map(|host| host.result.clone());
                return results.collect::<Option<_>>().ok_or(Failure::LeftEarly);
            }
        }
        Err(Failure::Hangs)
    }
}
