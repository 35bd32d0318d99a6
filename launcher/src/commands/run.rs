//! `qdpj run`: reads a problem, makes a plan, claims a run folder, solves, and saves the result.

use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Instant;

use anyhow::Result;

use super::options::{LaunchOptions, ProblemOptions, unused_by_baseline};
use super::output;
use crate::backend::{self, RunOutcome};
use crate::interrupt;
use crate::plan::Plan;
use crate::record::{Run, RunFolder};

#[derive(Clone, Debug, clap::Parser)]
#[command(name = "qdpj run", allow_negative_numbers = true)]
pub struct Arguments {
    #[command(flatten)]
    pub problem: ProblemOptions,
    /// The folder for the results and the report [default: a new one under runs/]
    #[arg(long, value_name = "DIR")]
    pub out: Option<PathBuf>,
    /// Replace an earlier run in --out
    #[arg(long)]
    pub overwrite: bool,
    /// Print result.json instead of the summary
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    pub launch: LaunchOptions,
}

impl Arguments {
    pub fn execute(&self) -> Result<ExitCode> {
        let (run, folder) = self.solve(super::own_line())?;
        Ok(output::present(&run.result, &folder, self.json))
    }

    /// Returns the run and its folder. An error means bad input, and that no node was started.
    pub fn solve(&self, command: String) -> Result<(Run, PathBuf)> {
        let started = Instant::now();
        let mut problem = self.problem.read()?;
        let unused = unused_by_baseline(&self.problem, &self.launch, &problem);
        problem.warnings.extend(unused);
        let plan = Plan::new(problem, self.launch.settings(&self.problem))?;
        backend::validate(&plan)?;
        // The folder is made only after all checks, so that bad input leaves nothing behind.
        let path = output::folder_or_fresh(self.out.as_ref(), &self.problem.file)?;
        let folder = output::create_folder(&path, self.overwrite, &plan, &command)?;
        Ok((launch(plan, &folder, command, started), path))
    }
}

/// Solves in a claimed folder, and saves the result. A failure becomes the result's status.
pub fn launch(mut plan: Plan, folder: &RunFolder, command: String, started: Instant) -> Run {
    interrupt::catch_signals();
    output::print_warnings(&plan.problem.warnings);
    let mut network = backend::open(&plan, folder);
    let outcome = match &mut network {
        Ok(network) => {
            let mut outcome = backend::solve(&mut **network, &mut plan);
            // The nodes are stopped before saving, since stopping may bring their files back. The
            // control bytes of the stop count towards the run's.
            let last_bytes = network.stop();
            outcome.control_bytes = outcome.control_bytes.map(|bytes| bytes + last_bytes);
            outcome
        }
        Err(error) => RunOutcome::unstarted(&plan, error),
    };
    let mut run = Run::assemble(&plan, outcome, command);
    output::print_warnings(run.result.grid_warning.as_slice());
    if let Err(error) = output::save(&mut run, &folder.files, Some(started)) {
        // The answer is still printed, and the checkpoints are kept.
        run.result.fail_to_save(&error);
    }
    // The checkpoints are removed only here, once the results are safely on the disk.
    let is_final = run.result.is_finished();
    if let Ok(network) = network {
        network.close(is_final);
    }
    folder.tidy(is_final);
    run
}
