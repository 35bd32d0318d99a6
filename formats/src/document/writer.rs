//! Writes TOML documents, so that they read back bit for bit.
//!
//! A small array stands inline. A large one goes into a file beside the document, as `.npy` if it
//! is dense and as Matrix Market if it is sparse. All files are collected in memory as [`Files`],
//! which can be written to a folder or sent to a node.

use std::fs::{self, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use qdpj_core::matrix::Matrix;
use serde::{Deserialize, Serialize};
use toml::Value;

use crate::arrays::{market, npy};
use crate::text::Source;

/// Arrays of up to this many numbers stand inline.
const INLINE: usize = 32;
/// A matrix with more than this many entries for each nonzero is written as a sparse one.
const SPARSE: usize = 4;

// The modes of new files, before the umask.
const PRIVATE: u32 = 0o600;
const EXECUTABLE: u32 = 0o777;
const ORDINARY: u32 = 0o666;

/// The files of a folder, by their paths within it.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Files(pub Vec<(String, Vec<u8>)>);

impl Files {
    /// Adds a file.
    pub fn add(&mut self, name: impl Into<String>, content: impl Into<Vec<u8>>) {
        self.0.push((name.into(), content.into()));
    }

    /// Writes all files into a folder. Only the owner can read private keys, and scripts and
    /// programs are made executable.
    pub fn write_to(&self, folder: &Path) -> io::Result<()> {
        for (name, content) in &self.0 {
            write_file(folder, name, content).map_err(|error| {
                let message = format!("cannot write {}: {error}", folder.join(name).display());
                io::Error::new(error.kind(), message)
            })?;
        }
        Ok(())
    }

    /// Returns the document of this name, with the other files attached to it. It is read as if it
    /// were in `folder`.
    pub(crate) fn into_source(self, folder: &Path, name: &str) -> Source {
        let mut source = Source::standing_for(&folder.join(name), String::new());
        // The readers look among the attached files first, so nothing has to be written to disk.
        source.attached = self.0.into_iter().collect();
        let text = source.attached.remove(name).unwrap_or_default();
        source.text = String::from_utf8_lossy(&text).into();
        source
    }

    /// Adds a file, and returns the TOML value that refers to it.
    fn file(&mut self, name: String, content: Vec<u8>) -> Value {
        self.add(name.clone(), content);
        name.into()
    }

    /// Returns the TOML value of a vector. A long vector goes into the file `<stem>.npy`.
    pub(crate) fn vector(&mut self, stem: &str, values: &[f64]) -> Value {
        match values.len() {
            ..=INLINE => values.to_vec().into(),
            length => self.file(format!("{stem}.npy"), npy::write(length, 1, values)),
        }
    }

    /// Works like [`vector`](Self::vector), for a vector whose length the reader already knows. If
    /// all entries are equal, one number stands for them.
    pub(crate) fn sized_vector(&mut self, stem: &str, values: &[f64]) -> Value {
        if values.len() > 1 && values.iter().all(|&value| value == values[0]) {
            values[0].into()
        } else {
            self.vector(stem, values)
        }
    }

    /// Returns the TOML value of a matrix. A large matrix goes into a file named after `stem`.
    pub(crate) fn matrix(&mut self, stem: &str, matrix: &Matrix) -> Value {
        let size = matrix.rows() * matrix.columns();
        if size <= INLINE {
            let numbers = matrix.to_rows();
            list(numbers.chunks(matrix.columns()).map(<[f64]>::to_vec))
        } else if size > SPARSE * matrix.nonzeros() {
            self.file(format!("{stem}.mtx"), market::write(matrix))
        } else {
            let content = npy::write(matrix.rows(), matrix.columns(), &matrix.to_rows());
            self.file(format!("{stem}.npy"), content)
        }
    }
}

/// Writes one file, and makes the folders that lead to it.
fn write_file(folder: &Path, name: &str, content: &[u8]) -> io::Result<()> {
    let path = folder.join(name);
    // `Files` keeps no permissions, so they are inferred from the name and the first bytes.
    let mode = if name.ends_with(".key") {
        PRIVATE
    } else if content.starts_with(b"#!") || content.starts_with(b"\x7fELF") {
        EXECUTABLE
    } else {
        ORDINARY
    };
    fs::create_dir_all(path.parent().unwrap_or(folder))?;
    let mut options = OpenOptions::new();
    // The mode is set as the file is created, so a new key is never readable by others.
    options.write(true).create(true).truncate(true).mode(mode);
    options.open(&path)?.write_all(content)
}

/// Fills a table, whose keys keep the order in which they are put.
pub(crate) trait Put {
    fn put(&mut self, key: &str, value: impl Into<Value>);

    /// Puts the key only if there is a value.
    fn put_some(&mut self, key: &str, value: Option<impl Into<Value>>) {
        if let Some(value) = value {
            self.put(key, value);
        }
    }
}

impl Put for toml::Table {
    fn put(&mut self, key: &str, value: impl Into<Value>) {
        self.insert(key.into(), value.into());
    }
}

pub(crate) fn list(items: impl IntoIterator<Item = impl Into<Value>>) -> Value {
    Value::Array(items.into_iter().map(Into::into).collect())
}

/// Returns the TOML value of a whole number. TOML's integers are signed, so the largest numbers are
/// written as text.
pub(crate) fn integer(value: u64) -> Value {
    i64::try_from(value).map_or_else(|_| value.to_string().into(), Value::from)
}
