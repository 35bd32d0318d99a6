//! Writes a node's data so that it reads back bit for bit.

use std::path::{Component, Path};

use qdpj_core::cost::{Constraints, LeastSquares};
use qdpj_core::limits;
use qdpj_core::matrix::Matrix;

use super::{NodeData, Program, cones};
use crate::document::writer::{Files, Put, list};
use crate::text::read_bytes;
use crate::text::units::format_duration;

/// The subfolder in which a portable folder keeps the files that a node's command names.
pub const PROGRAM_FOLDER: &str = "program";

impl NodeData {
    /// Writes the data as a table, and leaves out keys that have their default. Large arrays go
    /// into `files`, under names that start with `prefix`. If `is_portable`, the files that the
    /// node's command names are copied too.
    pub(crate) fn write(&self, prefix: &str, is_portable: bool, files: &mut Files) -> toml::Table {
        let Self { a, terms, program } = self;
        let mut keys = toml::Table::new();
        // The order of the keys, and which of them are left out, enter a bundle's fingerprint.
        // Changing either would make existing checkpoints useless.
        if *a != Matrix::identity(a.rows()) {
            keys.put("a", files.matrix(&format!("{prefix}a"), a));
        }
        if let Some(quadratic) = &terms.quadratic {
            keys.put("quadratic", write_quadratic(quadratic, prefix, files));
        }
        if terms.constant != 0.0 {
            keys.put("constant", terms.constant);
        }
        if let Some(piecewise) = &terms.piecewise {
            let points = piecewise.points().iter().map(|point| point.to_vec());
            keys.put("piecewise", list(points));
        }
        for (key, values, absent) in [
            ("linear", &terms.linear, 0.0),
            ("l1", &terms.l1, 0.0),
            ("log", &terms.log, 0.0),
            ("lower", &terms.lower, f64::NEG_INFINITY),
            ("upper", &terms.upper, f64::INFINITY),
        ] {
            if values.iter().any(|&value| value != absent) {
                keys.put(key, files.sized_vector(&format!("{prefix}{key}"), values));
            }
        }
        if let Some(term) = &terms.least_squares {
            keys.put("least_squares", write_least_squares(term, prefix, files));
        }
        if let Some(rows) = &terms.constraints {
            keys.put("constraints", write_constraints(rows, prefix, files));
        }
        if let Some(cones) = &terms.cones {
            keys.put("cones", cones::write(cones, prefix, files));
        }
        if let Some(program) = program {
            keys.extend(program.write(is_portable, files));
        }
        keys
    }
}

fn write_quadratic(quadratic: &Matrix, prefix: &str, files: &mut Files) -> toml::Value {
    let stem = format!("{prefix}quadratic");
    if quadratic.is_diagonal() {
        // A diagonal matrix times a vector of ones is its diagonal.
        let diagonal = quadratic.times(&vec![1.0; quadratic.columns()]);
        files.sized_vector(&stem, &diagonal)
    } else {
        files.matrix(&stem, quadratic)
    }
}

fn write_least_squares(term: &LeastSquares, prefix: &str, files: &mut Files) -> toml::Table {
    let mut keys = toml::Table::new();
    keys.put("c", files.matrix(&format!("{prefix}c"), &term.c));
    keys.put("e", files.sized_vector(&format!("{prefix}e"), &term.e));
    keys
}

fn write_constraints(rows: &Constraints, prefix: &str, files: &mut Files) -> toml::Table {
    let stem = format!("{prefix}constraints");
    let mut keys = toml::Table::new();
    keys.put("matrix", files.matrix(&stem, &rows.matrix));
    for (key, bound) in [("lower", &rows.lower), ("upper", &rows.upper)] {
        keys.put(key, files.sized_vector(&format!("{stem}-{key}"), bound));
    }
    keys
}

impl Program {
    fn write(&self, is_portable: bool, files: &mut Files) -> toml::Table {
        let mut keys = toml::Table::new();
        keys.put("command", self.command.clone());
        // A portable folder must not name a path of this machine. If nothing was copied, the key is
        // left out, and the program runs beside the TOML file.
        if !is_portable {
            keys.put("command_folder", self.folder.to_string_lossy().as_ref());
        } else if self.copy_named_files(files) {
            keys.put("command_folder", PROGRAM_FOLDER);
        }
        keys.put_some("command_timeout", self.timeout.map(format_duration));
        keys
    }

    /// Copies each word of the command that is a file within the program's folder, such as
    /// `cost.py` in `python3 cost.py`. Returns whether there was any.
    fn copy_named_files(&self, files: &mut Files) -> bool {
        let mut has_copied = false;
        for word in &self.command {
            let path = self.folder.join(word);
            if stays_in_folder(Path::new(word))
                && path.is_file()
                && let Ok(content) = read_bytes(&path, limits::FILE_BYTES)
            {
                files.add(format!("{PROGRAM_FOLDER}/{word}"), content);
                has_copied = true;
            }
        }
        has_copied
    }
}

/// Whether a path is relative and has no `..`, so that its copy stays within the bundle.
fn stays_in_folder(path: &Path) -> bool {
    path.components()
        .all(|part| matches!(part, Component::Normal(_) | Component::CurDir))
}
