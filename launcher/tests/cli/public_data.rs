//! Public cases with reference answers, found through `QDPJ_TEST_DATA`.

use serde_json::{Map, Value, json};

use crate::support::*;

pub fn answers(folder: &str) -> Map<String, Value> {
    serde_json::from_str(&std::fs::read_to_string(data(&format!("{folder}/answers.json"))).unwrap())
        .unwrap()
}

#[test]
#[ignore = "needs QDPJ_TEST_DATA"]
fn case118_solves_on_54_processes() {
    let scratch = Scratch::new();
    scratch
        .run(&format!(
            "qdpj run {} --out run",
            data("matpower/case118.m")
        ))
        .expect(0)
        .saying(&["125947.88 $/h", "39.381 $/MWh", "4242 MW"]);
    let result = scratch.json("run/result.json");
    let pids: std::collections::HashSet<_> = result["nodes"]
        .as_array()
        .unwrap()
        .iter()
        .flat_map(|node| scratch.pids("run", node["name"].as_str().unwrap()))
        .collect();
    assert!(pids.len() == 54 && number(&result["iterations"]) <= 33.0);
}

#[test]
#[ignore = "needs QDPJ_TEST_DATA"]
fn every_case_gives_its_dispatch() {
    let scratch = Scratch::new();
    for (file, answer) in answers("matpower") {
        let result = scratch.solve(&format!(
            "{} --on sim --consensus tree --max-iterations 125",
            data(&format!("matpower/{file}"))
        ));
        assert_near(
            number(&result["objective"]),
            number(&answer["dispatch_cost"]),
            1e-5,
        );
        assert_near(
            number(&result["power"]["demand"]),
            number(&answer["demand_mw"]),
            1e-6,
        );
        assert_eq!(points(&result).len() as f64, number(&answer["generators"]));
        if answer["cost_kind"]
            .as_str()
            .is_some_and(|kind| !kind.contains("piecewise"))
        {
            assert_near(
                -number(&result["multipliers"][0]),
                number(&answer["dispatch_price"]),
                1e-4,
            );
        }
    }
}

#[test]
#[ignore = "needs QDPJ_TEST_DATA"]
fn every_case_gives_its_dc_optimal_power_flow() {
    let scratch = Scratch::new();
    for (file, answer) in answers("matpower") {
        let result = scratch.solve(&format!(
            "{} --model dc-opf --on sim --consensus tree --max-iterations 545",
            data(&format!("matpower/{file}"))
        ));
        assert_near(
            number(&result["objective"]),
            number(&answer["dcopf_cost"]),
            1e-5,
        );
        assert_eq!(
            result["power"]["binding_lines"].as_array().unwrap().len() as f64,
            number(&answer["binding_lines"]),
            "{file}"
        );
    }
}

#[test]
#[ignore = "needs QDPJ_TEST_DATA"]
fn small_grids_keep_their_angle_limits() {
    let (scratch, answers) = (Scratch::new(), answers("grids"));
    let options = |file: &str| {
        format!(
            "{} --model dc-opf --on sim --consensus tree",
            data(&format!("grids/{file}"))
        )
    };
    for name in [
        "case3_lmbd__sad",
        "case24_ieee_rts__sad",
        "case24_ieee_rts__api",
    ] {
        let file = format!("pglib_opf_{name}.m");
        let result = scratch.solve(&options(&file));
        assert_near(
            number(&result["objective"]),
            number(&answers[&file]["dcopf_cost"]),
            1e-5,
        );
    }
    let too_narrow = options("pglib_opf_case5_pjm__sad.m");
    scratch
        .run(&format!("qdpj run {too_narrow}"))
        .expect(3)
        .saying(&["infeasible", "angle limit"]);
    // Without its angle limits, this case is the same as the plain one.
    let ignoring = scratch.solve(&format!("{too_narrow} --ignore-angle-limits"));
    let plain = &self::answers("matpower")["pglib_opf_case5_pjm.m"];
    assert_near(
        number(&ignoring["objective"]),
        number(&plain["dcopf_cost"]),
        1e-5,
    );
}

#[test]
#[ignore = "needs QDPJ_TEST_DATA"]
fn every_graph_gives_its_facts() {
    let scratch = Scratch::new();
    for (file, answer) in answers("graphs") {
        let ended = scratch.run(&format!(
            "qdpj check --json {}",
            data(&format!("graphs/{file}"))
        ));
        let facts = ended
            .expect(if answer["strongly_connected"] == true {
                0
            } else {
                2
            })
            .json();
        assert!(
            ["nodes", "links", "strongly_connected", "diameter"]
                .iter()
                .all(|key| facts[key] == answer[key]),
            "{file}: {facts}"
        );
    }
}

/// The arrivals and energies of real charges, overlaid on one day of quarter hours.
#[test]
#[ignore = "needs QDPJ_TEST_DATA"]
fn a_fleet_of_200_cars_agrees_with_a_central_solve() {
    let scratch = Scratch::new();
    let tariff: Vec<f64> = (0..96)
        .map(|slot| 0.05 + 0.02 * (f64::from(slot) / 15.3).sin())
        .collect();
    let car = |(index, charge): (usize, csv::Result<csv::StringRecord>)| {
        let charge = charge.unwrap();
        let clock = |at: std::ops::Range<usize>| charge[2][at].parse::<usize>().unwrap();
        let (arrival, energy) = (
            4 * clock(11..13) + clock(14..16) / 15,
            charge[5].parse::<f64>().unwrap() / 1e3,
        );
        let upper: Vec<f64> = (0..96)
            .map(|slot| {
                if (slot + 96 - arrival) % 96 < 32 {
                    22.0
                } else {
                    0.0
                }
            })
            .collect();
        let need = format!("{{ matrix = 0.25, equals = {} }}", energy.min(150.0));
        format!(
            "[[node]]\n\
             name = \"car{index}\"\n\
             linear = {}\n\
             quadratic = 1e-4\n\
             lower = 0\n\
             upper = {}\n\
             constraints = {need}\n",
            json!(tariff),
            json!(upper)
        )
    };
    let cars: String = csv::Reader::from_path(data("ev/charging.csv"))
        .unwrap()
        .records()
        .step_by(9)
        .take(200)
        .enumerate()
        .map(car)
        .collect();
    scratch.write("fleet.toml", format!("coupling.upper = 400\n{cars}"));
    let result = scratch.solve("fleet.toml --on sim --consensus tree --verify");
    assert!(
        number(&result["verification"]["gap"]) < 1e-5
            && number(&result["violation"]) < 400.0 * 1e-6
    );
    assert!(
        points(&result).len() == 200
            && numbers(&result["multipliers"])
                .iter()
                .any(|&price| price > 1e-3),
        "the feeder binds"
    );
}

/// A thermal unit at its mean cost at full output, within its ramps.
fn thermal_unit(unit: &Value, hours: usize) -> String {
    let full = unit["piecewise_production"]
        .as_array()
        .unwrap()
        .last()
        .unwrap();
    let change = |hour: usize| {
        (0..hours)
            .map(|at| i32::from(at == hour) - i32::from(at + 1 == hour))
            .collect()
    };
    format!(
        "linear = {}\n\
         lower = 0\n\
         upper = {}\n\
         constraints = {{ matrix = {}, lower = -{}, upper = {} }}",
        number(&full["cost"]) / number(&full["mw"]),
        full["mw"],
        json!((1..hours).map(change).collect::<Vec<Vec<i32>>>()),
        unit["ramp_down_limit"],
        unit["ramp_up_limit"]
    )
}

#[test]
#[ignore = "needs QDPJ_TEST_DATA"]
fn a_day_ahead_dispatch_on_154_processes_agrees_with_a_central_solve() {
    let scratch = Scratch::new();
    let day: Value =
        serde_json::from_slice(&std::fs::read(data("uc/rts_gmlc_2020-07-06.json")).unwrap())
            .unwrap();
    let mut topology = format!("coupling.equals = {}\n", day["demand"]);
    for (name, unit) in day["thermal_generators"].as_object().unwrap() {
        topology += &format!(
            "[[node]]\nname = {name:?}\n{}\n",
            thermal_unit(unit, numbers(&day["demand"]).len())
        );
    }
    for (name, unit) in day["renewable_generators"].as_object().unwrap() {
        let (least, most) = (&unit["power_output_minimum"], &unit["power_output_maximum"]);
        topology += &format!("[[node]]\nname = {name:?}\nlower = {least}\nupper = {most}\n");
    }
    scratch.write("day.toml", topology);
    let result = scratch.solve("day.toml --consensus tree --verify --max-iterations 206");
    assert!(
        points(&result).len() == 154 && number(&result["verification"]["gap"]) < 1e-6,
        "{}",
        result["verification"]
    );
}
