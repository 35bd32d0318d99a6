//! `--on ssh`.

use rustix::process::Signal;

use super::Lab;
use crate::faults::{slow_problem, undisturbed};
use crate::support::*;
use crate::tutorial::Reader;

fn placed(scratch: &Scratch, places: [&str; 3]) {
    scratch.write("lab.toml", std::fs::read(example("three-nodes")).unwrap());
    ["coal", "gas", "hydro"]
        .iter()
        .zip(places)
        .for_each(|(node, place)| {
            scratch.edit(
                "lab.toml",
                &format!("name = \"{node}\""),
                &format!("name = \"{node}\"\n{place}"),
            )
        });
}

#[test]
#[ignore = "needs root, iproute2 and sshd"]
fn ssh_gives_the_same_bits_and_leaves_nothing_behind() {
    let lab = Lab::new("ssh");
    let scratch = &lab.0;
    scratch.write("names.toml", awkward_topology());
    scratch.write(
        "hosts",
        "# the lab\r\nlab1\r\nlab2 slots=2\r\nroot@lab3\r\n",
    );
    let result = lab
        .ssh("names.toml --hosts hosts --json --out names")
        .finish()
        .expect(0)
        .json();
    assert_same_bits(&result, &scratch.solve("names.toml"));
    assert!(result["nodes"][0]["host"] == "lab1" && result["nodes"][3]["host"] == "lab3");
    assert!(
        scratch
            .read(&format!("names/logs/{}.log", AWKWARD_NAMES[2]))
            .contains("tls=true")
    );

    // A copy that does not run is replaced.
    let copy = scratch
        .path("lab2/qdpj/bin")
        .read_dir()
        .unwrap()
        .next()
        .unwrap()
        .unwrap()
        .path();
    std::fs::write(&copy, "#!/bin/sh\nexit 1").unwrap();
    placed(
        scratch,
        [
            "ssh = \"lab1\"\naddress = \"10.213.0.1:7400\"",
            "address = \"10.213.0.2:7500\"",
            "ssh = \"lab2\"",
        ],
    );
    let (secure, plain) = (
        lab.ssh("lab.toml --json").finish().expect(0).json(),
        lab.ssh("lab.toml --json --insecure")
            .finish()
            .expect(0)
            .json(),
    );
    assert_same_bits(&secure, &scratch.solve("lab.toml"));
    // A TLS record adds 22 bytes, and on a ring of three it holds at most three rounds' messages.
    let records = number(&plain["messages"]) / 3.0;
    assert!(number(&secure["bytes"]["wire"]) > number(&plain["bytes"]["wire"]) + 22.0 * records);
    assert!(
        !lab.has_nodes()
            && scratch
                .path("lab2/qdpj/runs")
                .read_dir()
                .unwrap()
                .next()
                .is_none()
    );
}

#[test]
#[ignore = "needs root, iproute2, nftables and sshd"]
fn ssh_survives_a_killed_node_a_partition_and_a_killed_launcher() {
    let lab = Lab::new("ssh");
    let scratch = &lab.0;
    let run = lab.ssh(&format!(
        "{} --hosts lab1,lab2,lab3 --timeout 4s",
        slow_problem().replace("15ms", "40ms")
    ));
    lab.await_node_checkpoint();
    send(scratch.await_life("run", "bus3", 1), Signal::KILL);
    scratch.await_life("run", "bus3", 2);
    wait_until("the links are back", || {
        scratch
            .read("run/logs/bus3.log")
            .contains("going on from a checkpoint")
    });
    lab.block("lab2", "ip saddr 10.213.0.1");
    wait_until("a link has broken", || {
        scratch
            .read("run/logs/bus1.log")
            .lines()
            .any(|line| line.contains("to \"bus6\"") && line.contains("is down"))
    });
    scratch.run(&lab.on("lab2", "nft flush ruleset")).expect(0);
    let shown = run.errors().matches("iteration ").count();
    wait_until("the solve goes on", || {
        run.errors().matches("iteration ").count() > shown + 1
    });
    assert!(lab.has_nodes());
    run.signal(Signal::KILL);
    wait_until("the nodes are gone", || !lab.has_nodes());
    assert_same_bits(
        &lab.qdpj("resume run --json").finish().expect(0).json(),
        &undisturbed(scratch),
    );
}

#[test]
#[ignore = "needs root, iproute2, nftables and sshd"]
fn ssh_failures_say_where_and_what_to_check() {
    let lab = Lab::new("ssh");
    let scratch = &lab.0;
    let fails = |options: &str, status, parts: &[&str]| {
        drop(
            lab.ssh(&format!("lab.toml --timeout 2s {options}"))
                .finish()
                .expect(status)
                .saying(parts),
        )
    };
    placed(scratch, ["", "", ""]);
    let mut other = std::fs::read(QDPJ).unwrap();
    other[18] = 243;
    scratch.write("riscv", other);
    fails(
        "--hosts lab1 --node-binary riscv",
        4,
        &[
            "the host \"lab1\" is Linux",
            "for Linux riscv64",
            "--node-binary",
        ],
    );
    for address in ["0.0.0.0:7400", "localhost:7400"] {
        placed(
            scratch,
            [
                &format!("ssh = \"lab1\"\naddress = \"{address}\""),
                "ssh = \"lab2\"",
                "ssh = \"lab3\"",
            ],
        );
        fails("", 2, &["node \"coal\"", "cannot dial"]);
    }
    placed(
        scratch,
        [
            "address = \"10.213.0.1:22\"",
            "ssh = \"lab2\"",
            "ssh = \"lab3\"",
        ],
    );
    fails(
        "",
        4,
        &[
            "node \"coal\" on the host \"10.213.0.1\"",
            "Address already in use",
        ],
    );
    placed(
        scratch,
        [
            "ssh = \"lab1\"",
            "address = \"10.213.0.2:7400\"",
            "ssh = \"lab3\"",
        ],
    );
    lab.block("lab2", "ip saddr 10.213.0.1");
    fails(
        "",
        4,
        &["cannot reach \"gas\" at 10.213.0.2:7400", "firewall"],
    );
    lab.block("lab2", "tcp dport 7400");
    fails(
        "",
        4,
        &[
            "node \"gas\"",
            "cannot be reached by the launcher",
            "firewall",
        ],
    );
    lab.block("lab3", "tcp dport 22");
    fails(
        "",
        4,
        &[
            "the host \"lab3\"",
            "timed out",
            "without asking for a password",
        ],
    );
    assert!(!lab.has_nodes());
}

#[test]
#[ignore = "needs root, iproute2, nftables and sshd"]
fn a_lab_behind_a_jump_host_with_habits_of_its_own_works() {
    let lab = Lab::new("ssh");
    let scratch = &lab.0;
    for host in ["lab2", "lab3"] {
        lab.block(host, "ip saddr 10.213.0.254");
    }
    let habits =
        "Host lab2 lab3\n  ProxyJump lab1\n  RemoteCommand tmux attach\n  RequestTTY yes\n";
    scratch.write("ssh_config", scratch.read("ssh_config") + habits);
    let greeting = r#"command="printf Welcome; eval \"$SSH_ORIGINAL_COMMAND\"" "#;
    scratch.write("key.pub", greeting.to_string() + &scratch.read("key.pub"));
    scratch.write("machinefile", "lab2:4\nlab3:2 ifhn=lab3-fast\n");
    let run = lab.ssh(&format!("{} --hosts machinefile --json", example("ieee14")));
    let result = run.finish().expect(0).json();
    assert_same_bits(&result, &undisturbed(scratch));
    assert_eq!(result["nodes"][4]["host"], "lab3");
    let with_port = lab.ssh(&format!("{} --hosts lab2:2222", example("ieee14")));
    with_port.finish().expect(2).saying(&["ssh://lab1:2222"]);
}

#[test]
#[ignore = "needs root, iproute2 and sshd"]
fn the_run_s_name_is_on_no_command_line_and_checkpoints_under_it_are_found() {
    let lab = Lab::new("ssh");
    let scratch = &lab.0;
    let run = lab.ssh(&format!("{} --hosts lab1 --insecure", slow_problem()));
    lab.await_node_checkpoint();
    let name = assert_run_is_unlisted(scratch, " --agent ");
    run.signal(Signal::INT);
    run.finish().expect(130);

    // Version 0.1.0 kept the checkpoints in a folder named after the run's secret name.
    let folder = scratch
        .path("lab1/qdpj/runs")
        .read_dir()
        .unwrap()
        .next()
        .unwrap()
        .unwrap()
        .path();
    std::fs::rename(&folder, folder.with_file_name(format!("{name}-0"))).unwrap();
    let result = lab.qdpj("resume run --json").finish().expect(0).json();
    assert_same_bits(&result, &undisturbed(scratch));
    assert!(
        scratch
            .read("run/logs/bus1.log")
            .contains("going on from a checkpoint")
    );
}

#[test]
#[ignore = "needs root, iproute2 and sshd"]
fn a_node_that_cannot_run_on_its_host_is_met_with_the_way_to_a_static_one() {
    let lab = Lab::new("ssh");
    // The patched program asks for a version of glibc that no machine has.
    let mut program = std::fs::read(QDPJ).unwrap();
    let version = program
        .windows(10)
        .position(|bytes| bytes == b"GLIBC_2.34")
        .unwrap();
    program[version + 6] = b'9';
    lab.0.write("too-new", program);
    let run = lab.ssh(&format!(
        "{} --hosts lab1 --node-binary too-new",
        example("ieee14")
    ));
    run.finish()
        .expect(4)
        .saying(&["GLIBC_9.34", "scripts/static-node", "--node-binary"]);
}

#[test]
#[ignore = "needs root, iproute2 and sshd"]
fn the_tutorial_works_on_two_lab_machines() {
    let lab = Lab::new("ssh");
    // A reader's ssh knows the machines from ~/.ssh/config, so the tutorial passes no --ssh-args.
    let config = lab.0.path("ssh_config");
    lab.0.write(
        "bin/ssh",
        format!(
            "#!/bin/sh\nexec /usr/bin/ssh -F {} \"$@\"",
            config.display()
        ),
    );
    lab.0.run("chmod +x bin/ssh").expect(0);
    Reader::after_first_solve(&lab.0, &lab.on("hub", "")).follow(6);
}
