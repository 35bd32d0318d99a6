//! Costs that another program computes.

use crate::support::*;

/// Answers the steps of ½(x − 4)², in the shell and awk that every system has.
const PARABOLA: &str = r#"while read -r line; do
  echo "$line" | tr -c '0-9.e+\n-' ' ' | awk '{
    for (i = 1; i <= NF; i++) if ($i ~ /[0-9]/) v[n++] = $i
    x = (4 + v[1] * v[0]) / (1 + v[1])
    printf "{\"x\": [%.17g], \"value\": %.17g}\n", x, (x - 4) ^ 2 / 2 }'
done"#;

fn with_program(program: &str, keys: &str) -> Scratch {
    let scratch = Scratch::new();
    scratch.write("problem/cost.sh", program);
    scratch.write(
        "problem/own.toml",
        format!(
            "coupling.equals = [10]\n\
             [[node]]\n\
             name = \"plain\"\n\
             quadratic = 1\n\
             [[node]]\n\
             name = \"mine\"\n\
             command = [\"sh\", \"cost.sh\"]\n\
             {keys}"
        ),
    );
    scratch
}

#[test]
fn a_programs_cost_is_added_to_the_nodes_other_terms() {
    // The other node's marginal cost is 10 − x, and the program's is x − 4.
    for (keys, expected) in [
        ("", 7.0),
        ("linear = 2\nconstant = 1", 6.0),
        ("upper = 5\nl1 = 1", 5.0),
    ] {
        for method in ["qdpj", "newton"] {
            let result = with_program(PARABOLA, keys).solve(&format!(
                "problem/own.toml --consensus tree --tolerance 1e-5 --method={method}"
            ));
            assert_near(points(&result)[1][0], expected, 1e-4);
            assert!(result["handed_over_at"].is_null());
        }
    }
}

#[test]
fn a_slow_step_outlasts_the_timeout_and_makes_its_node_the_straggler() {
    let scratch = with_program(&format!("sleep 7\n{PARABOLA}"), "");
    let result = scratch.solve("problem/own.toml --timeout 1500ms --consensus tree --out run");
    assert_near(number(&result["objective"]), 9.0, 1e-6);
    assert!(number(&result["nodes"][1]["local_step_seconds"]) >= 7.0 && result["recoveries"] == 0);
    assert!(number(&result["nodes"][1]["stalled_seconds"]) < 3.5);
    let page = scratch.read("run/report.html");
    assert!(page.contains("The straggler is mine: it computed"));
}

#[test]
fn a_program_that_fails_ends_the_run_with_its_own_error() {
    let failures = [
        (
            "read line; echo 'no licence found' >&2; exit 3",
            &["ended (exit status: 3)", "no licence found"][..],
        ),
        (
            "read line; echo 'Welcome!'; cat",
            &["answered \"Welcome!\""],
        ),
        (
            "read line; echo '{\"x\": [NaN], \"value\": 0}'; cat",
            &["NaN", "finite numbers"],
        ),
        (
            "read line; echo '{\"x\": [1, 2], \"value\": 0}'; cat",
            &["1 finite numbers"],
        ),
        (
            "read line; echo '{\"error\": \"the model is empty\"}'; cat",
            &["reports: the model is empty"],
        ),
        ("exec sleep 100", &["gave no answer within 2s"]),
    ];
    for (program, reason) in failures {
        for backend in ["processes", "sim"] {
            with_program(program, "command_timeout = \"2s\"")
                .run(&format!("qdpj run problem/own.toml --on {backend}"))
                .expect(4)
                .saying(&["node \"mine\""])
                .saying(reason);
        }
    }
}

#[test]
fn check_and_export_never_run_a_program_and_a_bundle_takes_it_along() {
    let scratch = with_program("touch ran", "");
    scratch.run("qdpj check problem/own.toml").expect(0);
    scratch
        .run("qdpj export bundles problem/own.toml --out b")
        .expect(0);
    assert!(
        !scratch.path("problem/ran").exists()
            && scratch.path("b/mine/program/cost.sh").exists()
            && !scratch.path("b/plain/program").exists()
    );
}

#[test]
#[ignore = "needs Python with cvxpy"]
fn the_cvxpy_example_agrees_with_the_same_cost_in_terms() {
    let scratch = Scratch::new();
    scratch.run("qdpj example python-cost").expect(0);
    let found = scratch.solve("python-cost.toml");
    let battery = "quadratic = 0.1\n\
                   l1 = 0.5\n\
                   lower = -35\n\
                   upper = 35\n\
                   constraints = { matrix = [[1,0,0,0], [1,1,0,0], [1,1,1,0], [1,1,1,1]], lower \
                   = [-30,-30,-30,0], upper = [30,30,30,0] } #";
    scratch.edit("python-cost.toml", "command = ", battery);
    assert_near(
        number(&found["objective"]),
        number(&scratch.solve("python-cost.toml --verify")["verification"]["objective"]),
        1e-6,
    );
}
