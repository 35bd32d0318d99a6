//! The seconds that reports show.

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

    // Without the key, a run is one whose trace has the simulator's own time.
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
