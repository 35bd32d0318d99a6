//! `qdpj live`.

mod feed;
mod series;
mod session;

use std::process::ExitCode;
use std::time::Instant;

use anyhow::{Result, ensure};
use qdpj_formats::change::series::Series;

use super::{output, run};
use crate::plan::Plan;
use crate::record::journal::{Journal, Position};
use crate::record::{Manifest, RunFolder};
use crate::settings::LaunchSettings;
use crate::{backend, report};
use feed::Feed;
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
        let series = self.series.read(&mut problem)?;
        let plan = Plan::new(problem, launch)?;
        backend::validate(&plan)?;
        let command = super::own_line();
        let path = output::folder_or_fresh(run.out.as_ref(), &run.problem.file)?;
        let folder = output::create_folder(&path, run.overwrite, &plan, &command)?;
        let beginning = Beginning {
            solve: 1,
            plan,
            series,
            command,
            started,
        };
        beginning.go(&folder, run.json)
    }
}

/// Repeats the last solve that was begun, and goes on from there.
pub fn resume(folder: &RunFolder, manifest: Manifest, as_json: bool) -> Result<ExitCode> {
    let started = Instant::now();
    let mut position = Position::read(&folder.path, &manifest.run)?;
    position.problem.recipe = manifest.graph;
    let plan = Plan::with_history(
        position.problem,
        manifest.options,
        manifest.run,
        position.history,
    )?;
    backend::validate(&plan)?;
    output::ensure_room(folder, &plan)?;
    let beginning = Beginning {
        solve: position.solve,
        plan,
        series: position.series,
        command: manifest.command,
        started,
    };
    beginning.go(folder, as_json)
}

/// The first solve of a launcher.
struct Beginning {
    solve: u64,
    plan: Plan,
    series: Option<Series>,
    command: String,
    started: Instant,
}

impl Beginning {
    fn go(self, folder: &RunFolder, as_json: bool) -> Result<ExitCode> {
        report::ensure_room_for_live(&folder.files)?;
        let journal = Journal::open(folder, &self.plan.run, self.series.as_ref())?;
        journal.keep(self.solve, &self.plan)?;
        folder.files.sync()?;
        let feed = match self.series {
            Some(series) => Feed::of_series(series, self.solve),
            None => Feed::of_standard_input(),
        };
        let session = Session {
            folder,
            journal,
            feed,
            solve: self.solve,
            plan: self.plan,
            command: self.command,
            as_json,
            warned: Vec::new(),
            has_noted_handover: false,
        };
        Ok(super::exit_code(session.run(self.started)))
    }
}
