//! The fault simulation: real engines under a seeded scheduler that delays frames, breaks links,
//! crashes nodes and tears checkpoints. Every run must end with the same bits as an undisturbed
//! one.
//!
//! `world.rs` is the scheduler and the links, and `host.rs` one machine with its `disk.rs`. A test
//! plays each seed once without faults, to get the expected bits, and then again with faults.
//! `with_launcher.rs` and `without_launcher.rs` do that for the two kinds of live network.
//!
//! `QDPJ_SEEDS=10000` runs more seeds, and `QDPJ_SEEDS=4711..4712` replays one.

mod bundles;
mod changes;
mod checkpoints;
mod disk;
mod host;
mod with_launcher;
mod without_launcher;
mod world;

use rand::RngExt;
use world::{Failure, MOST_TURNS, World};

fn disturbed(seed: u64) -> Result<(), Failure> {
    let mut calm = World::new(seed);
    let expected = calm.run(|_| {})?;
    // The same seed gives the same problem. The undisturbed run's length tells where to put faults.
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
    Failure::unless_equal(found, expected)
}

#[test]
fn every_disturbed_run_ends_with_the_same_bits() {
    check_seeds(300, disturbed);
}

#[test]
fn a_launchers_changes_joins_and_losses_give_the_same_bits_and_the_central_answers() {
    check_seeds(60, with_launcher::disturbed);
}

#[test]
fn changes_at_nodes_without_a_launcher_are_all_solved_and_none_is_lost() {
    check_seeds(60, without_launcher::disturbed);
}

#[test]
fn nodes_without_a_launcher_agree_on_which_solves_have_failed_and_go_on() {
    check_seeds(60, without_launcher::disturbed_and_failing);
}

fn check_seeds(usual: u64, disturbed: fn(u64) -> Result<(), Failure>) {
    let seeds = std::env::var("QDPJ_SEEDS").unwrap_or(usual.to_string());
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
fn nor_is_a_burst_of_repeated_messages_after_a_restart() {
    for seed in [2155, 2861, 5785, 9405, 9419] {
        with_launcher::disturbed(seed).unwrap();
    }
    disturbed(2553).unwrap();
}

#[test]
fn a_node_that_has_taken_a_change_heeds_no_answers_to_its_earlier_life() {
    without_launcher::disturbed(6009).unwrap();
}

#[test]
fn a_coupling_does_not_fail_for_another_that_came_at_the_same_time() {
    for seed in [88, 240, 282] {
        without_launcher::disturbed_and_failing(seed).unwrap();
    }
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
