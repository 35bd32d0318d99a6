//! Where the nodes run. Every backend runs the same node and gives the same bits.

mod central;
mod control;
mod docker;
mod processes;
mod remote;
mod sim;
mod slurm;
mod ssh;
mod supervisor;

use anyhow::Result;
use qdpj_proto::v1::Outcome;
use serde::{Deserialize, Serialize};

use crate::options::Method;
use crate::plan::Plan;
use crate::record::{Run, RunFolder};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Backend {
    /// A process per node on this machine, linked by gRPC on loopback
    #[default]
    Processes,
    /// All nodes in this process: the same state machines and codec, and no sockets
    Sim,
    /// A container per node
    Docker,
    /// Other machines, through ssh
    Ssh,
    /// The machines of a Slurm allocation
    Slurm,
}

/// Why a run stopped before its nodes did.
#[derive(Clone, Debug)]
pub enum Halt {
    Failed(String),
    Interrupted,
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

/// Refuses what the backend cannot run, before anything is started or written.
pub fn validate(plan: &Plan) -> Result<()> {
    match plan.options.on {
        _ if plan.options.method != Method::Qdpj => central::validate(plan),
        Backend::Sim => Ok(()),
        Backend::Processes | Backend::Docker | Backend::Slurm => supervisor::validate(plan),
        Backend::Ssh => supervisor::validate(plan).and_then(|()| ssh::validate(plan)),
    }
}

/// What became of a run's outcome.
pub struct Stored {
    pub run: Run,
    /// Whether the run has finished and its results are on the disk. Until then, checkpoints stay.
    pub is_final: bool,
}

/// Solves, and hands the outcome to `store` while every checkpoint is still there.
pub fn solve(plan: &Plan, folder: &RunFolder, store: impl FnOnce(RunOutcome) -> Stored) -> Run {
    let Stored { run, is_final } = match plan.options.on {
        _ if plan.options.method != Method::Qdpj => store(central::solve(plan)),
        Backend::Sim => store(sim::solve(plan, folder)),
        Backend::Processes => supervisor::solve(plan, folder, processes::open, store),
        Backend::Docker => supervisor::solve(plan, folder, docker::open, store),
        Backend::Ssh => supervisor::solve(plan, folder, ssh::open, store),
        Backend::Slurm => supervisor::solve(plan, folder, slurm::open, store),
    };
    folder.tidy(is_final);
    run
}
