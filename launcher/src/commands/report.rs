//! `qdpj report`: writes the report of runs that have been made earlier.
//!
//! The folders decide which report it is. Bundles are joined into one run, a live network gets the
//! report of its solves, one run gets its own report, and several runs are compared.

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result, bail, ensure};
use qdpj_formats::bundle::CONFIG_FILE;

use super::join::join;
use super::output;
use crate::record::{Inventory, RESULT_FILE, Run, RunFolder, Schedule, journal};
use crate::report::{self, Group};
use crate::terminal::say;

#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// Run folders or a sweep's folder; or, for nodes started by hand, their bundles or the folder
    /// that holds those
    #[arg(value_name = "DIR", required = true)]
    folders: Vec<PathBuf>,
    /// The folder to write to [default: DIR if only one is given, else a new one under runs/]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
}

fn is_bundle(folder: &Path) -> bool {
    folder.join(CONFIG_FILE).is_file()
}

fn subfolders(folder: &Path, is_wanted: fn(&Path) -> bool) -> Vec<PathBuf> {
    let entries = folder.read_dir().into_iter().flatten().flatten();
    let mut found: Vec<PathBuf> = entries.map(|entry| entry.path()).collect();
    found.retain(|path| is_wanted(path));
    found.sort();
    found
}

/// Reads a run from its run folder, or joins the bundles in a folder.
fn read(folder: &Path) -> Result<Run> {
    let bundles = subfolders(folder, is_bundle);
    if !bundles.is_empty() {
        return join(&bundles);
    }
    if !folder.join(RESULT_FILE).exists() {
        let remedy = match RunFolder::is_one(folder) {
            true => RunFolder::remedy_for_no_result(folder),
            false => "give a run folder, or a folder of bundles",
        };
        bail!("{} has no {RESULT_FILE}; {remedy}", folder.display());
    }
    Run::read(folder)
}

impl Arguments {
    /// Makes the folder to write to: `--out`, or else `default`, or else a new one called `name`.
    fn out(&self, default: Option<&PathBuf>, name: &str) -> Result<PathBuf> {
        let out = output::folder_or_fresh(self.out.as_ref().or(default), name)?;
        // A run's own folder may get its report, but the folder of another run may not.
        let is_own = default.is_some_and(|own| own.canonicalize().ok() == out.canonicalize().ok());
        ensure!(
            is_own || !(RunFolder::is_one(&out) || is_bundle(&out)),
            "{} holds another run; give --out a new folder",
            out.display()
        );
        std::fs::create_dir_all(&out)
            .with_context(|| format!("cannot make the folder {}", out.display()))?;
        Ok(out)
    }

    pub fn execute(&self) -> Result<ExitCode> {
        let only = self.folders.first().filter(|_| self.folders.len() == 1);
        if self.folders.iter().all(|folder| is_bundle(folder)) {
            // The joined run belongs in no single bundle, so it has no default folder.
            return self.save_joined(join(&self.folders)?, None);
        }
        match only {
            Some(folder) if journal::is_live(folder) => {
                let out = self.out(only, "live")?;
                report::write_for_live(folder, None, &Inventory::open(&out)?)?;
                say(format!("Wrote {}", out.join(report::FILE).display()));
                Ok(ExitCode::SUCCESS)
            }
            Some(folder) if !subfolders(folder, is_bundle).is_empty() => {
                self.save_joined(read(folder)?, only)
            }
            _ => self.report_runs(only),
        }
    }

    /// Writes all files of a run, since nodes that were started by hand have no run folder yet.
    fn save_joined(&self, mut run: Run, default_out: Option<&PathBuf>) -> Result<ExitCode> {
        let out = self.out(default_out, "bundles")?;
        let files = Inventory::open(&out)?;
        Run::ensure_room(&files, false)?;
        report::ensure_room_for_run(&files)?;
        output::save(&mut run, &files, None)?;
        Ok(output::present(&run.result, &out, false))
    }

    /// Reports on one run, or compares several. `only` is the folder, if just one was given.
    fn report_runs(&self, only: Option<&PathBuf>) -> Result<ExitCode> {
        // A sweep's folder stands for the runs in it.
        let within = only
            .map(|folder| subfolders(folder, |run| run.join(RESULT_FILE).exists()))
            .filter(|runs| !runs.is_empty());
        let folders = within.as_ref().unwrap_or(&self.folders);
        let mut runs: Vec<Run> = folders
            .iter()
            .map(|folder| read(folder))
            .collect::<Result<_>>()?;
        let out = self.out(only, "comparison")?;
        let files = Inventory::open(&out)?;
        if let [run] = &mut runs[..] {
            // A run that was read from its folder has no schedule, since that is not stored.
            if run.schedule.is_none() {
                run.schedule = Schedule::read(&folders[0], &run.result);
            }
            report::write_for_run(run, &files)?;
        } else {
            let mut groups = Vec::new();
            for (folder, run) in folders.iter().zip(runs) {
                groups.push(Group::new(label(folder, folders), vec![run]));
            }
            say(report::write_comparison(&groups, &files)?);
        }
        say(format!("Wrote {}", out.join(report::FILE).display()));
        Ok(ExitCode::SUCCESS)
    }
}

/// A run's name in a comparison: its folder's name, or the whole path if two folders share a name.
fn label(folder: &Path, all: &[PathBuf]) -> String {
    let name = folder.file_name();
    let is_unique = all.iter().filter(|other| other.file_name() == name).count() == 1;
    let label = name.filter(|_| is_unique).unwrap_or(folder.as_os_str());
    label.to_string_lossy().into_owned()
}
