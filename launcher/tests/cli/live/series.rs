//! Live networks that a table drives.

use rustix::process::Signal;

use super::*;

/// The cost ½qx² + lx and the range of each plant of a small system, as (q, l, lower, upper).
const FLEET: [(f64, f64, f64, f64); 4] = [
    (0.004, 9.0, 900.0, 2400.0),
    (0.012, 24.0, 300.0, 2000.0),
    (0.020, 38.0, 0.0, 1500.0),
    (0.090, 61.0, 0.0, 800.0),
];

/// The price at which all plants that are not at a limit have the same incremental cost, and their
/// outputs. The supply rises with the price, so bisection finds it.
fn equal_incremental_cost(demand: f64) -> (f64, [f64; 4]) {
    let outputs =
        |price: f64| FLEET.map(|(q, l, lower, upper)| ((price - l) / q).clamp(lower, upper));
    let (mut low, mut high) = (0.0, 200.0);
    for _ in 0..60 {
        let price = (low + high) / 2.0;
        match outputs(price).iter().sum::<f64>() < demand {
            true => low = price,
            false => high = price,
        }
    }
    (low, outputs(low))
}

fn results(output: &str) -> Vec<Value> {
    output.lines().map(|line| line.parse().unwrap()).collect()
}

#[test]
fn a_table_in_the_layout_of_entso_e_drives_a_dispatch_on_real_processes() {
    let scratch = Scratch::new();
    let mut topology = String::from("coupling.equals = [4000]\n");
    for (index, (q, l, lower, upper)) in FLEET.iter().enumerate() {
        topology += &format!(
            "[[node]]\nname = 'g{index}'\nquadratic = {q}\nlinear = {l}\nlower = {lower}\n\
             upper = {upper}\n"
        );
    }
    scratch.write("fleet.toml", topology);
    // The clocks go forward, so the third hour is empty. Each plant sets the price at some time.
    let loads = [2500, 3100, 0, 3900, 4700, 5600, 6300, 5200];
    let mut table = String::from(
        "\"Time (CET/CEST)\",\"Day-ahead Total Load Forecast [MW] - BZN|AT\",\
         \"Actual Total Load [MW] - BZN|AT\"\r\n",
    );
    let time = |hour: usize| format!("29.03.2026 {hour:02}:00 - 29.03.2026 {:02}:00", hour + 1);
    for (hour, load) in loads.into_iter().enumerate() {
        table += &match load {
            0 => format!("\"{}\",\"\",\"\"\r\n", time(hour)),
            _ => format!("\"{}\",\"{}\",\"{load}\"\r\n", time(hour), load + 130),
        };
    }
    scratch.write("load.csv", table);

    let command = "qdpj live fleet.toml --series load.csv --on processes --out run --json";
    let columns = [
        "Day-ahead Total Load Forecast",
        "Actual Total Load",
        "--column",
    ];
    scratch.run(command).expect(2).saying(&columns);
    let command = format!("{command} --column 'Actual Total Load'");
    scratch.run(&command).expect(2).saying(&["load.csv:4"]);
    assert!(!scratch.path("run").exists());
    let played = scratch.run(&format!("{command} --skip-gaps")).expect(0);
    let played = played.saying(&["column 3 (\"Actual Total Load [MW]", "no solve for line 4"]);

    let results = results(&played.output());
    assert_eq!(results.len(), loads.len());
    let hours = (0..loads.len()).filter(|&hour| loads[hour] > 0);
    for (result, hour) in results[1..].iter().zip(hours) {
        assert_eq!(result["status"], "converged");
        assert_eq!(result["series"]["line"], hour + 2);
        assert_eq!(result["series"]["time"], time(hour));
        let (price, outputs) = equal_incremental_cost(f64::from(loads[hour]));
        assert_near(-number(&result["multipliers"][0]), price, 1e-4);
        for (found, output) in points(result).iter().zip(outputs) {
            assert!(
                (found[0] - output).abs() < 0.05,
                "{hour}: {found:?} {output}"
            );
        }
    }
    assert_eq!(scratch.pids("run", "g3").len(), 1);
}

#[test]
fn a_series_plays_its_rows_and_a_wrong_one_starts_nothing() {
    let scratch = Scratch::new();
    let file = plants(&scratch, no_keys);
    scratch.write(
        "day.csv",
        "time,demand\r\n08:00,30\r\n08:15,45\r\n08:30,75\r\n",
    );
    let mut live = Live::start(&scratch, &format!("{file} --series day.csv"));
    for demand in [60.0, 30.0, 45.0, 75.0] {
        assert_shared(&live.answer(), demand, &[1, 2, 3, 4, 5]);
    }
    live.running.finish().expect(0);

    let plain = scratch.run(&format!("qdpj live {file} --series day.csv --on sim"));
    let (last, place) = ("solve 4: converged; 5 nodes", "from line 4 (\"08:30\")");
    plain.expect(0).saying(&["5 nodes converged", last, place]);
    scratch.write("wide.csv", "1,2,3\n4,5,6\n");
    let refused = scratch.run(&format!("qdpj live {file} --series wide.csv --out wide"));
    refused.expect(2).saying(&["wide.csv"]);
    assert!(!scratch.path("wide").exists());
    let lone = scratch.run(&format!("qdpj live {file} --bound upper"));
    lone.expect(2).saying(&["--series"]);
}

#[test]
fn a_resumed_series_remembers_its_lines_and_which_bound_it_sets() {
    let scratch = Scratch::new();
    let file = plants(&scratch, no_keys);
    scratch.edit(file, "coupling.equals", "coupling.lower");
    let table =
        "time,zone,x,mw\n1:00,a,1,30\n1:00,b,1,99\n2:00,a,1,45\n3:00,a,1,75\n4:00,a,1,-15\n";
    scratch.write("day.csv", table);
    let options = "--series day.csv --where zone=a --column-number 4 --bound lower";
    let slow = "--consensus tree --latency 5ms";
    let mut live = Live::start(&scratch, &format!("{file} {options} {slow}"));
    live.answer();
    live.running.signal(Signal::KILL);
    live.running.finish();
    let resumed = scratch.run("qdpj resume run --json --on sim").expect(0);
    let results = results(&resumed.output());
    let [.., binding, slack] = &results[..] else {
        panic!("{results:?}");
    };
    assert_shared(binding, 75.0, &[1, 2, 3, 4, 5]);
    // The plants make nothing unless they must, whereas an equality would drive them below zero.
    assert!(
        points(slack).concat().iter().all(|x| x.abs() < 1e-4),
        "{slack}"
    );
    assert_eq!(slack["series"]["line"], 6);
}

#[test]
fn a_step_that_cannot_be_stored_ends_the_series_and_is_not_skipped() {
    let scratch = Scratch::new();
    let file = plants(&scratch, no_keys);
    let demands = [60.0, 30.0, 45.0, 75.0, 15.0, 90.0, 20.0, 50.0];
    let table = demands[1..].iter().map(|demand| format!("{demand}\n"));
    scratch.write("day.csv", table.collect::<String>());
    let options = "--series day.csv --consensus tree --latency 10ms";
    let mut live = Live::start(&scratch, &format!("{file} {options}"));
    live.answer();
    // While this is in the way, live.bin cannot be replaced, as on a full disk.
    let obstacle = scratch.path("run/live.bin.qdpj-partial");
    wait_until("it is in the way", || {
        std::fs::create_dir(&obstacle).is_ok()
    });
    let ended = live.running.finish().expect(4);
    let ended = ended.saying(&["of the series", "live.bin", "qdpj resume run"]);
    assert!(!ended.output().contains("refused"));

    std::fs::remove_dir(obstacle).unwrap();
    scratch.run("qdpj resume run --on sim").expect(0);
    let mut solves = results(&scratch.read("run/solves.jsonl"));
    solves.dedup_by_key(|result| result["solve"].clone());
    assert_eq!(solves.len(), demands.len());
    for (result, demand) in solves.iter().zip(demands) {
        assert_shared(result, demand, &[1, 2, 3, 4, 5]);
    }
}
