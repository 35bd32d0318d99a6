//! `--method newton`.

use rustix::process::Signal;

use crate::support::*;

fn storage(options: &str) -> String {
    format!("{} --method newton {options}", example("storage"))
}

/// The expected optimum was computed with HiGHS.
#[test]
fn every_protocol_graph_and_backend_gives_the_same_bits() {
    let scratch = Scratch::new();
    let expected = scratch.solve(&storage("--on sim --consensus tree"));
    assert_near(number(&expected["objective"]), 54447.775, 1e-6);
    assert!(number(&expected["agreements"]) <= 45.0 && expected["setup"]["method"] == "newton");
    for options in [
        "",
        "--consensus tree --graph ring --discover",
        "--on sim --consensus dfqac-plain --graph complete",
    ] {
        let result = scratch.solve(&storage(options));
        assert_same_bits(&result, &expected);
        assert_eq!(result["agreements"], expected["agreements"]);
    }
}

#[test]
fn a_killed_node_and_an_interrupted_launcher_change_no_bit() {
    let scratch = Scratch::new();
    let slow = storage("--consensus tree --latency 40ms --checkpoint-interval 20ms --out run");
    let run = scratch.start(&format!("qdpj run {slow}"));
    scratch.await_checkpoint("run/nodes/battery");
    send(scratch.await_life("run", "battery", 1), Signal::KILL);
    wait_until("it has recovered", || {
        scratch
            .read("run/logs/battery.log")
            .contains("going on from a checkpoint")
    });
    run.signal(Signal::INT);
    run.finish().expect(130);
    let result = scratch.run("qdpj resume run --json").expect(0).json();
    let expected = scratch.solve(&storage("--on sim"));
    assert_same_bits(&result, &expected);
    assert_eq!(result["agreements"], expected["agreements"]);
}

#[test]
fn the_file_may_choose_it_and_the_option_overrules_the_file() {
    let scratch = Scratch::new();
    let nodes = "node = [{ name = 'a', quadratic = 1 }, { name = 'b', quadratic = 3 }]";
    scratch.write(
        "p.toml",
        format!("solver.method = 'newton'\ncoupling.equals = [4]\n{nodes}"),
    );
    for (option, method) in [("", "newton"), ("--method=qdpj", "qdpj")] {
        let result = scratch.solve(&format!("p.toml --on sim {option}"));
        assert_near(number(&result["objective"]), 6.0, 1e-6);
        assert_eq!(result["setup"]["method"], method);
        assert!(number(&result["agreements"]) > number(&result["iterations"]));
    }
    scratch.run("qdpj export bundles p.toml --out b").expect(0);
    assert!(
        scratch
            .read("b/a/node.toml")
            .contains("method = \"newton\"")
    );
    for options in ["--rho 1", "--method newton --delta 0.1"] {
        let refused = scratch.run(&format!("qdpj run p.toml {options}")).expect(2);
        refused.saying(&["must be auto under the method newton"]);
    }
}

#[test]
fn a_hand_over_is_told() {
    let scratch = Scratch::new();
    let nodes = "node = [{ name = 'a', upper = 1 }, { name = 'b', upper = 1, linear = 1 }]";
    scratch.write("p.toml", format!("coupling.equals = [4]\n{nodes}"));
    scratch
        .run("qdpj run p.toml --method newton --out run")
        .expect(3)
        .saying(&["infeasible", "handed the solve to QDPJ-ADMM"]);
    let result = scratch.json("run/result.json");
    assert!(number(&result["handed_over_at"]) < number(&result["iterations"]));
    assert!(scratch.read("run/charts/tuning.csv").contains("τ, then ρ"));
    assert!(
        scratch
            .read("run/logs/a.log")
            .contains("QDPJ-ADMM takes over")
    );
}

#[test]
fn a_sweep_compares_the_methods_by_their_agreements() {
    let scratch = Scratch::new();
    let sweep = format!(
        "qdpj sweep {} --method qdpj,newton --on sim --out s",
        example("storage")
    );
    scratch
        .run(&sweep)
        .expect(0)
        .saying(&["method=newton", "agreements"]);
    let agreements = column(&scratch.read("s/sweep.csv"), "agreements");
    assert!(agreements[0] > 2.0 * agreements[1], "{agreements:?}");
    assert!(scratch.read("s/report.html").contains("agreements"));
}

#[test]
fn only_a_long_default_run_names_quicker_options() {
    let scratch = Scratch::new();
    for (options, advice) in [
        ("--latency 1s", Some("--method newton --consensus tree\n")),
        ("--latency 1s --consensus tree", Some("--method newton\n")),
        ("--latency 1s --method newton", None),
        ("", None),
    ] {
        let run = format!("qdpj run {} --on sim {options}", example("storage"));
        let summary = scratch.run(&run).expect(0).output();
        let line = summary
            .split_inclusive('\n')
            .find_map(|line| line.strip_prefix("likely quicker"));
        assert_eq!(line.map(str::trim_start), advice, "{options}");
    }
}

#[test]
#[ignore = "needs QDPJ_TEST_DATA"]
fn congested_grids_take_few_agreements() {
    let scratch = Scratch::new();
    let mut logarithms = Vec::new();
    for (file, answer) in crate::public_data::answers("grids") {
        if file.contains("sad") {
            continue;
        }
        let case = data(&format!("grids/{file}"));
        let result = scratch.solve(&format!(
            "{case} --model dc-opf --method newton --on sim --consensus tree"
        ));
        assert_near(
            number(&result["objective"]),
            number(&answer["dcopf_cost"]),
            1e-5,
        );
        assert!(result["handed_over_at"].is_null(), "{file}");
        logarithms.push(number(&result["agreements"]).ln());
    }
    let mean = (logarithms.iter().sum::<f64>() / logarithms.len() as f64).exp();
    assert!(logarithms.len() == 9 && mean < 70.0, "{mean}");
}
