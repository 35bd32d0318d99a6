//! The changes of a live network, and its losses.

use proptest::prelude::*;
use qdpj_formats::change::{Change, Losses, Refusal};
use qdpj_formats::problem::Problem;
use qdpj_formats::topology::Overrides;

use crate::support::read;
use crate::topologies::TOPOLOGY;

const INFINITY: f64 = f64::INFINITY;

pub fn problem(text: &str) -> Problem {
    read(&[("t.toml", text)], &Overrides::default()).unwrap()
}

/// Makes a problem with the nodes "0", "1" and so on, and two shared rows. Its links come from
/// `graph`, which is a line of TOML, or else from `out`.
fn network(nodes: usize, graph: &str, out: impl Fn(usize) -> Vec<usize>) -> Problem {
    let mut text = format!("coupling = {{ lower = [1, 2], upper = [3, 4] }}\n{graph}\n");
    for node in 0..nodes {
        text += &format!("[[node]]\nname = '{node}'\nlinear = [{node}, 7]\nupper = 9\n");
        let names: Vec<String> = out(node).iter().map(usize::to_string).collect();
        text.extend(graph.is_empty().then(|| format!("out = {names:?}\n")));
    }
    problem(&text)
}

fn generated(nodes: usize, kind: &str) -> Problem {
    network(nodes, &format!("graph.kind = '{kind}'"), |_| Vec::new())
}

fn own_ring(nodes: usize) -> Problem {
    network(nodes, "", |node| vec![(node + 1) % nodes])
}

fn apply(problem: &Problem, line: &str) -> Result<Problem, Refusal> {
    Ok(Change::parse(line.as_bytes())?.apply(problem)?.problem)
}

fn links(problem: &Problem) -> String {
    let name = |node: usize| &problem.nodes[node].name;
    let links = problem
        .graph
        .links()
        .map(|(from, to)| format!("{}>{}", name(from), name(to)));
    links.collect::<Vec<_>>().join(" ")
}

#[test]
fn a_change_gives_what_the_same_edit_of_the_file_would() {
    let before = problem(TOPOLOGY);
    let line = r#"{"set": {"a": {"l1": [0.25, 3], "least_squares": {"e": 7}}}}"#;
    let edited = TOPOLOGY
        .replace("1e-300", "7")
        .replace("l1 = 0.1", "l1 = [0.25, 3]");
    assert_ne!(
        problem(&edited).nodes[0].data.terms.l1,
        before.nodes[0].data.terms.l1
    );
    assert_eq!(apply(&before, line).unwrap().nodes, problem(&edited).nodes);
}

#[test]
fn bounds_that_are_not_given_stay_and_null_is_none() {
    let before = own_ring(2);
    for (keys, lower, upper) in [
        (r#""upper": [5, null]"#, [1.0, 2.0], [5.0, INFINITY]),
        (r#""lower": null"#, [-INFINITY; 2], [3.0, 4.0]),
        (r#""equals": 0.1"#, [0.1; 2], [0.1; 2]),
        (
            r#""lower": -1e300, "upper": [3, 9007199254740993]"#,
            [-INFINITY; 2],
            [3.0, 2f64.powi(53)],
        ),
    ] {
        let after = apply(&before, &format!(r#"{{"coupling": {{{keys}}}}}"#)).unwrap();
        assert_eq!(
            (after.coupling.lower, after.coupling.upper),
            (lower.into(), upper.into())
        );
    }
    let after = apply(&before, r#"{"set": {"1": {"upper": null}}}"#).unwrap();
    let terms = &after.nodes[1].data.terms;
    assert_eq!(
        (&terms.upper[..], &terms.linear[..]),
        (&[INFINITY; 2][..], &[1.0, 7.0][..])
    );
}

#[test]
fn a_wrong_change_is_refused_with_its_place_and_a_remedy() {
    for (line, words) in [
        ("[1]", "is no object"),
        (
            r#"{"leave": "1"}"#,
            r#"is no list; write it as in "leave": ["gas"]"#,
        ),
        (r#"{"leave": [1]}"#, "is no name in quotes"),
        (r#"{"joins": []}"#, "did you mean `join`?"),
        (
            r#"{"set": {"0": {"upper": 1, "upper": 2}}}"#,
            r#""upper" stands twice at column"#,
        ),
        (r#"{"coupling": {"upper": Infinity}}"#, "null for no bound"),
        (
            r#"{"coupling": {"equals": [1, null]}}"#,
            r#"the coupling: "equals" cannot be null"#,
        ),
        (r#"{"coupling": {"equals": [1]}}"#, "there are 2 rows"),
        (r#"{"coupling": {"lower": 3.5}}"#, "leaves row 1 no value"),
        (
            r#"{"coupling": {"equals": 1, "upper": 2}}"#,
            "cannot stand beside",
        ),
        (
            r#"{"set": {"0": {"uper": null}}}"#,
            r#""uper" cannot be null; check the key"#,
        ),
        (
            r#"{"set": {"0": {"linear": [1, 2, 3]}}}"#,
            r#"node "0": `linear` has length 3"#,
        ),
        (r#"{"set": {"0": {"linear": true}}}"#, "must be a number"),
        (r#"{"set": {"0": {"quadratic": -1}}}"#, "not convex"),
        (r#"{"set": {"0": {"a": "none.csv"}}}"#, "does not exist"),
        (r#"{"set": {"0": {"ssh": "lab1"}}}"#, "let it leave"),
        (
            r#"{"set": {"0": {}}, "leave": ["0"]}"#,
            r#"`set` names "0", which is no node"#,
        ),
        (r#"{"leave": ["0", "1", "2"]}"#, "0 nodes would be left"),
        (
            r#"{"join": [{"linear": 1}]}"#,
            "a newcomer: `name` is missing",
        ),
        (r#"{"join": [{"name": "2"}]}"#, "give each its own"),
        (
            r#"{"join": [{"name": "w", "in": ["x"]}]}"#,
            r#"`in` names "x""#,
        ),
        (
            r#"{"join": [{"name": "w", "in": ["0"]}]}"#,
            r#""w" would be cut off from "0", "1", "2""#,
        ),
        (
            r#"{"set": {"1": {"out": ["0"]}}}"#,
            r#""2" would be cut off from "0", "1""#,
        ),
    ] {
        let message = apply(&own_ring(3), line).unwrap_err().to_string();
        assert!(message.contains(words), "{line}: {message}");
    }
}

#[test]
fn a_generated_graph_keeps_its_links_while_it_can_and_else_its_kind() {
    let ring = generated(4, "ring");
    assert_eq!(
        links(&apply(&ring, r#"{"leave": ["1"]}"#).unwrap()),
        "0>2 2>3 3>0"
    );
    let joined = apply(&ring, r#"{"join": [{"name": "w"}]}"#).unwrap();
    assert_eq!(links(&joined), "0>1 1>2 2>3 3>w w>0");
    let linked = apply(
        &ring,
        r#"{"join": [{"name": "w", "in": ["2"], "out": ["1"]}]}"#,
    )
    .unwrap();
    assert_eq!(links(&linked), "0>1 1>2 2>3 2>w 3>0 w>1");
}

#[test]
fn a_slow_link_stays_slow_when_the_nodes_before_it_leave() {
    let graph = "graph.kind = 'complete'\nlink = [{ from = '2', to = '1', latency = '1s' }]";
    let after = apply(&network(3, graph, |_| Vec::new()), r#"{"leave": ["0"]}"#).unwrap();
    assert!(after.link(1, 0).latency.is_some() && after.link(0, 1).latency.is_none());
}

fn lose(problem: &Problem, nodes: &[usize], links: &[(usize, usize)]) -> Result<Problem, Refusal> {
    let losses = Losses {
        nodes: nodes.iter().copied().collect(),
        links: links.iter().copied().collect(),
        ..Losses::default()
    };
    losses.apply(problem, problem.nodes.len())
}

#[test]
fn only_a_majority_that_still_reaches_itself_survives() {
    let ring = generated(6, "ring");
    assert_eq!(
        links(&lose(&ring, &[1, 4], &[]).unwrap()),
        "0>2 2>3 3>5 5>0"
    );
    assert_eq!(
        links(&lose(&ring, &[], &[(3, 4), (5, 0)]).unwrap()),
        "0>1 1>2 2>3 3>0"
    );
    let around = lose(&ring, &[], &[(3, 4)]).unwrap();
    assert!(around.nodes.len() == 6 && !links(&around).contains("3>4"));
    assert!(around.graph.diameter().is_some());

    let with_spur = network(4, "", |node| {
        [vec![1, 3], vec![2], vec![0], vec![0]][node].clone()
    });
    assert_eq!(
        links(&lose(&with_spur, &[], &[(3, 0)]).unwrap()),
        "0>1 1>2 2>0"
    );
    for (refused, words) in [
        (lose(&ring, &[], &[(2, 3), (5, 0)]), "only 3 of 6 nodes"),
        (lose(&ring, &[0, 1, 2], &[]), r#"with "0", "1", "2" lost"#),
        (lose(&own_ring(5), &[2], &[]), "only 1 of 5 nodes"),
    ] {
        let message = refused.unwrap_err().to_string();
        assert!(message.contains(words), "{message}");
    }
}

#[test]
fn a_wall_that_lets_calls_through_one_way_costs_two_attempts_and_the_node_behind_it() {
    for kind in ["ring", "random", "complete"] {
        for (walled, is_inbound) in (0..9).flat_map(|node| [(node, true), (node, false)]) {
            let mut problem = generated(9, kind);
            let mut losses = Losses::default();
            for _attempt in 0..2 {
                let is_blocked = |&(from, to): &(usize, usize)| match is_inbound {
                    true => to == walled,
                    false => from == walled,
                };
                if problem.nodes.len() == 9 {
                    losses.earlier_links = losses.links;
                    losses.links = problem.graph.links().filter(is_blocked).collect();
                    problem = losses.apply(&problem, 9).unwrap();
                }
            }
            let names = problem.nodes.iter().map(|node| node.name.parse::<usize>());
            let others = (0..9).filter(|&node| node != walled);
            assert!(names.eq(others.map(Ok)), "{kind} {walled} {is_inbound}");
        }
    }
}

#[test]
fn long_arrays_in_a_change_give_what_they_give_in_a_file() {
    let vector: Vec<f64> = (0..1500).map(|entry| f64::from(entry) / 7.0).collect();
    let matrix = format!("[{vector:?}, {:?}]", vec![1.0; vector.len()]);
    let keys = [
        ("a", matrix.clone()),
        ("linear", format!("{vector:?}")),
        ("upper", format!("{vector:?}").replacen("0.0", "inf", 1)),
    ];
    let head = "coupling.equals = [1, 2]\n[[node]]\nname = 'a'\n";
    let in_file = keys.iter().map(|(key, value)| format!("{key} = {value}\n"));
    let rows = format!("constraints = {{ matrix = {vector:?}, upper = 5 }}");
    let expected = problem(&(head.to_string() + &in_file.collect::<String>() + &rows));
    let in_line = keys.map(|(key, value)| format!("{key:?}: {}", value.replace("inf", "null")));
    let rows = format!(r#""constraints": {{"matrix": {vector:?}, "upper": 5}}"#);
    let line = format!(r#"{{"set": {{"a": {{{}, {rows}}}}}}}"#, in_line.join(", "));
    assert_eq!(apply(&problem(head), &line).unwrap().nodes, expected.nodes);
}

#[test]
fn each_bound_of_local_rows_can_change_whichever_they_were_given() {
    let with_rows = |keys: &str| {
        let node = "[[node]]\nname = 'a'\n[node.constraints]";
        problem(&format!(
            "coupling.equals = [1, 2]\n{node}\n{}",
            keys.replace(';', "\n")
        ))
    };
    for (given, change, expected) in [
        ("equals = 12", r#""equals": 9"#, "equals = 9"),
        ("equals = 12", r#""upper": 15"#, "lower = 12; upper = 15"),
        ("equals = 12", r#""lower": null"#, "upper = 12"),
        ("equals = 12", r#""equals": null, "upper": 9"#, "upper = 9"),
        ("lower = 1; upper = 5", r#""equals": [3]"#, "equals = 3"),
        (
            "lower = 1; upper = 5",
            r#""lower": 2"#,
            "lower = 2; upper = 5",
        ),
        (
            "lower = 1",
            r#""equals": null, "upper": 4"#,
            "lower = 1; upper = 4",
        ),
        ("upper = 5", r#""equals": 7, "upper": null"#, "equals = 7"),
    ] {
        let line = format!(r#"{{"set": {{"a": {{"constraints": {{{change}}}}}}}}}"#);
        let [before, expected] =
            [given, expected].map(|keys| with_rows(&format!("matrix = [[1, 1]]; {keys}")));
        assert_eq!(
            apply(&before, &line).unwrap().nodes,
            expected.nodes,
            "{given} {change}"
        );
    }
    let taller =
        r#"{"set": {"a": {"constraints": {"matrix": [[1, 0], [0, 1]], "upper": [3, 4]}}}}"#;
    assert_eq!(
        apply(&with_rows("matrix = [[1, 1]]; upper = 5"), taller)
            .unwrap()
            .nodes,
        with_rows("matrix = [[1, 0], [0, 1]]; upper = [3, 4]").nodes
    );
}

#[test]
fn joins_and_new_keys_count_towards_the_limit_of_the_whole_problem() {
    // With one row of least squares, a node's Hessian has 4000² of the 50 million numbers.
    let wide = format!("{:?}", vec![1; 4000]);
    let cost = r#""least_squares": {"c": 1, "e": 1}"#;
    let join = |name: &str| format!(r#""join": [{{"name": "{name}", "a": {wide}, {cost}}}]"#);
    let mut network = problem(&format!(
        "coupling.equals = 1\n[[node]]\nname = 'a'\na = {wide}"
    ));
    for name in ["b", "c", "d"] {
        network = apply(&network, &format!("{{{}}}", join(name))).unwrap();
    }
    for line in [join("e"), format!(r#""set": {{"a": {{{cost}}}}}"#)] {
        let refusal = apply(&network, &format!("{{{line}}}")).unwrap_err();
        assert!(
            refusal.to_string().contains("limit of 50000000"),
            "{refusal}"
        );
    }
    for line in [
        format!(r#""leave": ["b"], {}"#, join("e")),
        r#""set": {"b": {"linear": 2}}"#.into(),
    ] {
        assert!(apply(&network, &format!("{{{line}}}")).is_ok());
    }

    // A stored network may exceed the limits, and must still be read back.
    network.nodes[0].data = network.nodes[1].data.clone();
    let stored = qdpj_formats::topology::from_files(network.to_files(false), "".as_ref());
    assert_eq!(stored.unwrap().nodes, network.nodes);
}

const LINE: &str = r#"{"coupling": {"lower": [0, null], "names": ["a", "b"]}, "leave": ["2"],
    "set": {"0": {"out": ["w"], "constraints": {"matrix": [[1, 2]], "upper": 3e0}}},
    "join": [{"name": "w", "out": ["1"], "cones": {"kind": "second_order", "matrix": [[1, 0]]}}]}"#;

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: proptest::test_runner::RngSeed::Fixed(0),
        ..ProptestConfig::default()
    })]

    #[test]
    fn a_damaged_line_is_refused_or_gives_a_problem_that_can_be_stored(
        edits in proptest::collection::vec((0..LINE.len(), 0..LINE.len(), 0..3usize), 0..3),
    ) {
        let mut line = LINE.as_bytes().to_vec();
        for &(to, from, length) in &edits {
            let piece = LINE.as_bytes()[from..].iter().take(length).copied();
            let to = to.min(line.len() - 1);
            line.splice(to..=to, piece);
        }
        match apply(&generated(3, "ring"), &String::from_utf8_lossy(&line)) {
            Err(refusal) => prop_assert!(!edits.is_empty(), "{refusal}"),
            Ok(after) => {
                let stored = qdpj_formats::topology::from_files(after.to_files(false), "".as_ref());
                let stored = stored.unwrap();
                prop_assert_eq!((stored.nodes, stored.graph), (after.nodes, after.graph));
                prop_assert_eq!(stored.coupling, after.coupling);
            }
        }
    }
}
