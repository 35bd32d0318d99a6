//! Terms that only rounding has spoilt, wherever they are read.

use crate::support::*;

/// (x + 2y)² / 6, whose matrix has a negative determinant once it is rounded.
const COST: &str = "quadratic = [[0.33333, 0.66667], [0.66667, 1.33333]]\n\
                    linear = [0, -1]\n\
                    lower = 0\n\
                    a = [[1, 1]]";
const WARNING: &str = "`quadratic` is positive semidefinite only up to the rounding of its digits";

#[test]
fn every_backend_and_the_central_solve_have_the_same_convex_cost() {
    let scratch = Scratch::new();
    scratch.write(
        "fund.toml",
        format!("coupling.equals = [2]\n[[node]]\nname = \"fund\"\n{COST}"),
    );
    let result = scratch
        .run("qdpj run fund.toml --verify --json")
        .expect(0)
        .saying(&[WARNING])
        .json();
    // With x = 2 − y, the cost (2 + y)² / 6 − y is least at y = 1.
    assert_near(number(&result["objective"]), 0.5, 1e-4);
    assert!(number(&result["verification"]["gap"]) < 1e-5);
    assert_same_bits(&scratch.solve("fund.toml --on sim"), &result);
}

#[test]
fn a_node_warns_of_its_own_bundle() {
    let scratch = Scratch::new();
    let alone = "name = \"fund\"\nnodes = 1\nlisten = \"127.0.0.1:0\"\ncoupling.equals = [2]";
    scratch.write("fund/node.toml", format!("{alone}\n[cost]\n{COST}"));
    scratch
        .run("qdpj node --config fund")
        .expect(0)
        .saying(&[WARNING, "converged"]);
}

/// The car needs slightly more than three hours at its limit of 7 can give, and the lamp's bounds
/// are crossed.
#[test]
fn constraints_that_miss_by_round_off_are_mended_with_a_warning() {
    let scratch = Scratch::new();
    let site = |need: &str| {
        format!(
            "coupling.upper = [9, 9, 9]\n\
             [[node]]\nname = \"car\"\nlinear = [1, 2, 3]\nlower = 0\nupper = 7\n\
             constraints = {{ matrix = [[1, 1, 1]], equals = [{need}] }}\n\
             [[node]]\nname = \"lamp\"\nlower = [0, 1, 1]\nupper = [-1e-23, 1, 1]\n"
        )
    };
    scratch.write("near.toml", site("21.000001"));
    let result = scratch
        .run("qdpj run near.toml --json")
        .expect(0)
        .saying(&[
            "near.toml:7: `constraints` can hold only up to round-off",
            "near.toml:10: `lower` can hold only up to round-off",
        ])
        .json();
    assert_near(number(&result["objective"]), 42.0, 1e-6);
    assert_same_bits(&scratch.solve("near.toml --on sim"), &result);

    scratch.write("far.toml", site("21.001"));
    scratch
        .run("qdpj run far.toml")
        .expect(2)
        .saying(&["far.toml:7: `constraints` cannot all hold"]);
}
