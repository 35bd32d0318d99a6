//! A live network with no launcher, whose nodes get changes one by one, or all at once.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering;

use qdpj_core::method::Algorithm;
use qdpj_core::problem::Coupling;
use qdpj_formats::NodeData;
use qdpj_formats::change::Change;
use qdpj_formats::problem::Problem;
use qdpj_proto::v1::Allocation;
use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};
use serde_json::json;

use crate::bundles::bundles_of;
use crate::changes;
use crate::host::Bits;
use crate::world::{Failure, MOST_TURNS, World};

const CHANGES: usize = 4;
/// The chance that the next change comes in a turn, if it need not wait for a solve.
const CHANGE_CHANCE: [f64; 2] = [0.5, 0.001];
/// With this fixed Δ, the huge demand is too many steps for an integer, so its solve fails.
const FIXED_DELTA: f64 = 1e-7;
const HUGE_DEMAND: f64 = 1e15;
/// With that Δ, the test checks only which solves fail, so the others may be short.
const FRAGILE_ITERATIONS: u64 = 8;

struct Operators {
    world: World,
    seed: u64,
    problem: Problem,
    /// For each node, its data at first and after each of its changes.
    data: Vec<Vec<NodeData>>,
    /// The first coupling, and then each that a change has given.
    couplings: Vec<Coupling>,
    /// What the nodes have shown, by solve and node.
    shown: BTreeMap<u32, BTreeMap<usize, Allocation>>,
}

fn bits(allocation: &Allocation) -> Bits {
    let Allocation {
        status,
        iterations,
        x,
        multipliers,
        ..
    } = allocation.clone();
    (status, iterations, x, multipliers)
}

impl Operators {
    fn changes(&self) -> usize {
        self.data.iter().map(|data| data.len() - 1).sum()
    }

    /// Whether some changes make their solves fail.
    fn is_fragile(&self) -> bool {
        self.problem.settings.delta.is_some()
    }

    /// Gives a random change to a random node, unless that node is down.
    fn change(&mut self) {
        // The change depends only on the seed and on its number. So one that finds its node down is
        // tried again as it was, and faults alter none.
        let mut rng = ChaCha8Rng::seed_from_u64(self.seed ^ ((1 + self.changes() as u64) << 32));
        let node = rng.random_range(0..self.data.len());
        let mut line = json!({ "set": { node.to_string(): changes::cost(&mut rng) } });
        let has_coupling = rng.random_bool(0.6);
        if has_coupling {
            line["coupling"] = match self.is_fragile() && rng.random_bool(0.5) {
                true => json!({ "equals": HUGE_DEMAND }),
                false => changes::coupling(&mut rng),
            };
        }
        let Some(engine) = &mut self.world.hosts[node].engine else {
            return;
        };
        engine.handle_change(&line.to_string()).unwrap();
        let change = Change::parse(line.to_string().as_bytes()).unwrap();
        let changed = change.apply(&self.problem).unwrap().problem;
        self.data[node].push(changed.nodes[node].data.clone());
        self.couplings
            .extend(has_coupling.then_some(changed.coupling));
    }

    fn read(&mut self) -> Result<(), Failure> {
        for (node, host) in self.world.hosts.iter_mut().enumerate() {
            host.safe.turn.store(self.world.turn, Ordering::Relaxed);
            if let Some(mut allocation) = host.engine.as_mut().and_then(|own| own.poll_allocation())
            {
                // A failed solve has no objective, and a restart forgets why it failed.
                if !std::mem::take(&mut allocation.message).is_empty() {
                    allocation.objective = 0.0;
                }
                // A node shows a solve again after each roll call, and must then show the same
                // result.
                let solve = self.shown.entry(allocation.solve).or_default();
                if *solve.entry(node).or_insert(allocation.clone()) != allocation {
                    return Err(Failure::EndedTwice);
                }
            }
        }
        Ok(())
    }

    /// Whether all nodes show a solve that has all changes.
    fn is_up_to_date(&self) -> bool {
        self.shown.values().next_back().is_some_and(|newest| {
            let is_current = |(node, data): (usize, &Vec<NodeData>)| {
                newest
                    .get(&node)
                    .is_some_and(|own| own.changes as usize == data.len() - 1)
            };
            self.data.iter().enumerate().all(is_current)
        })
    }

    /// Checks each solve that all nodes have shown, against the problem with the changes that they
    /// say it includes.
    fn judge(mut self, is_one_by_one: bool) -> Result<Vec<Bits>, Failure> {
        let mut results = Vec::new();
        let whole = self
            .shown
            .iter()
            .filter(|(_, nodes)| nodes.len() == self.data.len());
        for (&solve, nodes) in whole {
            for (&node, own) in nodes {
                self.problem.nodes[node].data = self.data[node][own.changes as usize].clone();
                if (&own.lower, &own.multipliers) != (&nodes[&0].lower, &nodes[&0].multipliers) {
                    return Err(Failure::Broken("the nodes have solved different problems"));
                }
            }
            self.problem.coupling.lower.clone_from(&nodes[&0].lower);
            self.problem.coupling.upper.clone_from(&nodes[&0].upper);
            let found: Vec<Bits> = nodes.values().map(bits).collect();
            let must_fail = self.problem.coupling.lower[0] == HUGE_DEMAND;
            if !self.is_fragile() {
                changes::judge(solve, &self.problem, &found)?;
            } else if found.iter().any(|own| (own.0 == "failed") != must_fail) {
                return Err(Failure::Broken(
                    "another solve has failed than the one that must",
                ));
            }
            results.extend(found);
        }
        // If each change waited for its solve, the last coupling must be in force. If they
        // overlapped, any of them may have won, but the first must be gone if any was given.
        let given = self.couplings.len();
        let oldest_allowed = if is_one_by_one {
            given - 1
        } else {
            1.min(given - 1)
        };
        if !self.couplings[oldest_allowed..].contains(&self.problem.coupling) {
            return Err(Failure::Broken("a change of the coupling was lost"));
        }
        Ok(results)
    }
}

/// Without a `chance`, each change waits until the last has been solved.
fn play(
    seed: u64,
    is_fragile: bool,
    chance: Option<f64>,
    calm_turns: Option<u64>,
) -> Result<(u64, Vec<Bits>), Failure> {
    let mut problem = changes::problem(&mut ChaCha8Rng::seed_from_u64(seed));
    if is_fragile {
        problem.settings.method = Algorithm::default();
        problem.settings.delta = Some(FIXED_DELTA);
        problem.settings.iterations = Some(FRAGILE_ITERATIONS);
    }
    let mut world = World::of(
        bundles_of(&problem, true),
        false,
        ChaCha8Rng::seed_from_u64(!seed),
    );
    let strikes = calm_turns.map_or(Vec::new(), |turns| world.plan_many_strikes(turns));
    let mut operators = Operators {
        world,
        seed,
        data: problem
            .nodes
            .iter()
            .map(|node| vec![node.data.clone()])
            .collect(),
        couplings: vec![problem.coupling.clone()],
        shown: BTreeMap::new(),
        problem,
    };
    for turn in 1..MOST_TURNS {
        operators.world.turn = turn;
        let is_up_to_date = operators.is_up_to_date();
        if operators.changes() < CHANGES {
            if chance.map_or(is_up_to_date, |chance| {
                operators.world.rng.random_bool(chance)
            }) {
                operators.change();
            }
        } else if is_up_to_date {
            return Ok((turn, operators.judge(chance.is_none())?));
        }
        if strikes.contains(&turn) {
            operators.world.strike();
        }
        operators.world.act()?;
        operators.read()?;
    }
    Err(Failure::Hangs)
}

pub fn disturbed(seed: u64) -> Result<(), Failure> {
    play_all_ways(seed, false)
}

pub fn disturbed_and_failing(seed: u64) -> Result<(), Failure> {
    play_all_ways(seed, true)
}

fn play_all_ways(seed: u64, is_fragile: bool) -> Result<(), Failure> {
    let (turns, expected) = play(seed, is_fragile, None, None)?;
    Failure::unless_equal(play(seed, is_fragile, None, Some(turns))?.1, expected)?;
    let chance = CHANGE_CHANCE[seed as usize % 2];
    // How overlapping changes fall into solves depends on the timing, so these results are judged
    // but not compared.
    play(seed, is_fragile, Some(chance), Some(turns / 2)).map(drop)
}
