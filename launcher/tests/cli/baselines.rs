//! What is measured of the paper's central baselines.

use crate::support::*;

/// Two nodes with the cost x²/2 share 10.
fn pair() -> Scratch {
    let scratch = Scratch::new();
    let nodes = ["a", "b"].map(|name| format!("[[node]]\nname = '{name}'\nquadratic = 1\n"));
    scratch.write(
        "pair.toml",
        format!("coupling.equals = [10]\n{}", nodes.concat()),
    );
    scratch
}

const CENTRAL: &str = "pair.toml --method central --rho 1";

/// The first iteration can be worked out by hand. Each node steps from the price −10 with the
/// weight τ + ρ = 4, to x = 2. Then λ = −6, and the row misses by 6 of 10. The slope of the
/// Lagrangian is 2 − 6, which is measured against the price of 6.
#[test]
fn the_residuals_are_those_of_the_point() {
    let scratch = pair();
    for method in ["central", "central-quantized --delta 1e-12"] {
        let options = "--rho 1 --tau 3 --iterations 200 --out run --overwrite";
        scratch.solve(&format!("pair.toml --method {method} {options}"));
        let trace = scratch.read("run/trace.csv");
        for (name, first) in [("primal_residual", 0.6), ("dual_residual", 4.0 / 6.0)] {
            let residuals = column(&trace, name);
            assert_near(residuals[0], first, 1e-9);
            assert!(residuals[199] < 1e-9, "{residuals:?}");
        }
    }
}

/// An iteration sends two doubles down and one up, each message with 14 bytes of framing.
#[test]
fn slow_links_to_the_coordinator_take_their_time() {
    let scratch = pair();
    for (links, seconds) in [
        ("--latency 100s", 200.0),
        ("--rate 8bit", 30.0 + 22.0),
        ("--rate 8bit --latency 100s", 252.0),
    ] {
        let result = scratch.solve(&format!(
            "{CENTRAL} --iterations 10 {links} --out run --overwrite"
        ));
        assert_near(
            number(&result["seconds"]["predicted"]),
            10.0 * seconds,
            0.01,
        );
        assert_near(
            column(&scratch.read("run/trace.csv"), "seconds")[4],
            5.0 * seconds,
            0.01,
        );
        assert_eq!(result["warnings"], serde_json::json!([]));
    }
    let payloads = column(&scratch.read("run/links.csv"), "payload_bytes");
    assert_eq!(payloads, [80.0, 80.0, 160.0, 160.0]);
    // The coordinator waits for the later of two answers, which is 23 s late on average.
    let jittery = scratch.solve(&format!(
        "{CENTRAL} --iterations 1000 --latency 100s --jitter 50s"
    ));
    assert_near(number(&jittery["seconds"]["predicted"]), 223e3, 0.03);
}

#[test]
fn a_baseline_that_diverges_fails() {
    pair()
        .run("qdpj run pair.toml --method central --rho 100 --tau 0.01 --iterations 5000")
        .expect(4)
        .saying(&["diverges"]);
}

#[test]
fn options_that_mean_nothing_to_a_baseline_get_a_warning() {
    let scratch = pair();
    for option in [
        "--on processes",
        "--on docker",
        "--graph ring",
        "--consensus dfqac",
        "--delta 0.1",
        "--tolerance 1e-3",
        "--timeout 5s",
        "--on-loss drop",
    ] {
        let line = format!("qdpj run {CENTRAL} --iterations 1 {option} --json");
        let warning = format!("it ignores {}\n", option.split_once(' ').unwrap().0);
        let result = scratch.run(&line).expect(0).saying(&[&warning]).json();
        assert_eq!(result["setup"]["backend"], "sim");
    }
    let link = "[[link]]\nfrom = 'a'\nto = 'b'\nlatency = '1s'";
    scratch.write("pair.toml", scratch.read("pair.toml") + link);
    let line = format!("qdpj run {CENTRAL} --iterations 1 --on sim");
    scratch
        .run(&line)
        .expect(0)
        .saying(&["it ignores [[link]]\n"]);
}
