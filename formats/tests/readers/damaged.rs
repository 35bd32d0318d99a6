//! Gives every reader the samples of the other test modules, with seeded random damage.

use std::io::{Cursor, Read, Write};
use std::path::{Path, PathBuf};

use proptest::prelude::*;
use qdpj_formats::arrays::{self, Shape};
use qdpj_formats::bundle::Bundle;
use qdpj_formats::matpower::Model;
use qdpj_formats::topology::{self, Overrides};
use qdpj_formats::{InputError, graphs};

use crate::arrays::{TABLES, THREE_COLUMNS, npy};
use crate::cases::CASE;
use crate::graphs::GRAPHS;
use crate::topologies::TOPOLOGY;
use crate::written;

const BUNDLE: &str = r#"name = "a"
nodes = 2
listen = "localhost:1"
in = ["b"]
out = [{ name = "b", address = "x:2" }]
diameter = 1
[tree]
sum_to = "b"
[coupling]
equals = [1]
[cost]
linear = 2
"#;

/// Reads a file with the reader that its name calls for.
fn read_any(name: &str, path: &Path) -> Result<(), InputError> {
    let dc_opf = Overrides {
        model: Some(Model::DcOpf),
        ..Overrides::default()
    };
    match name {
        "m" => arrays::read_file(path, THREE_COLUMNS)
            .and_then(|_| arrays::read_file(path, Shape::Vector(None)))
            .map(drop),
        "node.toml" => Bundle::read(path).map(drop),
        "t.toml" => topology::read(path, &Overrides::default()).map(drop),
        "c.m" | "c.mat" => topology::read(path, &dc_opf).map(drop),
        _ => graphs::read(path, graphs::Edges::Directed).map(drop),
    }
}

/// Whether a message is `path: reason` or `path:line: reason`, with a line from 1 to `last_line`.
fn names_its_place(message: &str, path: &Path, last_line: usize) -> bool {
    let Some((place, reason)) = message.split_once(": ") else {
        return false;
    };
    let path = path.display();
    !reason.is_empty()
        && (place == path.to_string()
            || (1..=last_line).any(|line| place == format!("{path}:{line}")))
}

const LIMITED_CASE: &str = "mpc.version = '2'; mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0; 2 3 50 0 0 0 1 1 -1];
mpc.gen = [1 0 0 0 0 1 100 1 90 0; 2 0 0 0 0 1 100 1 90 0];
mpc.branch = [1 2 0 0.1 0 80 0 0 0 1 1 -3 3];
mpc.gencost = [2 0 0 2 10 0; 2 0 0 2 30 0];
mpc.A = sparse([1 2], [2; 3], ones(2, 1), 2, 2 * size(mpc.bus, 1)); \
mpc.l = zeros(2, 1); mpc.u = [1 2]';
mpc.dcline = [1 2 1]; mpc = toggle_dcline(mpc, 'off');
";

fn samples() -> Vec<(&'static str, Vec<u8>)> {
    let texts = TABLES
        .map(|table| ("m", table))
        .into_iter()
        .chain([("m", "0,1,2\n1.5,-2.0,1250.0\n0.0,0.25,6.0\n")])
        .chain(GRAPHS)
        .chain([("c.m", LIMITED_CASE)].repeat(5))
        .chain([("c.m", CASE), ("t.toml", TOPOLOGY), ("node.toml", BUNDLE)].repeat(5));
    texts
        .map(|(name, text)| (name, text.into()))
        .chain([("m", npy("<i2", "True", vec![1; 12]))])
        .chain(written_samples())
        .collect()
}

/// Returns the files that other programs wrote, each with the name under which it is read.
fn written_samples() -> Vec<(&'static str, Vec<u8>)> {
    let mut samples = Vec::new();
    for folder in ["arrays", "tables", "sized", "graphs", "cases", "other"] {
        for path in written::files(folder) {
            let is_saved_case = path.file_name().unwrap() == "case-as-variables.mat";
            let name = match (folder, path.extension().unwrap().to_str().unwrap()) {
                ("cases", "m") => "c.m",
                ("cases", _) => "c.mat",
                _ if is_saved_case => "c.mat",
                ("graphs", "npy" | "npz" | "mat" | "mtx") => "g.npz",
                ("graphs", _) => "g",
                _ => "m",
            };
            let bytes = std::fs::read(path).unwrap();
            samples.push((name, bytes));
        }
    }
    samples
}

fn binary_files() -> Vec<PathBuf> {
    let mut files = written::files("arrays");
    files.extend(vec![written::path("other/case-as-variables.mat"); 3]);
    files.push(written::path("other/case-unpacked.mat"));
    files
}

fn overwrite(bytes: &mut [u8], edits: &[(usize, u8)]) {
    for &(at, byte) in edits {
        bytes[at % bytes.len()] = byte;
    }
}

/// Applies the edits to one member of an archive, and packs the archive again.
fn repacked(bytes: Vec<u8>, edits: &[(usize, u8)]) -> Vec<u8> {
    let mut old = zip::ZipArchive::new(Cursor::new(bytes)).unwrap();
    let mut new = zip::ZipWriter::new(Cursor::new(Vec::new()));
    let damaged = edits[0].0 / 1000 % old.len();
    for index in 0..old.len() {
        let mut member = old.by_index(index).unwrap();
        let mut content = Vec::new();
        member.read_to_end(&mut content).unwrap();
        if index == damaged {
            overwrite(&mut content, edits);
        }
        let options = zip::write::SimpleFileOptions::default();
        new.start_file(member.name().unwrap(), options).unwrap();
        new.write_all(&content).unwrap();
    }
    new.finish().unwrap().into_inner()
}

/// A damaged file has a text of this pattern in place of some of its bytes.
const DAMAGE: &str = r#"[\]\[(){}<>"'.,;:=%#\n\t é0-9e-]{0,3}|1e999|99999999999|nan|end|\.\.\."#;

proptest! {
    // PROPTEST_CASES raises the count, which makes this the parsers' fuzzer.
    #![proptest_config(ProptestConfig {
        cases: ProptestConfig::default().cases.max(6000),
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    /// Bytes change in place, and an archive is packed afterwards, so that its lengths and its
    /// checksums do not stop the damage early.
    #[test]
    fn a_binary_file_with_wrong_numbers_is_read_or_refused_by_name(
        path in proptest::sample::select(binary_files()),
        edits in proptest::collection::vec((any::<usize>(), any::<u8>()), 1..4),
    ) {
        let mut bytes = std::fs::read(&path).unwrap();
        if path.extension().unwrap() == "npz" {
            bytes = repacked(bytes, &edits);
        } else {
            overwrite(&mut bytes, &edits);
        }
        let folder = tempfile::tempdir().unwrap();
        for name in ["m", "c.mat"] {
            let path = folder.path().join(name);
            std::fs::write(&path, &bytes).unwrap();
            if let Err(error) = read_any(name, &path) {
                prop_assert!(names_its_place(&error.to_string(), &path, bytes.len()), "{error}");
            }
        }
    }

    #[test]
    fn a_damaged_file_is_read_or_refused_by_name(
        sample in proptest::sample::select(samples()),
        edits in proptest::collection::vec((any::<usize>(), 0..6usize, DAMAGE), 1..4),
    ) {
        let (name, mut bytes) = sample;
        for (at, length, text) in edits {
            let start = at % (bytes.len() + 1);
            bytes.splice(start..(start + length).min(bytes.len()), text.bytes());
        }
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join(name);
        std::fs::write(&path, &bytes).unwrap();
        if let Err(error) = read_any(name, &path) {
            let last_line = bytes.split(|byte| b"\r\n".contains(byte)).count();
            prop_assert!(names_its_place(&error.to_string(), &path, last_line), "{error}");
        }
    }
}
