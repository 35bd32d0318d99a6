//! Imports run one way, as the sources show.
//!
//! In every crate, no files or folders that lie side by side import each other in a circle. The
//! launcher's top-level modules also keep to a fixed order.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

/// The launcher's top-level modules, lowest first. Each may name only those before it.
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

/// A path such as `super::cost::Terms`, in its segments. A module's own path starts at its crate.
type Segments<'a> = Vec<&'a str>;

/// Reads the path at the start of `text` into `found`, and returns the rest of the text. A `{…}`
/// group gives a path for each of its entries.
fn read_paths<'a>(text: &'a str, prefix: &[&'a str], found: &mut Vec<Segments<'a>>) -> &'a str {
    let text = text.trim_start();
    if let Some(mut rest) = text.strip_prefix('{') {
        loop {
            rest = read_paths(rest, prefix, found);
            // This also passes over `*` and `as Name`.
            let end = rest.find([',', '}']).expect("the group is closed");
            if rest[end..].starts_with('}') {
                return &rest[end + 1..];
            }
            rest = &rest[end + 1..];
        }
    }
    let (word, rest) = text.split_at(text.find(|c| !is_in_word(c)).unwrap_or(text.len()));
    let path = [prefix, &[word]].concat();
    if let Some(rest) = rest.strip_prefix("::") {
        return read_paths(rest, &path, found);
    }
    // After a group's trailing comma, there is no further entry.
    if !text.starts_with('}') {
        found.push(path);
    }
    rest
}

/// All paths in the code that begin with `start`, whether in `use` items or elsewhere.
fn paths_from<'a>(code: &'a str, start: &str) -> Vec<Segments<'a>> {
    let mut found = Vec::new();
    for (at, _) in code.match_indices(start) {
        if !code[..at].ends_with(|c| is_in_word(c) || c == ':') {
            read_paths(&code[at..], &[], &mut found);
        }
    }
    found
}

/// The paths of the code's `use` items.
fn imports(code: &str) -> Vec<Segments<'_>> {
    let mut found = Vec::new();
    for (at, keyword) in code.match_indices("use ") {
        let before = code[..at].rsplit('\n').next().unwrap().trim();
        if ["", "pub", "pub(crate)", "pub(super)"].contains(&before) {
            read_paths(&code[at + keyword.len()..], &[], &mut found);
        }
    }
    found
}

/// What a layer's code names that it must not.
fn forbidden_names<'a>(layer: &str, code: &'a str) -> Vec<&'a str> {
    let paths = paths_from(code, "crate::");
    let mut names: Vec<&str> = paths.iter().map(|path| path[1]).collect();
    names.retain(|name| rank(name) > rank(layer));
    if layer != "commands" {
        let words = code.split(|c| !is_in_word(c));
        names.extend(words.filter(|&word| word == "clap" || word == "clap_complete"));
    }
    names
}

/// The code of each module of a crate.
struct Crate<'a>(BTreeMap<Segments<'a>, &'a str>);

impl<'a> Crate<'a> {
    /// `files` are the paths under src/, each with its code.
    fn new(files: impl IntoIterator<Item = (&'a str, &'a str)>) -> Self {
        let modules = files.into_iter().map(|(file, code)| {
            let mut module: Segments = file.trim_end_matches(".rs").split('/').collect();
            module.retain(|name| !["mod", "lib", "main"].contains(name));
            (module, code)
        });
        Self(modules.collect())
    }

    /// The module that defines what `path` names in the module `from`.
    fn home(&self, from: &[&'a str], path: &[&'a str]) -> Segments<'a> {
        let mut module = from.to_vec();
        for &segment in path {
            match segment {
                "crate" => module.clear(),
                "super" => drop(module.pop()),
                "self" => {}
                _ if self.0.contains_key(&[&module[..], &[segment]].concat()) => {
                    module.push(segment);
                }
                _ if module == from => break,
                // An item that the module only imports counts for the module that it comes from.
                _ => {
                    let mut imports = imports(self.0[&module]).into_iter();
                    let import = imports.find(|import| import.last() == Some(&segment));
                    return import.map_or(module.clone(), |import| self.home(&module, &import));
                }
            }
        }
        module
    }

    /// Which file or folder imports from which of those that lie beside it.
    fn dependencies(&self) -> BTreeSet<(String, String)> {
        let mut found = BTreeSet::new();
        for (from, code) in &self.0 {
            for path in [paths_from(code, "crate::"), paths_from(code, "super::")].concat() {
                let to = self.home(from, &path);
                // The two paths never part if one module lies within the other. A folder's mod.rs
                // and its files may use each other.
                if let Some(fork) = from.iter().zip(&to).position(|(a, b)| a != b) {
                    found.insert((from[..=fork].join("/"), to[..=fork].join("/")));
                }
            }
        }
        found
    }

    /// The dependencies that lie on a circle, each as "a → b".
    fn circles(&self) -> Vec<String> {
        let dependencies = self.dependencies();
        let leads = |start: &String, end: &String| {
            let (mut seen, mut pending) = (BTreeSet::new(), vec![start]);
            while let Some(module) = pending.pop() {
                let next = dependencies.iter().filter(|(from, _)| from == module);
                pending.extend(next.map(|(_, to)| to).filter(|&to| seen.insert(to)));
            }
            seen.contains(end)
        };
        let circular = dependencies.iter().filter(|(from, to)| leads(to, from));
        circular
            .map(|(from, to)| format!("{from} → {to}"))
            .collect()
    }
}

/// A file's code, without its comments and without the module of tests at its end.
fn product_code(text: &str) -> String {
    let is_tests = |line: &str| line.contains("mod ") && line.ends_with('{');
    let lines: Vec<&str> = text.lines().collect();
    let mut pairs = lines.windows(2);
    let tests = pairs.position(|pair| pair[0] == "#[cfg(test)]" && is_tests(pair[1]));
    let mut lines = lines[..tests.unwrap_or(lines.len())].to_vec();
    lines.retain(|line| !line.trim_start().starts_with("//"));
    lines.join("\n")
}

#[test]
fn no_crate_has_a_circle_of_imports() {
    let workspace = Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap();
    let mut circles = Vec::new();
    let mut crates = 0;
    for entry in workspace.read_dir().unwrap() {
        let folder = entry.unwrap().path();
        if !folder.join("Cargo.toml").is_file() {
            continue;
        }
        let source_folder = folder.join("src");
        let mut files = Vec::new();
        for file in sources(&source_folder) {
            let name = file.strip_prefix(&source_folder).unwrap().to_str().unwrap();
            let is_test = name.split(['/', '.']).any(|part| part == "tests");
            // Each file in bin/ is a crate of its own.
            if name.ends_with(".rs") && !is_test && !name.starts_with("bin/") {
                let text = std::fs::read_to_string(&file).unwrap();
                files.push((name.to_string(), product_code(&text)));
            }
        }
        let found = Crate::new(files.iter().map(|(name, code)| (&name[..], &code[..]))).circles();
        let name = folder.file_name().unwrap().display();
        circles.extend(found.iter().map(|import| format!("{name}: {import}")));
        crates += 1;
    }
    assert!(crates > 1, "the other crates were not found");
    assert!(
        circles.is_empty(),
        "these imports form circles:\n{}",
        circles.join("\n")
    );
}

#[test]
fn a_circle_is_found_through_groups_folders_and_reexports() {
    let files = [
        ("lib.rs", "mod a; mod b; mod c; mod d;\npub use c::Thing;"),
        (
            "a.rs",
            "use crate::{\n    b::{inner::Part as _, self},\n    d::*,\n};",
        ),
        ("b/mod.rs", "pub mod inner;"),
        ("b/inner.rs", "fn part() { super::super::Thing::new(); }"),
        ("c.rs", "pub struct Thing(crate::a::Field);"),
        ("d.rs", ""),
    ];
    assert_eq!(Crate::new(files).circles(), ["a → b", "b → c", "c → a"]);
}

#[test]
fn comments_tests_and_the_files_of_one_folder_make_no_circle_with_it() {
    let lower = "// See `super::upper`.\nuse super::Shared;\n\
                 #[cfg(test)]\nmod tests {\n    use crate::folder::upper;\n}";
    let lower = product_code(lower);
    let files = [
        ("lib.rs", "mod folder;"),
        (
            "folder/mod.rs",
            "use self::upper::Upper;\npub struct Shared;",
        ),
        ("folder/upper.rs", "use super::{Shared, lower};"),
        ("folder/lower.rs", &lower),
    ];
    let sample = Crate::new(files);
    assert_eq!(sample.dependencies().len(), 1);
    assert_eq!(sample.circles(), [""; 0]);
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
