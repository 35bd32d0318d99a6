//! Live nodes with no launcher.

use qdpj_formats::bundle::Bundle;
use rustix::process::Signal;

use super::*;

fn export(scratch: &Scratch, options: &str) {
    let file = plants(scratch, no_keys);
    scratch
        .run(&format!("qdpj export bundles {file} --out b {options}"))
        .expect(0);
}

fn start(scratch: &Scratch, k: usize) -> Running {
    let running = scratch.start(&format!("qdpj node --config b/p{k}"));
    wait_until("the node listens", || {
        running.errors().contains("listening")
    });
    running
}

fn start_all(scratch: &Scratch) -> Vec<Running> {
    (1..=5).map(|k| start(scratch, k)).collect()
}

fn change(k: usize, line: &str) -> String {
    format!("qdpj change b/p{k} '{line}' --json")
}

/// Waits for node k's part of this solve, since a neighbour may end the solve a moment sooner.
fn allocation(scratch: &Scratch, k: usize, solve: &Value) -> Value {
    let mut newest = Value::Null;
    wait_until("the node has the solve", || {
        newest = scratch
            .run(&format!("qdpj allocation b/p{k} --json"))
            .json();
        newest["solve"] == *solve
    });
    newest
}

#[test]
fn a_change_at_any_node_gives_all_the_bits_of_a_launcher_also_after_all_were_killed() {
    let scratch = Scratch::new();
    export(&scratch, "--live --method newton");
    let mut nodes = start_all(&scratch);
    let mut led = Live::start(&scratch, "plants.toml --on sim --method newton");
    led.answer();
    allocation(&scratch, 1, &1.into());
    let lines = [
        (4, CHANGES[0]),
        (2, CHANGES[1]),
        (
            5,
            r#"{"coupling": {"lower": null, "upper": -0.1}, "set": {"p5": {"linear": 3}}}"#,
        ),
    ];
    for (k, line) in lines {
        let own = scratch.run(&change(k, line)).expect(0).json();
        let expected = led.ask(line);
        assert_eq!(own["solve"], expected["solve"]);
        nodes.clear();
        nodes = start_all(&scratch);
        for (k, x) in (1..).zip(points(&expected)) {
            let found = allocation(&scratch, k, &own["solve"]);
            assert_eq!(numbers(&found["x"]), x);
            assert_eq!(found["multipliers"], expected["multipliers"]);
        }
    }
    scratch
        .run("qdpj allocation b/p3")
        .expect(0)
        .saying(&["converged", "multipliers"]);
}

#[test]
fn changes_that_come_together_or_while_a_node_is_down_are_all_solved() {
    let scratch = Scratch::new();
    export(&scratch, "--live --consensus tree --latency 2ms");
    let mut nodes = start_all(&scratch);
    let cap = |k: usize| change(k, &format!(r#"{{"set": {{"p{k}": {{"upper": {k}}}}}}}"#));
    let callers = [1, 2, 3].map(|k| scratch.start(&cap(k)));
    for (k, caller) in (1..).zip(callers) {
        assert_near(
            number(&caller.finish().expect(0).json()["x"][0]),
            f64::from(k),
            1e-6,
        );
    }

    nodes[0].signal(Signal::KILL);
    for (k, demand) in [(4, 999), (5, 24)] {
        let line = change(k, &format!(r#"{{"coupling": {{"equals": {demand}}}}}"#));
        scratch
            .run(&format!("{line} --wait 300ms"))
            .expect(4)
            .saying(&["the change is kept"]);
    }
    nodes.clear();
    let _nodes = start_all(&scratch);
    let last = scratch.run(&change(2, "{}")).expect(0).json();
    // The later demand of 24 holds. The three capped plants make 6, and plants 4 and 5 share the
    // rest at the price 18 / (4 + 5).
    assert_near(-number(&last["multipliers"][0]), 2.0, 1e-5);
}

#[test]
fn a_node_obeys_only_its_owner_and_only_about_itself() {
    let scratch = Scratch::new();
    export(&scratch, "--live");
    let _nodes = start_all(&scratch);
    let first = allocation(&scratch, 2, &1.into());
    for (line, reason) in [
        (r#"{"set": {"p1": {"upper": 0}}}"#, r#"cannot change "p1""#),
        (
            r#"{"set": {"p2": {"command": ["touch", "x"]}}}"#,
            "takes only numbers",
        ),
        (
            r#"{"set": {"p2": {"linear": "node.key"}}}"#,
            "takes only numbers",
        ),
        (r#"{"set": {"p2": {"lower": 101}}}"#, "no value fits"),
        (r#"{"leave": ["p2"]}"#, "cannot leave"),
        (r#"{"coupling": {"upper": 70}}"#, "both `lower` and `upper`"),
    ] {
        scratch
            .run(&change(2, line))
            .expect(2)
            .saying(&["refused", reason]);
    }

    // This makes a copy of p2's bundle that has p1's certificate.
    scratch.run("cp -R b/p2 b/p9").expect(0);
    scratch.run("cp b/p1/node.pem b/p1/node.key b/p9").expect(0);
    for line in [
        &change(9, r#"{"set": {"p2": {"upper": 0}}}"#),
        "qdpj allocation b/p9",
    ] {
        scratch
            .run(line)
            .expect(2)
            .saying(&["only to its own certificate"]);
    }
    let elsewhere = Bundle::read(&scratch.path("b/p2/node.toml"))
        .unwrap()
        .listen;
    let misdirected = scratch.run(&format!("qdpj allocation b/p1 --address {elsewhere}"));
    misdirected
        .expect(4)
        .saying(&["that the bundle is its own"]);
    assert_eq!(
        scratch.run("qdpj allocation b/p2 --json").expect(0).json(),
        first
    );
}

#[test]
fn a_node_says_if_it_is_not_live_or_its_standing_is_not_its_own() {
    let scratch = Scratch::new();
    export(&scratch, "");
    let node = start(&scratch, 1);
    scratch
        .run(&change(1, "{}"))
        .expect(2)
        .saying(&["live = true"]);
    drop(node);
    scratch.edit("b/p1/node.toml", "timeout =", "live = true\ntimeout =");
    scratch.write("b/p1/live.bin", "someone else's");
    scratch
        .run("qdpj node --config b/p1")
        .expect(2)
        .saying(&["live.bin", "move it away"]);
    assert_eq!(scratch.read("b/p1/live.bin"), "someone else's");
}

#[test]
fn the_warnings_of_a_change_reach_its_owner() {
    let scratch = Scratch::new();
    export(&scratch, "--live --consensus tree");
    let _nodes = start_all(&scratch);
    // The outer product of (1, 1/3), rounded so that it is not quite positive semidefinite.
    let rounded = "[[1, 0.3334], [0.3334, 0.1111]]";
    let keys = format!(r#"{{"a": [1, 1], "lower": 0, "upper": 9, "quadratic": {rounded}}}"#);
    let changed = scratch.run(&change(1, &format!(r#"{{"set": {{"p1": {keys}}}}}"#)));
    let answer = changed.expect(0).saying(&["warning: "]).json();
    let warning = answer["warnings"][0].as_str().unwrap();
    assert!(warning.contains("rounding of its digits"), "{warning}");
}

#[test]
fn a_solve_that_fails_leaves_the_nodes_up_for_the_change_that_mends_it() {
    let scratch = Scratch::new();
    export(&scratch, "--live --delta 1e-6");
    let mut nodes = start_all(&scratch);
    allocation(&scratch, 1, &1.into());
    // This demand is 1e19 steps of the fixed Δ, which overflows a 64-bit integer.
    let failed = scratch.run(&change(1, r#"{"coupling": {"equals": -1e13}}"#));
    let failed = failed.expect(4).json();
    assert_eq!(
        (&failed["status"], &failed["solve"]),
        (&"failed".into(), &2.into())
    );
    let reasons = (1..=5).map(|k| allocation(&scratch, k, &2.into())["message"].to_string());
    assert!(reasons.collect::<String>().contains("too fine"));

    nodes.clear();
    let _nodes = start_all(&scratch);
    assert_eq!(allocation(&scratch, 3, &2.into())["status"], "failed");
    let mended = scratch.run(&change(4, CHANGES[0])).expect(0).json();
    assert_eq!(mended["solve"], 3);
    assert_near(-number(&mended["multipliers"][0]), 90.0 / 15.0, 1e-4);
}

#[test]
fn a_cost_program_that_fails_is_started_anew_for_the_next_change() {
    let scratch = Scratch::new();
    // The program ends unless the file `ready` exists. Otherwise it holds its plant at zero.
    let program = r#"test -e "$0" && while read -r _; do echo '{"x": [0], "value": 0}'; done"#;
    let ready = scratch.path("ready");
    let nodes = format!(
        "coupling.equals = [6]\n[[node]]\nname = 'p1'\nquadratic = 1\n\
         [[node]]\nname = 'p2'\ncommand = ['sh', '-c', {program:?}, {ready:?}]"
    );
    scratch.write("pair.toml", nodes);
    let export = "qdpj export bundles pair.toml --live --out b";
    scratch.run(export).expect(0);
    let _nodes = [1, 2].map(|k| start(&scratch, k));
    let failed = scratch.run("qdpj allocation b/p2").expect(4);
    failed.saying(&["failed: ", "the program"]);
    let elsewhere = scratch.run("qdpj allocation b/p1").expect(4);
    elsewhere.saying(&["whose log says why"]);
    scratch.write("ready", "");
    let mended = scratch.run(&change(1, "{}")).expect(0).json();
    assert_near(number(&mended["x"][0]), 6.0, 1e-5);
}
