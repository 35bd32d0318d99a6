//! Runs and bundles that earlier releases stored. Their files are never made anew.

use qdpj_formats::bundle::Bundle;

use crate::live::{Live, assert_shared};
use crate::support::*;

fn stored(scratch: &Scratch, name: &str) {
    scratch
        .run(&format!(
            "cp -R {}/tests/stored/{name} {name}",
            env!("CARGO_MANIFEST_DIR")
        ))
        .expect(0);
}

fn move_to_free_ports(scratch: &Scratch, bundles: &str, nodes: &[&str]) {
    let file = |node: &&str| format!("{bundles}/{node}/node.toml");
    let files: Vec<String> = nodes.iter().map(file).collect();
    // All listeners stay open until the end, so that no port is taken twice.
    let mut listeners = Vec::new();
    for own in &files {
        let old = Bundle::read(&scratch.path(own)).unwrap().listen;
        let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
        let free = listener.local_addr().unwrap().to_string();
        for file in &files {
            scratch.write(file, scratch.read(file).replace(&old, &free));
        }
        listeners.push(listener);
    }
}

#[test]
fn a_stored_run_of_format_1_reports_and_resumes() {
    let scratch = Scratch::new();
    stored(&scratch, "run-1");
    scratch.run("qdpj report run-1").expect(0);
    assert!(
        scratch
            .read("run-1/report.html")
            .contains("was interrupted")
    );
    assert_near(
        number(&scratch.run("qdpj resume run-1 --json").expect(0).json()["objective"]),
        6125.0,
        1e-6,
    );
    assert!(
        scratch
            .read("run-1/logs/gas.log")
            .contains("going on from a checkpoint")
    );
    for (file, command) in [("result.json", "report"), ("run.json", "resume")] {
        scratch.edit(&format!("run-1/{file}"), "\"format\": 1", "\"format\": 2");
        scratch
            .run(&format!("qdpj {command} run-1"))
            .expect(2)
            .saying(&[file, "has format 2", "upgrade qdpj"]);
    }
}

#[test]
fn the_papers_iteration_goes_on_from_formats_1_3_and_4_to_the_bits_of_an_unbroken_run() {
    for run in ["run-1-paper", "run-3-paper", "run-4-paper"] {
        let scratch = Scratch::new();
        stored(&scratch, run);
        let unbroken = scratch.solve(&format!("{run}/topology.toml --on sim"));
        let resumed = scratch.run(&format!("qdpj resume {run} --json"));
        assert_same_bits(&resumed.expect(0).json(), &unbroken);
        let log = scratch.read(&format!("{run}/logs/gas.log"));
        assert!(log.contains("going on from a checkpoint"), "{run}");
    }
}

/// Two nodes of the stored problem can trade without limit at different prices, so it is unbounded.
#[test]
fn a_run_of_format_3_that_was_handed_over_goes_on_under_the_second_method() {
    let scratch = Scratch::new();
    stored(&scratch, "run-3-handed-over");
    let resumed = scratch.run("qdpj resume run-3-handed-over --json");
    let result = resumed.expect(3).json();
    assert_eq!(result["status"], "unbounded");
    assert_eq!(result["handed_over_at"], 46);
    let log = scratch.read("run-3-handed-over/logs/a.log");
    assert!(log.contains("going on from a checkpoint") && !log.contains("takes over"));
}

/// The expected optimum was computed with HiGHS.
#[test]
fn stored_runs_with_checkpoints_of_formats_2_to_4_resume() {
    for (run, method) in [
        ("run-2", "qdpj"),
        ("run-3", "newton"),
        ("run-4", "qdpj"),
        ("run-4-newton", "newton"),
    ] {
        let scratch = Scratch::new();
        stored(&scratch, run);
        let resume = format!("qdpj resume {run} --json");
        let result = scratch.run(&resume).expect(0).json();
        assert_near(number(&result["objective"]), 54447.775, 1e-6);
        assert_eq!(result["setup"]["method"], method);
        assert!(
            scratch
                .read(&format!("{run}/logs/battery.log"))
                .contains("going on from a checkpoint")
        );
    }
}

#[test]
fn stored_bundles_of_format_1_report_and_solve() {
    let scratch = Scratch::new();
    stored(&scratch, "bundles-1");
    scratch.run("qdpj report bundles-1").expect(0);
    assert_near(
        number(&scratch.json("bundles-1/result.json")["objective"]),
        6125.0,
        1e-6,
    );
    let names = ["coal", "gas", "hydro"];
    move_to_free_ports(&scratch, "bundles-1", &names);
    let nodes = names.map(|node| {
        std::fs::remove_file(scratch.path(&format!("bundles-1/{node}/result.json"))).unwrap();
        scratch.start(&format!("qdpj node --config bundles-1/{node}"))
    });
    nodes
        .into_iter()
        .for_each(|node| drop(node.finish().expect(0).saying(&["converged"])));
}

/// Plant k costs x²/(2k), and p2 is held at 10.
#[test]
fn a_stored_live_network_of_format_1_goes_on_after_its_last_change() {
    let scratch = Scratch::new();
    stored(&scratch, "live-1");
    scratch.run("qdpj report live-1").expect(0);
    assert!(scratch.read("live-1/report.html").contains("joined: p5"));
    let mut live = Live::of(&scratch, "qdpj resume live-1 --json");
    let last = live.answer();
    assert_eq!(last["solve"], 3);
    assert_near(-number(&last["multipliers"][0]), 60.0 / 9.0, 1e-5);
    let free = live.ask(r#"{"set": {"p2": {"upper": null}}}"#);
    assert_shared(&free, 70.0, &[2, 4, 5]);
}

#[test]
fn a_stored_series_of_format_1_plays_its_last_rows() {
    let scratch = Scratch::new();
    stored(&scratch, "live-1-series");
    let mut live = Live::of(&scratch, "qdpj resume live-1-series --json");
    assert_shared(&live.answer(), 140.0, &[1, 2, 4]);
    assert_shared(&live.answer(), 35.0, &[1, 2, 4]);
    live.finish().expect(0);
}

/// The series sets `lower`, so its last line, which is below zero, leaves all plants idle.
#[test]
fn a_stored_series_of_format_2_goes_on_with_its_bound_and_its_times() {
    let scratch = Scratch::new();
    stored(&scratch, "live-series-2");
    let mut live = Live::of(&scratch, "qdpj resume live-series-2 --json --on sim");
    assert_shared(&live.answer(), 140.0, &[1, 2, 4]);
    let last = live.answer();
    assert_eq!(last["series"]["time"], "10:00");
    assert!(points(&last).concat().iter().all(|x| x.abs() < 1e-4));
    live.finish().expect(0);
}

#[test]
fn stored_live_bundles_of_format_1_remember_their_changes() {
    let scratch = Scratch::new();
    stored(&scratch, "live-bundles-1");
    let names = ["p1", "p2", "p4"];
    move_to_free_ports(&scratch, "live-bundles-1", &names);
    let _nodes = names.map(|node| {
        let running = scratch.start(&format!("qdpj node --config live-bundles-1/{node}"));
        wait_until("it listens", || running.errors().contains("listening"));
        running
    });
    let again = scratch.run("qdpj change live-bundles-1/p1 {} --json");
    let again = again.expect(0).json();
    assert_eq!(again["solve"], 3);
    assert_near(-number(&again["multipliers"][0]), 60.0 / 5.0, 1e-5);
}
