//! Live networks that are killed, and go on.

use rustix::process::Signal;

use super::*;

/// The answers of an undisturbed network to the first solve and to all changes.
fn undisturbed(scratch: &Scratch) -> Vec<Value> {
    let mut live = Live::of(scratch, "qdpj live plants.toml --on sim --json");
    let first = live.answer();
    [first]
        .into_iter()
        .chain(CHANGES.map(|change| live.ask(change)))
        .collect()
}

#[test]
fn a_killed_launcher_resumes_to_the_same_bits_on_any_backend() {
    let scratch = Scratch::new();
    let file = plants(&scratch, no_keys);
    let expected = undisturbed(&scratch);
    let mut live = Live::start(&scratch, &format!("{file} --consensus tree"));
    live.answer();
    std::fs::remove_file(scratch.path(file)).unwrap();
    for (done, change) in CHANGES.iter().enumerate() {
        assert_same_bits(&live.ask(change), &expected[done + 1]);
        let signal = [Signal::KILL, Signal::INT][done % 2];
        live.running.signal(signal);
        let ended = live.running.finish();
        assert!(signal == Signal::KILL || ended.saying(&["qdpj resume run"]).status() == Some(130));
        let backend = ["processes", "sim", "processes"][done % 3];
        live = Live::of(&scratch, &format!("qdpj resume run --json --on {backend}"));
        let repeated = live.answer();
        assert_same_bits(&repeated, &expected[done + 1]);
        assert_eq!(repeated["solve"], done + 2);
    }
    live.finish().expect(0);
    for node in ["p2", "p8"] {
        let pids = scratch.pids("run", node);
        wait_until("no node is left", || !pids.iter().any(|&pid| is_alive(pid)));
    }
}

#[test]
fn a_change_whose_solve_was_cut_off_is_not_lost() {
    let scratch = Scratch::new();
    let file = plants(&scratch, no_keys);
    let options = "--consensus tree --latency 10ms --checkpoint-interval 10ms";
    let mut live = Live::start(&scratch, &format!("{file} {options}"));
    live.answer();
    live.ask(CHANGES[0]);
    let before = std::fs::read(scratch.path("run/live.bin")).unwrap();
    live.tell(CHANGES[1]);
    wait_until("the change is kept", || {
        std::fs::read(scratch.path("run/live.bin")).unwrap() != before
    });
    scratch.await_checkpoint("run/nodes/p1");
    live.running.signal(Signal::KILL);
    live.running.finish();
    // This leaves the file as if the launcher had died in the middle of a line.
    scratch.write(
        "run/solves.jsonl",
        scratch.read("run/solves.jsonl") + "{\"format\":1,\"sta",
    );

    let resumed = scratch.run("qdpj resume run --json").expect(0).json();
    assert_same_bits(&resumed, &undisturbed(&scratch)[2]);
    assert_eq!(
        column(&scratch.read("run/charts/rounds.csv"), "solve").last(),
        Some(&3.0)
    );

    let mut damaged = std::fs::read(scratch.path("run/live.bin")).unwrap();
    *damaged.last_mut().unwrap() ^= 1;
    scratch.write("run/live.bin", damaged);
    scratch
        .run("qdpj resume run")
        .expect(2)
        .saying(&["live.bin", "damaged"]);
}

#[test]
fn a_node_that_is_killed_in_or_between_solves_comes_back_with_its_changes() {
    let scratch = Scratch::new();
    let file = plants(&scratch, no_keys);
    let expected = undisturbed(&scratch);
    let mut live = Live::start(&scratch, &format!("{file} --consensus tree --latency 2ms"));
    live.answer();
    for (done, change) in CHANGES.iter().enumerate() {
        let pid = scratch.await_life("run", "p2", done + 1);
        if done % 2 == 0 {
            live.tell(change);
            std::thread::sleep(std::time::Duration::from_millis(50));
            send(pid, Signal::KILL);
        } else {
            send(pid, Signal::KILL);
            scratch.await_life("run", "p2", done + 2);
            live.tell(change);
        }
        assert_same_bits(&live.answer(), &expected[done + 1]);
    }
    live.finish().expect(0);
}

#[test]
fn a_series_resumes_at_its_row() {
    let scratch = Scratch::new();
    let file = plants(&scratch, no_keys);
    scratch.write("day.csv", "30\n45\n75\n15\n");
    let options = "--series day.csv --consensus tree --latency 5ms";
    let mut live = Live::start(&scratch, &format!("{file} {options}"));
    live.answer();
    live.answer();
    live.running.signal(Signal::KILL);
    live.running.finish();
    std::fs::remove_file(scratch.path("day.csv")).unwrap();
    let output = scratch
        .run("qdpj resume run --json --on sim")
        .expect(0)
        .output();
    let results: Vec<Value> = output.lines().map(|line| line.parse().unwrap()).collect();
    for (result, solve) in results.iter().rev().zip((1..=5).rev()) {
        assert_eq!(result["solve"], solve);
        assert_shared(
            result,
            [60.0, 30.0, 45.0, 75.0, 15.0][solve - 1],
            &[1, 2, 3, 4, 5],
        );
    }
    assert!((1..=4).contains(&results.len()));
}

#[test]
fn input_that_cannot_be_read_is_not_taken_for_its_end() {
    let scratch = Scratch::new();
    let file = plants(&scratch, no_keys);
    let from_folder = format!("sh -c '{QDPJ} live {file} --on sim <.'");
    let ended = scratch.run(&from_folder).expect(4);
    ended.saying(&["cannot read standard input", "qdpj resume"]);
}
