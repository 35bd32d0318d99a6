//! Which of a topology's nodes the nodes of a graph file stand for.

use qdpj_formats::InputError;
use qdpj_formats::problem::Problem;
use qdpj_formats::topology::Overrides;

use crate::support::{assert_refused, read};
use crate::written;

/// The links that networkx was given.
const LINKS: [(usize, usize); 5] = [(0, 1), (0, 2), (1, 3), (2, 1), (3, 0)];
const PLANTS: [&str; 4] = ["coal", "Unit #2", "Río Alto Dam", "w"];

fn problem(names: &[&str], graph_keys: &str, graph: &str) -> Result<Problem, InputError> {
    let nodes: String = names
        .iter()
        .map(|name| format!("[[node]]\nname = \"{name}\"\n"))
        .collect();
    let topology = format!("coupling.equals = [1]\n[graph]\n{graph_keys}\n{nodes}");
    read(
        &[("t.toml", &topology), ("g", graph)],
        &Overrides::default(),
    )
}

fn links(problem: &Problem) -> Vec<(usize, usize)> {
    problem.graph.links().collect()
}

#[test]
fn what_networkx_and_pandas_write_is_matched_by_name_or_by_number() {
    for path in written::files("graphs") {
        let name = path.file_name().unwrap().to_str().unwrap();
        let names = if name.starts_with("tuples") {
            ["(0, 0)", "(0, 1)", "(1, 0)", "(1, 1)"]
        } else {
            PLANTS
        };
        let problem = problem(&names, &format!("file = '{}'", path.display()), "").unwrap();
        assert_eq!(links(&problem), LINKS, "{name}");
        let mut accounts = problem
            .warnings
            .iter()
            .filter(|text| text.contains("were matched"));
        match accounts.next() {
            // GML has networkx's tuples without their spaces.
            Some(account) if name == "tuples.gml" => assert!(account.contains("spaces")),
            Some(account) => {
                // R counts from 1.
                let second = if name.contains("-r-matrix") { 2 } else { 1 };
                let pair = format!("\"{second}\" is \"Unit #2\"");
                assert!(
                    account.contains("by number") && account.contains(&pair),
                    "{account}"
                )
            }
            None => assert!(!name.starts_with("numbered"), "{name}"),
        }
    }
}

#[test]
fn each_way_of_matching_but_by_name_is_reported() {
    let files = [
        (
            ["b 1", "b 2", "b 3"],
            "B_1 B_3\nB_3 B_2\nB_2 B_1",
            "apart from case",
        ),
        (
            ["bus7", "bus9", "bus2"],
            "7 2\n2 9\n9 7",
            "numbers in their names",
        ),
        (
            ["gen1-bus3", "gen2-bus1", "gen3-bus2"],
            "gen1 gen3\ngen3 gen2\ngen2 gen1",
            "numbers in their names",
        ),
        (
            ["x", "y", "z"],
            "digraph { q -> p -> r -> q; p [label=\"x\\n5 MW\"]; q [label=<<b>y</b><br/>1>]; r [label=z] }",
            "first lines",
        ),
        (["x", "y", "z"], "2 30\n30 10\n10 2", "the lowest"),
        (["n0", "n1", "n2"], "n1 n3\nn3 n2\nn2 n1", "the lowest"),
        (
            ["x", "y", "z"],
            "digraph { p; q; p -> r -> q -> p }",
            "first mention",
        ),
    ];
    for (names, graph, how) in files {
        let problem = problem(&names, "file = 'g'", graph).unwrap();
        assert_eq!(links(&problem), [(0, 2), (1, 0), (2, 1)], "{graph}");
        assert!(problem.warnings[0].contains(how), "{:?}", problem.warnings);
    }
}

#[test]
fn a_misspelt_name_is_refused_and_not_matched_in_order() {
    for graph in [
        "gas coal\ncoal wnid\nwnid gas",
        "Gas Coal\nCoal wnid\nwnid Gas",
    ] {
        let outcome = problem(&["coal", "gas", "wind"], "file = 'g'", graph);
        assert_refused(outcome, &["\"wnid\"", "`wind`"]);
    }
    let outcome = problem(&["b2", "b1", "b3"], "file = 'g'", "b1 b2\nb2 b5\nb5 b1");
    assert_refused(outcome, &["\"b5\"", "one of: b3"]);
}

#[test]
fn the_labels_that_yed_draws_are_names() {
    let graph = r#"<graphml xmlns:y="y"><graph edgedefault="directed">
        <node id="n0"><data><y:NodeLabel/><y:NodeLabel>n1<y:LabelModel/></y:NodeLabel></data></node>
        <node id="n1"><data><y:Label Text="n0"/></data></node>
        <node id="n2"><data><y:NodeLabel>n2</y:NodeLabel></data></node>
        <edge source="n0" target="n1"/><edge source="n1" target="n2"/>
        <edge source="n2" target="n0"/></graph></graphml>"#;
    let problem = problem(&["n0", "n1", "n2"], "file = 'g'", graph).unwrap();
    assert_eq!(links(&problem), [(0, 2), (1, 0), (2, 1)]);
}

#[test]
fn names_match_across_normal_forms() {
    let from_file = problem(&["b", "\u{e9}"], "file = 'g'", "e\u{301} b\nb e\u{301}").unwrap();
    assert_eq!(from_file.warnings, [""; 0]);
    let listed = "coupling.equals = [1]\ngraph.directed = false\n[[node]]\nname = 'e\u{301}'\n\
        [[node]]\nname = 'b'\nout = ['\u{e9}']";
    let listed = read(&[("t.toml", listed)], &Overrides::default()).unwrap();
    assert_eq!(links(&listed), [(0, 1), (1, 0)]);
}

#[test]
fn a_graph_that_is_not_directed_has_each_link_both_ways() {
    for keys in ["file = 'g'", "kind = 'ring'"] {
        let keys = format!("{keys}\ndirected = false");
        let problem = problem(&["a", "b", "c"], &keys, "a b\nb c\na c").unwrap();
        assert_eq!(links(&problem).len(), 6);
    }
}
