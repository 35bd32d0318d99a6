//! The real engines under a seeded scheduler that delays frames, breaks links, crashes nodes and
//! tears checkpoints. Every run must end with the bits of an undisturbed one.
//!
//! `QDPJ_SEEDS=10000` runs more seeds, and `QDPJ_SEEDS=4711..4712` replays one.

use std::collections::{BTreeMap, VecDeque};
use std::sync::{Arc, Mutex};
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
use qdpj_node::engine::{Engine, Need};
use qdpj_proto::v1::frame::Kind;
use qdpj_proto::v1::{Frame, Hello};
use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};

const MOST_TURNS: u64 = 5_000_000;

#[derive(Clone, Default)]
struct Disk(Arc<Mutex<BTreeMap<i32, Vec<u8>>>>);

/// A disk, and the agreements since its last checkpoint.
struct Checkpointing(Disk, u32);

impl Store for Checkpointing {
    fn is_due(&mut self) -> bool {
        self.1 += 1;
        self.1 > 3
    }

    fn save(&mut self, number: i32, bytes: Vec<u8>) {
        self.1 = 0;
        let mut files = self.0.0.lock().unwrap();
        files.insert(number, bytes);
        files.retain(|&other, _| other <= number);
        while files.len() > 3 {
            files.pop_first();
        }
    }

    fn numbers(&mut self) -> Vec<i32> {
        self.0.0.lock().unwrap().keys().copied().collect()
    }

    fn load(&mut self, number: i32) -> Option<Vec<u8>> {
        self.0.0.lock().unwrap().get(&number).cloned()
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
    let bundle = |(node, tree): (usize, TreePlace)| Bundle {
        run: "faults".into(),
        name: node.to_string(),
        index: node as u64,
        nodes,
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
    };
    let bundles = TreePlace::all(&graph)
        .into_iter()
        .enumerate()
        .map(bundle)
        .collect();
    (graph, bundles)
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

struct Link {
    /// Each end, with the link's number there.
    ends: [(usize, usize); 2],
    sender: Sender<()>,
    /// Whether the sender feeds `wire`. What is in it may still arrive after the sender has died.
    is_connected: bool,
    wire: VecDeque<Frame>,
    blocked_until: u64,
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
        let number = |neighbours: &[usize], node| neighbours.binary_search(&node).unwrap();
        let link = |(from, to)| {
            let ends = [
                (from, number(graph.outgoing(from), to)),
                (to, number(graph.incoming(to), from)),
            ];
            Link {
                ends,
                sender: Sender::default(),
                is_connected: false,
                wire: VecDeque::new(),
                blocked_until: 0,
            }
        };
        let hosts = bundles
            .into_iter()
            .map(|bundle| Host {
                bundle,
                disk: Disk::default(),
                engine: None,
                incarnation: 0,
                result: None,
            })
            .collect();
        Self {
            hosts,
            links: graph.links().map(link).collect(),
            has_launcher: rng.random(),
            rng,
            turn: 0,
            has_exit: false,
        }
    }

    fn pick(&mut self, count: usize) -> usize {
        self.rng.random_range(0..count as u32) as usize
    }

    fn run_node(&mut self, node: usize) -> Result<(), String> {
        let host = &mut self.hosts[node];
        let Some(engine) = &mut host.engine else {
            host.incarnation += 1;
            host.engine = Some(Engine::new(
                host.bundle.clone(),
                self.has_launcher,
                None,
                Some(Box::new(Checkpointing(host.disk.clone(), 0))),
            ));
            return Ok(());
        };
        match engine.advance().map_err(|fault| fault.0)? {
            Need::LocalStep => engine.take_local_step().map_err(|fault| fault.0)?,
            Need::Nothing => {
                let outcome = engine.outcome().map_err(|fault| fault.0)?;
                let bits = (
                    outcome.status,
                    outcome.iterations,
                    outcome.x,
                    outcome.multipliers,
                );
                if host
                    .result
                    .replace(bits.clone())
                    .is_some_and(|earlier| earlier != bits)
                {
                    return Err("a node ended twice, and differently".into());
                }
                if !self.has_launcher {
                    engine.part();
                }
            }
            Need::Exit => self.has_exit = true,
            Need::Frames => {}
        }
        while let Some((number, frame)) = engine.poll_transmit() {
            self.links
                .iter_mut()
                .find(|link| link.ends[0] == (node, number))
                .unwrap()
                .sender
                .push(frame, (), engine.lead());
        }
        Ok(())
    }

    fn run_link(&mut self, index: usize) -> Result<(), String> {
        let link = &mut self.links[index];
        let [(from, out_number), (to, number)] = link.ends;
        let can_dial = self.hosts[to].engine.is_some()
            && self.hosts[from]
                .engine
                .as_ref()
                .is_some_and(|engine| engine.uses_out_link(out_number));
        if !link.is_connected
            && can_dial
            && self.turn >= link.blocked_until
            && self.rng.random_bool(0.2)
        {
            let hello = link.sender.reconnect(Hello {
                incarnation: self.hosts[from].incarnation,
                ..Hello::default()
            });
            (link.is_connected, link.wire) = (
                true,
                [Frame {
                    kind: Some(Kind::Hello(hello)),
                }]
                .into(),
            );
        }
        link.wire.extend(std::iter::from_fn(|| {
            link.is_connected.then(|| link.sender.pop()).flatten()
        }));
        let Some(engine) = self.hosts[to]
            .engine
            .as_mut()
            .filter(|_| self.turn >= link.blocked_until)
        else {
            return Ok(());
        };
        match link.wire.pop_front() {
            Some(Frame {
                kind: Some(Kind::Hello(hello)),
            }) => engine.handle_hello(number, &hello),
            Some(frame) => engine
                .handle_frame(number, frame)
                .map_err(|fault| fault.0)?,
            None => {}
        }
        Ok(())
    }

    fn crash(&mut self, node: usize) {
        self.hosts[node].engine = None;
        for link in &mut self.links {
            if link.ends[0].0 == node {
                (link.sender, link.is_connected) = (Sender::default(), false);
            } else if link.ends[1].0 == node {
                (link.wire, link.is_connected) = (VecDeque::new(), false);
            }
        }
    }

    fn strike(&mut self) {
        let (node, link, length) = (
            self.pick(self.hosts.len()),
            self.pick(self.links.len()),
            self.pick(2000),
        );
        match self.pick(10) {
            0..3 => {
                (self.links[link].wire, self.links[link].is_connected) = (VecDeque::new(), false)
            }
            3 | 4 => self.links[link].blocked_until = self.turn + length as u64,
            5..8 => self.crash(node),
            8 => {
                self.crash(node);
                self.hosts[node]
                    .disk
                    .0
                    .lock()
                    .unwrap()
                    .values_mut()
                    .rev()
                    .take(1 + length % 3)
                    .for_each(|bytes| bytes.truncate(length % bytes.len().max(1)));
            }
            _ => (0..self.hosts.len()).for_each(|node| self.crash(node)),
        }
    }

    /// Runs to the end. `meddle` is called before every turn.
    fn run(&mut self, mut meddle: impl FnMut(&mut Self)) -> Result<Vec<Bits>, String> {
        while self.turn < MOST_TURNS {
            self.turn += 1;
            meddle(self);
            let actor = self.pick(self.hosts.len() + self.links.len());
            match actor.checked_sub(self.hosts.len()) {
                Some(link) => self.run_link(link)?,
                None => self.run_node(actor)?,
            }
            if self.has_exit
                || (self.has_launcher && self.hosts.iter().all(|host| host.result.is_some()))
            {
                return self
                    .hosts
                    .iter()
                    .map(|host| host.result.clone())
                    .collect::<Option<_>>()
                    .ok_or("a node left before all had results".into());
            }
        }
        Err("it hangs".into())
    }
}

/// Faults come in bursts, so that many fall into the start, a recovery, or the very end.
fn disturbed(seed: u64) -> Result<(), String> {
    let mut calm = World::new(seed);
    let expected = calm.run(|_| {})?;
    let mut world = World::new(seed);
    let mut turns = Vec::new();
    for _ in 0..=world.pick(4) {
        let start = [
            0,
            world.pick(calm.turn as usize) as u64,
            calm.turn.saturating_sub(150),
        ][[0, 1, 1, 1, 2][world.pick(5)]];
        (0..=world.pick(4)).for_each(|_| turns.push(start + 1 + world.pick(300) as u64));
    }
    let mut has_struck_late = world.rng.random_bool(0.5);
    let found = world.run(|world| {
        let is_late = world.hosts.iter().any(|host| host.result.is_some())
            && !std::mem::replace(&mut has_struck_late, true);
        if is_late || turns.contains(&world.turn) {
            world.strike();
        }
    })?;
    if found == expected {
        Ok(())
    } else {
        Err(format!("{found:?} is not {expected:?}"))
    }
}

#[test]
fn every_disturbed_run_ends_with_the_same_bits() {
    let seeds = std::env::var("QDPJ_SEEDS").unwrap_or("300".into());
    let (first, end) = seeds.split_once("..").unwrap_or(("0", &seeds));
    let failure = |seed| {
        disturbed(seed)
            .err()
            .map(|error| format!("seed {seed}: {error}"))
    };
    let failures: Vec<String> = (first.parse().unwrap()..end.parse().unwrap())
        .filter_map(failure)
        .collect();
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
        let (expected, mut is_planted) = (calm.run(|_| {}), false);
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
        assert!(
            is_planted && expected.is_ok() && found != expected,
            "seed {seed}"
        );
    }
}

fn a_checkpoint() -> (u32, Vec<u8>) {
    let mut world = World::new(1);
    world.run(|_| {}).unwrap();
    let bytes = world.hosts[0].disk.0.lock().unwrap().pop_last().unwrap().1;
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
        prop_assert!(matches!(checkpoint::decode(fingerprint, &bytes), Ok(_) | Err(Unusable::Damaged)));
    });
}
