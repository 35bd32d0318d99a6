//! Many runs in one folder, and their comparison: what `sweep` and `paper-figure` share.
//!
//! A command calls [`prepare`], [`run_all`] and [`conclude`], in this order. Each run has a
//! subfolder. A run that has finished there earlier is kept, so repeating the command continues it.

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result, anyhow, ensure};
use clap::Parser;
use qdpj_core::status::Status;
use qdpj_formats::names::file_name;
use qdpj_formats::problem::{Problem, TOPOLOGY_FILE};

use super::run;
use crate::interrupt;
use crate::record::{Inventory, Run, RunFolder, RunResult, make_folder};
use crate::report::{self, Group};
use crate::terminal::{note, say};

/// One set of options to run.
#[derive(Clone)]
pub struct Variant {
    /// The variant's name in the table and in the charts.
    pub label: String,
    /// The arguments of `qdpj run`.
    pub words: Vec<String>,
}

impl Variant {
    pub fn parse(&self) -> Result<run::Arguments> {
        // Clap takes the first word for the program's name.
        let words = ["run"]
            .into_iter()
            .chain(self.words.iter().map(String::as_str));
        run::Arguments::try_parse_from(words).map_err(|error| without_usage(&error))
    }

    /// The folder of one repeat. Its name has no spaces, so that it is easy to type.
    fn folder(&self, out: &Path, repeat: u16) -> PathBuf {
        let name = file_name(&self.label.replace(' ', ","));
        out.join(format!("{name}.{repeat}"))
    }

    fn command(&self) -> String {
        let words = self.words.iter().map(String::as_str);
        super::shell_line(["qdpj", "run"].into_iter().chain(words))
    }

    /// Returns the run in `folder`, if it has finished. It is an error if that run had other
    /// options or another problem.
    fn finished_earlier(&self, folder: &Path) -> Result<Option<Run>> {
        let Some(earlier) = RunResult::read(folder).ok().filter(RunResult::is_finished) else {
            return Ok(None);
        };
        let is_same = earlier.setup.command == self.command()
            && is_stored_in(folder, &self.parse()?.problem.read()?);
        ensure!(
            is_same,
            "{} holds a run with other options or another {TOPOLOGY_FILE}; give --out a new folder",
            folder.display()
        );
        // A finished run whose tables cannot be read is simply made again.
        Ok(Run::read(folder).ok())
    }

    fn run(&self, folder: PathBuf) -> Result<Run> {
        let mut arguments = self.parse()?;
        arguments.out = Some(folder);
        // The folder may hold an attempt that did not finish.
        arguments.overwrite = true;
        Ok(arguments.solve(self.command())?.0)
    }
}

/// Clap's complaint without the usage text. That text describes `run`, which the user did not type.
fn without_usage(error: &clap::Error) -> anyhow::Error {
    let text = error.to_string();
    // A blank line separates clap's complaint from its usage text.
    let complaint = text.split("\n\n").next().unwrap_or_default();
    anyhow!("{}", complaint.trim_start_matches("error: "))
}

/// Whether a run folder holds exactly this problem.
fn is_stored_in(folder: &Path, problem: &Problem) -> bool {
    let files = problem.to_files(false).0;
    files.iter().all(|(name, content)| {
        std::fs::read(folder.join(name)).is_ok_and(|stored| stored == *content)
    })
}

/// Makes a sweep's folder, and refuses at once if a file of the user's is in the report's way.
pub fn prepare(out: &Path) -> Result<Inventory> {
    ensure!(
        !RunFolder::is_one(out),
        "{} holds a single run; give --out a new folder",
        out.display()
    );
    make_folder(out).with_context(|| format!("cannot make the folder {}", out.display()))?;
    let files = Inventory::open(out)?;
    report::ensure_room_for_comparison(&files)?;
    Ok(files)
}

/// Makes the runs, and returns them for comparison. If the sweep is refused, this prints why and
/// returns `None`. The folder's table and report must then be left as they are.
pub fn run_all(variants: &[Variant], repeats: u16, out: &Path) -> Option<Vec<Group>> {
    let groups = turns(variants, repeats, out).and_then(|turns| {
        let groups = take_turns(variants, turns);
        // If nothing ran, an earlier sweep's table must not be replaced by one of errors alone.
        let has_runs = groups.iter().any(|group| !group.runs.is_empty());
        ensure!(
            has_runs || !out.join(report::TABLE_FILE).exists(),
            "no run could start"
        );
        Ok(groups)
    });
    groups
        .inspect_err(|error| note(format!("error: {error:#}")))
        .inspect_err(|_| note(format!("The sweep in {} stays as it was.", out.display())))
        .ok()
}

/// One repeat of one variant.
struct Turn {
    variant: usize,
    folder: PathBuf,
    finished_earlier: Option<Run>,
}

/// Lists the runs in order. The variants alternate, so that a slow spell of the machine affects all
/// of them alike.
///
/// All earlier runs are read here, before any new one starts. So a clash stops the sweep before it
/// mixes two problems in one folder, and an interrupted sweep keeps every row that its table had.
fn turns(variants: &[Variant], repeats: u16, out: &Path) -> Result<Vec<Turn>> {
    let mut turns = Vec::new();
    for repeat in 1..=repeats {
        for (index, variant) in variants.iter().enumerate() {
            let folder = variant.folder(out, repeat);
            turns.push(Turn {
                variant: index,
                finished_earlier: variant.finished_earlier(&folder)?,
                folder,
            });
        }
    }
    Ok(turns)
}

fn take_turns(variants: &[Variant], turns: Vec<Turn>) -> Vec<Group> {
    interrupt::catch_signals();
    let mut groups: Vec<Group> = variants
        .iter()
        .map(|variant| Group::new(variant.label.clone(), Vec::new()))
        .collect();
    let total = turns.len();
    for (number, turn) in (1..).zip(turns) {
        // After Ctrl-C no run starts, but those that finished earlier still go into the table.
        if interrupt::is_raised() && turn.finished_earlier.is_none() {
            continue;
        }
        let (variant, group) = (&variants[turn.variant], &mut groups[turn.variant]);
        note(format!("[{number}/{total}] {}", variant.label));
        let earlier = turn
            .finished_earlier
            .inspect(|_| note("  finished earlier"));
        match earlier.map_or_else(|| variant.run(turn.folder), Ok) {
            Ok(run) => {
                if let Some(message) = &run.result.message {
                    note(format!("  {}: {message}", run.result.status));
                }
                group.runs.push(run);
            }
            Err(error) => {
                // One variant's bad input does not stop the others. It shows in the table.
                note(format!("  error: {error:#}"));
                group.errors.push(format!("{error:#}"));
            }
        }
    }
    groups
}

/// Writes the table and the report. The sweep has failed if a run failed or could not start.
pub fn conclude(groups: &[Group], files: &Inventory, out: &Path) -> Result<ExitCode> {
    say(report::write_comparison(groups, files)?);
    say(format!("\nWrote {}", out.join(report::FILE).display()));
    if interrupt::is_raised() {
        note(format!(
            "To carry on, give the same command with {}",
            super::shell_line(["--out", &out.to_string_lossy()])
        ));
        return Ok(super::exit_code(Status::Interrupted));
    }
    if groups.iter().all(Group::is_complete) {
        Ok(ExitCode::SUCCESS)
    } else {
        Ok(super::exit_code(Status::Failed))
    }
}
