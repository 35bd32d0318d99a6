//! A MATPOWER case whose generators or demand change.

use serde_json::{Value, json};

use super::Live;
use crate::support::*;

/// A chain of three buses, with generators at 10, 20 and 30 $/MWh, and 100 MW of load at the last.
/// The second line carries at most 80 MW. The first has no row, as 40 MW cannot fill its 50.
const CASE: &str = "function mpc = chain
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0; 2 1 0 0 0 0 1 1 0; 3 1 100 0 0 0 1 1 0];
mpc.gen = [1 0 0 0 0 1 100 1 40 0; 2 0 0 0 0 1 100 1 200 0; 3 0 0 0 0 1 100 1 200 0];
mpc.branch = [1 2 0 0.1 0 50 0 0 0 0 1 0 0; 2 3 0 0.1 0 80 0 0 0 0 1 0 0];
mpc.gencost = [2 0 0 2 10 0; 2 0 0 2 20 0; 2 0 0 2 30 0];
";

fn start(scratch: &Scratch, model: &str) -> Live {
    scratch.write("chain.m", CASE);
    let mut live = Live::start(scratch, &format!("chain.m --model {model} --on sim"));
    live.answer();
    live
}

#[track_caller]
fn assert_prices(result: &Value, expected: [f64; 3]) {
    for (bus, price) in expected.into_iter().enumerate() {
        assert_near(number(&result["power"]["buses"][bus]["price"]), price, 1e-4);
    }
}

#[test]
fn a_dispatch_keeps_its_price_as_the_demand_moves() {
    let scratch = Scratch::new();
    let mut live = start(&scratch, "dispatch");
    for (demand, price) in [(30.0, 10.0), (300.0, 30.0)] {
        let result = live.ask(json!({"coupling": {"equals": demand}}));
        assert_prices(&result, [price; 3]);
        assert_eq!(result["power"]["demand"], demand);
    }
    let result = live.ask(r#"{"join": [{"name": "wind", "lower": 0, "upper": 5}]}"#);
    assert_eq!(result["power"], Value::Null);
    assert_eq!(result["warnings"], json!([]));
}

#[test]
fn a_power_flow_keeps_its_bus_prices_and_lines_when_generators_change_or_leave() {
    let scratch = Scratch::new();
    let mut live = start(&scratch, "dc-opf");
    let dearer = live.ask(r#"{"set": {"gen2-bus2": {"linear": 25}}}"#);
    assert_prices(&dearer, [25.0, 25.0, 30.0]);
    let result = live.ask(r#"{"leave": ["gen1-bus1"]}"#);
    assert_eq!(result["power"]["generator_buses"], json!([2, 3]));
    let line = &result["power"]["binding_lines"][0];
    assert_eq!(line["branch"], 2);
    assert_near(number(&line["flow"]), 80.0, 1e-4);
    assert_near(number(&line["price"]), 5.0, 1e-4);
    assert_eq!(result["warnings"], json!([]));
    live.finish().expect(0);
    assert_near(
        column(&scratch.read("run/prices.csv"), "price")[1],
        25.0,
        1e-4,
    );

    let mut resumed = Live::of(&scratch, "qdpj resume run --json");
    assert_eq!(resumed.answer()["power"], result["power"]);
}

#[test]
fn a_line_that_has_no_row_is_not_overloaded_in_silence() {
    let scratch = Scratch::new();
    let mut live = start(&scratch, "dc-opf");
    let larger = live.ask(r#"{"set": {"gen1-bus1": {"upper": 70}}}"#);
    let overload = "overloads line 1 (70.0 MW of 50.0)";
    assert!(larger["warnings"][0].as_str().unwrap().contains(overload));
    let restored = live.ask(r#"{"set": {"gen1-bus1": {"upper": 40}}}"#);
    assert_eq!(restored["warnings"], json!([]));

    // Neither a newcomer nor a new demand has a bus.
    let unknown = "flows are not known";
    for change in [
        r#"{"join": [{"name": "wind", "a": [[1], [0]], "lower": 0, "upper": 5}]}"#,
        r#"{"leave": ["wind"], "coupling": {"lower": [90, null], "upper": [90, null]}}"#,
    ] {
        let result = live.ask(change);
        assert_eq!(result["power"], Value::Null);
        assert!(result["warnings"][0].as_str().unwrap().contains(unknown));
    }
    live.finish().expect(0).saying(&[overload, unknown]);
}
