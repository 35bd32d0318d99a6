//! A run without an answer shows nothing that could pass for one.

use crate::keeping::case_line;
use crate::support::*;

/// Writes a problem whose cost program answers `steps` local steps with x = 4, and then fails.
fn failing_after(steps: usize) -> Scratch {
    let scratch = Scratch::new();
    let answer = "read -r line; echo '{\"x\": [4], \"value\": 0}'\n";
    scratch.write("cost.sh", answer.repeat(steps) + "exit 3");
    let nodes = "node = [{ name = \"plain\", quadratic = 1 }, { name = \"mine\", command = \
                 [\"sh\", \"cost.sh\"] }]";
    scratch.write("own.toml", format!("coupling.equals = [10]\n{nodes}"));
    scratch
}

#[track_caller]
fn assert_shows_no_answer(scratch: &Scratch, summary: &str) {
    assert!(summary.contains("It has no answer."), "{summary}");
    let report = scratch.read("run/report.html");
    for figure in ["allocation", "objective", "multipliers", "price"] {
        assert!(
            !summary.contains(figure) && !report.contains(figure),
            "{figure} in {summary}"
        );
    }
    assert_eq!(scratch.read("run/solution.csv"), "node,variable,x\n");
    assert!(
        !scratch.path("run/charts/allocation.csv").exists()
            && !scratch.path("run/prices.csv").exists()
    );
}

#[test]
fn a_run_that_fails_before_its_first_iteration_has_no_point() {
    for problem in [
        "own.toml".into(),
        format!("{} --delta 1e-30", example("ieee14")),
    ] {
        for backend in ["sim", "processes"] {
            let scratch = failing_after(0);
            let ended = scratch
                .run(&format!("qdpj run {problem} --on {backend} --out run"))
                .expect(4);
            assert_shows_no_answer(&scratch, &ended.output());
            let result = scratch.json("run/result.json");
            assert!(
                points(&result).iter().all(Vec::is_empty)
                    && numbers(&result["multipliers"]).is_empty()
            );
            assert!(result["objective"].is_null() && result["nodes"][0]["objective"].is_null());
        }
    }
}

#[test]
fn a_run_that_fails_later_keeps_its_last_iterate_in_result_json_alone() {
    let scratch = failing_after(10);
    let ended = scratch
        .run("qdpj run own.toml --on sim --iterations 50 --out run")
        .expect(4);
    assert_shows_no_answer(&scratch, &ended.output());
    let result = scratch.json("run/result.json");
    assert!(
        number(&result["iterations"]) > 0.0 && points(&result)[0].len() == 1,
        "{result}"
    );
}

#[test]
fn a_failed_resumption_leaves_no_earlier_point_on_show() {
    let scratch = Scratch::new();
    scratch.run(&case_line(&scratch, "--on sim")).expect(0);
    assert!(scratch.path("run/prices.csv").exists());
    std::fs::remove_file(scratch.path("run/result.json")).unwrap();
    scratch.edit("run/topology.toml", "delta = \"auto\"", "delta = 1e-30");
    assert_shows_no_answer(&scratch, &scratch.run("qdpj resume run").expect(4).output());
}

#[test]
fn a_point_that_is_no_solution_is_called_so() {
    let scratch = Scratch::new();
    let line = format!("qdpj run {} --on sim", example("three-nodes"));
    scratch
        .run(&format!("{line} --max-iterations 3 --out run"))
        .expect(3)
        .saying(&["which is no solution"]);
    assert!(
        scratch
            .read("run/report.html")
            .contains("which is no solution")
    );
    assert!(
        scratch
            .run(&line)
            .expect(0)
            .output()
            .contains("\nallocation\n")
    );
}
