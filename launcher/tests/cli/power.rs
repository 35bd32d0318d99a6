//! The limits of a MATPOWER case, through runs, sweeps and stored folders.

use crate::support::*;

/// A generator at 10 $/MWh feeds a load of 100 MW over one line, beside a generator at 30.
/// At its angle limit of 0.05 radians, the line carries 50 MW.
const CASE: &str = "function mpc = pair
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0; 2 1 100 0 0 0 1 1 0];
mpc.gen = [1 0 0 0 0 1 100 1 200 0; 2 0 0 0 0 1 100 1 200 0];
mpc.branch = [1 2 0 0.1 0 80 0 0 0 0 1 -30 9/pi];
mpc.gencost = [2 0 0 2 10 0; 2 0 0 2 30 0];
";
const AT_ANGLE_LIMIT: f64 = 50.0 * 10.0 + 50.0 * 30.0;
const AT_RATING: f64 = 80.0 * 10.0 + 20.0 * 30.0;
const DC_OPF: &str = "pair.m --model dc-opf --on sim";

fn with_case() -> Scratch {
    let scratch = Scratch::new();
    scratch.write("pair.m", CASE);
    scratch
}

/// Resumes the run in `run`, as if it had been killed before its result.
fn resume(scratch: &Scratch) -> Ended {
    std::fs::remove_file(scratch.path("run/result.json")).unwrap();
    scratch.run("qdpj resume run --json").expect(0)
}

#[test]
fn a_run_keeps_or_ignores_its_angle_limits_when_it_is_resumed_or_repeated() {
    for (option, cost, limit) in [
        ("", AT_ANGLE_LIMIT, "angle"),
        ("--ignore-angle-limits", AT_RATING, "rating"),
    ] {
        let scratch = with_case();
        let result = scratch.solve(&format!("{DC_OPF} {option} --out run"));
        assert_near(number(&result["objective"]), cost, 1e-5);
        assert_near(
            column(&scratch.read("run/lines.csv"), "price")[0],
            20.0,
            1e-4,
        );
        assert_eq!(result["power"]["binding_lines"][0]["limited_by"], limit);
        assert_same_bits(&resume(&scratch).json(), &result);
        assert_same_bits(&scratch.solve("run/topology.toml --on sim"), &result);
    }
}

#[test]
fn a_sweep_passes_the_option_on() {
    let scratch = with_case();
    scratch
        .run("qdpj sweep pair.m --model dispatch,dc-opf --on sim --ignore-angle-limits --out sweep")
        .expect(0);
    assert_near(
        number(&scratch.json("sweep/model=dc-opf.1/result.json")["objective"]),
        AT_RATING,
        1e-5,
    );
}

#[test]
fn a_run_that_was_stored_without_angle_limits_goes_on_without_them() {
    let scratch = with_case();
    let result = scratch.solve(&format!("{DC_OPF} --ignore-angle-limits --out run"));
    // Version 0.1.0 wrote neither key, and knew no second reference.
    scratch.edit("run/topology.toml", "ignore_angle_limits = true\n", "");
    scratch.edit("run/result.json", "\"limited_by\"", "\"unknown\"");
    scratch.edit("run/data/case.m", "2 1 100", "2 3 100");
    scratch.run("qdpj report run").expect(0);
    assert_same_bits(
        &resume(&scratch).saying(&["run the case anew"]).json(),
        &result,
    );
}

#[test]
fn such_a_run_is_not_taken_for_an_edited_one_when_it_is_overwritten() {
    let scratch = with_case();
    scratch.solve(&format!("{DC_OPF} --ignore-angle-limits --out run"));
    scratch.edit("run/topology.toml", "ignore_angle_limits = true\n", "");
    scratch
        .run("sh -c 'rm run/.qdpj-files && touch run/run.json'")
        .expect(0);
    scratch.solve(&format!("{DC_OPF} --out run --overwrite"));
    assert!(!scratch.path("run/topology.edited.toml").exists());
}

#[test]
fn a_dc_line_is_left_out_with_a_warning() {
    let scratch = Scratch::new();
    scratch.write(
        "pair.m",
        format!("{CASE}mpc.dcline = [1 2 1 0 0 0 0 1 1 0 30 0 0 0 0 0 0];"),
    );
    let ended = scratch.run(&format!("qdpj run {DC_OPF} --json")).expect(0);
    let result = ended.saying(&["warning: pair.m:8: the DC lines"]).json();
    assert_near(number(&result["objective"]), AT_ANGLE_LIMIT, 1e-5);
}
