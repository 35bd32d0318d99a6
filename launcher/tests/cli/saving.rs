//! Checkpoints stay until the results are safely written.

use std::os::unix::fs::PermissionsExt;

use crate::faults::{slow_problem, undisturbed};
use crate::support::*;

/// Stands in for `ssh`: every host is this machine. The real one is tested in `lab`.
const LOCAL_SSH: &str = r#"#!/bin/sh
case " $* " in *" -G "*) echo "hostname 127.0.0.1"; exit ;; esac
for script; do :; done
exec sh -c "$script"
"#;

/// The start of a command line whose other machines keep their files in `cache`.
fn with_local_ssh(scratch: &Scratch) -> String {
    scratch.write("bin/ssh", LOCAL_SSH);
    std::fs::set_permissions(scratch.path("bin/ssh"), PermissionsExt::from_mode(0o755)).unwrap();
    let path = format!(
        "PATH={}:{}",
        scratch.path("bin").display(),
        std::env::var("PATH").unwrap()
    );
    format!(
        "env {} XDG_CACHE_HOME={} qdpj",
        shlex::try_quote(&path).unwrap(),
        scratch.path("cache").display()
    )
}

/// Keeps result.json from being written, and then lets the run resume.
fn fail_to_write_and_resume(scratch: &Scratch, qdpj: &str, run: Running, bundle: &str) {
    scratch.await_checkpoint(bundle);
    scratch.write("run/result.json/obstacle", "");
    scratch.write(&format!("{bundle}/output.txt"), "of a cost's program");
    let ended = run
        .finish()
        .expect(4)
        .saying(&["run/result.json", "qdpj resume run"]);
    assert_eq!(points(&ended.json()), points(&undisturbed(scratch)));
    assert!(!scratch.checkpoints(bundle).is_empty());

    std::fs::remove_dir_all(scratch.path("run/result.json")).unwrap();
    assert_same_bits(
        &scratch
            .run(&format!("{qdpj} resume run --json"))
            .expect(0)
            .json(),
        &undisturbed(scratch),
    );
    assert!(
        scratch
            .read("run/logs/bus1.log")
            .contains("going on from a checkpoint")
    );
    let left = scratch
        .run(&format!("find {bundle}/.. -mindepth 1"))
        .expect(0)
        .output();
    assert_eq!(
        left,
        format!("{bundle}/../bus1\n{bundle}/../bus1/output.txt\n")
    );
}

#[test]
fn remote_checkpoints_outlast_a_failure_to_write_the_results() {
    let scratch = Scratch::new();
    let qdpj = with_local_ssh(&scratch);
    let run = scratch.start(&format!(
        "{qdpj} run {} --on ssh --hosts localhost",
        slow_problem()
    ));
    scratch.await_life("run", "bus1", 1);
    let bundle = format!("cache/qdpj/runs/{}-0/bus1", run_label(&scratch));
    fail_to_write_and_resume(&scratch, &qdpj, run, &bundle);
}

#[test]
fn local_checkpoints_outlast_a_failure_to_write_the_results() {
    let scratch = Scratch::new();
    let run = scratch.start(&format!("qdpj run {}", slow_problem()));
    fail_to_write_and_resume(&scratch, "qdpj", run, "run/nodes/bus1");
}

#[test]
fn a_finished_run_leaves_nothing_on_other_machines() {
    let scratch = Scratch::new();
    let qdpj = with_local_ssh(&scratch);
    scratch
        .run(&format!(
            "{qdpj} run {} --on ssh --hosts localhost",
            example("three-nodes")
        ))
        .expect(0);
    assert_eq!(
        scratch.path("cache/qdpj/runs").read_dir().unwrap().count(),
        0
    );
}

#[test]
#[ignore = "needs strace"]
fn the_results_are_on_the_disk_before_a_bundle_goes() {
    let scratch = Scratch::new();
    let trace = "strace -y -o calls -e trace=fsync,fdatasync,unlink,unlinkat";
    scratch
        .run(&format!(
            "{trace} qdpj run {} --out run",
            example("three-nodes")
        ))
        .expect(0);
    let calls = scratch.read("calls");
    let is_removal = |call: &str| {
        call.starts_with("unlink") && call.contains("run/nodes/") && call.ends_with("= 0")
    };
    assert!(calls.lines().any(is_removal));
    let mut earlier = calls.lines().take_while(|call| !is_removal(call));
    for synced in ["/run/solution.csv", "/run/result.json", "/run>"] {
        assert!(
            earlier.any(|call| call.contains("sync(") && call.contains(synced)),
            "{synced}: {calls}"
        );
    }
}

#[test]
#[ignore = "needs strace"]
fn the_problem_is_on_the_disk_before_its_solve_begins() {
    for command in ["run", "live"] {
        let scratch = Scratch::new();
        scratch
            .run(&format!(
                "strace -f -y -o calls -e trace=fsync,fdatasync,openat qdpj {command} {} \
                 --iterations 1 --on sim --out new/run",
                example("benchmark")
            ))
            .expect(0);
        let calls = scratch.read("calls");
        let (earlier, _) = calls.split_once("run/logs/").unwrap();
        for synced in [
            "/run/run.json",
            "/run/topology.toml>",
            "/run/data/graph.edgelist>",
            "/run/data>",
            "/run/.qdpj-files>",
            "/run>",
            "/new>",
        ] {
            let is_sync = |call: &str| call.contains("sync(") && call.contains(synced);
            assert!(earlier.lines().any(is_sync), "{synced}: {earlier}");
        }
    }
}
