//! `.npz` and `.mat` files.

use std::io::Write;

use qdpj_formats::InputError;
use qdpj_formats::arrays::{self, Shape};
use qdpj_formats::matpower::Model;
use qdpj_formats::problem::Problem;
use qdpj_formats::topology::{self, Overrides};

use crate::support::{assert_refused, read};
use crate::with_file;
use crate::written::{self, MATRIX};

const ANY: Shape = Shape::Matrix(None, None);

fn other(name: &str) -> Result<Vec<f64>, String> {
    arrays::read_file(&written::path("other").join(name), ANY)
        .map(|file| file.matrix.to_rows())
        .map_err(|error| error.to_string())
}

pub fn dc_opf(name: &str) -> Result<Problem, InputError> {
    let overrides = Overrides {
        model: Some(Model::DcOpf),
        ..Overrides::default()
    };
    topology::read(&written::path(name), &overrides)
}

#[test]
fn what_numpy_scipy_and_octave_save_is_read() {
    for path in written::files("arrays") {
        let matrix = arrays::read_file(&path, ANY).unwrap().matrix;
        assert_eq!(
            (matrix.rows(), matrix.to_rows()),
            (4, MATRIX.into()),
            "{path:?}"
        );
    }
}

#[test]
fn one_array_of_several_is_named_after_the_file() {
    for file in ["several.npz", "several.mat"] {
        assert_eq!(other(&format!("{file}:a")).unwrap(), MATRIX);
        assert_eq!(other(&format!("{file}:b")).unwrap(), [1.0, -2.0, 3.0]);
        for (name, cause) in [
            ("", "several arrays (\"a\", \"b\""),
            (":cub", "did you mean `cube`"),
            (":cube", "[2, 2, 2]"),
            (":z", "real numbers"),
            (":t", "real numbers"),
        ] {
            let refusal = other(&format!("{file}{name}")).unwrap_err();
            assert!(refusal.contains(cause), "{refusal}");
        }
    }
    assert_eq!(other("structure.mat:data.inner.a").unwrap(), MATRIX);
    assert_eq!(
        other("structure.mat:data.flags").unwrap(),
        [1.0, 0.0, 0.0, 1.0]
    );
}

#[test]
fn a_topology_names_an_array_in_a_file() {
    let file = written::path("other/several.npz");
    let text = format!(
        "coupling.equals = 1\n[[node]]\nname = 'n'\na = '{}:a'",
        file.display()
    );
    let problem = read(&[("t.toml", &text)], &Overrides::default()).unwrap();
    assert_eq!(problem.nodes[0].data.a.to_rows(), MATRIX);
}

#[test]
fn other_versions_are_refused_with_the_command_that_helps() {
    for name in [
        "version-4",
        "hdf5",
        "binary",
        "text-of-two",
        "text-of-sparse",
    ] {
        let refusal = other(&format!("{name}.mat")).unwrap_err();
        assert!(refusal.contains("save('-v7'"), "{refusal}");
    }
}

#[test]
fn a_small_file_that_unpacks_beyond_the_limit_is_refused() {
    let zeros = vec![0; 1 << 20];
    let mut zlib = flate2::write::ZlibEncoder::new(Vec::new(), flate2::Compression::fast());
    let mut zip = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    let options = zip::write::SimpleFileOptions::default().compression_level(Some(1));
    zip.start_file("a.npy", options).unwrap();
    for _ in 0..257 {
        zlib.write_all(&zeros).unwrap();
        zip.write_all(&zeros).unwrap();
    }
    let packed = zlib.finish().unwrap();
    let tag = [15, packed.len() as u32].map(u32::to_le_bytes).concat();
    let mat = [&[b' '; 124][..], b"\x00\x01IM", &tag, &packed].concat();
    for bytes in [mat, zip.finish().unwrap().into_inner()] {
        let refusal = with_file("m", bytes, |path| arrays::read_file(&path, ANY)).unwrap_err();
        assert!(refusal.to_string().contains("unpacks to more"), "{refusal}");
    }
}

#[test]
fn a_saved_case_is_the_problem_of_its_script_and_is_stored_as_one() {
    let script = dc_opf("cases/plain.m").unwrap();
    for name in [
        "cases/plain.mat",
        "other/case-as-variables.mat",
        "other/two-cases.mat:mpc",
    ] {
        let saved = dc_opf(name).unwrap();
        assert!(
            saved.nodes == script.nodes && saved.coupling == script.coupling,
            "{name}"
        );
        assert_eq!(saved.warnings, [""; 0]);
        let folder = tempfile::tempdir().unwrap();
        saved.to_files(true).write_to(folder.path()).unwrap();
        let stored = topology::read_stored(&folder.path().join("topology.toml")).unwrap();
        assert!(stored.nodes == script.nodes && stored.coupling == script.coupling);
    }
    assert_refused(
        dc_opf("other/two-cases.mat"),
        &["several cases", "FILE:mpc"],
    );
    assert_refused(dc_opf("other/several.mat"), &["no MATPOWER case"]);
    assert_refused(
        dc_opf("other/case-with-dc-lines.mat"),
        &["lines.mat: toggle_dcline"],
    );
}
