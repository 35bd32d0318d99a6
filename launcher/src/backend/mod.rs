//! Where the nodes run. Every backend runs the same node and gives the same bits.

mod agent;
mod central;
mod control;
mod docker;
mod processes;
mod remote;
mod salloc;
mod sim;
mod site;
mod slurm;
mod ssh;
mod supervisor;

use std::fs::File;
use std::path::PathBuf;

use anyhow::Result;
use qdpj_formats::Files;
use qdpj_proto::v1::Outcome;

use crate::plan::Plan;
use crate::settings::Backend;

/// Where a backend keeps the nodes' files on this machine.
pub trait NodeFiles {
    /// Writes a node's bundle, and gives its folder.
    fn write_bundle(&self, name: &str, files: Files) -> Result<PathBuf>;

    /// Opens a node's log, to add to it.
    fn open_log(&self, name: &str) -> Result<File>;

    fn log_path(&self, name: &str) -> PathBuf;
}

/// Why a run stopped before its nodes did.
#[derive(Clone, Debug)]
pub enum Halt {
    Failed(String),
    Interrupted,
}

impl Halt {
    fn failed(error: &anyhow::Error) -> Self {
        Self::Failed(format!("{error:#}"))
    }
}

/// What a backend brings back.
#[derive(Debug, Default)]
pub struct RunOutcome {
    /// Each node's result, as far as it got.
    pub nodes: Vec<Option<Outcome>>,
    pub halt: Option<Halt>,
    /// The bytes between the launcher and the nodes; `None` where there are no sockets at all.
    pub control_bytes: Option<u64>,
    /// Where nodes take turns in one process: the time that they all took.
    pub solve_seconds: Option<f64>,
    /// The time that the link model predicts.
    pub predicted_seconds: Option<f64>,
    pub warnings: Vec<String>,
}

impl RunOutcome {
    pub fn has_sockets(&self) -> bool {
        self.control_bytes.is_some()
    }
}

/// Refuses what the backend cannot run, before anything is started or written.
pub fn validate(plan: &Plan) -> Result<()> {
    if plan.launch.method.is_baseline() {
        return central::validate(plan);
    }
    match plan.launch.on {
        Backend::Sim => Ok(()),
        Backend::Processes | Backend::Docker | Backend::Slurm => supervisor::validate(plan),
        Backend::Ssh => supervisor::validate(plan).and_then(|()| ssh::validate(plan)),
    }
}

/// What the caller of `solve` made of a run's outcome.
pub struct Stored<T> {
    pub results: T,
    /// Whether the run has finished and its results are on the disk. Until then, checkpoints stay.
    pub is_final: bool,
}

/// Solves, and hands the outcome to `store` while every checkpoint is still there.
pub fn solve<T>(
    plan: &Plan,
    folder: &dyn NodeFiles,
    store: impl FnOnce(RunOutcome) -> Stored<T>,
) -> Stored<T> {
    if plan.launch.method.is_baseline() {
        return store(central::solve(plan));
    }
    match plan.launch.on {
        Backend::Sim => store(sim::solve(plan, folder)),
        Backend::Processes => supervisor::solve(plan, folder, processes::open, store),
        Backend::Docker => supervisor::solve(plan, folder, docker::open, store),
        Backend::Ssh => supervisor::solve(plan, folder, ssh::open, store),
        Backend::Slurm => supervisor::solve(plan, folder, slurm::open, store),
    }
}
