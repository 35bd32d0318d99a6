//! Files as people have them, ambiguous ones, and damaged ones.

mod archives;
mod arrays;
mod cases;
mod changes;
mod damaged;
mod edge_lists;
mod graphs;
mod labels;
mod matching;
mod series;
#[path = "../support/mod.rs"]
mod support;
mod topologies;
mod written;

use std::path::PathBuf;

use qdpj_formats::InputError;

fn with_file<T>(
    name: &str,
    content: impl AsRef<[u8]>,
    read: impl FnOnce(PathBuf) -> Result<T, InputError>,
) -> Result<T, InputError> {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join(name), content).unwrap();
    read(folder.path().join(name))
}
