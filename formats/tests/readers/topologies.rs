//! A topology that is stored and read again.

use std::path::PathBuf;

use qdpj_formats::problem::Problem;
use qdpj_formats::topology::{self, Overrides};

use crate::with_file;

pub const TOPOLOGY: &str = r#"[solver]
rho = 0.1
seed = 3
[coupling]
lower = [-inf, 1]
upper = 5
[links]
rate = "1kbit"
[[link]]
from = "a"
to = "b"
latency = "1.5ms"
[[node]]
name = "a"
out = ["b"]
quadratic = [[2, 1], [1, 2]]
l1 = 0.1
log = [0, 1]
least_squares = { c = [[1, 2]], e = 1e-300 }
constraints = { matrix = [1, 1], upper = 3 }
cones = [
  { kind = "second_order", size = 2, matrix = [[0, 0], [-1, 0], [0, 0], [0, -1]], offset = 5 },
  { kind = "exponential", matrix = [[1, 0], [0, 0], [0, 1]], offset = [0, 1, 0] },
  { kind = "power", exponent = 0.3, matrix = [[0, 1], [0, 0], [1, 0]], offset = [0, 1, 0] },
]
[[node]]
name = "b"
out = ["a"]
a = [[0.1], [3]]
piecewise = [[0, 0], [1, 1], [2, 5]]
upper = 2
constant = 4
address = "[::1]:1"
"#;

#[test]
fn a_stored_topology_gives_the_very_same_problem() {
    let read = |path: PathBuf| topology::read(&path, &Overrides::default());
    let wide: Vec<f64> = (0..50).map(|entry| f64::from(entry).sin()).collect();
    for text in [
        TOPOLOGY.into(),
        format!(
            "coupling.equals = {wide:?}\n[[node]]\nname = \"a\"\na = 2\nlinear = {wide:?}\n\
             least_squares = {{ c = {wide:?}, e = 1 }}"
        ),
    ] {
        let first = with_file("t.toml", text, read).unwrap();
        let folder = tempfile::tempdir().unwrap();
        first.to_files(true).write_to(folder.path()).unwrap();
        assert_eq!(
            format!("{:?}", read(folder.path().join("topology.toml")).unwrap()),
            // A stored topology lists the links, and not their recipe. A run folder keeps the
            // recipe in run.json.
            format!(
                "{:?}",
                Problem {
                    recipe: None,
                    ..first
                }
            )
        );
    }
}

#[test]
fn a_cone_that_makes_no_sense_is_refused_with_its_line() {
    for (from, to, words) in [
        (
            "size = 2",
            "size = 3",
            ":22: `matrix` has 4 rows, but each of these cones takes 3",
        ),
        ("size = 2", "size = 0", ":22: `size` must be from 1"),
        (
            "size = 2",
            "exponent = 0.5",
            ":22: `exponent` is not for this kind",
        ),
        (
            "\"exponential\"",
            "\"exponentail\"",
            ":23: `kind` is \"exponentail\"",
        ),
        ("\"exponential\"", "\"power\"", ":23: `exponent` is missing"),
        (
            "exponent = 0.3",
            "exponent = 1",
            ":24: `exponent` is 1; give the α",
        ),
        (
            "offset = 5",
            "offset = [5, 5]",
            ":22: `offset` has length 2, but `matrix` has 4 rows",
        ),
        ("offset = 5", "offset = inf", ":22: `offset` is inf"),
        ("offset = 5", "offset = -5", ":21: `cones` cannot all hold"),
    ] {
        let read = |path: PathBuf| topology::read(&path, &Overrides::default());
        let error = with_file("t.toml", TOPOLOGY.replace(from, to), read).unwrap_err();
        assert!(error.to_string().contains(words), "{error}");
    }
}
