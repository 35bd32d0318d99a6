//! Writes arrays into a TOML file: inline if small, else to a file beside it. Every bit is kept.

use std::path::Path;

use qdpj_core::matrix::Matrix;
use toml::Value;

use crate::arrays::{market, npy};

/// Arrays up to this many numbers stand inline.
const INLINE: usize = 32;

/// The files of a folder, by their paths within it.
#[derive(Clone, Debug, Default)]
pub struct Files(pub Vec<(String, Vec<u8>)>);

impl Files {
    /// Adds a file.
    pub fn add(&mut self, name: impl Into<String>, content: impl Into<Vec<u8>>) {
        self.0.push((name.into(), content.into()));
    }

    /// Writes them all. Only their owner can read keys, and scripts stay executable.
    pub fn write_to(&self, folder: &Path) -> std::io::Result<()> {
        use std::io::Write;
        use std::os::unix::fs::OpenOptionsExt;
        for (name, content) in &self.0 {
            let path = folder.join(name);
            let mode = if name.ends_with(".key") {
                0o600
            } else if content.starts_with(b"#!") || content.starts_with(b"\x7fELF") {
                0o777
            } else {
                0o666
            };
            let write = || {
                std::fs::create_dir_all(path.parent().unwrap_or(folder))?;
                std::fs::OpenOptions::new()
                    .write(true)
                    .create(true)
                    .truncate(true)
                    .mode(mode)
                    .open(&path)?
                    .write_all(content)
            };
            write().map_err(|error| {
                std::io::Error::new(
                    error.kind(),
                    format!("cannot write {}: {error}", path.display()),
                )
            })?;
        }
        Ok(())
    }

    fn file(&mut self, name: String, content: Vec<u8>) -> Value {
        self.add(name.clone(), content);
        name.into()
    }

    pub(crate) fn vector(&mut self, stem: &str, values: &[f64]) -> Value {
        match values.len() {
            ..=INLINE => values.to_vec().into(),
            length => self.file(format!("{stem}.npy"), npy::write(length, 1, values)),
        }
    }

    /// As [`vector`](Self::vector), where the reader knows the length.
    pub(crate) fn sized_vector(&mut self, stem: &str, values: &[f64]) -> Value {
        if values.len() > 1 && values.iter().all(|&value| value == values[0]) {
            values[0].into()
        } else {
            self.vector(stem, values)
        }
    }

    pub(crate) fn matrix(&mut self, stem: &str, matrix: &Matrix) -> Value {
        match matrix.rows() * matrix.columns() {
            ..=INLINE => matrix
                .to_rows()
                .chunks(matrix.columns())
                .map(<[f64]>::to_vec)
                .collect::<Vec<_>>()
                .into(),
            size if size > 4 * matrix.nonzeros() => {
                self.file(format!("{stem}.mtx"), market::write(matrix))
            }
            _ => self.file(
                format!("{stem}.npy"),
                npy::write(matrix.rows(), matrix.columns(), &matrix.to_rows()),
            ),
        }
    }
}

/// A table of the entries that are present.
pub(crate) fn table<const KEYS: usize>(entries: [(&str, Option<Value>); KEYS]) -> toml::Table {
    entries
        .into_iter()
        .filter_map(|(key, value)| Some((key.into(), value?)))
        .collect()
}

/// TOML's integers are signed, so the largest go as text.
pub(crate) fn integer(value: u64) -> Value {
    i64::try_from(value).map_or_else(|_| value.to_string().into(), Value::from)
}
