//! qdpj removes and replaces only the files that it wrote.

use crate::support::*;

const MINE: &str = "years of work\n";
const LONE_NODE: &str =
    "name = \"a\"\nnodes = 1\nlisten = \"127.0.0.1:0\"\ncoupling.equals = [2]\ncost.quadratic = 1\n";

fn add(scratch: &Scratch, names: &[&str]) {
    names.iter().for_each(|name| scratch.write(name, MINE));
}

#[track_caller]
fn assert_kept(scratch: &Scratch, names: &[&str]) {
    names.iter().for_each(|name| assert_eq!(scratch.read(name), MINE, "{name}"));
}

#[test]
fn a_node_leaves_the_other_files_of_its_folder_alone() {
    let scratch = Scratch::new();
    scratch.write("node.toml", format!("checkpoint_interval = \"0s\"\n{LONE_NODE}"));
    let mine = ["checkpoint-1.bin", "checkpoint-9000.bin", "failure.txt", "result.partial"];
    add(&scratch, &mine);
    add(&scratch, &["result.json"]);
    scratch.run("qdpj node --config node.toml").expect(2).saying(&["result.json", "move it"]);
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
