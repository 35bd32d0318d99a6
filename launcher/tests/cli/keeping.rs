//! qdpj removes and replaces only the files that it wrote.

use crate::support::*;

const MINE: &str = "years of work\n";
const LONE_NODE: &str = "name = \"a\"\n\
                         nodes = 1\n\
                         listen = \"127.0.0.1:0\"\n\
                         coupling.equals = [2]\n\
                         cost.quadratic = 1\n";

fn add(scratch: &Scratch, names: &[&str]) {
    names.iter().for_each(|name| scratch.write(name, MINE));
}

#[track_caller]
fn assert_kept(scratch: &Scratch, names: &[&str]) {
    names
        .iter()
        .for_each(|name| assert_eq!(scratch.read(name), MINE, "{name}"));
}

#[test]
fn a_node_leaves_the_other_files_of_its_folder_alone() {
    let scratch = Scratch::new();
    scratch.write(
        "node.toml",
        format!("checkpoint_interval = \"0s\"\n{LONE_NODE}"),
    );
    let mine = [
        "checkpoint-1.bin",
        "checkpoint-9000.bin",
        "failure.txt",
        "result.partial",
    ];
    add(&scratch, &mine);
    add(&scratch, &["result.json"]);
    scratch
        .run("qdpj node --config node.toml")
        .expect(2)
        .saying(&["result.json", "move it"]);
    assert_kept(&scratch, &["result.json"]);

    std::fs::remove_file(scratch.path("result.json")).unwrap();
    for _ in 0..2 {
        scratch.run("qdpj node --config node.toml").expect(0);
    }
    assert_kept(&scratch, &mine);
    assert_eq!(scratch.checkpoints(".").len(), 2);
}

#[test]
fn a_node_removes_its_own_note_of_a_failure() {
    let scratch = Scratch::new();
    scratch.write("node.toml", format!("{LONE_NODE}solver.delta = 1e-30"));
    scratch.run("qdpj node --config node.toml").expect(4);
    assert!(scratch.read("failure.txt").contains("too fine"));
    scratch.write("node.toml", LONE_NODE);
    scratch.run("qdpj node --config node.toml").expect(0);
    assert!(!scratch.path("failure.txt").exists());
}

fn run_line(problem: &str, options: &str) -> String {
    format!(
        "qdpj run {} --consensus tree --out run {options}",
        example(problem)
    )
}

/// Writes a MATPOWER case, whose run has `data/` and `prices.csv`. Gives the line that solves it.
pub fn case_line(scratch: &Scratch, options: &str) -> String {
    let case = "mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 135 1 1.1 0.9; 2 2 90 0 0 0 1 1 0 135 1 1.1 0.9];
mpc.gen = [1 0 0 0 0 1 100 1 100 0; 2 0 0 0 0 1 100 1 100 0];
mpc.branch = [1 2 0 0.1 0 40 0 0 0 0 1 -360 360];
mpc.gencost = [2 0 0 3 0.1 10 0; 2 0 0 3 0.1 20 0];
";
    scratch.write("grid.m", case);
    format!("qdpj run grid.m --model dc-opf --consensus tree --out run {options}")
}

/// The sorted paths of all files and empty folders below `folder`.
fn listing(scratch: &Scratch, folder: &str) -> Vec<String> {
    let found = scratch
        .run(&format!("find {folder} ! -type d -o -empty"))
        .expect(0)
        .output();
    let mut names: Vec<String> = found.lines().map(String::from).collect();
    names.sort();
    names
}

fn forget_list(scratch: &Scratch, folder: &str) {
    std::fs::remove_file(scratch.path(folder).join(".qdpj-files")).unwrap();
}

const ADDED: [&str; 11] = [
    "run/data/meters.csv",
    "run/data/node9-a.npy",
    "run/logs/lab.log",
    "run/nodes/notes.txt",
    "run/nodes/coal/notes.txt",
    "run/nodes/coal/checkpoint-9000.bin",
    "run/program/model.py",
    "run/charts/mine.svg",
    "run/charts/mine.csv",
    "run/result.partial",
    "run/report.partial",
];

/// Checks that the folder holds what a first run of three-nodes leaves, and the added files.
#[track_caller]
fn assert_holds_a_fresh_run_and_the_added_files(scratch: &Scratch) {
    let fresh = Scratch::new();
    fresh.run(&run_line("three-nodes", "")).expect(0);
    add(&fresh, &ADDED);
    assert_eq!(listing(scratch, "run"), listing(&fresh, "run"));
    assert_kept(scratch, &ADDED);
}

#[test]
fn overwriting_removes_all_of_the_earlier_run_and_nothing_else() {
    for has_list in [true, false] {
        for status in [0, 4] {
            let scratch = Scratch::new();
            let earlier = if status == 0 {
                case_line(&scratch, "--verify")
            } else {
                run_line("ev-charging", "--delta 1e-30")
            };
            scratch.run(&earlier).expect(status);
            if !has_list {
                forget_list(&scratch, "run");
            }
            add(&scratch, &ADDED);
            scratch
                .run(&run_line("three-nodes", "--overwrite"))
                .expect(0);
            assert_holds_a_fresh_run_and_the_added_files(&scratch);
        }
    }
}

#[test]
fn a_stored_run_of_format_1_is_overwritten_or_resumed_around_added_files() {
    for command in [
        run_line("three-nodes", "--overwrite"),
        "qdpj resume run".into(),
    ] {
        let scratch = Scratch::new();
        scratch
            .run(&format!(
                "cp -R {}/launcher/tests/stored/run-1 run",
                root().display()
            ))
            .expect(0);
        add(&scratch, &ADDED);
        scratch.run(&command).expect(0);
        assert_holds_a_fresh_run_and_the_added_files(&scratch);
    }
}

#[test]
fn another_programs_run_json_makes_no_run_folder() {
    for manifest in ["{}", "{\"format\": 1, \"run\": \"a\"}", "no JSON"] {
        let scratch = Scratch::new();
        scratch.write("run/run.json", manifest);
        add(&scratch, &ADDED);
        let before = listing(&scratch, "run");
        scratch
            .run(&run_line("three-nodes", "--overwrite"))
            .expect(2)
            .saying(&["holds no run"]);
        assert_eq!(
            (listing(&scratch, "run"), &scratch.read("run/run.json")[..]),
            (before, manifest)
        );
    }
}

#[test]
fn a_file_in_the_way_stops_the_command_before_the_earlier_run_goes() {
    for has_list in [true, false] {
        for name in [
            "run/prices.csv",
            "run/data/case.m",
            "run/charts/error.svg",
            "run/nodes",
        ] {
            let scratch = Scratch::new();
            scratch.run(&run_line("three-nodes", "--on sim")).expect(0);
            if !has_list {
                forget_list(&scratch, "run");
            }
            add(&scratch, &[name]);
            let before = listing(&scratch, "run");
            scratch
                .run(&case_line(&scratch, "--overwrite"))
                .expect(2)
                .saying(&[name, "move it"]);
            assert_eq!(listing(&scratch, "run"), before);
            assert_kept(&scratch, &[name]);
        }
    }
}

#[test]
fn edits_of_a_runs_files_are_kept_under_another_name() {
    let scratch = Scratch::new();
    scratch.run(&run_line("three-nodes", "--on sim")).expect(0);
    for (demand, label) in [("310.0", "edited"), ("320.0", "edited-2")] {
        scratch.edit(
            "run/topology.toml",
            "equals = ",
            &format!("equals = [{demand}] # was "),
        );
        add(&scratch, &["run/solution.csv", "run/logs/gas.log"]);
        let edited = scratch.read("run/topology.toml");
        let kept = format!("run/topology.{label}.toml");
        scratch
            .run("qdpj run run/topology.toml --on sim --out run --overwrite")
            .expect(0)
            .saying(&[&kept]);
        assert_eq!(scratch.read(&kept), edited);
        assert!(scratch.read("run/topology.toml").contains(demand));
        assert_kept(
            &scratch,
            &[
                &format!("run/solution.{label}.csv"),
                &format!("run/logs/gas.{label}.log"),
            ],
        );
    }
    forget_list(&scratch, "run");
    scratch.edit("run/topology.toml", "[coupling]", "# a remark\n[coupling]");
    scratch
        .run(&run_line("three-nodes", "--on sim --overwrite"))
        .expect(0);
    assert!(
        scratch
            .read("run/topology.edited-3.toml")
            .contains("a remark")
    );
}

#[test]
fn inputs_within_the_run_folder_stay() {
    let scratch = Scratch::new();
    scratch.run(&run_line("three-nodes", "--on sim")).expect(0);
    let problem =
        "coupling.equals = [2]\n[[node]]\nname = \"a\"\nquadratic = 1\nlinear = \"../prices.csv\"";
    scratch.write("run/data/mine.toml", problem);
    scratch.write("run/prices.csv", "3\n");
    for _ in 0..2 {
        let result = scratch.solve("run/data/mine.toml --on sim --out run --overwrite");
        assert_near(number(&result["objective"]), 8.0, 1e-5);
    }
    assert_eq!(scratch.read("run/data/mine.toml"), problem);
}

#[test]
fn nothing_is_removed_or_written_through_a_link() {
    let scratch = Scratch::new();
    scratch.run(&case_line(&scratch, "--on sim")).expect(0);
    scratch
        .run("sh -c 'mv run/data archive && ln -s ../archive run/data'")
        .expect(0);
    let archived = listing(&scratch, "archive");
    scratch
        .run(&run_line("three-nodes", "--on sim --overwrite"))
        .expect(0);
    assert!(scratch.path("run/data").is_symlink() && listing(&scratch, "archive") == archived);

    add(&scratch, &["thesis.tex"]);
    scratch
        .run("ln -sf ../thesis.tex run/logs/gas.log")
        .expect(0);
    scratch
        .run(&run_line("three-nodes", "--overwrite"))
        .expect(2)
        .saying(&["run/logs/gas.log"]);
    assert_kept(&scratch, &["thesis.tex"]);
}

#[test]
fn a_list_cannot_name_files_beyond_its_folder() {
    let scratch = Scratch::new();
    scratch.run(&run_line("three-nodes", "--on sim")).expect(0);
    add(&scratch, &["thesis.tex"]);
    let lines = format!(
        "[\"../thesis.tex\",\"growing\"]\n[{:?},\"growing\"]\n[\"torn",
        scratch.path("thesis.tex")
    );
    scratch.write("run/.qdpj-files", scratch.read("run/.qdpj-files") + &lines);
    scratch
        .run(&run_line("three-nodes", "--on sim --overwrite"))
        .expect(0);
    assert_kept(&scratch, &["thesis.tex"]);
}

#[test]
fn reports_sweeps_and_the_figure_replace_only_their_own_files() {
    let scratch = Scratch::new();
    scratch.run(&run_line("three-nodes", "--on sim")).expect(0);
    scratch
        .run(&format!(
            "cp -R {}/launcher/tests/stored/bundles-1 b",
            root().display()
        ))
        .expect(0);
    let sweep = format!("sweep {} --on sim --seed 1,2", example("three-nodes"));
    let figure = format!(
        "paper-figure --problem {} --iterations 5",
        example("three-nodes")
    );
    let cases = [
        ("report run", &["report.html", "charts/time.csv"][..]),
        ("report run run", &["sweep.csv"]),
        ("report b", &["result.json", "solution.csv"]),
        (
            &sweep,
            &["report.html", "sweep.csv", "charts/error-bytes.svg"],
        ),
        (&figure, &["figure-1.svg"]),
    ];
    for (command, names) in cases {
        let line = format!("qdpj {command} --out out");
        for name in names.iter().map(|name| format!("out/{name}")) {
            add(&scratch, &[&name]);
            scratch.run(&line).expect(2).saying(&[&name, "move it"]);
            assert_eq!(listing(&scratch, "out"), [&name[..]]);
            assert_kept(&scratch, &[&name]);
            std::fs::remove_dir_all(scratch.path("out")).unwrap();
        }
        scratch.run(&line).expect(0);
        let first = listing(&scratch, "out");
        scratch.run(&line).expect(0);
        forget_list(&scratch, "out");
        scratch.run(&line).expect(0);
        assert_eq!(listing(&scratch, "out"), first);
        std::fs::remove_dir_all(scratch.path("out")).unwrap();
    }
    add(&scratch, &["out/benchmark.toml"]);
    scratch
        .run("qdpj paper-figure --out out")
        .expect(2)
        .saying(&["benchmark.toml"]);
    assert_kept(&scratch, &["out/benchmark.toml"]);
}

#[test]
fn a_sweep_keeps_a_finished_run_of_other_options_even_if_it_is_incomplete() {
    let scratch = Scratch::new();
    let sweep = format!("qdpj sweep {} --on sim --out sweep", example("three-nodes"));
    scratch.run(&sweep).expect(0);
    std::fs::remove_file(scratch.path("sweep/run.1/trace.csv")).unwrap();
    let before = scratch.read("sweep/run.1/result.json");
    scratch
        .run(&format!("{sweep} --tolerance 1e-3"))
        .expect(4)
        .saying(&["other options"]);
    assert_eq!(scratch.read("sweep/run.1/result.json"), before);
    scratch.run(&sweep).expect(0);
    assert!(scratch.path("sweep/run.1/trace.csv").exists());
}
