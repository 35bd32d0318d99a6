//! `qdpj run`.

use std::path::{Path, PathBuf};
use std::time::Instant;

use anyhow::Result;

use crate::backend::{self, Stored};
use crate::interrupt;
use crate::options::{LaunchOptions, ProblemOptions};
use crate::plan::{Plan, new_run_name};
use crate::record::{Run, RunFolder, RunResult, summary};
use crate::terminal::{note, say};

#[derive(Clone, Debug, clap::Parser)]
#[command(name = "qdpj run", allow_negative_numbers = true)]
pub struct Arguments {
    #[command(flatten)]
    pub problem: ProblemOptions,
    /// The run folder [default: a new one under runs/]
    #[arg(long, value_name = "DIR")]
    pub out: Option<PathBuf>,
    /// Replace an earlier run in --out
    #[arg(long)]
    pub overwrite: bool,
    /// Print result.json instead of the summary
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    pub launch: LaunchOptions,
}

impl Arguments {
    pub fn execute(&self) -> Result<u8> {
        let (run, folder) = self.solve(super::own_line())?;
        Ok(present(&run.result, &folder, self.json))
    }

    /// An error means bad input: nothing was started.
    pub fn solve(&self, command: String) -> Result<(Run, PathBuf)> {
        let started = Instant::now();
        let plan = Plan::new(self.problem.read()?, self.launch.clone(), new_run_name()?)?;
        backend::validate(&plan)?;
        let path = self
            .out
            .clone()
            .map_or_else(|| RunFolder::fresh_path(&self.problem.file), Ok)?;
        let folder = RunFolder::create(&path, self.overwrite, &plan, &command)?;
        Ok((launch(&plan, &folder, command, started), path))
    }
}

/// Solves in a claimed folder, and writes what was found.
pub fn launch(plan: &Plan, folder: &RunFolder, command: String, started: Instant) -> Run {
    // From here on, Ctrl-C lets the run stop in good order.
    interrupt::is_raised();
    plan.problem
        .warnings
        .iter()
        .for_each(|warning| note(format!("warning: {warning}")));
    backend::solve(plan, folder, |run_outcome| {
        let mut run = Run::assemble(plan, run_outcome, command);
        if let Err(error) = run.write(&folder.files, Some(started)) {
            // The answer is still printed, and the checkpoints are kept.
            run.result.fail_to_save(&error);
        }
        Stored {
            is_final: run.result.is_finished(),
            run,
        }
    })
}

/// Prints a result, and gives its exit status.
pub fn present(result: &RunResult, folder: &Path, as_json: bool) -> u8 {
    say(if as_json {
        result.to_json()
    } else {
        summary(result, folder)
    });
    if let Some(message) = &result.message {
        note(format!("{}: {message}", result.status));
    }
    if !result.is_finished() && RunFolder::is_one(folder) {
        note(format!(
            "To carry on: {}",
            super::shell_line(["qdpj", "resume", &folder.to_string_lossy()])
        ));
    }
    result.exit_status()
}
