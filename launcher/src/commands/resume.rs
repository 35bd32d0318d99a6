//! `qdpj resume`: starts a run again from its folder, with the same problem and the same name. Each
//! node then finds its own checkpoints.

use std::path::PathBuf;
use std::process::ExitCode;
use std::time::{Duration, Instant};

use anyhow::Result;
use qdpj_formats::link::parse_duration;
use qdpj_formats::problem::TOPOLOGY_FILE;
use qdpj_formats::topology;

use super::live;
use super::options::baseline_warning;
use super::output::{self, present};
use super::run::launch;
use crate::backend;
use crate::plan::Plan;
use crate::record::{RESULT_FILE, Run, RunFolder};
use crate::settings::Backend;
use crate::terminal::note;

#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// The folder of the run, or of the live network
    #[arg(value_name = "DIR")]
    folder: PathBuf,
    /// Run the nodes on another backend; they start over unless their checkpoints are there
    #[arg(long, value_enum)]
    on: Option<Backend>,
    /// Use these machines instead of the run's own --hosts
    #[arg(long)]
    hosts: Option<String>,
    /// Use this time-out instead of the run's own --timeout
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    timeout: Option<Duration>,
    /// Print result.json instead of the summary
    #[arg(long)]
    json: bool,
}

impl Arguments {
    pub fn execute(self) -> Result<ExitCode> {
        let started = Instant::now();
        let (folder, mut manifest) = RunFolder::open(&self.folder)?;
        let options = &mut manifest.options;
        let given = [
            ("--on", self.on.is_some_and(|on| on != Backend::Sim)),
            ("--hosts", self.hosts.is_some()),
            ("--timeout", self.timeout.is_some()),
        ];
        let unused = baseline_warning(options.method, &given);
        // These options hold for this attempt only, since run.json is not written again.
        options.on = self.on.unwrap_or(options.on);
        options.nodes.hosts = self.hosts.or(options.nodes.hosts.take());
        options.nodes.timeout = self.timeout.or(options.nodes.timeout);
        // A live network is resumed even if it has a result, since it can take further changes.
        if options.live {
            return live::resume(&folder, manifest, self.json);
        }
        if self.folder.join(RESULT_FILE).exists()
            && let run = Run::read(&self.folder)?
            && run.result.is_finished()
        {
            note("This run has already ended.");
            return Ok(present(&run.result, &self.folder, self.json));
        }
        let mut problem = topology::read_stored(&self.folder.join(TOPOLOGY_FILE))?;
        // The stored topology only lists its links. The recipe lets the graph be generated anew if
        // `--on-loss drop` drops a node.
        problem.recipe = manifest.graph;
        problem.warnings.extend(unused);
        let plan = Plan::of_run(problem, manifest.options, manifest.run)?;
        backend::validate(&plan)?;
        output::ensure_room(&folder, &plan)?;
        let run = launch(plan, &folder, manifest.command, started);
        Ok(present(&run.result, &self.folder, self.json))
    }
}
