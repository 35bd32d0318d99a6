//! Changes under a launcher.

use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};
use serde_json::{Value, json};

use super::*;

#[test]
fn changes_need_no_new_process_or_link_and_are_counted_alone() {
    let scratch = Scratch::new();
    let mut live = Live::start(&scratch, plants(&scratch, no_keys));
    let first = live.answer();
    assert_shared(&first, 60.0, &[1, 2, 3, 4, 5]);
    let log = scratch.read("run/logs/p3.log");

    assert_shared(&live.ask(CHANGES[0]), 90.0, &[1, 2, 3, 4, 5]);
    let capped = live.ask(CHANGES[1]);
    assert_near(-number(&capped["multipliers"][0]), 87.0 / 13.0, 1e-5);
    let again = live.ask("{}");
    assert_eq!((&first["solve"], &again["solve"]), (&json!(1), &json!(4)));
    for count in ["/rounds", "/messages", "/bytes/payload", "/bytes/wire"] {
        let [cold, warm] = [&first, &again].map(|result| number(result.pointer(count).unwrap()));
        assert!(0.0 < warm && warm < cold, "{count}: {warm} against {cold}");
    }
    assert_eq!(scratch.read("run/logs/p3.log"), log);

    live.finish().expect(0);
    assert_same_bits(&scratch.json("run/result.json"), &again);
    assert_eq!(scratch.read("run/solves.jsonl").lines().count(), 4);
    assert_eq!(
        column(&scratch.read("run/links.csv"), "connections"),
        [0.0; 15]
    );
    assert!(!scratch.path("run/nodes").exists());
}

#[test]
fn a_nodes_new_data_goes_to_it_alone_and_only_once() {
    let scratch = Scratch::new();
    let mut live = Live::start(&scratch, plants(&scratch, no_keys));
    live.answer();
    // These local rows never bind, and take 80 kB in all.
    let matrix = (0..10_000).map(|row| format!("{}\n", 1.0 + f64::from(row) / 1e4));
    scratch.write("rows.csv", matrix.collect::<String>());
    let change = json!({"set": {"p1": {"constraints": {"matrix": "rows.csv", "upper": 1000}}}});
    let sent = number(&live.ask(change)["bytes"]["control"]);
    assert!((80e3..2.0 * 80e3).contains(&sent), "{sent}");
    std::fs::remove_file(scratch.path("rows.csv")).unwrap();
    assert!(number(&live.ask(CHANGES[0])["bytes"]["control"]) < 40e3);

    // A table's other keys stay.
    let bound = live.ask(json!({"set": {"p1": {"constraints": {"upper": 1.9999}}}}));
    assert_near(points(&bound)[0][0], 1.0, 1e-5);
}

#[test]
fn the_same_changes_give_the_same_bits_under_every_protocol() {
    for (method, others) in [("qdpj", "--consensus tree"), ("newton", "--discover")] {
        let scratch = Scratch::new();
        let file = plants(&scratch, no_keys);
        let method = format!("--method={method}");
        let live = Live::start(&scratch, &format!("{file} {method} {others} --graph ring"));
        assert_changes_give_the_same_bits(&scratch, live, &method);
    }
}

#[test]
fn a_node_that_leaves_ends_and_can_join_again() {
    let scratch = Scratch::new();
    let mut live = Live::start(&scratch, plants(&scratch, no_keys));
    live.answer();
    let pid = scratch.await_life("run", "p2", 1);
    assert_shared(&live.ask(r#"{"leave": ["p2"]}"#), 60.0, &[1, 3, 4, 5]);
    assert!(!is_alive(pid) && !scratch.path("run/nodes/p2").exists());
    assert!(!scratch.path("run/logs/p2.log").exists());
    assert!(!scratch.read("run/.qdpj-files").contains("p2"));
    let back = live.ask(r#"{"join": [{"name": "p2", "quadratic": 0.5}]}"#);
    assert_shared(&back, 60.0, &[1, 3, 4, 5, 2]);
    assert_shared(
        &live.ask(r#"{"leave": ["p1", "p3", "p4", "p5"]}"#),
        60.0,
        &[2],
    );
    assert_shared(
        &live.ask(r#"{"join": [{"name": "p1", "quadratic": 1}]}"#),
        60.0,
        &[2, 1],
    );
    assert_ne!(scratch.await_life("run", "p2", 1), pid);
}

#[test]
fn a_solve_starts_cold_after_one_with_absurd_prices() {
    let scratch = Scratch::new();
    let file = plants(&scratch, |_| "lower = 0".into());
    let mut live = Live::start(&scratch, &format!("{file} --on sim --method newton"));
    let first = live.answer();
    let absurd = json!({"set": {"p1": {"linear": 1e12}}, "coupling": {"equals": 450}});
    assert_near(-number(&live.ask(absurd)["multipliers"][0]), 1e12, 1e-5);
    let back = json!({"set": {"p1": {"linear": null}}, "coupling": {"equals": 60}});
    assert_same_bits(&live.ask(back), &first);
}

#[test]
fn a_node_can_be_replaced_in_one_line_but_not_moved() {
    let scratch = Scratch::new();
    let mut live = Live::start(&scratch, plants(&scratch, |_| "lower = 13".into()));
    assert_eq!(live.answer()["status"], "infeasible");
    let replace = |keys: Value| json!({"leave": ["p1"], "join": [keys]}).to_string();
    let moved = replace(json!({"name": "p1", "ssh": "lab2"}));
    live.assert_refuses(&moved, &["join in the next"]);
    let replaced = live.ask(replace(json!({"name": "p1", "quadratic": 1})));
    // p2 and p3 stay at 13. Plants 1, 4 and 5 share the other 34, at the price 34 / (1 + 4 + 5).
    assert_near(points(&replaced)[4][0], 34.0 / 10.0, 1e-5);
}

#[test]
fn a_bad_line_is_refused_and_changes_nothing() {
    let scratch = Scratch::new();
    let mut live = Live::start(&scratch, &example("three-nodes"));
    live.answer();
    let kept = std::fs::read(scratch.path("run/live.bin")).unwrap();
    scratch.write("run/logs/wind.log", "mine");
    for (line, parts) in [
        ("{", &["line 1: ", "one line of JSON"][..]),
        (
            r#"{"leave": ["gas"]}"#,
            &["line 2: ", r#""hydro" would be cut off"#],
        ),
        (
            r#"{"coupling": {"equals": 1}, "set": {"col": {}}}"#,
            &["did you mean `coal`?"],
        ),
        (
            r#"{"join": [{"name": "wind"}]}"#,
            &[r#""wind" would be cut off"#],
        ),
        (
            r#"{"join": [{"name": "wind", "in": ["gas"], "out": ["gas"]}]}"#,
            &["wind.log was not"],
        ),
        (&" [".repeat(9 << 20), &["longer than the limit"]),
    ] {
        live.assert_refuses(line, parts);
    }
    assert!(std::fs::read(scratch.path("run/live.bin")).unwrap() == kept);
    live.tell("\r");
    let same = live.ask("{}");
    assert_near(number(&same["objective"]), 6125.0, 1e-6);
    assert_eq!(same["solve"], 2);
    let around = r#"{"leave": ["gas"], "set": {"coal": {"out": ["hydro"]}}}"#;
    assert_eq!(points(&live.ask(around)).len(), 2);
    live.finish().expect(0);
    assert_eq!(scratch.read("run/logs/wind.log"), "mine");
}

#[test]
fn a_newcomer_that_cannot_start_is_refused() {
    let scratch = Scratch::new();
    // The newcomer's metrics would be on the sixth port.
    let taken = std::iter::repeat_with(|| std::net::TcpListener::bind("127.0.0.1:0").unwrap());
    let is_free = |port| std::net::TcpListener::bind(("127.0.0.1", port)).is_ok();
    let (_listener, port) = (taken.take(100))
        .map(|listener| (listener.local_addr().unwrap().port(), listener))
        .find(|&(port, _)| (port - 5..port + 2).all(|other| other == port || is_free(other)))
        .map(|(port, listener)| (listener, port - 5))
        .unwrap();
    let file = plants(&scratch, no_keys);
    let mut live = Live::start(&scratch, &format!("{file} --metrics-port {port}"));
    live.answer();
    let line = r#"{"join": [{"name": "p8", "quadratic": 0.125}]}"#;
    live.assert_refuses(line, &[r#"node "p8" is lost"#, "cannot listen"]);
    assert_shared(&live.ask("{}"), 60.0, &[1, 2, 3, 4, 5]);
    assert_shared(&live.ask(line), 60.0, &[1, 2, 3, 4, 5, 8]);
}

#[test]
fn the_network_outlives_a_solve_with_no_answer() {
    for backend in ["processes", "sim"] {
        let scratch = Scratch::new();
        let file = plants(&scratch, no_keys);
        let mut live = Live::start(&scratch, &format!("{file} --on {backend} --method newton"));
        live.answer();
        assert_eq!(
            live.ask(r#"{"coupling": {"equals": 501}}"#)["status"],
            "infeasible"
        );
        let failed = live.ask(r#"{"set": {"p3": {"command": ["false"]}}}"#);
        assert!(failed["status"] == "failed" && failed["message"].to_string().contains("`false`"));
        let mended = live.ask(r#"{"set": {"p3": {"command": null}}, "coupling": {"equals": 30}}"#);
        assert_shared(&mended, 30.0, &[1, 2, 3, 4, 5]);
        live.finish().expect(0);
    }
}

/// `--verify` would judge each solve by the launcher's own idea of the problem. So this test keeps
/// its own copy of the problem, and applies each change to that.
#[test]
fn every_solve_of_a_random_sequence_equals_a_central_solve() {
    for (seed, method) in [(1, "qdpj"), (2, "newton")] {
        let scratch = Scratch::new();
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let mut nodes: Vec<Value> = (0..4).map(|name| random_node(name, &mut rng)).collect();
        let mut coupling = json!({"equals": [5, 9, 2]});
        write_topology(&scratch, &coupling, &nodes);
        let mut live = Live::start(
            &scratch,
            &format!("now.toml --method={method} --consensus tree"),
        );
        live.answer();
        for name in 4..29 {
            let (at, mut fresh) = (
                rng.random_range(0..nodes.len()),
                random_node(name, &mut rng),
            );
            let change = match rng.random_range(0..4) {
                0 if nodes.len() > 2 => json!({"leave": [nodes.remove(at)["name"]]}),
                0 | 1 => {
                    nodes.push(fresh.clone());
                    json!({"join": [fresh]})
                }
                2 => {
                    let key = ["linear", "quadratic", "upper", "a"][rng.random_range(0..4)];
                    nodes[at][key] = fresh[key].take();
                    json!({"set": {nodes[at]["name"].as_str().unwrap(): {key: nodes[at][key]}}})
                }
                _ => {
                    let lower = [(); 3].map(|()| rng.random_range(0.0..15.0));
                    coupling = json!({"lower": lower, "upper": [lower[0], lower[1] + 1.0, 99]});
                    json!({"coupling": coupling})
                }
            };
            let found = live.ask(&change);
            write_topology(&scratch, &coupling, &nodes);
            let central = "qdpj run now.toml --on sim --verify --iterations 1 --json";
            let expected = &scratch.run(central).json()["verification"];
            if expected["status"] == "infeasible" {
                assert_eq!(found["status"], "infeasible", "{change}");
            } else {
                assert_eq!(found["status"], "converged", "{change}");
                assert_near(
                    number(&found["objective"]),
                    number(&expected["objective"]),
                    1e-5,
                );
            }
        }
    }
}

fn random_node(name: usize, rng: &mut ChaCha8Rng) -> Value {
    let mut three = |range: std::ops::Range<f64>| [(); 3].map(|()| rng.random_range(range.clone()));
    json!({
        "name": format!("n{name}"),
        "a": [three(0.2..1.0), three(0.0..1.0), three(0.0..1.0)],
        "linear": three(1.0..9.0),
        "quadratic": three(-1.0..2.0).map(|curvature| curvature.max(0.0)),
        "lower": 0,
        "upper": three(1.0..6.0),
    })
}

fn write_topology(scratch: &Scratch, coupling: &Value, nodes: &[Value]) {
    let tables = nodes.iter().map(|node| ("[[node]]", node));
    let mut text = String::new();
    for (header, keys) in [("[coupling]", coupling)].into_iter().chain(tables) {
        text += &format!("{header}\n");
        for (key, value) in keys.as_object().unwrap() {
            text += &format!("{key} = {value}\n");
        }
    }
    scratch.write("now.toml", text);
}

#[test]
fn the_report_stacks_the_nodes_over_the_solves_and_marks_who_came_and_went() {
    let scratch = Scratch::new();
    let file = plants(&scratch, no_keys);
    let mut live = Live::start(&scratch, &format!("{file} --on sim"));
    CHANGES.iter().for_each(|change| live.tell(change));
    live.tell(json!({"join": [{"name": AWKWARD_NAMES[1], "lower": 0, "upper": 0}]}));
    live.finish().expect(0);
    std::fs::remove_file(scratch.path("run/report.html")).unwrap();
    scratch.run("qdpj report run").expect(0);

    let allocation = scratch.read("run/charts/allocation.csv");
    assert_eq!(
        column(&allocation, "required"),
        [60., 90., 90., 90., 90., 36., 36.]
    );
    let newcomer = column(&allocation, "p8");
    assert_eq!(newcomer[..3], [0.0; 3]);
    assert_near(newcomer[5], 16.0, 1e-5);
    assert_near(
        column(&scratch.read("run/charts/prices.csv"), "price")[0],
        4.0,
        1e-5,
    );
    let page = scratch.read("run/report.html");
    assert!(page.contains("solve 4: joined: p8; left: p1") && page.contains("solve 6: left: p4"));
    assert!(page.contains("&lt;script&gt;") && !page.contains("<script"));
}

#[test]
fn a_line_of_the_greatest_length_is_answered_within_a_gigabyte() {
    let scratch = Scratch::new();
    let file = plants(&scratch, no_keys);
    let line = |key: &str, item: &str| {
        let items = format!("{item},").repeat(16_000_000 / (item.len() + 1));
        format!(r#"{{"set": {{"p1": {{"{key}": [{items}{item}]}}}}}}"#) + "\n"
    };
    let lines = [line("linear", "1"), line("a", "[1]"), line("cones", "{}")];
    scratch.write("lines", lines.concat() + CHANGES[0]);
    let limited = format!("ulimit -d 1000000 && {QDPJ} live {file} --on sim --json <lines");
    let output = scratch
        .run(&format!("sh -c '{limited}'"))
        .expect(0)
        .output();
    let answers: Vec<Value> = output.lines().map(|line| line.parse().unwrap()).collect();
    assert!(answers[1..4].iter().all(|own| own["status"] == "refused"));
    assert_shared(&answers[4], 90.0, &[1, 2, 3, 4, 5]);
}

#[test]
fn solves_of_two_iterations_each_come_to_the_answer() {
    for method in ["qdpj", "newton"] {
        let scratch = Scratch::new();
        scratch.write(
            "pair.toml",
            "coupling.equals = [90]\n\
             [[node]]\nname = \"a\"\nquadratic = 0.1\nlinear = 20\nlower = 0\nupper = 100\n\
             [[node]]\nname = \"b\"\nquadratic = 0.2\nlinear = 23\nlower = 0\nupper = 100\n",
        );
        let options = format!("pair.toml --iterations 2 --consensus tree --method={method}");
        let mut live = Live::start(&scratch, &options);
        live.answer();
        let answers: Vec<_> = (0..60).map(|_| live.ask("{}")).collect();
        let last = &answers[59];
        // At a price of 27, the two plants make 70 and 20.
        assert_near(-number(&last["multipliers"][0]), 27.0, 1e-3);
        assert_near(number(&last["nodes"][0]["x"][0]), 70.0, 1e-3);
        let errors = live.running.errors();
        let notes = errors.matches("left this one to QDPJ-ADMM").count();
        assert_eq!(notes, usize::from(method == "newton"), "{errors}");
    }
}
