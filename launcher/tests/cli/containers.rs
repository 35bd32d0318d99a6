//! `--on docker`.

use rustix::process::Signal;

use crate::faults::{slow_problem, undisturbed};
use crate::live::{self, Live};
use crate::support::*;

/// How the names of the run's containers, volumes, network and image begin.
fn name(scratch: &Scratch) -> String {
    format!("qdpj-{}", run_label(scratch))
}

fn has_any(scratch: &Scratch, listing: &str) -> bool {
    let listed = scratch.run(&format!("docker {listing}")).expect(0);
    listed.output().contains(&name(scratch))
}

const LISTINGS: [&str; 4] = ["ps --all", "volume ls", "network ls", "images"];

fn assert_nothing_is_left(scratch: &Scratch) {
    for listing in LISTINGS {
        assert!(!has_any(scratch, listing), "{listing}");
    }
}

/// Starts a run, and waits until each of its five nodes has a checkpoint from the iterations.
fn start_slow_run(scratch: &Scratch) -> Running {
    let problem = slow_problem().replace("15ms", "60ms");
    let run = scratch.start(&format!("qdpj run {problem} --on docker"));
    wait_until("the solve runs", || run.errors().contains("iteration "));
    // One node's checkpoint is not enough. Another may still be writing its own, and would lose it
    // if it were killed now.
    let name = name(scratch);
    for node in 0..5 {
        let list = format!("sh -c 'docker cp {name}-{node}-1:/node - | tar -t'");
        wait_until("there are checkpoints", || {
            let files = scratch.run(&list).output();
            (6..100).any(|number| files.contains(&format!("checkpoint-{number}.bin\n")))
        });
    }
    run
}

fn recoveries(scratch: &Scratch) -> usize {
    let log = scratch.read("run/logs/bus1.log");
    log.matches("going on from a checkpoint").count()
}

fn assert_resumes(scratch: &Scratch) {
    let before = recoveries(scratch);
    let result = scratch.run("qdpj resume run --json").expect(0).json();
    assert_same_bits(&result, &undisturbed(scratch));
    assert!(recoveries(scratch) > before);
    assert!(!scratch.path("run/nodes").exists());
    assert_nothing_is_left(scratch);
}

#[test]
fn a_missing_docker_daemon_is_explained() {
    let scratch = Scratch::new();
    let line = format!(
        "env DOCKER_HOST=unix://{} qdpj run {} --on docker",
        scratch.path("none.sock").display(),
        example("ieee14")
    );
    scratch
        .run(&line)
        .expect(4)
        .saying(&["cannot reach a Docker daemon", "docker info"]);
}

#[test]
#[ignore = "needs Docker"]
fn thirty_containers_give_the_same_bits_and_are_removed() {
    let scratch = Scratch::new();
    let problem = format!(
        "{} --latency 0 --jitter 0 --rate 1gbit",
        example("wide-area")
    );
    assert_same_bits(
        &scratch.solve(&format!("{problem} --on docker --out run")),
        &scratch.solve(&problem),
    );
    assert!(scratch.read("run/logs/n29.log").contains("tls=true"));
    assert_nothing_is_left(&scratch);
}

#[test]
#[ignore = "needs Docker"]
fn a_killed_container_is_started_again_and_ctrl_c_cleans_up() {
    let scratch = Scratch::new();
    let run = start_slow_run(&scratch);
    assert!(LISTINGS.iter().all(|listing| has_any(&scratch, listing)));
    assert_run_is_unlisted(&scratch, &name(&scratch));
    let first = format!("{}-0-1", name(&scratch));
    let container = scratch.run(&format!("docker inspect {first}")).json();
    let mounts = container[0]["Mounts"].as_array().unwrap();
    assert!(mounts.len() == 1 && mounts[0]["Type"] == "volume");

    scratch.run(&format!("docker kill {first}")).expect(0);
    wait_until("the node is back", || recoveries(&scratch) > 0);
    run.signal(Signal::INT);
    run.finish().expect(130);
    assert_nothing_is_left(&scratch);
    assert_resumes(&scratch);
}

#[test]
#[ignore = "needs Docker"]
fn a_killed_launcher_leaves_its_checkpoints_in_the_volumes() {
    let scratch = Scratch::new();
    start_slow_run(&scratch).signal(Signal::KILL);
    wait_until("the containers go", || !has_any(&scratch, "ps --all"));
    assert!(has_any(&scratch, "volume ls"));
    assert_resumes(&scratch);
}

#[test]
#[ignore = "needs Docker"]
fn a_strict_umask_and_libraries_in_a_folder_of_their_own_do_no_harm() {
    let scratch = Scratch::new();
    let copy = format!("cp $(ldd {QDPJ} | grep -o '/[^ ]*libgcc_s[^ ]*') 'my libraries'");
    let run = format!(
        "LD_LIBRARY_PATH=\"$PWD/my libraries\" {QDPJ} run {} --on docker --json",
        example("ieee14")
    );
    scratch.write(
        "script",
        format!("umask 077 && mkdir 'my libraries' && {copy} && {run}"),
    );
    let result = scratch.run("sh script").expect(0).json();
    assert_same_bits(&result, &undisturbed(&scratch));
}

#[test]
#[ignore = "needs Docker"]
fn containers_join_and_leave_with_the_same_bits() {
    let scratch = Scratch::new();
    let file = live::plants(&scratch, live::no_keys);
    let network = Live::start(&scratch, &format!("{file} --on docker"));
    live::assert_changes_give_the_same_bits(&scratch, network, "");
    assert!(scratch.read("run/logs/p8.log").contains("tls=true"));
    assert_nothing_is_left(&scratch);
}

#[test]
#[ignore = "needs Docker"]
fn a_killed_container_and_one_that_is_cut_off_are_dropped() {
    let scratch = Scratch::new();
    let file = live::plants(&scratch, live::no_keys);
    let options = "--on docker --on-loss drop --max-restarts 0 --timeout 3s --consensus tree";
    let mut network = Live::start(&scratch, &format!("{file} {options}"));
    network.answer();
    let run = name(&scratch);
    scratch.run(&format!("docker kill {run}-0-1")).expect(0);
    live::assert_shared(&network.ask("{}"), 60.0, &[2, 3, 4, 5]);
    scratch
        .run(&format!("docker network disconnect {run} {run}-2-1"))
        .expect(0);
    let result = network.ask("{}");
    live::assert_shared(&result, 60.0, &[2, 4, 5]);
    assert_eq!(result["lost"], serde_json::json!(["p1", "p3"]));
    let listed = scratch.run(&format!("docker volume ls --quiet --filter name={run}"));
    assert_eq!(listed.output().lines().count(), 3);
    network.finish().expect(0);
    assert_nothing_is_left(&scratch);
}
