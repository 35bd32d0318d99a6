//! Docker, Docker Compose, and installing.

use std::time::Duration;

use rustix::process::Signal;

use crate::faults::{slow_problem, undisturbed};
use crate::support::*;

const BUILD_PATIENCE: Duration = Duration::from_secs(1500);

fn name(scratch: &Scratch) -> String {
    format!(
        "qdpj-{}",
        scratch.json("run/run.json")["run"].as_str().unwrap()
    )
}

fn assert_nothing_is_left(scratch: &Scratch) {
    for listing in ["ps --all", "network ls", "images"] {
        assert!(
            !scratch
                .run(&format!("docker {listing}"))
                .expect(0)
                .output()
                .contains(&name(scratch)),
            "{listing}"
        );
    }
}

#[test]
fn the_committed_compose_file_is_what_the_launcher_generates() {
    let scratch = Scratch::new();
    scratch.write(
        "topologies/ieee14.toml",
        std::fs::read(example("ieee14")).unwrap(),
    );
    scratch
        .run("qdpj export compose topologies/ieee14.toml --out . --in-place")
        .expect(0);
    assert_eq!(
        scratch.read("docker-compose.yml"),
        std::fs::read_to_string(root().join("docker-compose.yml")).unwrap()
    );
}

#[test]
fn a_missing_docker_daemon_is_explained() {
    let scratch = Scratch::new();
    let line = format!(
        "env DOCKER_HOST=unix://{} qdpj run {} --on docker",
        scratch.path("none.sock").display(),
        example("ieee14")
    );
    scratch
        .run(&line)
        .expect(4)
        .saying(&["cannot reach a Docker daemon", "docker info"]);
}

#[test]
#[ignore = "needs Docker"]
fn thirty_containers_give_the_same_bits_and_are_removed() {
    let scratch = Scratch::new();
    let problem = format!(
        "{} --latency 0 --jitter 0 --rate 1gbit",
        example("wide-area")
    );
    assert_same_bits(
        &scratch.solve(&format!("{problem} --on docker --out run")),
        &scratch.solve(&problem),
    );
    assert!(scratch.read("run/logs/n29.log").contains("tls=true"));
    assert_nothing_is_left(&scratch);
}

#[test]
#[ignore = "needs Docker"]
fn a_killed_container_is_started_again_and_ctrl_c_cleans_up() {
    let scratch = Scratch::new();
    let run = scratch.start(&format!(
        "qdpj run {} --on docker",
        slow_problem().replace("15ms", "40ms")
    ));
    scratch.await_checkpoint("run/nodes/bus1");
    scratch
        .run(&format!("docker kill {}-0-1", name(&scratch)))
        .expect(0);
    wait_until("the node is back", || {
        scratch
            .read("run/logs/bus1.log")
            .contains("going on from a checkpoint")
    });
    run.signal(Signal::INT);
    run.finish().expect(130);
    assert_nothing_is_left(&scratch);
    assert_same_bits(
        &scratch.run("qdpj resume run --json").expect(0).json(),
        &undisturbed(&scratch),
    );
    assert_nothing_is_left(&scratch);
}

/// A compose project, which is taken down with its volumes and image when dropped.
struct Project<'a> {
    scratch: &'a Scratch,
    command: String,
}

impl<'a> Project<'a> {
    fn new(scratch: &'a Scratch, variables: &str) -> Self {
        let compose = if scratch.run("docker compose version").status() == Some(0) {
            "docker compose"
        } else {
            "docker-compose"
        };
        let name = scratch
            .path("")
            .file_name()
            .unwrap()
            .to_string_lossy()
            .to_lowercase();
        Self {
            scratch,
            command: format!(
                "env {variables} {compose} --project-name {name} --file project/docker-compose.yml"
            ),
        }
    }

    /// Brings it up until it ends by itself, and gives the newest result.
    fn up(&self) -> serde_json::Value {
        self.scratch
            .start(&format!("{} up", self.command))
            .finish_within(BUILD_PATIENCE)
            .expect(0)
            .saying(&["nodes converged in"]);
        let newest = self
            .scratch
            .path("project/runs")
            .read_dir()
            .unwrap()
            .map(|entry| entry.unwrap().path())
            .max()
            .unwrap();
        assert!(
            newest.join("report.html").exists()
                && newest.join("logs").read_dir().unwrap().count() > 1
        );
        self.scratch
            .json(&newest.join("result.json").to_string_lossy())
    }
}

impl Drop for Project<'_> {
    fn drop(&mut self) {
        self.scratch
            .run(&format!("{} down --volumes --rmi all", self.command));
    }
}

#[test]
#[ignore = "needs Docker and Compose"]
fn an_exported_compose_folder_solves_under_any_names() {
    let scratch = Scratch::new();
    scratch.write("names.toml", awkward_topology());
    scratch
        .run("qdpj export compose names.toml --out project")
        .expect(0);
    assert_same_bits(
        &Project::new(&scratch, "").up(),
        &scratch.solve("names.toml"),
    );
}

#[test]
#[ignore = "needs Docker, Compose, and a Rust image in QDPJ_TEST_BUILDER"]
fn compose_up_in_a_fresh_clone_builds_a_small_image_and_works_twice() {
    let scratch = Scratch::new();
    scratch
        .run(&format!("git clone --quiet {} project", root().display()))
        .expect(0);
    let project = Project::new(
        &scratch,
        &format!("BUILDER={}", std::env::var("QDPJ_TEST_BUILDER").unwrap()),
    );
    for runs in 1..=2 {
        assert_same_bits(&project.up(), &undisturbed(&scratch));
        assert_eq!(
            scratch.path("project/runs").read_dir().unwrap().count(),
            runs
        );
    }
    let image = &scratch
        .run("docker image inspect qdpj:local")
        .expect(0)
        .json()[0];
    assert!(
        number(&image["Size"]) < 15e6 && image["Config"]["User"] == "65532:65532",
        "{image}"
    );
    assert_same_bits(
        &scratch.solve(&format!(
            "{} --on docker --image qdpj:local",
            example("ieee14")
        )),
        &undisturbed(&scratch),
    );
}

#[test]
#[ignore = "builds the project again, twice"]
fn it_installs_from_git_and_from_its_packages() {
    let scratch = Scratch::new();
    scratch
        .start(&format!("sh {} {}", script("install.sh"), root().display()))
        .finish_within(BUILD_PATIENCE)
        .expect(0);
    for source in ["git", "packages"] {
        scratch
            .run(&format!("sh -c './{source}/bin/qdpj example three-nodes'"))
            .expect(0);
        scratch
            .run(&format!("sh -c './{source}/bin/qdpj run three-nodes.toml'"))
            .expect(0)
            .saying(&["converged", "6125"]);
    }
}
