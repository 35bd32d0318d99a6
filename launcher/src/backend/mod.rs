//! Where the nodes run. Every backend runs the same node, and gives the same bits.
//!
//! A command [`open`]s a [`Network`] for its plan, calls [`solve`] once or many times, and then
//! stops and closes the network. Each solve gives a [`RunOutcome`]. There are three kinds of
//! network:
//!
//! - `sim` runs all nodes in this process, with queues in place of sockets.
//! - `central` runs the paper's central baselines, which have a coordinator and no real nodes.
//! - `deployment` runs real nodes that talk gRPC. Its `supervisor` decides when a node is started
//!   and what it is told. A `site` carries that out: `processes` on this machine, `docker` in
//!   containers, or `remote` on other machines.

mod central;
mod deployment;
mod docker;
mod processes;
mod remote;
mod sim;
mod site;
mod supervisor;

use std::fs::File;
use std::path::PathBuf;

use anyhow::Result;
use qdpj_core::method::WarmStart;
use qdpj_formats::Files;
use qdpj_formats::change::Losses;
use qdpj_formats::text::quote;
use qdpj_proto::v1::Outcome;

use crate::plan::Plan;
use crate::settings::{Backend, OnLoss};
use crate::{interrupt, terminal};
pub use central::COORDINATOR;

/// Where a backend keeps the nodes' files on this machine.
pub trait NodeFiles {
    /// Writes a node's bundle, and gives its folder.
    fn write_bundle(&self, name: &str, files: Files) -> Result<PathBuf>;

    /// Removes the bundle of a node that has left.
    fn discard_bundle(&self, name: &str);

    /// Removes the log of a node that has left, so that comings and goings do not fill the disk.
    fn discard_log(&self, name: &str);

    /// Opens a node's log, to add to it.
    fn open_log(&self, name: &str) -> Result<File>;

    fn log_path(&self, name: &str) -> PathBuf;
}

/// Why a solve ended before its nodes had reached a status of their own.
#[derive(Clone, Debug)]
pub enum Halt {
    /// The solve has failed for this reason, but the nodes are still up.
    Failed(String),
    /// Nodes or links are gone for good. The text says why.
    Lost(String, Losses),
    Interrupted,
}

/// What a backend brings back from one solve.
#[derive(Debug, Default)]
pub struct RunOutcome {
    /// Each node's result, as far as it got. A node that has reported nothing has `None`.
    pub nodes: Vec<Option<Outcome>>,
    pub halt: Option<Halt>,
    /// The bytes between the launcher and the nodes. It is `None` if the backend has no sockets.
    pub control_bytes: Option<u64>,
    /// The time of the whole solve, if the nodes took turns in one process.
    pub solve_seconds: Option<f64>,
    /// The time that the link model predicts.
    pub predicted_seconds: Option<f64>,
    pub warnings: Vec<String>,
    /// Each node's starting point for the next solve. It is empty unless every node has left one.
    pub warm_starts: Vec<WarmStart>,
}

impl RunOutcome {
    /// The outcome of a network that could not be opened.
    pub fn unstarted(plan: &Plan, error: &anyhow::Error) -> Self {
        // Ctrl-C during the opening also arrives here as an error, but the run has not failed.
        let halt = match interrupt::is_raised() {
            true => Halt::Interrupted,
            false => Halt::Lost(format!("{error:#}"), Losses::default()),
        };
        Self::unsupervised(vec![None; plan.nodes()], Some(halt))
    }

    /// The outcome of real nodes with which no launcher has exchanged a byte.
    pub fn unsupervised(nodes: Vec<Option<Outcome>>, halt: Option<Halt>) -> Self {
        Self {
            nodes,
            halt,
            control_bytes: Some(0),
            ..Self::default()
        }
    }

    /// Whether the nodes can take another solve.
    pub fn leaves_network_up(&self) -> bool {
        matches!(self.halt, None | Some(Halt::Failed(_)))
    }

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
        Backend::Ssh => supervisor::validate(plan).and_then(|()| remote::ssh::validate(plan)),
    }
}

/// The nodes of a run, wherever they are. They stay up from one solve to the next.
pub trait Network {
    /// Starts the nodes that are new in `plan`, and waits until they are up.
    fn admit(&mut self, _plan: &Plan) -> Result<()> {
        Ok(())
    }

    /// Ends the nodes that are not in a plan.
    fn dismiss_others(&mut self, _plan: &Plan) {}

    /// Solves the plan's problem. Nodes that are not in the plan are ended first.
    fn solve(&mut self, plan: &Plan) -> RunOutcome;

    /// Restarts the nodes that were killed between two solves. Returns false if a node is lost for
    /// good.
    fn tend(&mut self, _plan: &Plan) -> bool {
        true
    }

    /// The names of the nodes that are lost for good, but are still part of the last plan.
    fn lost(&self) -> Vec<String> {
        Vec::new()
    }

    /// Ends the nodes, but keeps their checkpoints. Returns the bytes that have passed between the
    /// nodes and the launcher since the last solve.
    fn stop(&mut self) -> u64 {
        0
    }

    /// Removes what was made for the nodes. Their checkpoints are removed only if `is_final`, which
    /// says that the run has ended and that its results are on the disk.
    fn close(self: Box<Self>, _is_final: bool) {}
}

/// Prepares the backend that the plan names. The nodes themselves start with the first solve.
pub fn open<'a>(plan: &Plan, folder: &'a dyn NodeFiles) -> Result<Box<dyn Network + 'a>> {
    // A baseline runs in this process, whatever `--on` says.
    if plan.launch.method.is_baseline() {
        return Ok(Box::new(central::Coordinator));
    }
    match plan.launch.on {
        Backend::Sim => Ok(Box::new(sim::Simulation::new(folder))),
        Backend::Processes => deployment::open(plan, folder, processes::open),
        Backend::Docker => deployment::open(plan, folder, docker::open),
        Backend::Ssh | Backend::Slurm => deployment::open(plan, folder, remote::open),
    }
}

/// Solves the plan's problem. Under `--on-loss drop`, each loss replaces `plan` by the plan of the
/// survivors, who then try again.
pub fn solve(network: &mut dyn Network, plan: &mut Plan) -> RunOutcome {
    // Every attempt needs a majority of these first members. Otherwise both sides of a partition
    // could shrink step by step, and go on.
    let members = plan.nodes();
    let mut warnings = Vec::new();
    // Links are kept by the ids of their ends, since a node's index changes between attempts.
    let mut links_down = Vec::new();
    let mut departed = None;
    loop {
        let mut outcome = network.solve(plan);
        warnings.append(&mut outcome.warnings);
        if let Some(Halt::Lost(why, losses)) = &mut outcome.halt
            && plan.launch.on_loss == OnLoss::Drop
        {
            // Only the first attempt sends nodes away on purpose. Those that a later attempt sends
            // away are the minority, and must not count towards the survivors.
            losses.departed = *departed.get_or_insert(losses.departed);
            // The next graph must also avoid the links that failed in earlier attempts. Those with
            // an end that has been dropped no longer matter.
            let in_plan = |&(from, to): &(usize, usize)| plan.node_of(from).zip(plan.node_of(to));
            losses.earlier_links = links_down.iter().filter_map(in_plan).collect();
            let links = losses.links.iter();
            links_down.extend(links.map(|&(from, to)| (plan.id(from), plan.id(to))));
            match plan.after_losses(losses, members) {
                Ok(next) => {
                    let warning = going_on(plan, &next, why);
                    terminal::note(format!("warning: {warning}"));
                    warnings.push(warning);
                    *plan = next;
                    continue;
                }
                // The survivors cannot go on. The message says why not, and then what was lost.
                Err(error) => *why = format!("{error:#}. The cause: {why}"),
            }
        }
        outcome.warnings = warnings;
        return outcome;
    }
}

/// The warning that names what `plan` has lost since the `earlier` plan.
fn going_on(earlier: &Plan, plan: &Plan, why: &str) -> String {
    // Losses are appended to the history, so the new ones are at its end.
    let lost = plan.history.lost[earlier.history.lost.len()..].iter();
    let names: Vec<String> = lost.map(|name| quote(name)).collect();
    let what = match names.is_empty() {
        true => "the links that are down".into(),
        false => names.join(", "),
    };
    // Any further lines of the reason only quote a log.
    let why = why.lines().next().unwrap_or_default();
    format!("going on without {what}: {why}")
}
