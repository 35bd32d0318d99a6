//! The seconds that reports show.

use std::time::Duration;

use rustix::process::Signal;

use crate::faults::slow_problem;
use crate::live::{Live, no_keys, plants};
use crate::support::*;

/// The seconds of a curve's last point, in a chart's table.
fn last_seconds(table: &str, series: &str) -> f64 {
    let mut rows = table.lines().filter(|row| row.starts_with(series));
    let last = rows.next_back().unwrap();
    last.split(',').nth(1).unwrap().parse().unwrap()
}

/// The links are so slow that the nodes' own steps do not count, and each round takes one latency.
#[test]
fn under_sim_all_seconds_but_the_simulators_own_are_those_of_the_modelled_links() {
    let scratch = Scratch::new();
    let sweep = format!(
        "qdpj sweep {} --on sim --latency 100s,1000s --iterations 5 --verify --out sweep",
        example("three-nodes")
    );
    let printed = scratch.run(&sweep).expect(0).output();
    let header = printed.lines().next().unwrap();
    assert!(header.contains("predicted  simulating") && !header.contains("solve"));
    let errors = scratch.read("sweep/charts/error-seconds.csv");
    for latency in [100.0, 1000.0] {
        let label = format!("latency={latency}s");
        let read = |name: &str| scratch.read(&format!("sweep/{label}.1/{name}"));
        let trace = read("trace.csv");
        let expected = latency * column(&trace, "rounds")[4];
        for found in [
            column(&trace, "seconds")[4],
            last_seconds(&errors, &label),
            last_seconds(&read("charts/residuals-seconds.csv"), "primal"),
            column(&read("charts/time.csv"), "waiting")[2],
        ] {
            assert_near(found, expected, 0.01);
        }
    }

    // A result without the key `clock` is read as one whose trace has the simulator's own time.
    let earlier = "sweep/latency=100s.1";
    let result = format!("{earlier}/result.json");
    scratch.edit(&result, "\"clock\": \"predicted\",", "");
    scratch.run(&sweep).expect(0);
    scratch.run(&format!("qdpj report {earlier}")).expect(0);
    let errors = scratch.read("sweep/charts/error-seconds.csv");
    assert!(errors.contains("latency=1000s") && !errors.contains("latency=100s"));
    for folder in ["sweep", earlier] {
        let page = scratch.read(&format!("{folder}/report.html"));
        assert!(page.contains("nothing is drawn against seconds"));
        assert!(!page.contains("Residuals against seconds"));
    }
}

/// The value that a page gives under this name.
fn figure(page: &str, name: &str) -> String {
    let (_, rest) = page.split_once(&format!("<dt>{name}</dt><dd>")).unwrap();
    rest.split_once('<').unwrap().0.into()
}

#[test]
fn a_live_report_counts_each_solve_once_and_only_the_time_that_it_was_solving() {
    let scratch = Scratch::new();
    let file = plants(&scratch, no_keys);
    let mut live = Live::start(&scratch, &format!("{file} --on sim"));
    let answer = live.answer();
    live.finish().expect(0);
    let attempts = [
        (1, "converged", 1.0),
        (2, "interrupted", 20.0),
        (2, "converged", 2.0),
        (2, "converged", 2.0),
        (3, "converged", 4.0),
        (3, "failed", 40.0),
    ];
    let lines = attempts.map(|(solve, status, seconds)| {
        let mut line = answer.clone();
        (line["solve"], line["status"]) = (solve.into(), status.into());
        line["seconds"] = serde_json::json!({"solve": seconds, "total": 100});
        format!("{line}\n")
    });
    scratch.write("run/solves.jsonl", lines.concat());
    scratch.run("qdpj report run").expect(0);
    let page = scratch.read("run/report.html");
    let rounds = 3.0 * number(&answer["rounds"]);
    assert_eq!(
        ["solves", "with an answer", "time solving", "rounds"].map(|name| figure(&page, name)),
        ["3", "3", "7 s", &rounds.to_string()]
    );
    assert_eq!(figure(&page, "status"), "failed");
    let drawn = column(&scratch.read("run/charts/rounds.csv"), "solve");
    assert_eq!(drawn, [1.0, 2.0, 3.0]);
}

#[test]
fn a_resumed_live_network_on_modelled_links_reports_their_time_once() {
    let scratch = Scratch::new();
    let file = plants(&scratch, no_keys);
    let options = "--on sim --latency 100s --iterations 1";
    let mut live = Live::start(&scratch, &format!("{file} {options}"));
    let rounds = number(&live.answer()["rounds"]);
    live.finish().expect(0);
    scratch.run("qdpj resume run").expect(0);
    assert_eq!(scratch.read("run/solves.jsonl").lines().count(), 2);
    let time = figure(&scratch.read("run/report.html"), "time solving");
    let seconds = time.strip_suffix(" s on the modelled links").unwrap();
    assert_near(seconds.parse().unwrap(), 100.0 * rounds, 0.01);
}

#[test]
fn the_straggler_is_the_node_that_was_frozen() {
    let scratch = Scratch::new();
    let run = scratch.start(&format!("qdpj run {}", slow_problem()));
    scratch.await_checkpoint("run/nodes/bus3");
    let pid = scratch.await_life("run", "bus3", 1);
    send(pid, Signal::STOP);
    std::thread::sleep(Duration::from_secs(2));
    send(pid, Signal::CONT);
    let result = run.finish().expect(0).json();
    let frozen = &result["nodes"][2];
    // The signal may happen to come during a local step or a checkpoint, and the pause is then
    // counted there.
    let own = [
        "stalled_seconds",
        "local_step_seconds",
        "checkpoint_seconds",
    ];
    assert!(own.iter().any(|key| number(&frozen[key]) > 1.9), "{frozen}");
    let page = scratch.read("run/report.html");
    assert!(page.contains("The straggler is bus3: "), "{result}");
}

#[test]
fn nodes_that_wait_for_slow_links_have_no_straggler() {
    let scratch = Scratch::new();
    let file = example("three-nodes");
    scratch.solve(&format!("{file} --on sim --latency 1s --out run"));
    let page = scratch.read("run/report.html");
    assert!(page.contains("No node computed") && !page.contains("straggler"));
}
