//! The README's commands, and the published schema.

use crate::support::*;

#[test]
fn the_readmes_commands_work() {
    let scratch = Scratch::new();
    scratch
        .run(&format!("cp -R {}/topologies topologies", root().display()))
        .expect(0);
    let readme = std::fs::read_to_string(root().join("README.md"))
        .unwrap()
        .replace("cargo run --release -- ", "qdpj ");
    let lines = readme
        .split("```sh\n")
        .skip(1)
        .flat_map(|block| block.split("```").next().unwrap().lines());
    let commands: Vec<&str> = lines
        .filter(|line| line.starts_with("qdpj ") && !line.contains("--on ssh"))
        .collect();
    assert!(commands.len() >= 4);
    commands
        .into_iter()
        .for_each(|command| drop(scratch.run(command).expect(0)));
}

#[test]
fn the_schema_has_exactly_the_keys_that_are_read() {
    let schema: serde_json::Value =
        serde_json::from_slice(&std::fs::read(root().join("docs/topology.schema.json")).unwrap())
            .unwrap();
    for (table, mut keys) in qdpj_formats::topology::keys() {
        let described = if table.is_empty() {
            &schema
        } else {
            &schema["properties"][table]
        };
        let mut published: Vec<&str> = described.get("items").unwrap_or(described)["properties"]
            .as_object()
            .unwrap()
            .keys()
            .map(String::as_str)
            .collect();
        keys.sort_unstable();
        published.sort_unstable();
        assert_eq!(published, keys);
    }
}

#[test]
#[ignore = "needs Python with jsonschema"]
fn the_schema_admits_every_example_and_refuses_a_mistake() {
    let scratch = Scratch::new();
    scratch.write("bad.toml", "[[node]]\nname = \"a\"\nlinaer = 1");
    let validate = "import json, sys, tomllib, jsonschema; \
                    [jsonschema.validate(tomllib.load(open(f, \"rb\")), \
                    json.load(open(sys.argv[1]))) for f in sys.argv[2:]]";
    let check = |files: &str| {
        scratch.run(&format!(
            "sh -c 'python3 -c \"$0\" {}/docs/topology.schema.json {files}' '{validate}'",
            root().display()
        ))
    };
    check(&example("*")).expect(0);
    check("bad.toml").expect(1).saying(&["linaer"]);
}

#[test]
fn completions_name_the_commands() {
    for shell in ["bash", "zsh", "fish"] {
        Scratch::new()
            .run(&format!("qdpj completions {shell}"))
            .expect(0)
            .saying(&["sweep", "consensus"]);
    }
}
