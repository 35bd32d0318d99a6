//! Matrices whose reading depends on the rest of the topology.

mod support;

use qdpj_formats::InputError;
use qdpj_formats::problem::Problem;
use qdpj_formats::topology::Overrides;
use support::*;

/// A matrix whose first row could also be the header that pandas writes.
const NUMBERED: &str = "0,1\n0.25,0.75\n";
const DOUBT: [&str; 2] = [
    "m.csv:1: this row may be data or a header",
    "put a row of column names above it",
];

/// Reads a problem with one node, beside the files `m.csv` and `v.csv`.
fn one_node(coupling: &str, keys: &str, matrix: &str) -> Result<Problem, InputError> {
    let topology = format!("coupling.{coupling}\n[[node]]\nname = \"n\"\n{keys}");
    read(
        &[
            ("t.toml", &topology),
            ("m.csv", matrix),
            ("v.csv", "0\n2.5\n"),
        ],
        &Overrides::default(),
    )
}

#[test]
fn a_first_row_of_0_1_is_a_limit_where_the_bounds_count_it() {
    let optimum = |upper: &str, matrix: &str| {
        let keys = format!(
            "quadratic = 1\nlinear = [-2, -5]\nconstraints = {{ matrix = \"m.csv\", upper = \
             {upper} }}"
        );
        one_node("upper = [100, 100]", &keys, matrix).map(|problem| solve(&problem).x.concat())
    };
    // Without local rows, the cost is least at (2, 5). The first row limits the second variable to
    // 3.
    assert_near(&optimum("[3, 9]", NUMBERED).unwrap(), &[2.0, 3.0], 1e-6);
    assert_near(
        &optimum("3", &format!("a,b\n{NUMBERED}")).unwrap(),
        &[2.0, 3.0],
        1e-6,
    );
    assert_near(&optimum("[9]", NUMBERED).unwrap(), &[2.0, 5.0], 1e-6);
}

#[test]
fn the_vector_beside_a_matrix_gives_its_rows() {
    for (vector, rows) in [("[1]", 1), ("[0, 1]", 2)] {
        let fit = one_node(
            "upper = [1, 1]",
            &format!("least_squares = {{ c = \"m.csv\", e = {vector} }}"),
            NUMBERED,
        );
        assert_eq!(
            fit.unwrap().nodes[0]
                .data
                .terms
                .least_squares
                .as_ref()
                .unwrap()
                .c
                .rows(),
            rows
        );
        let coupled = one_node(&format!("upper = {vector}"), "a = \"m.csv\"", NUMBERED);
        assert_eq!(coupled.unwrap().nodes[0].data.a.rows(), rows);
    }
}

#[test]
fn a_first_row_of_0_1_is_refused_where_nothing_settles_it() {
    let nodes = [
        (
            "upper = [1, 1]",
            "constraints = { matrix = \"m.csv\", upper = 3 }",
        ),
        ("upper = [1, 1]", "least_squares = { c = \"m.csv\", e = 1 }"),
        ("upper = 1", "a = \"m.csv\""),
        ("upper = 1", "piecewise = \"m.csv\""),
        // The vector's own first 0 may be a header too.
        (
            "upper = [1, 1]",
            "least_squares = { c = \"m.csv\", e = \"v.csv\" }",
        ),
        ("upper = \"v.csv\"", "a = \"m.csv\""),
    ];
    for (coupling, keys) in nodes {
        assert_refused(one_node(coupling, keys, NUMBERED), &DOUBT);
        assert_refused(one_node(coupling, keys, "0,1\n2,3\n"), &DOUBT);
    }
}
