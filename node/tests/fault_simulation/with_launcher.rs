//! A live network under a launcher, through changes, joins, leaves and losses.
//!
//! Each node gets its order at a turn of its own, and a node that is lost may die at any turn.

use std::collections::BTreeMap;

use qdpj_core::method::WarmStart;
use qdpj_formats::bundle::Bundle;
use qdpj_formats::change::{Change, Losses};
use qdpj_formats::problem::Problem;
use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};
use serde_json::json;

use crate::bundles::bundles_of;
use crate::changes;
use crate::host::{Bits, Host};
use crate::world::{Failure, MOST_TURNS, World};

const CHANGES: usize = 4;
/// The chance that a node which is due an order gets it in a turn.
const ORDER_CHANCE: f64 = 0.02;
/// A node dies within this many turns of a solve's start, and the launcher notices within as many.
const LOSS_TURNS: usize = 1500;

struct Launcher {
    world: World,
    /// Draws the changes. It is separate from the scheduler's generator, so that faults alter none.
    script: ChaCha8Rng,
    problem: Problem,
    order: u32,
    /// Each host's warm start, from the last solve that had an answer.
    starts: BTreeMap<usize, WarmStart>,
    strikes: Vec<u64>,
}

fn host_of(bundle: &Bundle) -> usize {
    bundle.name.parse().unwrap()
}

impl Launcher {
    fn change(&mut self) {
        let rng = &mut self.script;
        let nodes = &self.problem.nodes;
        let name = &nodes[rng.random_range(0..nodes.len())].name;
        let mut newcomer = changes::cost(rng);
        newcomer["name"] = self.world.hosts.len().to_string().into();
        let line = match rng.random_range(0..5) {
            0 => json!({ "set": { name: changes::cost(rng) } }),
            1 if nodes.len() > 2 => json!({ "leave": [name] }),
            2 => json!({ "join": [newcomer] }),
            3 => json!({ "join": [newcomer], "leave": [name], "coupling": changes::coupling(rng) }),
            _ => json!({ "coupling": changes::coupling(rng) }),
        };
        let change = Change::parse(line.to_string().as_bytes()).unwrap();
        self.adopt(change.apply(&self.problem).unwrap().problem);
    }

    /// Moves on to a changed problem: starts the nodes that join, and ends those that leave.
    fn adopt(&mut self, problem: Problem) {
        let bundles = bundles_of(&problem, true);
        let hosts = self.world.hosts.len();
        for bundle in bundles.iter().filter(|bundle| host_of(bundle) >= hosts) {
            self.world.hosts.push(Host::new(bundle.clone()));
            self.world.arrange_links(host_of(bundle));
        }
        for host in (0..hosts).filter(|&host| bundles.iter().all(|own| host_of(own) != host)) {
            self.bury(host);
        }
        self.problem = problem;
        self.order += 1;
    }

    fn bury(&mut self, host: usize) {
        self.world.crash(host);
        self.world.hosts[host].is_gone = true;
    }

    fn warm_start(&self, host: usize) -> Option<WarmStart> {
        // A node that joins has no start of its own, but needs the part that all nodes have in
        // common.
        let for_newcomer = WarmStart {
            common: self.starts.values().next()?.common.clone(),
            ..WarmStart::default()
        };
        Some(self.starts.get(&host).cloned().unwrap_or(for_newcomer))
    }

    /// Runs the world until `is_over`, and hands out the orders that are due at random turns.
    fn run_until(&mut self, is_over: impl Fn(&World) -> bool) -> Result<(), Failure> {
        let mut due = bundles_of(&self.problem, true);
        due.retain(|bundle| self.world.hosts[host_of(bundle)].order < self.order);
        while !is_over(&self.world) {
            self.world.turn += 1;
            if self.world.turn > MOST_TURNS {
                return Err(Failure::Hangs);
            }
            if !due.is_empty() && self.world.rng.random_bool(ORDER_CHANCE) {
                let bundle = due.swap_remove(self.world.pick(due.len()));
                let (host, warm) = (host_of(&bundle), self.warm_start(host_of(&bundle)));
                self.world.hosts[host].follow(self.order, bundle, warm);
                self.world.arrange_links(host);
            }
            if self.strikes.contains(&self.world.turn) {
                self.world.strike();
            }
            self.world.act()?;
        }
        Ok(())
    }

    fn run_a_while(&mut self) -> Result<(), Failure> {
        let end = self.world.turn + self.world.pick(LOSS_TURNS) as u64;
        self.run_until(|world| world.turn >= end)
    }

    fn lose_a_node(&mut self) -> Result<(), Failure> {
        let members = self.problem.nodes.len();
        let node = self.script.random_range(0..members);
        self.run_a_while()?;
        self.bury(self.problem.nodes[node].name.parse().unwrap());
        self.run_a_while()?;
        let losses = Losses {
            nodes: [node].into(),
            ..Losses::default()
        };
        self.adopt(losses.apply(&self.problem, members).unwrap());
        Ok(())
    }

    fn solve(&mut self) -> Result<Vec<Bits>, Failure> {
        if self.problem.nodes.len() > 2 && self.script.random_bool(0.25) {
            self.lose_a_node()?;
        }
        let order = self.order;
        self.run_until(|world| {
            let mut members = world.hosts.iter().filter(|host| !host.is_gone);
            members.all(|host| host.order == order && host.result.is_some())
        })?;
        let hosts = self.world.hosts.iter().enumerate();
        let members = hosts.filter(|(_, host)| !host.is_gone);
        let results: Vec<Bits> = members
            .clone()
            .flat_map(|(_, host)| host.result.clone())
            .collect();
        changes::judge(order, &self.problem, &results)?;
        // The warm starts are replaced only if every node has one, that is, if the solve had an
        // answer.
        let starts = members.map(|(index, host)| Some((index, host.leaves.clone()?)));
        if let Some(starts) = starts.collect() {
            self.starts = starts;
        }
        Ok(results)
    }
}

/// Plays a seed, and returns the number of turns and all results. With `calm_turns`, the length of
/// the undisturbed run, it spreads faults over that many turns.
fn play(seed: u64, calm_turns: Option<u64>) -> Result<(u64, Vec<Bits>), Failure> {
    let mut script = ChaCha8Rng::seed_from_u64(seed);
    let problem = changes::problem(&mut script);
    let scheduler = ChaCha8Rng::seed_from_u64(!seed ^ calm_turns.unwrap_or(0));
    let mut world = World::of(bundles_of(&problem, true), true, scheduler);
    let mut launcher = Launcher {
        strikes: calm_turns.map_or(Vec::new(), |turns| world.plan_many_strikes(turns)),
        world,
        script,
        problem,
        order: 0,
        starts: BTreeMap::new(),
    };
    let mut results = launcher.solve()?;
    for _ in 0..CHANGES {
        launcher.change();
        results.extend(launcher.solve()?);
    }
    Ok((launcher.world.turn, results))
}

pub fn disturbed(seed: u64) -> Result<(), Failure> {
    let (turns, expected) = play(seed, None)?;
    Failure::unless_equal(play(seed, Some(turns))?.1, expected)
}
