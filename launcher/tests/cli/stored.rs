//! Runs and bundles that earlier releases stored. Their files are never made anew.

use crate::support::*;

fn stored(scratch: &Scratch, name: &str) {
    scratch
        .run(&format!(
            "cp -R {}/tests/stored/{name} {name}",
            env!("CARGO_MANIFEST_DIR")
        ))
        .expect(0);
}

#[test]
fn a_stored_run_of_format_1_reports_and_resumes() {
    let scratch = Scratch::new();
    stored(&scratch, "run-1");
    scratch.run("qdpj report run-1").expect(0);
    assert!(
        scratch
            .read("run-1/report.html")
            .contains("was interrupted")
    );
    assert_near(
        number(&scratch.run("qdpj resume run-1 --json").expect(0).json()["objective"]),
        6125.0,
        1e-6,
    );
    assert!(
        scratch
            .read("run-1/logs/gas.log")
            .contains("going on from a checkpoint")
    );
    for (file, command) in [("result.json", "report"), ("run.json", "resume")] {
        scratch.edit(&format!("run-1/{file}"), "\"format\": 1", "\"format\": 2");
        scratch
            .run(&format!("qdpj {command} run-1"))
            .expect(2)
            .saying(&[file, "has format 2", "upgrade qdpj"]);
    }
}

#[test]
fn the_papers_iteration_goes_on_from_format_1_to_the_bits_of_an_unbroken_run() {
    let scratch = Scratch::new();
    stored(&scratch, "run-1-paper");
    let unbroken = scratch.solve("run-1-paper/topology.toml --on sim");
    assert_same_bits(
        &scratch
            .run("qdpj resume run-1-paper --json")
            .expect(0)
            .json(),
        &unbroken,
    );
    assert!(
        scratch
            .read("run-1-paper/logs/gas.log")
            .contains("going on from a checkpoint")
    );
}

/// The optimum is that of HiGHS.
#[test]
fn stored_runs_with_checkpoints_of_formats_2_and_3_resume() {
    for (run, method) in [("run-2", "qdpj"), ("run-3", "newton")] {
        let scratch = Scratch::new();
        stored(&scratch, run);
        let resume = format!("qdpj resume {run} --json");
        let result = scratch.run(&resume).expect(0).json();
        assert_near(number(&result["objective"]), 54447.775, 1e-6);
        assert_eq!(result["setup"]["method"], method);
        assert!(
            scratch
                .read(&format!("{run}/logs/battery.log"))
                .contains("going on from a checkpoint")
        );
    }
}

#[test]
fn stored_bundles_of_format_1_report_and_solve() {
    let scratch = Scratch::new();
    stored(&scratch, "bundles-1");
    scratch.run("qdpj report bundles-1").expect(0);
    assert_near(
        number(&scratch.json("bundles-1/result.json")["objective"]),
        6125.0,
        1e-6,
    );
    let listeners = ["coal", "gas", "hydro"].map(|node| {
        (
            node,
            std::net::TcpListener::bind("127.0.0.1:0")
                .unwrap()
                .local_addr()
                .unwrap(),
        )
    });
    for (node, _) in listeners {
        let file = format!("bundles-1/{node}/node.toml");
        let move_port = |text: String, (port, (_, free)): (u16, (&str, std::net::SocketAddr))| {
            text.replace(&format!("127.0.0.1:{port}\""), &format!("{free}\""))
        };
        scratch.write(
            &file,
            (7401..).zip(listeners).fold(scratch.read(&file), move_port),
        );
        std::fs::remove_file(scratch.path(&format!("bundles-1/{node}/result.json"))).unwrap();
    }
    let nodes =
        listeners.map(|(node, _)| scratch.start(&format!("qdpj node --config bundles-1/{node}")));
    nodes
        .into_iter()
        .for_each(|node| drop(node.finish().expect(0).saying(&["converged"])));
}
