//! Standard output that cannot be written, or is not read.

use std::io::Read;

use rustix::process::Signal;

use crate::live::{Live, assert_shared, no_keys, plants};
use crate::support::*;

/// A command line on which the shell redirects the program's streams.
fn redirected(arguments: &str) -> String {
    format!("sh -c 'exec {QDPJ} {arguments}'")
}

#[test]
fn every_command_fails_if_its_output_cannot_be_written() {
    let scratch = Scratch::new();
    let file = plants(&scratch, no_keys);
    for arguments in [
        &format!("run {file} --on sim --out run"),
        &format!("check {file}"),
        &format!("sweep {file} --on sim"),
        &format!("export dot {file}"),
        "resume run --json",
        "report run",
        "example",
        "completions bash",
        "--version",
    ] {
        scratch
            .run(&redirected(&format!("{arguments} >/dev/full")))
            .expect(4)
            .saying(&["cannot write to standard output"]);
    }
    assert_shared(&scratch.json("run/result.json"), 60.0, &[1, 2, 3, 4, 5]);
    scratch.run(&redirected("example 1</dev/null")).expect(4);
}

#[test]
fn a_live_network_stops_at_the_answer_that_it_cannot_print_and_resumes_there() {
    let scratch = Scratch::new();
    let file = plants(&scratch, no_keys);
    scratch.write("demands.csv", "30\n45\n");
    let line = format!("live {file} --series demands.csv --on sim --out run --json >/dev/full");
    scratch
        .run(&redirected(&line))
        .expect(4)
        .saying(&["cannot write to standard output", "qdpj resume run"]);
    let mut live = Live::of(&scratch, "qdpj resume run --json");
    for demand in [60.0, 30.0, 45.0] {
        assert_shared(&live.answer(), demand, &[1, 2, 3, 4, 5]);
    }
    live.finish().expect(0);
}

/// Starts a command that prints more than a pipe holds, and gives the pipe's other end.
fn start_into_pipe(scratch: &Scratch, command: &str) -> (Running, std::fs::File) {
    let demands = vec!["1"; 20_000].join(",");
    let topology = format!("coupling.equals = [{demands}]\n[[node]]\nname = 'a'\nquadratic = 1");
    scratch.write("wide.toml", topology);
    scratch.run("mkfifo pipe").expect(0);
    let line = format!("{command} >pipe");
    let running = scratch.start(&redirected(&line));
    (running, std::fs::File::open(scratch.path("pipe")).unwrap())
}

const WIDE: &str = "wide.toml --iterations 1 --on sim --out run --json";

#[test]
fn a_stalled_reader_does_not_keep_a_signal_from_ending_the_command() {
    for command in ["run", "live"] {
        let scratch = Scratch::new();
        let (running, mut pipe) = start_into_pipe(&scratch, &format!("{command} {WIDE}"));
        pipe.read_exact(&mut [0]).unwrap();
        running.signal(Signal::TERM);
        running.finish().expect(130);
        assert_eq!(scratch.json("run/result.json")["iterations"], 1);
    }
}

#[test]
fn a_reader_that_has_had_enough_is_no_failure() {
    for (command, said) in [("run", "simulating"), ("live", "only to solves.jsonl")] {
        let scratch = Scratch::new();
        let (running, pipe) = start_into_pipe(&scratch, &format!("{command} {WIDE}"));
        drop(pipe);
        running.finish().expect(0).saying(&[said]);
    }
}
