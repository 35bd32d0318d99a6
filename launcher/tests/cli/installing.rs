//! Cloning and installing.

use crate::support::*;

#[test]
fn the_package_has_the_same_examples_as_the_repository() {
    Scratch::new()
        .run(&format!(
            "diff -r -x __pycache__ {0}/topologies {0}/launcher/topologies",
            root().display()
        ))
        .expect(0);
}

/// Git for Windows makes a text file of each.
#[test]
fn the_sources_hold_no_symbolic_link() {
    let folders = ["core", "formats", "launcher", "node", "proto", "topologies"];
    let find = format!(
        "env -C {} find {} -type l",
        root().display(),
        folders.join(" ")
    );
    assert_eq!(Scratch::new().run(&find).expect(0).output(), "");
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
