//! Networks that stay up.

mod by_hand;
mod changes;
mod grids;
mod losses;
mod series;
mod stopping;

use std::fs::File;
use std::io::{BufRead, BufReader, Write};
use std::process::{ChildStdin, Stdio};

use serde_json::Value;

use crate::support::*;

/// A launcher that answers each line with a line of JSON.
pub struct Live {
    pub running: Running,
    input: ChildStdin,
    output: BufReader<File>,
}

impl Live {
    /// `qdpj live`, with its folder at `run`.
    pub fn start(scratch: &Scratch, arguments: &str) -> Self {
        Self::of(
            scratch,
            &format!("qdpj live {arguments} --out run --overwrite --json"),
        )
    }

    pub fn of(scratch: &Scratch, line: &str) -> Self {
        let mut running = scratch.start_with_input(line, Stdio::piped());
        Self {
            input: running.take_input(),
            output: BufReader::new(running.output_file()),
            running,
        }
    }

    pub fn tell(&mut self, line: impl ToString) {
        self.input
            .write_all((line.to_string() + "\n").as_bytes())
            .unwrap();
    }

    #[track_caller]
    pub fn answer(&mut self) -> Value {
        let mut line = String::new();
        wait_until("there is an answer", || {
            let has_ended = self.running.has_ended();
            self.output.read_line(&mut line).unwrap();
            assert!(
                !has_ended || line.ends_with('\n'),
                "{}",
                self.running.errors()
            );
            line.ends_with('\n')
        });
        serde_json::from_str(&line).unwrap()
    }

    #[track_caller]
    pub fn ask(&mut self, line: impl ToString) -> Value {
        self.tell(line);
        self.answer()
    }

    #[track_caller]
    pub fn assert_refuses(&mut self, line: &str, parts: &[&str]) {
        let answer = self.ask(line);
        let message = answer["message"].as_str().unwrap_or_default();
        let is_explained = parts.iter().all(|part| message.contains(part));
        assert!(
            answer["status"] == "refused" && is_explained,
            "{line}: {answer}"
        );
    }

    /// Ends the input, and waits for the launcher.
    pub fn finish(self) -> Ended {
        drop(self.input);
        self.running.finish()
    }
}

/// Five plants on a generated graph. Plant k has the cost x²/(2k), so that with the demand d and
/// no limit in the way, the price is d/Σk.
pub fn plants(scratch: &Scratch, keys: impl Fn(usize) -> String) -> &'static str {
    let plant = |k: usize| {
        let quadratic = 1.0 / k as f64;
        format!(
            "[[node]]\nname = 'p{k}'\nquadratic = {quadratic:?}\nupper = 100\n{}\n",
            keys(k)
        )
    };
    let nodes: String = (1..=5).map(plant).collect();
    scratch.write("plants.toml", format!("coupling.equals = [60]\n{nodes}"));
    "plants.toml"
}

pub fn no_keys(_: usize) -> String {
    String::new()
}

/// Checks a result of those plants, given the k of each that it should have.
#[track_caller]
pub fn assert_shared(result: &Value, demand: f64, plants: &[usize]) {
    assert_eq!(result["status"], "converged", "{result}");
    let price = demand / plants.iter().sum::<usize>() as f64;
    assert_near(-number(&result["multipliers"][0]), price, 1e-5);
    assert_eq!(points(result).len(), plants.len(), "{result}");
    for (node, &k) in result["nodes"].as_array().unwrap().iter().zip(plants) {
        assert_eq!(node["name"], format!("p{k}"));
        assert_near(number(&node["x"][0]), price * k as f64, 1e-5);
    }
}

/// Changes of every kind for those plants.
pub const CHANGES: [&str; 5] = [
    r#"{"coupling": {"equals": [90]}}"#,
    r#"{"set": {"p2": {"upper": [3]}}}"#,
    r#"{"join": [{"name": "p8", "quadratic": 0.125}], "leave": ["p1"]}"#,
    r#"{"set": {"p8": {"lower": 0}, "p2": {"upper": null}}}"#,
    r#"{"leave": ["p4"], "coupling": {"equals": 36}}"#,
];

/// Plays those changes, and compares each answer with that of a simulation.
pub fn assert_changes_give_the_same_bits(scratch: &Scratch, mut live: Live, options: &str) {
    scratch.write("changes", CHANGES.join("\n"));
    let simulate = format!("sh -c '{QDPJ} live plants.toml {options} --on sim --json <changes'");
    let expected = scratch.run(&simulate).expect(0).output();
    let expected: Vec<Value> = expected.lines().map(|line| line.parse().unwrap()).collect();
    assert_same_bits(&live.answer(), &expected[0]);
    for (index, change) in CHANGES.iter().enumerate() {
        assert_same_bits(&live.ask(change), &expected[index + 1]);
    }
    assert_shared(&expected[5], 36.0, &[2, 3, 5, 8]);
    live.finish().expect(0);
}
