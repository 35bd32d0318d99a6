//! Nodes that are started by hand, with no launcher.

use std::io::Write;
use std::net::{TcpListener, TcpStream};
use std::os::unix::fs::PermissionsExt;

use qdpj_formats::bundle::Bundle;
use qdpj_formats::names::file_name;
use rustix::process::Signal;

use crate::support::*;

const NODES: [&str; 3] = ["coal", "gas", "hydro"];

fn export(scratch: &Scratch, folder: &str, options: &str) {
    scratch
        .run(&format!(
            "qdpj export bundles {} --out {folder} {options}",
            example("three-nodes")
        ))
        .expect(0);
}

fn start(scratch: &Scratch, node: &str) -> Running {
    scratch.start(&format!(
        "qdpj node --config {}",
        shlex::try_quote(&format!("b/{}/node.toml", file_name(node))).unwrap()
    ))
}

fn address(scratch: &Scratch, bundle: &str) -> String {
    Bundle::read(&scratch.path(bundle).join("node.toml"))
        .unwrap()
        .listen
}

fn start_listening(scratch: &Scratch, node: &str) -> Running {
    let running = start(scratch, node);
    wait_until("the node listens", || {
        running.errors().contains("listening")
    });
    running
}

fn join(
    scratch: &Scratch,
    nodes: impl IntoIterator<Item = Running>,
    problem: &str,
) -> serde_json::Value {
    nodes
        .into_iter()
        .for_each(|node| drop(node.finish().expect(0)));
    scratch.run("qdpj report b").expect(0);
    assert_same_bits(
        &scratch.json("b/result.json"),
        &scratch.solve(&format!("{problem} --on sim")),
    );
    scratch.json("b/result.json")
}

#[test]
fn bundles_solve_in_any_order_among_strangers_and_keep_their_secrets() {
    let scratch = Scratch::new();
    export(&scratch, "b", "--timeout 1s");
    assert!(
        scratch.read("b/gas/node.toml").contains("150")
            && !scratch.read("b/gas/node.toml").contains("250.0")
    );
    assert_eq!(
        scratch
            .path("b/gas/node.key")
            .metadata()
            .unwrap()
            .permissions()
            .mode()
            & 0o777,
        0o600
    );
    let first = start_listening(&scratch, "hydro");
    let _silent = TcpStream::connect(address(&scratch, "b/hydro")).unwrap();
    let _ = TcpStream::connect(address(&scratch, "b/hydro"))
        .unwrap()
        .write_all(&[0xfe; 5000]);
    // This pause is much longer than the time-out, which does not apply while a node waits for its
    // neighbours to start.
    std::thread::sleep(std::time::Duration::from_secs(4));
    scratch
        .run("qdpj report b")
        .expect(2)
        .saying(&["has no result yet"]);
    join(
        &scratch,
        [first, start(&scratch, "coal"), start(&scratch, "gas")],
        &example("three-nodes"),
    );
}

#[test]
fn any_name_makes_a_bundle() {
    let scratch = Scratch::new();
    scratch.write("names.toml", awkward_topology());
    scratch
        .run("qdpj export bundles names.toml --out b --consensus tree --discover")
        .expect(0);
    assert_eq!(scratch.path("b").read_dir().unwrap().count(), 4);
    let result = join(
        &scratch,
        AWKWARD_NAMES.map(|name| start(&scratch, name)),
        "names.toml",
    );
    assert!((0..4).all(|node| result["nodes"][node]["name"] == AWKWARD_NAMES[node]));
}

#[test]
#[ignore = "needs IPv6 on loopback"]
fn host_names_and_ipv6_work_and_a_node_may_listen_elsewhere() {
    let scratch = Scratch::new();
    let six = TcpListener::bind("[::1]:0")
        .and_then(|listener| listener.local_addr())
        .expect("this test needs IPv6 on loopback");
    let [named, wide] = [(); 2]
        .map(|()| TcpListener::bind("127.0.0.1:0").unwrap())
        .map(|listener| listener.local_addr().unwrap().port());
    let places = [
        format!("address = \"{six}\""),
        format!("address = \"localhost:{named}\""),
        format!("address = \"127.0.0.1:{wide}\"\nlisten = \"0.0.0.0:{wide}\""),
    ];
    scratch.write("lab.toml", std::fs::read(example("three-nodes")).unwrap());
    NODES.iter().zip(places).for_each(|(node, place)| {
        scratch.edit(
            "lab.toml",
            &format!("name = \"{node}\""),
            &format!("name = \"{node}\"\n{place}"),
        )
    });
    scratch
        .run("qdpj export bundles lab.toml --out b")
        .expect(0);
    join(
        &scratch,
        NODES.map(|node| start(&scratch, node)),
        "lab.toml",
    );
    scratch.edit("lab.toml", "address = \"localhost", "address = \"0.0.0.0");
    scratch
        .run("qdpj export bundles lab.toml --out c")
        .expect(2)
        .saying(&["node \"gas\"", "cannot dial"]);
}

#[test]
fn a_node_that_is_started_again_by_hand_rejoins() {
    let scratch = Scratch::new();
    export(&scratch, "b", "--latency 8ms --checkpoint-interval 20ms");
    let [coal, gas, hydro] = NODES.map(|node| start(&scratch, node));
    scratch.await_checkpoint("b/gas");
    gas.signal(Signal::KILL);
    gas.finish();
    assert_eq!(
        join(
            &scratch,
            [coal, start(&scratch, "gas"), hydro],
            &example("three-nodes")
        )["recoveries"],
        1
    );
}

#[test]
fn a_diameter_that_is_too_small_ends_in_an_error() {
    let scratch = Scratch::new();
    export(&scratch, "b", "");
    NODES.iter().for_each(|node| {
        scratch.edit(
            &format!("b/{node}/node.toml"),
            "diameter = 2",
            "diameter = 1",
        )
    });
    for node in NODES.map(|node| start(&scratch, node)) {
        node.finish()
            .expect(4)
            .saying(&["`diameter` is 1, but the graph's is 2"]);
    }
}

/// Alters the bundles with `change`, and checks that coal then fails to dial gas for this `reason`.
fn refusal(options: &str, change: impl Fn(&Scratch), reason: &[&str]) {
    let scratch = Scratch::new();
    export(&scratch, "b", options);
    change(&scratch);
    let _gas = start_listening(&scratch, "gas");
    start(&scratch, "coal")
        .finish()
        .expect(4)
        .saying(&["the link to \"gas\""])
        .saying(reason);
}

fn copy(scratch: &Scratch, files: &[&str], from: &str, to: &str) {
    files.iter().for_each(|file| {
        scratch.write(
            &format!("{to}/{file}"),
            scratch.read(&format!("{from}/{file}")),
        )
    });
}

#[test]
fn a_neighbour_that_differs_is_refused_with_the_difference() {
    refusal(
        "",
        |scratch| scratch.edit("b/coal/node.toml", "rho = \"auto\"", "rho = 2"),
        &["`rho` is \"2e0\" at \"coal\", but \"auto\" at \"gas\""],
    );
    refusal(
        "",
        |scratch| scratch.edit("b/coal/node.toml", "300.0", "301.0"),
        &["`coupling` is"],
    );
    refusal(
        "--insecure",
        |scratch| scratch.edit("b/coal/node.toml", "run = \"", "run = \"x"),
        &["another run"],
    );
    refusal(
        "--insecure",
        |scratch| scratch.edit("b/coal/node.toml", "name = \"coal\"", "name = \"oil\""),
        &["\"oil\" is not an in-neighbour"],
    );
}

#[test]
fn a_certificate_binds_a_node_to_its_name_and_run() {
    refusal(
        "",
        |scratch| copy(scratch, &["node.pem", "node.key"], "b/hydro", "b/coal"),
        &["the certificate is not that of \"coal\""],
    );
    refusal(
        "",
        |scratch| copy(scratch, &["node.pem", "node.key"], "b/hydro", "b/gas"),
        &["its certificate does not fit"],
    );
    let from_another_run = |scratch: &Scratch| {
        export(scratch, "other", "");
        copy(
            scratch,
            &["node.pem", "node.key", "authority.pem"],
            "other/coal",
            "b/coal",
        );
    };
    refusal("", from_another_run, &["belongs to another run"]);
}

#[test]
fn a_node_does_not_listen_beyond_loopback_without_tls_unless_told() {
    let scratch = Scratch::new();
    scratch.write(
        "node.toml",
        "name = \"a\"\n\
         nodes = 1\n\
         listen = \"0.0.0.0:0\"\n\
         coupling.equals = [2]\n\
         cost.quadratic = 1",
    );
    scratch
        .run("qdpj node --config node.toml")
        .expect(2)
        .saying(&["node.toml:3: ", "insecure = true"]);
}

#[test]
fn a_name_in_an_unknown_code_page_is_refused() {
    let scratch = Scratch::new();
    let rest = b"\nnodes = 1\nlisten = \"127.0.0.1:0\"\ncoupling.equals = [2]\ncost.quadratic = 1";
    scratch.write("node.toml", [b"name = \"caf\xe9\"", &rest[..]].concat());
    scratch
        .run("qdpj node --config node.toml")
        .expect(2)
        .saying(&["save it as UTF-8"]);
    scratch.write("node.toml", [b"name = \"a\" # caf\xe9", &rest[..]].concat());
    scratch.run("qdpj node --config node.toml").expect(0);
}

#[test]
fn a_taken_port_and_a_missing_neighbour_are_explained() {
    let scratch = Scratch::new();
    export(&scratch, "b", "");
    let taken = TcpListener::bind(address(&scratch, "b/coal")).unwrap();
    start(&scratch, "coal")
        .finish()
        .expect(4)
        .saying(&["cannot listen on 127.0.0.1:", "port is free"]);
    drop(taken);
    scratch.edit("b/coal/node.toml", "wait = \"1h\"", "wait = \"1s\"");
    start(&scratch, "coal").finish().expect(4).saying(&[
        "cannot reach \"gas\" at 127.0.0.1:",
        "for 1s",
        "firewall",
    ]);
}

#[test]
#[ignore = "needs Python with grpcio, grpcio-tools, grpcio-health-checking and grpcio-reflection"]
fn a_stock_python_client_sees_health_reflection_and_refusals() {
    let scratch = Scratch::new();
    export(&scratch, "b", "");
    let gas = start_listening(&scratch, "gas");
    let host = qdpj_formats::names::certificate_name("gas");
    scratch
        .run(&format!(
            "python3 {} {}/proto/proto b/coal {} {host}",
            script("grpc_client.py"),
            root().display(),
            address(&scratch, "b/gas")
        ))
        .expect(0);
    join(
        &scratch,
        [gas, start(&scratch, "coal"), start(&scratch, "hydro")],
        &example("three-nodes"),
    );
}

#[test]
#[ignore = "needs faketime"]
fn a_node_whose_clock_says_1970_takes_part() {
    let scratch = Scratch::new();
    export(&scratch, "b", "");
    let board = scratch.start(&format!(
        "env DONT_FAKE_MONOTONIC=1 faketime '1970-01-02' {QDPJ} node --config b/coal"
    ));
    wait_until("its clock is seen", || board.errors().contains("1970-01-0"));
    let nodes = [board, start(&scratch, "gas"), start(&scratch, "hydro")];
    join(&scratch, nodes, &example("three-nodes"));
}

#[test]
fn only_a_node_with_no_secret_at_all_warns_of_strangers() {
    let scratch = Scratch::new();
    export(&scratch, "b", "--insecure");
    let run = Bundle::read(&scratch.path("b/coal/node.toml")).unwrap().run;
    scratch.edit("b/coal/node.toml", &format!("run = \"{run}\""), "");
    let [coal, gas] = ["coal", "gas"].map(|node| start_listening(&scratch, node));
    wait_until("it warns", || coal.errors().contains("pose as a neighbour"));
    wait_until("they refuse each other", || {
        gas.errors().contains("another run")
    });
    assert!(!gas.errors().contains("pose as a neighbour"));
}
