//! The real engines under a seeded scheduler that delays frames, breaks links, crashes nodes and
//! tears checkpoints. Every run must end with the bits of an undisturbed one.
//!
//! `QDPJ_SEEDS=10000` runs more seeds, and `QDPJ_SEEDS=4711..4712` replays one.

use std::collections::{BTreeMap, VecDeque};
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use proptest::prelude::{ProptestConfig, any, prop_assert, proptest};
use qdpj_core::agreement::TreePlace;
use qdpj_core::cost::Terms;
use qdpj_core::graph::Graph;
use qdpj_core::matrix::Matrix;
use qdpj_core::problem::{Consensus, Coupling, Settings};
use qdpj_formats::NodeData;
use qdpj_formats::bundle::{Bundle, OutLink};
use qdpj_node::engine::checkpoint::{self, Store, Unusable};
use qdpj_node::engine::sequence::Sender;
use qdpj_node::engine::{Engine, Fault, Need};
use qdpj_proto::v1::frame::Kind;
use qdpj_proto::v1::{Frame, Hello};
use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};

/// A run that takes more turns is taken to hang.
const MOST_TURNS: u64 = 5_000_000;
/// Far fewer than in a real run, so that short solves have checkpoints to go back to.
const AGREEMENTS_BETWEEN_CHECKPOINTS: u32 = 3;
/// As many as a real node keeps.
const CHECKPOINTS_KEPT: usize = 3;
/// The most turns for which a link is blocked.
const LONGEST_BLOCK: usize = 2000;
/// The turns within which the faults of one burst fall: about a recovery.
const BURST_TURNS: usize = 300;
/// The chance that a broken link is dialled in one of its turns.
const DIAL_CHANCE: f64 = 0.2;

/// How a run went wrong.
#[derive(Debug, thiserror::Error)]
enum Failure {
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

/// A node's checkpoints by number, which outlive its crashes.
#[derive(Clone, Default)]
struct Disk(Arc<Mutex<BTreeMap<i32, Vec<u8>>>>);

impl Disk {
    fn files(&self) -> MutexGuard<'_, BTreeMap<i32, Vec<u8>>> {
        self.0.lock().unwrap()
    }

    /// Cuts the newest few checkpoints short. `draw` decides how many, and where.
    fn tear(&self, draw: usize) {
        let torn = 1 + draw % CHECKPOINTS_KEPT;
        for bytes in self.files().values_mut().rev().take(torn) {
            bytes.truncate(draw % bytes.len().max(1));
        }
    }
}

struct Checkpointing {
    disk: Disk,
    agreements_since: u32,
}

impl Store for Checkpointing {
    fn is_due(&mut self) -> bool {
        self.agreements_since += 1;
        self.agreements_since > AGREEMENTS_BETWEEN_CHECKPOINTS
    }

    fn save(&mut self, number: i32, bytes: Vec<u8>) {
        self.agreements_since = 0;
        let mut files = self.disk.files();
        files.insert(number, bytes);
        files.retain(|&other, _| other <= number);
        while files.len() > CHECKPOINTS_KEPT {
            files.pop_first();
        }
    }

    fn numbers(&mut self) -> Vec<i32> {
        self.disk.files().keys().copied().collect()
    }

    fn load(&mut self, number: i32) -> Option<Vec<u8>> {
        self.disk.files().get(&number).cloned()
    }
}

fn bundles(rng: &mut ChaCha8Rng) -> (Graph, Vec<Bundle>) {
    let nodes = rng.random_range(2..7u32) as usize;
    let graph = Graph::random(nodes, rng.random_range(1..4u32) as usize, rng.random());
    let consensus = [Consensus::Tree, Consensus::Dfqac, Consensus::DfqacPlain]
        [rng.random_range(0..5u32) as usize / 2];
    let settings = Settings {
        consensus,
        tolerance: 1e-3,
        iterations: (consensus == Consensus::DfqacPlain).then_some(5),
        ..Settings::default()
    };
    let places = TreePlace::all(&graph).into_iter().enumerate();
    let bundles = places
        .map(|(node, tree)| bundle(&graph, node, tree, &settings, rng))
        .collect();
    (graph, bundles)
}

/// A node with a random quadratic cost.
fn bundle(
    graph: &Graph,
    node: usize,
    tree: TreePlace,
    settings: &Settings,
    rng: &mut ChaCha8Rng,
) -> Bundle {
    Bundle {
        run: "faults".into(),
        name: node.to_string(),
        index: node as u64,
        nodes: graph.nodes(),
        listen: String::new(),
        incoming: graph.incoming(node).iter().map(usize::to_string).collect(),
        outgoing: graph
            .outgoing(node)
            .iter()
            .map(|to| OutLink {
                name: to.to_string(),
                address: None,
                model: Default::default(),
            })
            .collect(),
        diameter: graph.diameter(),
        tree: Some(tree),
        tls: None,
        is_insecure: false,
        timeout: Duration::ZERO,
        wait: Duration::ZERO,
        checkpoint_interval: Duration::ZERO,
        reference: None,
        settings: settings.clone(),
        coupling: Coupling::equals(vec![10.0, -2.0]),
        data: NodeData {
            a: Matrix::identity(2),
            terms: Terms {
                quadratic: Some(Matrix::diagonal(&[rng.random_range(0.5..2.0); 2])),
                linear: vec![rng.random_range(0.0..5.0); 2],
                ..Terms::zero(2)
            },
            program: None,
        },
    }
}

/// What must be the same, bit for bit: status, iterations, x and multipliers.
type Bits = (String, u64, Vec<f64>, Vec<f64>);

struct Host {
    bundle: Bundle,
    disk: Disk,
    engine: Option<Engine>,
    incarnation: u64,
    result: Option<Bits>,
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

struct Link {
    from: End,
    to: End,
    sender: Sender<()>,
    /// Whether the sender feeds `wire`. What is in it may still arrive after the sender has died.
    is_connected: bool,
    wire: VecDeque<Frame>,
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

struct World {
    rng: ChaCha8Rng,
    hosts: Vec<Host>,
    links: Vec<Link>,
    /// Otherwise nodes survey the graph, and part by themselves.
    has_launcher: bool,
    turn: u64,
    has_exit: bool,
}

impl World {
    fn new(seed: u64) -> Self {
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
    fn strike(&mut self) {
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
    fn plan_strikes(&mut self, calm_turns: u64) -> Vec<u64> {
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
    fn run(&mut self, mut meddle: impl FnMut(&mut Self)) -> Result<Vec<Bits>, Failure> {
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

fn disturbed(seed: u64) -> Result<(), Failure> {
    let mut calm = World::new(seed);
    let expected = calm.run(|_| {})?;
    let mut world = World::new(seed);
    let turns = world.plan_strikes(calm.turn);
    // Half of the runs are also struck just when the first node has its result.
    let mut has_struck_late = world.rng.random_bool(0.5);
    let found = world.run(|world| {
        let is_late = world.hosts.iter().any(|host| host.result.is_some())
            && !std::mem::replace(&mut has_struck_late, true);
        if is_late || turns.contains(&world.turn) {
            world.strike();
        }
    })?;
    if found != expected {
        return Err(Failure::Differs { found, expected });
    }
    Ok(())
}

#[test]
fn every_disturbed_run_ends_with_the_same_bits() {
    let seeds = std::env::var("QDPJ_SEEDS").unwrap_or("300".into());
    let (first, end) = seeds.split_once("..").unwrap_or(("0", &seeds));
    let mut failures = Vec::new();
    for seed in first.parse().unwrap()..end.parse().unwrap() {
        if let Err(failure) = disturbed(seed) {
            failures.push(format!("seed {seed}: {failure}"));
        }
    }
    assert!(
        failures.is_empty(),
        "{} failures:\n{}",
        failures.len(),
        failures.join("\n")
    );
}

#[test]
fn a_restart_early_in_an_epoch_is_not_taken_for_a_wrong_message() {
    [629, 770, 1155, 1173]
        .into_iter()
        .for_each(|seed| disturbed(seed).unwrap());
}

#[test]
fn the_harness_notices_a_doubled_message() {
    for seed in 0..10 {
        let mut calm = World::new(seed);
        let expected = calm.run(|_| {}).unwrap();
        let mut is_planted = false;
        let found = World::new(seed).run(|world| {
            let link = world
                .links
                .iter_mut()
                .find(|link| link.is_connected && link.sender.next_note().is_some());
            if let Some(link) = link.filter(|_| world.turn > calm.turn / 3 && !is_planted) {
                let frame = link.sender.pop().unwrap();
                link.wire.extend([frame.clone(), frame]);
                is_planted = true;
            }
            // A run that hangs has failed too, and need not be waited out.
            world.turn += MOST_TURNS * u64::from(world.turn > 10 * calm.turn);
        });
        assert!(is_planted && found.ok() != Some(expected), "seed {seed}");
    }
}

fn a_checkpoint() -> (u32, Vec<u8>) {
    let mut world = World::new(1);
    world.run(|_| {}).unwrap();
    let bytes = world.hosts[0].disk.files().pop_last().unwrap().1;
    (world.hosts[0].bundle.fingerprint(), bytes)
}

#[test]
fn a_checkpoint_is_refused_if_damaged_foreign_or_newer() {
    let (fingerprint, mut bytes) = a_checkpoint();
    assert!(checkpoint::decode(fingerprint, &bytes).is_ok());
    assert_eq!(
        checkpoint::decode(fingerprint + 1, &bytes).err(),
        Some(Unusable::Foreign)
    );
    for at in 0..bytes.len() {
        let mut altered = bytes.clone();
        altered[at] ^= 0x10;
        assert!(
            checkpoint::decode(fingerprint, &altered).is_err()
                && checkpoint::decode(fingerprint, &bytes[..at]).is_err()
        );
    }
    bytes[8] = 3;
    assert_eq!(
        checkpoint::decode(fingerprint, &bytes).err(),
        Some(Unusable::Newer(3))
    );
}

#[test]
fn a_checkpoint_with_a_sound_checksum_over_nonsense_is_read_without_a_panic() {
    let (fingerprint, sound) = a_checkpoint();
    let config = ProptestConfig {
        cases: 3000,
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    };
    proptest!(config, |(changes in proptest::collection::vec(any::<(usize, u8)>(), 1..6))| {
        let mut bytes = sound.clone();
        changes.into_iter().for_each(|(at, byte)| bytes[20 + at % (sound.len() - 20)] = byte);
        let checksum = crc32fast::hash(&bytes[20..]);
        bytes[16..20].copy_from_slice(&checksum.to_le_bytes());
        let decoded = checkpoint::decode(fingerprint, &bytes);
        prop_assert!(matches!(decoded, Ok(_) | Err(Unusable::Damaged)));
    });
}
