//! `qdpj example`: lists the examples that are built into the program, or writes one out.

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Result, bail, ensure};
use qdpj_formats::Files;
use qdpj_formats::text::{quote, suggest};

use crate::terminal::{columns, say};

// This crate has its own copy of the examples, since a package holds only its own folder and a
// symbolic link breaks a clone on Windows. A test keeps the two the same.
pub const BENCHMARK: &str = include_str!("../../topologies/benchmark.toml");

/// An example, as the names and contents of its files. The first file is its topology or script,
/// whose first line describes the example.
macro_rules! example {
    ($($file:literal),+) => { &[$(($file, include_str!(concat!("../../topologies/", $file)))),+] };
}

const EXAMPLES: [&[(&str, &str)]; 10] = [
    example!("three-nodes.toml"),
    example!("ieee14.toml"),
    example!("benchmark.toml"),
    example!("ev-charging.toml"),
    example!("storage.toml"),
    example!("bandwidth.toml"),
    example!("basis-pursuit.toml"),
    example!("python-cost.toml", "python-cost.py"),
    example!("wide-area.toml"),
    example!("charging-site.py"),
];

#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// The example to write [default: list all examples]
    name: Option<String>,
    /// The folder to write the example to
    #[arg(long, value_name = "DIR", default_value = ".")]
    out: PathBuf,
}

fn name_of(example: &[(&'static str, &str)]) -> &'static str {
    without_extension(example[0].0)
}

fn without_extension(file: &str) -> &str {
    file.trim_end_matches(".toml").trim_end_matches(".py")
}

fn listing() -> String {
    let mut rows = Vec::new();
    for example in EXAMPLES {
        let (_, text) = example[0];
        let first_line = text.lines().next().unwrap_or_default();
        let description = first_line.trim_start_matches(['#', ' ', '"']);
        rows.push(vec![name_of(example).into(), description.into()]);
    }
    columns(&rows)
}

impl Arguments {
    pub fn execute(self) -> Result<ExitCode> {
        // The name may be given with its file's extension.
        let Some(name) = self.name.as_deref().map(without_extension) else {
            say(listing());
            return Ok(ExitCode::SUCCESS);
        };
        let Some(example) = EXAMPLES
            .into_iter()
            .find(|example| name_of(example) == name)
        else {
            let suggestion = suggest(name, EXAMPLES.map(name_of));
            bail!("there is no example {}; {suggestion}", quote(name));
        };
        let mut files = Files::default();
        for &(file, content) in example {
            // All files are checked before any is written. An unchanged copy is no obstacle, so the
            // command can be repeated.
            let path = self.out.join(file);
            ensure!(
                path.symlink_metadata().is_err()
                    || std::fs::read(&path).is_ok_and(|own| own == content.as_bytes()),
                "{} exists already; move it, or give --out another folder",
                path.display()
            );
            files.add(file, content);
        }
        files.write_to(&self.out)?;
        let path = self.out.join(example[0].0);
        let program = match example[0].0.ends_with(".py") {
            true => "python3",
            false => "qdpj run",
        };
        let path = path.strip_prefix(".").unwrap_or(&path).to_string_lossy();
        say(format!(
            "To solve it: {program} {}",
            super::shell_line([&*path])
        ));
        Ok(ExitCode::SUCCESS)
    }
}
