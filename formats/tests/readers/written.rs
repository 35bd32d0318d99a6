//! The files in `tests/written`, which pandas, R, NumPy, SciPy, Octave and networkx wrote.

use std::path::{Path, PathBuf};

/// The matrix that each of those tables and arrays holds, row after row.
pub const MATRIX: [f64; 12] = [
    1.0, 0.5, 0.0, 0.0, -2.0, 1250.0, 0.25, 0.0, 6.0, 3.0, 0.0, 0.0,
];

pub fn path(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("tests/written")
        .join(name)
}

pub fn files(folder: &str) -> Vec<PathBuf> {
    let entries = path(folder).read_dir().unwrap();
    let mut files: Vec<PathBuf> = entries.map(|entry| entry.unwrap().path()).collect();
    assert!(!files.is_empty());
    files.sort();
    files
}
