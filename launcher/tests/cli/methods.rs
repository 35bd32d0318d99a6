//! The command line, the schema and the Python package offer the methods that the core lists.

use qdpj_core::method::METHODS;

use crate::support::*;

const BASELINES: [&str; 2] = ["central", "central-quantized"];

fn listed() -> Vec<&'static str> {
    METHODS.map(|method| method.name).into()
}

#[test]
fn every_listed_method_solves_by_its_option_and_by_its_key() {
    let topology = std::fs::read_to_string(example("three-nodes")).unwrap();
    for name in listed() {
        let scratch = Scratch::new();
        scratch.write("plain.toml", &topology);
        scratch.write(
            "keyed.toml",
            format!("{topology}[solver]\nmethod = {name:?}"),
        );
        let by_option = scratch.solve(&format!("plain.toml --on sim --method={name}"));
        assert_eq!(by_option["setup"]["method"], name);
        assert_near(number(&by_option["objective"]), 6125.0, 1e-6);
        assert_same_bits(&scratch.solve("keyed.toml --on sim"), &by_option);
    }
}

#[test]
fn a_run_of_a_later_releases_method_is_refused_with_a_remedy() {
    let scratch = Scratch::new();
    scratch.solve(&format!(
        "{} --on sim --method newton --out run",
        example("three-nodes")
    ));
    for (file, command) in [("result.json", "report"), ("run.json", "resume")] {
        let path = format!("run/{file}");
        let text = scratch.read(&path);
        scratch.write(&path, text.replace("\"newton\"", "\"later\""));
        let refused = scratch.run(&format!("qdpj {command} run")).expect(2);
        refused.saying(&[file, "is unknown to this qdpj; upgrade qdpj"]);
        scratch.write(&path, text);
    }
}

#[test]
fn the_schema_names_the_listed_methods() {
    let text = std::fs::read(root().join("docs/topology.schema.json")).unwrap();
    let schema: serde_json::Value = serde_json::from_slice(&text).unwrap();
    let method = &schema["properties"]["solver"]["properties"]["method"];
    assert_eq!(method["enum"], serde_json::json!(listed()));
}

#[test]
fn pythons_options_name_the_listed_methods_and_the_baselines() {
    let code = std::fs::read_to_string(root().join("python/qdpj/_options.py")).unwrap();
    let (_, rest) = code.split_once("method: Literal[").unwrap();
    let (literal, _) = rest.split_once(']').unwrap();
    let names: Vec<&str> = literal.split('"').skip(1).step_by(2).collect();
    assert_eq!(names, [listed(), BASELINES.into()].concat());
}
