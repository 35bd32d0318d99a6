//! `--on-loss`.

use rustix::process::Signal;
use serde_json::json;

use super::*;

const DROP: &str = "--on-loss drop --max-restarts 0";
const SLOW: &str = "--consensus tree --latency 15ms --checkpoint-interval 20ms";

fn kill(scratch: &Scratch, node: &str) {
    let pid = *scratch.pids("run", node).last().unwrap();
    send(pid, Signal::KILL);
    wait_until("the node is gone", || !is_alive(pid));
}

#[test]
fn a_run_goes_on_without_the_root_of_its_trees() {
    let scratch = Scratch::new();
    let file = plants(&scratch, no_keys);
    let run = scratch.start(&format!(
        "qdpj run {file} {DROP} {SLOW} --graph ring --out run --json"
    ));
    scratch.await_checkpoint("run/nodes/p1");
    assert!(
        !scratch.read("run/nodes/p1/node.toml").contains("sum_to"),
        "it is the root"
    );
    kill(&scratch, "p1");
    let result = run
        .finish()
        .expect(0)
        .saying(&[r#"going on without "p1""#])
        .json();
    assert_shared(&result, 60.0, &[2, 3, 4, 5]);
    assert_eq!(result["lost"], json!(["p1"]));
    assert!(
        scratch
            .read("run/report.html")
            .contains("<dt>lost</dt><dd>p1</dd>")
    );

    scratch.edit(
        file,
        "[[node]]\nname = 'p1'\nquadratic = 1.0\nupper = 100",
        "",
    );
    assert_same_bits(&result, &scratch.solve(&format!("{file} --on sim")));
}

#[test]
fn a_live_network_drops_what_it_loses_and_stays_up_if_the_rest_is_infeasible() {
    let scratch = Scratch::new();
    let file = plants(&scratch, no_keys);
    let mut live = Live::start(&scratch, &format!("{file} {DROP} --latency 1ms"));
    live.answer();
    live.tell(r#"{"coupling": {"equals": 450}}"#);
    kill(&scratch, "p3");
    let short = live.answer();
    assert_eq!(
        (&short["status"], &short["lost"]),
        (&json!("infeasible"), &json!(["p3"]))
    );

    kill(&scratch, "p5");
    let fewer = live.ask(r#"{"coupling": {"equals": 70}}"#);
    assert_shared(&fewer, 70.0, &[1, 2, 4]);
    assert_eq!(fewer["lost"], json!(["p3", "p5"]));

    live.running.signal(Signal::KILL);
    live.running.finish();
    let mut live = Live::of(&scratch, "qdpj resume run --json");
    assert_same_bits(&live.answer(), &fewer);
    let back = live.ask(r#"{"join": [{"name": "p5", "quadratic": 0.2}]}"#);
    assert_shared(&back, 70.0, &[1, 2, 4, 5]);
    assert_eq!(back["lost"], json!(["p3"]));
    live.finish().expect(0);
    assert!(
        scratch
            .read("run/report.html")
            .contains("solve 2: lost: p3; infeasible")
    );
}

#[test]
fn a_node_that_was_just_reported_lost_joins_again_with_the_next_change() {
    let scratch = Scratch::new();
    let mut live = Live::start(&scratch, &format!("{} {DROP}", plants(&scratch, no_keys)));
    live.answer();
    let join = json!([{"name": "p5", "quadratic": 0.2}]);
    live.assert_refuses(&json!({ "join": join }).to_string(), &["p5"]);
    let lines = [
        json!({ "join": join }),
        json!({ "leave": ["p5"], "join": join }),
    ];
    for (losses, line) in (1..).zip(lines) {
        kill(&scratch, "p5");
        wait_until("the loss is reported", || {
            live.running.errors().matches("is lost").count() == losses
        });
        live.assert_refuses(
            r#"{"join": [{"name": "p5", "quadratic": -1}]}"#,
            &["quadratic"],
        );
        let back = live.ask(line);
        assert_shared(&back, 60.0, &[1, 2, 3, 4, 5]);
        assert_eq!(back["lost"], Value::Null);
        assert_eq!(scratch.pids("run", "p5").len(), losses + 1);
        assert!(scratch.path("run/nodes/p5/node.toml").exists());
    }
    live.finish().expect(0);
    let resumed = scratch.run("qdpj resume run --json").expect(0).json();
    assert_shared(&resumed, 60.0, &[1, 2, 3, 4, 5]);
}

#[test]
fn nodes_that_leave_count_towards_the_majority_unless_they_are_lost() {
    let answer = |victims: &[&str], leaving: &[&str]| {
        let scratch = Scratch::new();
        let mut live = Live::start(&scratch, &format!("{} {DROP}", plants(&scratch, no_keys)));
        live.answer();
        victims.iter().for_each(|node| kill(&scratch, node));
        wait_until("the launcher has noticed", || {
            live.running.errors().matches("is lost").count() == victims.len()
        });
        live.ask(json!({ "leave": leaving }))
    };
    assert_shared(&answer(&["p1", "p2"], &["p3"]), 60.0, &[4, 5]);
    assert_eq!(answer(&["p1", "p2", "p3"], &["p3"])["status"], "failed");
}

#[test]
fn a_node_that_only_falls_silent_is_dropped_and_ended() {
    let scratch = Scratch::new();
    let file = plants(&scratch, no_keys);
    let mut live = Live::start(
        &scratch,
        &format!("{file} {DROP} --timeout 2s --consensus tree"),
    );
    live.answer();
    let pid = scratch.await_life("run", "p4", 1);
    send(pid, Signal::STOP);
    assert_shared(&live.ask("{}"), 60.0, &[1, 2, 3, 5]);
    assert!(!is_alive(pid));
}

#[test]
fn a_minority_does_not_go_on_and_nor_does_a_network_that_may_lose_none() {
    for (options, victims, reason) in [
        (DROP, &["p1", "p2", "p4"][..], "only a majority may go on"),
        ("--max-restarts 0", &["p2"], "is lost"),
    ] {
        let scratch = Scratch::new();
        let file = plants(&scratch, no_keys);
        let mut live = Live::start(&scratch, &format!("{file} {options}"));
        let first = live.answer();
        victims.iter().for_each(|node| kill(&scratch, node));
        let failed = if options == DROP {
            live.ask("{}")
        } else {
            live.answer()
        };
        assert_eq!(failed["status"], "failed");
        live.running
            .finish()
            .expect(4)
            .saying(&[reason, "qdpj resume run"]);
        let resumed = scratch.run("qdpj resume run --json").expect(0).json();
        assert_near(
            number(&resumed["objective"]),
            number(&first["objective"]),
            1e-5,
        );
    }
}
