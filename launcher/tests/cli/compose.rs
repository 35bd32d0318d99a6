//! `docker compose up`, with Compose v2 and with `docker-compose` 1.29.

use crate::faults::undisturbed;
use crate::support::*;

/// The commands of Compose v2, and of the version 1 that older distributions ship.
const VERSIONS: [&str; 2] = ["docker compose", "docker-compose"];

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

/// A compose project, which is taken down with its volumes and image when dropped.
struct Project<'a> {
    scratch: &'a Scratch,
    command: String,
}

impl<'a> Project<'a> {
    /// `compose` is the command, after any variables that it needs.
    fn new(scratch: &'a Scratch, compose: &str) -> Self {
        let name = scratch
            .path("")
            .file_name()
            .unwrap()
            .to_string_lossy()
            .to_lowercase();
        Self {
            scratch,
            command: format!(
                "env {compose} --project-name {name} --file project/docker-compose.yml"
            ),
        }
    }

    /// Runs the project until it ends by itself, and returns the newest result.
    fn up(&self) -> serde_json::Value {
        let ended = self
            .scratch
            .start(&format!("{} up", self.command))
            .finish_within(BUILD_PATIENCE)
            .expect(0)
            .saying(&["nodes converged in"]);
        assert!(!ended.all().contains("Pulling"), "{}", ended.all());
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
#[ignore = "needs Docker, and both versions of Compose"]
fn an_exported_folder_solves_under_any_names_and_umask() {
    for compose in VERSIONS {
        let scratch = Scratch::new();
        scratch.write("names.toml", awkward_topology());
        let export = format!("{QDPJ} export compose names.toml --out project");
        scratch
            .run(&format!("sh -c 'umask 027; {export}'"))
            .expect(0);
        assert_same_bits(
            &Project::new(&scratch, compose).up(),
            &scratch.solve("names.toml"),
        );
    }
}

#[test]
#[ignore = "needs Docker and Compose v2"]
fn the_image_is_built_again_after_a_change() {
    let scratch = Scratch::new();
    let export = format!("qdpj export compose {} --out project", example("ieee14"));
    scratch.run(&export).expect(0);
    let project = Project::new(&scratch, VERSIONS[0]);
    project.up();
    scratch.edit("project/Dockerfile", "USER", "LABEL changed=yes\nUSER");
    project.up();
    let listed = scratch.run(&format!("{} ps --all --format json", project.command));
    assert_eq!(listed.expect(0).output().matches("changed=yes").count(), 7);
}

#[test]
#[ignore = "needs Docker, Compose v2, and a Rust image in QDPJ_TEST_BUILDER"]
fn compose_up_in_a_fresh_clone_builds_a_small_image_and_works_twice() {
    let scratch = Scratch::new();
    let clone = format!("git clone --quiet {} project", root().display());
    scratch
        .run(&format!("sh -c 'umask 027; {clone}'"))
        .expect(0);
    let builder = std::env::var("QDPJ_TEST_BUILDER").unwrap();
    let project = Project::new(&scratch, &format!("BUILDER={builder} {}", VERSIONS[0]));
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
