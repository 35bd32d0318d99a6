//! The manual's commands, examples and links, and the published schema. See also `tutorial.rs`.

use std::path::{Path, PathBuf};

use crate::support::*;
use crate::tutorial::{assert_shows, code_blocks};

fn read(page: impl AsRef<Path>) -> String {
    std::fs::read_to_string(root().join(page)).unwrap()
}

fn pages_under(folder: &Path) -> Vec<PathBuf> {
    let mut pages = Vec::new();
    for entry in folder.read_dir().unwrap() {
        let path = entry.unwrap().path();
        if path.is_dir() {
            pages.extend(pages_under(&path));
        } else if path.extension().is_some_and(|extension| extension == "md") {
            pages.push(path);
        }
    }
    pages
}

/// A page without its fenced code, in which `#` begins no heading and `](` no link.
fn prose(page: &Path) -> String {
    read(page).split("```").step_by(2).collect()
}

/// The anchors that GitHub gives a page's headings.
fn anchors(page: &Path) -> Vec<String> {
    let anchor = |heading: &str| {
        let title = heading.trim_start_matches('#').trim().to_lowercase();
        let is_kept = |c: &char| c.is_alphanumeric() || "-_".contains(*c);
        title.replace(' ', "-").chars().filter(is_kept).collect()
    };
    let text = prose(page);
    let headings = text.lines().filter(|line| line.starts_with('#'));
    headings.map(anchor).collect()
}

#[test]
fn every_link_in_the_manual_leads_somewhere() {
    let mut pages = pages_under(&root().join("docs"));
    pages.push(root().join("README.md"));
    let mut broken = Vec::new();
    for page in &pages {
        for rest in prose(page).split("](").skip(1) {
            let link = rest.split(')').next().unwrap();
            let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
            let target = match file {
                "" => page.clone(),
                _ => page.with_file_name(file),
            };
            let resolves = target.exists()
                && (anchor.is_empty() || anchors(&target).iter().any(|known| known == anchor));
            if !resolves && !link.starts_with("https://") {
                broken.push(format!("{}: {link}", page.display()));
            }
        }
    }
    assert!(broken.is_empty(), "{broken:#?}");
}

#[test]
fn the_readme_lists_every_page() {
    let readme = read("README.md");
    for page in pages_under(&root().join("docs")) {
        let link = format!("]({})", page.strip_prefix(root()).unwrap().display());
        assert!(readme.contains(&link), "{link}");
    }
}

#[test]
fn the_modelling_guides_problems_have_the_answers_that_it_shows() {
    let scratch = Scratch::new();
    let blocks = code_blocks(&read("docs/guides/modelling.md"));
    assert!(blocks.len() >= 4);
    for problem_and_answer in blocks.chunks(2) {
        scratch.write("problem.toml", &problem_and_answer[0].1);
        let output = scratch.run("qdpj run problem.toml").expect(0).output();
        assert_shows(&output, &problem_and_answer[1].1);
    }
}

#[test]
fn the_reference_has_every_option_of_run() {
    let page = read("docs/reference/command-line.md");
    let help = Scratch::new().run("qdpj run -h").expect(0).output();
    let options: Vec<&str> = help
        .lines()
        .filter_map(|line| line.split_whitespace().next())
        .filter(|word| word.starts_with("--"))
        .collect();
    assert!(options.len() > 30);
    for option in options {
        let is_named = |end: &str| page.contains(&format!("`{option}{end}"));
        assert!(is_named("`") || is_named(" "), "{option}");
    }
}

#[test]
fn the_citation_names_this_version() {
    let line = format!("\nversion: {}\n", env!("CARGO_PKG_VERSION"));
    assert!(read("CITATION.cff").contains(&line));
}

#[test]
fn the_readmes_commands_work() {
    let scratch = Scratch::new();
    scratch
        .run(&format!("cp -R {}/topologies topologies", root().display()))
        .expect(0);
    let readme = read("README.md").replace("cargo run --release -- ", "qdpj ");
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
