//! The launcher's imports run one way, as its sources show.

use std::path::{Path, PathBuf};

/// The top-level modules, lowest first. Each may name only those before it.
const LAYERS: [&str; 11] = [
    "digest",
    "interrupt",
    "streams",
    "terminal",
    "settings",
    "plan",
    "deploy",
    "backend",
    "record",
    "report",
    "commands",
];

fn rank(module: &str) -> usize {
    let place = LAYERS.iter().position(|&layer| layer == module);
    place.unwrap_or_else(|| panic!("{module:?} has no place in LAYERS"))
}

fn sources(path: &Path) -> Vec<PathBuf> {
    if !path.is_dir() {
        return vec![path.into()];
    }
    let entries = path.read_dir().unwrap();
    entries
        .flat_map(|entry| sources(&entry.unwrap().path()))
        .collect()
}

fn is_in_word(character: char) -> bool {
    character.is_alphanumeric() || character == '_'
}

fn first_word(text: &str) -> &str {
    text.trim_start().split(|c| !is_in_word(c)).next().unwrap()
}

/// The first segment of a path, or of each path in a `{…}` group.
fn first_segments(path: &str) -> Vec<&str> {
    let mut segments = vec![first_word(path)];
    let mut depth = 0;
    for (at, character) in path.char_indices() {
        match character {
            '{' => depth += 1,
            '}' => depth -= 1,
            _ => {}
        }
        match (character, depth) {
            (_, 0) => break,
            ('{' | ',', 1) => segments.push(first_word(&path[at + 1..])),
            _ => {}
        }
    }
    segments.retain(|segment| !segment.is_empty());
    segments
}

/// What a layer's code names that it must not.
fn forbidden_names<'a>(layer: &str, code: &'a str) -> Vec<&'a str> {
    let paths = code.split("crate::").skip(1);
    let mut names: Vec<&str> = paths.flat_map(first_segments).collect();
    names.retain(|name| rank(name) > rank(layer));
    if layer != "commands" {
        let words = code.split(|c| !is_in_word(c));
        names.extend(words.filter(|&word| word == "clap" || word == "clap_complete"));
    }
    names
}

#[test]
fn no_layer_names_a_higher_one_and_only_the_commands_name_clap() {
    let source_folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    for entry in source_folder.read_dir().unwrap() {
        let module = entry.unwrap().path();
        let layer = module.file_stem().unwrap().to_str().unwrap();
        if layer == "main" {
            continue;
        }
        for file in sources(&module) {
            let code = std::fs::read_to_string(&file).unwrap();
            let names = forbidden_names(layer, &code);
            assert!(names.is_empty(), "{} names {names:?}", file.display());
        }
    }
}

#[test]
fn a_higher_layer_is_found_in_any_form_of_path() {
    let code = "use crate::{plan::{Plan, report}, record::Run};\n\
                #[derive(clap::Args)] struct Options(crate::report::Group, crate::plan::Plan);";
    assert_eq!(
        forbidden_names("backend", code),
        ["record", "report", "clap"]
    );
}
