//! `qdpj report` in a folder where another command is at work.

use rustix::process::Signal;

use crate::faults::slow_problem;
use crate::live::{Live, assert_shared, no_keys, plants};
use crate::support::*;

#[track_caller]
fn assert_nothing_is_set_aside(scratch: &Scratch, folder: &str) {
    let found = scratch.run(&format!("find {folder} -name *.edited*"));
    assert_eq!(found.expect(0).output(), "");
}

#[test]
fn a_live_network_ends_well_whenever_reports_are_written() {
    let scratch = Scratch::new();
    let file = plants(&scratch, no_keys);
    let mut live = Live::start(&scratch, file);
    live.answer();
    // Each newcomer adds to the list of files while the reports rewrite it.
    for k in 6..=8 {
        let reports = [(); 2].map(|()| scratch.start("qdpj report run"));
        let quadratic = 1.0 / f64::from(k);
        live.ask(serde_json::json!({"join": [{"name": format!("p{k}"), "quadratic": quadratic}]}));
        for report in reports {
            report.finish().expect(0);
        }
    }
    live.finish().expect(0);
    let all = [1, 2, 3, 4, 5, 6, 7, 8];
    assert_shared(&scratch.json("run/result.json"), 60.0, &all);
    assert!(scratch.read("run/report.html").contains("joined: p8"));
    assert!(!scratch.path("run/nodes").exists());
    scratch.solve(&format!("{file} --on sim --out run --overwrite"));
    assert!(!scratch.path("run/logs/p8.log").exists());
    assert_nothing_is_set_aside(&scratch, "run");
}

#[test]
fn a_run_that_is_under_way_is_told_from_one_that_was_killed() {
    let scratch = Scratch::new();
    let run = scratch.start(&format!("qdpj run {}", slow_problem()));
    scratch.await_life("run", "bus1", 1);
    run.signal(Signal::STOP);
    let report = || scratch.run("qdpj report run").expect(2);
    report().saying(&["under way"]);
    drop(run);
    wait_until("the folder is free", || {
        report().all().contains("qdpj resume")
    });
}

#[test]
fn a_sweep_ends_well_after_a_report_of_its_first_runs() {
    let scratch = Scratch::new();
    let sweep = scratch.start(&format!(
        "qdpj sweep {} --iterations 1 --latency 0,1ms,50ms --out sweep",
        example("three-nodes")
    ));
    wait_until("the last run begins", || sweep.errors().contains("[3/3]"));
    sweep.signal(Signal::STOP);
    scratch.run("qdpj report sweep").expect(0);
    sweep.signal(Signal::CONT);
    sweep.finish().expect(0);
    assert!(scratch.read("sweep/sweep.csv").contains("latency=50ms,"));
    assert_nothing_is_set_aside(&scratch, "sweep");
}
