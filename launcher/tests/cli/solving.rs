//! Answers, against independent ones, and their bits under every protocol.

use nalgebra::{DMatrix, DVector};
use qdpj_formats::topology::{self, Overrides};
use serde_json::json;

use crate::support::*;

#[test]
fn the_ieee_14_bus_dispatch_has_its_known_answer() {
    let scratch = Scratch::new();
    let result = scratch.solve(&format!("{} --out run", example("ieee14")));
    // Two generators run, at equal marginal costs: 20 + q₁P₁ = 20 + q₂P₂, with P₁ + P₂ = 259.
    let rise = 259.0 / (1.0 / 0.086_058_519_8 + 1.0 / 0.5);
    assert_near(
        number(&result["objective"]),
        259.0 * (20.0 + rise / 2.0),
        1e-7,
    );
    assert_near(-number(&result["multipliers"][0]), 20.0 + rise, 1e-6);
    assert_eq!(points(&result)[2..], [[0.0]; 3]);
    assert_near(
        number(&result["violation"]),
        (points(&result).concat().iter().sum::<f64>() - 259.0).abs(),
        1e-6,
    );
    assert_eq!(scratch.json("run/result.json"), result);

    assert_eq!(
        column(&scratch.read("run/solution.csv"), "x"),
        points(&result).concat()
    );
    assert_eq!(
        column(&scratch.read("run/trace.csv"), "iteration").len() as f64,
        number(&result["iterations"])
    );
    for (name, total) in [
        ("messages", &result["messages"]),
        ("payload_bytes", &result["bytes"]["payload"]),
        ("wire_bytes", &result["bytes"]["wire"]),
    ] {
        assert_eq!(
            column(&scratch.read("run/links.csv"), name)
                .iter()
                .sum::<f64>(),
            number(total)
        );
    }
    assert_eq!(
        number(&result["messages"]),
        7.0 * number(&result["rounds"]),
        "one message a link and round"
    );
    assert_same_bits(&scratch.solve("run/topology.toml"), &result);
}

#[test]
fn every_protocol_backend_and_graph_gives_the_same_bits() {
    let scratch = Scratch::new();
    for problem in [
        example("ev-charging"),
        format!(
            "{} --rho 0.05 --delta 1e-4 --iterations 30",
            example("ieee14")
        ),
    ] {
        let expected = scratch.solve(&format!("{problem} --on sim"));
        assert!(expected["bytes"]["wire"].is_null());
        let others = [
            "",
            "--consensus dfqac-plain",
            "--consensus tree",
            "--on sim --consensus dfqac-plain --graph complete",
            "--graph grid --seed 9",
            "--consensus tree --discover",
        ];
        others.iter().for_each(|other| {
            assert_same_bits(&scratch.solve(&format!("{problem} {other}")), &expected)
        });
        let real = scratch.solve(&problem);
        assert_eq!(
            (&real["messages"], &real["bytes"]["payload"]),
            (&expected["messages"], &expected["bytes"]["payload"])
        );
    }
}

/// The paper's iteration in one place, in the paper's own form: with P_i, and no proximal operator.
fn central_model(
    nodes: &[[DMatrix<f64>; 3]],
    b: &DVector<f64>,
    (rho, delta, gamma, tau): (f64, f64, f64, Option<f64>),
    iterations: usize,
) -> (Vec<DVector<f64>>, DVector<f64>) {
    let count = nodes.len() as f64;
    let agree = |x: &[DVector<f64>]| {
        let integers = nodes
            .iter()
            .zip(x)
            .map(|([a, ..], x)| ((count * (a * x) - b) / delta).map(f64::floor));
        (integers.reduce(|sum, next| sum + next).unwrap() / count).map(f64::floor) * delta
    };
    let mut x: Vec<DVector<f64>> = nodes
        .iter()
        .map(|[a, ..]| DVector::zeros(a.ncols()))
        .collect();
    let (mut lambda, mut excess) = (0.0 * b, agree(&x));
    for _ in 0..iterations {
        for ([a, q, c], x) in nodes.iter().zip(&mut x) {
            let (norm, penalty) = (a.singular_values().max().powi(2), rho * a.tr_mul(a));
            let t = tau.map_or(rho * (count / (2.0 - gamma) + 0.001) * norm, |tau| {
                tau + rho * norm
            });
            let p = DMatrix::identity(x.len(), x.len()) * t - &penalty;
            *x = (q + &penalty + &p).try_inverse().unwrap()
                * (&p * &*x - c.column(0) - a.tr_mul(&(&lambda + rho * (&excess - a * &*x))));
        }
        excess = agree(&x);
        lambda += gamma * rho * &excess;
    }
    (x, lambda)
}

#[test]
fn real_processes_follow_an_independent_model_of_the_papers_iteration() {
    let scratch = Scratch::new();
    let wavy = |rows, columns, phase: usize| {
        DMatrix::from_fn(rows, columns, |i, j| {
            ((7 * i * i + 3 * j + 11 * phase + i * j) as f64).sin()
        })
    };
    let node = |size: usize| {
        [
            wavy(2, size, size),
            wavy(size, size, 9).tr_mul(&wavy(size, size, 9)) + DMatrix::identity(size, size),
            wavy(size, 1, 5),
        ]
    };
    let nodes = [1, 3, 2, 4].map(node);
    let rows = |matrix: &DMatrix<f64>| {
        json!(
            matrix
                .row_iter()
                .map(|row| row.iter().copied().collect::<Vec<_>>())
                .collect::<Vec<_>>()
        )
    };
    let table = |(index, [a, q, c]): (usize, &[DMatrix<f64>; 3])| {
        format!(
            "[[node]]\nname = \"n{index}\"\na = {}\nquadratic = {}\nlinear = {}\n",
            rows(a),
            rows(q),
            json!(c.as_slice())
        )
    };
    scratch.write(
        "model.toml",
        format!(
            "coupling.equals = [1.5, -0.7]\ngraph.kind = \"ring\"\n{}",
            nodes.iter().enumerate().map(table).collect::<String>()
        ),
    );
    for (parameters, iterations) in [
        ((0.4, 1e-3, 1.0, None), 1),
        ((0.4, 1e-3, 1.0, None), 60),
        ((0.2, 1e-2, 1.7, None), 25),
        ((0.3, 1e-5, 0.5, Some(6.0)), 25),
    ] {
        let (rho, delta, gamma, tau) = parameters;
        let tau = tau.map(|tau| format!("--tau {tau}")).unwrap_or_default();
        let result = scratch.solve(&format!(
            "model.toml --rho {rho} --delta {delta} --gamma {gamma} {tau} --iterations {iterations}"
        ));
        let (x, lambda) = central_model(
            &nodes,
            &DVector::from_vec(vec![1.5, -0.7]),
            parameters,
            iterations,
        );
        let found = [points(&result).concat(), numbers(&result["multipliers"])].concat();
        let worst = x
            .iter()
            .chain([&lambda])
            .flatten()
            .zip(found)
            .map(|(expected, found)| (expected - found).abs())
            .fold(0.0, f64::max);
        assert!(
            worst < 1e-9 && result["status"] == "iterations_done",
            "{parameters:?}: {worst}"
        );
    }
    scratch
        .run("qdpj run model.toml --rho 1 --tau 0.1 --iterations 1")
        .expect(0)
        .saying(&["warning: tau = 0.1 is below the bound"]);
}

#[test]
fn the_benchmark_tunes_itself_to_its_kkt_solution_within_95_iterations() {
    let scratch = Scratch::new();
    let result = scratch.solve(&format!(
        "{} --on sim --consensus tree --verify --out run",
        example("benchmark")
    ));
    let problem = topology::read(example("benchmark").as_ref(), &Overrides::default()).unwrap();
    let alone = |node: &qdpj_formats::problem::Node| {
        let term = node.data.terms.least_squares.as_ref().unwrap();
        let c = DMatrix::from_row_slice(120, 100, &term.c.to_rows());
        let inverse = c.tr_mul(&c).cholesky().unwrap().inverse();
        (
            &inverse * c.tr_mul(&DVector::from_column_slice(&term.e)),
            inverse,
        )
    };
    let (optima, inverses): (Vec<_>, Vec<_>) = problem.nodes.iter().map(alone).unzip();
    let lambda = inverses.iter().sum::<DMatrix<f64>>().try_inverse().unwrap()
        * optima.iter().sum::<DVector<f64>>();
    let optimum: Vec<f64> = optima
        .iter()
        .zip(&inverses)
        .flat_map(|(alone, inverse)| (alone - inverse * &lambda).as_slice().to_vec())
        .collect();
    let error: f64 = optimum
        .iter()
        .zip(points(&result).concat())
        .map(|(optimal, x)| (optimal - x).abs())
        .sum();
    assert!(
        error < 1e-6 * optimum.iter().map(|x| x.abs()).sum::<f64>()
            && number(&result["iterations"]) <= 95.0
    );
    assert_near(
        *column(&scratch.read("run/trace.csv"), "error")
            .last()
            .unwrap(),
        error,
        1e-3,
    );
}

#[test]
fn tuned_dfqac_needs_few_rounds_and_bytes_on_the_benchmark() {
    let result = Scratch::new().solve(&format!(
        "{} --on sim --rho 0.01 --delta 1e-3 --iterations 200",
        example("benchmark")
    ));
    assert!(
        number(&result["rounds"]) <= 200.0 * 21.0
            && number(&result["bytes"]["payload"]) <= 200.0 * 6e5
    );
}

#[test]
fn the_examples_agree_with_a_central_solve() {
    let scratch = Scratch::new();
    // Each limit is about a quarter above the iterations that the example takes.
    for (name, limit) in [
        ("three-nodes", 46),
        ("ieee14", 50),
        ("ev-charging", 91),
        ("storage", 163),
        ("bandwidth", 58),
        ("basis-pursuit", 98),
        ("wide-area", 95),
    ] {
        scratch.run(&format!("qdpj example {name}")).expect(0);
        let result = scratch.solve(&format!(
            "{name}.toml --verify --on sim --max-iterations {limit}"
        ));
        assert!(
            result["status"] == "converged" && number(&result["verification"]["gap"]) < 1e-6,
            "{result}"
        );
    }
    let signal = points(&scratch.solve("basis-pursuit.toml")).concat();
    assert!(
        signal
            .iter()
            .zip([0.0, 2.0, 0.0, 0.0, 0.0, 0.0, -1.0, 0.0, 0.0])
            .all(|(found, expected)| (found - expected).abs() < 1e-5)
    );
    let listed = scratch.run("qdpj example").expect(0).output();
    let files = root()
        .join("topologies")
        .read_dir()
        .unwrap()
        .map(|entry| entry.unwrap().file_name().into_string().unwrap());
    assert!(
        files
            .filter_map(|file| Some(file.strip_suffix(".toml")?.to_string()))
            .all(|name| listed.contains(&name))
    );
}

#[test]
fn one_node_alone_solves() {
    let scratch = Scratch::new();
    scratch.write(
        "alone.toml",
        "[coupling]\nequals = 3\n[[node]]\nname = \"only\"\nquadratic = 2\n",
    );
    for options in ["", "--discover", "--consensus dfqac-plain --rho 1"] {
        let result = scratch.solve(&format!("alone.toml {options}"));
        assert_near(number(&result["objective"]), 9.0, 1e-6);
        assert_eq!(result["messages"], 0);
    }
}

#[test]
fn a_run_without_an_answer_exits_with_3_and_says_why() {
    let scratch = Scratch::new();
    scratch.write(
        "short.toml",
        std::fs::read_to_string(example("ieee14"))
            .unwrap()
            .replace("[259.0]", "[772.5]"),
    );
    scratch
        .run("qdpj run short.toml --verify")
        .expect(3)
        .saying(&["infeasible: ", "power balance", "central solve  infeasible"]);
    scratch.write(
        "free.toml",
        "coupling.equals = [1]\n\
         node = [{ name = \"a\", linear = 1 }, { name = \"b\", linear = 2 }]",
    );
    scratch
        .run("qdpj run free.toml")
        .expect(3)
        .saying(&["unbounded: ", "row 1"]);
    scratch
        .run(&format!(
            "qdpj run {} --max-iterations 3",
            example("ieee14")
        ))
        .expect(3)
        .saying(&["iteration_limit"]);
    assert_eq!(
        scratch.solve(&format!("{} --rho 0.05 --delta 0.01", example("ieee14")))["status"],
        "resolution_limit"
    );
    scratch
        .run(&format!("qdpj run {} --delta 1e-30", example("ieee14")))
        .expect(4)
        .saying(&["is too fine", "raise delta"]);
}

#[test]
fn slow_links_take_at_least_the_time_that_they_should() {
    let scratch = Scratch::new();
    for (link, seconds_per_round) in [
        ("--latency 20ms", 0.02),
        ("--rate 10kbit", 8.0 * 20.0 / 1e4),
    ] {
        let problem = format!("{} --iterations 1 {link}", example("three-nodes"));
        let (real, predicted) = (
            scratch.solve(&problem),
            scratch.solve(&format!("{problem} --on sim")),
        );
        let predicted = number(&predicted["seconds"]["predicted"]);
        assert!(predicted >= seconds_per_round * number(&real["rounds"]));
        // The first messages are on their way while the last links come up, before the clock
        // starts.
        assert!(number(&real["seconds"]["total"]) >= 0.95 * predicted);
    }
}

#[test]
#[ignore = "needs root, iproute2 and nftables"]
fn the_meters_match_the_tcp_payload_that_the_kernel_counts() {
    let scratch = Scratch::new();
    for consensus in ["dfqac", "tree"] {
        let line = format!(
            "unshare --net python3 {} qdpj run {} --consensus {consensus} --out {consensus}",
            script("count_loopback.py"),
            example("ev-charging")
        );
        let counted = scratch
            .run(&line)
            .expect(0)
            .output()
            .lines()
            .last()
            .unwrap()
            .parse()
            .unwrap();
        let bytes = &scratch.json(&format!("{consensus}/result.json"))["bytes"];
        assert_near(
            number(&bytes["wire"]) + number(&bytes["control"]),
            counted,
            0.02,
        );
    }
}
