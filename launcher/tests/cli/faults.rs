//! Real faults of real processes.

use rustix::process::Signal;
use serde_json::Value;

use crate::support::*;

const NODES: [&str; 5] = ["bus1", "bus2", "bus3", "bus6", "bus8"];

/// A solve that lasts some seconds, and saves often.
pub fn slow_problem() -> String {
    format!(
        "{} --consensus tree --latency 15ms --checkpoint-interval 20ms --out run --json",
        example("ieee14")
    )
}

pub fn undisturbed(scratch: &Scratch) -> Value {
    scratch.solve(&format!("{} --on sim --consensus tree", example("ieee14")))
}

fn start(scratch: &Scratch, options: &str) -> (Running, Vec<i32>) {
    let run = scratch.start(&format!("qdpj run {} {options}", slow_problem()));
    NODES
        .iter()
        .for_each(|node| scratch.await_checkpoint(&format!("run/nodes/{node}")));
    (
        run,
        NODES.map(|node| scratch.await_life("run", node, 1)).into(),
    )
}

#[test]
fn every_node_can_be_killed_and_the_bits_stay() {
    let scratch = Scratch::new();
    let (run, pids) = start(&scratch, "");
    for (node, pid) in NODES.iter().zip(pids) {
        send(pid, Signal::KILL);
        scratch.await_life("run", node, 2);
    }
    let (result, expected) = (run.finish().expect(0).json(), undisturbed(&scratch));
    assert_same_bits(&result, &expected);
    assert!(
        number(&result["recoveries"]) >= 1.0
            && number(&result["messages"]) > number(&expected["messages"])
    );
    assert_eq!(
        column(&scratch.read("run/trace.csv"), "iteration").len() as f64,
        number(&result["iterations"])
    );
    assert!(
        scratch
            .read("run/logs/bus3.log")
            .contains("going on from a checkpoint")
    );
}

#[test]
fn a_node_that_is_killed_as_it_starts_does_no_harm() {
    let scratch = Scratch::new();
    let run = scratch.start(&format!(
        "qdpj run {} --latency 2ms --out run --json",
        example("ieee14")
    ));
    (1..=3).for_each(|life| send(scratch.await_life("run", "bus1", life), Signal::KILL));
    assert_same_bits(&run.finish().expect(0).json(), &undisturbed(&scratch));
}

#[test]
fn a_pause_shorter_than_the_timeout_does_no_harm() {
    let scratch = Scratch::new();
    let (run, pids) = start(&scratch, "--timeout 6s");
    send(pids[1], Signal::STOP);
    std::thread::sleep(std::time::Duration::from_secs(3));
    send(pids[1], Signal::CONT);
    let result = run.finish().expect(0).json();
    assert_same_bits(&result, &undisturbed(&scratch));
    assert_eq!(result["recoveries"], 0);
}

#[test]
fn a_node_that_stays_silent_is_named_and_the_run_resumes() {
    let scratch = Scratch::new();
    let (run, pids) = start(&scratch, "--timeout 2s");
    send(pids[2], Signal::STOP);
    let ended = run.finish().expect(4).saying(&[
        "failed: ",
        "\"bus3\"",
        "The log of \"bus3\" ends",
        "qdpj resume run",
    ]);
    assert!(!points(&ended.json())[0].is_empty(), "the results so far");
    assert!(!pids.into_iter().any(is_alive));
    assert_same_bits(
        &scratch
            .run("qdpj resume run --json --timeout 30s")
            .expect(0)
            .json(),
        &undisturbed(&scratch),
    );
}

/// A battery's local step starts from the multipliers of the step before, so the checkpoint must
/// hold those.
#[test]
fn a_killed_battery_keeps_the_bits() {
    let (scratch, problem) = (
        Scratch::new(),
        format!("{} --consensus tree", example("storage")),
    );
    let run = scratch.start(&format!(
        "qdpj run {problem} --latency 4ms --checkpoint-interval 20ms --out run --json"
    ));
    scratch.await_checkpoint("run/nodes/battery");
    send(scratch.await_life("run", "battery", 1), Signal::KILL);
    let result = run.finish().expect(0).json();
    assert_same_bits(&result, &scratch.solve(&format!("{problem} --on sim")));
    assert!(
        scratch
            .read("run/logs/battery.log")
            .contains("going on from a checkpoint")
    );
}

#[test]
fn a_node_that_may_not_restart_is_lost() {
    let scratch = Scratch::new();
    let (run, pids) = start(&scratch, "--max-restarts 0");
    send(pids[4], Signal::KILL);
    assert_eq!(
        run.finish()
            .expect(4)
            .saying(&["node \"bus8\" is lost (signal: 9"])
            .json()["status"],
        "failed"
    );
}

#[test]
fn ctrl_c_stops_all_nodes_and_the_run_resumes() {
    let scratch = Scratch::new();
    let (run, pids) = start(&scratch, "");
    scratch
        .run("qdpj resume run")
        .expect(2)
        .saying(&["under way"]);
    run.signal(Signal::INT);
    assert_eq!(
        run.finish()
            .expect(130)
            .saying(&["To carry on: qdpj resume run"])
            .json()["status"],
        "interrupted"
    );
    assert!(!pids.into_iter().any(is_alive));
    let result = scratch.run("qdpj resume run --json").expect(0).json();
    assert_same_bits(&result, &undisturbed(&scratch));
    assert!(
        scratch
            .read("run/logs/bus1.log")
            .contains("going on from a checkpoint")
    );
    assert_eq!(
        scratch.run("qdpj resume run --json").expect(0).json(),
        result
    );
}

#[test]
fn no_node_outlives_a_killed_launcher_and_a_damaged_checkpoint_is_passed_over() {
    let scratch = Scratch::new();
    let (run, pids) = start(&scratch, "");
    run.signal(Signal::KILL);
    wait_until("the nodes are gone", || !pids.iter().copied().any(is_alive));
    std::fs::write(scratch.checkpoints("run/nodes/bus2").pop().unwrap(), "torn").unwrap();
    assert_same_bits(
        &scratch.run("qdpj resume run --json").expect(0).json(),
        &undisturbed(&scratch),
    );
    assert!(scratch.read("run/logs/bus2.log").contains("it is damaged"));
}

#[test]
#[ignore = "needs root"]
fn a_full_disk_is_reported_and_the_solve_goes_on() {
    let scratch = Scratch::new();
    // In a mount namespace of its own, one node's folder becomes a file system with no room.
    let fill = "until ls run/nodes/bus2/*.bin >/dev/null 2>&1; do sleep 0.02; done; mount -t \
                tmpfs -o size=4k none run/nodes/bus2; head -c 9999 /dev/zero \
                >run/nodes/bus2/filler";
    let ended = scratch.run(&format!(
        "unshare --mount sh -c '({fill}) & exec \"$0\" run {}' qdpj",
        slow_problem()
    ));
    assert_same_bits(
        &ended
            .expect(0)
            .saying(&[
                "warning: node \"bus2\": cannot write a checkpoint",
                "No space left",
            ])
            .json(),
        &undisturbed(&scratch),
    );
}
