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

/// Git for Windows checks a symbolic link out as a text file.
#[test]
fn the_sources_hold_no_symbolic_link() {
    let folders = [
        "core",
        "formats",
        "launcher",
        "node",
        "proto",
        "python",
        "topologies",
    ];
    let find = format!(
        "env -C {} find {} -type l",
        root().display(),
        folders.join(" ")
    );
    assert_eq!(Scratch::new().run(&find).expect(0).output(), "");
}

#[test]
#[ignore = "needs Python, and builds the project again, three times"]
fn it_installs_from_git_and_from_its_packages() {
    let scratch = Scratch::new();
    scratch
        .start(&format!("sh {} {}", script("install.sh"), root().display()))
        .finish_within(BUILD_PATIENCE)
        .expect(0);
    for source in ["git", "pip", "packages"] {
        scratch
            .run(&format!("sh -c './{source}/bin/qdpj example three-nodes'"))
            .expect(0);
        scratch
            .run(&format!("sh -c './{source}/bin/qdpj run three-nodes.toml'"))
            .expect(0)
            .saying(&["converged", "6125"]);
    }
    assert_python_solves(&scratch, "pip");
}

/// Checks that the Python package solves with an empty PATH, and with no other package but NumPy.
fn assert_python_solves(scratch: &Scratch, environment: &str) {
    let code = "import qdpj; \
                nodes = [qdpj.Node(name, quadratic=2) for name in \"ab\"]; \
                result = qdpj.solve(qdpj.Problem(nodes, equals=6, graph=[(0, 1), (1, 0)])); \
                print(round(result.objective, 3), qdpj.__version__)";
    scratch
        .run(&format!("env PATH= {environment}/bin/python -c '{code}'"))
        .expect(0)
        .saying(&["18.0", env!("CARGO_PKG_VERSION")]);
}

#[test]
#[ignore = "needs root, Python, Docker, iproute2 and sshd, and builds the project again"]
fn the_wheel_passes_the_python_tests_in_a_fresh_environment() {
    let (scratch, root) = (Scratch::new(), root());
    let root = root.display();
    let run = |line: String| scratch.start(&line).finish_within(BUILD_PATIENCE).expect(0);
    run(format!("sh {} {root}", script("wheel.sh")));
    assert_python_solves(&scratch, "wheel");
    let symbols = run("objdump -T wheel/bin/qdpj".into()).output();
    let versions = symbols.split("GLIBC_2.").skip(1);
    let minors = versions.filter_map(|rest| rest.split(['.', ')', ' ']).next()?.parse().ok());
    assert_eq!(minors.max(), Some(17u32));

    run("wheel/bin/pip install --quiet qdpj[test]".into());
    run(format!(
        "wheel/bin/pytest -q -p no:cacheprovider {root}/python/tests"
    ));
}
