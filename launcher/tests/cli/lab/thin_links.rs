//! Links that the kernel throttles, so that one message takes several time-outs.

use super::Lab;
use crate::support::*;

const ROWS: usize = 20_000;

/// Two nodes, with a demand that does not compress.
fn wide_problem(scratch: &Scratch) -> &'static str {
    let demand = (0..ROWS).map(|row| format!("{}\n", 2.0 + (row as f64).sin()));
    scratch.write("demand.csv", demand.collect::<String>());
    scratch.write(
        "wide.toml",
        "coupling.equals = 'demand.csv'\n\
         node = [{ name = 'a', quadratic = 1 }, { name = 'b', quadratic = 2 }]",
    );
    "wide.toml --consensus tree --rho 1 --delta 1e-12 --iterations 1"
}

#[test]
#[ignore = "needs root, iproute2 and sshd"]
fn a_message_that_takes_longer_than_the_time_out_arrives_once() {
    let lab = Lab::new("ssh");
    let scratch = &lab.0;
    let problem = wide_problem(scratch);
    let on_lab = format!("{problem} --hosts lab1,lab2 --timeout 2s --json");
    // This run also copies the program to the hosts, which would take many minutes once the links
    // are throttled.
    let expected = lab.ssh(&on_lab).finish().expect(0).json();
    assert!(
        number(&expected["bytes"]["payload"]) > 150e3,
        "{}",
        expected["bytes"]
    );
    for (host, device) in [
        ("lab1", "eth0"),
        ("lab2", "eth0"),
        ("hub", "port1"),
        ("hub", "port2"),
    ] {
        let throttle =
            format!("tc qdisc add dev {device} root tbf rate 200kbit burst 4kb latency 400ms");
        scratch.run(&lab.on(host, &throttle)).expect(0);
    }
    let result = lab
        .ssh(&format!("{on_lab} --out thin"))
        .finish()
        .expect(0)
        .json();
    assert_same_bits(&result, &expected);
    for node in ["a", "b"] {
        let log = scratch.read(&format!("thin/logs/{node}.log"));
        let (solve, _) = log.split_once("the solve has ended").unwrap();
        assert!(
            !solve.contains("is down") && !solve.contains("broke"),
            "{log}"
        );
    }
}
