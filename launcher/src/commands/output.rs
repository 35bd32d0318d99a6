//! What the commands that end in a result share: its folder, its files, and its summary.

use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::sync::Once;
use std::time::Instant;

use anyhow::Result;
use qdpj_core::status::Status;

use crate::plan::Plan;
use crate::record::{Inventory, Run, RunFolder, RunResult, summary};
use crate::streams::{self, State};
use crate::terminal::{note, say};
use crate::{interrupt, report};

/// Returns the folder that the user gave, or else makes one under runs/, named after `file`.
pub fn folder_or_fresh(given: Option<&PathBuf>, file: impl AsRef<Path>) -> Result<PathBuf> {
    match given {
        Some(folder) => Ok(folder.clone()),
        None => RunFolder::fresh_path(file.as_ref()),
    }
}

/// Claims a folder for a new run, and stores the plan in it.
pub fn create_folder(
    path: &Path,
    may_overwrite: bool,
    plan: &Plan,
    command: &str,
) -> Result<RunFolder> {
    let folder = RunFolder::create(path, may_overwrite)?;
    // `begin` removes an earlier run, so everything that can refuse comes before it.
    ensure_room(&folder, plan)?;
    folder.begin(plan, command)?;
    Ok(folder)
}

/// Refuses if a file of the user's is in the way of the run's results or its report.
pub fn ensure_room(folder: &RunFolder, plan: &Plan) -> Result<()> {
    folder.ensure_room(plan)?;
    report::ensure_room_for_run(&folder.files)
}

/// Writes every file of a run. result.json comes last, so a folder that has it is complete.
pub fn save(run: &mut Run, files: &Inventory, started: Option<Instant>) -> Result<()> {
    run.write_tables(files)?;
    stamp_total_time(&mut run.result, started);
    report::write_for_run(run, files)?;
    // result.json also counts the time that writing the report took, which the report cannot.
    stamp_total_time(&mut run.result, started);
    run.write_result(files)
}

/// Sets the total time since `started`. Nodes that were started by hand have no common start, so
/// their total is the time of the solve.
fn stamp_total_time(result: &mut RunResult, started: Option<Instant>) {
    result.seconds.total = match started {
        Some(started) => started.elapsed().as_secs_f64(),
        None => result.seconds.solve,
    };
}

pub fn print_warnings(warnings: &[String]) {
    for warning in warnings {
        note(format!("warning: {warning}"));
    }
}

/// Prints why a run has no solution, if its result says so.
pub fn print_message(result: &RunResult) {
    if let Some(message) = &result.message {
        note(format!("{}: {message}", result.status));
    }
}

pub fn suggest_resume(folder: &Path) {
    let command = super::shell_line(["qdpj", "resume", &folder.to_string_lossy()]);
    note(format!("To carry on: {command}"));
}

/// The status to exit with, if part of the standard output was lost. A closed pipe is no loss,
/// since its reader wanted no more.
pub fn lost_output() -> Option<Status> {
    match streams::output_state() {
        State::Open | State::Closed => None,
        State::Failed => Some(Status::Failed),
        State::Stalled => Some(Status::Interrupted),
    }
}

/// The status to exit with, if a live network must take no further change: it was interrupted, or
/// an answer could not be printed. Resuming repeats the last solve, and prints that answer.
pub fn reason_to_stop() -> Option<Status> {
    static WARNING: Once = Once::new();
    if interrupt::is_raised() {
        return Some(Status::Interrupted);
    }
    if streams::output_state() == State::Closed {
        WARNING.call_once(|| {
            note("warning: standard output was closed, so the answers go only to solves.jsonl");
        });
    }
    lost_output()
}

/// Prints a result, and returns its exit status.
pub fn present(result: &RunResult, folder: &Path, as_json: bool) -> ExitCode {
    say(if as_json {
        result.to_json()
    } else {
        summary(result, folder)
    });
    print_message(result);
    // Joined bundles have no run.json, and so cannot be resumed.
    if !result.is_finished() && RunFolder::is_one(folder) {
        suggest_resume(folder);
    }
    super::exit_code(result.status)
}
