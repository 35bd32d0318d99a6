//! `qdpj live`: a network that stays up, and solves again after each change.
//!
//! This file starts or resumes the network. `session.rs` is its loop, which takes changes from the
//! `feed`: lines of standard input, or a table that the options in `series.rs` describe.

mod feed;
mod series;
mod session;

use std::process::ExitCode;
use std::time::Instant;

use anyhow::{Result, ensure};

use super::{output, run};
use crate::backend;
use crate::plan::Plan;
use crate::record::journal::Position;
use crate::record::{Manifest, RunFolder};
use crate::settings::LaunchSettings;
use series::SeriesOptions;
use session::Session;

const CHANGES: &str = r#"Each line of input is a change, with the keys of a topology:
  {"coupling": {"equals": [320]}}
  {"set": {"coal": {"linear": [40], "upper": [120]}}}
  {"leave": ["gas"]}
  {"join": [{"name": "wind", "in": ["coal"], "out": ["hydro"], "linear": [1], "upper": [80]}]}"#;

#[derive(Debug, clap::Args)]
#[group(id = "live")]
#[command(allow_negative_numbers = true, after_help = CHANGES)]
pub struct Arguments {
    #[command(flatten)]
    run: run::Arguments,
    #[command(flatten)]
    series: SeriesOptions,
}

impl Arguments {
    pub fn execute(&self) -> Result<ExitCode> {
        let started = Instant::now();
        let run = &self.run;
        let launch = LaunchSettings {
            live: true,
            ..run.launch.settings(&run.problem)
        };
        ensure!(
            !launch.method.is_baseline(),
            "a central --method has no nodes to keep up; give a distributed one, such as qdpj"
        );
        let mut problem = run.problem.read()?;
        // The series is read before the plan is made, since it adds its warnings to the problem.
        let series = self.series.read(&mut problem)?;
        let plan = Plan::new(problem, launch)?;
        backend::validate(&plan)?;
        let command = super::own_line();
        let path = output::folder_or_fresh(run.out.as_ref(), &run.problem.file)?;
        let folder = output::create_folder(&path, run.overwrite, &plan, &command)?;
        let session = Session::open(&folder, plan, 1, series, command, run.json)?;
        Ok(super::exit_code(session.run(started)))
    }
}

/// Repeats the last solve that was begun, and goes on from there.
pub fn resume(folder: &RunFolder, manifest: Manifest, as_json: bool) -> Result<ExitCode> {
    let started = Instant::now();
    let mut saved = Position::read(&folder.path, &manifest.run)?;
    // The stored problem only lists its links. The recipe lets the graph be generated anew when
    // nodes join or leave.
    saved.problem.recipe = manifest.graph;
    let (launch, command) = (manifest.options, manifest.command);
    let plan = Plan::with_history(saved.problem, launch, manifest.run, saved.history)?;
    backend::validate(&plan)?;
    output::ensure_room(folder, &plan)?;
    let session = Session::open(folder, plan, saved.solve, saved.series, command, as_json)?;
    Ok(super::exit_code(session.run(started)))
}
