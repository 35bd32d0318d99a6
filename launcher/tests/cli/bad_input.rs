//! Bad input ends with status 2 before anything starts. The message says where the mistake is, and
//! how to mend it.

use crate::support::*;

fn three_nodes() -> String {
    std::fs::read_to_string(example("three-nodes")).unwrap()
}

#[test]
fn a_fault_in_a_topology_is_named_with_its_line() {
    let scratch = Scratch::new();
    let faults = [
        (
            "out = [\"coal\"]",
            "out = [\"cole\"]",
            "did you mean `coal`?",
        ),
        (
            "quadratic = [0.20]",
            "quadratik = [0.20]",
            "did you mean `quadratic`?",
        ),
        ("quadratic = [0.20]", "quadratic = [-0.20]", "not convex"),
        (
            "linear = [25.0]",
            "linear = [25.0, 1.0]",
            "has length 2, but the node has 1 variable",
        ),
        ("linear = [25.0]", "linear = [nan]", "NaN"),
        ("linear = [25.0]", "linear = [inf]", "give a finite number"),
        (
            "linear = [25.0]",
            "linear = \"costs.csv\"",
            "does not exist",
        ),
        (
            "linear = [25.0]",
            "a = [[1], [2]]",
            "has 2 rows, but the coupling has 1",
        ),
        ("linear = [25.0]", "log = -1", "not convex"),
        (
            "linear = [25.0]",
            "piecewise = [[0, 0], [1, 5], [2, 6]]",
            "not convex",
        ),
        (
            "linear = [25.0]",
            "constraints = { matrix = [[1]], lower = 200 }",
            "cannot all hold",
        ),
        (
            "lower = [0.0]\nupper = [150.0]",
            "lower = [151.0]\nupper = [150.0]",
            "swap or correct",
        ),
        ("name = \"gas\"", "name = \"coal\"", "give each its own"),
        ("name = \"gas\"", "name = gas", "correct the TOML"),
        (
            "[coupling]",
            "solver = { gamma = 2 }\n[coupling]",
            "above 0 and below 2",
        ),
        ("[coupling]", "format = 2\n[coupling]", "upgrade qdpj"),
    ];
    for (sound, faulty, remedy) in faults {
        let line = 1 + three_nodes()
            .split(sound)
            .next()
            .unwrap()
            .matches('\n')
            .count();
        scratch.write("bad.toml", three_nodes().replacen(sound, faulty, 1));
        scratch
            .run("qdpj run bad.toml")
            .expect(2)
            .saying(&[&format!("bad.toml:{line}: "), remedy]);
    }
    assert!(!scratch.path("runs").exists());
}

#[test]
fn an_indefinite_matrix_is_not_convex_whatever_its_units() {
    let scratch = Scratch::new();
    scratch.write(
        "bad.toml",
        "coupling.equals = [1, 1]\n\
         [[node]]\n\
         name = \"a\"\n\
         quadratic = [[1e12, 1.01], [1.01, 1e-12]]",
    );
    scratch
        .run("qdpj check bad.toml")
        .expect(2)
        .saying(&["bad.toml:4: ", "negative eigenvalue"]);
}

#[test]
fn a_graph_that_is_not_strongly_connected_says_who_cannot_reach_whom() {
    let scratch = Scratch::new();
    scratch.write(
        "cut.toml",
        three_nodes().replace("out = [\"coal\"]", "out = [\"gas\"]"),
    );
    scratch
        .run("qdpj run cut.toml")
        .expect(2)
        .saying(&["cut.toml:17: ", "\"gas\" cannot reach \"coal\""]);
    let facts = scratch.run("qdpj check cut.toml --json").expect(2).json();
    assert!(
        facts["nodes"] == 3
            && facts["links"] == 3
            && facts["strongly_connected"] == false
            && facts["diameter"].is_null()
    );
    assert_eq!(
        scratch
            .run("qdpj check cut.toml --json --graph ring")
            .expect(0)
            .json()["diameter"],
        2
    );
}

#[test]
fn bad_options_are_named() {
    let scratch = Scratch::new();
    let options = [
        ("--rho -1", "--rho must be"),
        ("--gamma 2", "--gamma must be"),
        ("--tolerance nan", "--tolerance must be"),
        ("--rate 250", "with its unit"),
        ("--model dc-opf", "no MATPOWER case"),
        ("--ignore-angle-limits", "no MATPOWER case"),
        ("--on ssh", "use --hosts"),
    ];
    for (option, remedy) in options {
        scratch
            .run(&format!("qdpj run {} {option}", example("ieee14")))
            .expect(2)
            .saying(&[remedy]);
    }
    assert!(!scratch.path("runs").exists());
}

#[test]
fn nothing_is_overwritten_unasked() {
    let scratch = Scratch::new();
    let run = |options: &str| {
        scratch.run(&format!(
            "qdpj run {} --on sim {options}",
            example("ieee14")
        ))
    };
    run("--out run").expect(0);
    scratch.write("run/notes.txt", "mine");
    let before = scratch.read("run/result.json");
    run("--out run").expect(2).saying(&["--overwrite"]);
    assert_eq!(scratch.read("run/result.json"), before);
    run("--out run --overwrite").expect(0);
    assert_eq!(scratch.read("run/notes.txt"), "mine");
    run("--out . --overwrite")
        .expect(2)
        .saying(&["holds no run"]);
    [run(""), run("")]
        .into_iter()
        .for_each(|ended| drop(ended.expect(0)));
    assert_eq!(scratch.path("runs").read_dir().unwrap().count(), 2);
}

#[test]
fn input_beyond_the_limits_is_refused_under_a_memory_cap() {
    let scratch = Scratch::new();
    let with_matrix =
        |file: &str| format!("coupling.equals = [1]\n[[node]]\nname = \"a\"\na = \"{file}\"");
    let header = "{'descr': '<f8', 'fortran_order': False, 'shape': (900000, 900000), }";
    scratch.write(
        "huge.npy",
        [
            b"\x93NUMPY\x01\x00",
            &[header.len() as u8, 0][..],
            header.as_bytes(),
        ]
        .concat(),
    );
    scratch.write(
        "huge.mtx",
        "%%MatrixMarket matrix coordinate real general\n1 99999999999 1\n1 1 1\n",
    );
    scratch.write(
        "tall.mtx",
        "%%MatrixMarket matrix coordinate real general\n1000000 1 1\n1 1 1\n",
    );
    let many_nodes: String = (0..2000)
        .map(|node| format!("[[node]]\nname = \"{node}\"\n"))
        .collect();
    let fit =
        |node, c| format!("[[node]]\nname = \"{node}\"\nleast_squares = {{ c = {c}, e = 1 }}\n");
    let short_fits: String = (0..200).map(|node| fit(node, "1")).collect();
    let header = "{'descr': '|u1', 'fortran_order': False, 'shape': (4001, 4000), }";
    let ones = vec![1; 4001 * 4000];
    scratch.write(
        "long.npy",
        [
            b"\x93NUMPY\x01\x00",
            &[header.len() as u8, 0][..],
            header.as_bytes(),
            &ones,
        ]
        .concat(),
    );
    let wide_coupling = format!("coupling.equals = {:?}\n", [1; 4000]);
    let files = [
        ("hessians.toml", format!("{wide_coupling}{short_fits}")),
        (
            "products.toml",
            format!("{wide_coupling}{}", fit(0, "\"long.npy\"")),
        ),
        (
            "exchange.toml",
            "[problem]\ngenerate = \"exchange\"\nnodes = 1\nvariables = 4000\nrows = 9000".into(),
        ),
        ("npy.toml", with_matrix("huge.npy")),
        ("mtx.toml", with_matrix("huge.mtx")),
        ("endless.toml", with_matrix("/dev/zero")),
        (
            "wide.toml",
            format!("coupling.equals = \"tall.mtx\"\n{many_nodes}"),
        ),
        (
            "nodes.toml",
            "[problem]\ngenerate = \"exchange\"\nnodes = 1e9".into(),
        ),
        (
            "numbers.toml",
            "[problem]\ngenerate = \"exchange\"\nnodes = 100000".into(),
        ),
        (
            "links.toml",
            "graph.kind = \"complete\"\n\
             [problem]\n\
             generate = \"exchange\"\n\
             nodes = 50000\n\
             variables = 1\n\
             rows = 1"
                .into(),
        ),
        ("deep.toml", format!("format = {}", "[".repeat(100_000))),
        ("long.toml", "# padding\n".repeat(2_000_000)),
        ("deep.gml", "graph [ ".repeat(100_000)),
        ("deep.dot", format!("digraph {}", "{".repeat(100_000))),
        ("deep.graphml", "<graph>".repeat(100_000)),
        ("deep.json", format!("{{\"nodes\": {}", "[".repeat(100_000))),
        (
            "deep.m",
            format!("mpc.bus = {}1{};", "(".repeat(100_000), ")".repeat(100_000)),
        ),
        ("range.m", "mpc.bus = 1:1e12;".into()),
        (
            "sums.m",
            format!("x = (1:1e7){};", " + 1 - 1".repeat(100_000)),
        ),
        (
            "signs.m",
            format!("x = {}1:1e7{};", "-(".repeat(60), ")".repeat(60)),
        ),
        (
            "scalings.m",
            format!("x = {}1:1e7{};", "2 * (".repeat(60), ")".repeat(60)),
        ),
        (
            "functions.m",
            format!("x = {}1:1e7{};", "abs(".repeat(30), ")".repeat(30)),
        ),
        (
            "colons.m",
            format!("x = 1:1e7;{}", "y = x([], :);".repeat(100_000)),
        ),
        ("row.m", format!("mpc.bus = [{}];", "1:1e7 ".repeat(100))),
        ("sparse.m", "mpc.A = sparse(1e9, 1e9);".into()),
        (
            "transposes.m",
            format!("x = (1:1e7){};", ".'".repeat(100_000)),
        ),
        ("blocks.m", "if 1\n".repeat(500_000)),
        ("statements.m", "x;".repeat(2_000_000)),
    ];
    for (name, content) in files {
        scratch.write(name, content);
        scratch
            .run(&format!(
                "sh -c 'ulimit -v 2000000; exec \"$0\" check {name}' qdpj"
            ))
            .expect(2)
            .saying(&[if name == "deep.toml" {
                "recurs"
            } else {
                "limit"
            }]);
    }
}

#[test]
fn too_few_open_files_are_explained() {
    let line = format!(
        "sh -c 'ulimit -n 100; exec \"$0\" run {}' qdpj",
        example("wide-area")
    );
    Scratch::new()
        .run(&line)
        .expect(2)
        .saying(&["ulimit -n 154"]);
}
